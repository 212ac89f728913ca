"""Speed beside pyhomogeneity and skchange (extra `compare`), which answer other questions."""

from functools import partial

import numpy as np
import pyhomogeneity
import xarray as xr
from skchange.detectors import SeededBinarySegmentation
from skchange.interval_scorers import ESACScore

from tests.benchmarks.timing import side_by_side
from tests.report import header, row


def per_cell(data):
    """Pettitt's test with its analytic p-value, the fastest that pyhomogeneity has."""
    return xr.apply_ufunc(
        lambda series: pyhomogeneity.pettitt_test(series, sim=None).p,
        data,
        input_core_dims=[["time"]],
        vectorize=True,
    )


def main():
    values = np.random.default_rng(0).standard_normal((500, 2_500))
    data = xr.DataArray(values, dims=["time", "cell"])
    calls = {
        "xdms `test`": data.dms.test,
        "xdms `test`, bootstrap": partial(data.dms.test, calibration="bootstrap"),
        "xdms `segment`": data.dms.segment,
        "pyhomogeneity, Pettitt's test in each cell": partial(per_cell, data),
        "skchange, seeded binary segmentation with ESAC": lambda: (
            SeededBinarySegmentation(ESACScore()).fit(values).predict(values)
        ),
    }
    header("500 × 2,500", "seconds")
    for name, seconds in zip(calls, side_by_side(*calls.values(), repeats=1), strict=True):
        row(name, f"{seconds:.3f}")


if __name__ == "__main__":
    main()
