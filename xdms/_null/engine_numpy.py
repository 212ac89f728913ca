"""Draw resamples and score them, in vectorised NumPy."""

import numpy as np

from .._types import Array
from .autoregression import shuffle
from .regression import remove_cycle_and_trend, step_scores
from .types import BURN_IN, Process, Recipe, blank_tally, tally

_TILE = 2**17


def _regenerate(process: Process, observed: Array, draws: Array, slots: Array) -> Array:
    """Series for all but the first of `draws`, as (time, resample, series)."""
    n, width = observed.shape
    shuffled, complete = shuffle(process.innovations, observed, draws, slots), observed.all()
    if not process.coefficients.size:
        return shuffled[:, 1:]
    lags = np.zeros((len(process.coefficients), len(draws) - 1, width))
    series = np.empty_like(shuffled[:, 1:])
    for t in range(-min(BURN_IN, n), n):
        new = shuffled[t, :-1] if t < 0 else shuffled[t, 1:]
        series[t] = new + np.einsum("lrc,lc->rc", lags, process.coefficients)
        moved = np.concatenate([series[t][None], lags[:-1]])
        lags = moved if complete else np.where(observed[t], moved, lags)
    return series


def resample(recipe: Recipe) -> tuple[Array, Array]:
    """The resamples' part of `Scores.statistics`, and `Scores.counts`."""
    (n, p), total = recipe.observed.shape, len(recipe.draws) - 1
    statistic, windows = recipe.statistic, recipe.windows
    statistics, counts = blank_tally(recipe)
    batch = max(1, max(_TILE, 64 * n) // (n * p))
    for first in range(0, total, batch):
        draws = recipe.draws[first : first + batch + 1]
        series = _regenerate(recipe.cells, recipe.observed, draws, recipe.slots)
        if len(recipe.loadings):
            everywhere = np.ones(recipe.modes.innovations.shape, bool)
            modes = _regenerate(recipe.modes, everywhere, draws, recipe.slots)
            series = series + np.einsum("trm,mc->trc", modes, recipe.loadings)
        observed = np.tile(recipe.observed, len(draws) - 1)
        values = series.reshape(n, -1) * observed
        if recipe.phase.size or statistic.trend:
            phase = recipe.phase if recipe.phase.size else None
            time = statistic.time if statistic.trend else None
            values = remove_cycle_and_trend(values, observed, phase, time)
        per_cell = np.empty((2, len(draws) - 1, len(windows), p))
        for w, window in enumerate(windows):
            scores = step_scores(values, observed, statistic, window)
            per_cell[0, :, w] = scores.largest.reshape(-1, p)
            per_cell[1, :, w] = scores.for_sum.sum(axis=0).reshape(-1, p)
        tally(per_cell, recipe.weights, statistics[:, first : first + batch], counts)
    return statistics, counts
