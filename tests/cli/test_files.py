"""The command line opens what xarray opens, and joins files as they come."""

import json
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path

import fsspec
import numpy as np
import pytest
import xarray as xr

from tests.helpers import assert_same, grid, scalars
from xdms._cli import inputs, main, sources
from xdms._input.cf import packing

DATA = grid()
CLEAN = DATA.dms.test()
HALVES = slice(20), slice(20, None)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        assert main(["test", *line.split(), "-o", "result.nc"]) == 0, capsys.readouterr().err
        return xr.load_dataset("result.nc")

    return run


def opened(pattern):
    with ExitStack() as stack:
        return inputs.open_inputs(sources.expand([pattern]), None, None, None, stack).load()


@pytest.mark.parametrize(
    "path",
    [
        "file://{}/part*.nc",
        "file://{}/a.zarr",
        "root.zip",
        "folder.zip",
        "zip://part*.nc::file://{}/parts.zip",
        "memory://xdms/part*.nc",
        "groups.nc --group model",
    ],
)
def test_urls_archives_and_groups(run, tmp_path, path):
    (tmp_path / "parts").mkdir()
    for i, (half, kind) in enumerate(zip(HALVES, ["NETCDF4", "NETCDF3_64BIT"], strict=True)):
        DATA[half].to_netcdf(f"part{i}.nc", format=kind)
        shutil.copy(f"part{i}.nc", "parts")
        fsspec.filesystem("memory").put_file(f"part{i}.nc", f"/xdms/part{i}.nc")
    DATA.to_netcdf("groups.nc", group="model")
    DATA.to_dataset().to_zarr("a.zarr", consolidated=False)
    shutil.make_archive("root", "zip", "a.zarr")
    shutil.make_archive("folder", "zip", ".", "a.zarr")
    shutil.make_archive("parts", "zip", "parts")
    assert_same(run(path.format(tmp_path)), CLEAN, scalars(CLEAN))


class Bucket(fsspec.AbstractFileSystem):
    """Serves the files of the working folder in ranges, as an object store does."""

    def ls(self, path, **_):
        return [
            {"name": p.name, "size": p.stat().st_size, "type": "file"} for p in Path().iterdir()
        ]

    def cat_file(self, path, start=None, end=None, **_):
        return Path(path).read_bytes()[start:end]


def test_netcdf4_in_an_object_store_is_read_in_place(run, monkeypatch):
    pytest.importorskip("h5netcdf")
    fsspec.register_implementation("bucket", Bucket, clobber=True)
    monkeypatch.setattr(Bucket, "protocol", "bucket")
    monkeypatch.delattr(shutil, "copyfileobj")
    DATA.to_netcdf("a.nc")
    assert_same(run("bucket://a.nc"), CLEAN, scalars(CLEAN))


@pytest.mark.parametrize("scipy_alone", [False, True])
def test_netcdf3_with_station_names(tmp_path, monkeypatch, capsys, scipy_alone):
    stations = DATA[:, 0].rename(lon="station").assign_coords(station=list("abcdeé"))
    for i, half in enumerate(HALVES):
        stations[half].to_netcdf(tmp_path / f"{i}.nc", engine="scipy")
    for module in ("netCDF4", "h5netcdf") * scipy_alone:
        monkeypatch.setitem(sys.modules, module, None)
    assert main(["test", str(tmp_path / "?.nc"), "--feature-dim", "station", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["z_sum"] == pytest.approx(stations.dms.test().z_sum)
    assert opened(str(tmp_path / "?.nc")).station.values.tolist() == list("abcdeé")


def write_grib(path, steps, values):
    eccodes = pytest.importorskip("eccodes")
    pytest.importorskip("cfgrib")
    with open(path, "wb") as file:
        for step in steps:
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
            eccodes.codes_set_key_vals(message, {"step": step, "bitsPerValue": 16})
            eccodes.codes_set_values(message, values[step])
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)


@pytest.mark.parametrize("steps_to_a_file", [12, 6, 1])
def test_grib(run, tmp_path, steps_to_a_file):
    values = np.random.default_rng(0).normal(280, 1, (12, 16 * 31))
    values[7:] += 3
    values[:, 0] = 281.2345
    for first in range(0, 12, steps_to_a_file):
        write_grib(f"f{first}.grb", range(first, first + steps_to_a_file), values)
    assert run("f*.grb").change_index == 7
    (variable,) = opened("f*.grb").data_vars.values()
    assert 0 < np.ptp(variable.values[:, 0, 0]) <= packing.resolution(variable.variable) < 1e-3
    assert not list(tmp_path.glob("*.idx"))


def test_each_file_is_read_with_its_own_packing(run):
    data = DATA.copy()
    data[:, 0, 0], data[30, 1, 1] = 0.1234, 25
    for i, (half, scale) in enumerate(zip(HALVES, [2e-4, 9e-4], strict=True)):
        encoding = {"dtype": "i2", "scale_factor": scale, "_FillValue": -32768}
        part = data[half].assign_attrs(valid_max=np.int16(25_000 + 7000 * (1 - i)))
        part.to_netcdf(f"part{i}.nc", encoding={"tas": encoding})
    joined = opened("part?.nc").tas
    assert np.argwhere(joined.isnull().values).tolist() == [[30, 1, 1]]
    assert 0 < np.ptp(joined.values[:, 0, 0]) <= packing.resolution(joined.variable) < 2 * 9e-4


def test_a_mask_stays_data_across_files(run):
    for i, (half, dtype) in enumerate(zip(HALVES, ["i1", "f4"], strict=True)):
        (DATA[half] > 0).astype(dtype).to_netcdf(f"part{i}.nc")
    assert packing.resolution(opened("part?.nc").tas.variable) < 1


def test_grids_that_differ_by_rounding_and_spelling(run):
    data = DATA.assign_coords(lat=DATA.lat / 3).where(DATA.lon > 0)
    single = ("lat", data.lat.values.astype("f4"), {"units": "degree_N"})
    data.lat.attrs["units"] = "degrees_north"
    area = (data[0] * 0 + 60 - data.lat).drop_vars("time").rename("area")
    data[:20].to_netcdf("part0.nc")
    data[20:].assign_coords(lat=single).to_netcdf("part1.nc")
    area.assign_coords(lat=single).to_netcdf("part2.nc")
    expected = data.dms.test(weights=area.fillna(0))
    assert_same(run("part?.nc --weights area"), expected, scalars(expected))


def test_wrf_files_and_latitudes_in_radians(run):
    dims = ("Time", "south_north", "west_east")
    lat = dims, np.radians(DATA.lat.broadcast_like(DATA).values), {"units": "radians"}
    wrf = xr.Dataset(
        {"T2": (dims, DATA.values)}, {"XLAT": lat, "XTIME": ("Time", DATA.time.values)}
    )
    for i, half in enumerate(HALVES):
        wrf.isel(Time=half).to_netcdf(f"wrf{1 - i}.nc")
    wrf.to_netcdf("whole.nc")
    expected = DATA.dms.test(weights=np.cos(np.radians(DATA.lat)))
    for paths in ("wrf?.nc", "whole.nc"):
        assert_same(run(f"{paths} --weights coslat"), expected, scalars(expected))


def test_files_dated_by_text_or_by_age(run):
    text = DATA.time.dt.strftime("%Y-%m-%d_%H:%M:%S").values.astype("S19")
    wrf = DATA.drop_vars("time").to_dataset().assign(Times=("time", text))
    core = DATA.assign_coords(time=("time", np.arange(48, 0, -1), {"units": "ka"}))
    for i, half in enumerate(HALVES):
        wrf.isel(time=half).to_netcdf(f"wrf{1 - i}.nc")
        core[half].to_netcdf(f"core{1 - i}.nc")
    assert_same(run("core?.nc"), CLEAN, scalars(CLEAN))
    assert "starts at 1990-01-01" in run("wrf?.nc --var tas").dms.summary()


def test_a_chosen_variable_keeps_its_bounds_and_grid_mapping(run):
    dataset = xr.Dataset({"tas": DATA.assign_attrs(grid_mapping="crs"), "pr": DATA, "crs": 0})
    dataset["time_bnds"] = xr.concat([DATA.time - np.timedelta64(365, "D"), DATA.time], "nv").T
    for i, half in enumerate(HALVES):
        dataset.isel(time=half).to_netcdf(f"part{i}.nc")
    result = run("part?.nc --var tas")
    assert (result.n_features, result.tas_cell_shift.grid_mapping) == (36, "crs")
    np.testing.assert_array_equal(result.period_start, dataset.time_bnds[:, 0])
