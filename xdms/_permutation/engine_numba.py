"""Shuffle the steps and score them, compiled. Read `engine_numpy` and `scores` first.

Every value in a kernel is a `Vector`: that of `WIDTH` cells side by side, which make a tile.
``load(array, row)`` reads one, and ``store(array, row, value)`` writes one.
"""

from typing import NamedTuple

import numpy as np

from .._engines.jit import aligned, entry, finite
from .._engines.simd import WIDTH, Vector, full, larger, load, root, store, total, where_above
from .._series.cells import CellSeries
from .._series.regression import COLLINEAR, unit_ramp
from .._shared.types import Array
from .scores import Gaps
from .types import Shuffles, ShuffleWindow, Tally

#: Cell statistics that are kept until they are counted. A judgement, which bounds the memory.
_MOST_KEPT = 2**18
_CACHE_LINE = 64  # bytes
# The columns of `WindowTables.table`: a window's first step, its number of steps, its first row
# among all windows' rows, its number of terms, and its first row of `Tiles.mix`.
_START, _LENGTH, _FIRST_ROW, _N_TERMS, _FIRST_MIX = range(5)


class Tiles(NamedTuple):
    """The cells in tiles. Each array is (tile, row, cell), unless it says otherwise."""

    values: Array  # a row for each step, as in the next two
    seen: Array  # 1 where a cell has a value, and else 0
    ramp: Array  # the time, standardised within each season
    weights: Array  # one row
    has_gaps: Array  # (tile,)
    # These come from each window's `Gaps`, end to end. Without any gaps, one tile serves all.
    mix: Array  # a window's entry (k, later) is in its row k · n_terms + later
    information: Array  # a row for each split, as in the next
    gain: Array  # the weight of a split in the max test; 0 outside the boundary


class WindowTables(NamedTuple):
    """What all cells share, as the plain arrays that a kernel can take."""

    slots: Array  # see `Shuffles`
    by_season: Array  # the steps in order of season
    season_starts: Array  # where each season starts in `by_season`, and where the last ends
    table: Array  # (window, column): see `_START` and the columns beside it
    basis: Array  # (term, row), where the rows are the windows' steps end to end
    time: Array  # (row,), or empty unless the change is a kink


@finite
def _inverse(value: Vector, floor: Vector) -> Vector:
    """Return 1 / `value`, and 0 where it is not above `floor`."""
    return where_above(value, floor, 1.0 / larger(value, floor), 0.0)


@finite
def _shuffle_with_gaps(values: Array, seen: Array, order: Array, slots: Array, out: Array) -> None:
    """Write one shuffle of a tile to `out`. A cell's gaps stay where they are.

    Each cell's values join a queue in the order of `order`, and leave it for the `slots` at which
    the cell has data. A gap does not advance the position `k`, so the next value overwrites it.
    """
    n = len(slots)
    queue = np.zeros(n + 1)
    for j in range(WIDTH):
        k = 0
        for i in range(n):
            queue[k] = values[order[i], j]
            k += int(seen[order[i], j])
        k = 0
        for i in range(n):
            out[slots[i], j] = queue[k] * seen[slots[i], j]
            k += int(seen[slots[i], j])


@finite
def _remove_seasons(y: Array, seen: Array, ramp: Array, by_season: Array, starts: Array) -> None:
    """Take each season's mean and trend out of `y`, and give it unit variance.

    `by_season` and `starts` are those of `WindowTables`. Without seasons, nothing is done.
    """
    for season in range(len(starts) - 1):
        count = mean = slope = squares = full(0.0)
        for i in range(starts[season], starts[season + 1]):
            t = by_season[i]
            count, mean = count + load(seen, t), mean + load(y, t)
            slope += load(y, t) * load(ramp, t)
        share = _inverse(count, full(0.5))
        mean, slope = mean * share, slope * share
        for i in range(starts[season], starts[season + 1]):
            t = by_season[i]
            value = (load(y, t) - mean) * load(seen, t) - slope * load(ramp, t)
            squares += value * value
            store(y, t, value)
        scale = _inverse(root(squares * share), full(COLLINEAR))
        for i in range(starts[season], starts[season + 1]):
            store(y, by_season[i], load(y, by_season[i]) * scale)


@finite
def _project(
    values: Array,
    start: int,
    m: int,
    basis: Array,
    first_row: int,
    n_terms: int,
    mix: Array,
    first_mix: int,
    out: Array,
) -> None:
    """Write to `out` the coordinates of a window's values along each cell's orthonormal terms.

    Even and odd steps are summed apart, so that one sum need not wait for the other.
    """
    for k in range(n_terms):
        store(out, k, 0.0)
    for k in range(n_terms):
        even = odd = full(0.0)
        for t in range(0, m - 1, 2):
            even += basis[k, first_row + t] * load(values, start + t)
            odd += basis[k, first_row + t + 1] * load(values, start + t + 1)
        if m % 2:
            even += basis[k, first_row + m - 1] * load(values, start + m - 1)
        for later in range(k, n_terms):
            share = load(mix, first_mix + k * n_terms + later)
            store(out, later, load(out, later) + share * (even + odd))


@finite
def _coefficient(coordinates: Array, mix: Array, first_mix: int, n_terms: int, k: int) -> Vector:
    """Return the coefficient of term `k` of the basis, from what `_project` wrote."""
    coefficient = full(0.0)
    for later in range(k, n_terms):
        coefficient += load(mix, first_mix + k * n_terms + later) * load(coordinates, later)
    return coefficient


@finite
def _fit_window(
    y: Array,
    seen: Array,
    has_gaps: bool,
    mix: Array,
    tables: WindowTables,
    window: int,
    residuals: Array,
    coordinates: Array,
) -> Vector:
    """Write the residuals of one window of a tile `y` to `residuals`, and return their 1 / σ².

    σ² comes from the jumps between a cell's successive values. `coordinates` is room to work in.
    """
    table, basis = tables.table, tables.basis
    start, m, first_row = table[window, _START], table[window, _LENGTH], table[window, _FIRST_ROW]
    n_terms, first_mix = table[window, _N_TERMS], table[window, _FIRST_MIX]

    # The constant, which is basis 0, is taken out last, in the loop that finds the jumps.
    _project(y, start, m, basis, first_row, n_terms, mix, first_mix, coordinates)
    source, origin = y, start  # where the values are, less the terms taken out so far
    for k in range(1, n_terms):
        coefficient = _coefficient(coordinates, mix, first_mix, n_terms, k)
        for t in range(m):
            store(residuals, t, load(source, origin + t) - basis[k, first_row + t] * coefficient)
        source, origin = residuals, 0
    level = _coefficient(coordinates, mix, first_mix, n_terms, 0) * basis[0, first_row]
    count = full(0.0 if has_gaps else m)
    last = load(source, origin) - level
    squares = jumps = full(0.0)
    for t in range(m):
        value = load(source, origin + t) - level
        if has_gaps:
            use = load(seen, start + t)
            value, jump = value * use, where_above(count, 0.0, value - last, 0.0) * use
            last, count = where_above(use, 0.0, value, last), count + use
        else:
            jump, last = value - last, value
        store(residuals, t, value)
        squares, jumps = squares + value * value, jumps + jump * jump
    # Jumps that are tiny beside the sum of squares before the fit are only rounding.
    for k in range(n_terms):
        squares += load(coordinates, k) * load(coordinates, k)
    return 2.0 * (count - 1.0) * _inverse(jumps, COLLINEAR * squares + COLLINEAR**2)


@finite
def _largest_and_sum(
    residuals: Array, information: Array, gain: Array, tables: WindowTables, window: int
) -> tuple[Vector, Vector]:
    """Return the largest and the sum of σ² C² over one window's splits. `scores` defines C²."""
    table, time = tables.table, tables.time
    m, first_row = table[window, _LENGTH], table[window, _FIRST_ROW]
    is_kink = len(time) > 0
    # `onset` is the residuals' product with a change at the split. For a step that is their running
    # sum, and for a kink the integral of that over time.
    onset = running = best = summed = full(0.0)
    for t in range(1, m):
        running += load(residuals, t - 1)
        if is_kink:
            onset += running * (time[first_row + t] - time[first_row + t - 1])
        else:
            onset = running
        score = onset * onset / load(information, first_row + t)
        best, summed = larger(best, score * load(gain, first_row + t)), summed + score
    return best, summed


@entry
@finite
def _score_shuffles(
    tiles: Tiles, tables: WindowTables, orders: Array, totals: Array, out: Array
) -> None:
    """Add each shuffle's weighted sum of C² to (shuffle, window) `totals`.

    Each cell's largest C² goes to `out`, which is (tile, shuffle, window, cell). `y` holds the
    tile as it is in the current shuffle.
    """
    slots, n, n_windows = tables.slots, len(tables.slots), len(tables.table)
    work = aligned((2 * n + len(tables.basis)) * WIDTH).reshape(-1, WIDTH)
    y, residuals, coordinates = work[:n], work[n : 2 * n], work[2 * n :]
    for tile in range(len(out)):
        values, seen, ramp = tiles.values[tile], tiles.seen[tile], tiles.ramp[tile]
        design = tile if len(tiles.mix) > 1 else 0
        mix, information, gain = tiles.mix[design], tiles.information[design], tiles.gain[design]
        has_gaps, weights, results = tiles.has_gaps[tile], load(tiles.weights, tile), out[tile]
        for draw in range(len(orders)):
            if has_gaps:
                _shuffle_with_gaps(values, seen, orders[draw], slots, y)
            else:
                for i in range(n):
                    store(y, slots[i], load(values, orders[draw, i]))
            _remove_seasons(y, seen, ramp, tables.by_season, tables.season_starts)
            for window in range(n_windows):
                precision = _fit_window(
                    y, seen, has_gaps, mix, tables, window, residuals, coordinates
                )
                best, summed = _largest_and_sum(residuals, information, gain, tables, window)
                store(results, draw * n_windows + window, best * precision)
                totals[draw, window] += total(summed * precision * weights)


def _plain(array: Array, dtype: type = float) -> Array:
    """Return a contiguous, writable array.

    For any other, such as one that crossed a network, numba would compile anew.
    """
    return np.require(array, dtype, ["C", "W"])


def _window_tables(shuffles: Shuffles, windows: list[ShuffleWindow]) -> WindowTables:
    """Return the tables of these windows, with their rows end to end."""
    phase = np.empty(0, int) if shuffles.phase is None else shuffles.phase
    table, first_row, first_mix = [], 0, 0
    basis = np.zeros((max(w.basis.shape[1] for w in windows), sum(len(w.basis) for w in windows)))
    for window in windows:
        m, n_terms = window.basis.shape
        table.append([window.start, m, first_row, n_terms, first_mix])
        basis[:n_terms, first_row : first_row + m] = window.basis.T
        first_row, first_mix = first_row + m, first_mix + n_terms * n_terms
    return WindowTables(
        slots=_plain(shuffles.slots, np.int32),
        by_season=_plain(np.argsort(phase, kind="stable"), np.int32),
        season_starts=_plain(np.append(0, np.cumsum(np.bincount(phase))), np.int32),
        table=np.array(table, np.int64),
        basis=basis,
        time=np.concatenate([np.empty(0) if w.time is None else w.time for w in windows]),
    )


def _tiled(values: Array, fill: float = 0.0) -> Array:
    """Return (..., cell) values as (tile, row, cell), starting on a cache line.

    The last tile is padded with `fill`.
    """
    rows = values.reshape(-1, values.shape[-1])
    whole, left = divmod(rows.shape[1], WIDTH)
    shape = (whole + 1 if left else whole, len(rows), WIDTH)
    spare = np.empty(np.prod(shape) + _CACHE_LINE // 8)
    tiles = spare[-spare.ctypes.data % _CACHE_LINE // 8 :][: np.prod(shape)].reshape(shape)
    tiles[:whole] = rows[:, : whole * WIDTH].reshape(len(rows), whole, WIDTH).swapaxes(0, 1)
    if left:
        tiles[-1, :, :left], tiles[-1, :, left:] = rows[:, -left:], fill
    return tiles


def _tiles(series: CellSeries, shuffles: Shuffles, gaps: list[Gaps]) -> Tiles:
    """Return the series, and what each window needs of their gaps, in tiles."""
    known = series.known
    n_cells = WIDTH if known.all() else known.shape[1]

    def end_to_end(by_window: list[Array], fill: float = 0.0) -> Array:
        flat = [array.reshape(-1, array.shape[-1]) for array in by_window]
        rows = np.vstack([np.broadcast_to(array, (len(array), n_cells)) for array in flat])
        return _tiled(rows, fill)

    ramp = np.zeros((0 if shuffles.phase is None else len(known), known.shape[1]))
    if shuffles.ramp is not None:
        ramp = unit_ramp(shuffles.ramp, known, shuffles.phase)
    seen = _tiled(known, 1.0)
    return Tiles(
        values=_tiled(series.values),
        seen=seen,
        ramp=_tiled(ramp),
        weights=_tiled(series.weights),
        has_gaps=seen.min(axis=(1, 2)) == 0,
        mix=end_to_end([window.mix for window in gaps]),
        information=end_to_end([window.information for window in gaps], 1.0),
        gain=end_to_end([window.weight * window.inside for window in gaps]),
    )


def shuffle(
    series: CellSeries,
    shuffles: Shuffles,
    windows: list[ShuffleWindow],
    gaps: list[Gaps],
    out: Tally,
) -> None:
    """Add these cells' scores in each shuffle to `out`."""
    tiles, tables = _tiles(series, shuffles, gaps), _window_tables(shuffles, windows)
    batch_size = max(32, _MOST_KEPT // (tiles.weights.size * len(windows)))
    for first in range(0, len(shuffles.orders), batch_size):
        batch = slice(first, first + batch_size)
        orders = _plain(shuffles.orders[batch], np.int32)
        scores = np.empty((len(tiles.seen), len(orders), len(windows), WIDTH))
        _score_shuffles(tiles, tables, orders, out.totals[batch], scores)
        # Places without a cell score 0.
        np.maximum(out.maxima[batch], scores.max(axis=0).max(axis=-1), out=out.maxima[batch])
        for number in range(len(out.histogram)):
            by_cell = scores[:, :, number].swapaxes(0, 1).reshape(len(orders), -1)
            out.count_cells(number, by_cell[:, : series.weights.size])
