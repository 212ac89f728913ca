"""Saving a lazy result computes it once."""

import pickle

import numpy as np
import pytest
import xarray as xr

from tests.helpers import Store, assert_same, grid

FORMATS = ["NETCDF4", "NETCDF4_CLASSIC", "NETCDF3_64BIT", "zarr"]
TIMES = {
    "dates": grid().time.values,
    "360_day": grid(calendar="360_day").time.values,
    "years": np.arange(1950, 1998),
    "lead times": np.arange(48).astype("m8[D]").astype("m8[ns]"),
}
#: xarray looks at a cftime date before it saves any.
COMPUTATIONS = {"360_day": 2}


def save(result, path, kind):
    result.to_zarr(path) if kind == "zarr" else result.to_netcdf(path, format=kind)
    return xr.load_dataset(path, engine="zarr" if kind == "zarr" else None, decode_timedelta=True)


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("times", TIMES)
def test_each_chunk_is_read_for_one_computation(times, kind, tmp_path):
    if times == "lead times" and xr.__version__.startswith("2025.6"):
        pytest.skip("this xarray cannot save and reopen such a time axis, even without a result")
    store = Store(data := grid().assign_coords(time=TIMES[times]))
    saved = save(store.open((48, 3, 6)).dms.test(engine="numpy"), tmp_path / "result", kind)
    assert set(store.reads.values()) == {COMPUTATIONS.get(times, 1)}
    assert_same(saved, data.dms.test(engine="numpy"))
    assert saved.change_time == TIMES[times][30]


@pytest.mark.parametrize("times", ["dates", "360_day"])
def test_a_batch(times, tmp_path):
    data = grid().assign_coords(time=TIMES[times])
    store = Store(xr.concat([data, data[::-1].assign_coords(time=data.time)], "member"))
    result = store.open((1, 48, 6, 6)).dms.test("time", ["lat", "lon"], engine="numpy")
    saved = save(result, tmp_path / "result", "NETCDF3_64BIT")
    assert set(store.reads.values()) == {COMPUTATIONS.get(times, 1)}
    assert (saved.change_time.values == TIMES[times][[30, 18]]).all()
    assert result.change_time.data[0].compute() == TIMES[times][30]


def test_five_cftime_dates_cost_no_more_than_one(tmp_path):
    store, options = Store(data := grid(calendar="360_day")), {"calibration": "auto", "rng": 0}
    saved = save(store.open((48, 3, 6)).dms.test(**options), tmp_path / "result", "NETCDF4")
    assert set(store.reads.values()) == {2}
    assert_same(saved, data.dms.test(**options))


def test_lazy_dates_behave_as_any_variable():
    data = grid(calendar="360_day")
    result, date = data.chunk(time=24).dms.test(engine="numpy"), data.time.values[30]
    assert type(result.compute().change_time.variable) is xr.Variable
    for same in (
        result,
        result.persist(),
        result.copy(deep=True),
        pickle.loads(pickle.dumps(result)),
    ):
        assert same.compute().change_time.item() == date
    assert result.change_time.dt.year == date.year
    assert list(xr.concat([result, result], "run").compute().change_time.values) == [date, date]


@pytest.mark.parametrize(
    "times", [np.arange(48) + 2**40, np.datetime64("2000", "ns") + np.arange(48) * (10**15 + 1)]
)
def test_labels_that_need_64_bits_keep_them(times, tmp_path):
    result = grid().assign_coords(time=times).chunk(time=24).dms.test(engine="numpy")
    assert save(result, tmp_path / "result", "NETCDF4").change_time == times[30]
