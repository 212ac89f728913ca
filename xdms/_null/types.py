"""The null model, what both engines take, and the sums over cells that they return."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from .._paper.types import Cells, pool
from .._types import Array

#: Resampled cell statistics are counted in bins of this width.
BIN_WIDTH = 0.01
N_BINS = 2000
#: A regressor with no more than this share of its sum of squares left explains nothing new.
COLLINEAR = 1e-9
#: Steps that an autoregression runs before the resample starts.
BURN_IN = 64


def bin_of(statistic: Array) -> Array:
    """The nudge keeps round values, which discrete data gives, off the edges of the bins."""
    return np.minimum(statistic / BIN_WIDTH + 1e-6, N_BINS - 1).astype(np.intp)


@dataclass(frozen=True)
class Scores:
    """The max and sum statistics of the data and of its resamples, in each window of time."""

    statistics: Array  # (max² or sum, data then resamples, window)
    profiles: Array  # (max² or sum, the windows' steps end to end)
    counts: Array  # (window, bin) of resampled cell statistics; empty without maps
    cells: tuple[tuple[Cells, ...], ...]  # for each window; empty without maps

    def merge(self, other: Self) -> Self:
        return type(self)(
            pool(self.statistics, other.statistics),
            pool(self.profiles, other.profiles),
            self.counts + other.counts,
            tuple(a + b for a, b in zip(self.cells, other.cells, strict=True)),
        )


@dataclass(frozen=True)
class Sums:
    """Arrays that add up over cells."""

    arrays: tuple[Array, ...]

    def merge(self, other: Self) -> Self:
        return type(self)(tuple(a + b for a, b in zip(self.arrays, other.arrays, strict=True)))


@dataclass(frozen=True)
class Noise:
    """What the cells' null models have in common. The default is independent time steps."""

    order: int = 0
    #: Splits at which the field may have a step, which must not be mistaken for memory.
    splits: tuple[int, ...] = ()
    #: Slow series that many cells share, as (time, mode).
    modes: Array = field(default_factory=lambda: np.empty((0, 0)))
    #: For each mode, the splits at which it clearly has steps.
    mode_splits: tuple[tuple[int, ...], ...] = ()
    #: Whether a leading pattern of the field has more than one clear step.
    several_steps: bool = False
    #: Steps that are worth one independent step: in the typical cell, or in a mode if more.
    memory: float = 1.0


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
    """What an engine's `resample` returns, before any cell is added."""
    windows = len(recipe.windows)
    statistics = np.zeros((2, len(recipe.draws) - 1, windows))
    return statistics, np.zeros((windows * recipe.maps, N_BINS), np.int64)


def tally(per_cell: Array, weights: Array, statistics: Array, counts: Array) -> None:
    """Add cells' largest and summed scores, given as (max or sum, resample, window, cell)."""
    np.maximum(statistics[0], per_cell[0].max(axis=-1), out=statistics[0])
    statistics[1] += np.einsum("rwc,c->rw", per_cell[1], weights)
    for w in range(len(counts)):
        counts[w] += np.bincount(bin_of(np.sqrt(per_cell[0, :, w])).ravel(), minlength=N_BINS)
