"""Switch off each part of the model in turn, and measure what it is there for.

python -m tests.studies.mechanisms --data FOLDER
"""

from contextlib import ExitStack
from functools import partial
from unittest import mock

import numpy as np
import xarray as xr

from tests.helpers import red_noise, stepped
from tests.report import header, row
from tests.studies import changes
from tests.studies.calibration import staggered
from tests.studies.real import SHAPES, bootstrap, found
from tests.studies.runner import arguments, percent, simulate
from xdms._model import noise, patterns, shapes
from xdms.datasets import field, rainfall, slow_mode_field

TIME = np.arange(120)[:, None, None]
MONTHS = xr.date_range("1990", periods=240, freq="MS")
AUTO = {"calibration": "auto"}
RESIDUALS = patterns.Patterns.residuals


def base(rng, side=10, **options):
    return field(120, side, 1, 0.3, rng=rng, **options)


def real(name, change):
    def draw(rng, number, folder):
        windows = changes.unforced(folder, name)
        return found(bootstrap(changes.plant(windows[number % len(windows)], change, rng), rng))

    return draw


def finds(make, **options):
    return lambda rng, *_: found(bootstrap(make(rng), rng, **options))


def calls(shape, make):
    return lambda rng, *_: SHAPES[int(bootstrap(make(rng), rng).change_shape)] == shape


def spoilt(data, where, value):
    data[where] = value if np.ndim(value) else data[where] + value
    return data


def stuck(rng):
    data = base(rng)
    return spoilt(data, np.s_[60:, 0, :3], data[59, 0, :3].values)


def summers(rng):
    days = xr.date_range("2000", "2015-12-31")
    days = days[days.month.isin([6, 7, 8])]
    years = red_noise(16, 4, rng.integers(2**30)).values[days.year - 2000]
    return red_noise(days, 4, rng.integers(2**30)) + years


def one_of_one(rng, *_):
    data = stepped(red_noise(xr.date_range("2000", periods=1100), 4, rng.integers(2**30)), 10, 617)
    return bootstrap(data, rng, "segment", **AUTO).n_changes == 1


def weights(form):
    return {
        "shapes.WEIGHTS": tuple(1e-30 if i == form else w for i, w in enumerate(shapes.WEIGHTS))
    }


def without_class(number):
    return {"noise.PRIOR": tuple(1e-300 if i == number else w for i, w in enumerate(noise.PRIOR))}


#: What is switched off, by which values in `xdms._model`, what is measured, and how.
ROWS = [
    (
        "patterns and residuals",
        {"patterns.CELLS_EACH": 10**9},
        "gyre, a patch: found",
        real("ocean gyre", "patch"),
    ),
    (
        "the field's mean",
        {"patterns.MEAN_SHARE": 1e-30},
        "members, warming: found",
        real("member differences", "warming"),
    ),
    (
        "the sum test",
        {"resampling._on_the_scale_of_the_max": lambda x, *_: np.full_like(x, -50)},
        "members, a pattern: found",
        real("member differences", "pattern"),
    ),
    (
        "a shared class",
        {"noise.OWN_CLASS": 1e3},
        "tropics, a patch: found",
        real("tropical indices", "patch"),
    ),
    (
        "a class of one's own",
        {"noise.OWN_CLASS": 1e-30},
        "gyre: false alarms",
        real("ocean gyre", "none"),
    ),
    (
        "fractional memory",
        {"noise.PRIOR": (4, 1e-300, 1e-300, *noise.PRIOR[3:])},
        "gyre: false alarms",
        real("ocean gyre", "none"),
    ),
    (
        "the slow component",
        without_class(3),
        "slow under fast noise: false alarms",
        finds(lambda rng: field(120, 12, 2, 0.95, ma=-0.8, rng=rng)),
    ),
    (
        "the smooth fast part",
        {"noise.FAST": noise.FAST[:-1]},
        "smooth noise: false alarms",
        finds(lambda rng: field(120, 20, 1, (1.6, -0.64), rng=rng)),
    ),
    (
        "ν from the slowest cosines",
        {"evidence.SLOW_PART": 1},
        "a slow mode: false alarms",
        finds(lambda rng: slow_mode_field(120, 20, rng=rng)),
    ),
    (
        "the spread over time",
        {"resampling.SPREAD_DEGREE": 0},
        "a spread that triples: false alarms",
        finds(lambda rng: base(rng) * (1 + TIME / 60)),
    ),
    (
        "ramps",
        weights(1),
        "a ramp: called gradual",
        calls("gradual", lambda rng: base(rng) + 2 * np.clip((TIME - 50) / 25, 0, 1)),
    ),
    ("hinges", weights(2), "global means, warming: found", real("global means", "warming")),
    (
        "steps on a trend",
        weights(3),
        "a fall that recovers: found",
        finds(lambda rng: base(rng, 1) - (TIME >= 40) * (3 - (TIME - 40) / 27)),
    ),
    (
        "drifts",
        weights(4),
        "a 6σ bump: found",
        finds(lambda rng: base(rng) + 6 * np.exp(-(((TIME - 60) / 15) ** 2))),
    ),
    (
        "a step beside a drift",
        {"dating._beside_a_drift": lambda change, *_: change},
        "a step on warming: called both",
        calls("both", lambda rng: base(rng, shift=3) + 8 * (TIME / 120) ** 3),
    ),
    (
        "the smooth trend's kink",
        {"design.Record.kinks": property(lambda own: np.empty((own.n, 0)))},
        "a 1σ step beside a kink: found",
        finds(lambda rng: base(rng, shift=1) + np.maximum(TIME - 84, 0) / 4, trend="smooth"),
    ),
    (
        "steps as rivals of a kink",
        {"likelihood._RIVAL": 1e9},
        "slope, a step in the mean: false alarms",
        finds(lambda rng: base(rng) + 3 * (TIME >= 30), kind="slope"),
    ),
    (
        "taming lone values",
        {"bad_values._REJECTION": 1e9},
        "a 10σ value near the end: false alarms",
        finds(lambda rng: spoilt(base(rng, 1), 118, 10)),
    ),
    (
        "wrong maps",
        {"bad_values._WRONG_MAP": 1e9},
        "a 4σ map near the end: false alarms",
        finds(lambda rng: spoilt(base(rng), 118, 4)),
    ),
    ("filled stretches", {"bad_values._CHANCE": 0}, "stuck sensors: false alarms", finds(stuck)),
    (
        "normal scores",
        {"bad_values.normalise": lambda values, *_: values},
        "rain, a step: found",
        finds(lambda rng: (field(120, 12, 2, 0.3, shift=0.7, rng=rng) - 0.25).clip(min=0) ** 2),
    ),
    (
        "trust, and normal scores",
        {"bad_values.HEAVY": 1e9},
        "rain: false alarms",
        finds(lambda rng: rainfall(120, 12, rng=rng)),
    ),
    (
        "cells at rest",
        {"cells._RESTING": 0},
        "variance of rare events: false alarms",
        finds(
            lambda rng: 1.0 * (red_noise(MONTHS, 20, rng.integers(2**30)) > 1.65),
            kind="variance",
            **AUTO,
        ),
    ),
    (
        "a steady network",
        {"patterns.STEADY": 0, "patterns.COMPLETE": 1e-9},
        "staggered starts: false alarms",
        finds(lambda rng: staggered(field(120, 12, 2, 0.3, rng=rng)), **AUTO),
    ),
    (
        "residuals with noise of their own",
        {"patterns.Patterns.residuals": lambda *own: RESIDUALS(*own)._replace(alike=True)},
        "a control run: false alarms",
        lambda rng, *_: found(bootstrap(base(rng), rng, control=field(400, 10, 1, 0.3, rng=rng))),
    ),
    (
        "whole summers as bins",
        {"bins._BREAK": 1e9},
        "summers that differ: false alarms",
        finds(summers, **AUTO),
    ),
    (
        "no seasonal spread in short records",
        {"design._CYCLES_FOR_SPREAD": 0},
        "54 slow months: false alarms",
        finds(lambda rng: field(54, 30, 2, 0.85, rng=rng).assign_coords(time=MONTHS[:54]), **AUTO),
    ),
    (
        "the change in the season's fit",
        {"design._own_change": lambda *_: 0},
        "one step in 3 years: one change",
        one_of_one,
    ),
]


def draw(index, folder, number, rng):
    """With and without, on the same random numbers."""
    _, values, _, measure = ROWS[index]
    seed, hits = rng.integers(2**63), []
    for patches in ({}, values):
        with ExitStack() as stack:
            for name, value in patches.items():
                stack.enter_context(mock.patch(f"xdms._model.{name}", value))
            hits.append(bool(measure(np.random.default_rng(seed), number, folder)))
    return hits


def main():
    parser = arguments(__doc__, 30, [])
    parser.add_argument("--data", required=True, help="the folder of real records")
    args = parser.parse_args()
    header("part of the model", "measure", "with", "without")
    for index, (name, _, measure, _) in enumerate(ROWS):
        if args.only in name:
            hits = simulate(partial(draw, index, args.data), name, args.draws, args.seed, True)
            row(name, measure, *map(percent, hits.T))


if __name__ == "__main__":
    main()
