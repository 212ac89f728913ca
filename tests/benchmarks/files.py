"""Speed on files, against reading them for a mean along time; and the cost of building a graph."""

import tempfile
import time
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

from tests.benchmarks.timing import side_by_side
from tests.helpers import tasks_needed
from tests.report import header, row

CHUNKS = {
    "space only": {"time": -1, "lat": 45, "lon": 90},
    "1 step": {"time": 1},
    "12 steps": {"time": 12},
    "tiles": {"time": 120, "lat": 90, "lon": 90},
}


def compare(name, data):
    mean, test = side_by_side(
        lambda: data.mean("time").compute(),
        lambda: data.dms.test(engine="numba").compute(),
        repeats=3,
    )
    row(name, f"{test:.2f}", f"{mean:.2f}", f"{test / mean:.2f}")


def files(folder):
    values = np.random.default_rng(0).normal(288, 3, (600, 180, 360)).astype("f4")
    times = xr.date_range("1970", periods=600, freq="MS")
    data = xr.Dataset({"tas": (("time", "lat", "lon"), values)}, {"time": times})
    header("600 × 180 × 360 float32", "test (s)", "mean (s)", "ratio")
    for name, chunks in CHUNKS.items():
        data.chunk(chunks).to_zarr(folder / f"{name}.zarr", consolidated=False)
        compare(f"Zarr, {name}", xr.open_zarr(folder / f"{name}.zarr", consolidated=False))
    for year, part in data.groupby("time.year"):
        part.to_netcdf(folder / f"{year}.nc")
    for name in list(CHUNKS)[1:]:
        with xr.open_mfdataset(sorted(folder.glob("*.nc")), chunks=CHUNKS[name]) as opened:
            compare(f"yearly NetCDF, {name}", opened)


def graphs():
    header("graph", "chunks", "seconds to build", "tasks run")
    for name, chunks in (("time", (1, 500, 1000)), ("space", (-1, 5, 5)), ("tiles", (100, 50, 50))):
        for share in (10, 1):
            shape = (200, 500 // share, 1000) if name == "space" else (20_000 // share, 500, 1000)
            shape = (10_000 // share, *shape[1:]) if name == "tiles" else shape
            array = da.random.default_rng(0).random(shape, chunks=chunks, dtype="f4")
            start = time.perf_counter()
            result = xr.DataArray(array, dims=["time", "lat", "lon"]).dms.test()
            seconds, tasks = time.perf_counter() - start, len(tasks_needed(result))
            row(f"chunked in {name}", array.npartitions, f"{seconds:.2f}", tasks)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        files(Path(temporary))
    graphs()
