"""A change that anyone can see in a plot is never reported as none."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.helpers import AUTO, flags, red_noise, stepped
from tests.studies.evident import CASES, SHAPES, Case, fault
from xdms.datasets import field

MONTHS = xr.date_range("1990", periods=360, freq="MS")
SEEDS = st.integers(0, 2**16)


@settings(max_examples=20, phases=[Phase.generate])
@given(st.sampled_from(CASES), SEEDS)
def test_an_evident_change_is_found_and_dated(case, seed):
    assert fault(case, seed) is None


@pytest.mark.slow
@settings(max_examples=30, phases=[Phase.generate])
@given(st.sampled_from(CASES[::-1]), SEEDS)
def test_many_more_evident_changes_are_found_and_dated(case, seed):
    assert fault(case, seed) is None


@settings(max_examples=6)
@given(st.sampled_from(SHAPES), st.sampled_from(["one", "a few of many"]), SEEDS)
def test_a_larger_change_is_never_less_significant(shape, cells, seed):
    records = (
        Case(shape, size, "40 years", cells).data(np.random.default_rng(seed))
        for size in (3, 12, 1e3, 1e6)
    )
    pvalues = [float(data.dms.test(**AUTO).pvalue) for data in records]
    assert pvalues == sorted(pvalues, reverse=True)


def test_a_larger_arch_is_not_less_significant():
    noise, arch = red_noise(120, 4, 0), np.sin(np.linspace(0, np.pi, 120))[:, None]
    smaller, larger = ((noise + size * arch).dms.test(**AUTO).pvalue for size in (30, 100))
    assert larger <= smaller


@pytest.mark.parametrize("size", [100, 1e6])
def test_a_pulse_in_counts_is_dated_to_one_of_its_ends(size):
    assert fault(Case("pulse", size, "40 years", "counts"), 0) is None


@pytest.mark.parametrize("years", [10, 15, 20])
def test_a_steep_seasonal_rise_like_that_of_carbon_dioxide(years):
    time = xr.DataArray(np.arange(12 * years) / 12, dims="time")
    noise = 0.3 * red_noise(MONTHS[: time.size], 1, years)
    result = (380 + 2.2 * time + 3 * np.cos(2 * np.pi * time) + noise).dms.test(**AUTO)
    assert result.pvalue <= 0.05
    assert result.mean_trend == pytest.approx(2.2, abs=0.05)


def test_a_prescribed_rise_that_is_the_same_in_every_cell():
    data = 0 * red_noise(60, 9, 0) + np.arange(60)[:, None] / 10
    assert data.dms.test(**AUTO).pvalue <= 0.05


def test_a_forest_mask_that_is_cleared_within_three_years():
    cleared = np.random.default_rng(0).integers(14, 17, 40)
    forest = red_noise(30, 40, 0).copy(data=(np.arange(30)[:, None] < cleared).astype("uint8"))
    result = forest.dms.test(**AUTO)
    assert result.pvalue <= 0.05
    assert abs(result.change_index - 15) <= 1


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("freq", "n", "last"), [("MS", 2040, 12), ("D", 7305, 90)])
def test_a_huge_step_in_the_last_steps_of_a_binned_record(freq, n, last, seed):
    noise = red_noise(xr.date_range("1850", periods=n, freq=freq), 1, seed)
    result = stepped(noise, 20, n - last).dms.test(**AUTO)
    assert result.bin_steps > 1
    assert result.pvalue <= 0.05
    assert abs(result.change_index - (n - last)) <= 1


def fading(time, half_life=10):
    """Return 100 steps that fall by 15σ at step 40, and recover by half in `half_life` steps."""
    since = np.arange(100)[:, None] - 40
    fall = 15 * (since >= 0) * 0.5 ** (since / half_life)
    return (red_noise(100, 3, 0) - fall).assign_coords(time=time)


TIMES = {
    "datetime": xr.date_range("1900", periods=100, freq="YS"),
    "integer years": np.arange(1900, 2000),
    "cftime": xr.date_range("1900", periods=100, freq="YS", calendar="360_day"),
}


def year(time):
    return float(time if time.dtype.kind in "if" else time.dt.year)


@pytest.mark.parametrize("half_life", [4, 10])
@pytest.mark.parametrize("axis", TIMES)
def test_a_fading_step_has_its_time_of_recovery(axis, half_life):
    result = fading(TIMES[axis], half_life).dms.test(**AUTO)
    assert year(result.change_time) == 1940
    assert year(result.change_recovery) == pytest.approx(1940 + half_life, abs=2)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("axis", TIMES)
def test_in_a_batch_only_the_fading_step_has_a_recovery(axis, lazy):
    noise = red_noise(100, 3, 1).assign_coords(time=TIMES[axis])
    batch = xr.concat([fading(TIMES[axis]), stepped(noise, 15, 40), noise], "run")
    batch = batch.chunk(run=1, cell=2) if lazy else batch
    recovery = batch.dms.test("time", "cell", **AUTO).change_recovery
    assert bool(recovery.chunks) == lazy
    recovery = recovery.compute()
    assert recovery.isnull().values.tolist() == [False, True, True]
    assert year(recovery[0]) == pytest.approx(1950, abs=2)


@pytest.mark.parametrize("shape", ["step", "ramp", "line"])
def test_a_lasting_change_has_no_recovery(shape):
    result = Case(shape, 12, "120 years", "one").data(np.random.default_rng(0)).dms.test(**AUTO)
    assert result.pvalue <= 0.05
    assert result.change_recovery.isnull()


def test_slow_swings_pass_for_changes_under_short_memory_only():
    """Fractional noise of d = 0.4, which `pvalue` allows for."""
    omega = np.pi * np.arange(1, 400) / 400
    waves = np.cos(np.outer(np.arange(100, 250) + 0.5, omega)) * (2 * np.sin(omega / 2)) ** -0.4
    values = waves @ np.random.default_rng(0).standard_normal((399, 20))
    result = xr.DataArray(values, dims=["time", "run"]).dms.test("time", [], **AUTO)
    short, allowing = result.pvalue_short_memory <= 0.05, result.pvalue <= 0.05
    assert allowing.sum() <= 4
    assert short.sum() >= allowing.sum() + 3
    assert short[allowing].all()
    summary = str(result.isel(run=int((short & ~allowing).argmax("run"))).dms.summary())
    assert "slow natural swings could" in summary
    assert "No change found" not in summary


@pytest.mark.simulation
def test_the_short_memory_pvalue_keeps_its_level_in_short_memory():
    """Each series has its own seed, so that the count of false alarms is binomial."""
    data = red_noise(60, 120, 0, phi=0.3)
    results = (data[:, cell].dms.test(**AUTO | {"rng": cell}) for cell in range(120))
    pvalues = np.array([result.pvalue_short_memory for result in results])
    assert (pvalues <= 0.05).sum() <= 13
    assert 0.4 < pvalues.mean() < 0.65


def test_no_detectable_shift_is_claimed_where_the_level_moves_by_more():
    data = red_noise(40, 16, 0, phi=0.5) + np.outer(np.linspace(0, 1, 40), np.linspace(0, 4, 16))
    result = data.dms.test("time", [], **AUTO)
    rise = np.abs(np.polyfit(np.linspace(0, 1, 40), data.values, 1)[0])
    claimed = (result.pvalue > 0.05) & result.detectable_shift.notnull()
    assert claimed.any()
    assert (result.detectable_shift * result.cell_std >= rise)[claimed].all()


@pytest.mark.parametrize(("phi", "is_flagged"), [(0.9, True), (0, False)])
def test_under_ten_years_of_slow_months_are_flagged(phi, is_flagged):
    data = field(84, 6, 1, phi, rng=0).assign_coords(time=MONTHS[:84])
    assert ("strong_persistence" in flags(data.dms.test(**AUTO))) == is_flagged
