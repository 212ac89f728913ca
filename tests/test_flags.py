"""The test diagnoses itself."""

import warnings

import numpy as np
import pytest
import xarray as xr

import xdms
from tests.helpers import flags, grid
from tests.studies.calibration import with_cycle, with_trend
from xdms.datasets import add_gaps, add_step, field, rainfall, scenario

BOOTSTRAP = {"calibration": "bootstrap", "n_resamples": 99, "rng": 0}
PERMUTATION = {"calibration": "permutation", "n_resamples": 19, "rng": 0}


def monthly(data):
    return data.assign_coords(time=xr.date_range("1990", periods=len(data), freq="MS"))


def seasonal_spread():
    data = field(240, 10, rng=0)
    return data * (1 + 0.5 * np.cos(2 * np.pi * data.time / 12))


@pytest.mark.parametrize(
    ("data", "options", "flag", "remedy"),
    [
        (field(200, 10, 0, 0.1, rng=0), {}, "serial_correlation", "'bootstrap'"),
        (field(200, 10, 0, 0.95, ma=-0.85, rng=0), {}, "serial_correlation", "'bootstrap'"),
        (field(99, 9, 0, 0.3, rng=0), {"calibration": "permutation"}, "serial_correlation", "boot"),
        (monthly(with_cycle(field(120, 8, rng=0))), {}, "seasonal_cycle", "season="),
        (with_cycle(field(120, 8, 1, 0.3, rng=0)), BOOTSTRAP, "seasonal_cycle", "season="),
        (monthly(seasonal_spread()), {}, "seasonal_cycle", "season="),
        (field(50, 50, rng=0), {}, "too_many_features", "'permutation'"),
        (field(200, 10, 4, rng=0), {}, "few_effective_features", "'permutation'"),
        (grid().drop_isel(time=[5, 6]), {}, "uneven_time_steps", "even steps"),
        (rainfall(200, 10, 0, 0, rng=0), {}, "heavy_tails", "'permutation'"),
        (
            scenario("I", rng=0) * np.linspace(1, 2, 200)[:, None],
            BOOTSTRAP,
            "changing_spread",
            "period",
        ),
        (
            scenario("I", rng=0) * (1 + np.linspace(-0.5, 0.5, 200) ** 2)[:, None],
            {},
            "changing_spread",
            "period",
        ),
        (with_trend(field(120, 10, 1, 0.3, rng=0)), BOOTSTRAP, "trend", "trend=True"),
        (
            field(120, 10, 1, rng=0) + np.sin(np.arange(120) / 25)[:, None, None] * 4,
            BOOTSTRAP | {"trend": True},
            "curved_trend",
            "trend='smooth'.*covariates=",
        ),
        (field(120, 10, 1, 0.98, rng=0), BOOTSTRAP, "strong_persistence", "longer"),
        (
            add_gaps(field(200, 10, rng=0), 0.3, rng=0) * np.linspace(1, 2, 200)[:, None, None],
            BOOTSTRAP | {"gaps": "keep"},
            "changing_spread",
            "period",
        ),
    ],
)
def test_each_flag_warns_once_and_names_the_remedy(data, options, flag, remedy):
    lazy = data.chunk(time=30, **{data.dims[1]: 4}).dms.test(**options)
    for compute in (lazy.compute, lambda: data.dms.test(**options)):
        with pytest.warns(xdms.AssumptionWarning, match=f"{flag}: .*{remedy}") as caught:
            result = compute()
        assert len(caught) == 1
        assert flag in flags(result)
    assert caught[0].filename == __file__


def test_one_warning_for_a_whole_batch_even_from_one_variable():
    data = xr.concat([field(50, 20, rng=seed) for seed in range(3)], "member").chunk(member=1)
    with pytest.warns(xdms.AssumptionWarning, match="3 of 3 tests") as caught:
        data.dms.test("time", ["y", "x"]).pvalue.compute()
    assert len(caught) == 1


def test_clean_data_is_quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert monthly(scenario("I", rng=0)).dms.test().flags == 0


@pytest.mark.parametrize(("shift", "cells"), [(0, 1), (0.3, 200), (1, 200), (100, 200), (100, 3)])
def test_a_step_is_not_taken_for_memory(shift, cells):
    draws = [add_step(scenario("I", rng=seed), shift, cells=cells).dms.test() for seed in range(40)]
    assert sum("serial_correlation" in flags(result) for result in draws) <= 3
    assert abs(np.mean([result.lag1_autocorrelation for result in draws])) < 0.03


@pytest.mark.parametrize("ar", [-0.4, 0.3, 0.7])
def test_lag1_autocorrelation(ar):
    assert abs(field(300, 20, 0, ar, rng=0).dms.test().lag1_autocorrelation - ar) < 0.02


def test_effective_features():
    # For a correlation of 0.5^|i-j|, tr R² is about 5p/3.
    assert abs(scenario("I", 2000, 300, rng=0).dms.test().effective_features - 180) < 15


def test_the_remedy_clears_the_flag():
    data = monthly(with_trend(with_cycle(field(120, 10, 1, 0.3, rng=0))))
    assert data.dms.test(season="month", trend=True, **BOOTSTRAP).flags == 0


def test_a_date_set_by_an_outlier_is_flagged():
    data = add_step(scenario("I", rng=0), 1.5, cells=1)
    data[-1, 5] = 30
    assert "date_at_edge" in flags(data.dms.test())


def test_the_wrong_season_leaves_the_flag():
    assert "seasonal_cycle" in flags(
        with_cycle(field(120, 8, rng=0)).dms.test(season=5, **BOOTSTRAP)
    )


@pytest.mark.parametrize("options", [{"season": 12}, {"trend": True}])
def test_a_step_is_not_taken_for_memory_after_an_adjustment(options):
    for seed in range(5):
        data = add_step(field(120, 10, rng=seed), 10, at=43)
        assert not flags(data.dms.test(**PERMUTATION, **options))


def test_slow_noise_is_flagged_after_detrending():
    data = field(200, 10, 0, 0.95, ma=-0.85, rng=0)
    assert "serial_correlation" in flags(data.dms.test(trend=True, **PERMUTATION))


@pytest.mark.parametrize("share", [0.5, 0.8])
def test_many_gaps_alone_raise_no_flag(share):
    for seed in range(5):
        data = add_gaps(field(120, 10, rng=seed), share, rng=seed)
        assert not flags(data.dms.test(gaps="keep", **PERMUTATION))
