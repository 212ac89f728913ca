"""The inner loops of the model in plain NumPy. Each writes its result to its last arguments.

The first two serve `likelihood`. `least_squares` gives each shape's least RSS over the fast parts.
With y a series, s a shape, and P = Σ⁻¹ net of the design,

    z(s) = sᵀPy / √(sᵀPs),    RSS(s) = RSS − z(s)²

Σ⁻¹y is the series divided by its slow spectrum, and then a weighted sum over lags 0, 1 and 2 for
the fast part. So a shape's products with those three lags serve all fast parts.

`add_up` serves `examiner`, and the last two serve `resampling` and `totals`.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._shared.types import Array
from .tables import Tables
from .whitening import project

#: exp of a log that is lower than this would underflow, and of its negative overflow.
LEAST_LOG = -600.0
#: The log likelihood that a shape gains in noise on average, where z² = 1.
GAIN_BY_CHANCE = 0.5
#: The values of ℓ(s) that are best worked out at once. With more, the temporaries leave the cache.
VALUES_IN_A_FIT = 2**18


class LeastSquares(NamedTuple):
    """Each RSS of some series, times the factor that stands for its spectrum's determinants."""

    #: (spectrum, series): without a change. The spectra of any drifts come last.
    without_change: Array
    #: (spectrum of the noise, series): with the best of the shapes that are one column each.
    with_best_change: Array
    #: (class, series, shape): with each shape, under the fast part that suits it best.
    by_shape: Array


class NullFit(NamedTuple):
    """Series that were fitted by the design alone."""

    #: (class, mask, series, value): the series divided by the class's slow spectrum.
    filtered: Array
    #: (mask, spectrum, series, term): the scores on the design, and last on the trend.
    scores: Array
    #: (mask, spectrum, series, 1).
    rss: Array

    @classmethod
    def of(cls, terms: Array, tables: Tables) -> "NullFit":
        """Fit series, given their (mask, series, cosine) terms."""
        scores, rss = project(terms, tables.to_scores, tables.inverse_spectra, tables.n_design)
        in_rows = terms.reshape(-1, terms.shape[-1])
        filtered = in_rows @ tables.slow_filters.swapaxes(1, 2)
        filtered = filtered.reshape(len(filtered), *terms.shape[:2], -1)
        return cls(filtered, scores.swapaxes(1, 2), rss.swapaxes(1, 2)[..., None])


def _lag_products(filtered: Array, columns: Array) -> Array:
    """Multiply (mask, series, value) by (mask, value, shape), to (mask, lag, series, shape).

    A lag is the mean of the series moved either way, and mirrored at its ends as cosines are.
    """
    padded = np.pad(filtered, ((0, 0), (0, 0), (2, 2)), "symmetric")
    one = (padded[..., 1:-3] + padded[..., 3:-1]) / 2
    two = (padded[..., :-4] + padded[..., 4:]) / 2
    n_masks, n_series, _ = filtered.shape
    lags = np.concatenate([filtered, one, two], axis=1)
    return (lags @ columns).reshape(n_masks, 3, n_series, -1)


def z_scores(null: NullFit, tables: Tables, memory_class: int, shapes: slice) -> Array:
    """Return z(s) of some shapes in one class, as (mask, fast part, series, shape)."""
    spectra = tables.spectra_of(memory_class)
    products = _lag_products(null.filtered[memory_class], tables.columns[:, shapes][tables.bins])
    n_masks, n_lags, n_series, n_shapes = products.shape
    z = tables.fast_weights @ products.reshape(n_masks, n_lags, -1)
    z = z.reshape(n_masks, -1, n_series, n_shapes)
    if tables.n_design:
        z -= null.scores[:, spectra, :, :-1] @ tables.overlap[:, spectra, :, shapes]
    z *= tables.inverse_norm[:, spectra, None, shapes]
    return z


def _series_last(values: Array) -> Array:
    """Turn (mask, spectrum, series, …) into (spectrum, series of all masks)."""
    return values.swapaxes(0, 1).reshape(values.shape[1], -1)


def least_squares(terms: Array, factors: Array, tables: Tables, squares: LeastSquares) -> None:
    """Write the `squares` of series, given their (mask, series, cosine) `terms`.

    `factors` is (mask, series, spectrum).
    """
    null, factors = NullFit.of(terms, tables), factors.swapaxes(1, 2)[..., None]
    n_columns, n_on_trend = tables.inverse_norm.shape[-1], tables.trend_correlation.shape[-1]
    squares.without_change[:] = _series_last(null.rss * factors)
    of_drifts = squares.without_change[len(squares.with_best_change) :]
    by_drift = of_drifts.reshape(-1, len(tables.fast_weights), of_drifts.shape[1])
    squares.by_shape[..., n_columns + n_on_trend :] = by_drift.min(axis=1).T

    for memory_class, of_class in enumerate(squares.by_shape):
        least, spectra = of_class.reshape(*terms.shape[:2], -1), tables.spectra_of(memory_class)
        rss, factor = null.rss[:, spectra], factors[:, spectra]
        z = z_scores(null, tables, memory_class, slice(None))

        on_trend = null.scores[:, spectra, :, -1:]
        with_trend = z[..., :n_on_trend] - on_trend * tables.trend_correlation[:, spectra, None]
        with_trend *= with_trend
        with_trend *= tables.inflation[:, spectra, None]
        np.subtract(rss - on_trend**2, with_trend, out=with_trend)
        with_trend *= factor
        with_trend.min(axis=1, out=least[..., n_columns : n_columns + n_on_trend])

        with_shape = np.subtract(rss, np.square(z, out=z), out=z)
        with_shape *= factor
        with_shape.min(axis=1, out=least[..., :n_columns])
        squares.with_best_change[spectra] = _series_last(with_shape.min(axis=-1))


class Mixing(NamedTuple):
    """How the RSS in each class becomes ℓ(s) under one `Memory`."""

    #: (field's class): its place among the classes that were fitted, and the factor on its RSS for
    #: a series whose field has another class.
    classes: Array
    elsewhere: Array
    #: The factor on −log RSS in a log likelihood.
    half_degrees: float
    #: (field's class, series): ℓ₀.
    null: Array
    #: (series): the least RSS, below which all is rounding, and the trust in each series.
    floor: Array
    trust: Array
    #: (mask, shape): what is added to each gain, which is mainly its penalty.
    offsets: Array


def log_ratios(by_shape: Array, mixing: Mixing, ratio: Array) -> None:
    """Write ℓ(s) to `ratio`, as (field's class, series, shape), given each class's least RSS.

    A series' gain L(s) − L₀ is multiplied by its trust, as far as it exceeds that by chance.
    """
    rss = np.maximum(by_shape[mixing.classes], mixing.floor[:, None], out=ratio)
    if len(rss) > 1:
        np.minimum(rss, (rss * mixing.elsewhere[:, None, None]).min(axis=0), out=rss)
    gain = np.log(rss, out=rss)
    gain *= -mixing.half_degrees
    gain -= mixing.null[..., None]
    if (doubted := np.flatnonzero(mixing.trust < 1)).size:
        full = gain[:, doubted]
        discounted = GAIN_BY_CHANCE + (full - GAIN_BY_CHANCE) * mixing.trust[doubted, None]
        gain[:, doubted] = np.minimum(full, discounted)
    by_mask = gain.reshape(len(gain), len(mixing.offsets), -1, gain.shape[-1])
    by_mask += mixing.offsets[:, None]


class RatioSums(NamedTuple):
    """Sums of the ℓ(s) of some series, in each class of the field."""

    #: (class, shape): Σⱼ weightⱼ · ℓⱼ(s), and the same over the ℓⱼ(s) that are positive.
    weighted: Array
    positive: Array
    #: (class, shape): log Σⱼ max_weightⱼ · exp ℓⱼ(s).
    over_series: Array
    #: (class, series): log Σₛ prior(s) · exp ℓⱼ(s).
    over_shapes: Array


def add_up(ratio: Array, weights: Array, max_weights: Array, prior: Array, sums: RatioSums) -> None:
    """Write the `sums` of (class, series, shape) log ratios."""
    sums.weighted[:] = weights @ ratio
    sums.positive[:] = weights @ np.maximum(ratio, 0)
    # Each ratio is taken relative to its series' largest, so that none overflows.
    largest = ratio.max(axis=-1)
    relative = np.exp(np.maximum(ratio - largest[..., None], LEAST_LOG))
    top = largest.max(axis=1, keepdims=True)
    factors = max_weights * np.exp(largest - top)
    sums.over_series[:] = top + np.log((factors[:, None] @ relative)[:, 0])
    sums.over_shapes[:] = largest + np.log(relative @ prior)


def resampled_sum(
    pool: Array, picks: Array, weights: Array, log_posterior: Array, profiles: Array
) -> None:
    """Write sum(s) to `profiles`, as (resample, shape).

    `pool` holds ℓ(s) as (class, series, shape), and `picks` the (resample, pick) numbers of each
    resample's series. `weights` are those of the picks, times ν, and `log_posterior` is the
    (resample, class) log P(class).
    """
    starts = np.arange(len(picks) + 1) * picks.shape[1]
    entries = np.tile(weights, len(picks)), picks.ravel(), starts
    summing = sparse.csr_array(entries, (len(picks), pool.shape[1]))
    logs = np.array([summing @ in_class for in_class in pool]) + log_posterior.T[..., None]
    top = logs.max(axis=0)
    profiles[:] = top + np.log(np.exp(logs - top).sum(axis=0))


def log_sum_of_rows(logs: Array, log_weights: Array, totals: Array) -> None:
    """Write log Σ exp(logs + log_weights) of each row to `totals`."""
    weighted = logs + log_weights
    top = weighted.max(axis=1)
    totals[:] = top + np.log(np.exp(np.maximum(weighted - top[:, None], LEAST_LOG)).sum(axis=1))
