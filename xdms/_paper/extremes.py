"""Follow, through the first pass, the range of the few cells that may be constant."""

from typing import NamedTuple, Self

import numpy as np

from .._shared.constant_cells import WIDEST_ROUNDING, is_constant
from .._shared.types import Array, Block

#: Copying cells out costs about as much as scanning this many in place. A judgement.
_GATHER_COST = 8


class Extremes(NamedTuple):
    """The cells that may be constant over a run of steps, with their least and greatest values."""

    cells: Array  # their columns in the block, in order; the other fields have a value for each
    low: Array
    high: Array
    resolution: Array  # see `Block.resolution`

    @classmethod
    def of(cls, block: Block, differences: Array) -> Self:
        """Return the extremes in one block.

        `differences` is each cell's sum of squared differences, which rules out most cells at once.
        """
        x, resolution = block.values, np.broadcast_to(block.resolution, differences.shape)
        if not len(x):
            return cls(np.empty(0, np.intp), *np.empty((3, 0)))
        widest = resolution + WIDEST_ROUNDING * np.abs(x[0], dtype=float)
        with np.errstate(over="ignore"):
            cells = np.flatnonzero(differences <= 4 * len(x) * widest**2)
        low, high, moves = x[0, cells], x[0, cells], differences[cells] > 0
        moving = cells[moves]
        if moving.size * _GATHER_COST > x.shape[1]:
            low, high = x.min(axis=0)[cells], x.max(axis=0)[cells]
        elif moving.size:
            gathered = x[:, moving]
            low[moves], high[moves] = gathered.min(axis=0), gathered.max(axis=0)
        return cls(cells, low, high, resolution[cells])

    def merge(self, later: Self) -> Self:
        """Return the extremes of the cells that may be constant over both runs."""
        if not later.cells.size:
            return later
        places = np.searchsorted(later.cells, self.cells).clip(max=later.cells.size - 1)
        here = np.flatnonzero(later.cells[places] == self.cells)
        cells, there = self.cells[here], places[here]
        low, high = (
            np.minimum(self.low[here], later.low[there]),
            np.maximum(self.high[here], later.high[there]),
        )
        return type(self)(cells, low, high, self.resolution[here])

    def constant_cells(self) -> Array:
        """Return the columns of the cells that are constant."""
        return self.cells[is_constant(self.low, self.high, self.resolution, self.low.dtype)]
