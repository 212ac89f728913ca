"""A date's interval spans the steps that have no rows."""

import numpy as np
import pytest
import xarray as xr

import xdms  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::xdms.AssumptionWarning")

QUICK = {"calibration": "auto", "season": None, "n_resamples": 39, "rng": 0, "engine": "numpy"}


def stepping(labels, at):
    """Return a field of 3 by 3 cells that steps up, beyond doubt, at the position `at`."""
    values = np.random.default_rng(0).standard_normal((len(labels), 3, 3))
    values[at:] += 6
    return xr.DataArray(values, {"time": labels}, ("time", "y", "x"), "tas")


def closed(labels, first=30, stop=50):
    return stepping(labels, first)[np.r_[:first, stop : len(labels)]]


def dates(freq, calendar="standard", periods=80, start="1910"):
    return xr.date_range(start, periods=periods, freq=freq, calendar=calendar)


AXES = {
    "years": np.arange(1910, 1990),
    "decimal years": 1910 + np.arange(80) / 4,
    "timedeltas": np.arange(80).astype("m8[D]"),
    "first days of years": dates("YS"),
    "last days of months": dates("ME"),
    "six hours": dates("6h"),
    "months without leap years": dates("MS", "noleap"),
    "days of 360": dates("D", "360_day"),
}


@pytest.mark.parametrize("name", AXES)
def test_the_interval_begins_at_the_first_absent_step(name):
    labels = xr.Variable("time", AXES[name]).values
    result = closed(AXES[name]).dms.test(**QUICK)
    assert result.change_time_lower.values == labels[30]
    assert result.change_time.values == result.change_time_upper.values == labels[50]


@pytest.mark.parametrize("method", ["test", "segment", "regions"])
def test_absent_rows_are_like_rows_of_nan(method):
    data = closed(AXES["years"])[::-1]
    for field in (data, data.reindex(time=AXES["years"])):
        assert "(95% interval 1940 to 1960)" in getattr(field.dms, method)(**QUICK).dms.summary()


def test_a_lazy_batch_saves_the_absent_date(tmp_path):
    labels = dates("YS", "noleap")
    closed(labels).chunk().dms.test("time", "x", **QUICK).to_netcdf(tmp_path / "result.nc")
    assert (xr.load_dataset(tmp_path / "result.nc").change_time_lower == labels[30]).all()


@pytest.mark.parametrize(("stop", "upper"), [(30, "1920-06"), (45, "1925-06")])
def test_a_record_of_summers_has_no_holes_in_winter(stop, upper):
    months = dates("MS", periods=360)
    result = closed(months[months.month.isin([6, 7, 8])], 30, stop).dms.test(**QUICK)
    assert f"(95% interval 1920-06 to {upper})" in result.dms.summary()


def test_labels_that_cannot_be_counted_on_give_the_last_row_before_the_hole():
    result = closed(dates("MS").strftime("%Y%m").astype(int), 36).dms.test(**QUICK)
    assert result.change_time_lower == 191212


def test_means_stamped_at_their_end_are_named_by_their_period():
    edges = dates("YS", periods=81).values
    data = stepping(edges[1:], 30).to_dataset()
    data["bounds"] = ("time", "side"), np.column_stack([edges[:-1], edges[1:]])
    data.time.attrs["bounds"] = "bounds"
    result = data.drop_isel(time=range(30, 50)).dms.test(**QUICK)
    assert "(95% interval 1940 to 1960)" in result.dms.summary()
