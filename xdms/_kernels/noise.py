"""Choose the bootstrap's null model from the data: an AR order and the shared slow modes."""

from dataclasses import replace

import numpy as np

from .._types import Array, Block, Noise, Sums, merge
from .autoregression import (
    limit_memory,
    max_order,
    memory,
    partial_correlations,
    unbias,
    unexplained,
    whiten,
)
from .interface import COLLINEAR, Process
from .regression import dot, ratio, residuals, segments
from .series import Record, Series, usable

#: Steps are taken out of a series before its AR model is fitted if each improves -2 log
#: likelihood by this much. Noise alone does so in about one series in a hundred.
_CLEAR_STEP = 14.0
#: Shuffled copies of the field, which show how strong a slow mode chance can make.
_N_SHUFFLES = 24
_MAX_MODES = 6
_MIN_STEPS_FOR_MODES = 30


def _without_steps(values: Array, observed: Array, record: Record, noise: Noise) -> Array:
    return residuals(values, observed, segments(noise.splits, record.n), record.ramp)


def sum_partials(block: Block, record: Record, noise: Noise) -> Sums | None:
    """Weighted sums over cells of 1, and of the partial correlations and their squared scores."""
    parts = []
    for series in usable(block, record):
        values = _without_steps(series.values, series.observed, record, noise)
        count = series.observed.sum(axis=0)
        partials = partial_correlations(values, series.observed, max_order(record.n))
        partials = unbias(partials, count, record.options.trend + len(noise.splits), record.period)
        terms = np.array([np.ones_like(partials), partials, partials**2 * count])
        parts.append(Sums((np.einsum("klc,c->kl", terms, series.weights),)))
    return merge(*parts)


def choose_order(sums: Sums, record: Record, noise: Noise, effective_cells: float) -> Noise:
    """Go up to the last lag whose partial correlation, pooled over cells, stands out from chance."""
    weight, mean, square = sums.arrays[0]
    mean, square, n = mean / weight, square / weight, record.n
    error = 1 / np.sqrt(n * effective_cells)
    # Leaving out a positive lag raises false alarms. Leaving out a negative one only costs power.
    stands_out = (mean > 2 * error + 0.5 / n) | (mean < -3 * error - 2 / n)
    stands_out |= square > 1.25 + 4 * np.sqrt(2 / effective_cells)
    order = 1
    for lag in range(2, len(mean) + 1):
        if stands_out[lag - 1] and (lag <= order + 1 or abs(mean[lag - 1]) > 4 * error + 2 / n):
            order = lag
    # Partial correlations that decay leave one more lag that matters but is too small to show.
    if 1 < order < len(mean) and mean[order] > error / 2:
        order += 1
    return replace(noise, order=order, memory=float(memory(mean[:order])))


def _bin(values: Array) -> Array:
    """Sum along time in a few equal bins, scaled to keep the variance of white noise."""
    bins = min(len(values) // 6, 32)
    edges = np.arange(bins + 1) * len(values) // bins
    return np.add.reduceat(values, edges[:-1]) / np.sqrt(np.diff(edges))[:, None]


def sketch_modes(block: Block, record: Record, noise: Noise) -> Sums | None:
    """Look for slow variations that survive each cell's whitening and that cells share.

    The whitened series are averaged in a few bins of time. Returns the bins' Gram matrix over
    cells, for the true order of time and for shuffled ones, and the field projected on each bin's
    map. Both add up over cells, and neither grows with their number.
    """
    if record.n < _MIN_STEPS_FOR_MODES:
        return None
    draws = record.shuffle(_N_SHUFFLES, stream=1)
    orders = [np.arange(record.n), *draws.orders[:, np.argsort(draws.slots)]]
    parts = []
    for series in usable(block, record):
        values = _without_steps(series.values, series.observed, record, noise)
        partials = partial_correlations(values, series.observed, noise.order)
        white = whiten(values, series.observed, partials).innovations
        scale = np.sqrt(ratio(series.weights, dot(white, white), COLLINEAR))
        white *= scale
        maps = np.array([_bin(white[order]) for order in orders])
        projected = np.einsum("tc,bc->tb", series.values, maps[0] * scale)
        parts.append(Sums((np.einsum("sac,sbc->sab", maps, maps), projected)))
    return merge(*parts)


def choose_modes(sketch: Sums, record: Record, noise: Noise) -> Noise:
    """Add the series of the slow patterns that are stronger than in the shuffles."""
    grams, projected = sketch.arrays
    # The true order has lost its steps and trend. Take the same shapes out of the shuffles.
    shapes = [np.arange(record.n) >= split for split in (0, *noise.splits)]
    shapes += [] if record.ramp is None else [record.ramp]
    fitted = np.linalg.qr(_bin(np.array(shapes, float).T))[0]
    rest = np.eye(len(fitted)) - fitted @ fitted.T
    values, vectors = np.linalg.eigh(rest @ grams @ rest)
    values = np.maximum(values[:, ::-1], 0)
    floor = COLLINEAR * np.trace(grams[0])
    share = ratio(values, np.cumsum(values[:, ::-1], axis=1)[:, ::-1], floor)
    strong = share[0] > share[1:].mean(axis=0) + 2.5 * share[1:].std(axis=0) + 1e-6
    strong[min(_MAX_MODES, len(strong) // 3) :] = False
    modes = np.einsum("tb,bm->tm", projected, vectors[0][:, ::-1][:, : int(strong.argmin())])
    if not modes.size:
        return noise
    modes = np.linalg.qr(modes)[0] * np.sqrt(len(modes))
    _, partials = _estimate(modes, np.ones(modes.shape, bool), record, noise, None)
    return replace(noise, modes=modes, memory=max(noise.memory, float(memory(partials).max())))


def _estimate(
    values: Array, observed: Array, record: Record, noise: Noise, order: int | None
) -> tuple[Array, Array]:
    """Each column, less its steps if they are clear, and its partial correlations.

    They go up to `order`, or else to the order that AIC picks for the column.
    """
    count, lags = observed.sum(axis=0), order or max_order(record.n)
    fits = []
    for series in (values, _without_steps(values, observed, record, noise)):
        partials = partial_correlations(series, observed, lags)
        left = dot(series, series) * unexplained(partials) + COLLINEAR
        cost = count * np.log(left) + 2 * np.arange(lags)[:, None]
        best = np.full(len(count), lags - 1) if order else cost.argmin(axis=0)
        fits.append((series, partials, best, cost[best, np.arange(len(count))]))
    clear = fits[0][3] - fits[1][3] > _CLEAR_STEP * len(noise.splits)
    series, partials, best, _ = (np.where(clear, b, a) for a, b in zip(*fits, strict=True))
    terms = record.options.trend + clear * len(noise.splits)
    partials = unbias(partials, count, terms, record.period) * (np.arange(lags)[:, None] <= best)
    return series, partials


def _fit(
    values: Array, observed: Array, record: Record, noise: Noise, order: int | None
) -> Process:
    series, partials = _estimate(values, observed, record, noise, order)
    return whiten(series, observed, limit_memory(partials, observed.sum(axis=0)))


def fit_modes(record: Record, noise: Noise) -> Process:
    if not noise.modes.size:
        return Process(np.empty((record.n, 0)), np.empty((0, 0)))
    return _fit(noise.modes, np.ones(noise.modes.shape, bool), record, noise, None)


def fit_cells(series: Series, record: Record, noise: Noise) -> tuple[Process, Array]:
    """Each cell's own process, and its loadings on the shared modes."""
    values, observed = series.values, series.observed
    loadings = np.zeros((noise.modes.shape[1], values.shape[1]))
    if not noise.order:
        return Process(values, np.empty((0, values.shape[1]))), loadings
    for number, mode in enumerate(noise.modes.T):
        seen = residuals(mode[:, None] * observed, observed, None, None)
        loadings[number] = ratio(dot(seen, values), dot(seen, seen), COLLINEAR)
        values = values - seen * loadings[number]
    return _fit(values, observed, record, noise, noise.order), loadings
