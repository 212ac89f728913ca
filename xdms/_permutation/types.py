"""What both engines take, and the sums over cells that they return."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._paper.types import merge_profiles
from .._shared.outcome import CellFindings
from .._shared.types import Array

#: The statistics of all shuffled cells are too many to keep, so they are counted in a histogram
#: with bars of this width. A judgement: fine enough for a q-value, and reaching to 20.
BAR_WIDTH, N_BARS = 0.01, 2000


def bar_of(statistic: Array) -> Array:
    """Return the histogram's bar for each statistic.

    The nudge keeps round values, which discrete data gives, off the edges of the bars.
    """
    return np.minimum(statistic / BAR_WIDTH + 1e-6, N_BARS - 1).astype(np.intp)


class ShuffleWindow(NamedTuple):
    """A stretch of steps and its regression, to be run on each cell of every shuffle."""

    start: int
    stop: int
    trim: int  # the steps that the max test leaves out at each end
    basis: Array  # (step, term): orthonormal columns for all that is no change; a constant first
    time: Array | None  # (step,): given if the change is a kink and not a step
    unweighted: bool  # γ = 0


class Shuffles(NamedTuple):
    """The orders of the steps in each shuffle, which are the same for all cells.

    Shuffle `b` puts step ``orders[b, i]`` at step ``slots[i]``.
    """

    orders: Array  # (shuffle, step)
    slots: Array  # (step,)
    phase: Array | None  # (step,): the season, if seasons are removed
    ramp: Array | None  # (step,): the time, if each season has its separate trend


class Tally(NamedTuple):
    """The two statistics of each shuffle, over some cells."""

    maxima: Array  # (shuffle, window): the largest C² within the boundary
    totals: Array  # (shuffle, window): the weighted sum of C² over cells and splits
    histogram: Array  # (window, bar): of the shuffled cells' statistics; empty without maps

    def count_cells(self, window: int, largest: Array) -> None:
        """Add cells to a window's histogram, if there is one, given their `largest` C²."""
        if self.histogram.size:
            bars = bar_of(np.sqrt(largest)).ravel()
            self.histogram[window] += np.bincount(bars, minlength=N_BARS)


@dataclass(frozen=True)
class Scores:
    """What some cells show in some windows, in the data and in its shuffles."""

    tally: Tally  # the data comes first among its shuffles
    profiles: Array  # the data's, as (max² or sum, the windows' steps end to end)
    cells: tuple[tuple[CellFindings, ...], ...]  # in pieces, for each window; empty without maps

    def merge(self, other: Self) -> Self:
        """Return the scores of both sets of cells together."""
        tally = Tally(
            np.maximum(self.tally.maxima, other.tally.maxima),
            self.tally.totals + other.tally.totals,
            self.tally.histogram + other.tally.histogram,
        )
        cells = tuple(a + b for a, b in zip(self.cells, other.cells, strict=True))
        return type(self)(tally, merge_profiles(self.profiles, other.profiles), cells)

    def statistics(self, window: int) -> Array:
        """Return one window's statistics, as (max² or sum, data then shuffles)."""
        return np.array([self.tally.maxima[:, window], self.tally.totals[:, window]])

    def findings(self, window: int) -> CellFindings:
        """Return what each cell shows in one window."""
        return CellFindings.joined(self.cells[window])
