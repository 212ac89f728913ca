"""Data as users have it gives the result of the clean data."""

import dask
import dask.array as da
import netCDF4
import numpy as np
import pytest
import xarray as xr

from tests.helpers import AS_IF_LARGE, ENGINES, SERIES, assert_same, flags, grid, scalars

DATA = grid()
CLEAN = DATA.dms.test()
CALIBRATIONS = [{}, {"calibration": "bootstrap", "n_resamples": 19, "rng": 0}]
either_way = pytest.mark.parametrize("lazy", [False, True])


def chunked(obj, lazy):
    return obj.chunk({dim: 5 if dim == "time" else 4 for dim in obj.dims}) if lazy else obj


def curvilinear(data):
    lat, lon = xr.broadcast(data.lat, data.lon)
    flat = xr.DataArray(data.values, {"time": data.time}, ["time", "j", "i"])
    return flat.assign_coords(lat=(("j", "i"), lat.values), lon=(("j", "i"), (lon + lat).values))


def stations(data):
    flat = data.stack(station=["lat", "lon"]).reset_index("station")
    return flat.assign_coords(station=[f"S{i}" for i in range(36)])


def with_time(values, **attrs):
    return DATA.assign_coords(time=("time", values, attrs))


def read_only(data):
    data = data.copy()
    data.values.flags.writeable = False
    return data


LAYOUTS = {
    "time last": DATA.transpose("lon", "lat", "time"),
    "time in the middle": DATA.transpose("lat", "time", "lon").copy(),
    "stacked": DATA.stack(cell=["lat", "lon"]),
    "curvilinear": curvilinear(DATA),
    "stations": stations(DATA),
    "length-1 dimension": DATA.expand_dims(height=[2.0], axis=1),
    "no coordinates": DATA.drop_vars(list(DATA.coords)),
    "reversed grid": DATA.isel(lon=slice(None, None, -1)),
    "360-day": grid(calendar="360_day"),
    "noleap": grid(calendar="noleap").rename(time="when"),
    "years": with_time(np.arange(1960, 2008)).rename(time="year"),
    "undecoded": with_time(np.arange(48) * 12.0, units="months since 1960-01").rename(time="T0"),
    "periods": DATA.assign_coords(time=DATA.indexes["time"].to_period("Y")),
    "time zone": DATA.assign_coords(time=DATA.indexes["time"].tz_localize("UTC")),
    "big-endian": DATA.astype(">f8"),
    "read-only": read_only(DATA),
    "named like a coordinate": DATA.rename("lat"),
}


@either_way
@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(name, lazy):
    data = chunked(LAYOUTS[name], lazy)
    before = data.copy(deep=True)
    result = data.dms.test().compute()
    assert_same(result, CLEAN, scalars(CLEAN))
    assert {*result.cell_shift.dims, *result.max_profile.dims} == set(data.dims)
    assert "starts at" in result.dms.summary()
    xr.testing.assert_identical(data, before)


def test_the_clean_result():
    assert CLEAN.change_index == 30
    assert CLEAN.change_time == np.datetime64("1990")
    assert CLEAN.cell_shift.units == "K"
    assert all(variable.long_name for variable in CLEAN.values())
    np.testing.assert_array_equal(CLEAN.cell_qvalue.values.ravel() < 0.01, np.arange(36) < 9)


@either_way
@pytest.mark.parametrize("order", [np.arange(48)[::-1], np.random.default_rng(0).permutation(48)])
def test_time_out_of_order(order, lazy):
    data = chunked(DATA.isel(time=order), lazy)
    result = data.dms.test().compute()
    assert data.time[result.change_index] == result.change_time == CLEAN.change_time
    assert_same(result.sortby("time"), CLEAN, ["pvalue", "max_profile", "cell_shift"])
    np.testing.assert_array_equal(
        order[result.cell_change_index.astype(int)], CLEAN.cell_change_index
    )


@either_way
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("dtype", ["f4", ">f4", "i4", "u4", "i8"])
def test_large_offsets(dtype, engine, lazy):
    pressure = (101325 + 20 * DATA).astype(dtype)
    expected = (pressure.astype(float) - 101325).dms.test()
    result = chunked(pressure, lazy).dms.test(engine=engine)
    assert_same(result.assign({name: result[name] - 101325 for name in SERIES}), expected)


@pytest.mark.parametrize("dtype", ["i2", "u1", "bool", "f2"])
def test_small_types_do_not_overflow(dtype):
    data = (DATA > 0.5 if dtype == "bool" else (DATA + 5) * (25 if dtype == "u1" else 3000)).astype(
        dtype
    )
    assert_same(data.chunk(time=1).dms.test(), data.astype(float).dms.test(engine="numpy"))


@pytest.mark.parametrize("chunks", [None, {"time": 5}])
@pytest.mark.parametrize("decode", [True, False])
def test_packed_file(tmp_path, decode, chunks):
    packing = {"dtype": "i2", "scale_factor": 0.001, "add_offset": 1.0, "_FillValue": -32768}
    DATA.where(DATA.lon > 0).to_netcdf(tmp_path / "a.nc", encoding={"tas": packing})
    with xr.open_dataarray(tmp_path / "a.nc", mask_and_scale=decode, chunks=chunks) as data:
        assert_same(data.dms.test(), xr.load_dataarray(tmp_path / "a.nc").dms.test())


@pytest.mark.parametrize("settings", [{}, AS_IF_LARGE])
@pytest.mark.parametrize("options", CALIBRATIONS)
def test_file_opened_without_chunks(tmp_path, settings, options):
    DATA.to_netcdf(tmp_path / "a.nc")
    with xr.open_dataarray(tmp_path / "a.nc") as data, dask.config.set(settings):
        result = data.dms.test(**options)
    assert not result.chunks
    assert_same(result, DATA.dms.test(**options))


def test_masked_array_chunks():
    masked = np.ma.masked_array(DATA.values, np.broadcast_to(DATA.lon == 0, DATA.shape))
    result = DATA.copy(data=da.from_array(masked, 5, asarray=False)).dms.test()
    assert_same(result, DATA.where(DATA.lon > 0).dms.test())


@either_way
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("options", CALIBRATIONS)
def test_masks_missing_steps_and_constant_cells(options, engine, lazy):
    steps = [0, 5, 6, 7, 8, 9, 47]
    data = DATA.pad(lon=(0, 6)).assign_coords(lon=np.arange(12))
    data[:, :, 6], data[steps] = 273.15, np.nan
    result = chunked(data, lazy).dms.test(engine=engine, **options).compute()
    expected = DATA.drop_isel(time=steps).dms.test(**options)
    assert result.change_time == expected.change_time == data.time[result.change_index]
    assert result.cell_statistic[:, 6:].isnull().all()
    names = [name for name in expected if "change" not in name]
    assert_same(result.isel(lon=slice(6)).drop_isel(time=steps), expected, names)


@either_way
@pytest.mark.parametrize("options", CALIBRATIONS)
def test_cells_with_gaps_are_dropped_and_counted(options, lazy):
    data = DATA.copy()
    data[3, 4:, :4] = data[7, 4:, 4:] = np.nan  # whole chunks miss a step that others have
    result = chunked(data, lazy).dms.test(**options).compute()
    expected = DATA[:, :4].dms.test(**options)
    assert (result.n_features_dropped, result.n_times) == (12, 48)
    assert flags(result) == flags(expected) | {"features_dropped"}
    assert_same(result.isel(lat=slice(4)), expected, ["pvalue", "z_sum", "cell_pvalue"])


@either_way
@pytest.mark.parametrize("options", CALIBRATIONS)
def test_batches_are_independent_and_one_may_be_empty(options, lazy):
    members = [DATA, grid(seed=1).where(DATA.time.dt.year != 1970), DATA * np.nan, grid(seed=2)]
    data = xr.concat(members, "member").expand_dims(model=["a", "b"], axis=2)
    data = data.chunk(member=3, model=1, time=11) if lazy else data
    result = data.dms.test("time", ["lat", "lon"], **options).compute().isel(model=1)
    for member in (0, 1, 3):
        assert_same(result.isel(member=member), members[member].dms.test(**options))
    empty = result.isel(member=2)
    assert flags(empty) == {"no_usable_data"}
    assert (
        empty[["pvalue", "change_index", "change_time", "cell_shift"]].count().to_array().sum() == 0
    )


def test_a_large_batch_in_memory():
    data = xr.DataArray(np.random.default_rng(0).standard_normal((3, 5, 100, 900)))
    result = data.dms.test("dim_2", "dim_3")
    assert_same(result.isel(dim_0=2, dim_1=3), data[2, 3].dms.test("dim_2"))


def test_a_single_series():
    result = DATA[:, 0, 0].dms.test()
    assert result.cell_shift.ndim == 0
    assert_same(result, DATA[:, :1, :1].dms.test(), scalars(CLEAN))
    assert_same(result, DATA.dms.test("time", []).isel(lat=0, lon=0))


@either_way
def test_metadata_variables_are_not_data(lazy):
    dataset = DATA.assign_attrs(grid_mapping="crs").to_dataset()
    dataset["time"] = dataset.time.assign_attrs(bounds="edges")
    dataset["edges"] = (("time", "nv"), np.arange(96.0).reshape(48, 2))
    dataset["time_bnds"] = dataset.edges
    dataset["crs"] = ("time", np.arange(48))
    dataset["note"] = ("time", ["text"] * 48)
    dataset["area"] = DATA[0].drop_vars("time")
    dataset["index"] = DATA.mean(["lat", "lon"])
    for features in (None, ["lat", "lon"]):
        result = chunked(dataset, lazy).dms.test("time", features)
        assert_same(result, CLEAN, scalars(CLEAN))
        np.testing.assert_allclose(result.tas_cell_shift, CLEAN.cell_shift)
        assert "Left out: index" in result.dms.summary()


@either_way
def test_variables_on_different_grids_are_tested_jointly(lazy):
    south, north = DATA[:, :2], DATA[:, 2:].rename(lat="y", lon="x")
    dataset = xr.Dataset({"south": chunked(south, lazy), "north": north})
    result = dataset.dms.test()
    assert_same(result, CLEAN, scalars(CLEAN))
    np.testing.assert_allclose(result.north_cell_pvalue, CLEAN.cell_pvalue[2:])
    assert_same(dataset.dms.test("time", ["lat", "lon"]), south.dms.test(), scalars(CLEAN))


@either_way
@pytest.mark.parametrize("options", CALIBRATIONS)
def test_weights_follow_their_labels_and_zero_removes_a_cell(options, lazy):
    weights = np.cos(np.deg2rad(DATA.lat - 10)).where(DATA.lat > -50, 0)
    data = DATA.where(DATA.lat > -50, np.inf)
    result = chunked(data, lazy).dms.test(weights=chunked(7 * weights[::-1], lazy), **options)
    assert_same(
        result.isel(lat=slice(1, None)), DATA[:, 1:].dms.test(weights=weights[1:], **options)
    )


def test_the_cosine_of_a_float32_pole_is_zero():
    data = DATA.assign_coords(lat=np.linspace(40, 90, 6, dtype="f4"))
    assert data.dms.test(weights=np.cos(np.deg2rad(data.lat))).n_features == 30


@pytest.mark.parametrize(
    "data",
    [
        with_time(DATA.indexes["time"].date),
        with_time(DATA.time.dt.strftime("%Y-%m").values),
        DATA.swap_dims(time="obs"),
    ],
    ids=["date objects", "ISO strings", "auxiliary coordinate"],
)
def test_other_dates_are_sorted_too(data, tmp_path):
    result = data[np.random.default_rng(0).permutation(48)].dms.test()
    assert_same(result, CLEAN, ["log_pvalue", "cell_shift"])
    result.to_netcdf(tmp_path / "a.nc")
    assert "starts at 1990" in xr.load_dataset(tmp_path / "a.nc").dms.summary()


def test_two_stations_are_not_bounds():
    assert DATA[:, 0, :2].rename("boundary_layer_height").dms.test().n_features == 2


def test_bins_are_saved_as_text(tmp_path):
    DATA.groupby_bins("lat", [-90, 0, 90]).mean().dms.test().to_netcdf(tmp_path / "a.nc")
    assert xr.load_dataset(tmp_path / "a.nc").lat_bins.values.tolist() == ["(-90, 0]", "(0, 90]"]


@either_way
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("options", CALIBRATIONS)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_netcdf_default_fill_is_missing(dtype, options, engine, lazy):
    data = DATA.astype(dtype)
    data[-2:], data[:, 5], data[7, 4, 4] = np.nan, np.nan, np.nan
    filled = data.fillna(netCDF4.default_fillvals[dtype]).astype(dtype)
    result = chunked(filled, lazy).dms.test(engine=engine, **options)
    assert_same(result, data.dms.test(**options))
    assert filled.notnull().all()


def test_positions_held_as_variables_become_coordinates():
    result = stations(DATA).to_dataset().reset_coords(["lat", "lon"]).dms.test()
    np.testing.assert_array_equal(result.tas_cell_shift.lat, stations(DATA).lat)


@pytest.mark.parametrize("lazy_weights", [False, True])
def test_weights_are_checked_against_lazy_coordinates(lazy_weights):
    data = curvilinear(DATA)
    lazy = data.chunk(j=3)
    weights = 60 - (lazy if lazy_weights else data).lat
    assert_same(lazy.dms.test(weights=weights), data.dms.test(weights=60 - data.lat))
    result = lazy.dms.test(weights=weights[::-1])
    with pytest.raises(ValueError, match="'lat' does not match"):
        result.pvalue.compute()
