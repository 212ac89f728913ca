"""A kink in a continuous trend.

The model is

    cell(t) = design(t) + slope · t + size · max(t − date, 0) + noise(t)
"""

import numpy as np

from ..._shared.types import Array
from ..record import Record
from ..regression import Regression, steps_at
from .mean import MeanChange, Measured


class SlopeChange(MeanChange):
    """The arithmetic of kind="slope"."""

    def onsets(self, record: Record, splits: Array) -> Array:
        """Return the time since each split, and 0 before it, as (step, split)."""
        time = record.clock.time / record.time_unit
        return (time[:, None] - time[splits]) * steps_at(splits, record.n)

    def fitted_with_slopes(self, record: Record) -> Array:
        """Return the (step, term) columns that are fitted together with the segments' slopes."""
        return np.hstack([record.covariates, record.cycle])

    def levels(self, cells: Measured, record: Record, splits: Array) -> Array:
        """Return the slopes, as (segment, cell)."""
        from_each_start = self.onsets(record, np.append(0, splits))
        from_each_end = np.pad(from_each_start[:, 1:], ((0, 0), (0, 1)))
        columns = np.hstack([from_each_start - from_each_end, self.fitted_with_slopes(record)])
        design = Regression(cells.observed, record.clock.phase, columns)
        return design.coefficients(cells.centred)[: len(splits) + 1]
