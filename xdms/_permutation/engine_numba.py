"""Shuffle the steps and score them, fused. `engine_numpy` and `scores` are the plain versions.

Every value here is a `Vector`: that of `WIDTH` cells side by side.
"""

from typing import NamedTuple

import numpy as np

from .._engines.jit import aligned, entry, finite
from .._engines.simd import WIDTH, Vector, full, load, root, store, total, where_above
from .._series.cells import CellSeries
from .._series.regression import COLLINEAR, unit_ramp
from .._shared.types import Array
from .scores import Gaps
from .types import Shuffles, ShuffleWindow, Tally

#: Cell statistics that are kept until they are counted.
_MOST_KEPT = 2**18
_CACHE_LINE = 64


class Tiles(NamedTuple):
    """CellFindings in groups, as (tile, row, cell). The windows' rows lie end to end."""

    values: Array
    seen: Array
    ramp: Array
    weights: Array
    gaps: Array  # for each tile, whether it has any
    # Without any gaps, these three have one tile for all.
    mix: Array
    information: Array
    gain: Array  # of a score in the max test; 0 outside the boundary


class Shared(NamedTuple):
    slots: Array
    by_season: Array  # the steps in order of season,
    seasons: Array  # and where each season starts among them
    #: For each window: its start and length, its first row, its terms and its first row of `mix`.
    table: Array
    basis: Array  # (term, row)
    time: Array  # for each row, if the change is a kink


@finite
def _larger(a: Vector, b: Vector) -> Vector:
    return where_above(a, b, a, b)


@finite
def _inverse(value: Vector, floor: Vector) -> Vector:
    return where_above(value, floor, 1.0 / _larger(value, floor), 0.0)


@finite
def _shuffle_own(values: Array, seen: Array, draw: Array, slots: Array, out: Array) -> None:
    """Each cell's own values go to its own slots."""
    n = len(slots)
    queue = np.zeros(n + 1)
    for j in range(WIDTH):
        k = 0
        for i in range(n):
            queue[k] = values[draw[i], j]
            k += int(seen[draw[i], j])
        k = 0
        for i in range(n):
            out[slots[i], j] = queue[k] * seen[slots[i], j]
            k += int(seen[slots[i], j])


@finite
def _adjust(y: Array, seen: Array, ramp: Array, by_season: Array, seasons: Array) -> None:
    """`design.anomalies`, given the steps in order of season and where each season starts."""
    for season in range(len(seasons) - 1):
        count = mean = slope = squares = full(0.0)
        for i in range(seasons[season], seasons[season + 1]):
            t = by_season[i]
            count, mean = count + load(seen, t), mean + load(y, t)
            slope += load(y, t) * load(ramp, t)
        share = _inverse(count, full(0.5))
        mean, slope = mean * share, slope * share
        for i in range(seasons[season], seasons[season + 1]):
            t = by_season[i]
            value = (load(y, t) - mean) * load(seen, t) - slope * load(ramp, t)
            squares += value * value
            store(y, t, value)
        scale = _inverse(root(squares * share), full(COLLINEAR))
        for i in range(seasons[season], seasons[season + 1]):
            store(y, by_season[i], load(y, by_season[i]) * scale)


@finite
def _project(
    values: Array,
    start: int,
    m: int,
    term: Array,
    first: int,
    size: int,
    mix: Array,
    at: int,
    out: Array,
) -> None:
    """The coordinates of `m` values along each cell's orthonormal terms."""
    for k in range(size):
        store(out, k, 0.0)
    for k in range(size):
        even = odd = full(0.0)
        for t in range(0, m - 1, 2):
            even += term[k, first + t] * load(values, start + t)
            odd += term[k, first + t + 1] * load(values, start + t + 1)
        if m % 2:
            even += term[k, first + m - 1] * load(values, start + m - 1)
        for later in range(k, size):
            store(out, later, load(out, later) + load(mix, at + k * size + later) * (even + odd))


@finite
def _slope(coordinates: Array, mix: Array, at: int, size: int, k: int) -> Vector:
    """The coefficient of term `k`."""
    slope = full(0.0)
    for later in range(k, size):
        slope += load(mix, at + k * size + later) * load(coordinates, later)
    return slope


@finite
def _score(
    y: Array,
    seen: Array,
    gaps: bool,
    mix: Array,
    information: Array,
    gain: Array,
    shared: Shared,
    w: int,
    rest: Array,
    own: Array,
) -> tuple[Vector, Vector]:
    """The largest and the sum of `scores.squared_cusums` in window `w`."""
    table, term, time = shared.table, shared.basis, shared.time
    start, m, first, size, at = table[w, 0], table[w, 1], table[w, 2], table[w, 3], table[w, 4]

    # The constant, which is term 0, is taken out last, in the loop that finds the jumps.
    _project(y, start, m, term, first, size, mix, at, own)
    source, origin = y, start
    for k in range(1, size):
        slope = _slope(own, mix, at, size, k)
        for t in range(m):
            store(rest, t, load(source, origin + t) - term[k, first + t] * slope)
        source, origin = rest, 0
    level, count = _slope(own, mix, at, size, 0) * term[0, first], full(0.0 if gaps else m)
    last = load(source, origin) - level
    squares = jumps = full(0.0)
    for t in range(m):
        value = load(source, origin + t) - level
        if gaps:
            use = load(seen, start + t)
            value, jump = value * use, where_above(count, 0.0, value - last, 0.0) * use
            last, count = where_above(use, 0.0, value, last), count + use
        else:
            jump, last = value - last, value
        store(rest, t, value)
        squares, jumps = squares + value * value, jumps + jump * jump
    for k in range(size):
        squares += load(own, k) * load(own, k)
    precision = 2.0 * (count - 1.0) * _inverse(jumps, COLLINEAR * squares + COLLINEAR**2)

    onset = running = best = added = full(0.0)
    for t in range(1, m):
        running += load(rest, t - 1)
        onset = onset + running * (time[first + t] - time[first + t - 1]) if len(time) else running
        score = onset * onset / load(information, first + t)
        best, added = _larger(best, score * load(gain, first + t)), added + score
    return best * precision, added * precision


@entry
@finite
def _shuffle(tiles: Tiles, shared: Shared, orders: Array, totals: Array, out: Array) -> None:
    """`out` is (tile, shuffle, window, cell)."""
    slots, n, windows = shared.slots, len(shared.slots), len(shared.table)
    work = aligned((2 * n + len(shared.basis)) * WIDTH).reshape(-1, WIDTH)
    y, rest, own = work[:n], work[n : 2 * n], work[2 * n :]
    for tile in range(len(out)):
        values, seen, ramp = tiles.values[tile], tiles.seen[tile], tiles.ramp[tile]
        like = tile % len(tiles.mix)
        mix, information, gain = tiles.mix[like], tiles.information[like], tiles.gain[like]
        gaps, weights, results = tiles.gaps[tile], load(tiles.weights, tile), out[tile]
        for b in range(len(orders)):
            if gaps:
                _shuffle_own(values, seen, orders[b], slots, y)
            else:
                for i in range(n):
                    store(y, slots[i], load(values, orders[b, i]))
            _adjust(y, seen, ramp, shared.by_season, shared.seasons)
            for w in range(windows):
                best, added = _score(y, seen, gaps, mix, information, gain, shared, w, rest, own)
                store(results, b * windows + w, best)
                totals[b, w] += total(added * weights)


def _plain(array: Array, dtype: type = float) -> Array:
    """Anything else, such as an array that crossed a network, would be compiled anew."""
    return np.require(array, dtype, ["C", "W"])


def _shared(shuffles: Shuffles, windows: list[ShuffleWindow]) -> Shared:
    phase = np.empty(0, int) if shuffles.phase is None else shuffles.phase
    table, first, mix = [], 0, 0
    basis = np.zeros((max(w.basis.shape[1] for w in windows), sum(len(w.basis) for w in windows)))
    for window in windows:
        m, size = window.basis.shape
        table.append([window.start, m, first, size, mix])
        basis[:size, first : first + m] = window.basis.T
        first, mix = first + m, mix + size * size
    return Shared(
        _plain(shuffles.slots, np.int32),
        _plain(np.argsort(phase, kind="stable"), np.int32),
        _plain(np.append(0, np.cumsum(np.bincount(phase))), np.int32),
        np.array(table, np.int64),
        basis,
        np.concatenate([np.empty(0) if w.time is None else w.time for w in windows]),
    )


def _tiled(values: Array, fill: float = 0.0) -> Array:
    """From (..., cell) to (tile, row, cell), starting on a cache line."""
    rows = values.reshape(-1, values.shape[-1])
    whole, left = divmod(rows.shape[1], WIDTH)
    shape = (whole + bool(left), len(rows), WIDTH)
    spare = np.empty(np.prod(shape) + _CACHE_LINE // 8)
    tiles = spare[-spare.ctypes.data % _CACHE_LINE // 8 :][: np.prod(shape)].reshape(shape)
    tiles[:whole] = rows[:, : whole * WIDTH].reshape(len(rows), whole, WIDTH).swapaxes(0, 1)
    if left:
        tiles[-1, :, :left], tiles[-1, :, left:] = rows[:, -left:], fill
    return tiles


def _tiles(series: CellSeries, shuffles: Shuffles, gaps: list[Gaps]) -> Tiles:
    known = series.known
    cells = WIDTH if known.all() else known.shape[1]

    def joined(parts: list[Array], fill: float = 0.0) -> Array:
        rows = [part.reshape(-1, part.shape[-1]) for part in parts]
        return _tiled(np.vstack([np.broadcast_to(own, (len(own), cells)) for own in rows]), fill)

    ramp = np.zeros((0 if shuffles.phase is None else len(known), known.shape[1]))
    if shuffles.ramp is not None:
        ramp = unit_ramp(shuffles.ramp, known, shuffles.phase)
    seen = _tiled(known, 1.0)
    return Tiles(
        _tiled(series.values),
        seen,
        _tiled(ramp),
        _tiled(series.weights),
        seen.min(axis=(1, 2)) == 0,
        joined([own.mix for own in gaps]),
        joined([own.information for own in gaps], 1.0),
        joined([own.weight * own.inside for own in gaps]),
    )


def shuffle(
    series: CellSeries,
    shuffles: Shuffles,
    windows: list[ShuffleWindow],
    gaps: list[Gaps],
    out: Tally,
) -> None:
    """Add these cells' scores in each shuffle to `out`."""
    tiles, shared = _tiles(series, shuffles, gaps), _shared(shuffles, windows)
    batch = max(32, _MOST_KEPT // (tiles.weights.size * len(windows)))
    for first in range(0, len(shuffles.orders), batch):
        own = slice(first, first + batch)
        orders = _plain(shuffles.orders[own], np.int32)
        scores = np.empty((len(tiles.seen), len(orders), len(windows), WIDTH))
        _shuffle(tiles, shared, orders, out.totals[own], scores)
        # Places without a cell score 0.
        np.maximum(out.maxima[own], scores.max(axis=0).max(axis=-1), out=out.maxima[own])
        for number in range(len(out.counts)):
            by_cell = scores[:, :, number].swapaxes(0, 1).reshape(len(orders), -1)
            out.classify(number, by_cell[:, : series.weights.size])
