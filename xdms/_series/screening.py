"""What the values show about how a record was put together, and the flags that follow."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._shared.flags import Flag
from .._shared.types import Frame, merge
from .cells import CellSeries, Cleaning
from .coverage import Coverage
from .interpolation import count_interpolated
from .missing_codes import CodeCounts, most_common
from .record import Record

#: A smaller share of a field's cells can look interpolated by chance.
_LEAST_SHARE_INTERPOLATED = 0.01


def _steps_in_a_cycle(record: Record) -> int:
    """Return the number of steps in a year or another cycle, or 1 if none is known."""
    if record.clock.cycles is not None:
        return record.cycle_steps
    if record.clock.period is None:
        return 1
    return round(record.clock.period / float(np.median(np.diff(record.clock.time))))


@dataclass(frozen=True)
class Screening:
    """Counts over some cells, which are gathered in the same pass as the other diagnostics."""

    codes: CodeCounts
    coverage: Coverage
    n_series: int
    n_interpolated: int

    @classmethod
    def of(cls, series: CellSeries, cleaning: Cleaning, record: Record) -> Self:
        """Screen the cells of one tile."""
        cycle_steps = _steps_in_a_cycle(record)
        set_aside = cleaning.bad.removed(record)
        codes = [CodeCounts.of(x, set_aside, cycle_steps) for x in cleaning.given(record)]
        values = series.centred + series.mean
        values[~series.observed] = np.nan
        return cls(
            codes=merge(*codes),
            coverage=Coverage.of(series.observed),
            n_series=series.mean.size,
            n_interpolated=count_interpolated(values, record.clock.time),
        )

    def merge(self, other: Self) -> Self:
        return type(self)(
            codes=self.codes.merge(other.codes),
            coverage=self.coverage.merge(other.coverage),
            n_series=self.n_series + other.n_series,
            n_interpolated=self.n_interpolated + other.n_interpolated,
        )

    def flags(self) -> Flag:
        """Return the flags that the whole field's counts call for."""
        flags = Flag(0)
        if self.codes.kept:
            flags |= Flag.SUSPECT_VALUES
        if self.coverage.join() is not None:
            flags |= Flag.NO_OVERLAP
        if self.n_interpolated > _LEAST_SHARE_INTERPOLATED * self.n_series:
            flags |= Flag.INTERPOLATED
        return flags

    def variables(self, record: Record, frame: Frame) -> dict[str, Any]:
        """Return the result variables that the cautions quote."""
        join = self.coverage.join()
        return {
            "missing_code": most_common(self.codes.set_aside),
            "suspect_value": most_common(self.codes.kept),
            "join_index": np.nan if join is None else float(frame.order[record.present][join]),
        }
