"""Speed on data in memory, against one standard deviation along time."""

import time
from functools import partial

import numpy as np
import xarray as xr

from tests.benchmarks.timing import side_by_side
from tests.report import header, row
from xdms.datasets import field


def against_std(values, calls, repeats=15):
    """Each call is timed right after a standard deviation of its own, and no run is discarded."""
    for call in calls.values():
        call()
    wall, cpu = np.empty((2, repeats, len(calls), 2))
    for turn in range(repeats):
        for i, call in enumerate(calls.values()):
            for j, work in enumerate([partial(values.std, axis=0), call]):
                start, used = time.perf_counter(), time.process_time()
                work()
                wall[turn, i, j] = time.perf_counter() - start
                cpu[turn, i, j] = time.process_time() - used
    header("500 × 102,400", "seconds", "std, seconds", "median ratio", "worst ratio", "cores used")
    for i, name in enumerate(calls):
        std, own = wall[:, i].T
        ratios = np.median(own / std), np.max(own / std), np.median(cpu[:, i, 1] / own)
        row(name, f"{np.median(own):.3f}", f"{np.median(std):.3f}", *(f"{r:.2f}" for r in ratios))


def main():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((500, 102_400))
    first = xr.DataArray(values, dims=["time", "cell"])
    changed = first.copy()
    changed[250:] += 0.2
    calls = {
        "numba": partial(first.dms.test, engine="numba"),
        "numba, all cells changed": partial(changed.dms.test, engine="numba"),
        "NumPy": partial(first.dms.test, engine="numpy"),
    }
    against_std(values, calls)
    header("work", "seconds", "ratio", "to")
    for name, shape, dims, shift in [
        ("time as the last axis", (102_400, 500), ["cell", "time"], 0),
        ("20,000 × 2,500", (20_000, 2_500), ["time", "cell"], 0),
        ("50 × 1,000,000", (50, 1_000_000), ["time", "cell"], 0),
        ("50 × 1,000,000, all cells changed", (50, 1_000_000), ["time", "cell"], 1),
    ]:
        other = xr.DataArray(rng.standard_normal(shape), dims=dims)
        other[len(other) // 2 :] += shift
        base, seconds = side_by_side(first.dms.test, other.dms.test, repeats=7)
        ratio = seconds / other.size / (base / first.size)
        row(name, f"{seconds:.3f}", f"{ratio:.2f}", "the first row, per value")
    small, grid = first[:200, :200].copy(), field(120, 100, 2, 0.3, rng=0)
    row("200 × 200", f"{side_by_side(small.dms.test, repeats=51)[0]:.4f}", "", "")
    for calibration in ("permutation", "bootstrap"):
        (seconds,) = side_by_side(partial(grid.dms.test, calibration=calibration), repeats=3)
        row(f"{calibration}, 499 resamples of 120 × 10,000", f"{seconds:.2f}", "", "")


if __name__ == "__main__":
    main()
