"""Tell cells that vary from cells that only their storage moves."""

from typing import Any, NamedTuple, Self

import numpy as np

from .._shared.types import Array, Block

#: A few operations, such as regridding, leave a constant within two floats of itself either way.
_ULPS = 4
#: float32 holds every whole number up to this, so their differences are counts and not rounding.
_LARGEST_COUNT = 2.0**24
#: No rounding that `is_constant` allows is a larger share of the value.
_WIDEST_ROUNDING = 2 * _ULPS * float(np.finfo(np.float32).eps)
#: Copying cells out costs about as much as scanning this many in place.
_GATHER_COST = 8


def is_constant(low: Array, high: Array, resolution: Array | float, dtype: Any) -> Array:
    """Whether cells with these extremes vary by no more than packing and rounding explain.

    `resolution` is the range that packing alone can give, and `dtype` the type of the values.
    float64 values that went through float32 are known by their digits. NaN is not constant.
    """
    low, high = np.asarray(low, float), np.asarray(high, float)
    with np.errstate(over="ignore", invalid="ignore"):
        size = np.maximum(np.abs(low), np.abs(high))
        low32, high32 = low.astype(np.float32), high.astype(np.float32)
        low_whole, high_whole = low == np.rint(low), high == np.rint(high)
        single = (np.dtype(dtype) == np.float32) | ((low32 == low) & (high32 == high))
        counts = low_whole & high_whole & (size <= _LARGEST_COUNT)
        ulp = np.where(single & ~counts, np.spacing(size.astype(np.float32)), np.spacing(size))
        # One number, saved once in each precision. A whole number may be the floor of real data.
        twice = (low32 == high32) & ((low32 == low) & ~low_whole | (high32 == high) & ~high_whole)
        return np.asarray((high - low <= resolution + _ULPS * ulp) | twice)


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
        widest = resolution + _WIDEST_ROUNDING * np.abs(x[0], dtype=float)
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
