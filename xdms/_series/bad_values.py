"""Find values that are no data, and would make or hide a change: enormous ones, and fills.

All arrays of values are (step, cell), with NaN for gaps. The thresholds are judgements.
"""

from typing import NamedTuple

import numpy as np

from .._shared.options import MIN_STEPS
from .._shared.types import Array
from .regression import centre, dot, following, narrow, previous, ratio

#: A value is enormous this far from its cell's median, in ranges of the middle 90% of the values.
_ENORMOUS = 100.0
#: To save time, only cells are sorted in which some squared departure exceeds this many variances.
_WORTH_SORTING = 20
#: Values that lie side by side, and within this factor of each other, can be one level.
_SAME_LEVEL = 10.0
#: The fewest steps of a filled stretch, with its two ends.
_SHORTEST_FILL = 8
#: A stretch is a fill if the chance that the cell's rounding gives it is below this.
_CHANCE = 1e-6
#: A cell with this many straight stretches that are too short for a fill has coarse readings.
_STRETCHES_IF_COARSE = 3
#: Noise bends a series up and down at least this often. A change without noise does not.
_FEWEST_BENDS = 5


def _is_a_level(departures: Array, is_far: Array, observed: Array) -> Array:
    """Return which far values belong to a level that the cell has moved to.

    Such values have a like neighbour, and vary as data does. A code for missing values is always
    the same number.
    """
    far_values = np.where(is_far, departures, np.nan)
    varies = np.fmax.reduce(far_values) > np.fmin.reduce(far_values)
    has_company = np.zeros(is_far.shape, bool)
    for neighbour in (previous(departures, observed), following(departures, observed)):
        factor = neighbour / np.where(is_far, departures, np.inf)
        has_company |= (factor > 1 / _SAME_LEVEL) & (factor < _SAME_LEVEL) & (factor != 1)
    return np.asarray(has_company & varies)


def enormous(x: Array) -> Array:
    """Return a mask of the values that lie far beyond all the others of their cell."""
    is_enormous, observed = np.zeros(x.shape, bool), ~np.isnan(x)
    mask = narrow(observed)
    centred = centre(x if mask.all() else np.where(observed, x, 0), mask, None)
    variance = ratio(dot(centred, centred), mask.sum(axis=0))
    cells = np.flatnonzero(
        np.abs(centred, out=centred).max(axis=0) ** 2 > _WORTH_SORTING * variance
    )
    if not cells.size:
        return is_enormous
    values, observed = x[:, cells], observed[:, cells]
    places = np.rint(np.outer([0.05, 0.5, 0.95], observed.sum(axis=0) - 1)).astype(int)
    low, median, high = np.take_along_axis(np.sort(values, axis=0), places, axis=0)
    # A cell that mostly rests at a limit, as desert rain does, has real values of any size.
    is_spread_out = np.minimum(median - low, high - median) > (high - low) / _ENORMOUS
    departures = np.nan_to_num(values - median)
    is_far = is_spread_out & (np.abs(departures) > _ENORMOUS * (high - low))
    is_enormous[:, cells] = is_far & ~_is_a_level(departures, is_far, observed)
    return is_enormous


def off_both_lines(x: Array, time: Array, steps: Array) -> tuple[Array, Array]:
    """Return how far the values at some steps lie off the line between their neighbours.

    The first line is drawn by counting steps, and the second by time.
    """
    share = ratio(time[steps] - time[steps - 1], time[steps + 1] - time[steps - 1])[:, None]
    before = x[steps - 1]
    rise, away = x[steps + 1] - before, x[steps] - before
    return away - rise / 2, away - rise * share


def _on_line(x: Array, time: Array, steps: Array, precision: float) -> Array:
    """Return whether the values at some steps lie on either line between their neighbours."""
    by_count, by_time = off_both_lines(x, time, steps)
    rounding = precision * (np.abs(x[steps - 1]) + np.abs(x[steps + 1]))
    return np.minimum(np.abs(by_count), np.abs(by_time)) <= rounding


def _count_bends(x: Array, on_line: Array) -> Array:
    """Count how often each series turns from bending one way to bending the other."""
    curvature = np.nan_to_num(x[2:] - 2 * x[1:-1] + x[:-2])
    bends = ~on_line[1:-1] & (curvature != 0)
    direction = np.sign(curvature) * bends
    return np.count_nonzero(direction * previous(direction, bends) < 0, axis=0)


class _Stretches(NamedTuple):
    """Straight stretches of any length. Each array has one entry for each stretch."""

    cell: Array
    #: The steps at its two ends. All between them lie on the line.
    first: Array
    last: Array


def _straight_stretches(on_line: Array) -> _Stretches:
    cell, edge = np.nonzero(np.diff(on_line, axis=0).T)
    return _Stretches(cell=cell[::2], first=edge[::2], last=edge[1::2] + 1)


def _is_beyond_chance(stretches: _Stretches, x: Array, on_line: Array) -> Array:
    """Return which stretches are long, and lie in a noisy cell whose rounding cannot give them.

    If a step elsewhere in the cell is on a line with the chance q, the chance of a stretch with m
    inner steps, anywhere among n, is about n · qᵐ.
    """
    cell, n_inner = stretches.cell, stretches.last - stretches.first - 1
    n_elsewhere = (~np.isnan(x)).sum(axis=0)[cell] - n_inner
    on_line_elsewhere = on_line.sum(axis=0)[cell] - n_inner
    is_short = n_inner + 2 < _SHORTEST_FILL

    # Coarse readings repeat in many short stretches, and one of those is likely to go on.
    n_other_stretches = np.bincount(cell)[cell] - 1.0
    is_coarse = np.bincount(cell, weights=is_short)[cell] >= _STRETCHES_IF_COARSE
    chance_to_go_on = np.where(is_coarse, 1 - ratio(n_other_stretches, on_line_elsewhere), 0)
    chance_of_a_step = np.maximum((on_line_elsewhere + 1) / n_elsewhere, chance_to_go_on)

    is_noisy = n_elsewhere - on_line_elsewhere >= MIN_STEPS
    is_noisy &= _count_bends(x, on_line)[cell] >= _FEWEST_BENDS
    return is_noisy & ~is_short & (len(x) * chance_of_a_step**n_inner < _CHANCE)


def _is_at_a_limit(series: Array, first: int, last: int) -> bool:
    """Return whether a stretch of one series rests at a real limit, such as no flow or no ice.

    A limit is the series' lowest or highest value, and is a whole number or is met more than once.
    """
    value = series[first]
    if value != series[last] or np.fmin.reduce(series) < value < np.fmax.reduce(series):
        return False
    return bool(value == np.rint(value) or np.count_nonzero(series == value) > last - first + 1)


def filled(x: Array, time: Array, precision: float) -> Array:
    """Return a mask of the values in a constant or straight stretch that noise could not give.

    `precision` is the values' relative rounding error.
    """
    n, is_filled = len(x), np.zeros(x.shape, bool)
    # Every fill holds one of these steps, so most cells need no closer look.
    sampled = np.arange(1, n - 1, _SHORTEST_FILL - 2)
    cells = np.flatnonzero(_on_line(x, time, sampled, precision).any(axis=0))
    if not cells.size:
        return is_filled
    values = x[:, cells]
    on_line = np.pad(_on_line(values, time, np.arange(1, n - 1), precision), ((1, 1), (0, 0)))
    stretches = _straight_stretches(on_line)
    for i in np.flatnonzero(_is_beyond_chance(stretches, values, on_line)):
        cell, first, last = stretches.cell[i], stretches.first[i], stretches.last[i]
        if not _is_at_a_limit(values[:, cell], first, last):
            # A line joins two real values. Of a value that is repeated, only the first is real.
            stop = last + 1 if values[first, cell] == values[last, cell] else last
            is_filled[first + 1 : stop, cells[cell]] = True
    return is_filled
