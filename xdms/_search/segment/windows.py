"""The evidence in windows of time, and the segments' means."""

import numpy as np

from ..._execute import Immediate
from ..._null import resample
from ..._null.draws import draw
from ..._null.outcome import Fitted, resampled_maps
from ..._null.scores import ask
from ..._null.types import Scores, Tally
from ..._null.verdict import nuisance
from ..._paper.moments import measure, standardise
from ..._paper.outcome import asymptotic_maps, join
from ..._series import kinds
from ..._series.record import Record
from ..._series.regression import ratio
from ..._series.series import Series, usable
from ..._shared.types import Array, Block, Maps, first_peak, merge
from .search import Answer

_DATES = 16  # in a window, for the bootstrap's sum test. Each takes memory in every resample

Span = tuple[int, int]


def _in_bins(record: Record, spans: list[Span], splits: tuple[int, ...]) -> Array:
    """The start, stop and boundary of each window. It has at least two bins."""
    starts, stops = record.bins.nearest(np.array(spans)).T
    starts = np.minimum(starts, record.binned.n - 2)
    windows = np.array(list(map(record.window, starts, np.maximum(stops, starts + 2))))
    if splits:  # a boundary that hid the change would hide its cells
        room = np.abs(windows[:, :2] - record.bins.nearest(np.array(splits))[:, None])
        windows[:, 2] = np.clip(room.min(axis=1), 1, windows[:, 2])
    return windows


def _fixed(fitted: Fitted, window: Array, confirming: bool) -> Array | None:
    """A window's regressors beyond its own trend.

    Removing a smooth trend from the whole record turns a large step into bends elsewhere. So a
    change is only confirmed beside that whole trend.
    """
    if confirming and fitted.record.binned.degree > 1 and fitted.record.options.change.plain:
        return fitted.record.binned.columns()
    return nuisance(fitted.record, fitted.noise, window)


def examine(
    run: Immediate, fitted: Fitted, spans: list[Span], splits: tuple[int, ...] = ()
) -> list[Answer]:
    """One pass serves all spans. Given a split in each, it maps the cells too."""
    record, noise, options, maps = fitted.record, fitted.noise, fitted.record.options, bool(splits)
    windows = _in_bins(record, spans, splits)
    dates = _DATES if options.calibration == "bootstrap" else 1
    if options.resampled:
        asked = [ask(record.binned, w, fixed=_fixed(fitted, w, maps), dates=dates) for w in windows]
        scores = run.reduce(
            "resample", resample.score, record, noise, draw(record, noise), asked, maps=maps
        )
    else:
        scores = run.reduce("cusums", cusums, record, windows=windows, maps=maps)
    answers, first = [], 0
    for w, (span, window) in enumerate(zip(spans, windows, strict=True)):
        m, trim, found = int(window[1] - window[0]), int(window[2]), {}
        profile = resample.in_steps(scores.profiles[:, first : first + m], record, window, *span)
        if maps:
            cells = join(scores.cells[w])
            found = {"position": cells.position} | (
                resampled_maps(cells.statistic, scores, w)
                if options.resampled
                else asymptotic_maps(cells.statistic, options.gamma, m, trim)
            )
        answers.append(
            Answer(*span, m, trim, max(m / dates, 1), scores.statistics[..., w], profile, found)
        )
        first += m
    return answers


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
            cells.append((resample.describe_cells(series, record, start, stop, split, largest),))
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
