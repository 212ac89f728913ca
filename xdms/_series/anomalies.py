"""Take the design out of each cell, and give all seasons the same spread."""

import numpy as np

from .._shared.types import Array, first_peak
from .record import Record
from .regression import (
    COLLINEAR,
    Regression,
    before,
    centre,
    dot,
    group_means,
    narrow,
    polynomials,
    previous,
    ratio,
    residuals,
    span,
    step_gains,
    unit_spread,
)

#: In fewer, the fitted spread is so noisy that dividing by it puts jumps into a slow series.
_CYCLES_FOR_SPREAD = 8
#: Of the mean variance. Harmonics would go below 0 in a dry season.
_LEAST_VARIANCE = 0.1
#: A series is mostly change if one step explains this share of it, or if its mean jump is under
#: this many standard deviations.
_MOSTLY, _SMOOTH = 0.5, 0.3


def _own_change(rest: Array, observed: Array, design: Regression, record: Record) -> Array:
    """What the design took of each cell's best line and step."""
    basis = span(np.hstack([record.cycle, polynomials(record.time, 1)]))
    k = np.arange(record.n)
    information = k * (record.n - k) / record.n - (before(basis) ** 2).sum(axis=1)
    line = record.time[:, None] * narrow(observed)
    tilt = design.residuals(line)

    def slope(values: Array) -> Array:
        return ratio(dot(tilt, values), dot(tilt, tilt), COLLINEAR)

    gains = ratio(before(rest - tilt * slope(rest)) ** 2, information[:, None], 0.1)
    step = (k[:, None] >= first_peak(gains)) * observed
    left = design.residuals(step)
    own = left - tilt * slope(left)
    size = ratio(dot(own, rest), dot(own, own), 0.1)
    taken = (step - left) * size + (line - tilt) * slope(rest - left * size)
    return centre(taken, observed, None)


def _is_mostly_change(values: Array, observed: Array) -> Array:
    """Return which series owe their spread to a level that moves, and not to their noise.

    A change that covers part of a year would inflate the spread of some seasons only, and dividing
    by that would erase it.
    """
    mask = narrow(observed)
    squares, count = dot(values, values), mask.sum(axis=0)
    jumps = np.abs(values - previous(values, observed)).sum(axis=0)
    is_smooth = jumps**2 < _SMOOTH**2 * squares * count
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
    variance = squares - residuals(squares, observed, None, record.harmonics(2))
    return unit_spread(values / np.sqrt(np.maximum(variance, _LEAST_VARIANCE)), observed, None)


def anomalies(
    values: Array,
    observed: Array,
    record: Record,
    more: Array | None = None,
    resting: Array | bool = False,
) -> tuple[Array, Array, Array]:
    """Values of about unit variance, less the design and any `more` columns, at even spread.

    Also returns where they are known, which leaves out a season in which a cell never varies,
    and one unit of them in those of the input. `resting` cells keep all their seasons, at the
    spread that they have.
    """
    phase, ramp = record.clock.phase, record.ramp
    # The patterns came before the bends, and must stay those of these series.
    slow = (record.without_bends if record.width else record).columns()
    columns = [slow[:, bool(record.degree) :], record.cycle]
    columns += [] if more is None else [more]
    if phase is not None:
        flat = Regression(observed, phase, columns[0][:, :0], ramp).residuals(values)
        varies = (group_means(flat * flat, narrow(observed), phase) > COLLINEAR**2) | resting
        if record.width and not varies.all():
            varies |= _is_mostly_change(flat, observed)
        observed = observed & varies
    design = Regression(observed, phase, np.hstack(columns), ramp)
    plain = design.residuals(values)
    rest = _even_spread(plain, observed, record)
    if record.seasonal and record.width:
        resting = resting | _is_mostly_change(plain, observed)
    if np.any(resting):
        rest = np.where(resting, unit_spread(plain, observed, None), rest)
    unit = ratio(dot(plain, rest), dot(rest, rest))
    if record.seasonal and record.width:
        rest += _own_change(rest, observed, design, record)
    return rest, observed, unit
