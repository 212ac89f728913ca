"""How much each cell changed, in the data's own units."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .._series import kinds
from .._series.blocks import usable
from .._series.cells import CellSeries
from .._series.kinds.mean import Measured
from .._series.record import Record
from .._series.regression import (
    Regression,
    centre,
    dot,
    narrow,
    polynomials,
    residuals,
    step_gains,
)
from .._shared.flags import ChangeShape
from .._shared.group_means import GroupTotals
from .._shared.types import Array, Block, CellMaps, first_peak, merge
from . import groups
from .dating import Change
from .trends import Sizing


def onset(record: Record, change: Change) -> Array:
    """Return the change's column in a regression of the measured quantity, as (step, 1)."""
    if change.gradual or np.isfinite(change.fading_time):
        return change.column(record)
    return kinds.of(record).onsets(record, np.array([change.split]))


def least_squares(series: Array, seen: Array, record: Record, columns: list[Array]) -> Array:
    """Return the fit to one series of any trend and covariates, and of some more `columns`."""
    design = (record if record.options.change.driven else record.tested).columns()
    table, level = np.hstack([np.ones((record.n, 1)), design, *columns]), series[seen].mean()
    return np.asarray(level + table @ np.linalg.lstsq(table[seen], series[seen] - level)[0])


def fitted(series: Array, seen: Array, record: Record, changes: list[Change]) -> Array:
    """Return the fit of some changes to one series. Without any, it is a straight line."""
    columns = [onset(record, change) for change in changes]
    if not changes and record.options.calibration == "bootstrap":
        columns = [polynomials(record.time, 1)]
    return least_squares(series, seen, record, columns)


def with_curve(record: Record, degree: int, beside_drift: bool = False) -> Record:
    """Put the field's drift in the record's design, if steps are measured on top of it."""
    if beside_drift or record.options.trend == "smooth":
        return replace(record, degree=max(degree, record.degree))
    return record


def measured(series: CellSeries, record: Record, wrong: Array | None = None) -> Measured:
    """Return the quantity whose regression gives the sizes, less any steps that are `wrong`."""
    cells = Measured(series.mean, series.centred, series.observed)
    if wrong is not None and wrong.any():
        observed = series.observed & ~wrong[:, None]
        centred = centre(series.centred * observed, observed, None)
        offset = (series.centred - centred)[observed.argmax(axis=0), np.arange(series.mean.size)]
        cells = Measured(series.mean + offset, centred, observed)
    return kinds.of(record).measure(cells, record)


def dates_of_cells(series: CellSeries, record: Record, splits: Array) -> Array:
    """Move each cell's split between bins to its best step within a bin of there."""
    if record.bins.are_steps or record.options.change.kink:
        return splits
    edges, at = record.bins.edges, record.bins.nearest(splits)
    earliest, latest = edges[np.maximum(at - 1, 0)], edges[np.minimum(at + 1, edges.size - 1)]
    steps = np.minimum(earliest + np.arange(1, (latest - earliest).max())[:, None], latest - 1)
    gains = np.take_along_axis(step_gains(series.values, series.known), steps, axis=0)
    gains *= np.take_along_axis(series.known, steps, axis=0)
    best = np.take_along_axis(steps, first_peak(gains)[None], axis=0)[0]
    return np.where(gains.any(axis=0), best, splits)


def _drift(cells: Measured, record: Record, degree: int, steps: Array) -> Array:
    """Return the end minus the start of each cell's polynomial, fitted together with `steps`.

    The covariates go first. Fitted together, a smooth one and the curve would cancel each other.
    """
    rest, observed = cells.centred, cells.observed
    curve, phase = polynomials(record.time, degree), record.clock.phase
    if record.tested.covariates.size:
        rest = residuals(rest, observed, phase, np.hstack([record.covariates, record.cycle]))
    design = Regression(observed, phase, np.hstack([curve, steps, record.cycle]))
    # A curve says nothing beyond a cell's own first and last values.
    seen = narrow(observed)
    ends = curve[record.n - 1 - seen[::-1].argmax(axis=0)] - curve[seen.argmax(axis=0)]
    return dot(np.nan_to_num(design.coefficients(rest)[:degree]), ends.T)


def agreement(series: CellSeries, record: Record, shifts: Callable[[Measured], Array]) -> Array:
    """Return the share of the members whose `shifts` have the sign of the ensemble's."""
    assert series.members is not None
    of_members, of_ensemble = [], shifts(measured(series, record))
    for values in series.members:
        seen = ~np.isnan(values)
        member = Measured(series.mean, centre(np.nan_to_num(values), seen, None), seen)
        of_members.append(shifts(kinds.of(record).measure(member, record)))
    count = np.isfinite(of_members).sum(axis=0)
    return (np.array(of_members) * of_ensemble > 0).sum(axis=0) / np.where(count, count, np.nan)


def details(series: CellSeries, cells: Measured, record: Record, splits: Array) -> dict[str, Array]:
    """Return the maps that `Record.details` names, each as (split, cell)."""
    kind = kinds.of(record)
    maps = kind.details(cells, record, splits)
    if series.members is not None:
        maps.append(agreement(series, record, lambda member: kind.shifts(member, record, splits)))
    return dict(zip(record.details, maps, strict=True))


def is_among(positions: Array, chosen: Array) -> Array:
    """Return which positions are among the `chosen` ones, which are sorted."""
    return np.searchsorted(chosen, positions) < np.searchsorted(chosen, positions, "right")


@dataclass(frozen=True)
class Sizes:
    """What the last pass over the cells gives."""

    maps: CellMaps
    #: The sums for the means over the cells that rose, that fell, and over all.
    totals: GroupTotals

    def merge(self, other: Self) -> Self:
        return type(self)(self.maps.merge(other.maps), self.totals.merge(other.totals))


class OneChange(NamedTuple):
    """What it takes to measure the change that `test` has fitted."""

    record: Record
    change: Change
    #: The sorted positions of the cells that changed by their own tests.
    changed: Array
    #: Under the bootstrap: the degree of the field's smooth curve, and what gives the errors.
    degree: int = 0
    sizing: Sizing | None = None

    def of_cells(self, series: CellSeries, variable: int) -> Sizes:
        record, change, kind = self.record, self.change, kinds.of(self.record)
        cells = measured(series, record, self.sizing and self.sizing.wrong)
        splits = np.array([change.split])
        bent = with_curve(record, self.degree, change.shape == ChangeShape.BOTH)
        by_split = {"field_shift": kind.shifts(cells, bent, splits)}
        by_split |= details(series, cells, bent, splits)
        if self.sizing:
            by_split |= self.sizing.of_cells(series, cells)
        maps = {name: rows[0] for name, rows in by_split.items()}
        if record.options.change.plain:
            maps["cell_std"] = series.spread()

        direction = maps["field_shift"]
        if self.degree and record.options.change.shaped:
            has_step = change.shape in (ChangeShape.STEP, ChangeShape.BOTH)
            steps = kind.onsets(record, splits if has_step else splits[:0])
            maps["field_drift"] = _drift(cells, record, self.degree, steps)
        if change.gradual:
            direction = maps.get("field_change", maps.get("field_drift", direction))
        elif np.isfinite(change.fading_time):  # its drift is the recovery, which runs the other way
            direction = maps.get("field_change", direction)
        signs = np.sign(direction) * is_among(series.position, self.changed)
        totals = groups.add_up(cells, series.weights, signs, record, splits, variable)
        return Sizes(CellMaps.of(series.position, maps), totals)


def of_block(block: Block, request: OneChange | None) -> Sizes | None:
    """Measure one change in all cells of a block."""
    if request is None:
        return None
    tiles = usable(block, request.record)
    return merge(*(request.of_cells(series, block.variable) for series in tiles))
