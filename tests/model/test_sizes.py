"""Sizes agree with simple arithmetic, and their intervals with docs/model.md."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, special, stats

from tests import literal_bootstrap as literal
from tests.helpers import AUTO, assert_same, grid, red_noise, stepped
from tests.model import inside

QUICK = AUTO | {"n_resamples": 39}
N, AT = 60, 25
YEARS = np.arange(1950, 1950 + N)
STEP = 1.0 * (np.arange(N) >= AT)
WEIGHTS = xr.DataArray(np.linspace(1, 4, 6), dims="cell")
ENDS = ("", "_lower", "_upper")
SIZES = [f"mean_{size}{end}" for size in ("trend", "change") for end in ENDS]
SIZES += [
    f"field_{size}{end}" for size in ("trend", "change") for end in ("", "_stderr", "_qvalue")
]


def record(seed=0, size=6):
    """Return six cells at levels of their own, which step by different amounts."""
    noise = red_noise(N, 6, seed, phi=0.3).assign_coords(time=YEARS).rename("tas")
    return noise + 10 * np.arange(6) + size * np.outer(STEP, np.linspace(0.7, 1.3, 6))


def coefficient(values, column, *beside):
    """Return the least-squares coefficient of a column in each series, from the values it has."""
    design = np.column_stack([column, np.ones(len(column)), *beside])
    series = np.asarray(values).reshape(len(column), -1).T
    return np.array([np.linalg.lstsq(design[y == y], y[y == y])[0][0] for y in series])


def assert_sizes(result, values, weights=None, time=YEARS, step=STEP, beside=(), rtol=1e-7):
    for name, column in (("trend", time), ("change", step)):
        of_cells = coefficient(values, column, *beside)
        np.testing.assert_allclose(result[f"field_{name}"].values.ravel(), of_cells, rtol)
        size, lower, upper = (result[f"mean_{name}{end}"].item() for end in ENDS)
        assert size == pytest.approx(np.average(of_cells, weights=weights), rtol)
        assert lower < size < upper


@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize("method", ["test", "segment"])
def test_sizes_are_those_of_least_squares(method, weights):
    data = record()
    result = getattr(data.dms, method)(weights=weights, **QUICK)
    assert_sizes(result, data, weights)
    np.testing.assert_allclose(result.field_trend, np.polyfit(YEARS, data.values, 1)[0])


def test_a_trend_is_given_where_nothing_is_found():
    data = record(size=0)
    result = data.dms.test(**QUICK)
    assert result.pvalue > 0.05
    assert result.mean_trend == pytest.approx(np.polyfit(YEARS, data.mean("cell"), 1)[0])


def test_seasons_are_fitted_beside_the_sizes_and_the_trend_is_per_year():
    time = xr.date_range("1990", periods=150, freq="MS")
    data = stepped(red_noise(time, 3, 0), 6, 70) + 9 * np.cos(time.month.values / 2)[:, None]
    years, months = (time - time[0]).days / 365.25, np.eye(12)[time.month - 1]
    result = data.dms.test(**QUICK)
    assert_sizes(result, data, None, years, np.arange(150) >= 70, [months[:, 1:]], rtol=1e-3)


def test_with_gaps_each_cell_has_the_sizes_of_its_values():
    data = record()
    data = data.where(np.random.default_rng(0).random(data.shape) > 0.1)
    data[:12, 5] = np.nan  # A plain mean would jump by 6 when this warm cell starts.
    result = data.dms.test(**QUICK)
    for name, column in (("trend", YEARS), ("change", STEP)):
        of_cells = coefficient(data, column)
        np.testing.assert_allclose(result[f"field_{name}"], of_cells)
        assert result[f"mean_{name}"] == pytest.approx(of_cells.mean(), rel=0.05)


def test_each_variable_of_a_dataset_has_its_sizes():
    data = xr.Dataset({"tas": record(), "pr": -100 * record(1)})
    result = data.dms.test(**QUICK)
    for name in data:
        assert_sizes({size: result[f"{name}_{size}"] for size in SIZES}, data[name])


def test_each_entry_of_a_chunked_batch_has_its_sizes():
    batch = xr.concat([record(), -2 * record(1)], "run")
    result = batch.chunk(run=1, time=25, cell=4).dms.test("time", "cell", **QUICK).compute()
    for run in range(2):
        assert_sizes(result.isel(run=run), batch[run])
        assert_same(result.isel(run=run), batch[run].dms.test(**QUICK), SIZES, rtol=1e-6)


def test_an_ensemble_has_the_sizes_of_its_mean():
    members = xr.concat([record(seed) + seed for seed in range(4)], "member")
    assert_sizes(members.dms.test(member_dim="member", **QUICK), members.mean("member"))


def test_a_control_run_moves_the_interval_and_not_the_size():
    data = record()
    quiet, slow = (data.dms.test(control=red_noise(300, 6, 9, phi), **QUICK) for phi in (0.0, 0.7))
    assert_sizes(quiet, data)
    assert_sizes(slow, data)
    assert slow.mean_change_upper > quiet.mean_change_upper


def test_each_change_of_segment_has_its_size_beside_the_others():
    later = 1.0 * (np.arange(N) >= 45)
    data = record() - 9 * later[:, None]
    result = data.dms.segment(**QUICK)
    assert result.change_index.values.tolist() == [AT, 45]
    expected = np.array([coefficient(data, STEP, later), coefficient(data, later, STEP)])
    np.testing.assert_allclose(result.field_change, expected)
    np.testing.assert_allclose(result.mean_change, expected.mean(axis=1))


def test_a_region_has_the_sizes_of_its_mean_by_area():
    data = grid().assign_coords(time=np.arange(48))
    result = data.dms.regions(**AUTO)
    region = result.isel(region=0)
    inside = data.where(result.region_id == region.region)
    mean = inside.weighted(np.cos(np.deg2rad(data.lat))).mean(["lat", "lon"])
    step = np.arange(48) >= int(region.change_index)
    assert region.mean_trend == pytest.approx(coefficient(mean, np.arange(48))[0])
    assert region.mean_change == pytest.approx(coefficient(mean, step)[0])


def literal_tail(y, column, rival):
    """Return P(error > x) of a column's coefficient, by "Sizes" in docs/model.md."""
    n, D = len(y), len(y) - 2
    y, column, rival = (literal.cosine_terms(np.asarray(x, float)) for x in (y, column, rival))
    log_chances, errors = [], []
    for slow, fast in np.ndindex(4, len(literal.FAST)):
        f = literal.spectra(n)[slow, fast]
        log_prior = np.log(literal.CLASS_PRIOR[slow])
        determinants = np.log(f).sum() + np.log(np.sum(column**2 / f))
        for n_rivals, design in enumerate(([column], [column, rival])):
            (rss,) = np.linalg.lstsq((design / np.sqrt(f)).T, y / np.sqrt(f))[1]
            cost = n_rivals * (np.log(n) + 1.5)
            log_chances.append(log_prior - D / 2 * np.log(rss) - determinants / 2 - cost)
            errors.append(np.sqrt(rss / (D - n_rivals) * (f @ column**2)) / (column @ column))
    chances, errors = special.softmax(log_chances), np.array(errors)
    return lambda x: chances @ stats.t.sf(x / errors, D)


def literal_margin(y, column, rival):
    tail = literal_tail(y, column, rival)
    return optimize.brentq(lambda x: tail(x) - 0.025, 0, 1e3)


@pytest.mark.parametrize("slope", [0, 0.05, 0.3, 1])
def test_a_small_pvalue_keeps_the_unlikely_spectra_that_carry_its_tail(slope):
    time = np.arange(N, dtype=float)
    series = red_noise(N, 1, 3, phi=0)[:, 0].values + slope * time
    expected = 2 * literal_tail(series, time, STEP)(abs(np.polyfit(time, series, 1)[0]))
    assert inside.pvalue_of_size(series, time, STEP) == pytest.approx(expected, rel=2e-3, abs=0)


@pytest.mark.parametrize("slope", [0, 0.02])
@pytest.mark.parametrize("n_cells", [1, 6])
def test_intervals_against_the_literal_mixture(n_cells, slope):
    data = record(size=8)[:, :n_cells] + slope * np.arange(N)[:, None]
    result, mean = data.dms.test(**QUICK), data.mean("cell")
    for name, column, rival in (("trend", YEARS, STEP), ("change", STEP, YEARS)):
        size, lower, upper = (float(result[f"mean_{name}{end}"]) for end in ENDS)
        margin = literal_margin(mean, column, rival)
        assert [size - lower, upper - size] == pytest.approx([margin, margin], rel=1e-6)


@pytest.mark.simulation
@pytest.mark.parametrize(("name", "size", "column"), [("trend", 0.05, YEARS), ("change", 4, STEP)])
def test_intervals_hold_the_planted_size_and_are_not_needlessly_wide(name, size, column):
    data = red_noise(N, 100, 0, phi=0.4).assign_coords(time=YEARS) + size * column[:, None]
    result = data.dms.test("time", [], **AUTO | {"n_resamples": 19})
    estimate, lower, upper = (result[f"mean_{name}{end}"] for end in ENDS)
    assert ((lower <= size) & (size <= upper)).sum() >= 88
    assert (upper - lower).median() < 2 * 3.92 * estimate.std()


def test_qvalues_mark_the_changed_cells_whatever_the_seed():
    first, second = (grid().dms.test(**AUTO | {"rng": seed}) for seed in (1, 2))
    assert_same(first, second, SIZES)
    marked = first.field_change_qvalue <= 0.05
    assert 8 <= marked.sum() <= 11
    assert (first.field_change.where(marked) > 1.2).sum() >= 8


def trends_on(lat, **options):
    """Return the result, and each cell's trend, on a grid that warms most in the north."""
    values = np.random.default_rng(0).standard_normal((30, len(lat), 3))
    values += np.arange(30)[:, None, None] * np.asarray(lat)[:, None] ** 3 / 1e6
    coords = {"time": YEARS[:30], "lat": lat, "lon": [0.0, 10, 20]}
    data = xr.DataArray(values, coords, list(coords))
    return data.dms.test(**QUICK, **options), coefficient(values, YEARS[:30]).reshape(-1, 3)


@pytest.mark.parametrize("lat", [np.arange(-15.0, 80, 10), np.arange(75.0, -20, -10)])
def test_a_regular_grid_is_weighted_by_the_cosine_of_latitude(lat):
    result, trends = trends_on(lat)
    expected = np.average(trends.mean(axis=1), weights=np.cos(np.deg2rad(lat)))
    assert result.mean_trend == pytest.approx(expected)
    assert "by area" in str(result.dms.summary())


def test_a_pole_is_kept_with_the_area_of_its_cap():
    result, trends = trends_on([0.0, 30, 60, 90])
    areas = np.diff(np.sin(np.deg2rad([-15, 15, 45, 75, 90])))
    assert result.n_features == 12
    assert result.mean_trend == pytest.approx(np.average(trends.mean(axis=1), weights=areas))


def test_given_weights_are_not_multiplied_by_area():
    result, trends = trends_on([0.0, 30, 60, 80], weights=xr.DataArray([1, 2, 3, 4], dims="lat"))
    assert result.mean_trend == pytest.approx(np.average(trends.mean(axis=1), weights=[1, 2, 3, 4]))
    assert "by area" not in str(result.dms.summary())


def test_stations_are_not_weighted_by_area():
    places = {"lat": ("cell", np.linspace(0, 80, 6)), "lon": ("cell", np.arange(6.0))}
    data = record().assign_coords(places)
    result = data.dms.test(**QUICK)
    assert_sizes(result, data)
    assert "by area" not in str(result.dms.summary())
