"""What segmentation needs from the cells, besides resamples."""

import numpy as np

from .._null.regression import dot, group_means, previous, ratio, residuals, segments, step_size
from .._null.resample import describe_cells
from .._null.series import Record, Series, usable
from .._null.types import COLLINEAR, Scores, Sums
from .._paper.moments import measure, standardise
from .._types import Array, Block, Maps, merge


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
    statistics, profiles, cells = np.empty((2, 1, len(windows))), [], []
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
        statistics[:, 0, w] = largest.max(), sums.sum()
        profiles.append([for_max.max(axis=1), sums])
        if maps:
            cells.append((describe_cells(series, record, windows[w], for_max, largest),))
    return Scores(statistics, np.concatenate(profiles, axis=1), np.empty(0), tuple(cells))


def project(block: Block, record: Record, bounds: tuple[int, ...], n_cells: int) -> Sums | None:
    """For each change, two series between its neighbours that say which regime a step resembles.

    One weighs all cells by their shift, and the other only cells whose shift stands out. Each
    comes with the weights of its steps. `bounds` is the start, the changes and the stop.
    """
    parts = [
        Sums(
            tuple(
                _project(series, record, *bounds[i : i + 3], n_cells=n_cells)
                for i in range(len(bounds) - 2)
            )
        )
        for series in usable(block, record)
    ]
    return merge(*parts)


def _project(
    series: Series, record: Record, start: int, split: int, stop: int, *, n_cells: int
) -> Array:
    values, observed = series.values[start:stop], series.observed[start:stop]
    m, k = stop - start, split - start
    sides = segments((k,), m)
    noise = residuals(
        values, observed, sides, None if record.ramp is None else record.ramp[start:stop]
    )
    if record.ramp is not None:
        # Taking the fitted trend out leaves each side's mean, plus the noise.
        step = step_size(values, observed, k, None, record.ramp[start:stop])
        values = (noise + np.nan_to_num(step) * sides[:, None]) * observed
    squares = dot(noise, noise)
    spread = np.sqrt(np.maximum(ratio(squares, observed.sum(axis=0) - 2.0), COLLINEAR))
    memory = np.clip(ratio(dot(noise, previous(noise, observed)), squares, COLLINEAR), 0, 0.9)

    # The means leave out the steps around the one that they are compared with. Otherwise that
    # step's own noise, summed over many cells, would vouch for the regime that it was put in.
    reach, steps = min(k // 6, (m - k) // 6, 5), np.arange(m)
    near = np.maximum(steps - reach, 0), np.minimum(steps + reach + 1, m)
    means, counts = [], []
    for side in (0, 1):
        inside = observed & (sides == side)[:, None]
        running = np.zeros((2, m + 1, values.shape[1]))
        np.cumsum([values * inside, inside], axis=1, out=running[:, 1:])
        total, count = running[:, -1:] - running[:, near[1]] + running[:, near[0]]
        means.append(ratio(total, count))
        counts.append(count)
    score = (
        (means[1] - means[0])
        / spread
        * np.sqrt(ratio(counts[0] * counts[1], counts[0] + counts[1]))
    )
    centred = (values - (means[0] + means[1]) / 2) * observed / spread
    threshold = np.sqrt(2 * np.log(n_cells) * (1 + memory) / (1 - memory))
    sparse = score - np.clip(score, -threshold, threshold)
    patterns = np.array([score * series.weights, sparse])
    projections = np.einsum("ptc,tc->pt", patterns, centred)
    # With gaps, a step says only as much as the changed cells that it has.
    strengths = np.einsum("ptc,tc->pc", patterns, score)
    return np.array([projections, np.einsum("pc,tc->pt", strengths, observed.astype(float))])


def _segment_means(series: Series, record: Record, splits: tuple[int, ...]) -> Array:
    """Without the seasonal cycle, which would bias a segment that holds part of a year."""
    values, observed, phase = series.centred, series.observed, record.clock.phase
    parts, starts = segments(splits, record.n), [0, *splits]
    if phase is not None:
        one_cycle = np.unique(phase, return_index=True)[1]
        values = values.copy()
        for _ in range(20):  # fit the cycle and the segments in turn
            cycle = group_means(residuals(values, observed, parts, None), observed, phase)
            values -= (cycle - cycle[one_cycle].mean(axis=0)) * observed
    counts = np.add.reduceat(observed, starts, dtype=float)
    return np.add.reduceat(values, starts) / np.where(counts, counts, np.nan) + series.mean


def describe_segments(block: Block, record: Record, splits: tuple[int, ...]) -> Maps | None:
    """Each cell's mean in each segment, then its shift at each change."""
    bounds, parts = (0, *splits, record.n), []
    for series in usable(block, record):
        rows = [_segment_means(series, record, splits)]
        for i, split in enumerate(splits):
            rows.append(series.shift(record, bounds[i], split, bounds[i + 2])[None])
        parts.append(Maps((series.position,), (np.concatenate(rows),)))
    return merge(*parts)
