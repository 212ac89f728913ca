"""Warnings, interruptions and the spool, under the schedulers of one machine."""

import asyncio
import multiprocessing
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

import xdms
from tests.helpers import AS_IF_LARGE, assert_same, grid, table
from xdms._execute.whole_series import spool

DATA = grid()
RED = xdms.datasets.field(60, 8, 0, 0.6, rng=0)
FORK = {"scheduler": "processes", "multiprocessing.context": "fork", "num_workers": 2}
IN_PROCESS = {"n_workers": 1, "processes": False, "dashboard_address": None}
IN_PROCESS |= {"host": "127.0.0.1", "protocol": "tcp://"}
forks = pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")


def check_warnings():
    """The filters that count are those at the time of the computation."""
    # Two graphs, since a cluster takes a moment to forget that a task failed.
    failing, result = (RED.chunk(time=size).dms.test(engine="numpy") for size in (20, 30))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", category=xdms.AssumptionWarning)
        with pytest.raises(xdms.AssumptionWarning, match="serial_correlation"):
            failing.pvalue.compute()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("error", "another text", xdms.AssumptionWarning)
        result.compute()
    assert [w.category for w in caught].count(xdms.AssumptionWarning) == 1


@pytest.mark.parametrize(
    "settings", [{"scheduler": "threads"}, {"scheduler": "sync"}, pytest.param(FORK, marks=forks)]
)
def test_warnings_and_error_filters(settings):
    with dask.config.set(settings):
        check_warnings()


def test_warnings_on_a_cluster_in_this_process():
    with LocalCluster(**IN_PROCESS) as cluster, Client(cluster):
        check_warnings()


def test_an_asynchronous_client():
    async def run():
        async with (
            LocalCluster(**IN_PROCESS, asynchronous=True) as cluster,
            Client(cluster, asynchronous=True) as client,
        ):
            data = DATA.chunk(time=12)
            with dask.config.set(AS_IF_LARGE):
                changes = data.dms.segment(engine="numpy")
            return await client.compute(data.dms.test(engine="numpy")), changes

    result, changes = asyncio.run(run())
    assert_same(result, DATA.dms.test(engine="numpy"))
    assert changes.change_index == [30]


def test_ctrl_c_stops_the_reads():
    reads, interrupted = [], threading.Event()

    def read(block):
        reads.append(1)
        if len(reads) == 3:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            interrupted.wait(10)
        return block

    def handler(*_):
        interrupted.set()
        raise KeyboardInterrupt

    values = da.random.default_rng(0).random((100, 80_000), chunks=(1, -1))
    with dask.config.set({"xdms.step-bytes": 1, "xdms.threads": 2}):
        result = table(values.map_blocks(read, meta=np.empty((0, 0)))).dms.test(engine="numpy")
    previous = signal.signal(signal.SIGINT, handler)
    try:
        with ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt):
            result.compute(pool=pool)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(reads) == 3


@forks
def test_the_spool_after_a_fork():
    options = {"calibration": "permutation", "n_resamples": 19, "rng": 0, "engine": "numpy"}
    kept = spool.park(np.ones((1, 2, 3)))  # so that the children inherit an open file
    with dask.config.set(AS_IF_LARGE | FORK | {"chunksize": 1}):
        result = DATA.chunk(time=12).dms.test(**options).compute()
    assert_same(result, DATA.dms.test(**options))
    assert (kept.load() == 1).all()


@pytest.mark.parametrize("room", [0, 100, 3000])
def test_a_full_disk_is_an_error(room, tmp_path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with dask.config.set({"temporary-directory": tmp_path}):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            with pytest.raises(OSError, match="room for a copy"):
                spool.park(np.ones((1, 20, 20)))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("damage", [lambda f: f.truncate(100), lambda f: f.write(b"x")])
def test_a_damaged_piece_is_an_error(damage, tmp_path):
    with dask.config.set({"temporary-directory": tmp_path}):
        piece = spool.park(np.ones((1, 20, 20)))
    piece._file.handle.seek(50)
    damage(piece._file.handle)
    with pytest.raises(OSError, match="damaged"):
        piece.load()
