"""Tell cells that vary from cells that only their storage moves."""

from typing import NamedTuple, Self

import numpy as np

from .._shared.constant_cells import WIDEST_ROUNDING, is_constant
from .._shared.types import Array, Block

#: Copying cells out costs about as much as scanning this many in place.
_GATHER_COST = 8


class Extremes(NamedTuple):
    """The cells that may be constant over a run of steps, with their least and greatest values."""

    cells: Array
    low: Array
    high: Array
    resolution: Array

    @classmethod
    def of(cls, block: Block, differences: Array) -> Self:
        """`differences` holds each cell's sum of squared steps, which rules out most at once."""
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
            part = x[:, moving]
            low[moves], high[moves] = part.min(axis=0), part.max(axis=0)
        return cls(cells, low, high, resolution[cells])

    def merge(self, later: Self) -> Self:
        if not later.cells.size:
            return later
        places = np.searchsorted(later.cells, self.cells).clip(max=later.cells.size - 1)
        a = np.flatnonzero(later.cells[places] == self.cells)
        cells, b = self.cells[a], places[a]
        low, high = np.minimum(self.low[a], later.low[b]), np.maximum(self.high[a], later.high[b])
        return type(self)(cells, low, high, self.resolution[a])

    def constant_cells(self) -> Array:
        return self.cells[is_constant(self.low, self.high, self.resolution, self.low.dtype)]
