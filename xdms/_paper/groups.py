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

#: Values that are converted to float64 at once, so that they fit the cache. A judgement.
_TILE = 2**16


class GroupMembers(NamedTuple):
    """Which cells rose and which fell at the field's date."""

    date: Date
    significant: bool  # whether the field as a whole changed
    #: (cell,): the sign of a significant shift, and else 0. NaN if the cell was left out.
    signs: Array


def find_members(date: Date | None, outcome: Outcome, shifts: Outcome) -> GroupMembers | None:
    """Return the members of each group, or None if the field could not be tested."""
    if date is None:
        return None
    signs = np.sign(shifts.values["field_shift"])
    unchanged = np.isfinite(signs) & ~(outcome.values["cell_qvalue"] <= LEVEL)
    return GroupMembers(date, outcome.values["pvalue"] <= LEVEL, np.where(unchanged, 0.0, signs))


def add(
    members: GroupMembers | None,
    state: Any,
    read: Callable[[], Block],
    steps: range,
    _stretch: range,
) -> GroupTotals:
    """Return the totals so far, with those of the block that `read` gives, which holds `steps`.

    At the start of a stretch, `state` is what the first pass left, which is of no use here.
    """
    totals = state if isinstance(state, GroupTotals) else GroupTotals({})
    if members is None or not steps:
        return totals
    block = read()
    signs = members.signs[block.position]
    used = np.isfinite(signs)
    weights = membership(signs[used], block.weights[used])
    values = block.values if used.all() else block.values[:, used]
    sums = np.zeros((2, members.date.present.size, len(GROUPS)))
    value_sums, weight_sums = sums[:, steps.start : steps.stop]
    n_rows = max(1, _TILE // max(len(weights), 1))
    with np.errstate(invalid="ignore", over="ignore"):  # steps with no data may hold anything
        for first in range(0, len(values), n_rows):
            rows = slice(first, first + n_rows)
            value_sums[rows] = values[rows].astype(float, copy=False) @ weights
    weight_sums[:] = weights.sum(axis=0)
    return totals.merge(GroupTotals({block.variable: sums}))


def finish(totals: GroupTotals, _cells: Block) -> GroupTotals:
    """Return the totals as they are: they need no last step."""
    return totals


def on_time(totals: GroupTotals, members: GroupMembers | None, frame: Frame) -> Outcome:
    """Return each group's mean and its fit, which is a step if the field changed."""
    if members is None:
        return Outcome({})
    present = members.date.present
    after = np.flatnonzero(present) >= members.date.step

    def fit_step(series: Array, _observed: Array) -> Array:
        if not members.significant:
            return np.full(series.size, series.mean())
        return np.where(after, series[after].mean(), series[~after].mean())

    means = {
        key: total[present] / np.where(weight > 0, weight, np.nan)[present]
        for key, (total, weight) in totals.sums.items()
    }
    return Outcome(mean_variables(means, fit_step, present, frame))
