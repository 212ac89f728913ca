"""The inner loops of the model in plain NumPy. Each writes its result to its last arguments.

The first is each shape's least RSS over the fast parts, for `likelihood`.
With y a series, s a shape, and P = Σ⁻¹ net of the design,

    z(s) = sᵀPy / √(sᵀPs),    RSS(s) = RSS − z(s)²

Σ⁻¹y is the series divided by its slow spectrum, and then a weighted sum over lags 0, 1 and 2 for
the fast part. So a shape's products with those three lags serve all fast parts.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._shared.types import Array

#: exp of a log that is lower than this would underflow, and of its negative overflow.
LEAST_LOG = -600.0


class Tables(NamedTuple):
    """All that the inner loop needs and that does not depend on the series."""

    #: (mask, value): the window's bin that each value of a series lies in.
    rows: Array
    #: (bin, shape): the shapes that are one column each. Steps come first, then fading steps.
    columns: Array
    #: The same shapes in brief. A ramp rises from 0 at bin `before` to 1 at bin `end`.
    time: Array
    dates: Array
    retained: Array  # (bin): the share of a fading step that lasts to the next, if any is listed
    ramp_before: Array
    ramp_end: Array
    #: (fast part, lag): `noise.fast_weights`.
    fast_weights: Array
    #: (mask, class, fast part, term of the design, shape): the shape's scores on the design.
    overlap: Array
    #: (mask, class, fast part, shape): 1 / √(sᵀPs), or 0 if the series cannot show the shape.
    unit: Array
    #: (mask, class, fast part, step): each step's correlation r with the trend, and 1 / (1 − r²).
    tilt: Array
    beyond_trend: Array


class NullFit(NamedTuple):
    """Series that were fitted by the design alone."""

    #: (mask, series, class, value): the series divided by the class's slow spectrum.
    filtered: Array
    #: (mask, series, class, fast part, term): the scores on the design, and last on the trend.
    scores: Array
    #: (mask, series, class, fast part): the RSS, and the factor that stands for the spectrum's
    #: determinants.
    rss: Array
    factor: Array


def lag_products(filtered: Array, columns: Array) -> Array:
    """Multiply (mask, series, value) by (mask, value, shape), to (mask, series, lag, shape).

    A lag is the mean of the series moved either way, and mirrored at its ends as cosines are.
    """
    padded = np.pad(filtered, ((0, 0), (0, 0), (2, 2)), "symmetric")
    one = (padded[..., 1:-3] + padded[..., 3:-1]) / 2
    two = (padded[..., :-4] + padded[..., 4:]) / 2
    n_masks, n_series, n_values = filtered.shape
    lags = np.stack([filtered, one, two], axis=2).reshape(n_masks, -1, n_values)
    return (lags @ columns).reshape(n_masks, n_series, 3, -1)


def z_scores(null: NullFit, tables: Tables, memory_class: int, shapes: slice) -> Array:
    """Return z(s) of some shapes in one class, as (mask, fast part, series, shape)."""
    columns = tables.columns[:, shapes][tables.rows]
    products = lag_products(null.filtered[:, :, memory_class], columns)
    n_masks, n_series, n_lags, n_shapes = products.shape
    z = tables.fast_weights @ products.swapaxes(1, 2).reshape(n_masks, n_lags, -1)
    z = z.reshape(n_masks, -1, n_series, n_shapes)
    if tables.overlap.size:
        on_design = null.scores[:, :, memory_class, :, :-1].swapaxes(1, 2)
        z -= on_design @ tables.overlap[:, memory_class, ..., shapes]
    z *= tables.unit[:, memory_class, :, None, shapes]
    return z


def least_squares(null: NullFit, tables: Tables, by_shape: Array, by_spectrum: Array) -> None:
    """Write the least factor · RSS(s): over fast parts to `by_shape`, over shapes to `by_spectrum`.

    `by_shape` is (class, mask, series, shape), with the steps on a trend after the other shapes.
    `by_spectrum` is (mask, series, class, fast part).
    """
    n_columns, n_tilted = tables.unit.shape[-1], tables.tilt.shape[-1]
    for memory_class, least in enumerate(by_shape):
        z = z_scores(null, tables, memory_class, slice(None))
        on_trend, rss, factor = (
            array[:, :, memory_class].swapaxes(1, 2)[..., None]
            for array in (null.scores[..., -1], null.rss, null.factor)
        )
        with_trend = z[..., :n_tilted] - on_trend * tables.tilt[:, memory_class, :, None]
        with_trend *= with_trend
        with_trend *= tables.beyond_trend[:, memory_class, :, None]
        np.subtract(rss - on_trend**2, with_trend, out=with_trend)
        with_trend *= factor
        with_trend.min(axis=1, out=least[..., n_columns : n_columns + n_tilted])

        with_shape = np.subtract(rss, np.square(z, out=z), out=z)
        with_shape *= factor
        with_shape.min(axis=1, out=least[..., :n_columns])
        by_spectrum[:, :, memory_class] = with_shape.min(axis=-1).swapaxes(1, 2)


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
    #: (series): the least RSS, below which all is rounding.
    floor: Array
    #: (mask, shape): what is added to each gain, which is mainly its penalty.
    offsets: Array


def log_ratios(by_shape: Array, mixing: Mixing, ratio: Array) -> None:
    """Write ℓ(s) to `ratio`, as (field's class, series, shape), given each class's least RSS."""
    np.maximum(by_shape[mixing.classes], mixing.floor[:, None], out=ratio)
    if len(ratio) > 1:
        np.minimum(ratio, (ratio * mixing.elsewhere[:, None, None]).min(axis=0), out=ratio)
    np.log(ratio, out=ratio)
    ratio *= -mixing.half_degrees
    ratio -= mixing.null[..., None]
    by_mask = ratio.reshape(len(ratio), len(mixing.offsets), -1, ratio.shape[-1])
    by_mask += mixing.offsets[:, None]


class RatioSums(NamedTuple):
    """Sums of the ℓ(s) of some series, in each class of the field."""

    #: (class, shape): Σⱼ weightⱼ · ℓⱼ(s), and the same over the ℓⱼ(s) that are positive.
    weighted: Array
    positive: Array
    #: (class, shape): log Σⱼ shareⱼ · exp ℓⱼ(s).
    over_series: Array
    #: (class, series): log Σₛ prior(s) · exp ℓⱼ(s).
    over_shapes: Array


def add_up(ratio: Array, weights: Array, shares: Array, prior: Array, sums: RatioSums) -> None:
    """Write the `sums` of (class, series, shape) log ratios."""
    sums.weighted[:] = weights @ ratio
    sums.positive[:] = weights @ np.maximum(ratio, 0)
    # Each ratio is taken relative to its series' largest, so that none overflows.
    largest = ratio.max(axis=-1)
    relative = np.exp(np.maximum(ratio - largest[..., None], LEAST_LOG))
    top = largest.max(axis=1, keepdims=True)
    factors = shares * np.exp(largest - top)
    sums.over_series[:] = top + np.log((factors[:, None] @ relative)[:, 0])
    sums.over_shapes[:] = largest + np.log(relative @ prior)


def resampled_max(pool: Array, picks: Array, log_posterior: Array, profiles: Array) -> None:
    """Write max(s) to `profiles`, as (resample, shape).

    `pool` holds ℓ(s) as (class, series, shape), `picks` the (resample, pick) numbers of each
    resample's series, and `log_posterior` its (resample, class) log P(class).
    """
    total = np.zeros(profiles.shape)
    for in_class, log_chances in zip(pool, log_posterior.T, strict=True):
        logs = in_class[picks] + log_chances[:, None, None]
        total += np.exp(np.clip(logs, LEAST_LOG, -LEAST_LOG, out=logs), out=logs).mean(axis=1)
    np.log(total, out=profiles)


def resampled_sum(
    pool: Array, picks: Array, weights: Array, log_posterior: Array, profiles: Array
) -> None:
    """Write sum(s) to `profiles`. `weights` are those of the picks, times ν."""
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
