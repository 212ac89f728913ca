"""How often each chunk is read, and chunks that are absent or differ between two reads."""

import dask
import numpy as np
import pytest
import xarray as xr

from tests.helpers import AS_IF_LARGE, Store, assert_same, grid

DATA = grid()
QUICK = {"calibration": "auto", "n_resamples": 19, "rng": 0}
NO_ROOM = AS_IF_LARGE | {"xdms.spill-bytes": 0}


@pytest.mark.parametrize("settings", [{}, AS_IF_LARGE])
@pytest.mark.parametrize("method", ["test", "segment", "regions"])
def test_whole_series_are_read_once(method, settings):
    store = Store(DATA)
    with dask.config.set(settings):
        result = getattr(store.open((48, 3, 3)).dms, method)(**QUICK).compute()
    assert set(store.reads.values()) == {1}
    assert_same(result, getattr(DATA.dms, method)(**QUICK))


@pytest.mark.parametrize("limit", [10**6, 2 * DATA.nbytes])
def test_entries_that_share_their_chunks_share_one_read(limit):
    members = xr.concat([grid(seed=seed) for seed in range(4)], "member")
    store = Store(members)
    with dask.config.set({"xdms.hold-bytes": limit}):
        result = store.open((2, 24, 6, 6)).dms.segment("time", ["lat", "lon"])
    assert set(store.reads.values()) == {1}
    xr.testing.assert_allclose(result, members.dms.segment("time", ["lat", "lon"]))


class Fickle(Store):
    """Its `broken` chunk has other values at one read."""

    def __init__(self, data, corner, read):
        super().__init__(data)
        self.corner, self.read = corner, read

    def __getitem__(self, key):
        values, corner = super().__getitem__(key), tuple(side.start for side in key)
        return values + (corner == self.corner and self.reads[corner] == self.read)


@pytest.mark.parametrize("start", [0, 12, 24, 36])
def test_the_papers_test_notices_a_change_in_any_chunk(start):
    with pytest.raises(ValueError, match="changed between two passes"):
        Fickle(DATA, (start, 0, 0), 2).open((12, 6, 6)).dms.test().compute()


@pytest.mark.parametrize("read", [1, 3, 4])
@pytest.mark.parametrize("method", ["test", "segment", "regions"])
def test_so_does_resampling_that_reads_anew(method, read):
    data = Fickle(DATA, (0, 3, 0), read).open((48, 3, 6))
    with dask.config.set(NO_ROOM), pytest.raises(ValueError, match="changed between two passes"):
        getattr(data.dms, method)(**QUICK).compute()


@pytest.mark.parametrize("chunks", [{}, None, {"time": 24}])
def test_an_absent_chunk_of_a_packed_store_is_missing(tmp_path, chunks):
    packed = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 3.0, "_FillValue": -32767}
    DATA.chunk(time=8, lat=3).to_zarr(tmp_path, mode="w", encoding={"tas": packed})
    expected = xr.load_dataset(tmp_path, engine="zarr").tas
    expected[8:16, 3:] = np.nan
    (tmp_path / "tas/c/1/1/0").unlink()
    result = xr.open_dataset(tmp_path, engine="zarr", chunks=chunks).tas.dms.test()
    assert result.n_features_dropped == 18
    assert_same(result, expected.dms.test())


def test_a_dry_chunk_that_zarr_left_out_is_data(tmp_path):
    rain = abs(DATA).assign_attrs(units="mm")
    rain[8:16] = 0
    packed = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -32767}
    rain.chunk(time=8).to_zarr(tmp_path, mode="w", encoding={"tas": packed})
    assert xr.open_zarr(tmp_path).dms.test().n_times == 48


def test_the_papers_test_reads_input_of_middling_size_once(monkeypatch):
    monkeypatch.setattr("xdms._execute.over_time.fold.LEAST_HELD_BYTES", 0)
    store = Store(DATA)
    assert_same(store.open((12, 6, 6)).dms.test(), DATA.dms.test())
    assert set(store.reads.values()) == {1}
