"""The inner loop of `likelihood`, fused. `engine_numpy` is the plain version."""

import numpy as np

from .._engines.jit import entry, finite
from .._shared.types import Array
from .engine_numpy import Tables

_VAST = 1e300


@entry
@finite
def least_squares(
    products: Array,
    fixed: Array,
    squares: Array,
    scale: Array,
    tables: Tables,
    out: Array,
    best: Array,
) -> None:
    masks, count, classes, _, size = products.shape
    steps, z, least = tables.tilt.shape[-1], np.empty(size), np.empty(size)
    for g in range(masks):
        for c in range(classes):
            for j in range(count):
                u0, u1, u2 = products[g, j, c, 0], products[g, j, c, 1], products[g, j, c, 2]
                plain, on_trend = out[c, g, j, :size], out[c, g, j, size:]
                plain[:], on_trend[:steps] = _VAST, _VAST
                for k in range(len(tables.mix)):
                    a0, a1, a2 = tables.mix[k, 0], tables.mix[k, 1], tables.mix[k, 2]
                    for s in range(size):
                        z[s] = a0 * u0[s] + a1 * u1[s] + a2 * u2[s]
                    for term in range(tables.overlap.shape[3]):
                        score, overlap = fixed[g, j, c, k, term], tables.overlap[g, c, k, term]
                        for s in range(size):
                            z[s] -= score * overlap[s]
                    total, factor, unit = (
                        squares[g, j, c, k],
                        scale[g, j, c, k],
                        tables.unit[g, c, k],
                    )
                    for s in range(size):
                        z[s] *= unit[s]
                        least[s] = (total - z[s] * z[s]) * factor
                        plain[s] = min(plain[s], least[s])
                    # Positive floats order as their bits do, and the least integer is vectorised.
                    bits, smallest = least.view(np.int64), np.int64(2**63 - 1)
                    for s in range(size):
                        smallest = min(smallest, bits[s])
                    bits[0] = smallest
                    best[g, j, c, k] = least[0]
                    trend, tilt, beyond = (
                        fixed[g, j, c, k, -1],
                        tables.tilt[g, c, k],
                        tables.beyond[g, c, k],
                    )
                    total -= trend * trend
                    for s in range(steps):
                        rest = z[s] - trend * tilt[s]
                        on_trend[s] = min(on_trend[s], (total - rest * rest * beyond[s]) * factor)
