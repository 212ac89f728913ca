"""Shuffle the steps and score them, in vectorised NumPy."""

import numpy as np

from .._series.cells import CellSeries
from .._series.regression import Regression, unit_spread
from .._shared.types import Array
from .scores import Gaps, largest_inside, squared_cusums
from .types import Shuffles, ShuffleWindow, Tally

#: Values that are scored at once. With fewer, threads would queue for Python's lock. A judgement.
_TILE = 2**18


def _shuffle(values: Array, observed: Array, orders: Array, slots: Array) -> Array:
    """Return the shuffled values as (step, shuffle, cell). A cell's gaps stay where they are."""
    if observed.all():
        return values.take(orders.T[np.argsort(slots)], axis=0)
    n, width = values.shape
    drawn = values[orders].transpose(0, 2, 1)[observed[orders].transpose(0, 2, 1)]
    ordered, shuffled = np.zeros((len(orders), width, n)), np.empty((n, len(orders), width))
    ordered[:, observed[slots].T] = drawn.reshape(len(orders), -1)
    shuffled[slots] = ordered.transpose(2, 0, 1)
    return shuffled


def shuffle(
    series: CellSeries,
    shuffles: Shuffles,
    windows: list[ShuffleWindow],
    gaps: list[Gaps],
    out: Tally,
) -> None:
    """Add these cells' scores in each shuffle to `out`."""
    n, batch_size = len(series.values), max(1, _TILE // series.values.size)
    for first in range(0, len(shuffles.orders), batch_size):
        batch = slice(first, first + batch_size)
        values = _shuffle(series.values, series.known, shuffles.orders[batch], shuffles.slots)
        if shuffles.phase is not None:  # remove the seasons again, as was done for the data
            known = np.tile(series.known, values.shape[1])
            seasons = Regression(known, shuffles.phase, np.empty((n, 0)), shuffles.ramp)
            flat = unit_spread(seasons.residuals(values.reshape(n, -1)), known, shuffles.phase)
            values = flat.reshape(values.shape)
        for number, (window, window_gaps) in enumerate(zip(windows, gaps, strict=True)):
            squares = squared_cusums(values, window, window_gaps)
            largest, maxima = (
                largest_inside(squares, window, window_gaps),
                out.maxima[batch, number],
            )
            np.maximum(maxima, largest.max(axis=1), out=maxima)
            out.totals[batch, number] += squares.sum(axis=0) @ series.weights
            out.count_cells(number, largest)
