"""Missing values in disguise, joins and interpolated records are named, and real values stay."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.helpers import AUTO, flags, red_noise, stepped
from xdms._series.coverage import Coverage
from xdms._series.interpolation import count_interpolated
from xdms._series.missing_codes import CodeCounts, certain_codes

STEPS = np.arange(120.0)[:, None]
NOISE = np.random.default_rng(1).standard_normal((120, 20))
SHAPES = {
    "step": 1.0 * (STEPS >= 70),
    "line": STEPS / 119,
    "ramp": np.clip((STEPS - 40) / 30, 0, 1),
    "pulse": 1.0 * (np.abs(STEPS - 60) < 4),
    "fading step": (STEPS >= 60) * np.exp((60 - STEPS).clip(max=0)),
    "stairs": STEPS // 10,
}


def counts(x, cycle_steps=1):
    return CodeCounts.of(x, certain_codes(x), cycle_steps)


def doubled_grid():
    data = red_noise(60, 8, 0).assign_coords(
        lat=("cell", np.arange(8.0)), lon=("cell", np.zeros(8))
    )
    data[30:, :4] = data[:30, 4:] = np.nan
    return data


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("code", [-99, -99.9, -999, -9999, 999.9, 9999])
@pytest.mark.parametrize("steps", [np.r_[:30], np.r_[20:26, 70:76], np.r_[3:120:9]])
def test_codes_are_found_wherever_they_lie(steps, code, dtype):
    x = 15 + NOISE
    x[steps] = code
    assert counts(x.astype(dtype).astype(float)) == CodeCounts({code: 20 * steps.size}, {})


def test_two_codes_are_found_in_rain_that_ranges_widely():
    rain = 300 * NOISE.clip(0) ** 2
    rain[:4], rain[50:53] = -99, -999
    np.testing.assert_array_equal(certain_codes(rain), rain < 0)


def test_a_code_counts_as_the_gap_that_it_stands_for():
    gappy = stepped(15 + red_noise(90, 3, 0), 2, 50)
    gappy[[*range(6), *range(60, 66)]] = np.nan
    result = gappy.fillna(-99).dms.test(**AUTO)
    assert (result.pvalue, result.change_index, result.missing_code) == (0.01, 50, -99)
    np.testing.assert_allclose(result.field_shift, gappy.dms.test(**AUTO).field_shift)
    assert "-99 looked like a code" in result.dms.summary()


def test_a_code_in_one_member_is_named():
    members = xr.concat([red_noise(40, 3, seed) for seed in range(3)], "member")
    members[1, 5:9] = -999
    assert members.dms.test(**AUTO, member_dim="member").missing_code == -999


@pytest.mark.parametrize("value", [0, 99])
def test_a_value_that_may_be_real_is_kept_and_named(value):
    data = 40 + 3 * red_noise(60, 1, 0)
    data[[5, 6, 7, 20, 21]] = value
    result = data.dms.test(**AUTO)
    assert "suspect_values" in flags(result)
    assert not result.n_bad_values.any()
    assert f"exactly {value}," in result.dms.summary()
    assert ("min_count" in result.dms.summary()) == (value == 0)


@pytest.mark.parametrize("shape", SHAPES)
def test_no_change_is_taken_for_a_code_or_for_interpolation(shape):
    for size in (12, 99, -99, 999, -9999, 1e6):
        for noise in (0 * NOISE, NOISE, NOISE.round()):
            x = size * SHAPES[shape] + noise
            assert not certain_codes(x).any()
            assert not count_interpolated(x, STEPS[:, 0])


@pytest.mark.parametrize(
    "x",
    [
        1.0 * (NOISE > 0),
        np.random.default_rng(0).poisson(np.geomspace(0.05, 1200, 400), (120, 400)).astype(float),
        NOISE.clip(0) ** 2,
        np.exp(0.5 * NOISE) * (STEPS < 70),
        (0.9 + 0.02 * NOISE) * (STEPS % 12 < 8),
        (95 + 3 * NOISE).round().clip(max=99),
        (1008 + 4 * NOISE).round(),
        (0.3 * NOISE.cumsum(axis=0)).round(),
        (STEPS / 7 + 0 * NOISE).round(),
    ],
    ids=["mask", "counts", "rain", "dry river", "ice", "humidity", "pressure", "coarse", "rounded"],
)
def test_real_values_raise_no_suspicion(x):
    assert counts(x, cycle_steps=12) == CodeCounts()
    assert not count_interpolated(x, STEPS[:, 0])


@pytest.mark.parametrize("method", ["linear", "nearest", "zero"])
@pytest.mark.parametrize(
    ("coarse", "fine"), [("5YS", "YS"), ("3YS", "YS"), ("MS", "D"), ("QS", "MS")]
)
def test_interpolation_is_recognised(coarse, fine, method):
    times = pd.date_range("1900", periods=30, freq=coarse)
    steps = pd.date_range(times[0], times[-1], freq=fine)
    x = (280 + red_noise(times, 10, 0)).interp(time=steps, method=method).values
    days = (steps - steps[0]).days.to_numpy(float)
    for stored in (x, x.astype("f4").astype(float), x.round(3)):
        assert count_interpolated(stored, days) >= 9


def test_the_summary_says_that_a_record_was_interpolated():
    years = red_noise(96, 4, 0)
    data = years[::5].interp(time=years.time)
    assert "look interpolated" in data.dms.test(**AUTO).dms.summary()


@pytest.mark.parametrize("call", ["test", "segment", "regions"])
def test_a_join_without_overlap_is_found(call):
    result = getattr(doubled_grid().dms, call)(**AUTO)
    assert result.join_index == 30
    assert "both sides of a join" in result.dms.summary()


def test_the_cautions_do_not_depend_on_chunks():
    data = doubled_grid()
    data[3:6, 0], data[40:44, 7] = -999, -99
    result = data.chunk(cell=3, time=25).dms.test(**AUTO).compute()
    assert (result.missing_code, result.join_index) == (-99, 30)
    assert "join at 1930," in result.dms.summary()
    assert result.dms.summary() == data.dms.test(**AUTO).dms.summary()


def test_stations_that_come_and_go_make_no_join():
    opened = np.arange(-20, 112, 2)
    assert Coverage.of((opened <= STEPS) & (opened + 30 > STEPS)).join() is None
    assert Coverage.of(np.r_[0, [60] * 40] <= STEPS).join() is None


def test_one_shared_step_or_cell_does_not_bridge_a_join():
    early, late = np.tile(STEPS <= 60, 20), np.tile(STEPS >= 60, 20)
    assert Coverage.of(np.hstack([early, late])).join() in (60, 61)
    assert Coverage.of(np.hstack([~late, late, STEPS >= 0])).join() == 60


@pytest.mark.parametrize("n_dry", [3, 10])
@pytest.mark.parametrize(("dtype", "residue"), [("f8", 8.7e-19), ("f8", -1.4e-17), ("f4", 1.9e-9)])
def test_the_last_digit_of_a_packed_zero_is_constant(dtype, residue, n_dry):
    rain = (1e-3 * abs(red_noise(60, 12, 0))).astype(dtype)
    rain[:, :n_dry] = 0
    rain[20:, :n_dry] = residue
    assert rain.dms.test(**AUTO).n_features == 12 - n_dry


def test_a_mask_beside_large_values_is_no_residue():
    data = (1e6 * red_noise(60, 6, 0)).astype("f4")
    data[:, 0] = np.arange(60) >= 30
    assert data.dms.test(**AUTO).n_features == 6
