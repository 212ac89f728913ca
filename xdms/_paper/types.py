"""The paper's sums over cells."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from .._shared.census import Census
from .._shared.types import Array


class Profile(IntEnum):
    """Rows of `PaperEvidence.profiles`. All but MAX are weighted sums over cells.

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
    """Entries of `PaperEvidence.totals`: weighted sums over cells."""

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


class CellFindings(NamedTuple):
    """Per-cell findings."""

    position: Array
    statistic: Array
    split: Array  # among the steps used
    shift: Array


@dataclass(frozen=True)
class PaperEvidence:
    """All that the paper's test needs from a set of cells, over the whole record."""

    census: Census
    profiles: Array = field(default_factory=lambda: np.empty(0))
    totals: Array = field(default_factory=lambda: np.empty(0))
    cells: tuple[CellFindings, ...] = ()

    def merge(self, other: Self) -> Self:
        census = self.census.merge(other.census)
        parts = [part for part in (self, other) if part.census.given(census.present).used]
        if len(parts) == 2:
            profiles = pool(self.profiles, other.profiles)
            return type(self)(
                census, profiles, self.totals + other.totals, self.cells + other.cells
            )
        return replace(parts[0], census=census) if parts else type(self)(census)
