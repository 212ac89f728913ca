"""Values that are no data, and would make or hide a change.

Enormous values and filled stretches are set aside as gaps. A lone value is then pulled back to the
running median m of three, by Hampel's redescending function (J. Am. Stat. Assoc. 69, 1974):

    y ← m + ψ(y − m),    ψ(r) = sign(r) · min(|r|, max(6s − |r|, 0))

where s is the noise's scale from differences. A step has no lone value, so it stays whole. Series
that are far from Gaussian, as rain and sea ice are, first become normal scores of their ranks.
"""

import numpy as np
from scipy import special, stats

from .._shared.options import MIN_STEPS
from .._shared.types import Array
from .regression import centre, dot, narrow, previous, ratio

#: In scales. A departure is whole up to half of this, and gone beyond it.
_REJECTION = 6.0
#: In ranges of the middle 90% of a cell's values.
_ENORMOUS = 100.0
#: The fewest steps of a straight stretch, and the most chance that a cell's own rounding gives it.
_SHORTEST_FILL, _CHANCE = 8, 1e-6
#: Gaussian jumps hardly ever have a kurtosis of this many times 3.
HEAVY = 4 / 3
#: A change makes up to this many large jumps.
_FEW_JUMPS = 3
#: A map is wrong if its mean squared departure is this many times that of nine maps in ten.
_WRONG_MAP = 3.0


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
    found = np.zeros(x.shape, bool)
    found[:, cells] = spread_out & (np.abs(x[:, cells] - middle) > _ENORMOUS * (high - low))
    return found if found.any() else None


def _on_line(x: Array, time: Array, at: Array, precision: float) -> Array:
    """Whether the values `at` some steps lie between their neighbours, by count or by time."""
    earlier, own, later = x[at - 1], x[at], x[at + 1]
    share = ((time[at] - time[at - 1]) / (time[at + 1] - time[at - 1]))[:, None]
    rise, away = later - earlier, own - earlier
    rounding = precision * (np.abs(earlier) + np.abs(later))
    return np.minimum(np.abs(away - rise / 2), np.abs(away - rise * share)) <= rounding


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


def _median(a: Array, b: Array, c: Array) -> Array:
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))


def _running_median(values: Array, observed: Array) -> Array:
    """Of three, with the ends carried on in a line (after Tukey, Exploratory Data Analysis)."""

    def neighbours(own: Array) -> list[Array]:
        return [previous(own, observed), previous(own[::-1], observed[::-1])[::-1]]

    level = _median(values, *neighbours(values))
    cells = np.arange(values.shape[1])
    ends = [len(values) - 1 - observed[::-1].argmax(axis=0), observed.argmax(axis=0)]
    for side, (end, near) in enumerate(zip(ends, neighbours(level), strict=True)):
        far = neighbours(near)[side][end, cells]
        level[end, cells] = _median(
            values[end, cells], near[end, cells], 2 * near[end, cells] - far
        )
    return level


def jump_scale(values: Array, observed: Array) -> Array:
    """The noise's standard deviation from differences, of which a few large ones count little."""
    squares, count = (values - previous(values, observed)) ** 2, observed.sum(axis=0) - 1.0
    variance = ratio(squares.sum(axis=0), count)
    for _ in range(3):
        variance = ratio(np.minimum(squares, 9 * variance).sum(axis=0), count)
    return np.sqrt(variance / 2)


def trust(values: Array, observed: Array) -> Array:
    """How far a series' jumps are like Gaussian ones: min(`HEAVY` · 3 / their kurtosis, 1)².

    It is small for a cell that mostly rests at a limit, which shows its noise in few episodes. The
    largest jumps count as the next, since a change may have made them.
    """
    count = observed.sum(axis=0)
    squares = np.sort((values - previous(values, observed)) ** 2, axis=0)
    squares[-_FEW_JUMPS:] = squares[-_FEW_JUMPS - 1]
    floor = (1e-6 * np.abs(values).max(axis=0)) ** 4
    carrying = ratio(3 * squares.sum(axis=0) ** 2, dot(squares, squares), floor)
    return np.minimum(HEAVY * np.maximum(carrying, 1) / np.maximum(count, 1), 1) ** 2


def normalise(values: Array, observed: Array, heavy: Array) -> Array:
    """Normal scores in place of those of some centred series that are `heavy`."""
    if not heavy.any():
        return values
    own, seen, values = values[:, heavy], observed[:, heavy], values.copy()
    count = seen.sum(axis=0)
    levels = np.rint(ratio(own, 1e-7 * np.abs(own).max(axis=0)) + 0.123)  # rounding parts no ties
    ranks = stats.rankdata(np.where(seen, levels, np.inf), axis=0)
    values[:, heavy] = centre(special.ndtri(np.where(seen, ranks / (count + 1), 0.5)), seen, None)
    return values


def tame(values: Array, observed: Array) -> tuple[Array, Array]:
    """The series without their lone values, and each value's squared departure, up to 3² scales."""
    level = _running_median(values, observed)
    away, scale = (values - level) * observed, jump_scale(values, observed)
    size = np.abs(away)
    kept = np.minimum(size, np.maximum(_REJECTION * scale - size, 0))
    departures = np.minimum(ratio(size, scale), _REJECTION / 2) ** 2
    return centre((level + np.copysign(kept, away)) * observed, observed, None), departures


def wrong_maps(departures: Array, cells: float) -> Array:
    """Given the mean of `tame`'s departures at each step, over so many independent `cells`.

    One series has no maps, and the fewer the cells, the further their mean strays by chance.
    """
    by_chance = (_REJECTION / 2) ** 2 / np.sqrt(cells) + 1
    return departures > max(_WRONG_MAP * np.quantile(departures, 0.9), _WRONG_MAP, by_chance)
