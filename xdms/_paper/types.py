"""What the paper's test keeps of a set of cells: sums over them, and a few findings for each."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Self

import numpy as np

from .._shared.census import Census
from .._shared.noise_sums import NoiseSums
from .._shared.outcome import CellFindings
from .._shared.types import Array


class Profile(IntEnum):
    """The rows of the profiles that the scan returns. All but MAX are weighted sums over cells.

    For MAX and SUM, column `t` describes the split before step `t`. The others are the fields of
    `NoiseSums` of the same names, after a few columns of padding.
    """

    MAX = 0  # the largest C² of any cell
    SUM = 1  # C² for γ = 0.5
    TRACE = 2
    FOURTH = 3
    MEMORY = 4
    SQUARE = 5
    QUARTIC = 6


def merge_profiles(left: Array, right: Array) -> Array:
    """Return the (`Profile`, split) profiles of two sets of cells together."""
    merged = left + right
    merged[Profile.MAX] = np.maximum(left[Profile.MAX], right[Profile.MAX])
    return merged


@dataclass(frozen=True)
class PaperEvidence:
    """All that the paper's test needs from a set of cells, over the whole record."""

    noise: NoiseSums
    #: (MAX or SUM, split): see `Profile`. This and `cells` are empty if no cell is used.
    profiles: Array = field(default_factory=lambda: np.empty(0))
    cells: tuple[CellFindings, ...] = ()

    @property
    def census(self) -> Census:
        """The steps with data, and the counts of the cells."""
        return self.noise.census

    def merge(self, other: Self) -> Self:
        """Return the evidence of both sets, less a set that misses steps which the other has."""
        noise = self.noise.merge(other.noise)
        if not noise.census.used:
            return type(self)(noise)
        if not other.noise.counts_beside(self.noise):
            return replace(self, noise=noise)
        if not self.noise.counts_beside(other.noise):
            return replace(other, noise=noise)
        profiles = merge_profiles(self.profiles, other.profiles)
        return type(self)(noise, profiles, self.cells + other.cells)
