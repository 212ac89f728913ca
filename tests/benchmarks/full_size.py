"""calibration="auto" on a global monthly record in yearly files, and how its time grows."""

import tempfile
import time
from contextlib import ExitStack
from functools import partial

import numpy as np
import xarray as xr
from scipy import signal

from tests.benchmarks.timing import in_new_process, peak_megabytes, side_by_side
from tests.report import header, row

AUTO = {"calibration": "auto", "rng": 0, "engine": "numba"}
STEPS = {"YS": "years", "MS": "months", "D": "days"}


def record(steps, *grid, freq="MS"):
    """Red noise with a seasonal cycle."""
    noise = np.random.default_rng(0).standard_normal((steps, *grid), "f4")
    values = signal.lfilter(np.float32([1]), np.float32([1, -0.6]), noise, axis=0)
    coords = {"time": xr.date_range("1970", periods=steps, freq=freq, use_cftime=True)}
    data = xr.DataArray(values, coords, ["time", "lat", "lon"], "tas")
    return data + np.cos(data.time.dt.month * np.pi / 6).astype("f4")


def write(folder):
    for year, part in record(600, 180, 360).groupby("time.year"):
        part.to_netcdf(f"{folder}/tas_{year}.nc")


def from_files(folder, cluster):
    with ExitStack() as stack:
        warm_up = record(120, 4, 4).chunk(lat=1)
        if cluster:
            from distributed import Client, LocalCluster

            settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
            stack.enter_context(Client(stack.enter_context(LocalCluster(n_workers=2, **settings))))
        warm_up.dms.test(**AUTO).compute()
        start = time.perf_counter()
        result = xr.open_mfdataset(f"{folder}/*.nc").dms.test(**AUTO).compute()
        return time.perf_counter() - start, peak_megabytes(), float(result.z_sum)


def main():
    header("600 × 180 × 360", "seconds", "peak (MB)", "`z_sum`")
    with tempfile.TemporaryDirectory() as folder:
        in_new_process(write, folder)
        for cluster in (False, True):
            seconds, peak, z = in_new_process(from_files, folder, cluster)
            name = "2 worker processes" if cluster else "2 threads"
            row(name, f"{seconds:.0f}", "" if cluster else f"{peak:,.0f}", f"{z:.6f}")
    header("steps", "cells", "seconds")
    for steps, side, freq in [
        (25, 100, "YS"),
        (250, 100, "YS"),
        (250, 32, "YS"),
        (600, 32, "MS"),
        (600, 100, "MS"),
        (6000, 32, "D"),
    ]:
        data = record(steps, side, side, freq=freq)
        (seconds,) = side_by_side(partial(data.dms.test, **AUTO), repeats=1)
        row(
            f"{steps:,} {STEPS[freq]}",
            f"{side**2:,}",
            f"{seconds:.2f}",
        )


if __name__ == "__main__":
    main()
