"""Resampling large input that is chunked in time."""

import gc
import pickle
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

from tests.helpers import AS_IF_LARGE, Store, assert_same, grid, table
from xdms._execute.whole_series import spool

PERMUTATION = {"calibration": "permutation", "n_resamples": 19, "rng": 0}


@pytest.fixture(autouse=True)
def as_if_large():
    with dask.config.set(AS_IF_LARGE):
        yield


def noise(steps, cells):
    return table(da.random.default_rng(0).random((steps, cells), chunks=(4, -1)))


def test_more_bands_than_one_stage_makes():
    data = noise(24, 150)
    with dask.config.set({"xdms.band-bytes": 200}):
        result = data.dms.test(**PERMUTATION)
    assert_same(result, data.compute().dms.test(**PERMUTATION))


def test_batches_weights_and_variables_that_are_chunked_differently():
    members = xr.concat([grid(seed=seed) for seed in range(3)], "member")
    data = xr.Dataset({"a": members, "b": (members**2).astype("f4")})
    chunked = xr.Dataset({"a": data.a.chunk(member=2, time=(0, 7, 41)), "b": data.b.chunk(lat=2)})
    options = PERMUTATION | {"feature_dim": ["lat", "lon"], "weights": 60 - data.lat}
    assert_same(chunked.dms.test(**options), data.dms.test(**options))


def test_segment_reads_each_chunk_once():
    store = Store(grid())
    assert store.open((4, 6, 6)).dms.segment(**PERMUTATION).change_index.values.tolist() == [30]
    assert set(store.reads.values()) == {1}


@pytest.mark.slow
def test_the_field_is_never_in_memory():
    data = noise(64, 100_000)
    noise(64, 64).dms.test(engine="numba", **PERMUTATION).compute()  # loads the kernels
    budgets = dict.fromkeys(["xdms.band-bytes", "xdms.step-bytes", "xdms.cache-bytes"], 2**21)
    with dask.config.set(budgets):
        result = data.dms.test(engine="numba", **PERMUTATION)
    tracemalloc.start()
    try:
        assert result.n_features.compute(scheduler="sync") == 100_000
        assert tracemalloc.get_traced_memory()[1] < data.nbytes / 2
    finally:
        tracemalloc.stop()


def test_a_directory_that_cannot_be_written(tmp_path):
    with (
        dask.config.set({"temporary-directory": tmp_path / "absent"}),
        pytest.raises(OSError, match=r"room for a copy .*absent.*'temporary-directory'"),
    ):
        grid().chunk(time=4).dms.test(**PERMUTATION).compute()


def test_a_piece_can_go_to_another_process_and_leaves_nothing_behind(tmp_path):
    values = np.arange(24, dtype="f4").reshape(2, 3, 4)
    with dask.config.set({"temporary-directory": tmp_path}):
        piece = spool.park(values)
        copy = pickle.loads(pickle.dumps(piece))
    np.testing.assert_array_equal(spool.join(piece, copy), np.hstack([values, values]))
    handle = piece._file.handle
    del piece, copy
    gc.collect()
    assert handle.closed
    assert not list(tmp_path.iterdir())
