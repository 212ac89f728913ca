"""Both tests, `segment` and `regions`, beside those of a commit. Run it in a git clone.

python -m tests.benchmarks.resampling --data FOLDER [--beside COMMIT]
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import signal

ROOT = Path(__file__).parents[2]
JOBS = {
    "monthly": "`test`, 600 months of 20,000 cells",
    "files": "`test`, 600 months of 180 × 360 cells, from 50 NetCDF files",
    "annual": "`test`, 110 years of 20,000 cells",
    "daily": "`test`, 7,300 days of 256 cells",
    "sst": "`test`, 832 months of observed SST",
    "segment": "`segment`, 832 months of observed SST",
    "batch": "`test`, 300 series of 40 years, each alone",
    "regions": "`regions`, 110 years of 10,000 cells with a change in 1,000",
    "numpy": "`test`, 110 years of 20,000 cells, with the NumPy engine",
    "paper": "the paper's test, 600 months of 20,000 cells",
    "paper-files": "the paper's test, 600 months of 180 × 360 cells, from 50 NetCDF files",
    "paper-zarr": "the same from Zarr, in chunks of one step",
}
SIZES = {
    "monthly": (600, 100, 200, "MS"),
    "paper": (600, 100, 200, "MS"),
    "files": (600, 180, 360, "MS"),
    "annual": (110, 100, 200, "YS"),
    "numpy": (110, 100, 200, "YS"),
    "daily": (7300, 16, 16, "D"),
    "batch": (40, 15, 20, "YS"),
    "regions": (110, 100, 100, "YS"),
}


def record(steps, rows, columns, frequency):
    """Red noise with a seasonal cycle."""
    noise = np.random.default_rng(0).standard_normal((steps, rows, columns), "f4")
    values = signal.lfilter(np.float32([1]), np.float32([1, -0.3]), noise, axis=0)
    time = xr.date_range("1900", periods=steps, freq=frequency)
    data = xr.DataArray(values, {"time": time}, ["time", "y", "x"], "tas")
    return (data + np.cos(data.time.dt.month * np.pi / 6).astype("f4")).rename("tas")


def read(job, folder, scratch):
    if job in ("sst", "segment"):
        return xr.load_dataset(Path(folder, "observed_north_pacific_sst.nc")).sst
    if job in ("files", "paper-files"):
        return xr.open_mfdataset(f"{scratch}/*.nc").tas
    if job == "paper-zarr":
        return xr.open_zarr(f"{scratch}/tas.zarr", consolidated=False).tas
    data = record(*SIZES[job])
    if job == "regions":
        data[55:, :25, :40] += 1
    return data


def measure(job, folder, scratch):
    """Return the best seconds of up to three calls, and the peak MB, with any version of xdms."""
    import xdms  # noqa: F401

    warnings.simplefilter("ignore")
    options = {"calibration": "auto", "rng": 0, "engine": "numpy" if job == "numpy" else "numba"}
    if job.startswith("paper"):
        options = {"engine": "numba"}
    method = job if job in ("segment", "regions") else "test"
    data, times = read(job, folder, scratch), []
    getattr(data[:, :12, :12].compute().dms, method)(**options)  # which loads the kernels
    options |= {"feature_dim": []} if job == "batch" else {}
    while len(times) < 3 and sum(times) < 5:
        start = time.perf_counter()
        getattr(data.dms, method)("time", **options).compute()
        times.append(time.perf_counter() - start)
    peak = re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())[1]
    return min(times), int(peak) / 1e3


def in_checkout(root, job, folder, scratch):
    command = [sys.executable, "-P", __file__, "--data", folder, "--time", job, scratch]
    environment = os.environ | {"PYTHONPATH": str(root)}
    return tuple(map(float, subprocess.check_output(command, env=environment).split()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help="the folder of real records")
    parser.add_argument("--beside", default="HEAD", help="the commit to compare with")
    parser.add_argument("--only", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--rounds", type=int, default=3, help="the turns that each version takes")
    parser.add_argument("--time", nargs=2, help="only print one job's seconds and megabytes")
    args = parser.parse_args()
    if args.time:
        return print(*measure(args.time[0], args.data, args.time[1]))
    from tests.report import header, row

    header("job", "seconds", "peak (MB)", f"seconds at {args.beside}", "times as fast")
    with tempfile.TemporaryDirectory() as scratch:
        archive = subprocess.check_output(["git", "archive", args.beside, "xdms"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
        if {"files", "paper-files"} & set(args.only):
            for year, part in record(*SIZES["files"]).groupby("time.year"):
                part.to_netcdf(f"{scratch}/tas_{year}.nc")
        if "paper-zarr" in args.only:
            record(*SIZES["files"]).chunk(time=1).to_zarr(f"{scratch}/tas.zarr", consolidated=False)
        for job in args.only:
            # The versions take turns, so that both meet the same load on the machine.
            rounds = [
                [in_checkout(root, job, args.data, scratch) for root in (ROOT, scratch)]
                for _ in range(args.rounds)
            ]
            (now, peak), (then, _) = np.median(rounds, axis=0)
            row(JOBS[job], f"{now:.2f}", f"{peak:,.0f}", f"{then:.2f}", f"{then / now:.1f}")


if __name__ == "__main__":
    main()
