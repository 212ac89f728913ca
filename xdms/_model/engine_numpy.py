"""The inner loop of `likelihood`, in vectorised NumPy: the least RSS(s) over the fast parts."""

from typing import NamedTuple

import numpy as np

from .._shared.types import Array


class Tables(NamedTuple):
    """What the shapes have to do with each spectrum, as (mask, class, fast part, …)."""

    mix: Array  # (fast part, term): 1/f of a fast part, in `noise.TERMS` terms
    overlap: Array  # (…, term of the design, shape)
    unit: Array  # (…, shape): 1 / √(sᵀPs)
    tilt: Array  # (…, step): the correlation of each step with the trend
    beyond: Array  # (…, step): 1 / (1 − its square)


def z_scores(products: Array, fixed: Array, tables: Tables, own: int) -> Array:
    """sᵀPy / √(sᵀPs) in one class, as (mask, fast part, series, shape)."""
    g, n, _, terms, size = products.shape
    z = tables.mix @ products[:, :, own].swapaxes(1, 2).reshape(g, terms, -1)
    z = z.reshape(g, -1, n, size)
    if tables.overlap.size:
        z -= fixed[:, :, own, :, :-1].swapaxes(1, 2) @ tables.overlap[:, own]
    z *= tables.unit[:, own, :, None]
    return z


def least_squares(
    products: Array,
    fixed: Array,
    squares: Array,
    scale: Array,
    tables: Tables,
    out: Array,
    best: Array,
) -> None:
    """Write the least scale · RSS(s) over fast parts to `out`, and over shapes to `best`.

    `products` is (mask, series, class, term, shape), and `out` (class, mask, series, shape), with
    the steps on a trend after the other shapes. The rest are (mask, series, class, fast part), and
    `fixed` has the design's scores and then the trend's along one more axis.
    """
    size, steps = products.shape[-1], tables.tilt.shape[-1]
    for own in range(len(out)):
        z = z_scores(products, fixed, tables, own)
        trend, total, factor = (
            part[:, :, own].swapaxes(1, 2)[..., None] for part in (fixed[..., -1], squares, scale)
        )
        rest = z[..., :steps] - trend * tables.tilt[:, own, :, None]
        rest *= rest
        rest *= tables.beyond[:, own, :, None]
        np.subtract(total - trend**2, rest, out=rest)
        rest *= factor
        rest.min(axis=1, out=out[own, ..., size : size + steps])
        z *= z
        np.subtract(total, z, out=z)
        z *= factor
        z.min(axis=1, out=out[own, ..., :size])
        best[:, :, own] = z.min(axis=-1).swapaxes(1, 2)
