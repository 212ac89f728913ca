"""Gradual change, steps on top of it, long memory and control runs."""

import dask
import numpy as np
import pytest
import xarray as xr

from tests.helpers import AS_IF_LARGE, assert_same, flags, sample_file
from tests.studies.real import SHAPES, curves
from xdms.datasets import add_gaps, add_step, field

BOOTSTRAP = {"calibration": "bootstrap", "n_resamples": 99, "rng": 0}
CURVES = curves(150)


def noise(seed, **options):
    return field(150, 12, 2, 0.3, rng=seed, **options)


def shape(result):
    assert result.change_shape.flag_meanings.split() == list(SHAPES)
    return SHAPES[int(result.change_shape)]


@pytest.fixture(scope="module")
def a1b():
    return xr.load_dataset(sample_file("A1B_north_america.nc")).air_temperature[:, ::2, ::2]


@pytest.mark.parametrize("years", [("1860", "2099"), ("1950", "2024"), ("1950", "2099")])
def test_a_models_warming_is_found_and_gets_no_date(a1b, years):
    result = a1b.sel(time=slice(*years)).dms.test(**BOOTSTRAP)
    assert (result.pvalue, result.pvalue_gradual, shape(result)) == (0.01, 0.01, "gradual")
    assert "starts at" not in result.dms.summary()


def test_a_step_on_top_of_a_models_warming(a1b):
    result = add_step(a1b, 1, at=120).dms.test(trend="smooth", **BOOTSTRAP)
    assert (result.pvalue, result.change_index) == (0.01, 120)


@pytest.mark.parametrize("size", [2, 8, 32, 10_000])
@pytest.mark.parametrize("curve", CURVES)
def test_no_warming_is_too_large_to_be_found(curve, size):
    assert (noise(size) + size * CURVES[curve]).dms.test(**BOOTSTRAP).pvalue <= 0.05


@pytest.mark.parametrize("size", [30, 10_000])
@pytest.mark.parametrize("cells", [1, 144])
@pytest.mark.parametrize("form", ["step", "kinked", "reverting"])
def test_nor_is_any_other_change_in_any_cells(form, cells, size):
    time = noise(0).time
    change = {"step": time >= 60, "reverting": abs(time - 70) < 25}.get(form, CURVES["kinked"])
    changed = xr.DataArray(np.arange(144).reshape(12, 12) < cells, dims=["y", "x"])
    assert (noise(1) + size * change * changed).dms.test(**BOOTSTRAP).pvalue <= 0.05


@pytest.mark.parametrize(
    ("step", "warming", "expected"), [(3, 0, "step"), (0, 6, "gradual"), (3, 8, "both")]
)
@pytest.mark.simulation
def test_the_shape_of_a_clear_change(step, warming, expected):
    draws = [noise(seed, shift=step) + warming * CURVES["curved"] for seed in range(6)]
    results = [data.dms.test(**BOOTSTRAP) for data in draws]
    assert sum(shape(result) == expected for result in results) >= 5
    assert sum("memory_sensitive" in flags(result) for result in results) <= 1
    assert abs(np.mean([result.field_drift.mean() for result in results]) - warming) < 0.5


def test_field_shift_is_at_the_fields_date():
    data = noise(0, shift=2, changed=72)
    result = data.dms.test(**BOOTSTRAP)
    np.testing.assert_allclose(result.field_shift, data[75:].mean("time") - data[:75].mean("time"))


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("option", ["trend", "covariates"])
@pytest.mark.simulation
def test_a_step_on_top_of_warming_and_none_in_it(curve, option):
    options = BOOTSTRAP | {option: "smooth" if option == "trend" else CURVES[curve]}
    draws = [noise(seed) + 8 * CURVES[curve] for seed in range(10)]
    assert sum(data.dms.test(**options).pvalue <= 0.05 for data in draws) <= 2
    assert sum(add_step(data, 2).dms.test(**options).pvalue <= 0.05 for data in draws) >= 7


@pytest.mark.parametrize("calibration", ["permutation", "bootstrap"])
def test_covariates_are_removed_exactly(calibration):
    data, driver = add_gaps(noise(0, shift=1), 0.1, rng=0), field(150, 1, 0, 0.7, rng=1)[:, 0, 0]
    options = BOOTSTRAP | {"covariates": driver, "gaps": "keep", "calibration": calibration}
    driven = data + driver.drop_vars(["y", "x"]) * (data.x - 5)
    names = ["pvalue", "z_sum", "cell_shift", "field_shift"]
    assert_same(driven.dms.test(**options), data.dms.test(**options), names, rtol=1e-7)


def test_warming_is_not_a_staircase():
    result = (noise(0) + 8 * CURVES["curved"]).dms.segment(**BOOTSTRAP)
    assert (result.n_changes, shape(result), result.pvalue_record) == (0, "gradual", 0.01)
    assert "gradual" in result.dms.summary()


@pytest.mark.simulation
def test_slow_noise_under_fast_noise_is_no_change():
    results = [field(120, 12, 2, 0.95, ma=-0.8, rng=i).dms.test(**BOOTSTRAP) for i in range(20)]
    assert sum(result.pvalue <= 0.05 for result in results) <= 4
    assert np.mean([result.long_memory for result in results]) > 0.2
    assert noise(0).dms.test(**BOOTSTRAP).long_memory < 0.05


@pytest.mark.parametrize("size", [6, 20, 60])
@pytest.mark.parametrize(
    "curve", [np.exp(-(np.linspace(-4, 4, 150) ** 2)), np.sin(np.arange(150) / 12)]
)
def test_a_large_smooth_change_that_reverts_is_not_taken_for_memory(curve, size):
    assert (noise(1) + size * curve[:, None, None]).dms.test(**BOOTSTRAP).pvalue == 0.01


def test_a_drift_beside_a_smooth_covariate_is_what_that_leaves():
    forcing = CURVES["curved"] + 0.01 * noise(1)[:, 0, 0].drop_vars(["x", "y"])
    data = noise(0) + 10 * np.cbrt(CURVES["curved"])
    result, cells = data.dms.test(covariates=forcing, **BOOTSTRAP), data.values.reshape(150, -1)
    assert shape(result) == "gradual"
    columns = np.column_stack([np.ones(150), forcing])
    rest = cells - columns @ np.linalg.lstsq(columns, cells)[0]
    ends = np.polynomial.polynomial.polyval([0, 149], np.polyfit(range(150), rest, 3)[::-1])
    np.testing.assert_allclose(result.field_drift.values.ravel(), np.diff(ends)[:, 0], atol=1e-6)


@pytest.mark.simulation
def test_a_spread_that_triples_is_no_change_in_the_mean():
    growth = np.linspace(1, 3, 150)[:, None, None]
    assert sum((noise(i) * growth).dms.test(**BOOTSTRAP).pvalue <= 0.05 for i in range(15)) <= 2


@pytest.mark.parametrize("options", [{}, {"season": 5, "gaps": "keep", "weights": 1 + noise(0).y}])
def test_a_step_is_found_in_a_growing_spread_by_both_engines(options):
    data = add_step(noise(0) * np.linspace(1, 3, 150)[:, None, None], 4, at=60)
    data, options = add_gaps(data, 0.1 * bool(options), rng=0), BOOTSTRAP | options
    result = data.dms.test(engine="numba", **options)
    assert (result.pvalue, result.change_index) == (0.01, 60)
    assert_same(data.chunk(x=5).dms.test(engine="numpy", **options), result, rtol=1e-7)


def test_marginal_findings_in_one_series_rest_on_memory():
    results = [field(100, 1, 0, 0.3, shift=1.5, rng=i).dms.test(**BOOTSTRAP) for i in range(20)]
    flagged = [result for result in results if "memory_sensitive" in flags(result)]
    assert flagged
    assert all(result.pvalue <= 0.05 for result in flagged)


def test_the_noise_comes_from_the_control_less_its_drift():
    data, quiet = noise(0, shift=0.8), field(600, 12, 2, 0.3, rng=1)
    result = data.dms.test(control=quiet, **BOOTSTRAP)
    assert result.pvalue == 0.01
    assert_same(data.dms.test(control=quiet + 0.1 * quiet.time, **BOOTSTRAP), result, rtol=1e-7)
    slow = quiet + 1.5 * field(600, 1, 0, 0.97, rng=2).values
    assert data.dms.test(control=slow, **BOOTSTRAP).pvalue > 0.05


def long_record(n, seed):
    """More steps than bins, and more cells than a tile."""
    data = field(n, 21, 1, 0.5, rng=seed) + 0.5 * field(n, 1, 0, 0.9, rng=seed + 1).values
    return data.assign_coords(time=xr.date_range("1950", periods=n, freq="MS"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"trend": "smooth"},
        {"control": long_record(600, 5).chunk(time=170, x=8)},
        {"kind": "variance"},
        {"kind": "slope"},
        {"kind": "coefficient", "covariates": long_record(300, 7)[:, 0, 0]},
    ],
    ids=lambda options: options.get("kind", next(iter(options))),
)
def test_chunks_and_engines_do_not_matter_with_seasons_gaps_and_weights(options):
    data = add_step(long_record(300, 0), 2, at=131)
    data = data.where((data.x > 3) | add_gaps(data, 0.15, run=5, rng=0).notnull())
    options = {"calibration": "auto", "n_resamples": 19, "rng": 0, "weights": 1 + data.y} | options
    with dask.config.set(AS_IF_LARGE | {"xdms.band-bytes": 10**6, "xdms.step-bytes": 10**6}):
        result = data.chunk(time=100, y=12).dms.test(engine="numpy", **options).compute()
    assert_same(result, data.dms.test(engine="numba", **options), rtol=1e-7)


def test_a_step_within_a_bin_is_dated_to_the_step():
    data = add_step(field(1500, 6, 0, 0.3, rng=0), 4, at=703)
    result = data.dms.test(**BOOTSTRAP)
    assert (result.bin_steps, result.change_index) == (6, 703)
    assert np.median(result.cell_change_index) == 703
    assert data.dms.segment(**BOOTSTRAP).change_index.values.tolist() == [703]


def test_a_step_against_the_warming_keeps_its_own_date_and_size():
    data = add_step(field(240, 12, 1, 0.3, rng=1), -2, at=168, cells=48)
    result = (data + data.time / 60).dms.test(**BOOTSTRAP)
    assert shape(result) == "both"
    assert abs(result.change_index - 168) <= 1
    np.testing.assert_allclose(
        [part.mean() for part in np.split(result.field_shift, [4])], [-2, 0], atol=0.3
    )
