"""Find a join: a time at which the cells with data give way to other cells.

Each cell is compared only with itself, so a change at such a time cannot be seen.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._shared.types import Additive, Array

#: Patterns come from the cells that have this share of the bins, in the bins that have this share
#: of those. Otherwise a network that changes would move them.
COMPLETE = 0.7
#: The same share, of their mean over a tenth of the record.
STEADY = 0.95
#: A cell needs this many values on one side of a time to show its level there.
_FEWEST_VALUES = 3
#: At a join, at most this share of the cells on the side that has fewer has data on both sides.
_MOST_SHARED = 0.2
#: The cells on each side are those that have data within this share of the record.
_NEARBY = 0.1


@dataclass(frozen=True)
class Coverage(Additive):
    """For each step, numbers of cells that describe a change just before that step."""

    #: The cells that show their level shortly before it, shortly after it, and on both sides.
    before: Array
    after: Array
    both: Array
    #: The cells whose data end just before it or begin at it.
    turnover: Array

    @classmethod
    def of(cls, observed: Array) -> Self:
        """Count the cells of a (time, cell) mask."""
        n, n_cells = observed.shape
        if not n_cells:
            return cls(*np.zeros((4, n), int))
        # Cells without gaps are all alike, so one stands for them.
        copies = n_cells if observed.all() else 1
        seen = np.cumsum(observed[:, : n_cells // copies], axis=0)
        first, last = (seen == 0).sum(axis=0), (seen < seen[-1]).sum(axis=0)
        earliest = (seen < _FEWEST_VALUES).sum(axis=0) + 1
        latest = (seen <= seen[-1] - _FEWEST_VALUES).sum(axis=0)
        reach = max(_FEWEST_VALUES, round(_NEARBY * n))

        def cells_between(start: Array, end: Array) -> Array:
            start = start.clip(0, n)
            stop = np.maximum(start, (end + 1).clip(0, n))
            changes = np.bincount(start, minlength=n + 1) - np.bincount(stop, minlength=n + 1)
            return copies * np.cumsum(changes)[:n]

        return cls(
            before=cells_between(earliest, last + reach),
            after=cells_between(first - reach + 1, latest),
            both=cells_between(earliest, latest),
            turnover=cells_between(first, first) + cells_between(last + 1, last + 1),
        )

    def join(self) -> int | None:
        """Return the first step after the join at which most cells give way, if there is one."""
        fewer = np.minimum(self.before, self.after)
        steps = np.flatnonzero((fewer > 0) & (self.both <= _MOST_SHARED * fewer))
        return int(steps[self.turnover[steps].argmax()]) if steps.size else None
