"""Permutation, bootstrap, seasons, trends and gaps."""

import numpy as np
import pytest
import xarray as xr

from tests import literal
from tests.helpers import ENGINES, assert_same, flags, grid, table, without_series
from tests.studies import calibration
from tests.studies.runner import one_draw
from xdms._permutation import ranks
from xdms.datasets import add_gaps, add_step, field

PERMUTATION = {"calibration": "permutation", "n_resamples": 99, "rng": 0}
BOOTSTRAP = PERMUTATION | {"calibration": "bootstrap"}


@pytest.mark.parametrize("gamma", [0, 0.5])
def test_permutation_uses_the_papers_statistics(gamma):
    names = ["max_statistic", "sum_statistic", "max_profile", "cell_shift", "cell_change_index"]
    data = grid()
    assert_same(data.dms.test(gamma=gamma, **PERMUTATION), data.dms.test(gamma=gamma), names)


@pytest.mark.parametrize("engine", ENGINES)
def test_permutation_against_a_literal_one(engine):
    rng = np.random.default_rng(0)
    x = rng.exponential(size=(20, 5)) + rng.standard_normal((20, 1))

    def statistics(values):
        c = literal.cusum(values, 0.5, literal.difference_variance(values))
        return np.abs(c[3:16]).max(), np.sum(c**2)

    shuffled = np.array([statistics(rng.permutation(x)) for _ in range(3000)])
    result = table(x).dms.test(engine=engine, **PERMUTATION | {"n_resamples": 9999})
    expected = (shuffled >= statistics(x)).mean(axis=0)
    np.testing.assert_allclose([result.pvalue_max, result.pvalue_sum], expected, atol=0.03)


@pytest.mark.parametrize("how", ["fisher", "min", "cauchy"])
def test_ranks_treat_the_data_like_any_shuffle(how):
    statistics = np.random.default_rng(0).gamma(3, size=(2, 20))
    combined = ranks.fit_tails(statistics, how, symmetric=True).both
    for first in range(20):
        rolled = ranks.fit_tails(np.roll(statistics, -first, axis=1), how, symmetric=False)
        np.testing.assert_allclose(rolled.both[0], combined[first])


def test_the_null_model_is_chosen_from_the_data():
    assert field(200, 15, 1, 0.4, shift=1, rng=0).dms.test(**BOOTSTRAP).ar_order == 1
    assert field(200, 15, 1, (0.3, 0.3), rng=0).dms.test(**BOOTSTRAP).ar_order == 2


@pytest.mark.parametrize(("n", "side", "n_patterns"), [(48, 2, 0), (48, 4, 4), (48, 10, 6)])
def test_there_is_a_pattern_for_every_eight_steps_and_four_cells(n, side, n_patterns):
    """Their number says nothing about the data. Under eight cells there are none."""
    assert field(n, side, rng=0).dms.test(**BOOTSTRAP).n_shared_modes == n_patterns


def test_engines_agree_with_modes_lags_and_gaps():
    data = field(240, 12, 0, (0.1, 0.3), rng=1) + 0.4 * field(240, 1, 0, 0.9, rng=2).values
    data = add_gaps(data, 0.1, rng=0)
    numpy, numba = (data.dms.test(engine=engine, gaps="keep", **BOOTSTRAP) for engine in ENGINES)
    assert (numpy.n_shared_modes, numpy.ar_order) == (240 // 8, 2)
    assert_same(numba, numpy)


@pytest.mark.parametrize(
    "name",
    [
        "field(50, 30, 3, 0.6)",
        "slow_mode_field()",
        "field(100, 20, 2, (0.35, 0.2))",
        "rainfall, φ = 0.3",
        "cycle and trend, φ = 0",
        "20% gaps in runs of 12, φ = 0",
    ],
)
@pytest.mark.simulation
def test_false_alarms_in_a_subset_of_the_study(name):
    draws = np.array([one_draw(calibration.null_draw, name, 0, i) for i in range(40)])
    _, flagged, permuted, bootstrapped, _ = draws.T
    # At a true rate of 5%, more than 6 of 40 happens 3 times in 1,000.
    assert bootstrapped.sum() <= 6
    if name in calibration.INDEPENDENT:
        assert permuted.sum() <= 6
    if "gaps" not in name:  # with gaps, the study does not run the paper's test
        assert (flagged == 1).all()


@pytest.mark.parametrize(
    "name", ["δ = 0.5 in every cell", "δ = 2 in 5 cells", "δ = 10 in every cell"]
)
@pytest.mark.simulation
def test_power_in_a_subset_of_the_study(name):
    assert sum(one_draw(calibration.step_draw, name, 0, i)[0] for i in range(20)) >= 15


@pytest.mark.parametrize("side", [1, 10])
def test_a_large_shift_that_reverts_is_not_taken_for_memory(side):
    data = add_step(add_step(field(120, side, 0, 0.3, rng=0), 6, at=40), -6, at=80)
    result = data.dms.test(**BOOTSTRAP)
    assert result.pvalue == 0.01
    assert "several_changes" in flags(result)


def test_only_log_pvalue_goes_beyond_the_resamples():
    quiet, strong = (field(80, 8, shift=shift, rng=0).dms.test(**PERMUTATION) for shift in (0, 2))
    np.testing.assert_allclose(quiet.log_pvalue, np.log(quiet.pvalue))
    assert strong.pvalue == 0.01
    assert -np.inf < strong.log_pvalue < -20


@pytest.mark.parametrize("options", [{}, PERMUTATION, BOOTSTRAP])
@pytest.mark.simulation
def test_cell_error_rates(options):
    any_false, false_share, found = [], [], []
    for seed in range(60):
        result = field(200, 10, shift=0.7, changed=30, rng=seed).dms.test(**options)
        adjusted, rate = (
            result[name].values.ravel() <= 0.05 for name in ("cell_pvalue", "cell_qvalue")
        )
        any_false.append(adjusted[30:].any())
        false_share.append(rate[30:].sum() / rate.sum())
        found.append(rate[:30].mean())
    assert sum(any_false) <= 7
    assert np.mean(false_share) < 0.06
    assert np.mean(found) > 0.85


@pytest.mark.slow
@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
@pytest.mark.parametrize(("season", "freq", "n"), [("month", "MS", 100), ("dayofyear", "D", 1900)])
def test_a_seasonal_cycle_in_mean_and_spread_is_removed_exactly(season, freq, n, calendar):
    data = grid(n, calendar=calendar, freq=freq)[:, :2]
    month, day = data.time.dt.month, data.time.dt.day
    angle = month + (0 if season == "month" else day.where((month != 2) | (day < 28), 28) / 31)
    cyclic = data * (2 + np.cos(angle)) + 10 * np.sin(angle)
    results = [obj.dms.test(season=season, **BOOTSTRAP) for obj in (cyclic, data)]
    assert_same(*results, ["pvalue", "z_sum", "max_statistic", "change_index"], rtol=1e-7)


def test_three_ways_to_say_monthly():
    data = grid(100, freq="MS")
    months = data.assign_coords(time=("time", np.arange(100) + 0.5, {"units": "months since 1960"}))
    expected = data.dms.test(season="month", **PERMUTATION)
    assert_same(data.dms.test(season=12, **PERMUTATION), expected, ["z_sum"])
    assert_same(months.dms.test(season="month", **PERMUTATION), expected, ["z_sum"])
    with pytest.raises(ValueError, match="needs dates"):
        data.drop_vars("time").dms.test(season="month", **PERMUTATION)


def test_a_trend_is_removed_exactly_and_the_shift_is_in_data_units():
    data = field(120, 8, 1, 0.3, shift=4, rng=0)
    warming = data + data.time * (0.05 + 0.01 * data.x) + 5 * np.sin(data.time * np.pi / 6)
    result = warming.dms.test(trend=True, season=12, **BOOTSTRAP)
    assert_same(
        result, without_series(data.dms.test(trend=True, season=12, **BOOTSTRAP)), rtol=1e-7
    )
    assert result.change_index == 60
    assert abs(result.cell_shift.median() - 4) < 0.3


@pytest.mark.parametrize("season", [12, "harmonic"])
def test_a_cells_spread_leaves_out_a_large_cycle(season):
    data = 2 * field(240, 4, shift=1, rng=0)
    cycle = data + 100 * np.sin(data.time * np.pi / 6)
    cycle["time"] = xr.date_range("2000", periods=240, freq="MS", calendar="360_day")
    result = cycle.dms.test(season=season, **BOOTSTRAP)
    np.testing.assert_allclose(result.cell_std, data.std("time"), rtol=0.07)


def test_a_cell_that_is_only_season_or_trend_counts_as_constant():
    data = field(120, 4, rng=0)
    data[:, 0, 0], data[:, 0, 1] = np.sin(np.arange(120) * np.pi / 6), 0.1 * np.arange(120)
    assert data.dms.test(trend=True, season=12, **BOOTSTRAP).n_features == 14


def test_kept_gaps_test_each_cell_on_its_own_values():
    data = add_gaps(field(60, 5, shift=1, rng=0), 0.25, rng=0)
    data[7:, 0, 0] = np.nan
    result = data.dms.test(gaps="keep", gamma=0, **PERMUTATION)
    assert (result.n_features, result.n_features_dropped) == (24, 1)
    own = data[:, 2, 3].dropna("time").dms.test(gamma=0)
    cell = result.isel(y=2, x=3)
    assert_same(cell, own, ["cell_statistic", "cell_shift"])
    assert cell.cell_change_index == own.change_time


def test_a_generator_is_a_seed():
    data = grid()
    results = [data.dms.test(**PERMUTATION | {"rng": np.random.default_rng(s)}) for s in (1, 1, 2)]
    xr.testing.assert_identical(results[0], results[1])
    assert results[0].z_sum != results[2].z_sum


@pytest.mark.simulation
def test_uneven_coverage_is_not_a_slow_mode():
    draws = [field(120, 6, rng=seed) for seed in range(20)]
    results = [
        d.where((d.time >= 84) | (d.x == 0)).dms.test(gaps="keep", **BOOTSTRAP) for d in draws
    ]
    assert sum(result.pvalue <= 0.05 for result in results) <= 3
    assert sum("several_changes" in flags(result) for result in results) <= 1


@pytest.mark.parametrize("options", [PERMUTATION, BOOTSTRAP])
def test_a_trend_in_some_seasons_only_is_not_a_step(options):
    data = field(120, 5, rng=0)
    flat, warming = ((data + slope * data.time).where(data.time % 12 < 6, 0) for slope in (0, 0.1))
    results = [obj.dms.test(season=12, trend=True, **options) for obj in (warming, flat)]
    assert_same(*results, ["pvalue", "z_sum"], rtol=1e-7)


def test_one_step_within_a_year_is_one_step():
    data = add_step(field(120, 6, rng=0), 5, at=17)
    result = (data + 10 * np.sin(data.time * np.pi / 6)).dms.test(season=12, **BOOTSTRAP)
    assert (result.change_index, result.flags) == (17, 0)


def test_cells_too_short_for_their_season_count_as_dropped():
    data = field(120, 3, rng=0)
    result = data.where((data.time < 12) | (data.x > 0)).dms.test(
        season=12, gaps="keep", **BOOTSTRAP
    )
    assert (result.n_features, result.n_features_dropped) == (6, 3)


@pytest.mark.parametrize("seed", [1, 9])
def test_rare_events_in_other_units(seed):
    events = (field(96, 8, 1, 0.3, rng=seed) > 2).astype(float)
    results = [data.dms.test(**BOOTSTRAP) for data in (events, 3 * events + 7)]
    assert_same(*results, ["pvalue", "z_sum"])


@pytest.mark.simulation
def test_a_few_years_of_slow_months_raise_no_false_alarm():
    months = xr.date_range("2000", periods=60, freq="MS")
    fields = (field(60, 24, 2, 0.85, rng=i).assign_coords(time=months) for i in range(20))
    assert sum(own.dms.test(season="month", **BOOTSTRAP).pvalue <= 0.05 for own in fields) <= 4


@pytest.mark.simulation
def test_two_large_values_at_an_end_of_skewed_noise_are_no_step():
    draws = (np.random.default_rng(i).exponential(size=(40, 2000)) for i in range(20))
    results = (xr.DataArray(own, dims=["time", "cell"]).dms.test(**BOOTSTRAP) for own in draws)
    assert sum(own.pvalue <= 0.05 for own in results) <= 3
