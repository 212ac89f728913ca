"""Switch off each part of the model in turn, and measure what it is there for.

python -m tests.studies.mechanisms --data FOLDER
"""

import sys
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
from xdms._model import curve, noise, patterns, shapes
from xdms._model.shapes import Form
from xdms.datasets import field, rainfall, slow_mode_field

TIME = np.arange(120)[:, None, None]
MONTHS = xr.date_range("1990", periods=240, freq="MS")
AUTO = {"calibration": "auto"}
RESIDUALS = patterns.Patterns.residuals
SMOOTH_TREND = curve._smooth_trend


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


def late_in_a_year(rng, *_):
    data = stepped(red_noise(MONTHS[:120], 1, rng.integers(2**30)), 1000, 114)
    result = bootstrap(data, rng, **AUTO)
    return found(result) and result.change_index == 114


def episodes(rng):
    """Cells that mostly rest at 0 and leave it for years at a time, as at the edge of the ice."""
    return (field(60, 8, 1, 0.8, rng=rng) - 1.5).clip(min=0)


def without_form(form):
    return {"_model.shapes.PRIOR": shapes.PRIOR | {form: 1e-300}}


def without_classes(*numbers):
    prior = [1e-300 if i in numbers else weight for i, weight in enumerate(noise.CLASS_PRIOR)]
    return {"_model.noise.CLASS_PRIOR": tuple(prior)}


#: What is switched off, by which values in `xdms`, what is measured, and how.
ROWS = [
    (
        "patterns and residuals",
        {"_model.patterns.CELLS_EACH": 10**9},
        "gyre, a patch: found",
        real("ocean gyre", "patch"),
    ),
    (
        "the field's mean",
        {"_model.patterns.MEAN_SHARE": 1e-30},
        "members, warming: found",
        real("member differences", "warming"),
    ),
    (
        "the sum test",
        {"_model.ranking._on_the_scale_of_the_max": lambda x, *_: np.full_like(x, -50)},
        "members, a pattern: found",
        real("member differences", "pattern"),
    ),
    (
        "a shared class",
        {"_model.noise.OTHER_CLASS": 1e3},
        "tropics, a patch: found",
        real("tropical indices", "patch"),
    ),
    (
        "a cell's other class",
        {"_model.noise.OTHER_CLASS": 1e-30},
        "gyre: false alarms",
        real("ocean gyre", "none"),
    ),
    (
        "fractional memory",
        without_classes(1, 2),
        "gyre: false alarms",
        real("ocean gyre", "none"),
    ),
    (
        "the slow component",
        without_classes(3),
        "slow under fast noise: false alarms",
        finds(lambda rng: field(120, 12, 2, 0.95, ma=-0.8, rng=rng)),
    ),
    (
        "the smooth fast part",
        {"_model.noise.FAST": (*noise.FAST[:-1], (0, 0))},
        "smooth noise: false alarms",
        finds(lambda rng: field(120, 20, 1, (1.6, -0.64), rng=rng)),
    ),
    (
        "ν from the slowest cosines",
        {"_model.evidence.COSINES_FOR_EACH_USED": 1},
        "a slow mode: false alarms",
        finds(lambda rng: slow_mode_field(120, 20, rng=rng)),
    ),
    (
        "the spread over time",
        {"_model.resampling.SPREAD_DEGREE": 0},
        "a spread that triples: false alarms",
        finds(lambda rng: base(rng) * (1 + TIME / 60)),
    ),
    (
        "ramps",
        without_form(Form.RAMP),
        "a ramp: called gradual",
        calls("gradual", lambda rng: base(rng) + 2 * np.clip((TIME - 50) / 25, 0, 1)),
    ),
    (
        "hinges",
        without_form(Form.HINGE),
        "global means, warming: found",
        real("global means", "warming"),
    ),
    (
        "steps on a trend",
        without_form(Form.STEP_ON_TREND),
        "a fall that recovers: found",
        finds(lambda rng: base(rng, 1) - (TIME >= 40) * (3 - (TIME - 40) / 27)),
    ),
    (
        "drifts",
        without_form(Form.DRIFT),
        "a 6σ bump: found",
        finds(lambda rng: base(rng) + 6 * np.exp(-(((TIME - 60) / 15) ** 2))),
    ),
    (
        "a step beside a drift",
        {"_model.dating._beside_a_drift": lambda change, *_: change},
        "a step on warming: called both",
        calls("both", lambda rng: base(rng, shift=3) + 8 * (TIME / 120) ** 3),
    ),
    (
        "the smooth trend's kink",
        {"_model.curve._smooth_trend": lambda *given: (SMOOTH_TREND(*given)[0], None)},
        "a 1σ step beside a kink: found",
        finds(lambda rng: base(rng, shift=1) + np.maximum(TIME - 84, 0) / 4, trend="smooth"),
    ),
    (
        "steps as rivals of a kink",
        {"_model.likelihood._RIVAL": 1e9},
        "slope, a step in the mean: false alarms",
        finds(lambda rng: base(rng) + 3 * (TIME >= 30), kind="slope"),
    ),
    (
        "taming lone values",
        {"_series.robust._REJECTION": 1e9},
        "a 10σ value near the end: false alarms",
        finds(lambda rng: spoilt(base(rng, 1), 118, 10)),
    ),
    (
        "wrong maps",
        {"_series.robust._WRONG_MAP": 1e9},
        "a 4σ map near the end: false alarms",
        finds(lambda rng: spoilt(base(rng), 118, 4)),
    ),
    (
        "filled stretches",
        {"_series.bad_values._CHANCE": 0},
        "stuck sensors: false alarms",
        finds(stuck),
    ),
    (
        "normal scores",
        {"_series.robust._normal_scores": lambda values, *_: values},
        "rain, a step: found",
        finds(lambda rng: (field(120, 12, 2, 0.3, shift=0.7, rng=rng) - 0.25).clip(min=0) ** 2),
    ),
    (
        "trust, and normal scores",
        {"_series.robust.HEAVY": 1e9},
        "rain: false alarms",
        finds(lambda rng: rainfall(120, 12, rng=rng)),
    ),
    (
        "cells at rest",
        {"_series.cells.RESTING": 0},
        "variance of rare events: false alarms",
        finds(
            lambda rng: 1.0 * (red_noise(MONTHS, 20, rng.integers(2**30)) > 1.65),
            kind="variance",
            **AUTO,
        ),
    ),
    (
        "a steady network",
        {"_model.patterns.STEADY": 0, "_model.patterns.COMPLETE": 1e-9},
        "staggered starts: false alarms",
        finds(lambda rng: staggered(field(120, 12, 2, 0.3, rng=rng)), **AUTO),
    ),
    (
        "residuals that ignore the control run",
        {
            "_model.patterns.Patterns.residuals": lambda *a: RESIDUALS(*a)._replace(
                runs_are_alike=True
            )
        },
        "a control run: false alarms",
        lambda rng, *_: found(bootstrap(base(rng), rng, control=field(400, 10, 1, 0.3, rng=rng))),
    ),
    (
        "whole summers as bins",
        {"_series.bins._BREAK": 1e9},
        "summers that differ: false alarms",
        finds(summers, **AUTO),
    ),
    (
        "no seasonal spread in short records",
        {"_series.anomalies._CYCLES_FOR_SPREAD": 0},
        "54 slow months: false alarms",
        finds(lambda rng: field(54, 30, 2, 0.85, rng=rng).assign_coords(time=MONTHS[:54]), **AUTO),
    ),
    (
        "the line",
        without_form(Form.LINE),
        "a rise of 2σ in one series: found",
        finds(lambda rng: base(rng, 1) + TIME / 60),
    ),
    (
        "fading steps",
        without_form(Form.FADING),
        "a 3σ drop that fades: found",
        finds(lambda rng: base(rng, 1) - 3 * (TIME >= 40) * np.exp((40 - TIME) / 15)),
    ),
    (
        "several steps",
        {"_model.witnesses.accounts": lambda *_, **__: []},
        "five steps of 5σ: found",
        finds(lambda rng: base(rng, 1) + 5 * (TIME // 20 % 2)),
    ),
    (
        "plain seasons in a series that is mostly change",
        {"_series.anomalies._is_mostly_change": lambda x, _: np.zeros(x.shape[1], bool)},
        "a huge step in the last year: dated",
        late_in_a_year,
    ),
    (
        "episodes",
        {"_model.patterns.Products.field_has_episodes": False},
        "cells that come and go: false alarms",
        finds(episodes),
    ),
]


def forget_tables():
    """Empty the model's caches, which would keep what a part gave before it was switched."""
    for name, module in list(sys.modules.items()):
        if name.startswith("xdms._model"):
            for member in vars(module).values():
                if hasattr(member, "cache_clear"):
                    member.cache_clear()


def draw(index, folder, number, rng):
    """With and without, on the same random numbers."""
    _, values, _, measure = ROWS[index]
    seed, hits = rng.integers(2**63), []
    for patches in ({}, values):
        with ExitStack() as stack:
            for name, value in patches.items():
                stack.enter_context(mock.patch(f"xdms.{name}", value))
            forget_tables()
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
