"""The bootstrap, `segment` and `regions`, beside those of a commit. Run it in a git clone.

python -m tests.benchmarks.resampling --data FOLDER [--beside COMMIT]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

ROOT = Path(__file__).parents[2]
JOBS = {
    "sst": "`test`, 832 months of observed SST, 499 resamples",
    "daily": "`test`, 20 years of days, 256 cells, 199 resamples",
    "annual": "`test`, 120 years of 10,000 cells, 499 resamples",
    "changed": "the same, with a change to look into",
    "segment": "`segment`, that SST, 99 resamples",
    "regions": "`regions`, the annual job with a change in 1,000 cells",
    "small": "`test`, 120 years of 144 cells, 499 resamples",
    "numpy": "the annual job with the NumPy engine",
}


def prepare(job, folder):
    """The call, with whichever xdms this process imports."""
    import xarray as xr

    from xdms.datasets import field

    options = {"calibration": "bootstrap", "rng": 0, "engine": "numba"}
    if job in ("sst", "segment"):
        data = xr.load_dataset(Path(folder, "observed_north_pacific_sst.nc")).sst
        options |= {"season": "month", "n_resamples": 99 if job == "segment" else 499}
    elif job == "daily":
        data = field(7305, 16, 2, (0.6, 0.1, 0.05, 0.05), rng=0)
        data = data.assign_coords(time=xr.date_range("2000", periods=7305))
        options |= {"season": "dayofyear", "n_resamples": 199}
    else:
        change = {
            "shift": job in ("changed", "regions"),
            "changed": 1000 if job == "regions" else None,
        }
        data = field(120, 12 if job == "small" else 100, 2, 0.3, rng=0, **change)
        options |= {"engine": "numpy"} if job == "numpy" else {}
    method = job if job in ("segment", "regions") else "test"
    return lambda cells=slice(None): getattr(data[:, cells, cells].dms, method)(**options)


def seconds(job, folder):
    """The best of up to three calls, once the kernels are loaded."""
    warnings.simplefilter("ignore")
    call, times = prepare(job, folder), []
    call(slice(12))
    while len(times) < 3 and sum(times) < 5:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def in_checkout(root, job, folder):
    command = [sys.executable, "-P", __file__, "--data", folder, "--time", job]
    environment = os.environ | {"PYTHONPATH": str(root)}
    return float(subprocess.check_output(command, env=environment))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help="the folder of real records")
    parser.add_argument("--time", choices=JOBS, help="only print this job's seconds")
    parser.add_argument("--beside", default="HEAD", help="the commit to compare with")
    args = parser.parse_args()
    if args.time:
        return print(seconds(args.time, args.data))
    from tests.report import header, row

    header("job", "seconds", f"at {args.beside}", "times as long")
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", args.beside, "xdms"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        for job, title in JOBS.items():
            now, then = (in_checkout(root, job, args.data) for root in (ROOT, earlier))
            row(title, f"{now:.2f}", f"{then:.2f}", f"{now / then:.2f}")


if __name__ == "__main__":
    main()
