"""A spread that grows or shrinks across the whole field, which the resamples must have too.

Shuffling would even it out, and the noise of the wider part would then pass for a change.
"""

import numpy as np

from .._series.regression import COLLINEAR, polynomials, ratio, span
from .._shared.types import Array

_DEGREE = 3
#: What a curve must explain of the spread, in variances of the rest. Chance does so 2% of the time.
_CLEAR_SPREAD = 10.0
#: The few steps at which the field jumps say nothing about its noise.
_USUAL = 0.98
_NARROWEST = 0.25  # of the mean spread
_FEWEST_STEPS = 24


def find_spread(squares: Array, shares: Array, time: Array) -> Array:
    """The noise's relative spread at each step. Empty unless that clearly changes.

    `squares` are the field's squared innovations, and `shares` what they would be in proportion to
    under a constant spread.
    """
    known = shares > np.sqrt(COLLINEAR) * shares.max()
    if known.sum() < _FEWEST_STEPS:
        return np.empty(0)
    sizes = np.sqrt(np.maximum(ratio(squares, shares)[known], 0))
    sizes = np.minimum(sizes, np.quantile(sizes, _USUAL))
    curves = span(polynomials(time, _DEGREE))
    fit = curves @ np.linalg.lstsq(curves[known], sizes)[0]
    left = np.var(sizes - fit[known]) + COLLINEAR
    if np.var(fit[known]) * (sizes.size - _DEGREE - 1) <= _CLEAR_SPREAD * left:
        return np.empty(0)
    fit = np.maximum(fit, _NARROWEST * sizes.mean())
    return fit / np.sqrt(np.mean(fit**2))


def evened(values: Array, spread: Array) -> Array:
    """(step, series) values with the changes of spread taken out."""
    return values / spread[:, None] if spread.size else values
