"""Each part of `xdms._execute`, beside what dask and Zarr offer in its place.

The input is 2 GB of float32, in chunks of four maps. Each case runs in a process of its own.
"""

import os
import tempfile
import time
from unittest import mock

import dask.array as da
import numpy as np
import xarray as xr
from dask.graph_manipulation import bind
from distributed import Client

from tests.benchmarks.timing import in_new_process, peak_megabytes
from tests.report import header, row
from xdms._execute import Immediate
from xdms._execute.layout import Layout
from xdms._execute.reading import source
from xdms._shared.types import CellMaps

SHAPE, BAND = (2_000, 500, 500), (-1, 16, -1)


def archive():
    return da.random.default_rng(0).random(SHAPE, chunks=(4, -1, -1), dtype="f4")


def paper(array, name="pvalue"):
    xr.DataArray(array, dims=["time", "y", "x"]).dms.test(engine="numba")[name].compute()


def shared_tasks(array):
    with mock.patch.object(source, "tasks_of", lambda _: None):
        paper(array)


def bound_clone(array):
    """Two passes of less arithmetic than the test's, the second on dask's clone of the input."""
    mean = array.mean(axis=0)
    ((bind(array, mean) - mean) ** 2).sum(axis=0).compute()


def anomaly():
    return (array := archive()) - array.mean(axis=0)


def regrouped():
    run = Immediate(Layout((archive(),), 0))
    for _ in range(4):
        run.reduce(
            "sum", lambda block: CellMaps.of(block.position[:1], {"sum": block.values.sum()})
        )


def four_passes(array):
    for _ in range(4):
        array.sum().compute()


def through_zarr():
    with tempfile.TemporaryDirectory() as folder:
        archive().rechunk((32, *BAND[1:])).to_zarr(path := os.path.join(folder, "copy.zarr"))
        four_passes(da.from_zarr(path, chunks=BAND))


def second_read():
    paper(array := archive())
    (array[1000:].mean(axis=0) - array[:1000].mean(axis=0)).compute()


def on_workers(room):
    data = xr.DataArray(archive()[:240, :64].rechunk((-1, 8, -1)), dims=["time", "y", "x"])
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with Client(**settings, dashboard_address=None) as client:
        if not room:  # glibc has read it by now
            client.run(lambda: os.environ.pop("MALLOC_TRIM_THRESHOLD_"))
        data.dms.test(calibration="auto", n_resamples=19, engine="numba").compute()


CASES = {
    "two passes: `fold`, with private reads": lambda: paper(archive()),
    "... after dask's `rechunk` to whole series": lambda: paper(archive().rechunk(BAND)),
    "... on dask's own tasks for the input": lambda: shared_tasks(archive()),
    "... only a mean and a variance, with dask's `bind`": lambda: bound_clone(archive()),
    "a lazy anomaly: `shared` and `waves`": lambda: paper(anomaly()),
    "... on dask's own tasks": lambda: shared_tasks(anomaly()),
    "... the same with `bind`": lambda: bound_clone(anomaly()),
    "`field_shift`: `revisit`": lambda: paper(archive(), "field_shift"),
    "... by dask's means, once the date is known": second_read,
    "four passes over whole series: `regroup` and `spool`": regrouped,
    "... dask's `rechunk`, persisted": lambda: four_passes(archive().rechunk(BAND).persist()),
    "... a temporary Zarr store": through_zarr,
    "the bootstrap of 32,000 cells on two workers: `cluster.with_room`": lambda: on_workers(True),
    "... without it": lambda: on_workers(False),
}


def measure(name):
    xr.DataArray(np.ones((20, 3), "f4").cumsum(0), dims=["time", "x"]).dms.test(engine="numba")
    start = time.perf_counter()
    CASES[name]()
    return f"{time.perf_counter() - start:.0f}", f"{peak_megabytes():,.0f}"


if __name__ == "__main__":
    header("work", "seconds", "peak (MB)")
    for case in CASES:
        row(case, *in_new_process(measure, case))
