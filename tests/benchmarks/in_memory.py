"""Speed on data in memory, against one standard deviation along time."""

from functools import partial

import numpy as np
import xarray as xr

from tests.benchmarks.timing import side_by_side
from tests.report import header, row
from xdms.datasets import field


def main():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((500, 102_400))
    first = xr.DataArray(values, dims=["time", "cell"])
    changed = first.copy()
    changed[250:] += 0.2
    header("work", "seconds", "ratio", "to")
    std, numba, shifted, numpy = side_by_side(
        partial(values.std, axis=0),
        first.dms.test,
        changed.dms.test,
        partial(first.dms.test, engine="numpy"),
        repeats=7,
    )
    for name, seconds in (
        ("numba", numba),
        ("numba, all cells changed", shifted),
        ("NumPy", numpy),
    ):
        row(f"500 × 102,400, {name}", f"{seconds:.3f}", f"{seconds / std:.2f}", f"std, {std:.3f} s")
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
