"""False alarms, flags and power of the three calibrations, at the 5% level."""

from functools import partial

import numpy as np
from scipy import special

from tests.helpers import flags
from tests.report import header, row
from tests.studies.real import SHAPES, verdict
from tests.studies.runner import arguments, percent, simulate
from xdms.datasets import add_gaps, field, rainfall, scenario, slow_mode_field

RESAMPLES = 99


def with_cycle(data):
    """A monthly cycle in mean and spread, whose phase runs across the grid."""
    angle = 2 * np.pi * (data.time / 12 + data.x / data.sizes["x"])
    return data * (1 + 0.5 * np.cos(angle)) + 3 * np.sin(angle)


def with_trend(data):
    """A rise of 1 to 3 standard deviations over the record."""
    return data + data.time / data.sizes["time"] * (1 + 2 * data.y / data.sizes["y"])


def staggered(data):
    """A network that grows: records start up to 70% of the way in, later from west to east."""
    return data.where(data.time >= 0.7 * data.sizes["time"] * data.x / data.sizes["x"])


def slow_corner(ar, rng):
    """`field(120, 20, 2, 0.3)` with far more memory in 5 × 5 cells, as under sea ice."""
    memory = np.full((20, 20), 0.3)
    memory[:5, :5] = ar
    return field(120, 20, 2, memory, rng=rng)


def variants(ar, label):
    """Fields that need an option each."""
    base = partial(field, 120, 20, 2, ar)
    keep = {"gaps": "keep"}
    return {
        f"rainfall, {label}": (partial(rainfall, 120, 20, 2, ar), {}),
        f"monthly cycle, {label}": (lambda rng: with_cycle(base(rng=rng)), {"season": 12}),
        f"trend, {label}": (lambda rng: with_trend(base(rng=rng)), {"trend": True}),
        f"cycle and trend, {label}": (
            lambda rng: with_trend(with_cycle(base(rng=rng))),
            {"season": 12, "trend": True},
        ),
        f"staggered starts, {label}": (lambda rng: staggered(base(rng=rng)), keep),
        f"20% scattered gaps, {label}": (lambda rng: add_gaps(base(rng=rng), 0.2, rng=rng), keep),
        f"20% gaps in runs of 12, {label}": (
            lambda rng: add_gaps(base(rng=rng), 0.2, run=12, rng=rng),
            keep,
        ),
    }


INDEPENDENT = {
    "field(50, 100, 0, 0)": (partial(field, 50, 100), {}),
    "field(50, 50, 0, 0), exponential": (partial(field, 50, 50, noise="exponential"), {}),
    **variants(0, "φ = 0"),
}
CORRELATED = {
    "field(120, 40, 3, 0.1)": (partial(field, 120, 40, 3, 0.1), {}),
    "field(120, 30, 3, 0.3)": (partial(field, 120, 30, 3, 0.3), {}),
    "field(120, 30, 3, 0.6)": (partial(field, 120, 30, 3, 0.6), {}),
    "field(50, 30, 3, 0.6)": (partial(field, 50, 30, 3, 0.6), {}),
    "field(120, 30, 3, 0 to 0.8)": (
        partial(field, 120, 30, 3, np.linspace(0, 0.8, 900).reshape(30, 30)),
        {},
    ),
    "field(240, 20, 3, 0.9)": (partial(field, 240, 20, 3, 0.9), {}),
    "slow_mode_field()": (slow_mode_field, {}),
    "field(100, 20, 2, (0.35, 0.2))": (partial(field, 100, 20, 2, (0.35, 0.2)), {}),
    "field(120, 20, 3, (0.5, 0.25))": (partial(field, 120, 20, 3, (0.5, 0.25)), {}),
    "field(120, 20, 2, 0.5, ma=0.3)": (partial(field, 120, 20, 2, 0.5, ma=0.3), {}),
    "field(120, 20, 2, 0.7, ma=-0.3)": (partial(field, 120, 20, 2, 0.7, ma=-0.3), {}),
    **variants(0.3, "φ = 0.3"),
}
#: Fields beyond what the bootstrap is built for.
HARD = {
    "field(120, 20, 2, 0.98)": (partial(field, 120, 20, 2, 0.98), {}),
    "φ = 0.95 in 25 cells, else 0.3": (partial(slow_corner, 0.95), {}),
    "φ = 0.98 in 25 cells, else 0.3": (partial(slow_corner, 0.98), {}),
    "field(120, 20, 2, 0.95, ma=-0.8)": (partial(field, 120, 20, 2, 0.95, ma=-0.8), {}),
    "field(20, 20, 2, 0.5)": (partial(field, 20, 20, 2, 0.5), {}),
    "slow_mode_field(50)": (partial(slow_mode_field, 50), {}),
    "field(120, 1, 0, 0.6)": (partial(field, 120, 1, 0, 0.6), {}),
    "exp(field(120, 20, 2, 0.3))": (lambda rng: np.exp(field(120, 20, 2, 0.3, rng=rng)), {}),
    "spread that triples": (
        lambda rng: field(120, 20, 2, 0.3, rng=rng) * np.linspace(1, 3, 120)[:, None, None],
        {},
    ),
    "trend, without trend=True": (lambda rng: with_trend(field(120, 20, 2, 0.3, rng=rng)), {}),
}
NULL_FIELDS = INDEPENDENT | CORRELATED | HARD

STEPS = {
    f"δ = {shift} in {'every cell' if changed is None else '5 cells'}": (shift, changed)
    for changed, shifts in ((None, (0.3, 0.5, 1, 2, 10)), (5, (1, 2, 5, 50)))
    for shift in shifts
}
_TIME = np.arange(120)
#: Smooth changes, which only 5 cells make.
RISES = {
    "a swift rise, over about 10 steps": special.expit((_TIME - 50) / 2.5),
    "a ramp over 25 steps": np.clip((_TIME - 60) / 25, 0, 1),
    "a bump of about 30 steps": np.exp(-(((_TIME - 55) / 18) ** 2)),
}
RISE_SIZES = (2, 4, 8, 16, 32, 128)
#: Rows that get a third of the draws.
SIDE_ROWS = {*HARD, *STEPS, *RISES} - {
    "δ = 0.5 in every cell",
    "δ = 2 in 5 cells",
    "field(120, 20, 2, 0.95, ma=-0.8)",
    "slow_mode_field(50)",
}
SCENARIOS = {
    f"Scenario I, p = {p}, {label}": partial(scenario, "I", 200, p, **change)
    for p, label, change in [
        *((p, "no change", {}) for p in (100, 200, 300)),
        (200, "Δ = 1 in 1 cell", {"signal": 1, "changed": 1}),
        (200, "Δ = 2 in 50 cells", {"signal": 2, "changed": 50}),
        (200, "δ = 3 in every cell", {"signal": 1800, "changed": 200}),
    ]
}


def resampled(data, calibration, rng, **options):
    options |= {"calibration": calibration, "n_resamples": RESAMPLES, "engine": "numba"}
    return data.dms.test("time", rng=rng, **options)


def null_draw(name, rng):
    make, options = NULL_FIELDS[name]
    data = make(rng=rng)
    paper = [np.nan, np.nan]
    if "gaps" not in options:  # the paper's test would have no cell left
        result = data.dms.test("time", engine="numba")
        paper = [result.pvalue <= 0.05, result.flags != 0]
    permuted = np.nan
    if name in INDEPENDENT:
        permuted = resampled(data, "permutation", rng, **options).pvalue <= 0.05
    result = resampled(data, "bootstrap", rng, **options)
    alarm = result.pvalue <= 0.05
    return [float(value) for value in (*paper, permuted, alarm, verdict(result)[1])]


def step_draw(name, rng):
    shift, changed = STEPS[name]
    data = field(120, 30, 3, 0.3, shift=shift, changed=changed, rng=rng)
    result = resampled(data, "bootstrap", rng)
    shape = SHAPES[int(result.change_shape)]
    return [
        result.pvalue <= 0.05,
        "memory_sensitive" in flags(result),
        shape == "step",
        shape in ("gradual", "both"),
    ]


def rise_draw(name, rng):
    noise, change = field(120, 12, 1, 0.3, rng=rng), np.zeros((120, 12, 12))
    change[:, 0, :5] = RISES[name][:, None]
    return [
        resampled(noise + size * change, "bootstrap", rng).pvalue <= 0.05 for size in RISE_SIZES
    ]


def flag_draw(name, rng):
    return float(SCENARIOS[name](rng=rng).dms.test("time").flags != 0)


def main():
    args = arguments(__doc__, 200, ["size", "hard", "power", "rises", "flags"]).parse_args()
    size = ("paper's test", "flagged", "permutation", "bootstrap", "bootstrap, no flag")
    tables = {
        "size": (null_draw, INDEPENDENT | CORRELATED, size),
        "hard": (null_draw, HARD, size),
        "power": (
            step_draw,
            STEPS,
            ("found", "`memory_sensitive`", "called a step", "called gradual or both"),
        ),
        "rises": (rise_draw, RISES, [f"{size}σ" for size in RISE_SIZES]),
        "flags": (flag_draw, SCENARIOS, ("flagged",)),
    }
    for part in args.parts:
        function, names, columns = tables[part]
        header("field", *columns)
        for name in (name for name in names if args.only in name):
            draws = max(1, args.draws // 3) if name in SIDE_ROWS else args.draws
            hits = simulate(function, name, draws, args.seed).reshape(draws, -1)
            row(name, *("" if np.isnan(column[0]) else percent(column) for column in hits.T))


if __name__ == "__main__":
    main()
