"""Take the design out of each cell, and give all seasons the same spread.

    anomaly(t) = (value(t) − design(t)) / spread(season of t)

A season in which a cell never varies, such as a summer without ice, becomes a gap. Two sorts of
cell keep all their seasons, and are divided by one spread: those that mostly rest, and those that
are mostly change. What varies among their seasons is not the noise.
"""

from typing import NamedTuple

import numpy as np

from .._shared.types import Array
from .record import Record
from .regression import (
    COLLINEAR,
    Regression,
    dot,
    group_sums,
    masked,
    narrow,
    ratio,
    residuals,
    step_gains,
    unit_spread,
)

#: The fewest cycles that show each season's spread. In fewer, it is so noisy that dividing by it
#: puts jumps into a slow series.
_CYCLES_FOR_SPREAD = 8
#: A season's least variance, as a share of the mean. Harmonics would go below 0 in a dry season.
_LEAST_VARIANCE = 0.1
#: A series is mostly change if one step explains this share of it, or if its mean jump is under
#: this many standard deviations.
_MOSTLY, _SMOOTH = 0.7, 0.3


def _is_mostly_change(values: Array, observed: Array) -> Array:
    """Return which series owe their spread to a level that moves, and not to their noise.

    A change that covers part of a year would inflate the spread of some seasons only, and dividing
    by that would erase it.
    """
    mask = narrow(observed)
    squares, has_jump = dot(values, values), mask[1:] & mask[:-1]
    jumps = masked(np.diff(values, axis=0), has_jump)
    sum_of_jumps = np.abs(jumps, out=jumps).sum(axis=0)
    deviation = np.sqrt(ratio(squares, mask.sum(axis=0)))
    is_smooth = sum_of_jumps < _SMOOTH * deviation * has_jump.sum(axis=0)
    is_one_step = step_gains(values, mask).max(axis=0) > _MOSTLY * squares
    return np.asarray(is_smooth | is_one_step)


def _is_left_uneven(
    values: Array, observed: Array, record: Record, resting: Array | bool
) -> Array | bool:
    """Return which cells keep all their seasons, each at the spread that it has."""
    if record.seasonal and record.has_bins:  # which only the bootstrap gives it
        return resting | _is_mostly_change(values, observed)
    return resting


def _even_spread(values: Array, observed: Array, record: Record) -> Array:
    """Divide by the seasonal cycle of the spread, if the record has cycles enough to show it."""
    phase = record.clock.phase
    if phase is not None and record.has_bins:
        # Each value of a season counts as a cycle. A bin averages the errors of several spreads.
        n_values = record.n / np.unique(phase).size * max(record.width, 1)
        phase = phase if n_values >= _CYCLES_FOR_SPREAD else None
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
    trend_and_covariates = (record.without_bends if record.has_bins else record).columns()
    if record.degree:
        trend_and_covariates = trend_and_covariates[:, 1:]
    columns = [trend_and_covariates, record.cycle]
    return np.hstack(columns if nuisance is None else [*columns, nuisance])


def _less_design(
    values: Array, observed: Array, record: Record, columns: Array, resting: Array | bool
) -> tuple[Array, Array]:
    """Return the residuals on the design, and `observed` less the seasons that never vary."""
    phase, time = record.clock.phase, record.time_for_trend
    if phase is None:
        return Regression(observed, phase, columns, time).residuals(values), observed
    seasonless = Regression(observed, phase, columns[:, :0], time).residuals(values)
    variances = ratio(group_sums(seasonless**2, phase), group_sums(narrow(observed), phase))
    season_varies = variances > COLLINEAR**2
    if not season_varies.all():
        is_kept = season_varies | _is_left_uneven(seasonless, observed, record, resting)
        observed = observed & is_kept[phase]
    elif not columns.size:  # then the seasons were all of the design
        return seasonless, observed
    return Regression(observed, phase, columns, time).residuals(values), observed


def anomalies(
    values: Array,
    observed: Array,
    record: Record,
    nuisance: Array | None = None,
    resting: Array | bool = False,
) -> Anomalies:
    """Return (step, cell) values less the design and any `nuisance` columns, at an even spread.

    The values must have about unit variance. `resting` says which cells mostly rest.
    """
    departures, known = _less_design(values, observed, record, _columns(record, nuisance), resting)
    evened = _even_spread(departures, known, record)
    is_left_uneven = _is_left_uneven(departures, known, record, resting)
    if np.any(is_left_uneven):
        evened = np.where(is_left_uneven, unit_spread(departures, known, None), evened)
    unit = ratio(dot(departures, evened), dot(evened, evened))
    return Anomalies(evened, known, unit)
