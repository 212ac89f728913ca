"""The field in its own units: weighted means over the cells that rose, that fell, and over all.

A cell rose or fell if its q-value is at most 5%. Each variable has its own three series.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from .._shared.flags import LEVEL
from .._shared.types import GROUPS, Array, Block, Frame, Outcome
from .shift import Date


def membership(signs: Array, weights: Array) -> Array:
    """Each cell's weight in each of the `GROUPS`. A sign of 0 is for a cell that did not change."""
    return np.column_stack([signs > 0, signs < 0, np.ones(signs.size)]) * weights[:, None]


@dataclass(frozen=True)
class Totals:
    """By `Block.variable`: weighted sums of the values and of 1, as (sum, step, group)."""

    sums: dict[int, Array]

    def merge(self, other: Self) -> Self:
        both = {key: self.sums.get(key, 0) + own for key, own in other.sums.items()}
        return type(self)(self.sums | both)


def named(
    means: dict[int, Array],
    fit: Callable[[Array, Array], Array],
    present: Array,
    frame: Frame,
    further: tuple[str, ...] = (),
) -> dict[str, Array]:
    """The result variables as (variable, step), from (step, group) means with NaN for no data."""
    found, steps = dict[str, Array](), frame.order[present]
    for group, name in enumerate(GROUPS + further):
        mean, fitted = np.full((2, len(frame.starts), frame.order.size), np.nan)
        for row, start in enumerate(frame.starts):
            if start in means and (seen := np.isfinite(series := means[start][:, group])).any():
                mean[row, steps] = series
                fitted[row, steps[seen]] = fit(np.nan_to_num(series), seen)[seen]
        found |= {f"{name}_mean": mean, f"{name}_fit": fitted}
    return found


class Members(NamedTuple):
    date: Date
    significant: bool
    #: Of each cell's shift if that is significant, and else 0. NaN if the cell was left out.
    signs: Array


def members(date: Date | None, outcome: Outcome, shifts: Outcome) -> Members | None:
    if date is None:
        return None
    changed = outcome.values["cell_qvalue"] <= LEVEL
    return Members(
        date, outcome.values["pvalue"] <= LEVEL, np.sign(shifts.values["field_shift"]) * changed
    )


def add(
    target: Members | None, state: Any, read: Callable[[], Block], steps: range, _stretch: range
) -> Totals:
    """Add some `steps` of some cells. A stretch starts with the fold's state."""
    state = state if isinstance(state, Totals) else Totals({})
    if target is None or not steps:
        return state
    block = read()
    signs = target.signs[block.position]
    used = np.isfinite(signs)
    weights = membership(signs[used], block.weights[used])
    values = block.values if used.all() else block.values[:, used]
    sums = np.zeros((2, target.date.present.size, len(GROUPS)))
    with np.errstate(invalid="ignore", over="ignore"):  # steps with no data may hold anything
        for first in range(0, len(values), rows := max(1, 2**16 // max(len(weights), 1))):
            own = values[first : first + rows]  # few enough to convert within the cache
            sums[0, steps.start + first :][: len(own)] = own.astype(float, copy=False) @ weights
    sums[1, steps.start : steps.stop] = weights.sum(axis=0)
    return state.merge(Totals({block.variable: sums}))


def finish(totals: Totals, _cells: Block) -> Totals:
    return totals


def on_time(totals: Totals, target: Members | None, frame: Frame) -> Outcome:
    if target is None:
        return Outcome({})
    present = target.date.present
    after = np.flatnonzero(present) >= target.date.step

    def step(series: Array, _seen: Array) -> Array:
        if not target.significant:
            return np.full(series.size, series.mean())
        return np.where(after, series[after].mean(), series[~after].mean())

    means = {
        key: total[present] / np.where(weight > 0, weight, np.nan)[present]
        for key, (total, weight) in totals.sums.items()
    }
    return Outcome(named(means, step, present, frame))
