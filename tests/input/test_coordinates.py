"""Coordinates as CF and the common models write them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.helpers import Store, assert_same, grid, scalars
from xdms._input.geography import find_coordinate, in_degrees
from xdms._input.time import read_time
from xdms._output.results import reading
from xdms._shared.flags import Flag

DATA = grid()
CLEAN = DATA.dms.test()
AREA = (60 - DATA.lat) * xr.ones_like(DATA.lon)


@pytest.mark.parametrize(
    ("name", "attrs", "value"),
    [
        *(("a", {"units": u}, 30) for u in ("degree_north", "degree_N", "degreesN", "degrees_N")),
        *((name, {}, 30) for name in ("XLAT", "nav_lat", "TLAT", "lat_rho", "geolat")),
        ("clat", {"units": "radian"}, np.pi / 6),
        ("latCell", {}, np.pi / 6),
    ],
)
def test_the_true_latitude_in_degrees(name, attrs, value):
    rotated = {"standard_name": "grid_latitude", "units": "degrees_north"}
    obj = xr.Dataset(coords={"lat": ("y", [1.0], rotated), name: ("y", [value], attrs)})
    np.testing.assert_allclose(in_degrees(find_coordinate(obj, "latitude")), 30)
    assert find_coordinate(obj, "longitude") is None


@pytest.mark.parametrize("rounded", [lambda lat: lat.astype("f4"), lambda lat: lat.round(2)])
def test_weights_whose_labels_were_rounded(rounded):
    data, area = (own.assign_coords(lat=own.lat.values / 3) for own in (DATA, AREA))
    other = area.assign_coords(lat=rounded(area.lat.values))[::-1]
    assert_same(data.dms.test(weights=other), data.dms.test(weights=area))


@pytest.mark.parametrize("lazy_data", [False, True])
@pytest.mark.parametrize("lazy_area", [False, True])
def test_weights_may_be_missing_only_where_the_data_is(lazy_data, lazy_area):
    sea = DATA.lon + DATA.lat > 0
    data = DATA.chunk(time=20, lon=4) if lazy_data else DATA
    area = AREA.where(sea).chunk(lat=5) if lazy_area else AREA.where(sea)
    assert_same(data.where(sea).dms.test(weights=area), DATA.where(sea).dms.test(weights=AREA))
    with pytest.raises(ValueError, match="NaN where the data has values"):
        data.where(sea | (DATA.time == DATA.time[40])).dms.test(weights=area).compute()


def test_packed_weights():
    packed = ((AREA - 10) * 2).astype("i2").assign_attrs(scale_factor=0.5, add_offset=10.0)
    assert_same(DATA.dms.test(weights=packed), DATA.dms.test(weights=AREA))


@pytest.mark.parametrize("lazy", [False, True])
def test_wrf(lazy):
    dims = ("Time", "south_north", "west_east")
    times = DATA.time.dt.strftime("%Y-%m-%d_%H:%M:%S").values.astype("S19")
    lat = DATA.lat.broadcast_like(DATA).values
    wrf = xr.Dataset({"T2": (dims, DATA.values), "XLAT": (dims, lat), "Times": ("Time", times)})
    wrf = wrf.isel(Time=slice(None, None, -1))
    wrf = wrf.chunk(Time=20) if lazy else wrf
    result = wrf.dms.test(weights=60 - wrf.XLAT).compute()
    assert_same(result, DATA.dms.test(weights=AREA), ["z_sum", "n_features"])
    assert result.change_time == b"1990-01-01_00:00:00"
    assert result.T2_cell_shift.XLAT.dims == dims[1:]


@pytest.mark.parametrize(
    ("name", "attrs"),
    [("time", {"units": u}) for u in ("years BP", "cal yr B.P.", "ka", "yr b2k", "Myr ago")]
    + [("age", {"units": "kyr"}), ("age_calBP", {})],
)
def test_ages_run_backwards(name, attrs):
    ages = DATA.rename(time=name).assign_coords({name: (name, np.arange(48, 0, -1), attrs)})
    result = ages.sortby(name).dms.test()
    assert_same(result, CLEAN, ["log_pvalue", "cell_shift"])
    assert result.change_time == 18
    assert reading.runs_backwards(result)


def test_negative_ages_run_forwards_and_depths_follow_their_ages():
    model = DATA.assign_coords(time=("time", np.linspace(-22, 0.03, 48), {"units": "ka BP"}))
    assert_same(model.dms.test(), CLEAN)
    core = DATA[::-1].rename(time="depth").assign_coords(depth=np.arange(48.0))
    core["age"] = "depth", np.arange(48) * 90, {"units": "years BP"}
    result = core.dms.test("depth")
    assert_same(result, CLEAN, ["log_pvalue", "cell_shift"])
    assert result.change_time == 17


@pytest.mark.parametrize(
    ("calendar", "freq", "stamp", "expected"),
    [
        ("noleap", "MS", 1, "1962-07"),
        ("standard", "YS", 1, "1990"),
        ("standard", "6h", 1, "1960-01-08 12:00"),
        ("360_day", "MS", 0, "1962-07"),
    ],
)
def test_a_mean_is_named_by_its_period(tmp_path, calendar, freq, stamp, expected):
    edges = xr.date_range("1960", periods=49, freq=freq, calendar=calendar).values
    ends = np.c_[edges[:-1], edges[1:]]
    dataset = DATA.assign_coords(time=ends[:, stamp]).to_dataset()
    dataset["time_bnds"] = ("time", "nv"), ends
    dataset.chunk(time=20).dms.test().to_netcdf(tmp_path / "a.nc")
    result = xr.load_dataset(tmp_path / "a.nc")
    assert result.change_time == ends[30, stamp]
    assert reading.when(result, result.change_time.values) == expected
    np.testing.assert_array_equal(reading.period_labels(result), ends[:, 0])


@pytest.mark.parametrize("decode_coords", [True, "all"])
def test_the_grid_mapping_is_kept(tmp_path, decode_coords):
    dataset = DATA.assign_attrs(grid_mapping="crs").to_dataset()
    dataset["crs"] = (), b"", {"grid_mapping_name": "polar_stereographic"}
    dataset.to_netcdf(tmp_path / "a.nc")
    data = xr.load_dataset(tmp_path / "a.nc", decode_coords=decode_coords)
    data.dms.test().to_netcdf(tmp_path / "r.nc")
    result = xr.load_dataset(tmp_path / "r.nc")
    assert result[result.tas_cell_shift.grid_mapping].grid_mapping_name == "polar_stereographic"


def axis(labels, season="auto", trend=False, **attrs):
    return read_time(xr.Dataset(coords={"time": ("time", labels, attrs)}), "time", season, trend)


def composites(days, years):
    starts = np.arange(31, 31 + years).astype("M8[Y]").astype("M8[D]")
    return pd.DatetimeIndex((starts[:, None] + np.arange(0, 365, days)).ravel())


def decimal(dates):
    return np.asarray(dates.year + (dates.day_of_year - 1) / (365 + dates.is_leap_year))


MONTHS = pd.date_range("1950-04", periods=96, freq="MS")
YEARS = 1950.25 + np.arange(96) / 12


@pytest.mark.parametrize(
    ("labels", "attrs"),
    [
        (YEARS - 1949 + 1 / 24, {}),
        ((YEARS + 1 / 24).round(2), {"units": "yr"}),
        (YEARS.round(2).astype("f4"), {}),
        (decimal(MONTHS), {"units": "decimal year"}),
        (np.arange(96) + 0.5, {"units": "months since 1950-04-01"}),
    ],
)
def test_months_of_numbers(labels, attrs):
    time = axis(labels, **attrs)
    assert time.season == "month"
    np.testing.assert_array_equal(time.clock.phase + 1, MONTHS.month)


@pytest.mark.parametrize("days", [8, 16])
@pytest.mark.parametrize("written", [lambda dates: dates, decimal])
def test_composites_line_up_across_leap_years(days, written):
    phase = axis(written(composites(days, 9)), "dayofyear").clock.phase.reshape(9, -1)
    assert (phase == phase[0]).all()
    assert (np.diff(phase[0]) > 0).all()


DAYS = pd.date_range("2000", "2007-12-31")


@pytest.mark.parametrize(
    ("labels", "trend", "expected"),
    [
        (DAYS, False, "harmonic"),
        (decimal(DAYS), True, "harmonic"),
        (DAYS[DAYS.month.isin([6, 7, 8])], False, "harmonic"),
        (DAYS[::7], False, "harmonic"),
        (pd.date_range("2000", "2007-12-31", freq="6h"), False, "harmonic"),
        (DAYS[np.random.default_rng(0).random(DAYS.size) < 0.03], False, "harmonic"),
        (composites(16, 4), False, "harmonic"),
        (DAYS[:400], False, "harmonic"),
        (MONTHS[::3], False, "month"),
        (MONTHS[:48], False, "month"),
        (MONTHS[:48], True, "harmonic"),
        (MONTHS[::12], False, None),
        (np.arange(120), False, None),
        (np.arange(120) + 1950.5, False, None),
        (np.arange(120) * np.timedelta64(1, "D"), False, None),
        (list("abcdefghij"), False, None),
    ],
)
def test_suggested_seasons(labels, trend, expected):
    time = axis(labels, trend=trend)
    assert time.season == expected
    assert (time.clock.phase is not None) == (expected == "month")
    assert (time.clock.years is not None) == (expected == "harmonic")


def test_forecast_steps_take_their_seasons_from_the_valid_time():
    steps = xr.Dataset(coords={"step": MONTHS - MONTHS[0], "valid_time": ("step", MONTHS)})
    np.testing.assert_array_equal(
        read_time(steps, "step", "month", False).clock.phase, MONTHS.month
    )
    one_run = DATA.rename(time="step").assign_coords(step=steps.step.values[:48])
    assert one_run.expand_dims(time=MONTHS[:1]).dms.test().change_index == 30


def test_a_tree_is_tested_group_by_group():
    store, other = Store(DATA), grid(seed=1).to_dataset()
    groups = {
        "a": store.open((6, 6, 6)).to_dataset(),
        "a/b": other,
        "grid": AREA.to_dataset(name="v"),
    }
    tree = xr.DataTree.from_dict(groups)
    results = tree.dms.test(weights=AREA)
    assert not store.reads
    assert_same(results["a/b"].to_dataset(), other.dms.test(weights=AREA))
    assert "/a/b:\n  The mean changed" in results.dms.summary()
    assert "grid" not in results
    assert tree.dms.segment()["a/result"]["change_index"].values.tolist() == [30]
    with pytest.raises(ValueError, match="In the group /a: 'lat' has length 0"):
        tree.isel(lat=slice(0)).dms.test()
    assert_same(results["a"].to_dataset(), DATA.dms.test(weights=AREA), scalars(CLEAN))


@pytest.mark.parametrize(
    "options", [{"n_resamples": 100_001}, {"season": 20_001}, {"feature_dim": "lat"}]
)
def test_limits(options):
    many = DATA.chunk().expand_dims(member=400_000)
    with pytest.raises(ValueError, match="above the limit"):
        many.dms.test(calibration="permutation", **options)


def flagged_as_seasonal(period, dim, labels):
    """Say whether noise with a cycle of `period` steps is said to have a seasonal cycle."""
    cycle = 3 * np.cos(2 * np.pi * np.arange(labels.size) / period)
    values = cycle[:, None] + np.random.default_rng(0).normal(size=(labels.size, 6))
    data = xr.DataArray(values, dims=[dim, "cell"], coords={dim: labels})
    return bool(int(data.dms.test(dim)["flags"]) & Flag.SEASONAL_CYCLE)


@pytest.mark.filterwarnings("ignore::xdms.AssumptionWarning")
@pytest.mark.parametrize(
    ("period", "dim", "labels", "seasonal"),
    [
        (12, "time", 1900 + np.arange(120), False),
        (12, "time", 1900.5 + np.arange(120), False),
        (12, "year", 1 + np.arange(120), False),
        (4, "time", 1900 + np.arange(120) / 4, True),
        (12, "time", 1900 + np.arange(120) / 12, True),
        # These may count months.
        (12, "time", np.arange(120), True),
        (12, "time", 900 + np.arange(120), True),
    ],
)
def test_the_seasonal_cycle_of_years_without_units_lasts_one_year(period, dim, labels, seasonal):
    assert flagged_as_seasonal(period, dim, labels) == seasonal
