"""Chunks that a Zarr store lacks are missing, whatever part of the store is tested."""

import shutil

import numpy as np
import pytest
import xarray as xr

from tests.helpers import flags
from xdms._input.field import read_field
from xdms._shared.options import Options

PACKED = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -32767}
NOISE = np.random.default_rng(0).standard_normal((80, 8, 10))


def write(path, values, units="K", chunks=(20, 4, 5), zarr_format=3, **encoding):
    data = xr.Dataset({"tas": (("time", "lat", "lon"), values, {"units": units})})
    encoding = {"tas": PACKED | {"chunks": chunks} | encoding}
    data.to_zarr(path, encoding=encoding, zarr_format=zarr_format, consolidated=False)
    return path


def opened(path, chunks=None):
    return xr.open_dataset(path, engine="zarr", chunks=chunks, consolidated=False)


def values_of(data):
    return np.asarray(read_field(data, "time", None, None, Options()).layout.arrays[0])


@pytest.fixture(scope="module", params=[(20, 4, 5), (1, 8, 10)], ids=["boxes", "maps"])
def unfinished(request, tmp_path_factory):
    """A store whose last 20 steps were never written."""
    path = tmp_path_factory.mktemp("store")
    write(path / "a.zarr", 280 + NOISE, "m", request.param, add_offset=270.0)
    for number in range(60 // request.param[0], 80 // request.param[0]):
        shutil.rmtree(path / "a.zarr/tas/c" / str(number))
    return path / "a.zarr"


@pytest.mark.parametrize("chunks", [None, {}])
@pytest.mark.parametrize(
    "part",
    [
        {"lat": 2, "lon": 2},
        {"lat": 2, "time": slice(5, None)},
        {"time": slice(3, 61), "lat": 0, "lon": 9},
        {"time": slice(None, None, 3), "lon": [7, 1]},
    ],
)
def test_absent_chunks_are_missing_after_any_selection(unfinished, chunks, part):
    expected = xr.DataArray(280 + NOISE, dims=("time", "lat", "lon"))
    expected[60:] = np.nan
    values = values_of(opened(unfinished, chunks).tas.isel(part))
    np.testing.assert_allclose(values, expected.isel(part), atol=0.006)


def test_data_that_equals_the_fill_value_stays_beside_an_absent_chunk(tmp_path):
    values = 280 + NOISE
    values[19, 1, 1] = values[50, 6, 6] = 280
    write(tmp_path / "a.zarr", values, add_offset=280.0)
    (tmp_path / "a.zarr/tas/c/1/0/0").unlink()
    values[20:40, :4, :5] = np.nan
    np.testing.assert_allclose(values_of(opened(tmp_path / "a.zarr")), values, atol=0.006)


def test_a_smooth_field_that_passes_through_the_fill_value_is_whole(tmp_path):
    values = 280 + np.linspace(-0.05, 0.05, 80)[:, None, None] + 0.002 * NOISE
    write(tmp_path / "a.zarr", values, add_offset=280.0)
    assert not np.isnan(values_of(opened(tmp_path / "a.zarr").tas)).any()


def test_data_that_rests_at_the_offset_of_a_complete_store_is_kept(tmp_path):
    values = np.minimum(275 + NOISE, 273.15 + 9 * (np.arange(80) % 20 > 5)[:, None, None])
    write(tmp_path / "a.zarr", values, add_offset=273.15)
    np.testing.assert_allclose(values_of(opened(tmp_path / "a.zarr", {})), values, atol=0.006)


def test_version_2_has_no_fill_but_the_declared_one(tmp_path):
    values = 280 + NOISE
    values[:20] = 270
    write(tmp_path / "a.zarr", values, add_offset=270.0, zarr_format=2)
    assert not np.isnan(values_of(opened(tmp_path / "a.zarr").tas)).any()


@pytest.mark.parametrize("units", ["degC_day", "degC", "mm"])
def test_chunks_of_zeros_are_kept(tmp_path, units):
    values = abs(NOISE)
    values[:40, :4, :5] = 0
    data = opened(write(tmp_path / "a.zarr", values, units), {})
    np.testing.assert_allclose(values_of(data), values, atol=0.006)


@pytest.mark.parametrize("chunks", [None, {}])
def test_zeros_are_flagged_only_if_the_store_lacks_chunks(tmp_path, chunks):
    path = write(tmp_path / "a.zarr", 280 + NOISE)
    assert "ambiguous_fill" not in flags(opened(path, chunks).dms.test(engine="numpy"))
    shutil.rmtree(path / "tas/c/3")
    for data in (opened(path, chunks), opened(path, chunks).tas.isel(lat=2, lon=2)):
        assert "never written" in data.dms.test(engine="numpy").dms.summary()
    vouched_for = opened(path, chunks)
    vouched_for.tas.encoding["fill_value"] = None
    assert "ambiguous_fill" not in flags(vouched_for.dms.test(engine="numpy"))
