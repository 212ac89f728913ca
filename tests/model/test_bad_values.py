"""Bad values neither make nor hide a change."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.helpers import AUTO, count_alarms, flags, red_noise, stepped

MONTHS = pd.date_range("1980", periods=216, freq="MS")


def bad_steps(result):
    return np.flatnonzero(result.n_bad_values).tolist()


@pytest.mark.parametrize("at", [0, 31, 77, 79])
def test_a_wrong_map_is_named_and_set_aside(at):
    def draw(seed):
        data = red_noise(80, 24, seed)
        data[at] -= 9
        return data

    assert count_alarms(draw, 5) <= 1
    result = stepped(draw(0), 1, 45).dms.test(**AUTO)
    assert (result.pvalue, result.change_index, bad_steps(result)) == (0.01, 45, [at])
    assert "outliers" in flags(result)
    assert f"set aside, at {1900 + at}." in result.dms.summary()


@pytest.mark.parametrize("value", [-999, 1e12, 1e20])
def test_an_enormous_value_is_left_out_of_the_shift_too(value):
    data = stepped(red_noise(90, 1, 0), 3, 50)
    expected = data[50:].mean() - data[:50].drop_isel(time=12).mean()
    data[12] = value
    result = data.dms.test(**AUTO)
    assert (result.pvalue, result.change_index, bad_steps(result)) == (0.01, 50, [12])
    np.testing.assert_allclose(result.field_shift, expected)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("fill", ["stuck", "interpolated"])
def test_a_filled_stretch_counts_as_the_gap_that_it_was(fill, dtype):
    gappy = (280 + red_noise(100, 12, 0)).astype(dtype)
    gappy[40:85, :4] = np.nan
    data = gappy.interpolate_na("time") if fill == "interpolated" else gappy.fillna(gappy[39])
    result, expected = data.astype(dtype).dms.test(**AUTO), gappy.dms.test(**AUTO)
    assert bad_steps(result) == list(range(40, 85))
    assert "filled_values" in flags(result)
    np.testing.assert_allclose(result.z_sum, expected.z_sum)


def test_a_river_that_dries_up_has_changed():
    flow = np.exp(0.5 * red_noise(100, 1, 0))
    flow[60:] = 0
    result = flow.dms.test(**AUTO)
    assert (result.pvalue, result.change_index, bad_steps(result)) == (0.01, 60, [])


def test_coarse_readings_are_not_stuck():
    assert not bad_steps((0.7 * red_noise(200, 30, 0, phi=0.9)).round().dms.test(**AUTO))


@pytest.mark.parametrize(("dtype", "residue"), [("f8", 3e-17), ("f4", 1e-9)])
def test_what_rounding_leaves_of_zero_is_constant(dtype, residue):
    data = (10 * red_noise(80, 8, 0)).astype(dtype)
    data[:, :2] = 0
    data[50:, :2] = residue
    assert data.dms.test(**AUTO).n_features == 6
    apart = xr.Dataset({"large": data[:, 2:], "small": data[:, 2:] * residue})
    assert apart.dms.test(**AUTO).n_features == 12


def test_integers_outside_their_valid_range_are_missing():
    data = (100 + 9 * red_noise(60, 5, 0)).round().astype("u1")
    data[40:, 0] = 254
    result = data.assign_attrs(valid_range=np.array([0, 200], "u1")).dms.test(**AUTO)
    assert result.z_sum == data.where(data <= 200).dms.test(**AUTO).z_sum


@pytest.mark.parametrize(
    ("spoil", "kind"),
    [
        (lambda x: (x**2).where(x.time.dt.month < 8, 0), "variance"),
        (lambda x: (0.2 * x + np.sin(x.time.dt.month / 1.91)).clip(0, 0.8), "variance"),
        (lambda x: 1.0 * (x > 1.7), "variance"),
        (lambda x: (x - 0.3).clip(min=0) ** 2, "mean"),
    ],
    ids=["a dry season", "clipped ice", "rare events", "rain"],
)
@pytest.mark.simulation
def test_cells_that_rest_at_a_limit_keep_the_level(spoil, kind):
    assert count_alarms(lambda seed: spoil(red_noise(MONTHS, 12, seed)), 6, kind=kind) <= 1


@pytest.mark.simulation
def test_slow_cells_that_mostly_rest_at_a_limit_keep_the_level():
    assert count_alarms(lambda seed: (red_noise(120, 60, seed, 0.9) - 1).clip(min=0), 8) <= 2


def test_a_steady_curved_link_is_no_changed_link():
    driver = (red_noise(100, 1, 50)[:, 0] + np.linspace(0, 4, 100)).rename("driver")
    options = {"kind": "coefficient", "covariates": driver}
    assert count_alarms(lambda seed: red_noise(100, 12, seed) + driver**2, 6, **options) <= 1
