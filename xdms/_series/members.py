"""An ensemble: its members share the change, and each has noise of its own.

    memberᵢ(t) = offsetᵢ + shared(t) + noiseᵢ(t)

`shared` is what is tested. With M(t) members at a step, each member's departure from it, over
√(M − 1), is a run of its noise without a change, as a control run is. It shows the slow
variability that one record cannot. A step with one member shows nothing shared, and is left out.

A change in one member is in the ensemble's mean too, but no more than in the departures. So with z²
the mean's squared score for a shape, and F the departures' average, what counts is

    z² ← 1 + (z² − F) / √max(F, 1)

where z² − F is made of the products of different members' scores alone.
"""

import numpy as np

from .._shared.types import Array
from .regression import ratio


def split(x: Array, precision: float = 0.0) -> tuple[Array, Array]:
    """From (member, time, cell) values with NaN for gaps: `shared`, and the scaled departures.

    The offsets are fitted by least squares, so a member that ends does not move the mean.
    The departures have a member's variance on average.
    Departures that are only rounding, at the values' relative `precision`, are 0.
    """
    seen = ~np.isnan(x)
    alike = (seen == seen[..., :1]).all()
    mask = 1.0 * (seen[..., :1] if alike else seen)
    count, x = mask.sum(axis=0), np.where(seen, x, 0)
    mean = ratio(x.sum(axis=0), count)
    rounding = max(4 * precision, 1e-13) * np.abs(x).max(axis=(0, 1))
    by_cell = mask.transpose(2, 0, 1)
    together = (by_cell * ratio(1.0, count.T)[:, None]) @ by_cell.swapaxes(1, 2)
    normal = by_cell.sum(axis=2)[..., None] * np.eye(len(x)) - together
    sums = ((x - mean) * mask).sum(axis=1)
    offsets = (np.linalg.pinv(normal, 1e-10, True) @ sums.T[..., None])[..., 0].T
    x = (x - offsets[:, None]) * mask
    shared = ratio(x.sum(axis=0), count)
    several = count > 1
    usual = ratio(several.sum(axis=0), ratio(several, count).sum(axis=0))
    departures = (x - shared) * np.sqrt(ratio(usual, count - 1))
    departures *= np.abs(departures * mask).max(axis=1, keepdims=True) > rounding
    return np.where(several, shared, np.nan), np.where(seen & several, departures, np.nan)


def beyond_the_spread(squares: Array, spread: Array) -> Array:
    """The formula above, of z² and F."""
    return 1 + (squares - spread) / np.sqrt(np.maximum(spread, 1))
