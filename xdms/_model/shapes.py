"""The shapes that a change may have, within a window of time.

    step              [t ≥ τ]
    step on a trend   the same, and a line of its own size
    ramp              clip((t − start) / (end − start), 0, 1)
    hinge             a ramp that is still under way at the window's end
    drift             any smooth curve: see `noise`

Every shape has a prior weight, and those of a form share its weight evenly.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._shared.types import Array
from . import noise
from .bins import Bins
from .cells import Binned
from .design import MOST_BINS, Record
from .regression import polynomials, span


class Form(IntEnum):
    STEP = 0
    RAMP = 1
    HINGE = 2
    STEP_ON_TREND = 3
    DRIFT = 4


#: By `Form`.
WEIGHTS = (0.6, 0.07, 0.15, 0.1, 0.08)
#: A ramp lasts one of these parts of the window.
RAMP_PARTS = (16, 8, 4, 2)
#: A step has at least this many bins on either side. One would be an outlier.
_EDGE = 2
#: A seasonal term is fitted to the bins if they keep this share of its variance.
_SURVIVES = 0.1


class Shapes(NamedTuple):
    """In the order of `Form`. Starts and ends are the first and last bin that change."""

    form: Array
    start: Array
    end: Array
    log_prior: Array
    #: Whether the shape is one that the p-value is for. Others describe a change, or rival it.
    tested: Array
    #: Whether it is one of those that give the date: a step, or the hinge of a change in slope.
    dated: Array

    @property
    def gradual(self) -> Array:
        return np.isin(self.form, (Form.RAMP, Form.HINGE, Form.DRIFT))


def _shapes(m: int, record: Record) -> Shapes:
    dates = [(at, at) for at in range(_EDGE, m - _EDGE + 1)]
    groups: dict[Form, list[tuple[int, int]]] = {Form.STEP: dates}
    kind = record.options.change
    if kind.kink:
        groups[Form.HINGE] = [(at, m - 1) for at, _ in dates]
    elif kind.shaped and (record.options.trend != "smooth" or kind.derived):
        lengths = sorted({m // parts for parts in RAMP_PARTS} - {0, 1, 2})
        starts = [(k, range(1, m - k, max(1, k // 3))) for k in lengths]
        groups[Form.RAMP] = [(at, at + k - 1) for k, own in starts for at in own]
        groups[Form.HINGE] = [(at, m - 1) for at in range(1, 3 * m // 4 + 1, max(1, m // 12))]
        groups[Form.STEP_ON_TREND] = dates
        groups[Form.DRIFT] = [(0, m - 1)] * len(noise.DRIFT) * (not record.has_noise_runs)
    form = np.array([own for own, places in groups.items() for _ in places])
    start, end = np.array([place for places in groups.values() for place in places]).T
    dated = form == (Form.HINGE if kind.kink else Form.STEP)
    tested = dated | (not record.seeks_step)
    prior = np.array(WEIGHTS)[form] / np.bincount(form)[form]
    return Shapes(form, start, end, np.log(prior / prior[tested].sum()), tested, dated)


@dataclass(frozen=True)
class Window:
    """Some of the record's bins. A long window averages them again, into `groups`."""

    record: Record
    start: int  # in steps
    stop: int
    rows: Array  # the record's bins, less any wrong maps
    groups: Bins

    @classmethod
    def of(
        cls, record: Record, usable: Array, start: int = 0, stop: int | None = None, size: int = 0
    ) -> Self:
        """Between the edges nearest to two steps. `usable` says which bins hold good data."""
        first, last = record.bins.nearest(np.array([start, record.n if stop is None else stop]))
        rows = first + np.flatnonzero(usable[first:last])
        size = size or max(1, round(rows.size / MOST_BINS + 0.25))
        groups = Bins(np.append(np.arange(0, rows.size - size // 2, size), rows.size), None)
        return cls(
            record, int(record.bins.edges[first]), int(record.bins.edges[last]), rows, groups
        )

    def part(self, start: int, stop: int) -> Self:
        usable = np.isin(np.arange(self.record.bins.sizes.size), self.rows)
        return self.of(self.record, usable, start, stop)

    @property
    def m(self) -> int:
        return self.groups.edges.size - 1

    @property
    def size(self) -> int:
        """The record's bins in one of the window's."""
        return int(self.groups.edges[1])

    @cached_property
    def edges(self) -> Array:
        """The first step of each bin, then the window's stop."""
        return np.append(self.record.bins.edges[self.rows[self.groups.edges[:-1]]], self.stop)

    @cached_property
    def shapes(self) -> Shapes:
        return _shapes(self.m, self.record)

    @property
    def classes(self) -> int:
        options = self.record.options
        smooth = options.trend == "smooth" and not options.change.derived
        return noise.n_classes(smooth or self.record.has_noise_runs)

    def prior_of_cells(self, count: float) -> Array:
        """The log prior in the max over so many cells, which `boundary` and `gamma` move.

        Beyond the boundary all cells together weigh as one within, so one series has none.
        """
        shapes, options, m, steps = self.shapes, self.record.options, self.m, self.stop - self.start
        inside = np.minimum(shapes.start, m - shapes.start) >= min(
            options.trim(steps) * m // steps, m // 2
        )
        weight = np.where(inside, 1, 1 / count) * (
            1 if options.gamma else shapes.start * (m - shapes.start)
        )
        has_date = shapes.dated | (shapes.start == shapes.end)
        return shapes.log_prior + np.log(np.where(has_date, weight / weight[has_date].mean(), 1))

    def select(self, series: Binned) -> Binned:
        own = self.groups.average(series.values[self.rows], series.observed[self.rows])
        return Binned(*own, series.trust)

    def mean(self, columns: Array) -> Array:
        """From the record's steps to the window's bins."""
        return self.groups.mean(self.record.bins.mean(columns)[self.rows])

    @cached_property
    def time(self) -> Array:
        return self.mean(self.record.time)

    def _seasons(self) -> Array:
        record = self.record.tested
        terms = self.mean(record.cycle) * np.sqrt(record.n / self.m)
        if (phase := record.bins.phase) is not None and self.groups.are_steps:
            terms = np.eye(phase.max() + 1)[phase[self.rows]]
            if record.degree:
                terms = np.hstack([terms, terms * polynomials(self.time, 1)])
        terms = span(terms, _SURVIVES)
        # A short window has no room for them. It relies on their fit to the whole record.
        return terms if 2 * terms.shape[1] < self.m else terms[:, :0]

    @cached_property
    def design(self) -> Array:
        """An orthonormal basis of the design, less its level, as (bin, term)."""
        record = self.record.tested
        drivers = self.mean(record.covariates / record.covariates.std(axis=0))
        slow = np.hstack([polynomials(self.time, record.degree), drivers, self.mean(record.kinks)])
        return span(np.hstack([slow[:, : self.m // 2], self._seasons()]))

    @cached_property
    def trend(self) -> Array:
        """What a step on a trend adds to the step: a line, or a bend if the design has one."""
        return polynomials(self.time, self.record.tested.degree + 1)[:, -1:]

    @cached_property
    def columns(self) -> Array:
        """The steps, ramps and hinges, as (bin, shape)."""
        own = self.shapes.form < Form.STEP_ON_TREND
        origin, end = self.time[self.shapes.start[own] - 1], self.time[self.shapes.end[own]]
        return np.clip((self.time[:, None] - origin) / (end - origin), 0, 1)
