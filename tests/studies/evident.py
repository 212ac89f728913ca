"""Changes that anyone can see in a plot: how many are found, and dated where they have a date.

A larger change must never be less significant, nor worse dated. So every shape is tried from 12
standard deviations to a million, and with no noise at all.
"""

import itertools
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from tests.report import header, row
from tests.studies.runner import arguments, percent, simulate

SIZES = (12, 100, 1e3, 1e6, np.inf)
#: The frequency of each time axis, its length, and its steps in a year.
AXES = {
    "40 years": ("YS", 40, 1),
    "120 years": ("YS", 120, 1),
    "10 years of months": ("MS", 120, 12),
    "50 years of months": ("MS", 600, 12),
    "10 years of days": ("D", 3652, 365.25),
}
FIELDS = ("one", "many", "identical", "a few of many", "counts", "mask")
#: The share of the record that lies before each shape that has a date.
DATES = {"step": 0.43, "early step": 0.05, "late step": 0.95, "fading step": 0.37, "fast fade": 0.6}
SHAPES = (*DATES, "pulse", "line", "curve", "exponential", "ramp", "hinge")


class Case(NamedTuple):
    shape: str
    size: float
    axis: str
    field: str

    @property
    def is_possible(self):
        """Whether the case makes sense. A mask has two values, and counts are never exact."""
        if self.field == "mask":
            return (
                np.isinf(self.size)
                and self.shape.endswith(("step", "pulse"))
                and self.shape != "fading step"
            )
        return not (self.field == "counts" and np.isinf(self.size))

    @property
    def dates(self):
        """The first steps after each of its jumps."""
        n = AXES[self.axis][1]
        if self.shape == "pulse":
            return [round(0.4 * n), round(0.55 * n)]
        return [round(DATES[self.shape] * n)] if self.shape in DATES else []

    def level(self):
        n = AXES[self.axis][1]
        step, time = np.arange(n), np.linspace(0, 1, n)
        if self.shape == "pulse":
            return 1.0 * ((step >= self.dates[0]) & (step < self.dates[1]))
        if self.dates:
            rate = {"fading step": 5, "fast fade": 16}.get(self.shape, 0)
            return (step >= self.dates[0]) * np.exp(-rate * np.maximum(step - self.dates[0], 0) / n)
        return {
            "line": time,
            "curve": time**2,
            "exponential": np.exp(4 * (time - 1)),
            "ramp": np.clip((time - 0.4) / 0.2, 0, 1),
            "hinge": np.maximum(time - 0.6, 0) / 0.4,
        }[self.shape]

    def data(self, rng):
        frequency, n, per_year = AXES[self.axis]
        n_cells = 1 if self.field == "one" else 12
        spread, size = (0, 1) if np.isinf(self.size) else (1, self.size)
        noise = rng.standard_normal((n, 1 if self.field == "identical" else n_cells))
        season = np.cos(2 * np.pi * np.arange(n) / per_year)[:, None]
        if frequency == "D" or self.field == "mask":  # a cycle that is not exact would be noise
            season = season * spread
        changed = np.arange(n_cells) < (2 if self.field in ("a few of many", "mask") else n_cells)
        change = size * self.level()[:, None] * changed
        values = 280 + 3 * season + spread * noise + change
        if self.field == "counts":
            values = rng.poisson(4 + 2 * change + season)
        elif self.field == "mask":
            values = (change < 0.5).astype("uint8")
        time = xr.date_range("1900", periods=n, freq=frequency)
        return xr.DataArray(values, {"time": time}, ("time", "cell"))


CASES = [
    case
    for case in itertools.starmap(Case, itertools.product(SHAPES, SIZES, AXES, FIELDS))
    if case.is_possible
]


def fault(case, seed):
    """Return what the test gets wrong about a case, if anything."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Read this result with care")
        data = case.data(np.random.default_rng(seed))
        result = data.dms.test(calibration="auto", n_resamples=39, rng=seed)
    if result.pvalue > 0.05:
        return "by short memory only" if result.pvalue_short_memory <= 0.05 else "not found"
    if case.dates and np.abs(int(result.change_index) - np.array(case.dates)).min() > 1:
        return "misdated"
    return None


FAULTS = (None, "misdated", "by short memory only", "not found")


def _numbered_fault(cases, number, rng):
    return FAULTS.index(fault(cases[number], int(rng.integers(2**31))))


def main():
    args = arguments(__doc__, len(CASES), ["table"]).parse_args()
    cases = [case for case in CASES if args.only in " ".join(map(str, case))]
    order = np.random.default_rng(args.seed).permutation(len(cases))[: args.draws]
    cases = [cases[number] for number in order]
    codes = simulate(
        partial(_numbered_fault, cases), "evident", len(cases), args.seed, numbered=True
    )
    faults = {case: FAULTS[int(code)] for case, code in zip(cases, codes, strict=True)}
    header("shape", "cases", "found and dated", "found by either p-value")
    for shape in SHAPES:
        if seen := [what for case, what in faults.items() if case.shape == shape]:
            right = [what is None for what in seen]
            row(shape, len(seen), percent(right), percent([what != "not found" for what in seen]))
    for case, what in sorted(faults.items()):
        if what:
            print(what, *case, sep=", ")


if __name__ == "__main__":
    main()
