"""Summaries, tables and figures stay true to the input's labels and units."""

import csv
import io
import json
from xml.dom import minidom

import numpy as np
import pyproj
import pytest
import xarray as xr

from tests.helpers import grid
from xdms._cli import reports, saved

pytestmark = pytest.mark.filterwarnings("ignore::xdms.AssumptionWarning")

QUICK = {"calibration": "auto", "n_resamples": 39, "rng": 0, "engine": "numpy"}


def stations(names):
    values = np.random.default_rng(0).standard_normal((40, len(names), 3))
    return xr.DataArray(values, {"station": names}, ("time", "station", "x"), "tas")


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (np.array([b"Oslo", "Tromsø".encode()]), ["Oslo", "Tromsø"]),
        (np.array([b"Oslo", "Tromsø".encode("latin-1")], object), ["Oslo", "Tromsø"]),
        (np.array([30.1, 45.3], "f4"), [30.1, 45.3]),
        (np.array(["خرم\u200cآباد", "Bern"]), ["خرم\u200cآباد", "Bern"]),
    ],
)
def test_reports_keep_the_labels_of_a_batch(labels, expected):
    result = stations(labels).dms.test("time", "x", engine="numpy")
    summary = result.dms.summary()
    for label in expected:
        assert f"station={label}:" in summary
        assert f"station={label}:" in summary._repr_html_()
    assert json.loads(reports.as_json(result))["batch"] == {"station": expected}
    rows = csv.DictReader(io.StringIO(reports.as_csv(result)))
    assert [row["station"] for row in rows] == list(map(str, expected))
    assert result.station.dtype == labels.dtype


def test_a_date_in_single_precision_keeps_its_digits():
    result = grid().assign_coords(time=np.arange(48, dtype="f4") + np.float32(1960.1)).dms.test()
    assert "starts at 1990.1." in result.dms.summary()
    assert json.loads(reports.as_json(result))["change_time"] == 1990.1


def test_control_characters_leave_an_svg_that_opens(tmp_path):
    data = grid().rename("t\x01s").assign_attrs(units="K\x1b\x00")
    data.dms.test().dms.plot().savefig(tmp_path / "change.svg")
    minidom.parse(str(tmp_path / "change.svg"))
    assert r"K\x1b\x00" in (tmp_path / "change.svg").read_text()


@pytest.mark.parametrize(
    ("method", "units"), [("test", "days"), ("segment", "hours"), ("regions", "seconds")]
)
def test_a_result_that_opens_as_timedeltas_reports_the_same(tmp_path, method, units):
    data = grid().assign_attrs(units=units)
    data = data.assign_coords(time=("time", np.arange(48) * 6, {"units": "hours"}))
    result = getattr(data.dms, method)(**QUICK)
    result.to_netcdf(tmp_path / "result.nc")
    decoded = xr.load_dataset(tmp_path / "result.nc", decode_timedelta=True)
    assert decoded.dms.summary() == result.dms.summary()
    assert decoded.dms.methods() == result.dms.methods()
    table, expected = decoded.dms.to_dataframe(), result.dms.to_dataframe()
    assert table.round(6).to_csv() == expected.round(6).to_csv()
    assert f"tas ({units})" in decoded.dms.plot.series().get_ylabel()
    assert decoded.overall_mean.dtype.kind == decoded.time.dtype.kind == "m"


def test_a_time_axis_of_timedeltas_stays_one(tmp_path):
    data = grid().assign_attrs(units="days").assign_coords(time=np.arange(48).astype("m8[h]"))
    result = data.dms.test()
    result.to_netcdf(tmp_path / "result.nc")
    assert "starts at 1.25 days" in result.dms.summary()
    reopened = saved.reopen(tmp_path / "result.nc")
    assert reopened.cell_shift.attrs["units"] == "days"
    assert reopened.dms.summary() == result.dms.summary()
    if not xr.__version__.startswith("2025.6"):  # which cannot itself reopen such a time axis
        decoded = xr.load_dataset(tmp_path / "result.nc", decode_timedelta=True)
        assert decoded.dms.summary() == result.dms.summary()


def britain(units, metres, mapping=None):
    """Return the coastlines that are drawn on the British national grid, in metres."""
    mapping = mapping or {
        "grid_mapping_name": "transverse_mercator",
        "longitude_of_central_meridian": -2.0,
        "latitude_of_projection_origin": 49.0,
        "scale_factor_at_central_meridian": 0.9996012717,
        "false_easting": 400e3 / metres,
        "false_northing": -100e3 / metres,
    }
    coords = {"crs": ((), 0, mapping)}
    for name, end in (("x", 700e3), ("y", 1100e3)):
        coords[name] = (name, np.linspace(0, end, 6) / metres, {"units": units})
    data = xr.DataArray(grid().values, coords, ("time", "y", "x"), "tas", {"grid_mapping": "crs"})
    (line,) = data.dms.test().dms.plot.shift().lines
    return line.get_xydata() * metres


@pytest.mark.parametrize(
    ("units", "metres", "mapping"),
    [
        ("metre", 1, None),
        ("Meters", 1, None),
        ("km", 1000, None),
        ("kilometres", 1000, None),
        ("100 km", 1e5, None),
        ("km", 1000, pyproj.CRS("EPSG:27700").to_cf()),
    ],
)
def test_coastlines_lie_in_the_same_place_in_any_unit(units, metres, mapping):
    lizard_point = [170e3, 12e3]
    assert np.nanmin(np.hypot(*(britain(units, metres, mapping) - lizard_point).T)) < 10e3


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("dtype", "options"), [("f4", {}), ("f8", {}), ("f8", QUICK)])
def test_testing_each_cell_alone_gives_under_ten_copies_of_the_input(dtype, options, lazy):
    data = grid(100)[:, 0, :3].astype(dtype)
    result = (data.chunk() if lazy else data).dms.test(feature_dim=[], **options)
    assert result.nbytes < 10 * data.nbytes
    alone = data[:, 0].dms.test(**options)
    assert set(result) == set(alone)
    np.testing.assert_allclose(result.overall_mean[0], alone.overall_mean, rtol=1e-6)
