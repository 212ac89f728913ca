"""False alarms and power of the usual tests and of xdms, in the same real control runs.

python -m tests.studies.peers --data FOLDER

Each record is a century of a model's global mean temperature, with nothing added, with a step, or
with a straight line. Sizes are in the century's standard deviations. ruptures is in the extra
`compare`.
"""

from functools import partial

import numpy as np
import xarray as xr
from scipy import stats

from tests.report import header, row
from tests.studies.changes import unforced
from tests.studies.real import bootstrap, each
from tests.studies.runner import percent, run_on_records
from tests.studies.several import by_ruptures

LEVEL = 0.05


def mann_kendall(series):
    """Return the p-value of Kendall's τ with time (Mann, Econometrica 13, 1945)."""
    return stats.kendalltau(np.arange(series.size), series).pvalue


def pettitt(series):
    """Return Pettitt's approximate p-value (Appl. Stat. 28, 1979): 2 exp(−6K² / (n³ + n²))."""
    n = series.size
    largest = np.abs(2 * np.cumsum(stats.rankdata(series)) - np.arange(1, n + 1) * (n + 1)).max()
    return min(2 * np.exp(-6 * largest**2 / (n**3 + n**2)), 1)


def line_with_ar1(series):
    """Return a line's p-value, with n (1 − r)/(1 + r) steps (Santer et al., JGR 105, 2000)."""
    time = np.arange(series.size) - (series.size - 1) / 2
    slope = time @ series / (time @ time)
    rest = series - series.mean() - slope * time
    lag1 = max(rest[1:] @ rest[:-1] / (rest @ rest), 0)
    degrees = max(series.size * (1 - lag1) / (1 + lag1) - 2, 1)
    return 2 * stats.t.sf(abs(slope) / np.sqrt(rest @ rest / degrees / (time @ time)), degrees)


METHODS = (
    "xdms, `pvalue`",
    "xdms, `pvalue_short_memory`",
    "Mann-Kendall",
    "Pettitt",
    "least squares with AR(1)",
    "ruptures",
)
CHANGES = ("nothing", "a step of 1σ", "a step of 2σ", "a line of 2σ", "a line of 4σ")


def findings(values, rng):
    """Return whether each method finds a change, for each of the planted ones."""
    time = np.arange(len(values))[:, None] / len(values)
    step, rows = time >= rng.uniform(0.3, 0.7), []
    for change in (0, step, 2 * step, 2 * time, 4 * time):
        planted = values + change * values.std()
        result = bootstrap(xr.DataArray(planted, dims=["time", "cell"]), rng)
        pvalues = [float(result.pvalue), float(result.pvalue_short_memory)]
        pvalues += [test(planted[:, 0]) for test in (mann_kendall, pettitt, line_with_ar1)]
        rows.append([*(np.array(pvalues) <= LEVEL), by_ruptures(planted, rng).size > 0])
    return rows


def table(args):
    hits = each(findings, partial(unforced, args.data, "global means"), "peers", args.seed)
    header(f"{len(hits)} centuries, with", *CHANGES)
    for name, by_change in zip(METHODS, hits.transpose(2, 1, 0), strict=True):
        row(name, *map(percent, by_change))


if __name__ == "__main__":
    run_on_records(__doc__, 0, table)
