"""A control run in any form gives one result, and one that does not fit is refused."""

import tracemalloc

import dask
import numpy as np
import pint
import pytest
import xarray as xr

from tests.helpers import AS_IF_LARGE, assert_same, grid
from xdms._calls.call import read_call

QUICK = {"calibration": "auto", "n_resamples": 19, "rng": 0, "engine": "numpy"}
DATA, CONTROL = grid(), grid(120, seed=1, calendar="noleap")
UNITS = pint.UnitRegistry()


@pytest.fixture(scope="module")
def expected():
    return DATA.dms.test(control=CONTROL, **QUICK)


def joined(data, control, feature_dim=None):
    call = read_call(data, None, feature_dim, calibration="auto", control=control)
    return np.asarray(call.layout.arrays[0])


def stations(data, **coords):
    data = data.stack(station=["lat", "lon"]).reset_index("station")
    return data.assign_coords({name: ("station", own) for name, own in coords.items()})


def curved(data):
    lat, lon = xr.broadcast(data.lat, data.lon)
    data = data.drop_vars(["lat", "lon"]).rename(lat="y", lon="x")
    return data.assign_coords(lat=(("y", "x"), lat.values), lon=(("y", "x"), lon.values))


@pytest.mark.parametrize(
    "control",
    [
        CONTROL.transpose("lon", "time", "lat"),
        CONTROL[::-1, ::-1],
        CONTROL.roll(lon=2, roll_coords=True),
        CONTROL.assign_coords(lat=CONTROL.lat.astype("f4") + 1e-5),
        CONTROL.rename(time="year").assign_coords(year=np.arange(120)),
        CONTROL.rename(time="sample").drop_vars("sample"),
        CONTROL.expand_dims(member=["r1"]),
        CONTROL.to_dataset().assign(other=CONTROL[:, 0]),
        CONTROL.copy(data=UNITS.Quantity(CONTROL.values, "K")).drop_attrs(),
        CONTROL.chunk(lat=4, time=50),
    ],
)
def test_the_form_does_not_matter(control):
    np.testing.assert_array_equal(joined(DATA, control), np.concatenate([DATA, CONTROL]))


@pytest.mark.parametrize(
    ("own", "other"),
    [({"time": 10}, {"lat": 2}), ({"lon": 4}, None), (None, {"time": 7}), (None, None)],
)
def test_chunks_do_not_matter(expected, own, other):
    with dask.config.set(AS_IF_LARGE):
        data, control = DATA.chunk(own) if own else DATA, CONTROL.chunk(other) if other else CONTROL
        result = data.dms.test(control=control, **QUICK)
        assert bool(result.pvalue.chunks is not None) == bool(own or other)
        assert_same(result, expected)


@pytest.mark.parametrize("chunks", [None, {"member": 1}])
def test_a_batch_shares_a_run_or_has_its_own(chunks):
    members = xr.concat([DATA, -DATA], "member").assign_coords(member=["a", "b"])
    members = members.chunk(chunks) if chunks else members
    runs = xr.concat([2 * CONTROL, CONTROL], "member").assign_coords(member=["b", "a"])
    shared, own = (joined(members, run, ["lat", "lon"]) for run in (CONTROL, runs))
    np.testing.assert_array_equal(shared[:, 48:], [CONTROL, CONTROL])
    np.testing.assert_array_equal(own[:, 48:], [CONTROL, 2 * CONTROL])
    np.testing.assert_array_equal(own[:, :48], members)


def test_trees_and_datasets(expected):
    def tree(data):
        return xr.DataTree.from_dict({"air": data.to_dataset(), "sea": data[:, :3].to_dataset()})

    results = tree(DATA).dms.test(control=tree(CONTROL), **QUICK)
    assert_same(results["air"].to_dataset(), expected, ["pvalue", "long_memory"])
    with pytest.raises(ValueError, match="/sea: control has no such group"):
        tree(DATA).dms.test(control=tree(CONTROL).drop_nodes("sea"), **QUICK)


def test_each_run_loses_its_own_seasons():
    data, control = grid(72, freq="MS"), grid(170, seed=1, freq="MS")[5:]
    cycle = 50 * np.cos(control.time.dt.month)
    plain, cyclic = (data.dms.test(control=run, **QUICK) for run in (control, control + cycle))
    assert_same(cyclic, plain, ["pvalue", "pvalue_sum", "long_memory"], rtol=1e-6)


def test_a_large_run_in_memory_is_not_copied():
    data, control = (xr.DataArray(np.ones((n, 4000)), dims=["time", "x"]) for n in (50, 500))
    with dask.config.set({"xdms.hold-bytes": 10**6}):
        tracemalloc.start()
        read_call(data.expand_dims(member=5), None, "x", calibration="auto", control=control)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < control.nbytes / 4


NAMES = np.array([f"s{i}" for i in range(36)])
MONTHLY = grid(60, freq="MS")
LONG = grid(600, freq="MS")


@pytest.mark.parametrize(
    ("data", "control", "message"),
    [
        (DATA, CONTROL[:, 1:], "another grid: 'lat' has length 5"),
        (DATA, CONTROL.assign_coords(lon=CONTROL.lon + 10), "another grid: its 'lon'"),
        (DATA, CONTROL.rename(lat="y"), "another grid: its dimensions"),
        (DATA, CONTROL.expand_dims(member=2), "another grid: its dimensions"),
        (DATA.assign_coords(height=2), CONTROL.assign_coords(height=10), "'height' differs"),
        (stations(DATA), stations(CONTROL)[:, ::-1], "another order"),
        (stations(DATA, name=NAMES), stations(CONTROL, name=NAMES[::-1]), "'name' differs"),
        (stations(DATA, station=NAMES), stations(CONTROL, station=np.char.upper(NAMES)), "labels"),
        (curved(DATA), curved(CONTROL)[:, ::-1].rename(lat="nav_lat"), "'lat' differs"),
        (curved(DATA), curved(CONTROL)[:, ::-1].reset_coords(), "'lat' differs"),
        (DATA, CONTROL.assign_attrs(units="degC"), "other units: degC"),
        (DATA.assign_attrs(units="mm/day"), CONTROL.assign_attrs(units="mm s-1"), "other units"),
        (DATA.assign_attrs(units="m"), CONTROL.assign_attrs(units="0.01 m"), "other units"),
        (DATA, LONG, "another time step: 1 month, and the field 1 year"),
        (DATA.assign_coords(time=np.arange(1900, 1948)), LONG, "another time step"),
        (MONTHLY, CONTROL, "another time step"),
        (MONTHLY, LONG[LONG.time.dt.month < 7], "other months"),
        (DATA, CONTROL[:71], "too short: it has 71"),
        (DATA, CONTROL[:1], "too short"),
        (DATA, CONTROL.rename("pr").to_dataset(), "no variable 'tas'"),
    ],
)
def test_a_run_that_does_not_fit_is_refused(data, control, message):
    with pytest.raises(ValueError, match=message):
        joined(data, control)


@pytest.mark.parametrize("units", ["kg m-2 s-1", "kg/m2/s", "kilogram / meter ** 2 / second"])
def test_units_may_be_spelled_otherwise(units):
    data = DATA.assign_attrs(units="kg m**-2 s**-1")
    assert len(joined(data, CONTROL.assign_attrs(units=units))) == 168
