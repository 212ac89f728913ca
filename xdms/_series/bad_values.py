"""Values that are no data, and would make or hide a change. They are set aside as gaps."""

import numpy as np

from .._shared.options import MIN_STEPS
from .._shared.types import Array
from .regression import centre, dot, narrow, previous, ratio

#: In ranges of the middle 90% of a cell's values.
_ENORMOUS = 100.0
#: The fewest steps of a straight stretch, and the most chance that a cell's own rounding gives it.
_SHORTEST_FILL, _CHANCE = 8, 1e-6
#: Values that lie side by side, and within this factor of each other, can be one level.
_SAME_LEVEL = 10.0
#: Noise bends a series up and down at least this often. A change without noise does not.
_FEWEST_BENDS = 5


def _is_a_level(departures: Array, is_far: Array, observed: Array) -> Array:
    """Return which far values belong to a level that the cell has moved to.

    Such values have a like neighbour, and vary as data does. A code for missing values is always
    the same number.
    """
    far_values = np.where(is_far, departures, np.nan)
    varies = np.fmax.reduce(far_values) > np.fmin.reduce(far_values)
    earlier = previous(departures, observed)
    later = previous(departures[::-1], observed[::-1])[::-1]
    has_company = np.zeros(is_far.shape, bool)
    for neighbour in (earlier, later):
        factor = neighbour / np.where(is_far, departures, np.inf)
        has_company |= (factor > 1 / _SAME_LEVEL) & (factor < _SAME_LEVEL) & (factor != 1)
    return np.asarray(has_company & varies)


def enormous(x: Array) -> Array | None:
    """Which of some values with NaN for gaps lie far beyond all the others, if any do."""
    seen = ~np.isnan(x)
    centred = centre(np.where(seen, x, 0), narrow(seen), None)
    cells = np.flatnonzero(
        np.abs(centred).max(axis=0) ** 2 > 20 * ratio(dot(centred, centred), seen.sum(0))
    )
    if not cells.size:
        return None
    ordered = np.sort(x[:, cells], axis=0)
    places = np.rint(np.outer([0.05, 0.5, 0.95], seen[:, cells].sum(axis=0) - 1)).astype(int)
    low, middle, high = np.take_along_axis(ordered, places, axis=0)
    # A cell that mostly rests at a limit, as desert rain does, has real values of any size.
    spread_out = np.minimum(middle - low, high - middle) > (high - low) / _ENORMOUS
    departures = np.nan_to_num(x[:, cells] - middle)
    is_far = spread_out & (np.abs(departures) > _ENORMOUS * (high - low))
    found = np.zeros(x.shape, bool)
    found[:, cells] = is_far & ~_is_a_level(departures, is_far, seen[:, cells])
    return found if found.any() else None


def _on_line(x: Array, time: Array, at: Array, precision: float) -> Array:
    """Whether the values `at` some steps lie between their neighbours, by count or by time."""
    earlier, own, later = x[at - 1], x[at], x[at + 1]
    share = ((time[at] - time[at - 1]) / (time[at + 1] - time[at - 1]))[:, None]
    rise, away = later - earlier, own - earlier
    rounding = precision * (np.abs(earlier) + np.abs(later))
    return np.minimum(np.abs(away - rise / 2), np.abs(away - rise * share)) <= rounding


def _count_bends(x: Array, straight: Array) -> Array:
    """Count how often each series turns from bending one way to bending the other."""
    curvature = np.nan_to_num(x[2:] - 2 * x[1:-1] + x[:-2])
    bends = ~straight[1:-1] & (curvature != 0)
    direction = np.sign(curvature) * bends
    return np.count_nonzero(direction * previous(direction, bends) < 0, axis=0)


def filled(x: Array, time: Array, precision: float) -> Array | None:
    """Which values lie in a constant or straight stretch that the cell's noise could not give."""
    n = len(x)
    sampled = np.arange(1, n - 1, _SHORTEST_FILL - 2)
    cells = np.flatnonzero(_on_line(x, time, sampled, precision).any(axis=0))
    if not cells.size:
        return None
    own = x[:, cells]
    straight = np.pad(_on_line(own, time, np.arange(1, n - 1), precision), ((1, 1), (0, 0)))
    cell, edge = np.nonzero(np.diff(straight, axis=0).T)
    cell, first, last = cell[::2], edge[::2], edge[1::2] + 1
    length, count = last - first - 1, (~np.isnan(own)).sum(axis=0)[cell]
    elsewhere = straight.sum(axis=0)[cell] - length
    # Coarse readings repeat in many short runs, and a run of them is likely to go on.
    runs, short = (
        np.bincount(cell, own, cells.size)[cell] for own in (None, length < _SHORTEST_FILL - 2)
    )
    goes_on = (short > 2) * (1 - ratio(runs - 1.0, elsewhere))
    chance = n * np.maximum((elsewhere + 1) / (count - length), goes_on) ** length
    noisy = count - elsewhere - length >= MIN_STEPS
    noisy &= _count_bends(own, straight)[cell] >= _FEWEST_BENDS
    # A limit, such as no flow or no ice, is a round number or is met more than once.
    value = own[first, cell]
    at_limit = value == own[last, cell]
    at_limit &= (value == np.fmin.reduce(own)[cell]) | (value == np.fmax.reduce(own)[cell])
    stretches = np.flatnonzero(noisy & (length + 2 >= _SHORTEST_FILL) & (chance < _CHANCE))
    found = np.zeros(x.shape, bool)
    for i in stretches:
        recurs = np.count_nonzero(own[:, cell[i]] == value[i]) > length[i] + 2
        if not (at_limit[i] and (recurs or value[i] == np.rint(value[i]))):
            found[first[i] + 1 : last[i] + (value[i] == own[last[i], cell[i]]), cells[cell[i]]] = (
                True
            )
    return found if found.any() else None
