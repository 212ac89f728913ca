"""However the dates are written, the result is that of real dates."""

import numpy as np
import pytest
import xarray as xr

from tests.helpers import assert_same, grid, scalars

OPTIONS = {"calibration": "permutation", "n_resamples": 19, "rng": 0}
OPTIONS |= {"season": "month", "trend": True}
SHUFFLE = np.random.default_rng(0).permutation(96)


def monthly(calendar="standard"):
    return grid(96, calendar=calendar, freq="MS")[SHUFFLE]


def spelled(data, pattern, dtype, **attrs):
    labels = data.time.dt.strftime(pattern).values.astype(str).astype(dtype)
    return data.assign_coords(time=("time", labels, attrs))


def assert_same_verdict(data, clean, **options):
    expected = clean.dms.test(**OPTIONS | options)
    assert_same(data.dms.test(data.dims[0], **OPTIONS | options), expected, scalars(expected))


@pytest.mark.parametrize(
    ("pattern", "dtype", "attrs"),
    [
        ("%Y-%m-%d", bytes, {}),
        ("%Y%m%d", str, {}),
        ("%Y%m%d", int, {}),
        ("%Y%m", int, {}),
        ("%Y%m%d.5", float, {"units": "day as %Y%m%d.%f"}),
        ("%Y%m%d.5", float, {"units": "day as %Y%m%d.%f", "calendar": "360_day"}),
    ],
)
def test_dates_in_digits(pattern, dtype, attrs):
    clean = monthly(attrs.get("calendar", "standard"))
    data = spelled(clean, pattern, dtype, **attrs)
    assert_same_verdict(data, clean)
    assert data.dms.test().change_time == data.time[np.argmax(SHUFFLE == 60)]


@pytest.mark.parametrize("labels", [SHUFFLE + 199_001, SHUFFLE.astype(object)])
def test_plain_numbers_are_not_dates(labels):
    data = monthly().assign_coords(time=labels)
    assert_same_verdict(data, monthly().assign_coords(time=SHUFFLE), season=12)


@pytest.mark.parametrize(("calendar", "name"), [("standard", "time"), ("noleap", "XTIME")])
def test_auxiliary_dates_beside_their_years(calendar, name):
    clean = monthly(calendar)
    along = {name: ("obs", clean.time.values), "year": ("obs", clean.time.dt.year.values)}
    data = clean.drop_vars("time").rename(time="obs").assign_coords(along)
    assert_same_verdict(data, clean)


def test_years_that_repeat_are_not_the_time_axis():
    data = grid().drop_vars("time").assign_coords(year=("time", np.arange(48) // 12))
    assert data.dms.test().change_time == 30


def test_two_auxiliary_dates_are_refused():
    dates = "time", grid().time.values
    with pytest.raises(ValueError, match=r"'issued', 'valid'.*swap_dims"):
        grid().drop_vars("time").assign_coords(issued=dates, valid=dates).dms.test()


def test_several_steps_a_month_in_months_since():
    attrs = {"units": "months since 1990-01-01", "calendar": "360_day"}
    data = grid(216).assign_coords(time=("time", np.arange(216) / 6, attrs))
    assert_same_verdict(data, xr.decode_cf(data.to_dataset()).tas)


def test_steps_alone_in_their_season_are_refused():
    data = grid(7 * 365, freq="D")
    data = data[(data.time.dt.month != 3) | (data.time.dt.year == 1962)]
    with pytest.raises(ValueError, match=r"as few as 1 value.*a period in steps"):
        data.dms.test(calibration="permutation", season="dayofyear")
