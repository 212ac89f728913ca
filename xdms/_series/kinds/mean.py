"""A change in the mean, and what other kinds of change have in common with it.

    cell(t) = design(t) + size · [t ≥ date] + noise(t)

Sizes are least-squares coefficients in the data's own units, fitted together with the design.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._execute import Handle, Runner
from ..._shared.types import Array
from ..record import Record
from ..regression import Regression, group_means, steps_at


class Measured(NamedTuple):
    """The (time, cell) quantity whose regression gives the sizes, about its `mean`."""

    mean: Array
    centred: Array
    observed: Array
    #: What the quantity was made from, if its sizes need that.
    source: Array | None = None


class Arithmetic:
    #: Whether a constant or straight stretch is taken for a gap. It is flagged in any case.
    sets_fills_aside = True

    def learn(self, run: Runner, record: Handle) -> Handle:
        """The record, with whatever `derive` must know about the whole field."""
        return record

    def tested(self, record: Record) -> Any:
        """The `Binned` series that give the p-value, if not the field's own views."""
        return None

    def known_variance(self, record: Record) -> Array:
        """Return the relative variance of the tested series at each step, as far as it is known."""
        return np.ones(record.n)

    def nuisance(self, record: Record) -> Array:
        """Columns that leave the values together with the design."""
        return np.empty((record.n, 0))

    def derive(
        self, values: Array, known: Array, centred: Array, record: Record
    ) -> tuple[Array, Array]:
        """From standardised anomalies: the series whose mean changes, and where it is known.

        A cell may have several. All cells' first then come before their second.
        """
        return values, known

    def measure(self, cells: Measured, record: Record) -> Measured:
        return cells

    def onsets(self, record: Record, splits: Array) -> Array:
        """What a change of one unit at each split adds to the measured quantity."""
        return steps_at(splits, record.n)

    def fitted_too(self, record: Record) -> Array:
        return np.hstack([record.tested.columns(), record.cycle])

    def own_shifts(self, cells: Measured, record: Record, splits: Array) -> Array:
        """After minus before, at a split for each cell."""
        design = Regression(cells.observed, record.clock.phase, self.fitted_too(record))
        return design.beside(self.onsets(record, splits), cells.centred)

    def shifts(self, cells: Measured, record: Record, splits: Array) -> Array:
        """Over (split, cell), with all splits fitted together."""
        columns = np.hstack([self.onsets(record, splits), self.fitted_too(record)])
        design = Regression(cells.observed, record.clock.phase, columns)
        return design.coefficients(cells.centred)[: len(splits)]

    def details(self, cells: Measured, record: Record, splits: Array) -> list[Array]:
        """The same for each of the kind's further maps."""
        return []

    def further_series(
        self, cells: Measured, record: Record, changed: Array
    ) -> tuple[Measured, Array] | None:
        """What the kind's `series` averages over the cells, and each cell's weight."""
        return None

    def periods(self, record: Record) -> Array | None:
        """The edges of the periods that a series is averaged over, if one step says nothing."""
        return None

    def without_season(self, cells: Measured, record: Record, splits: Array) -> Array:
        """The centred quantity less its cycle, which is fitted beside steps at the splits."""
        rest, observed, phase = cells.centred, cells.observed, record.clock.phase
        if not record.seasonal:
            return rest
        steps = steps_at(splits, record.n)
        fit = Regression(observed, phase, np.hstack([steps, record.cycle]))
        sizes = np.nan_to_num(fit.coefficients(rest))
        if phase is None:
            return rest - record.cycle @ sizes[len(splits) :] * observed
        cycle = group_means(rest - steps @ sizes * observed, observed, phase)
        return (
            rest - (cycle - cycle[np.unique(phase, return_index=True)[1]].mean(axis=0)) * observed
        )

    def levels(self, cells: Measured, record: Record, splits: Array) -> Array:
        """Over (segment, cell). The cycle would bias a segment that holds part of a year."""
        starts = np.append(0, splits)
        counts = np.add.reduceat(cells.observed, starts, dtype=float)
        sums = np.add.reduceat(self.without_season(cells, record, splits), starts)
        return cells.mean + sums / np.where(counts, counts, np.nan)
