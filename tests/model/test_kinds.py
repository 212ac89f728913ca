"""Changes in variance, slope and regression coefficient."""

import numpy as np
import pytest
import xarray as xr

from xdms.datasets import field

BOOTSTRAP = {"calibration": "bootstrap", "n_resamples": 99, "rng": 0}
YEARS = xr.date_range("1900", periods=120, freq="YS")
STEP = xr.DataArray(np.arange(120), {"time": YEARS})
LATE = STEP >= 60


def noise(seed):
    return field(120, 12, 1, 0.3, rng=seed).assign_coords(time=YEARS)


def changed(kind, size, seed):
    """A field whose variance grows from 1, slope from 0.02 or coefficient from 0.5."""
    if kind == "variance":
        return noise(seed) * np.sqrt(1 + size * LATE), {"kind": kind}
    if kind == "slope":
        return noise(seed) + 0.02 * STEP + size * (STEP - 60) * LATE, {"kind": kind}
    driver = STEP.copy(data=field(120, 1, 0, 0.5, rng=seed + 100).values.ravel())
    return noise(seed) + (0.5 + size * LATE) * driver, {"kind": kind, "covariates": driver}


def found(draws):
    return sum(data.dms.test(**BOOTSTRAP | options).pvalue <= 0.05 for data, options in draws)


@pytest.mark.parametrize(
    ("kind", "size"), [("variance", 0.69), ("slope", 0.03), ("coefficient", 0.4)]
)
@pytest.mark.simulation
def test_size_and_power(kind, size):
    assert found(changed(kind, 0, seed) for seed in range(15)) <= 3
    assert found(changed(kind, size, seed) for seed in range(8)) >= 7


@pytest.mark.parametrize(
    ("kind", "size", "before", "units"),
    [("variance", 3, 1, "K^2"), ("slope", 0.2, 0.02, "K / year"), ("coefficient", 2, 0.5, "K")],
)
@pytest.mark.simulation
def test_date_and_size_in_the_kinds_own_units(kind, size, before, units):
    data, options = changed(kind, size, 0)
    data = data.assign_attrs(units="K")
    result, changes = data.dms.test(**BOOTSTRAP | options), data.dms.segment(**BOOTSTRAP | options)
    assert abs(result.change_index - 60) <= 3
    assert result.field_shift.units == changes.segment_mean.units == units
    np.testing.assert_allclose(result.field_shift.mean(), size, rtol=0.15)
    more = [changed(kind, size, seed) for seed in range(1, 5)]
    draws = [changes, *(data.dms.segment(**BOOTSTRAP | options) for data, options in more)]
    covered = [
        (d.change_time_lower <= YEARS[60]) & (YEARS[60] <= d.change_time_upper) for d in draws
    ]
    assert sum(bool(own.any()) for own in covered) >= 4
    means = changes.segment_mean.mean(["y", "x"])
    np.testing.assert_allclose(means, [before, before + size], atol=0.15 * size)


@pytest.mark.parametrize("kind", ["variance", "slope", "coefficient"])
@pytest.mark.simulation
def test_a_step_in_the_mean_is_no_other_kind_of_change(kind):
    draws = [changed(kind, 0, seed) for seed in range(10)]
    assert found((data + 3 * (STEP >= 45), options) for data, options in draws) <= 2


@pytest.mark.parametrize(
    "spoil",
    [lambda x: x + 16 * (STEP / 120) ** 3, lambda x: x**3, lambda x: np.exp(x)],
    ids=["warming", "heavy tails", "skew"],
)
@pytest.mark.simulation
def test_what_must_not_pass_for_a_change_in_variance(spoil):
    assert found((spoil(noise(seed)), {"kind": "variance"}) for seed in range(10)) <= 2
