"""How much each cell changed, and the field as one series along that pattern of change.

    series(t) = shape(t) + Σⱼ aⱼ · residualⱼ(t) / Σⱼ aⱼ · sizeⱼ

where aⱼ is the cell's weight, times its size over its variance, times the chance that it changed.
Where a change shows in few cells, that chance keeps the noise of the many out of the series.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from .._paper.outcome import Scatter
from .._shared.flags import ChangeShape
from .._shared.types import Array, Block, Frame, Maps, Sums, Together, first_peak, merge
from . import groups, kinds
from .cells import Series, usable
from .dating import Change
from .design import Record
from .kinds.mean import Measured
from .regression import (
    COLLINEAR,
    Regression,
    centre,
    dot,
    long_run_variance,
    narrow,
    polynomials,
    ratio,
    residuals,
    step_gains,
)


class Projection(NamedTuple):
    series: Array  # it rises at the change, and is 0 where it is not seen
    seen: Array
    rises: bool  # whether the cells mostly do


def _project(series: Series, record: Record, change: Change, n_cells: int) -> Array:
    steps = slice(change.first, change.stop)
    values, known, found = series.values[steps], series.known[steps], np.zeros((3, record.n))
    column, size, share = change.column(record)[steps], np.ones(known.shape[1]), series.weights
    if change.shape != ChangeShape.NONE:
        line = polynomials(record.time[steps], int(change.shape == ChangeShape.BOTH))
        design = Regression(
            known, None, np.hstack([record.tested.columns(change.first, change.stop), line])
        )
        size = np.nan_to_num(design.beside(column, values))
        own = design.residuals(np.broadcast_to(column, narrow(known).shape))
        variance = long_run_variance(design.residuals(values) - own * size, known) + COLLINEAR
        odds = size**2 * dot(own, own) / variance / 2 - np.log(n_cells) - 2
        share = series.weights * size / variance * (special.expit(odds) if change.sparse else 1)
    rest = centre((values - column * size) * known, known, None)
    found[:2, steps] = rest @ share, known @ (share * size)
    found[2] = share.sum()
    return found


def project(block: Block, record: Record, changes: list[Change], n_cells: int) -> Sums | None:
    """The sums over cells that `projections` takes."""
    return merge(
        *(
            Sums(tuple(_project(series, record, own, n_cells) for own in changes))
            for series in (usable(block, record) if changes else ())
        )
    )


def projections(sums: Sums, record: Record, changes: list[Change]) -> list[Projection]:
    found = []
    for (rest, weight, sign), change in zip(sums.arrays, changes, strict=True):
        seen = weight > 1e-3 * weight.max()
        series = (change.column(record)[:, 0] + ratio(rest, weight)) * seen
        found.append(Projection(series, seen, bool(sign[0] >= 0)))
    return found


def onset(record: Record, change: Change) -> Array:
    """The change's column in a regression."""
    if change.gradual:
        return change.column(record)
    return kinds.of(record).onsets(record, np.array([change.split]))


def least_squares(
    series: Array, seen: Array, record: Record, columns: list[Array]
) -> tuple[Array, int]:
    """One series fitted by any trend and covariates and by `columns`, and the number of terms."""
    design = (record if record.options.change.driven else record.tested).columns()
    table, level = np.hstack([np.ones((record.n, 1)), design, *columns]), series[seen].mean()
    return level + table @ np.linalg.lstsq(table[seen], series[seen] - level)[0], table.shape[1]


def fitted(series: Array, seen: Array, record: Record, change: Change, degree: int) -> Array:
    """The change, with any trend and covariates, fitted to one series at every step."""
    curve, own = polynomials(record.time, degree), onset(record, change)
    choices: list[list[Array]] = {
        ChangeShape.NONE: [[curve[:, :0]]],
        ChangeShape.GRADUAL: [[own], [curve]],
        ChangeShape.BOTH: [[own, curve[:, :1]], [own, curve]],
    }.get(change.shape, [[own]])

    def fit(columns: list[Array]) -> tuple[float, Array]:
        values, terms = least_squares(series, seen, record, columns)
        # Schwarz's criterion, with twice the penalty since the noise has memory.
        n = record.bins.sizes.size
        return np.sum((series - values)[seen] ** 2) * n ** (2 * terms / n), values

    return min(map(fit, choices), key=lambda own: own[0])[1]


def measured(series: Series, record: Record) -> Measured:
    return kinds.of(record).measure(Measured(*series[:3]), record)


def own_dates(series: Series, record: Record, splits: Array) -> Array:
    """From each cell's split between bins to its best step within a bin of that."""
    if record.bins.are_steps or record.options.change.kink:
        return splits
    steps, edges, at = np.arange(record.n)[:, None], record.bins.edges, record.bins.nearest(splits)
    near = (edges[np.maximum(at - 1, 0)] < steps) & (
        steps < edges[np.minimum(at + 1, edges.size - 1)]
    )
    gains = step_gains(series.values, narrow(series.known)) * near * series.known
    return np.where(gains.any(axis=0), first_peak(gains), splits)


def _drift(cells: Measured, record: Record, degree: int, steps: Array) -> Array:
    """The end minus the start of each cell's polynomial, fitted together with `steps`.

    The covariates go first. Fitted together, a smooth one and the curve would cancel each other.
    """
    rest, observed = cells.centred, cells.observed
    curve, phase = polynomials(record.time, degree), record.clock.phase
    if record.tested.covariates.size:
        rest = residuals(rest, observed, phase, np.hstack([record.covariates, record.cycle]))
    design = Regression(observed, phase, np.hstack([curve, steps, record.cycle]))
    # A curve says nothing beyond a cell's own first and last values.
    ends = curve[record.n - 1 - observed[::-1].argmax(axis=0)] - curve[observed.argmax(axis=0)]
    return dot(np.nan_to_num(design.coefficients(rest)[:degree]), ends.T)


def with_curve(record: Record, degree: int, beside_drift: bool = False) -> Record:
    """The record whose design has the field's drift, if a step is to be measured on top of that."""
    if beside_drift or record.options.trend == "smooth":
        return replace(record, degree=max(degree, record.degree))
    return record


def agreement(series: Series, record: Record, shifts: Callable[[Measured], Array]) -> Array:
    """The share of the members whose `shifts` have the sign of the ensemble's."""
    assert series.members is not None
    found, shared = [], shifts(measured(series, record))
    for values in series.members:
        seen = ~np.isnan(values)
        own = Measured(series.mean, centre(np.nan_to_num(values), seen, None), seen)
        found.append(shifts(kinds.of(record).measure(own, record)))
    count = np.isfinite(found).sum(axis=0)
    return (np.array(found) * shared > 0).sum(axis=0) / np.where(count, count, np.nan)


def details(series: Series, cells: Measured, record: Record, splits: Array) -> list[Array]:
    """The maps that `Record.details` names, each over (split, cell)."""
    kind = kinds.of(record)
    found = kind.details(cells, record, splits)
    if series.members is not None:
        found.append(agreement(series, record, lambda own: kind.shifts(own, record, splits)))
    return found


def _has_drift(record: Record) -> bool:
    """Whether `field_drift` is in the result. Else the trend has removed it."""
    return not record.options.trend or record.options.change.derived


def is_among(positions: Array, chosen: Array) -> Array:
    """`chosen` is sorted."""
    return np.searchsorted(chosen, positions) < np.searchsorted(chosen, positions, "right")


def shifts(
    block: Block, record: Record, change: Change | None, degree: int, changed: Array
) -> Together | None:
    """The maps that `named` lists, and the sums over the `changed` cells that rise and fall."""
    total, kind = None, kinds.of(record)
    for series in usable(block, record) if change else ():
        assert change is not None
        cells, splits = measured(series, record), np.array([change.split])
        bent = with_curve(record, degree, change.shape == ChangeShape.BOTH)
        rows = [kind.shifts(cells, bent, splits), *details(series, cells, bent, splits)]
        rows += [series.spread()[None]] * record.options.change.plain
        size = rows[0][0]
        if degree and record.options.change.shaped:
            stepped = change.shape in (ChangeShape.STEP, ChangeShape.BOTH)
            rows.append(_drift(cells, record, degree, kind.onsets(record, splits[: int(stepped)])))
            size = rows[-1] if change.gradual and _has_drift(record) else size
        signs = np.sign(size) * is_among(series.position, changed)
        sums = groups.add_up(cells, series.weights, signs, record, splits, block.variable)
        total = merge(total, Together((Maps((series.position,), (np.vstack(rows),)), sums)))
    return total


def named(
    found: Together, record: Record, change: Change, degree: int, frame: Frame
) -> dict[str, Array]:
    """The result variables, from what `shifts` returns."""
    names = ("field_shift", *record.details, *["cell_std"] * record.options.change.plain)
    maps = zip((*names, "field_drift"), on_grid(found.parts[0], frame.n_cells), strict=False)
    fit = partial(fitted, record=with_curve(record, degree), change=change, degree=degree)
    return dict(maps) | groups.on_time(found.parts[1], fit, record, frame)


def on_grid(maps: Maps, n_cells: int) -> list[Array]:
    """Each row of values, with NaN for the cells that were left out."""
    scatter = Scatter(np.concatenate(maps.positions), n_cells)
    return [scatter(row) for row in np.concatenate(maps.values, axis=1)]
