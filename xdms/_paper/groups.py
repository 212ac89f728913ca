"""The field in its own units: weighted means over the cells that rose, that fell, and over all.

A cell rose or fell if its q-value is at most 5%. Each variable has its own three series.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._shared.flags import LEVEL
from .._shared.group_means import GroupTotals, mean_variables, membership
from .._shared.types import GROUPS, Array, Block, Frame, Outcome
from .shift import Date


class GroupMembers(NamedTuple):
    date: Date
    significant: bool
    #: Of each cell's shift if that is significant, and else 0. NaN if the cell was left out.
    signs: Array


def members(date: Date | None, outcome: Outcome, shifts: Outcome) -> GroupMembers | None:
    if date is None:
        return None
    changed = outcome.values["cell_qvalue"] <= LEVEL
    return GroupMembers(
        date, outcome.values["pvalue"] <= LEVEL, np.sign(shifts.values["field_shift"]) * changed
    )


def add(
    target: GroupMembers | None,
    state: Any,
    read: Callable[[], Block],
    steps: range,
    _stretch: range,
) -> GroupTotals:
    """Add some `steps` of some cells. A stretch starts with the fold's state."""
    state = state if isinstance(state, GroupTotals) else GroupTotals({})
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
    return state.merge(GroupTotals({block.variable: sums}))


def finish(totals: GroupTotals, _cells: Block) -> GroupTotals:
    return totals


def on_time(totals: GroupTotals, target: GroupMembers | None, frame: Frame) -> Outcome:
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
    return Outcome(mean_variables(means, step, present, frame))
