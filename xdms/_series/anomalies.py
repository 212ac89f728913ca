"""Take the design out of each cell, and give all seasons the same spread."""

from typing import NamedTuple

import numpy as np

from .._shared.types import Array, first_peak
from .record import Record
from .regression import (
    COLLINEAR,
    Regression,
    centre,
    dot,
    group_sums,
    masked,
    narrow,
    polynomials,
    ratio,
    residuals,
    span,
    step_gains,
    sum_before,
    unit_spread,
)

#: In fewer, the fitted spread is so noisy that dividing by it puts jumps into a slow series.
_CYCLES_FOR_SPREAD = 8
#: Of the mean variance. Harmonics would go below 0 in a dry season.
_LEAST_VARIANCE = 0.1
#: A series is mostly change if one step explains this share of it, or if its mean jump is under
#: this many standard deviations.
_MOSTLY, _SMOOTH = 0.7, 0.3
#: In variances. What the seasons take of a step that explains less is lost in the noise.
_NOTABLE = 16.0


def _taken_from_change(rest: Array, observed: Array, columns: Array, record: Record) -> Array:
    """Return what the design took of each cell's best line and step, where those are notable.

    `rest` are the residuals on the design, which has the seasons and the `columns`.
    """
    before_split = np.arange(record.n)
    basis = span(np.hstack([record.cycle, polynomials(record.time, 1)]))
    of_a_step = before_split * (record.n - before_split) / record.n
    information = of_a_step - (sum_before(basis) ** 2).sum(axis=1)
    taken = np.zeros(rest.shape)
    # A line shows in the gain of a step too.
    cells = np.flatnonzero(step_gains(rest, observed).max(axis=0) > _NOTABLE)
    if not cells.size:
        return taken
    rest, mask = rest.take(cells, axis=1), narrow(observed[:, cells])
    design = Regression(mask, record.clock.phase, columns, record.ramp)
    line = record.time[:, None] * mask
    line_left = design.residuals(line)

    def slope(values: Array) -> Array:
        return ratio(dot(line_left, values), dot(line_left, line_left), COLLINEAR)

    gains = ratio(sum_before(rest - line_left * slope(rest)) ** 2, information[:, None], 0.1)
    step = masked(1.0 * (before_split[:, None] >= first_peak(gains)), mask)
    step_left = design.residuals(step)
    beyond_line = step_left - line_left * slope(step_left)
    size = ratio(dot(beyond_line, rest), dot(beyond_line, beyond_line), 0.1)
    of_line = (line - line_left) * slope(rest - step_left * size)
    taken[:, cells] = centre((step - step_left) * size + of_line, mask, None)
    return taken


def _is_mostly_change(values: Array, observed: Array) -> Array:
    """Return which series owe their spread to a level that moves, and not to their noise.

    A change that covers part of a year would inflate the spread of some seasons only, and dividing
    by that would erase it.
    """
    mask = narrow(observed)
    squares, count = dot(values, values), mask.sum(axis=0)
    paired = mask[1:] & mask[:-1]
    jumps, n_jumps = np.abs(masked(np.diff(values, axis=0), paired)).sum(axis=0), paired.sum(axis=0)
    is_smooth = jumps < _SMOOTH * np.sqrt(ratio(squares, count)) * n_jumps
    return np.asarray(is_smooth | (step_gains(values, mask).max(axis=0) > _MOSTLY * squares))


def _even_spread(values: Array, observed: Array, record: Record) -> Array:
    """Divide by the seasonal cycle of the spread, if the record has cycles enough to show it."""
    phase = record.clock.phase
    if phase is not None and record.width:
        # A bin averages the errors of the spreads that it holds.
        cycles = record.n / np.unique(phase).size * max(record.width, 1)
        phase = phase if cycles >= _CYCLES_FOR_SPREAD else None
    values = unit_spread(values, observed, phase)
    if record.years < _CYCLES_FOR_SPREAD:
        return values
    squares = values * values
    variance = squares - residuals(squares, observed, None, record.cycle_of_spread)
    return unit_spread(values / np.sqrt(np.maximum(variance, _LEAST_VARIANCE)), observed, None)


class Anomalies(NamedTuple):
    """Series less their design, at an even spread."""

    #: (step, cell): the anomalies, of unit variance, and a mask of where they are known. That
    #: leaves out a season in which a cell never varies.
    values: Array
    known: Array
    #: (cell): one unit of the anomalies, in the units of the values that they were made from.
    unit: Array


def _columns(record: Record, nuisance: Array | None) -> Array:
    """Return the design's (step, term) columns, less the line, which each season has for itself."""
    # The patterns came before the bends, and must stay those of these series.
    trend_and_covariates = (record.without_bends if record.width else record).columns()
    if record.degree:
        trend_and_covariates = trend_and_covariates[:, 1:]
    columns = [trend_and_covariates, record.cycle]
    return np.hstack(columns if nuisance is None else [*columns, nuisance])


def anomalies(
    values: Array,
    observed: Array,
    record: Record,
    nuisance: Array | None = None,
    resting: Array | bool = False,
) -> Anomalies:
    """Return (step, cell) values less the design and any `nuisance` columns, at an even spread.

    The values must have about unit variance. `resting` cells keep all their seasons, at the spread
    that they have.
    """
    phase, ramp, columns = record.clock.phase, record.ramp, _columns(record, nuisance)
    protects_change = record.seasonal and bool(record.width)
    plain = None
    if phase is not None:
        flat = Regression(observed, phase, columns[:, :0], ramp).residuals(values)
        variances = ratio(group_sums(flat * flat, phase), group_sums(narrow(observed), phase))
        if not (varies := (variances > COLLINEAR**2) | resting).all():
            if protects_change:
                varies |= _is_mostly_change(flat, observed)
            observed = observed & varies[phase]
        elif not columns.size:
            plain = flat
    if plain is None:
        plain = Regression(observed, phase, columns, ramp).residuals(values)

    rest = _even_spread(plain, observed, record)
    if protects_change:
        resting = resting | _is_mostly_change(plain, observed)
    if np.any(resting):
        rest = np.where(resting, unit_spread(plain, observed, None), rest)
    unit = ratio(dot(plain, rest), dot(rest, rest))
    if protects_change:
        rest += _taken_from_change(rest, observed, columns, record)
    return Anomalies(rest, observed, unit)
