"""Score the data and its shuffles in some windows."""

import numpy as np

from .. import _engines
from .._model import sizes
from .._paper.types import CellFindings
from .._series import kinds
from .._series.blocks import usable
from .._series.cells import CellSeries
from .._series.record import Record
from .._shared import progress
from .._shared.types import Array, Block, first_peak, merge
from .scores import Gaps, gaps, largest_inside, squared_cusums
from .types import N_CLASSES, Scores, Shuffles, ShuffleWindow, Tally


def draw(record: Record, phase: Array | None, n: int) -> Shuffles:
    """Of `n` steps. A step stays within its season, which keeps each season's distribution."""
    rng = np.random.default_rng([record.options.seed, 0])
    seasons = np.zeros(n, int) if phase is None else phase
    orders = np.empty((record.options.n_resamples + 1, n), np.int32)
    for order in orders:
        shuffled = rng.permutation(n)
        order[:] = shuffled[np.argsort(seasons[shuffled], kind="stable")]
    ramp = None if phase is None else record.tested.ramp
    return Shuffles(orders[1:], np.argsort(seasons, kind="stable"), phase, ramp)


def describe_cells(
    series: CellSeries, record: Record, split: Array, largest: Array
) -> CellFindings:
    shift = kinds.of(record).shifts_at_cell_dates(sizes.measured(series, record), record, split)
    return CellFindings(series.position, np.sqrt(largest), split, shift)


def score(
    block: Block, record: Record, shuffles: Shuffles, windows: list[ShuffleWindow], maps: bool
) -> Scores | None:
    """`maps` asks for each cell's findings too."""
    total, complete = None, list[Gaps]()
    for series in usable(block, record):
        if series.known.all():
            plans = complete = complete or [gaps(window, series.known) for window in windows]
        else:
            plans = [gaps(window, series.known) for window in windows]
        maxima, totals = np.zeros((2, 1 + len(shuffles.orders), len(windows)))
        counts, profiles, cells = np.zeros((len(windows) * maps, N_CLASSES), np.int64), [], []
        for number, (window, plan) in enumerate(zip(windows, plans, strict=True)):
            squares = squared_cusums(series.values[:, None], window, plan)
            largest, for_max = largest_inside(squares, window, plan)[0], squares[:, 0] * plan.weight
            profiles.append([for_max.max(axis=1), squares[:, 0] @ series.weights])
            maxima[0, number], totals[0, number] = largest.max(), profiles[-1][1].sum()
            if maps:
                split = window.start + first_peak(for_max * plan.observed)
                cells.append((describe_cells(series, record, split, largest),))
        engine = _engines.load(__package__, record.options.engine)
        engine.shuffle(series, shuffles, windows, plans, Tally(maxima[1:], totals[1:], counts))
        found = Scores(
            Tally(maxima, totals, counts), np.concatenate(profiles, axis=1), tuple(cells)
        )
        total = merge(total, found)
        progress.advance(series.weights.size / block.weights.size)
    return total
