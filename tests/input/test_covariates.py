"""Covariates land on the field's own steps, or are refused."""

import numpy as np
import pytest
import xarray as xr

from tests.helpers import assert_same, grid
from xdms._calls.call import read_call

RNG = np.random.default_rng(0)
QUICK = {"calibration": "auto", "n_resamples": 19, "rng": 0, "engine": "numpy"}
DAY = np.timedelta64(1, "D")
VALUES = RNG.standard_normal(72)


def dates(start, freq, n=72, calendar="standard"):
    return xr.date_range(start, periods=n, freq=freq, calendar=calendar)


def series(labels, dim="time", **attrs):
    return xr.DataArray(VALUES[: len(labels)], {dim: (dim, labels, attrs)}, name="enso")


def field(labels, dim="time", **attrs):
    values = RNG.standard_normal((len(labels), 3))
    return xr.DataArray(values, {dim: (dim, labels, attrs)}, (dim, "cell"), name="tas")


def closed(array, edges):
    """Stamped at the end of each period, with bounds."""
    bounds = np.column_stack([edges[:-1], edges[1:]])
    data = array.to_dataset().assign(time_bnds=(("time", "nv"), bounds))
    return data.assign_coords(time=("time", edges[1:], {"bounds": "time_bnds"}))


def reopened(data):
    """As from a file, less the bounds, which a DataArray cannot hold."""
    data.time.encoding["units"] = "days since 1850-01-01"
    return xr.load_dataset(data.to_netcdf(engine="scipy"))[next(iter(data))]


def aligned(data, covariates, **options):
    call = read_call(data, None, None, calibration="bootstrap", covariates=covariates, **options)
    return call.context.covariates


# Each covariate has 72 steps, and each field its steps 12 to 59.
MONTHS, YEARS, DAYS = dates("1990", "MS"), dates("1950", "YS"), dates("2001", "D")
MONTHLY, ANNUAL, DAILY = (field(labels[12:60]) for labels in (MONTHS, YEARS, DAYS))
EDGES, MIDDLES = dates("1990", "MS", 73), MONTHS + 14 * DAY
CLOSED = closed(MONTHLY, EDGES[12:61])
NUMBERS = np.arange(72)
QUARTERS = dates("1989-12", "QS-DEC", 73)
PAIRS = {"year": ("time", 1990 + NUMBERS // 12), "month": ("time", NUMBERS % 12)}
STACKED = [
    own.drop_vars("time").assign_coords(PAIRS).set_index(time=list(PAIRS))
    for own in (field(MONTHS), series(MONTHS))
]
MATCHES = {
    "longer": (MONTHLY, series(MONTHS)),
    "mid-month": (MONTHLY, series(MIDDLES)),
    "month's last day": (field(MIDDLES[12:60]), series(dates("1990", "ME"))),
    "360 days": (MONTHLY, series(dates("1990", "MS", calendar="360_day"))),
    "closed field": (CLOSED, series(MIDDLES)),
    "closed covariate": (field(MIDDLES[12:60]), closed(series(MONTHS), EDGES)),
    "both closed": (CLOSED, closed(series(MONTHS), EDGES)),
    "closed, own labels": (CLOSED, series(EDGES[1:])[12:60]),
    "one run, bounds lost": (reopened(CLOSED), reopened(closed(series(MONTHS), EDGES))),
    "closed years": (closed(ANNUAL, YEARS[12:61]), series(1950 + NUMBERS)),
    "closed seasons": (
        closed(MONTHLY, QUARTERS[12:61]),
        series(QUARTERS[:-1] + 45 * DAY).pipe(closed, QUARTERS),
    ),
    "whole years": (ANNUAL, series(1950 + NUMBERS, "year")),
    "mid-years": (field(1950 + NUMBERS[12:60]), series(1950.5 + NUMBERS)),
    "year's last day": (ANNUAL, series(dates("1950", "YE"))),
    "model years": (field(dates("0013", "YS", 48, "noleap")), series(1 + NUMBERS, "year")),
    "rounded decimal years": (MONTHLY, series(np.round(1990 + NUMBERS / 12, 2))),
    "decimal mid-months": (MONTHLY, series(np.float32(1990 + (NUMBERS + 0.5) / 12))),
    "months since": (MONTHLY, series(NUMBERS + 6.5, units="months since 1989-07-01")),
    "other origins": (
        field(NUMBERS[:48], units="days since 2001-01-13"),
        series(NUMBERS, units="days since 2001-01-01"),
    ),
    "digits": (MONTHLY, series(MONTHS.year * 100 + MONTHS.month, "date")),
    "text": (MONTHLY, series(MONTHS.strftime("%Y-%m").to_numpy(str))),
    "noon": (DAILY, series(dates("2001-01-01 12:00", "D", calendar="noleap"))),
    "hours": (field(dates("2001", "6h")[12:60]), series(dates("2001", "6h", calendar="noleap"))),
    "auxiliary": (MONTHLY, series(NUMBERS, "obs").assign_coords(time=("obs", MONTHS))),
    "numbers": (field(NUMBERS[12:60]), series(NUMBERS * 1.0, "t")),
    "ages": (
        field(100 - NUMBERS[12:60], "age", units="ka BP"),
        series(100 - NUMBERS, "age", units="ka BP"),
    ),
    "stacked": (STACKED[0][12:60], STACKED[1]),
}


@pytest.mark.parametrize("case", MATCHES)
def test_steps_are_matched_in_any_order(case):
    data, covariate = MATCHES[case]
    dim = next(iter(covariate.dims))
    shuffled = np.random.default_rng(1).permutation(covariate.sizes[dim])
    for order in (slice(None), slice(None, None, -1), shuffled):
        np.testing.assert_array_equal(
            aligned(data, covariate.isel({dim: order}))[:, 0], VALUES[12:60]
        )


def test_a_reversed_field_and_a_series_without_labels():
    np.testing.assert_array_equal(aligned(MONTHLY[::-1], series(MONTHS))[:, 0], VALUES[12:60])
    bare = xr.DataArray(VALUES[:48], dims="time")
    np.testing.assert_array_equal(aligned(MONTHLY[::-1], bare)[:, 0], VALUES[:48][::-1])


ENSO = series(MONTHS)
REFUSED = {
    "finer, with the field's labels": (field(dates("1990", "2MS", 30)), ENSO, "another time step"),
    "coarser": (MONTHLY, series(YEARS), "1 year, and the field 1 month"),
    "short": (MONTHLY, ENSO[:50], "lacks 10 .* 1994-03"),
    "same length, later": (MONTHLY, ENSO[13:61], "lacks 1 "),
    "opens or closes": (CLOSED, ENSO, "out by a step, since it has no"),
    "bounds lost": (reopened(CLOSED), series(MIDDLES), "since the field has no time bounds"),
    "winters": (field(dates("1960-12", "YS-DEC", 48)), series(YEARS), "other end of the year"),
    "other weeks": (field(dates("2001", "W-SUN", 48)), series(dates("2000-12", "W-MON")), "lacks"),
    "positions": (field(dates("0001", "YS", 48, "noleap")), series(NUMBERS), "cannot be compared"),
    "ages and years": (
        field(1950 + NUMBERS[:48], "age", units="years BP"),
        series(1950 + NUMBERS, "year"),
        "cannot be compared",
    ),
    "other ages": (
        field(NUMBERS[:48], "age", units="ka BP"),
        series(NUMBERS, "age", units="years BP"),
        "cannot be compared",
    ),
    "no labels": (MONTHLY, ENSO.drop_vars("time"), "Give both a time coordinate"),
    "no labels, reversed": (MONTHLY.drop_vars("time"), ENSO[:48][::-1], "same order"),
    "twice": (MONTHLY, ENSO[[0, *range(72)]], "'enso' has faulty .* more than once"),
    "a map": (MONTHLY, MONTHLY, "one series"),
    "over cells": (MONTHLY, MONTHLY[0], "not along time"),
    "gap": (MONTHLY, ENSO.where(NUMBERS != 20), "has gaps: 1 .* 1991-09"),
    "fill": (MONTHLY, ENSO.where(NUMBERS != 20, 9.97e34), "has gaps"),
    "constant": (MONTHLY, ENSO * 0 + 288, "constant"),
    "collinear": (MONTHLY, xr.Dataset({"a": ENSO, "b": 2 * ENSO + 1}), "'b' is collinear with 'a'"),
    "empty": (MONTHLY, [], "no variable"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_doubts_are_refused(case):
    data, covariate, message = REFUSED[case]
    with pytest.raises(ValueError, match=message):
        aligned(data, covariate)


def test_a_covariate_must_differ_from_the_trend_and_the_season():
    with pytest.raises(ValueError, match="collinear with the trend"):
        aligned(field(NUMBERS), series(NUMBERS).time, trend=True)
    with pytest.raises(ValueError, match="apart from a seasonal cycle"):
        aligned(MONTHLY, MONTHLY.time.dt.month, season="month")


@pytest.mark.parametrize("chunks", [None, {"time": 10}])
def test_gaps_do_not_matter_where_the_field_is_empty(chunks):
    data = ANNUAL.where(~ANNUAL.time.isin(YEARS[[12, 30]]))
    expected = data.dms.test(covariates=series(YEARS), **QUICK)
    gappy = series(YEARS).where((NUMBERS != 30) & (NUMBERS != 70))[13:]
    data = data.chunk(chunks) if chunks else data
    assert_same(data.dms.test(covariates=gappy, **QUICK), expected)


@pytest.mark.parametrize(
    ("kind", "time", "units", "size"),
    [
        ("variance", YEARS[:48], "K^2", None),
        ("coefficient", YEARS[:48], "K / (W m-2)", 3),
        ("slope", YEARS[:48], "K / year", 3),
        ("slope", MONTHS[:48], "K / year", 36),
        ("slope", 1950 + NUMBERS[:48] * 2, "K / year", 1.5),
        ("slope", NUMBERS[:48], "K / step", 3),
    ],
)
def test_each_kind_has_its_units(kind, time, units, size):
    data, driver = grid().assign_coords(time=time), series(time).assign_attrs(units="W m-2")
    onset = VALUES[:48] if kind == "coefficient" else NUMBERS[:48] - 24
    data = data.copy(data=data.values / 100 + (3 * onset * (NUMBERS[:48] >= 24))[:, None, None])
    covariates = driver if kind == "coefficient" else None
    result = data.dms.test(kind=kind, covariates=covariates, season=None, **QUICK)
    assert result.field_shift.units == units
    if size:
        np.testing.assert_allclose(result.field_shift, size, rtol=0.02)
