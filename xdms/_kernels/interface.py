"""What both engines take and return."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._types import N_BINS, Array, bin_of

#: T's leave-out variance spans six steps, so the scan looks five back.
HALO = 5
#: The square of anything larger would overflow.
HUGE = 1e150
#: What NetCDF holds where nothing was written, whether or not the file declares it.
DEFAULT_FILL = 15 * 2.0**119
#: A leave-out sum of squares up to this share of the whole counts as zero.
LEAVE_OUT_FLOOR = 1e-8
#: A regressor with no more than this share of its sum of squares left explains nothing new.
COLLINEAR = 1e-9
#: Steps that an autoregression runs before the resample starts.
BURN_IN = 64


class Step(IntEnum):
    """Columns of the table that tells the scan about each time step."""

    NUMBER = 0  # among the steps used; the split before it has this many steps on its left
    SUM = 1  # turns a squared cumulated sum into C² for γ = 0.5
    MAX = 2  # the same for the chosen γ
    INSIDE = 3  # MAX within the boundary, else 0
    JOIN3 = 4  # 1 if the three steps before this one have a neighbour on both sides
    JOIN4 = 5
    COS = 6
    SIN = 7
    LENGTH = 8  # n


class State(IntEnum):
    """Rows of what the scan carries for each cell, in units of the cell's scale."""

    CUSUM = 0
    BEST = 1  # the largest C² so far
    WHERE = 2  # its split,
    SIGNED = 3  # the cumulated sum there,
    JUMP = 4  # and the difference across it
    INSIDE = 5  # the largest C² within the boundary
    SQUARES = 6
    COS = 7
    SIN = 8
    RAMP = 9  # the sum of the cumulated sums, which measures a linear trend


class Scaling(NamedTuple):
    """Standardises each cell as ``(x - origin - mean) * inverse``."""

    origin: Array
    mean: Array
    inverse: Array  # 0 for a cell that is not used
    gain: Array  # multiplies C², for a scale other than the difference-based one
    weights: Array


class Statistic(NamedTuple):
    """Which step score to compute."""

    time: Array
    trend: bool
    #: Lags among the regressors. With none, the scale comes from differences, as in the paper.
    order: int
    unweighted: bool  # γ = 0


class Process(NamedTuple):
    """Autoregressions, one for each column."""

    innovations: Array  # (time, series), 0 where not observed
    coefficients: Array  # (lag, series)


class Recipe(NamedTuple):
    """How to draw resamples of some cells, and what to compute from them."""

    cells: Process
    modes: Process
    loadings: Array  # (mode, cell)
    observed: Array  # (time, cell), bool
    weights: Array
    #: Resample `b` puts step ``draws[b + 1, i]`` at ``slots[i]``, and burns in on ``draws[b]``.
    draws: Array
    slots: Array
    phase: Array  # empty without seasons
    statistic: Statistic
    windows: Array  # rows of (start, stop, trim)
    maps: bool


def window_order(order: int, length: int) -> int:
    """Short windows cannot afford many lags."""
    return min(order, max(1, length // 10))


def blank_tally(recipe: Recipe) -> tuple[Array, Array]:
    """What `Engine.resample` returns, before any cell is added."""
    windows = len(recipe.windows)
    statistics = np.zeros((2, len(recipe.draws) - 1, windows))
    return statistics, np.zeros((windows * recipe.maps, N_BINS), np.int64)


def tally(per_cell: Array, weights: Array, statistics: Array, counts: Array) -> None:
    """Add cells' largest and summed scores, given as (max or sum, resample, window, cell)."""
    np.maximum(statistics[0], per_cell[0].max(axis=-1), out=statistics[0])
    statistics[1] += np.einsum("rwc,c->rw", per_cell[1], weights)
    for w in range(len(counts)):
        counts[w] += np.bincount(bin_of(np.sqrt(per_cell[0, :, w])).ravel(), minlength=N_BINS)
