"""Several changes."""

import dask
import numpy as np
import pytest
import xarray as xr

from tests.helpers import AS_IF_LARGE, assert_same, flags
from tests.studies import segmentation
from tests.studies.runner import one_draw
from xdms.datasets import add_gaps, add_step, field

BOOTSTRAP = {"calibration": "bootstrap", "n_resamples": 99, "rng": 0}


def two_changes(ar=0.0):
    data = add_step(add_step(field(150, 8, 0, ar, rng=0), 1.5, at=45), -5, at=100, cells=2)
    return data.assign_coords(time=np.arange(1870, 2020)).assign_attrs(units="K")


@pytest.mark.parametrize(
    "options",
    [{}, {"gamma": 0}, {"boundary": 12}, {"calibration": "permutation", "rng": 0}, BOOTSTRAP],
)
def test_a_dense_and_a_sparse_change(options):
    data = two_changes()
    result = data.dms.segment(**options)
    assert result.change_index.values.tolist() == [45, 100]
    assert result.change_time.values.tolist() == [1915, 1970]
    assert result.change_time_lower.values.tolist() == [1915, 1970]
    assert result.change_time_upper.values.tolist() == [1915, 1970]
    assert (result.pvalue <= 0.05).all()
    assert not flags(result)
    means = [part.mean(axis=0) for part in np.split(data.values, [45, 100])]
    np.testing.assert_allclose(result.segment_mean, means)
    np.testing.assert_allclose(result.cell_shift, np.diff(means, axis=0))
    assert (result.cell_pvalue[1] <= 0.02).values.ravel().nonzero()[0].tolist() == [0, 1]


def test_the_bartlett_scale():
    data = field(300, 4, 0, 0.3, shift=2, rng=0)
    assert data.dms.segment(variance="bartlett").change_index.values.tolist() == [150]


@pytest.mark.parametrize("options", [{}, BOOTSTRAP])
def test_no_change_is_an_empty_result(options):
    data = field(100, 8, rng=0)
    result = data.dms.segment(**options)
    assert (result.sizes["change"], result.sizes["segment"]) == (0, 1)
    np.testing.assert_allclose(result.segment_mean[0], data.mean("time"))


@pytest.mark.slow
def test_season_trend_gaps_and_reversed_time():
    data = two_changes(0.3) * 1
    data = add_step(data, 1, at=45) + 4 * np.sin(data.time * np.pi / 3) + 0.02 * data.time
    data = add_gaps(data, 0.1, rng=0)[::-1]
    result = data.dms.segment(season=6, trend=True, gaps="keep", **BOOTSTRAP)
    assert result.change_time.values.tolist() == [1915, 1970]
    np.testing.assert_array_equal(data.time[result.change_index], result.change_time)
    assert abs(result.cell_shift[0].mean() - 2.5) < 0.3


def test_a_trend_is_flagged():
    data = field(120, 8, rng=0)
    assert "trend" in flags((data + 0.03 * data.time).dms.segment())


@pytest.mark.slow
def test_chunking_and_engine_do_not_matter():
    data = two_changes(0.3)
    with dask.config.set(AS_IF_LARGE | {"xdms.band-bytes": 20_000, "xdms.step-bytes": 20_000}):
        result = data.chunk(time=40, x=5).dms.segment(engine="numpy", **BOOTSTRAP)
    assert_same(result, data.dms.segment(**BOOTSTRAP))


def test_batches_are_padded():
    data = two_changes()
    members = xr.concat([data, data.copy(data=field(150, 8, rng=0)), data * np.nan], "member")
    result = members.to_dataset().dms.segment("time", ["y", "x"])
    assert result.n_changes.values.tolist() == [2, 0, 0]
    np.testing.assert_array_equal(result.change_time, [[1915, 1970], *[[np.nan] * 2] * 2])
    assert result.value_segment_mean.dims == ("member", "segment", "y", "x")
    assert "1 of 3" in result.dms.summary()


def test_noise_free_steps():
    data = add_step(add_step(0 * field(90, 2, rng=0), 1, at=30), 1, at=60)
    assert data.dms.segment().change_index.values.tolist() == [30, 60]


def test_progress(capsys):
    two_changes().dms.segment(progress=True)
    assert "windows" in capsys.readouterr().err
    two_changes().dms.segment()
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 5}, "between 0 and 1"),
        ({"alpha": 0.001, **BOOTSTRAP}, "n_resamples=4999"),
        ({"min_window": 3}, "at least 8"),
        ({"calibrate": "bootstrap"}, "not an option.*calibration"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        two_changes().dms.segment(**options)


@pytest.mark.parametrize("name", ["no change", "three changes"])
@pytest.mark.simulation
def test_a_subset_of_the_study(name):
    def draw(name, rng):
        return segmentation.draw("xdms, bootstrap", name, rng)

    exact, _, covered, intervals, *_ = np.sum(
        [one_draw(draw, name, 0, i) for i in range(10)], axis=0
    )
    assert exact >= 8
    if name == "three changes":
        assert covered >= 0.85 * intervals > 0


def test_segment_means_are_free_of_the_seasonal_cycle():
    data = add_step(0.05 * field(120, 2, rng=0), 1, at=65)
    result = (data + 10 * np.sin(data.time * np.pi / 6)).dms.segment(season=12, **BOOTSTRAP)
    np.testing.assert_allclose(result.segment_mean.mean(["y", "x"]), [0, 1], atol=0.02)


def test_steps_without_the_changed_cells_do_not_widen_the_interval():
    data = add_step(field(120, 6, rng=0), 3, at=30)
    result = data.where((data.time < 60) == (data.x < 3)).dms.segment(gaps="keep", **BOOTSTRAP)
    assert (
        result.change_time_lower.values.tolist() == result.change_time_upper.values.tolist() == [30]
    )


def test_a_dimension_named_segment():
    with pytest.raises(ValueError, match="Rename"):
        two_changes().rename(x="segment").dms.segment()


def pulse(start, length, seed, size=5):
    data = add_step(field(120, 7, rng=seed), size, at=start, cells=12)
    return add_step(data, -size, at=start + length, cells=12)


@pytest.mark.parametrize(("options", "length"), [({}, 3), ({}, 12), (BOOTSTRAP, 12)])
@pytest.mark.parametrize("start", [50, 56, 59])
def test_both_ends_of_a_brief_shift(start, length, options):
    result = pulse(start, length, seed=start).dms.segment(**options)
    assert result.change_index.values.tolist() == [start, start + length]


@pytest.mark.slow
def test_a_shift_too_brief_to_resolve_is_flagged_where_it_is():
    results = [pulse(56, 2, seed).dms.segment(**BOOTSTRAP) for seed in range(6)]
    lone = [result for result in results if result.n_changes == 1]
    assert lone
    for result in lone:
        assert result.change_index[0] in (56, 58)
        assert "brief_change" in flags(result)


def test_the_interval_spans_an_outage_at_the_change():
    data = add_step(field(80, 7, rng=0), 4, at=40, cells=12)
    result = data.where((data.time < 35) | (data.time >= 45))[::-1].dms.segment()
    assert (result.change_time_lower.item(), result.change_time_upper.item()) == (35, 45)


@pytest.mark.parametrize("options", [{}, BOOTSTRAP])
def test_the_cells_of_a_change_near_the_end(options):
    result = add_step(field(80, 7, rng=0), 8, at=76, cells=12).dms.segment(**options)
    assert result.change_index.values.tolist() == [76]
    assert (result.cell_qvalue.values.ravel()[:12] <= 0.05).all()
