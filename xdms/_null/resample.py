"""Score the data and its resamples in windows of time."""

import numpy as np

from .. import _engines
from .._paper.types import Cells
from .._types import Array, Block, first_peak, merge
from .modes import fit_modes
from .noise import fit_cells
from .regression import step_scores
from .series import Draws, Record, Series, usable
from .types import Noise, Recipe, Scores, Statistic


def draw(record: Record) -> Draws:
    return record.shuffle(record.options.n_resamples + 1, stream=0)


def describe_cells(
    series: Series, record: Record, window: Array, for_max: Array, largest: Array
) -> Cells:
    """Each cell's statistic, best split and shift in one window."""
    start, stop, _ = window
    split = start + first_peak(for_max * series.observed[start:stop])
    return Cells(series.position, np.sqrt(largest), split, series.shift(record, start, split, stop))


def score(
    block: Block, record: Record, draws: Draws, noise: Noise, windows: Array | None, maps: bool
) -> Scores | None:
    """Score `windows`, or the whole record. `maps` asks for per-cell findings too."""
    # A cell's own past explains a shift that reverts, so the score for one step would miss it.
    order = 0 if windows is None and noise.several_steps else noise.order
    parts = []
    for series in usable(block, record):
        spans = record.window(0, record.n)[None] if windows is None else windows
        parts.append(
            _score_tile(series, record, noise, draws, record.statistic(order), spans, maps)
        )
    return merge(*parts)


def _score_tile(
    series: Series,
    record: Record,
    noise: Noise,
    draws: Draws,
    statistic: Statistic,
    windows: Array,
    maps: bool,
) -> Scores:
    observed, profiles, cells = np.empty((2, 1, len(windows))), [], []
    for w, window in enumerate(windows):
        scores = step_scores(series.values, series.observed, statistic, window)
        sums = np.einsum("tc,c->t", scores.for_sum, series.weights)
        observed[:, 0, w] = scores.largest.max(), sums.sum()
        profiles.append([scores.for_max.max(axis=1), sums])
        if maps:
            cells.append((describe_cells(series, record, window, scores.for_max, scores.largest),))
    process, loadings = fit_cells(series, record, noise)
    recipe = Recipe(
        cells=process,
        modes=fit_modes(record, noise),
        loadings=loadings,
        observed=series.observed,
        weights=series.weights,
        draws=draws.orders,
        slots=draws.slots,
        phase=np.empty(0, int) if record.clock.phase is None else record.clock.phase,
        statistic=statistic,
        windows=windows,
        maps=maps,
    )
    resampled, counts = _engines.load(__package__, record.options.engine).resample(recipe)
    statistics = np.concatenate([observed, resampled], axis=1)
    return Scores(statistics, np.concatenate(profiles, axis=1), counts, tuple(cells))
