"""Dates are found in day numbers, in the names of layers, in day-first text and in an index."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xdms
from xdms._input.time import read_time

COMPOSITES = pd.DatetimeIndex(
    [
        pd.Timestamp(year, 1, 1) + pd.Timedelta(days=day)
        for year in range(2005, 2009)
        for day in range(0, 365, 16)
    ]
)
MONTHS = pd.date_range("1990", periods=60, freq="MS")
HOURS = pd.date_range("1990-01-10", periods=60, freq="6h")
QUICK = {"calibration": "auto", "n_resamples": 19, "rng": 0, "engine": "numpy"}


def time_axis(labels):
    return read_time(xr.Dataset(coords={"time": np.asarray(labels)}), "time", "auto", False)


@pytest.mark.parametrize(
    ("dates", "pattern", "dtype"),
    [
        (COMPOSITES, "%Y%j", int),
        (COMPOSITES, "%Y%j", float),
        (COMPOSITES, "%Y%j", str),
        (COMPOSITES, "%Y-%j", bytes),
        (COMPOSITES, "NDVI_%Y_%m_%d", str),
        (COMPOSITES, "X%Y.%m.%d", object),
        (COMPOSITES, "MOD13Q1.A%Y%j.h09v05.061.2015123123456.hdf", str),
        (COMPOSITES, "LC08_L1TP_042034_%Y%m%d_20170629_01_T1", str),
        (COMPOSITES, "S2A_MSIL2A_%Y%m%dT000000_N0204", str),
        (COMPOSITES, "%d/%m/%Y", str),
        (COMPOSITES, "%d%b%Y", str),
        (MONTHS, "%d/%m/%Y", str),
        (MONTHS, "%m/%d/%Y", str),
        (MONTHS, "chirps-v2.0.%Y.%m.tif", str),
        (HOURS, "%d.%m.%Y %H:%M", str),
        (HOURS, "%Y%m%d%H", str),
        (pd.date_range("1990", periods=20, freq="YS"), "cover_%Y", str),
    ],
)
def test_labels_give_the_clock_of_their_dates(dates, pattern, dtype):
    dates = dates[np.random.default_rng(0).permutation(dates.size)]
    axis, expected = (
        time_axis(np.array(dates.strftime(pattern), str).astype(dtype)),
        time_axis(dates),
    )
    np.testing.assert_array_equal(axis.order, expected.order)
    np.testing.assert_array_equal(axis.clock.time, expected.clock.time)
    assert (axis.season, axis.unread_dates) == (expected.season, False)


@pytest.mark.parametrize(
    ("labels", "look_like_dates"),
    [
        (COMPOSITES.strftime("%d/%m/%y"), True),
        (MONTHS[:12].strftime("%d/%m/%Y"), True),
        ([year * 100 + week for year in (2001, 2002) for week in range(1, 53)], True),
        ([f"{year} BP" for year in range(2000, 1000, -50)], True),
        (np.arange(2_451_001, 2_451_100), False),
        (np.arange(199_001, 199_300), False),
        (np.r_[1900:1940, 1980:2020], False),
        ([f"scene {number}" for number in range(20)], False),
    ],
)
def test_unclear_labels_keep_their_order(labels, look_like_dates):
    axis = time_axis(labels)
    assert (axis.year, axis.unread_dates) == (None, look_like_dates)
    np.testing.assert_array_equal(axis.order, np.arange(len(labels)))


def stacked(data):
    return data.groupby(["time.year", "time.month"]).mean().stack(time=["month", "year"])


@pytest.mark.parametrize("indexed", [True, False])
def test_years_and_months_are_dates(indexed):
    noise = np.random.default_rng(0).standard_normal((60, 4))
    values = noise + (4 * np.cos(MONTHS.month.values / 2) + 3 * (MONTHS.year > 1992))[:, None]
    data = xr.DataArray(values[:, :3], {"time": MONTHS}, ("time", "cell"))
    driver = xr.DataArray(noise[:, 3], {"time": MONTHS}, name="nino")
    labelled = stacked(data) if indexed else stacked(data).reset_index("time")
    result = labelled.dms.test(covariates=stacked(driver), **QUICK)
    assert result.change_time == np.datetime64("1993-01")
    assert result.dms.summary() == data.dms.test(covariates=driver, **QUICK).dms.summary()


def test_labels_that_were_not_read_are_named_with_their_remedy():
    values = np.random.default_rng(0).standard_normal((60, 3))
    data = xr.DataArray(values, {"time": MONTHS.strftime("%d/%m/%y").values}, ("time", "cell"))
    with pytest.warns(xdms.AssumptionWarning, match="unread_dates"):
        summary = data.dms.test(**QUICK).dms.summary()
    assert "not read as dates" in summary
    assert "to_datetime" in summary
