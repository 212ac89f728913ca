"""A change in the mean, and what other kinds of change have in common with it.

    cell(t) = design(t) + size · [t ≥ date] + noise(t)

Sizes are least-squares coefficients in the data's units, fitted together with the design. A
*split* is the number of the first step after a change, and a *segment* lies between two splits.
"""

from typing import NamedTuple

import numpy as np

from ..._shared.types import Array
from ..record import Record
from ..regression import Regression, group_means, residuals, steps_at
from ..robust import Binned


class Measured(NamedTuple):
    """The quantity in which a change is measured, such as the values or their squared anomalies."""

    #: (cell): its mean.
    mean: Array
    #: (step, cell): the quantity less that mean, with 0 in gaps, and where it is observed.
    centred: Array
    observed: Array
    #: (step, cell): what the quantity was made from, if the kind needs that for its sizes.
    source: Array | None = None

    def less_design(self, record: Record) -> Array:
        """Return the (step, cell) residuals on the seasons, the trend and the covariates."""
        return residuals(self.centred, self.observed, record.clock.phase, record.design_columns())


class Derived(NamedTuple):
    """The (step, series) values whose mean is tested, and a mask of where they are known."""

    values: Array
    known: Array


class FurtherSeries(NamedTuple):
    """A quantity whose mean over the cells the result holds, and a factor on each cell's weight."""

    cells: Measured
    weights: Array


class MeanChange:
    """The arithmetic of kind="mean". The first four methods test, and the others measure."""

    #: Whether a constant or straight stretch is taken for a gap. It is flagged in any case.
    sets_fills_aside = True

    def nuisance(self, record: Record) -> Array:
        """Return (step, term) columns that are taken out of the values along with the design."""
        return np.empty((record.n, 0))

    def derive(self, values: Array, known: Array, centred: Array, record: Record) -> Derived:
        """Return the series whose mean changes. The arguments are as in `CellSeries`.

        A cell may have several series. Every cell's first then comes before any cell's second.
        """
        return Derived(values, known)

    def known_variance(self, record: Record) -> Array:
        """Return the relative variance of the tested series at each step, as far as it is known."""
        return np.ones(record.n)

    def field_series(self, record: Record) -> Binned | None:
        """Return series of the whole field that give the p-value, or None if its cells do."""
        return None

    def measure(self, cells: Measured, record: Record) -> Measured:
        """Return the quantity in which a change is measured, given the cells' values."""
        return cells

    def onsets(self, record: Record, splits: Array) -> Array:
        """Return what a change of one unit adds to the measured quantity, as (step, split)."""
        return steps_at(splits, record.n)

    def fitted_with_change(self, record: Record) -> Array:
        """Return the (step, term) columns that are fitted together with a change."""
        return record.tested.design_columns()

    def shifts_at_cell_dates(self, cells: Measured, record: Record, splits: Array) -> Array:
        """Return each cell's shift, after minus before, given one split for each cell."""
        design = Regression(cells.observed, record.clock.phase, self.fitted_with_change(record))
        return design.beside(self.onsets(record, splits), cells.centred)

    def shifts(self, cells: Measured, record: Record, splits: Array) -> Array:
        """Return the (split, cell) shifts at splits that all cells share, fitted together."""
        columns = np.hstack([self.onsets(record, splits), self.fitted_with_change(record)])
        design = Regression(cells.observed, record.clock.phase, columns)
        return design.coefficients(cells.centred)[: len(splits)]

    def levels(self, cells: Measured, record: Record, splits: Array) -> Array:
        """Return the measured quantity's level, as (segment, cell), or NaN without data.

        The seasonal cycle is taken out, since it would bias a segment that holds part of a year.
        """
        starts = np.append(0, splits)
        counts = np.add.reduceat(cells.observed, starts, dtype=float)
        sums = np.add.reduceat(self.without_season(cells, record, splits), starts)
        return cells.mean + sums / np.where(counts, counts, np.nan)

    def details(self, cells: Measured, record: Record, splits: Array) -> list[Array]:
        """Return a (split, cell) map for each name in `Kind.details`."""
        return []

    def further_series(
        self, cells: Measured, record: Record, changed: Array
    ) -> FurtherSeries | None:
        """Return the quantity that `Kind.series` names, if any, given which cells `changed`."""
        return None

    def periods(self, record: Record) -> Array | None:
        """Return the edges of the periods to average a series over, or None for single steps."""
        return None

    def without_season(self, cells: Measured, record: Record, splits: Array) -> Array:
        """Return the centred quantity less its cycle, which is fitted with steps at the splits.

        Unlike `anomalies`, this keeps the trend, the steps and each season's spread.
        """
        centred, observed, phase = cells.centred, cells.observed, record.clock.phase
        if not record.seasonal:
            return centred
        steps = steps_at(splits, record.n)
        design = Regression(observed, phase, np.hstack([steps, record.cycle]))
        coefficients = np.nan_to_num(design.coefficients(centred))
        if phase is None:
            return centred - record.cycle @ coefficients[len(splits) :] * observed
        cycle = group_means(centred - steps @ coefficients * observed, observed, phase)
        _, first_of_each_season = np.unique(phase, return_index=True)
        return centred - (cycle - cycle[first_of_each_season].mean(axis=0)) * observed
