"""How often the intervals and the q-values of sizes are right in real noise.

python -m tests.studies.sizes --data FOLDER

The usual method is a t-test whose degrees of freedom allow for the residuals' lag-1 correlation
(Santer et al., J. Geophys. Res. 105, 2000). `--draws` is the most windows in a row of a table.
"""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

from tests.helpers import table
from tests.report import header, row
from tests.studies import records
from tests.studies.real import each
from tests.studies.runner import one_draw, percent, run_on_records


def sizes(data, rng):
    """Return the result of `test` with few resamples, on which errors do not depend."""
    return data.dms.test(calibration="auto", n_resamples=19, rng=rng)


class Usual(NamedTuple):
    slope: np.ndarray
    #: Half of the 95% interval.
    margin: np.ndarray
    pvalue: np.ndarray


def usual(values):
    """Return the trend per step of (time, cell) values, by the usual method."""
    n = len(values)
    time = np.arange(n) - (n - 1) / 2
    slope = time @ values / (time @ time)
    rest = values - values.mean(axis=0) - np.outer(time, slope)
    squares = np.sum(rest**2, axis=0)
    lag1 = np.clip(np.sum(rest[1:] * rest[:-1], axis=0) / squares, 0, 1)
    degrees = np.maximum(n * (1 - lag1) / (1 + lag1) - 2, 1)
    error = np.sqrt(squares / degrees / (time @ time))
    pvalue = 2 * stats.t.sf(np.abs(slope) / error, degrees)
    return Usual(slope, stats.t.isf(0.025, degrees) * error, pvalue)


def marked_by_usual(values):
    return stats.false_discovery_control(usual(values).pvalue) <= 0.05


SERIES = {
    "global means, CMIP5": partial(records.global_means, name="cmip5"),
    "global means, LongRunMIP": partial(records.global_means, name="longrunmip"),
    "gyre": lambda folder: [records.gyre(folder)],
}
FIELDS = {"gyre": SERIES["gyre"], "member differences": records.member_differences}


def windows(runs, length, args):
    """Return evenly chosen windows as (time, cell), with up to 300 complete cells that vary."""
    every = [window for run in runs(args.data) for window in records.windows(run, length)]
    chosen = []
    for number in np.linspace(0, len(every) - 1, min(args.draws, len(every))).astype(int):
        values = every[number].values.reshape(length, -1)
        values = values[:, np.isfinite(values).all(axis=0) & (values.std(axis=0) > 0)]
        chosen.append(values[:, :: -(-values.shape[1] // 300)])
    return chosen


def for_windows(function, runs, name, length, args):
    """Return a row of `function(values, rng)` for each window."""
    cases = partial(list, windows(runs, length, args))
    return each(function, cases, f"{name} {length}", args.seed)


def holds(result, name, truth):
    return result[f"{name}_lower"] <= truth <= result[f"{name}_upper"]


def trend_case(values, rng):
    """The planted trend is two standard deviations over the window."""
    mean, time = values.mean(axis=1, keepdims=True), np.arange(len(values))[:, None]
    truth = 2 * mean.std() / len(values)
    result, other = sizes(table(mean + truth * time), rng), usual(mean + truth * time)
    widths = (result.mean_trend_upper - result.mean_trend) / other.margin[0]
    return [
        holds(result, "mean_trend", truth),
        abs(other.slope[0] - truth) <= other.margin[0],
        widths,
    ]


def trends(args):
    header("noise", "years", "windows", "interval holds", "the usual method's", "ratio of widths")
    for name in (name for name in SERIES if args.only in name):
        for length in (30, 100):
            ours, theirs, widths = for_windows(trend_case, SERIES[name], name, length, args).T
            row(name, length, ours.size, percent(ours), percent(theirs), f"{np.median(widths):.2f}")


#: Each change's size in standard deviations, and the share of the window that it takes.
CHANGES = {
    "step of 2σ": (2, 0),
    "step of 4σ": (4, 0),
    "ramp of 2σ": (2, 0.3),
    "ramp of 4σ": (4, 0.3),
}


def change_case(values, rng):
    """Return, for each change, whether it is found and whether the interval holds its size."""
    time, hits = np.arange(len(values))[:, None] / len(values), []
    for size, duration in CHANGES.values():
        truth, start = size * values.std(), rng.uniform(0.25, 0.75 - duration)
        course = np.clip((time - start) / duration, 0, 1) if duration else time >= start
        result = sizes(table(values + truth * course), rng)
        is_found = min(result.pvalue, result.pvalue_short_memory) <= 0.05
        hits.append([is_found, holds(result, "mean_change", truth)])
    return hits


def changes(args):
    header("years", "change", "windows", "interval holds", "found by either p", "holds if found")
    name = "global means, CMIP5"
    for length in (30, 100):
        hits = for_windows(change_case, SERIES[name], name, length, args) > 0
        for change, (is_found, is_held) in zip(CHANGES, hits.transpose(1, 2, 0), strict=True):
            rates = map(percent, (is_held, is_found, is_held[is_found]))
            row(length, change, is_held.size, *rates)


def map_case(values, rng):
    """Return each method's share of false marks, and of the changed cells that it marks.

    A quarter of the cells rise by three of their standard deviations.
    """
    n, n_cells = values.shape
    is_changed = np.roll(np.arange(n_cells) < n_cells // 4, rng.integers(n_cells))
    values = values + np.outer(np.linspace(0, 3, n), values.std(axis=0) * is_changed)
    ours = sizes(table(values), rng).field_trend_qvalue.values <= 0.05
    return [
        [np.sum(marked & ~is_changed) / max(marked.sum(), 1), marked[is_changed].mean()]
        for marked in (ours, marked_by_usual(values))
    ]


def maps(args):
    header(
        "noise",
        "years",
        "windows",
        "false marks",
        "changed marked",
        "usual: false",
        "usual: marked",
    )
    for name in (name for name in FIELDS if args.only in name):
        for length in (30, 100):
            shares = for_windows(map_case, FIELDS[name], name, length, args).reshape(-1, 4)
            row(name, length, len(shares), *map(percent, shares.T))


def _gistemp(folder, _name, rng):
    data = records.load(Path(folder, "observed"), "gistemp_map").sel(time=slice("1979", "2018"))
    result = sizes(data, rng)
    size, margin = result.mean_trend, result.mean_trend_upper - result.mean_trend
    n_marked = int((result.field_trend_qvalue <= 0.05).sum())
    row("xdms", f"{10 * size:.3f} ± {10 * margin:.3f}", f"{n_marked} of {int(result.n_features)}")

    mean = usual(data.weighted(records.area(data)).mean(["lat", "lon"]).values[:, None])
    cells = table(data.values.reshape(len(data), -1)).dropna("cell").values
    marked = marked_by_usual(cells)
    trend = f"{10 * mean.slope[0]:.3f} ± {10 * mean.margin[0]:.3f}"
    row("usual, in complete cells", trend, f"{marked.sum()} of {marked.size}")


def gistemp(args):
    header("GISTEMP, 1979 to 2018", "K a decade", "cells marked")
    one_draw(partial(_gistemp, args.data), "gistemp", args.seed, 0)


if __name__ == "__main__":
    run_on_records(__doc__, 100, trends, changes, maps, gistemp)
