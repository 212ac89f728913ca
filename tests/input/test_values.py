"""Values and variables that are not data are left out."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

import xdms
from tests.helpers import Store, assert_same, flags, grid, scalars, table
from xdms._input.field import read_field
from xdms._output.results import reading
from xdms._shared.options import Options

DATA = grid()
CLEAN = DATA.dms.test()
NOISE = np.random.default_rng(0).normal(280, 1, (30, 4))
PACKED = np.rint((NOISE - 280) * 100)
PACKING = {"scale_factor": np.float32(0.01), "add_offset": np.float32(280)}


def field_of(obj):
    return read_field(obj, None, None, None, Options())


def values_of(obj):
    return np.asarray(field_of(obj).layout.arrays[0])


def write(path, dtype, raw, **attrs):
    """The last five steps are never written."""
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", 35), file.createDimension("cell", 4)
        variable = file.createVariable("tas", dtype, ("time", "cell"))
        variable.setncatts(attrs), variable.set_auto_maskandscale(False)
        variable[:30] = raw.astype(dtype)
    return path


@pytest.mark.parametrize("opening", [{}, {"mask_and_scale": False, "chunks": {"time": 7}}])
@pytest.mark.parametrize(
    ("dtype", "raw", "attrs"),
    [
        ("f4", NOISE, {"valid_range": np.float32([279, 281])}),
        ("f8", NOISE, {"valid_min": 279.5}),
        ("f4", NOISE, {"scale_factor": np.float32(0.3)}),
        ("f8", NOISE, {"scale_factor": 86400.0, "valid_max": 281.0}),
        ("i2", PACKED, PACKING),
        ("i2", PACKED, {}),
        ("i4", PACKED, PACKING),
        ("u2", PACKED + 500, PACKING),
        ("i2", PACKED, PACKING | {"valid_range": np.sort(PACKED[0, :2]).astype("i2")}),
        ("i2", PACKED, {"scale_factor": -0.01, "valid_max": np.int16(50)}),
        ("i2", PACKED, PACKING | {"valid_range": np.float32([-50, 10_000])}),
        ("i2", PACKED, PACKING | {"missing_value": np.int16(PACKED[3, 3])}),
    ],
)
def test_missing_values_are_those_of_netcdf4(tmp_path, dtype, raw, attrs, opening):
    path = write(tmp_path / "a.nc", dtype, raw, **attrs)
    with netCDF4.Dataset(path) as file, xr.open_dataset(path, **opening) as data:
        expected, found = file["tas"][:].astype(float).filled(np.nan), values_of(data)
    found = np.where(found == netCDF4.default_fillvals["f8"], np.nan, found)  # the kernels' job
    assert np.isnan(expected[30:]).all()
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_a_range_of_floats_for_packed_integers_is_in_data_units(tmp_path):
    path = write(tmp_path / "a.nc", "i2", PACKED, **PACKING, valid_range=np.float32([279, 281]))
    found = values_of(xr.load_dataset(path))[:30]
    np.testing.assert_array_equal(np.isnan(found), abs(PACKED) > 100)


def test_a_range_that_outlived_arithmetic_removes_only_markers():
    anomalies = table(NOISE - 280).assign_attrs(valid_range=[0, 350])
    anomalies[3, 1] = -999
    assert np.argwhere(np.isnan(values_of(anomalies))).tolist() == [[3, 1]]
    assert anomalies[3, 1] == -999


def test_the_first_files_packing_does_not_limit_the_next():
    joined = table(NOISE).assign_attrs(valid_range=np.int16([-32000, 32000]))
    joined.encoding = {"dtype": "i2", "scale_factor": 1e-5, "add_offset": 280.0}
    assert not np.isnan(values_of(joined)).any()


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ({}, 0),
        ({"dtype": "i2"}, 0),
        ({"dtype": "i2", "scale_factor": 1.0, "add_offset": 3.0}, 0),
        ({"dtype": "i2", "scale_factor": np.float32(0.1)}, 0),
        ({"dtype": "u1", "scale_factor": 0.004}, 0),
        ({"dtype": "i2", "scale_factor": 0.002}, 0.003),
        ({"dtype": "f4", "least_significant_digit": 3}, 1.5 / 1024),
    ],
)
def test_a_step_is_rounding_only_where_the_packing_is_fine(encoding, expected):
    data = table(NOISE)
    data.encoding = encoding
    assert field_of(data).resolutions == pytest.approx((expected,))


def test_companions_are_left_out_and_named():
    other = grid(seed=1).drop_attrs()
    dataset = xr.Dataset(
        {
            "tas": DATA.assign_attrs(ancillary_variables="spread status"),
            "spread": other,
            "status": other.expand_dims(test=2).assign_attrs(flag_masks=[1, 2]),
            "tas_qc": (other > 0).astype("i1"),
            "n": other.assign_attrs(standard_name="air_temperature number_of_observations"),
            "datesec": ("time", np.arange(48)),
            "mean": other.mean(["lat", "lon"]),
        }
    )
    result = dataset.dms.test()
    assert_same(result, CLEAN, scalars(CLEAN))
    assert reading.left_out(result) == {
        "spread": "ancillary to tas",
        "status": "a flag",
        "tas_qc": "a flag",
        "n": "an error or a count of observations",
        "datesec": "a date or a counter of steps",
        "mean": "not on all feature dimensions",
    }
    assert dataset[["tas_qc"]].dms.test().n_features == 36


def test_a_series_is_tested_without_its_calendar_or_position():
    series = {name: ("time", np.arange(48.0)) for name in ("year", "lat", "stamp")}
    dataset = xr.Dataset(series | {"jet": DATA[:, 0, 0].drop_vars(["lat", "lon"])})
    dataset.stamp.attrs["units"], dataset.jet.attrs["units"] = "YYYYMM", "degrees_north"
    assert reading.names(dataset.dms.test(), "variables") == ["jet"]


@pytest.mark.parametrize(
    ("name", "attrs", "circular"),
    [
        ("v", {"standard_name": "wind_from_direction"}, True),
        ("mwd", {"long_name": "Mean wave direction", "units": "Degree true"}, True),
        ("wind_dir", {"units": "rad"}, True),
        ("v", {"long_name": "Wave directional spread", "units": "degree"}, False),
        ("v", {"long_name": "Temperature in the direction of travel", "units": "degree_C"}, False),
        ("wind_direction", {"units": "1"}, False),
    ],
)
def test_angles_are_flagged(name, attrs, circular):
    result = DATA.drop_attrs().rename(name).assign_attrs(attrs).dms.test()
    assert ("circular_quantity" in flags(result)) == circular


@pytest.mark.parametrize(
    "run",
    [
        lambda data: data.chunk(time=20).dms.test().compute(),
        lambda data: data.dms.test(calibration="bootstrap", n_resamples=19),
        lambda data: data.dms.segment(),
        xdms.baselines.wzwy,
        xdms.baselines.yc,
    ],
)
def test_every_method_warns_of_angles(run):
    with pytest.warns(xdms.AssumptionWarning, match="circular_quantity"):
        result = run(DATA.rename("wdir").assign_attrs(units="degrees"))
    assert "circular_quantity" in flags(result)


def test_pint_is_unwrapped_lazily_and_its_units_are_kept():
    pytest.importorskip("pint_xarray")
    store = Store(DATA)
    data = store.open((6, 6, 6)).pint.quantify(lat="degree")
    weights = (60 - DATA.lat).rename("area").chunk().pint.quantify("m**2", lat="degree")
    result = data.dms.test(weights=weights)
    assert not store.reads
    assert (result.cell_shift.units, result.lat.units) == ("kelvin", "degree")
    assert_same(result, DATA.dms.test(weights=60 - DATA.lat))
