"""Choose the bootstrap's null model from the data: an AR order and the shared slow modes."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from .._types import Array, Block, Noise, Sums, first_peak, merge
from .autoregression import (
    limit_memory,
    max_order,
    memory,
    partial_correlations,
    shuffle,
    unbias,
    unexplained,
    whiten,
)
from .interface import COLLINEAR, Process
from .regression import best_split, dot, ratio, residuals, segments
from .series import Record, Series, usable

#: Steps are taken out of a series before its AR model is fitted if each improves -2 log
#: likelihood by this much. Noise alone does so in about one series in a hundred.
_CLEAR_STEP = 14.0
#: Shuffled copies of the field, which show how strong a slow mode chance can make.
_N_SHUFFLES = 24
_MAX_MODES = 6
_MAX_MODE_STEPS = 5
_SHORTEST_REGIME = 5  # anything shorter is an outlier
_MIN_STEPS_FOR_MODES = 30


def _without_steps(
    values: Array, observed: Array, record: Record, splits: tuple[int, ...]
) -> Array:
    parts = segments(splits, record.n)
    values = residuals(values, observed, parts, record.ramp)
    if splits and record.clock.phase is not None:  # a step leaks into the seasonal means
        values = residuals(values, observed, record.clock.phase, None)
        values = residuals(values, observed, parts, record.ramp)
    return values


def sum_partials(block: Block, record: Record, noise: Noise) -> Sums | None:
    """Weighted sums over cells of 1, and of the partial correlations and their squared scores."""
    parts = []
    for series in usable(block, record):
        values = _without_steps(series.values, series.observed, record, noise.splits)
        count = series.observed.sum(axis=0)
        partials = partial_correlations(values, series.observed, max_order(record.n))
        partials = unbias(partials, count, len(noise.splits), record.period, record.options.trend)
        terms = np.array([np.ones_like(partials), partials, partials**2 * count])
        parts.append(Sums((np.einsum("klc,c->kl", terms, series.weights),)))
    return merge(*parts)


def choose_order(sums: Sums, record: Record, noise: Noise, effective_cells: float) -> Noise:
    """Go up to the last lag whose partial correlation, pooled over cells, stands out."""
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
    # Slow noise has a tail of lags that matter together but are too small to show alone.
    while 1 < order < len(mean) and mean[order] > 0:
        order += 1
    return replace(noise, order=order, memory=max(noise.memory, float(memory(mean[:order]))))


def _bin(values: Array) -> Array:
    """Sum along time in a few equal bins, scaled to keep the variance of white noise."""
    bins = min(len(values) // 6, 32)
    edges = np.arange(bins + 1) * len(values) // bins
    return np.add.reduceat(values, edges[:-1]) / np.sqrt(np.diff(edges))[:, None]


def sketch_modes(block: Block, record: Record, noise: Noise) -> Sums | None:
    """Look for slow variations that survive each cell's AR(1) filter and that cells share.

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
        values = _without_steps(series.values, series.observed, record, noise.splits)
        partials = partial_correlations(values, series.observed, 1)
        white = whiten(values, series.observed, partials).innovations
        scale = np.sqrt(ratio(series.weights, dot(white, white), COLLINEAR))
        white *= scale
        binned = [_bin(white[order]) for order in orders]
        if record.options.gaps == "keep":
            # Moving the mask with the values hides uneven coverage, and holding it loosens the
            # correlation between cells. A mode has to beat both kinds of shuffle.
            held = (
                shuffle(white, series.observed, order[None], draws.slots) for order in draws.orders
            )
            binned += [_bin(values[:, 0]) for values in held]
        maps = np.array(binned)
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
    shuffled = share[1:].reshape(-1, _N_SHUFFLES, share.shape[1])
    chance, spread = shuffled.mean(axis=1).max(axis=0), shuffled.std(axis=1).max(axis=0)
    # A needless mode costs a little power, and a missed one costs false alarms.
    strong = share[0] > chance + 1.5 * spread + 1e-6
    strong[min(_MAX_MODES, len(strong) // 3) :] = False
    count = int(strong.argmin())
    series = np.einsum("tb,bm->tm", projected, vectors[0][:, ::-1][:, : max(count, 1)])
    series = np.linalg.qr(series)[0] * np.sqrt(record.n)
    # A weak pattern has steps of its own making, at the bins' edges, which must not count.
    dominant = share[0] > np.minimum(np.maximum(chance + 3 * spread, 1.3 * chance), 0.8)
    steps = [
        _clear_steps(mode[:, None], record, noise.splits, anywhere)
        for mode, anywhere in zip(series.T, dominant, strict=False)
    ]
    noise = replace(
        noise,
        splits=tuple(sorted({*noise.splits, *chain(*steps)})),
        modes=series[:, :count],
        mode_splits=tuple(steps[:count]),
        several_steps=max(map(len, steps)) > 1,
    )
    return replace(noise, memory=memory(_mode_models(record, noise)[1]).max()) if count else noise


def _misfit(values: Array, observed: Array, partials: Array) -> Array:
    """-2 log likelihood of each column's autoregression, at each order."""
    return observed.sum(axis=0) * np.log(dot(values, values) * unexplained(partials) + COLLINEAR)


def _fit_mode(mode: Array, record: Record, splits: tuple[int, ...]) -> tuple[Array, Array, float]:
    """A mode less its steps, its partial correlations to the order that AIC picks, and the AIC."""
    observed = np.ones(mode.shape, bool)
    rest = _without_steps(mode, observed, record, splits)
    partials = partial_correlations(rest, observed, max_order(record.n))
    aic = _misfit(rest, observed, partials)[:, 0] + 2 * np.arange(len(partials))
    partials = unbias(partials, record.n, len(splits), record.period, record.options.trend)
    partials[aic.argmin() + 1 :] = 0
    return rest, partials, float(aic.min())


def _clear_steps(
    mode: Array, record: Record, suspects: tuple[int, ...], anywhere: bool
) -> tuple[int, ...]:
    """The steps, if any, that describe a mode far better than memory does.

    Several changes in a field show up as a slow mode, and a null model that kept them would
    produce changes just as large.
    """
    candidates, splits = [(), suspects], tuple[int, ...]()
    observed = np.ones(mode.shape, bool)
    for _ in range(_MAX_MODE_STEPS):
        rest = _without_steps(mode, observed, record, splits)[:, 0]
        gains = np.zeros(record.n)
        for start, stop in pairwise((0, *splits, record.n)):
            m, k = stop - start, np.arange(1, stop - start)
            gain = np.cumsum(rest[start : stop - 1]) ** 2 * m / (k * (m - k))
            gains[start + 1 : stop] = gain * (np.minimum(k, m - k) >= _SHORTEST_REGIME)
        gains *= anywhere or np.isin(np.arange(record.n), suspects)
        if not gains.any():
            break
        splits = tuple(sorted((*splits, int(first_peak(gains)))))
        candidates.append(splits)
    return min(candidates, key=lambda c: _fit_mode(mode, record, c)[2] + _CLEAR_STEP * len(c))


def _mode_models(record: Record, noise: Noise) -> tuple[Array, Array]:
    pairs = zip(noise.modes.T, noise.mode_splits, strict=True)
    fits = [_fit_mode(mode[:, None], record, splits) for mode, splits in pairs]
    return np.hstack([fit[0] for fit in fits]), np.hstack([fit[1] for fit in fits])


def fit_modes(record: Record, noise: Noise) -> Process:
    if not noise.modes.size:
        return Process(np.empty((record.n, 0)), np.empty((0, 0)))
    series, partials = _mode_models(record, noise)
    return whiten(series, np.ones(series.shape, bool), limit_memory(partials, record.n))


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
        # A resample spreads the mode's variance evenly over time, also where the cell has no data.
        loadings[number] *= np.sqrt(dot(seen, seen) / observed.sum(axis=0))
    count, best = observed.sum(axis=0), np.full(values.shape[1], np.inf)
    partials = np.zeros((noise.order, values.shape[1]))
    for rest, steps, penalty in _step_models(values, observed, record, noise.splits):
        fit = partial_correlations(rest, observed, noise.order)
        cost = _misfit(rest, observed, fit)[-1] + penalty
        fit = unbias(fit, count, steps, record.period, record.options.trend)
        better, best = cost < best, np.minimum(cost, best)
        values, partials = np.where(better, rest, values), np.where(better, fit, partials)
    return whiten(values, observed, limit_memory(partials, count)), loadings


def _step_models(
    values: Array, observed: Array, record: Record, splits: tuple[int, ...]
) -> Iterator[tuple[Array, int, float]]:
    """The series as they are, less the field's steps, and less a step of their own as well.

    A cell that kept a large step would get a long memory, and large scores in every resample.
    Each comes with its number of steps and the improvement that it must bring.
    """
    yield values, 0, 0.0
    rest, by_chance = _without_steps(values, observed, record, splits), 2.0 * len(splits)
    yield rest, len(splits), _CLEAR_STEP - 2 + by_chance
    after = np.arange(record.n)[:, None] >= best_split(rest, observed)
    step = _without_steps(1.0 * (after & observed), observed, record, splits)
    rest = rest - step * ratio(dot(step, rest), dot(step, step), COLLINEAR)
    yield rest, len(splits) + 1, _CLEAR_STEP + by_chance
