"""Count the cells that a test uses and those that it leaves out."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .types import Array


@dataclass(frozen=True)
class Census:
    """The steps at which a set of cells has data, and how many of the cells are of each sort."""

    present: Array  # (step,): whether any of the cells has a value
    used: int = 0
    constant: int = 0  # left out because they do not vary
    gappy: int = 0  # left out because they have gaps

    @property
    def n_steps(self) -> int:
        """The number of steps that hold data."""
        return int(np.count_nonzero(self.present))

    def given(self, present: Array) -> Self:
        """Return the census of the same cells within a field that has data at `present`.

        If these cells miss a step that others have, every one of them has a gap. So a set of
        cells can be summed on its own steps without waiting for the rest of the field: its sums
        are either right as they are, or dropped whole.
        """
        if np.array_equal(self.present, present):
            return self
        return type(self)(present, gappy=self.used + self.constant + self.gappy)

    def merge(self, other: Self) -> Self:
        """Return the census of both sets of cells together."""
        present = self.present | other.present
        left, right = self.given(present), other.given(present)
        return type(self)(
            present,
            used=left.used + right.used,
            constant=left.constant + right.constant,
            gappy=left.gappy + right.gappy,
        )
