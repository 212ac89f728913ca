"""The paper's statistics in windows of time, and the segments' means."""

import numpy as np

from .._null.resample import describe_cells
from .._null.types import Scores, Tally
from .._paper.moments import measure, standardise
from .._series import kinds
from .._series.record import Record
from .._series.regression import ratio
from .._series.series import Series, usable
from .._types import Array, Block, Maps, first_peak, merge


def cusums(block: Block, record: Record, windows: Array, maps: bool) -> Scores | None:
    """The paper's statistics in each window, with each cell's scale taken from the whole record.

    Short windows could not estimate the scale well enough for the limit laws.
    """
    parts = [_cusum_tile(series, record, windows, maps) for series in usable(block, record)]
    return merge(*parts)


def _cusum_tile(series: Series, record: Record, windows: Array, maps: bool) -> Scores:
    options, tile = record.options, Block(series.values, series.weights, series.position)
    scaling = standardise(measure(tile, options, record.n), series.weights, options)
    running = np.zeros((record.n + 1, series.weights.size))
    np.cumsum(series.values * (scaling.inverse * np.sqrt(scaling.gain)), axis=0, out=running[1:])
    maxima, totals, profiles, cells = np.zeros((2, 1, len(windows))), [], [], []
    for w, (start, stop, trim) in enumerate(windows):
        m = stop - start
        k = np.arange(m)[:, None]
        squares = (
            running[start:stop] - running[start] - k / m * (running[stop] - running[start])
        ) ** 2
        for_sum = ratio(m * squares, k * (m - k))
        for_max = for_sum if options.gamma else squares / m
        largest, sums = (
            for_max[trim : m - trim + 1].max(axis=0),
            np.einsum("tc,c->t", for_sum, series.weights),
        )
        maxima[0, 0, w] = largest.max()
        totals += [0.0, sums.sum()]
        profiles.append([for_max.max(axis=1), sums])
        if maps:
            split = start + first_peak(for_max)
            cells.append((describe_cells(series, record, start, stop, split, largest),))
    tally, starts = Tally(maxima, np.array([totals]), np.empty(0)), 2 * np.arange(len(windows))
    return Scores(tally, starts, np.concatenate(profiles, axis=1), tuple(cells))


def describe_segments(block: Block, record: Record, splits: tuple[int, ...]) -> Maps | None:
    """Each cell's mean in each segment, then its shift at each change."""
    bounds, parts = (0, *splits, record.n), []
    for series in usable(block, record):
        cells = series.centred, series.observed, record
        rows = [kinds.levels(series.mean, *cells, splits)]
        for i, split in enumerate(splits):
            rows.append(kinds.shift(*cells, bounds[i], split, bounds[i + 2])[None])
        parts.append(Maps((series.position,), (np.concatenate(rows),)))
    return merge(*parts)
