"""What the paper's test keeps of a set of cells: sums over them, and a few findings for each."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from .._shared.census import Census
from .._shared.types import Array


class Profile(IntEnum):
    """The rows of `PaperEvidence.profiles`. All but MAX are weighted sums over cells.

    For MAX and SUM, column `t` describes the split before step `t`. For the others it describes
    the few differences of standardised values that end at step `t`, of which `d` is the last but
    one.
    """

    MAX = 0  # the largest C² of any cell
    SUM = 1  # C² for γ = 0.5
    TRACE = 2  # the inner sum of the paper's T (see `diagnostics.TraceAndFourth`)
    FOURTH = 3  # the inner sum of the paper's F
    MEMORY = 4  # d times the difference over the three steps around it
    SQUARE = 5  # d²
    QUARTIC = 6  # d⁴


class Total(IntEnum):
    """The entries of `PaperEvidence.totals`, which are weighted sums over cells."""

    WEIGHT = 0
    LAG1 = 1  # lag-1 autocorrelation, about the cell's step if that is clear
    RESIDUAL_LAG1 = 2  # the same, always about the cell's best step
    CYCLE = 3  # power at the seasonal frequency, relative to red noise
    TREND = 4  # the squared score of a linear trend


def merge_profiles(left: Array, right: Array) -> Array:
    """Return the (`Profile`, split) profiles of two sets of cells together."""
    merged = left + right
    merged[Profile.MAX] = np.maximum(left[Profile.MAX], right[Profile.MAX])
    return merged


class CellFindings(NamedTuple):
    """What each cell shows when it is tested alone. Each field is (cell,)."""

    position: Array  # among all cells of the input
    statistic: Array  # the largest C within the boundary
    split: Array  # the first step after the cell's best split, among the steps used
    shift: Array  # the change at that split, in the data's units

    @classmethod
    def joined(cls, pieces: tuple[Self, ...]) -> Self:
        """Return the findings of several sets of cells, end to end."""
        if len(pieces) == 1:
            return pieces[0]
        return cls(*map(np.concatenate, zip(*pieces, strict=True)))


@dataclass(frozen=True)
class PaperEvidence:
    """All that the paper's test needs from a set of cells, over the whole record."""

    census: Census
    #: (`Profile`, step + 1). This and the rest are empty if no cell is used.
    profiles: Array = field(default_factory=lambda: np.empty(0))
    #: (`Total`,)
    totals: Array = field(default_factory=lambda: np.empty(0))
    cells: tuple[CellFindings, ...] = ()

    def merge(self, other: Self) -> Self:
        """Return the evidence of both sets, less a set that misses steps which the other has."""
        census = self.census.merge(other.census)
        kept = [side for side in (self, other) if side.census.given(census.present).used]
        if not kept:
            return type(self)(census)
        if len(kept) == 1:
            return replace(kept[0], census=census)
        profiles = merge_profiles(self.profiles, other.profiles)
        return type(self)(census, profiles, self.totals + other.totals, self.cells + other.cells)
