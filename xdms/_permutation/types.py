"""What both engines take, and the sums over cells that they return."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._paper.types import CellFindings, pool
from .._shared.types import Array

#: Shuffled cell statistics are counted in classes of this width.
CLASS_WIDTH, N_CLASSES = 0.01, 2000


def class_of(statistic: Array) -> Array:
    """The nudge keeps round values, which discrete data gives, off the edges of the classes."""
    return np.minimum(statistic / CLASS_WIDTH + 1e-6, N_CLASSES - 1).astype(np.intp)


class ShuffleWindow(NamedTuple):
    """One regression, to be run on each cell of the data and of every shuffle."""

    start: int
    stop: int
    trim: int  # the boundary of the max test
    basis: Array  # orthonormal (step, term), of all that is no change
    time: Array | None  # for a kink, in place of a step
    unweighted: bool  # γ = 0


class Shuffles(NamedTuple):
    """They are the same for all cells."""

    #: Shuffle `b` puts step ``orders[b, i]`` at ``slots[i]``.
    orders: Array
    slots: Array
    phase: Array | None
    ramp: Array | None  # the time, if each season has a trend of its own


class Tally(NamedTuple):
    """Scores gathered over cells."""

    maxima: Array  # (shuffle, window)
    totals: Array
    counts: Array  # (window, class) of the cells' statistics; empty without maps

    def classify(self, window: int, largest: Array) -> None:
        if self.counts.size:
            classes = class_of(np.sqrt(largest)).ravel()
            self.counts[window] += np.bincount(classes, minlength=N_CLASSES)


@dataclass(frozen=True)
class Scores:
    """In some windows, for the data and then for each shuffle."""

    tally: Tally
    profiles: Array  # the data's, as (max² or sum, the windows' steps end to end)
    cells: tuple[tuple[CellFindings, ...], ...]  # for each window; empty without maps

    def merge(self, other: Self) -> Self:
        own, theirs = self.tally, other.tally
        maxima = np.maximum(own.maxima, theirs.maxima)
        return type(self)(
            Tally(maxima, own.totals + theirs.totals, own.counts + theirs.counts),
            pool(self.profiles, other.profiles),
            tuple(a + b for a, b in zip(self.cells, other.cells, strict=True)),
        )

    @property
    def statistics(self) -> Array:
        """(max² or sum, data then shuffles, window)."""
        return np.array([self.tally.maxima, self.tally.totals])
