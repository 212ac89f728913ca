"""The inner loop of `likelihood` in plain NumPy: each shape's least RSS over the fast parts.

With y a series, s a shape, and P = Σ⁻¹ net of the design,

    z(s) = sᵀPy / √(sᵀPs),    RSS(s) = RSS − z(s)²

Σ⁻¹y is the series divided by its slow spectrum, and then a weighted sum over lags 0, 1 and 2 for
the fast part. So a shape's products with those three lags serve all fast parts.
"""

from typing import NamedTuple

import numpy as np

from .._shared.types import Array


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
    #: determinants and prior.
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
