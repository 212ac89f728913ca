"""The slow modes that cells share, which per-cell autoregressions miss."""

from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from .._types import Array, Block, first_peak, merge
from .autoregression import (
    CLEAR_STEP,
    limit_memory,
    max_order,
    memory,
    misfit,
    partial_correlations,
    shuffle,
    unbias,
    whiten,
)
from .regression import dot, ratio
from .series import Record, usable
from .types import COLLINEAR, Noise, Process, Sums

#: Shuffled copies of the field, which show how strong a slow mode chance can make.
_N_SHUFFLES = 24
_MAX_MODES = 6
_MAX_MODE_STEPS = 5
_SHORTEST_REGIME = 5  # anything shorter is an outlier
_MIN_STEPS_FOR_MODES = 30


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
        values = record.without_steps(series.values, series.observed, noise.splits)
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


def _fit_mode(mode: Array, record: Record, splits: tuple[int, ...]) -> tuple[Array, Array, float]:
    """A mode less its steps, its partial correlations to the order that AIC picks, and the AIC."""
    observed = np.ones(mode.shape, bool)
    rest = record.without_steps(mode, observed, splits)
    partials = partial_correlations(rest, observed, max_order(record.n))
    aic = misfit(rest, observed, partials)[:, 0] + 2 * np.arange(len(partials))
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
        rest = record.without_steps(mode, observed, splits)[:, 0]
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
    return min(candidates, key=lambda c: _fit_mode(mode, record, c)[2] + CLEAR_STEP * len(c))


def _mode_models(record: Record, noise: Noise) -> tuple[Array, Array]:
    pairs = zip(noise.modes.T, noise.mode_splits, strict=True)
    fits = [_fit_mode(mode[:, None], record, splits) for mode, splits in pairs]
    return np.hstack([fit[0] for fit in fits]), np.hstack([fit[1] for fit in fits])


def fit_modes(record: Record, noise: Noise) -> Process:
    if not noise.modes.size:
        return Process(np.empty((record.n, 0)), np.empty((0, 0)))
    series, partials = _mode_models(record, noise)
    return whiten(series, np.ones(series.shape, bool), limit_memory(partials, record.n))
