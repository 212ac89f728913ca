"""Score the data and its shuffles in some windows."""

from dataclasses import replace

import numpy as np

from .. import _engines
from .._model import sizes
from .._series import kinds
from .._series.blocks import usable
from .._series.cells import CellSeries
from .._series.record import Record
from .._shared import progress
from .._shared.outcome import CellFindings
from .._shared.types import Array, Block, first_peak, merge
from .scores import Gaps, find_gaps, largest_inside, squared_cusums
from .types import N_BARS, Scores, Shuffles, ShuffleWindow, Tally


def draw(record: Record, phase: Array | None, n: int) -> Shuffles:
    """Return the shuffles of `n` steps.

    A step stays within its season (`phase`), which keeps each season's distribution.
    """
    rng = np.random.default_rng([record.options.seed, 0])
    seasons = np.zeros(n, int) if phase is None else phase
    orders = np.empty((record.options.n_resamples + 1, n), np.int32)
    for order in orders:
        shuffled = rng.permutation(n)
        order[:] = shuffled[np.argsort(seasons[shuffled], kind="stable")]
    ramp = None if phase is None else record.tested.time_for_trend
    return Shuffles(orders[1:], np.argsort(seasons, kind="stable"), phase, ramp)


def _score_data(
    series: CellSeries, record: Record, windows: list[ShuffleWindow], gaps: list[Gaps], maps: bool
) -> Scores:
    """Return the scores of the series as they are, with no shuffles."""
    maxima, totals = np.zeros((2, 1, len(windows)))
    profiles, cells = [], []
    for number, (window, window_gaps) in enumerate(zip(windows, gaps, strict=True)):
        squares = squared_cusums(series.values[:, None], window, window_gaps)
        largest = largest_inside(squares, window, window_gaps)[0]
        for_max, sum_profile = squares[:, 0] * window_gaps.weight, squares[:, 0] @ series.weights
        profiles.append([for_max.max(axis=1), sum_profile])
        maxima[0, number], totals[0, number] = largest.max(), sum_profile.sum()
        if maps:
            split = window.start + first_peak(np.where(window_gaps.observed, for_max, 0))
            shift = kinds.of(record).shifts_at_cell_dates(
                sizes.measured(series, record), record, split
            )
            cells.append((CellFindings(series.position, np.sqrt(largest), split, shift),))
    histogram = np.zeros((len(windows) if maps else 0, N_BARS), np.int64)
    tally = Tally(maxima, totals, histogram)
    return Scores(tally, np.concatenate(profiles, axis=1), tuple(cells))


def score(
    block: Block, record: Record, shuffles: Shuffles, windows: list[ShuffleWindow], maps: bool
) -> Scores | None:
    """Return a block's scores in the data and its shuffles, or None if it has no usable cell.

    `maps` asks for each cell's findings too.
    """
    engine = _engines.load(__package__, record.options.engine)
    total, without_gaps = None, list[Gaps]()
    for series in usable(block, record):
        if series.known.all():  # all such tiles share one answer
            without_gaps = without_gaps or [find_gaps(window, series.known) for window in windows]
            gaps = without_gaps
        else:
            gaps = [find_gaps(window, series.known) for window in windows]
        data = _score_data(series, record, windows, gaps, maps)
        maxima, totals = np.zeros((2, 1 + len(shuffles.orders), len(windows)))
        maxima[:1], totals[:1], histogram = data.tally
        engine.shuffle(series, shuffles, windows, gaps, Tally(maxima[1:], totals[1:], histogram))
        total = merge(total, replace(data, tally=Tally(maxima, totals, histogram)))
        progress.advance(series.weights.size / block.weights.size)
    return total
