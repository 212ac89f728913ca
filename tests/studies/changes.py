"""How often real and planted changes are found, dated and given the right shape.

python -m tests.studies.changes --data FOLDER
"""

from functools import cache, partial
from pathlib import Path

import numpy as np
import xarray as xr

from tests.helpers import flags
from tests.report import header, row
from tests.studies import records
from tests.studies.real import SHAPES, bootstrap, each, found
from tests.studies.runner import one_draw, percent, run_on_records, simulate
from xdms.datasets import field


def _thinned(data, most=300):
    """As (time, cell), with up to so many of the cells that are complete and vary."""
    values = data.values.reshape(len(data), -1)
    values = values[:, np.isfinite(values).all(axis=0) & (values.std(axis=0) > 0)]
    return values[:, :: -(-values.shape[1] // most)]


SETS = ("global means", "tropical indices", "member differences", "ocean gyre")


@cache
def unforced(folder, name):
    if name == "global means":
        runs, length, stride = records.global_means(folder, "cmip5"), 100, 100
    elif name == "tropical indices":
        runs = [
            run.coarsen(time=12, boundary="trim").mean()[-100:]
            for run in records.tropical_indices(folder)
        ]
        length = stride = 100
    elif name == "member differences":
        runs, length, stride = records.member_differences(folder), 55, 55
    else:
        runs, length, stride = [records.gyre(folder)], 70, 20
    return [_thinned(own) for run in runs for own in records.windows(run, length, stride)]


def plant(values, change, rng):
    """The values with a change, in each cell's own standard deviations."""
    (n, p), cell = values.shape, rng.integers(values.shape[1])
    time, date = np.arange(n)[:, None] / n, rng.uniform(0.3, 0.7)
    alike, times = np.atleast_2d(np.corrcoef(values.T))[cell], 2 if p == 1 else 1
    course = {
        "none": 0,
        "all": 0.5 * times * (time >= date),
        "pattern": 0.8 * times * alike / np.sqrt(np.mean(alike**2)) * (time >= date),
        "patch": 1.5 * (alike >= np.quantile(alike, 0.97)) * (time >= date),
        "late": times * (time >= 0.88),
        "warming": times * time**2,
    }[change]
    return xr.DataArray(values + course * values.std(axis=0), dims=["time", "cell"])


PLANTED = ("none", "all", "pattern", "patch", "late", "warming")


def planted_case(values, rng):
    return [found(bootstrap(plant(values, change, rng), rng)) for change in PLANTED]


def planted(args):
    header("unforced records", "windows", "false alarms", *PLANTED[1:])
    for name in SETS:
        hits = each(planted_case, partial(unforced, args.data, name), name, args.seed)
        row(name, len(hits), *map(percent, hits.T))


_STEPS = np.arange(150)[:, None, None]
COURSES = {
    "a step of 1σ": (1.0 * (_STEPS >= 75), "step"),
    "2σ of warming along t²": (2 * (_STEPS / 149) ** 2, "gradual"),
    "a ramp of 4σ over 30 steps": (4 * np.clip((_STEPS - 59) / 30, 0, 1), "gradual"),
    "a step of 3σ on 8σ of warming along t³": (
        3 * (_STEPS >= 75) + 8 * (_STEPS / 149) ** 3,
        "both",
    ),
}


def shape_draw(name, rng):
    course, shape = COURSES[name]
    result = bootstrap(field(150, 12, 2, 0.3, rng=rng) + course, rng)
    ends = np.abs([result.change_start - 60, result.change_end - 89])
    right = (
        (ends <= 5).all()
        if "ramp" in name
        else result.change_time_lower <= 75 <= result.change_time_upper
    )
    return [
        found(result),
        SHAPES[int(result.change_shape)] == shape,
        np.nan if "t²" in name else right,
    ]


def shapes(args):
    header("change", "found", "right shape", "interval holds the date, or both ends within 5 steps")
    for name in COURSES:
        hits = simulate(shape_draw, name, args.draws, args.seed)
        row(name, *("" if np.isnan(own[0]) else percent(own) for own in hits.T))


def _dated(path, _name, rng):
    (data,) = xr.load_dataset(path).values()
    truth = data.attrs["truth_time"]
    at = int(np.searchsorted(data.time, np.datetime64(truth) if isinstance(truth, str) else truth))
    result, changes = (
        getattr(data.dms, own)(calibration="auto", rng=0) for own in ("test", "segment")
    )
    off, tolerance = int(result.change_index) - at, data.attrs["tolerance"]
    verdict = "missed" if not found(result) else "misdated" if abs(off) > tolerance else "right"
    among = (np.abs(changes.change_index - at) <= tolerance).any()
    return (
        path.stem,
        truth,
        f"{float(result.pvalue):.3f}",
        SHAPES[int(result.change_shape)],
        f"{off:+} (±{tolerance})",
        verdict,
        f"{int(changes.n_changes)}{', with it' * bool(among)}",
        ", ".join(sorted(flags(result) - {"trend"})),
    )


def _accepted(path, _name, _rng):
    (data,) = xr.load_dataset(path).values()
    result = data.dms.test(calibration="auto", rng=0)
    pvalues = (f"{float(result[name]):.3f}" for name in ("pvalue", "pvalue_short_memory"))
    return path.stem, "yes" if data.attrs["sign"] else "no", *pvalues


def accepted(args):
    header("record", "accepted change", "`pvalue`", "`pvalue_short_memory`")
    for path in sorted(Path(args.data, "observed").glob("*.nc")):
        row(*one_draw(partial(_accepted, path), path.stem, args.seed, 0))
    (co2,) = xr.load_dataset(Path(args.data, "observed", "mauna_loa_co2.nc")).values()
    spans = [(first, first + n - 1) for n in (10, 20) for first in range(1960, 2022 - n, 10)]
    windows = (co2.sel(time=slice(str(first), str(last))) for first, last in spans)
    hits = [
        one_draw(lambda _, rng, x=x: found(bootstrap(x, rng, calibration="auto")), "", 0, 0)
        for x in windows
    ]
    print(f"\nWindows of 10 and 20 years of CO₂: {sum(hits)} of {len(hits)} found.")


def fading_draw(_name, rng):
    since = np.arange(120)[:, None, None] - rng.integers(30, 80)
    drop = 3 * (since >= 0) * np.exp(-np.maximum(since, 0) / 15)
    return found(bootstrap(field(120, 1, 0, 0.3, rng=rng) - drop, rng))


def fading(args):
    header("change", "found")
    name = "a 3σ drop that fades in 15 steps, in one series of 120"
    row(name, percent(simulate(fading_draw, name, args.draws, args.seed)))


def dated(args):
    header("record", "cause at", "p", "shape", "steps off", "`test`", "`segment`", "flags")
    for path in sorted(Path(args.data, "dated").glob("*.nc")):
        row(*one_draw(partial(_dated, path), path.stem, args.seed, 0))


if __name__ == "__main__":
    run_on_records(__doc__, 100, planted, shapes, fading, accepted, dated)
