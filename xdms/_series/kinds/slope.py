"""A kink in a continuous trend.

cell(t) = design(t) + slope · t + size · max(t − date, 0) + noise(t)
"""

import numpy as np

from ..._shared.types import Array
from ..record import Record
from ..regression import Regression, steps_at
from . import mean


class Arithmetic(mean.Arithmetic):
    def onsets(self, record: Record, splits: Array) -> Array:
        time = record.clock.time / record.time_unit
        return (time[:, None] - time[splits]) * steps_at(splits, record.n)

    def _beside_the_slope(self, record: Record) -> Array:
        return np.hstack([record.covariates, record.cycle])

    def levels(self, cells: mean.Measured, record: Record, splits: Array) -> Array:
        onsets = self.onsets(record, np.append(0, splits))
        own = onsets - np.pad(onsets[:, 1:], ((0, 0), (0, 1)))
        columns = np.hstack([own, self._beside_the_slope(record)])
        design = Regression(cells.observed, record.clock.phase, columns)
        return design.coefficients(cells.centred)[: len(splits) + 1]
