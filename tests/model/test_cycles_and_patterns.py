"""`kind="season"` and `kind="covariance"`."""

import dask
import numpy as np
import pytest
import xarray as xr

from tests.helpers import AS_IF_LARGE, AUTO, assert_same, grid
from tests.studies.kinds import linked
from xdms.datasets import field

SEASON, COVARIANCE = AUTO | {"kind": "season"}, AUTO | {"kind": "covariance"}


def months(growth=0.0, earlier=0.0, years=30, seed=0, calendar="standard", noise=1.0):
    """A cycle of 10 K, which changes half way."""
    step = xr.DataArray(np.arange(12 * years), dims="time")
    late = step >= 6 * years
    cycle = 10 * (1 + growth * late) * np.cos(2 * np.pi * (step / 12 + earlier * late / 365.25))
    data = noise * field(12 * years, 4, 1, 0.3, rng=seed) + cycle
    time = xr.date_range("1980", periods=12 * years, freq="MS", calendar=calendar)
    return data.assign_coords(time=time).rename("tas").assign_attrs(units="K")


def coupled(seed=0):
    """Two halves of a field, which follow one driver from step 80."""
    data = linked(np.random.default_rng(seed), 1.0, 0.0)[:, :4]
    return data.rename("z").assign_attrs(units="m")


@pytest.mark.parametrize(
    ("growth", "earlier", "words"),
    [(0.3, 0, "The amplitude of tas rose in all 16 cells"), (0, 15, "came earlier in all 16")],
)
def test_a_cycles_size_is_in_the_datas_units_and_its_timing_in_days(growth, earlier, words):
    # The timing's standard error is 0.8 days for each unit of noise.
    result = months(growth, earlier, noise=0.3).dms.test(**SEASON)
    assert result.pvalue <= 0.05
    assert result.change_time_lower <= np.datetime64("1995") <= result.change_time_upper
    assert abs(result.change_index - 180) < 6
    assert (result.field_shift.units, result.timing_shift.units) == ("K", "d")
    assert result.field_shift.mean() == pytest.approx(10 * growth, abs=0.3)
    assert result.timing_shift.mean() == pytest.approx(-earlier, abs=1.5)
    for name, size, within in (("overall", 10 * growth, 0.5), ("timing", -earlier, 2)):
        series = result[f"{name}_mean"]
        assert series[180:].mean() - series[:180].mean() == pytest.approx(size, abs=within)
    assert words in result.dms.summary()
    assert ("days" in result.dms.plot().axes[0].get_ylabel()) == bool(earlier)


def test_the_annual_mean_is_no_change_of_the_cycle():
    data, share = months(), xr.DataArray(np.linspace(0, 1, 360), dims="time")
    for mean in (30 * share**2, 5 * (share > 0.41)):
        assert (data + mean).dms.test(**SEASON).pvalue > 0.05


def test_a_cycle_in_segment_and_in_an_ensemble():
    result = months(0.3, calendar="360_day").dms.segment(**SEASON)
    assert [time.year for time in result.change_time.values] == [1995]
    np.testing.assert_allclose(result.segment_mean.mean(["y", "x"]), [10, 13], atol=0.3)
    members = xr.concat([months(0.1, seed=seed) for seed in range(3)], "member")
    result = members.dms.test(member_dim="member", **SEASON)
    assert result.pvalue == 0.01
    assert result.field_shift.mean() == pytest.approx(1, abs=0.2)
    assert result.member_agreement.mean() > 0.9


def test_a_cycle_against_a_control_run():
    control = months(years=60, seed=1)
    assert months(0.3).dms.test(control=control, **SEASON).pvalue == 0.01
    assert months().dms.test(control=control, **SEASON).pvalue > 0.05


def test_correlations_before_and_after():
    result = coupled().dms.test(**COVARIANCE)
    assert result.pvalue <= 0.05
    assert abs(result.change_index - 80) <= 10
    np.testing.assert_allclose(
        result.field_shift, result.correlation_after - result.correlation_before
    )
    # Either the halves' sum gains, or their contrast vanishes. A cell is half driver, half noise.
    sizes = sorted(abs(result[f"correlation_{own}"]).mean() for own in ("before", "after"))
    assert sizes == pytest.approx([0.5, 0.71], abs=0.1) or sizes == pytest.approx(
        [0.1, 0.5], abs=0.1
    )
    assert "correlation of z with the pattern" in result.dms.summary()
    assert "correlation" in result.dms.plot().axes[0].get_ylabel()


def test_a_mean_or_a_spread_that_steps_is_no_change_of_covariance():
    data = linked(np.random.default_rng(0))
    late = data.time >= 60
    for changed in (data + 3 * late, data * (1 + late)):
        assert changed.dms.test(**COVARIANCE).pvalue > 0.05


@pytest.mark.parametrize(
    ("data", "options", "method"),
    [
        (months(0.2, 10), SEASON, "test"),
        (months(0.2, 10), SEASON, "segment"),
        (coupled(), COVARIANCE, "test"),
    ],
)
def test_chunks_engines_batches_datasets_weights_and_gaps(data, options, method):
    data = data.where(np.random.default_rng(0).random(data.shape) > 0.05)
    both = xr.Dataset({"a": data, "b": 5 - 3 * data.roll(y=1)})
    options = options | {"weights": 1.0 + data.y}
    expected = getattr(both.dms, method)(engine="numpy", **options)
    assert (expected.pvalue <= 0.05).values.ravel().tolist() == [True]
    batch = xr.concat([both * np.nan, both], "run").chunk(time=100, x=3)
    with dask.config.set(AS_IF_LARGE):
        result = getattr(batch.dms, method)("time", ["y", "x"], engine="numba", **options).compute()
    assert_same(result.isel(run=1), expected, rtol=1e-7)
    assert result.pvalue[0].isnull().all()
    assert len(result.dms.to_dataframe().dropna(subset="pvalue")) == 1


@pytest.mark.parametrize(
    ("data", "options", "method", "words"),
    [
        (grid(), SEASON, "test", "kind='season'.*year"),
        (months(years=6), SEASON, "test", "needs at least 10. The record has 6.0"),
        (months(), SEASON, "regions", "kind='season'.*regions"),
        (months(), SEASON | {"calibration": "permutation"}, "test", "'season' needs calibration"),
        (grid()[:, 0, 0], COVARIANCE, "test", "kind='variance'"),
        (grid(), COVARIANCE, "segment", "kind='covariance'.*segment"),
        (grid(), COVARIANCE, "regions", "kind='covariance'.*regions"),
        (grid(), COVARIANCE | {"control": grid(200)}, "test", "does not go with control"),
        (grid(), COVARIANCE | {"calibration": "asymptotic"}, "test", "needs calibration='auto'"),
    ],
)
def test_refusals(data, options, method, words):
    with pytest.raises(ValueError, match=words):
        getattr(data.dms, method)(**options)


@pytest.mark.parametrize("method", ["test", "segment"])
def test_one_series_whose_cycle_comes_early_for_a_while(method):
    step = np.arange(720)
    earlier = 20 * ((step >= 240) & (step < 480))
    cycle = 10 * np.cos(2 * np.pi * (step / 12 + earlier / 365.25))
    series = field(720, 1, 0, 0.3, rng=0).squeeze(drop=True) + cycle
    series = series.assign_coords(time=xr.date_range("1950", periods=720, freq="MS"))
    result = getattr(series.dms, method)(**SEASON)
    assert (result.pvalue <= 0.05).all()
    dates = np.atleast_1d(result.change_index)
    assert dates.size == (2 if method == "segment" else 1)
    assert (np.abs(dates[:, None] - [240, 480]).min(axis=1) <= 12).all()
