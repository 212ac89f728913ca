"""Many steps in one record: how many `segment` recovers, beside ruptures (extra `compare`).

The part `control` counts the false alarms of both in real control runs, and needs `--data`.
"""

from functools import partial

import numpy as np
import xarray as xr
from scipy import signal

from tests.report import header, row
from tests.studies.changes import SETS, unforced
from tests.studies.runner import arguments, percent, simulate

#: A change counts as recovered if one is reported this many steps from it, or fewer.
TOLERANCE = 2
#: Each record's length and cells, and the size and the dates of its steps.
RECORDS = {
    "one step of 5σ": (100, 1, 5, [50]),
    "three steps of 3σ": (160, 1, 3, [40, 80, 120]),
    "five steps of 5σ": (180, 1, 5, range(30, 180, 30)),
    "ten steps of 5σ": (220, 1, 5, range(20, 220, 20)),
    "three steps of 1.5σ in 20 cells, 16 steps apart": (64, 20, 1.5, [16, 32, 48]),
    "the same in 120 steps": (120, 20, 1.5, [44, 60, 76]),
}


def stepped(name, rng):
    """Return AR(1) noise of 0.3, correlated by 0.3 between cells, with steps of random sign."""
    n_steps, n_cells, size, dates = RECORDS[name]
    shocks = np.sqrt(0.7) * rng.standard_normal((n_steps, n_cells))
    shocks += np.sqrt(0.3) * rng.standard_normal((n_steps, 1))
    noise = signal.lfilter([np.sqrt(1 - 0.3**2)], [1, -0.3], shocks, axis=0)
    after = np.arange(n_steps)[:, None] >= np.array(dates)
    return noise + size * after @ rng.choice([-1, 1], (len(dates), 1))


def by_xdms(values, rng):
    data = xr.DataArray(values, dims=["time", "cell"])
    return data.dms.segment(calibration="auto", n_resamples=99, rng=rng).change_index.values


def by_ruptures(values, _rng):
    """PELT with the squared-error cost and the BIC penalty, at the scale of the differences."""
    import ruptures

    scaled = values / np.sqrt(np.mean(np.diff(values, axis=0) ** 2, axis=0) / 2)
    penalty = (values.shape[1] + 1) * np.log(len(values))
    return np.array(ruptures.KernelCPD("linear", min_size=5).fit(scaled).predict(pen=penalty)[:-1])


METHODS = {"xdms": by_xdms, "ruptures": by_ruptures}


def recovery(name, rng):
    """Return, for each method, the share of steps recovered and whether any change is spurious."""
    values, scores = stepped(name, rng), []
    for method in METHODS.values():
        near = np.abs(method(values, rng)[:, None] - np.array(RECORDS[name][3])) <= TOLERANCE
        scores += [near.any(axis=0).mean(), len(near) > len(RECORDS[name][3])]
    return scores


def alarms(folder, name, number, rng):
    values = unforced(folder, name)[number]
    return [method(values, rng).size > 0 for method in METHODS.values()]


def main():
    parser = arguments(__doc__, 100, ["recovery", "control"])
    parser.add_argument("--data", help="the folder of real records")
    args = parser.parse_args()
    if "recovery" in args.parts:
        header("record", *(f"{name}: {what}" for name in METHODS for what in ("found", "too many")))
        for name in (name for name in RECORDS if args.only in name):
            row(name, *map(percent, simulate(recovery, name, args.draws, args.seed).T))
    if "control" in args.parts and args.data:
        header("control runs", "windows", *METHODS)
        for name in SETS:
            windows = unforced(args.data, name)
            draw = partial(alarms, args.data, name)
            hits = simulate(draw, name, len(windows), args.seed, numbered=True)
            row(name, len(windows), *map(percent, hits.T))


if __name__ == "__main__":
    main()
