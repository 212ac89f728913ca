"""A window: the bins that one test looks at, with their design, their shapes and their noise."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from .. import _engines
from .._series.bins import Bins
from .._series.record import MOST_BINS, Record
from .._series.regression import polynomials, span
from .._series.robust import Binned
from .._shared.types import Array
from . import noise, shapes
from .noise import Memory
from .shapes import Form, Shapes

#: A step has at least this many time steps on either side. A single one would be an outlier.
_FEWEST_STEPS_BESIDE = 2
#: A seasonal term is fitted to the bins if they keep this share of its variance.
_SURVIVING_SHARE = 0.1


@dataclass(frozen=True)
class Window:
    """Some of the record's bins. A long window averages them again, into `groups`."""

    record: Record
    #: The window's first time step, and the one after its last.
    start: int
    stop: int
    #: The record's bins that the window uses. Those with a wrong map are left out.
    rows: Array
    groups: Bins

    @classmethod
    def of(
        cls,
        record: Record,
        usable: Array,
        start: int = 0,
        stop: int | None = None,
        group_size: int = 0,
    ) -> Self:
        """Return the window between the bins' edges that are nearest to two time steps.

        `usable` says which of the record's bins hold good data.
        """
        first, last = record.bins.nearest(np.array([start, record.n if stop is None else stop]))
        rows = first + np.flatnonzero(usable[first:last])
        size = group_size or max(1, round(rows.size / MOST_BINS + 0.25))
        groups = Bins(np.append(np.arange(0, rows.size - size // 2, size), rows.size), None)
        edges = record.bins.edges
        return cls(record, int(edges[first]), int(edges[last]), rows, groups)

    def part(self, start: int, stop: int) -> Self:
        """Return the part of this window between two time steps."""
        usable = np.isin(np.arange(self.record.bins.sizes.size), self.rows)
        return self.of(self.record, usable, start, stop)

    @property
    def n_bins(self) -> int:
        return self.groups.edges.size - 1

    @property
    def group_size(self) -> int:
        """The number of the record's bins in one of the window's."""
        return int(self.groups.edges[1])

    @cached_property
    def edges(self) -> Array:
        """The first time step of each bin, and then the window's stop."""
        return np.append(self.record.bins.edges[self.rows[self.groups.edges[:-1]]], self.stop)

    @property
    def engine(self) -> Any:
        """The module `engine_numpy` or `engine_numba`."""
        return _engines.load(__package__, self.record.options.engine)

    @cached_property
    def fingerprint(self) -> tuple:
        """All that a likelihood takes from the window, in a form that can be compared."""
        arrays = (self.time, self.design, self.trend, *self.shapes)
        options = self.record.options
        return (self.engine.__name__, options.kind, *(array.tobytes() for array in arrays))

    @property
    def n_resamples(self) -> int:
        return self.record.options.n_resamples

    @property
    def drift_is_no_change(self) -> bool:
        options = self.record.options
        return options.trend == "smooth" and not options.change.derived

    @property
    def memory(self) -> Memory:
        """The memory classes that `pvalue` allows for."""
        if self.drift_is_no_change or self.record.has_noise_runs:
            return Memory(noise.NATURAL_CLASSES + noise.DRIFT_CLASSES)
        return Memory(noise.NATURAL_CLASSES)

    @property
    def short_memory(self) -> Memory:
        """The memory classes that `pvalue_short_memory` allows for."""
        if self.drift_is_no_change:
            return Memory(noise.SHORT_CLASSES + noise.DRIFT_CLASSES)
        return Memory(noise.SHORT_CLASSES)

    @property
    def dates(self) -> range:
        """The bins at which a step may start."""
        kind = self.record.options.change
        first_size, last_size = np.diff(self.edges)[[0, -1]]
        # A single bin shows a level only if the series that is tested has several values in it.
        one_bin_is_enough = kind.plain and min(first_size, last_size) >= _FEWEST_STEPS_BESIDE
        margin = 1 if one_bin_is_enough else _FEWEST_STEPS_BESIDE
        return range(margin, self.n_bins - margin + 1)

    @cached_property
    def shapes(self) -> Shapes:
        record = self.record
        if record.options.change.kink:
            return shapes.of_slope(self.n_bins, self.dates)
        forms = [Form.STEP]
        if record.options.change.shaped and not self.drift_is_no_change:
            forms += [Form.RAMP, Form.HINGE, Form.LINE, Form.STEP_ON_TREND]
            # In a spread or a cycle, one wild map would pass for a change that fades.
            if record.options.change.plain:
                forms.append(Form.FADING)
            if not record.has_noise_runs:
                forms.append(Form.DRIFT)
        return shapes.of_level(
            tuple(forms), self.n_bins, self.dates, len(noise.DRIFT), record.seeks_step
        )

    def prior_of_cells(self, n_cells: float) -> Array:
        """Return the shapes' log prior in the max over cells, as `boundary` and `gamma` move it.

        Beyond the boundary, all cells together weigh as much as one cell does within it. So a
        single series has no boundary.
        """
        options, n_bins, n_steps = self.record.options, self.n_bins, self.stop - self.start
        start = self.shapes.start
        boundary = min(options.trim(n_steps) * n_bins // n_steps, n_bins // 2)
        weight = np.where(np.minimum(start, n_bins - start) >= boundary, 1, 1 / n_cells)
        if not options.gamma:
            weight = weight * start * (n_bins - start)
        has_date = self.shapes.dated | (start == self.shapes.end)
        weight = np.where(has_date, weight / weight[has_date].mean(), 1)
        # Among many cells, one always has a sudden event that fades. That is weather.
        weight[self.shapes.form == Form.FADING] /= n_cells
        return self.shapes.log_prior + np.log(weight)

    def select(self, series: Binned) -> Binned:
        """Take series from the record's bins to the window's."""
        values, observed = series.values, series.observed
        if self.rows.size < len(values):
            values, observed = values[self.rows], observed[self.rows]
        values, observed = self.groups.average(values, observed)
        return Binned(values, observed, series.trust)

    def mean(self, columns: Array) -> Array:
        """Take complete columns from the record's time steps to the window's bins."""
        return self.groups.mean(self.record.bins.mean(columns)[self.rows])

    @cached_property
    def time(self) -> Array:
        return self.mean(self.record.time)

    @cached_property
    def seasons(self) -> Array:
        """The seasonal terms that the bins still show, as (bin, term)."""
        record = self.record.tested
        terms = self.mean(record.cycle) * np.sqrt(record.n / self.n_bins)
        if (phase := record.bins.phase) is not None and self.groups.are_steps:
            terms = np.eye(phase.max() + 1)[phase[self.rows]]
            if record.degree:
                terms = np.hstack([terms, terms * polynomials(self.time, 1)])
        terms = span(terms, _SURVIVING_SHARE)
        # A short window has no room for them. It relies on their fit to the whole record.
        return terms if 2 * terms.shape[1] < self.n_bins else terms[:, :0]

    @cached_property
    def design(self) -> Array:
        """An orthonormal basis of the design, without its level, as (bin, term)."""
        record = self.record.tested
        covariates = self.mean(record.covariates / record.covariates.std(axis=0))
        trend_and_covariates = np.hstack(
            [polynomials(self.time, record.degree), covariates, self.mean(record.bends)]
        )
        return span(np.hstack([trend_and_covariates[:, : self.n_bins // 2], self.seasons]))

    def next_terms(self, count: int) -> Array:
        """Return the `count` polynomials that come after those of the design, as (bin, term)."""
        return polynomials(self.time, self.record.tested.degree + count)[:, -count:]

    @cached_property
    def trend(self) -> Array:
        """What a step on a trend adds to the step: a line, or a bend if the design has a line."""
        return self.next_terms(1)

    @cached_property
    def columns(self) -> Array:
        """The shapes that are one column each, as (bin, shape)."""
        return self.shapes.columns(self.time)
