"""Plain values that pass between the layers. Each partial sum has an associative `merge`."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import reduce
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

#: Evidence within this relative distance is a tie, whatever the rounding. The earliest split wins.
TIE = 1e-10
#: Resampled cell statistics are counted in bins of this width.
BIN_WIDTH = 0.01
N_BINS = 2000


def merge(*parts: Any) -> Any:
    """Merge partial sums in order. None stands for cells that had nothing to add."""
    found = [part for part in parts if part is not None]
    return reduce(lambda left, right: left.merge(right), found) if found else None


def bin_of(statistic: Array) -> Array:
    """The nudge keeps round values, which discrete data gives, off the edges of the bins."""
    return np.minimum(statistic / BIN_WIDTH + 1e-6, N_BINS - 1).astype(np.intp)


def first_peak(values: Array) -> Array:
    """The first position along axis 0 at which non-negative `values` reach their maximum."""
    return (values >= values.max(axis=0) * (1 - TIE)).argmax(axis=0)


@dataclass(frozen=True)
class Clock:
    """The sorted time axis, in numbers."""

    time: Array
    #: The length of the year (or day) in units of `time`, if the record resolves that cycle.
    period: float | None = None
    #: The season, from 0, that each step belongs to, if seasons are to be removed.
    phase: Array | None = None

    def select(self, steps: Array | slice) -> Self:
        phase = None if self.phase is None else np.unique(self.phase[steps], return_inverse=True)[1]
        return replace(self, time=self.time[steps], phase=phase)

    def harmonics(self) -> Array:
        """Cosine and sine of the cycle at each step. Zeros without a cycle."""
        if self.period is None:
            return np.zeros((2, self.time.size))
        angle = 2 * np.pi * self.time / self.period
        return np.array([np.cos(angle), np.sin(angle)])


class Block(NamedTuple):
    """Consecutive time steps of some cells, for one entry of the batch."""

    values: Array  # (time, cell), float32 or float64
    weights: Array
    position: Array  # each cell's position among all cells of all variables


class Profile(IntEnum):
    """Rows of `Evidence.profiles`. All but MAX are weighted sums over cells.

    Column `t` describes the split before step `t` (MAX, SUM), or the window of standardised
    differences that ends at step `t`, with `d` the last difference but one.
    """

    MAX = 0  # the largest squared CUSUM
    SUM = 1
    TRACE = 2  # the inner sum of T
    FOURTH = 3  # the inner sum of F
    MEMORY = 4  # d times the difference over the three steps around it
    SQUARE = 5  # d²
    QUARTIC = 6  # d⁴


class Total(IntEnum):
    """Entries of `Evidence.totals`: weighted sums over cells."""

    WEIGHT = 0
    LAG1 = 1  # lag-1 autocorrelation, about the cell's step if that is clear
    RESIDUAL_LAG1 = 2  # the same, always about the cell's best step
    CYCLE = 3  # power at the seasonal frequency, relative to red noise
    TREND = 4  # the squared score of a linear trend


def pool(left: Array, right: Array) -> Array:
    """Merge two arrays whose first row holds maxima and whose other rows hold sums."""
    merged = left + right
    merged[0] = np.maximum(left[0], right[0])
    return merged


class Cells(NamedTuple):
    """Per-cell findings."""

    position: Array
    statistic: Array
    split: Array  # among the steps used
    shift: Array


@dataclass(frozen=True)
class Census:
    """Which steps hold data in a set of cells, and how many cells are left out for gaps."""

    present: Array
    used: int = 0
    constant: int = 0
    gappy: int = 0

    def given(self, present: Array) -> Self:
        """The same cells within a field that has data at `present`.

        If these cells miss a step that others have, every one of them has a gap. So a set of
        cells can be summed on its own steps without waiting for the rest of the field: its sums
        are either right as they are, or dropped whole.
        """
        if np.array_equal(self.present, present):
            return self
        return type(self)(present, gappy=self.used + self.constant + self.gappy)

    def merge(self, other: Self) -> Self:
        present = self.present | other.present
        a, b = self.given(present), other.given(present)
        return type(self)(present, a.used + b.used, a.constant + b.constant, a.gappy + b.gappy)


@dataclass(frozen=True)
class Evidence:
    """All that the paper's test needs from a set of cells, over the whole record."""

    census: Census
    profiles: Array = field(default_factory=lambda: np.empty(0))
    totals: Array = field(default_factory=lambda: np.empty(0))
    cells: tuple[Cells, ...] = ()

    def merge(self, other: Self) -> Self:
        census = self.census.merge(other.census)
        parts = [part for part in (self, other) if part.census.given(census.present).used]
        if len(parts) == 2:
            profiles = pool(self.profiles, other.profiles)
            return type(self)(
                census, profiles, self.totals + other.totals, self.cells + other.cells
            )
        return replace(parts[0], census=census) if parts else type(self)(census)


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
class Peaks:
    """Maxima over cells."""

    values: Array

    def merge(self, other: Self) -> Self:
        return type(self)(np.maximum(self.values, other.values))


@dataclass(frozen=True)
class Maps:
    """Rows of values for each cell, in pieces."""

    positions: tuple[Array, ...]
    values: tuple[Array, ...]

    def merge(self, other: Self) -> Self:
        return type(self)(self.positions + other.positions, self.values + other.values)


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


class Outcome(NamedTuple):
    """The result variables of one batch entry, or the reason why it could not be tested."""

    values: dict[str, Any]
    fault: str | None = None


class Spec(NamedTuple):
    """One result variable of one batch entry, and what stands in for it after a fault."""

    dtype: Any = float
    shape: tuple[int, ...] = ()
    fill: Any = np.nan


@dataclass(frozen=True)
class Frame:
    """What it takes to put findings back on the input's own axes."""

    clock: Clock
    #: The position on the input's time axis of each step of the sorted one.
    order: Array
    n_cells: int
