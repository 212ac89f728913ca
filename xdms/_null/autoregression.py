"""Fit an autoregression to each column. A cell's observations count as consecutive across gaps."""

import numpy as np

from .._types import Array
from .regression import dot, ratio
from .types import COLLINEAR, Process

_MAX_PARTIAL = 0.999
MIN_INDEPENDENT_STEPS = 3
#: A step is taken out of a series before its model is fitted if that lowers `misfit` by this much.
CLEAR_STEP = 14.0


def max_order(n: int) -> int:
    return min(max(n // 12, 1), 12)


def _pack(values: Array, observed: Array) -> tuple[Array, Array]:
    """Move each column's observations to its start."""
    if observed.all():
        return values, observed
    filled = np.arange(len(values))[:, None] < observed.sum(axis=0)
    packed = np.zeros_like(values)
    packed.T[filled.T] = values.T[observed.T]
    return packed, filled


def partial_correlations(values: Array, observed: Array, order: int) -> Array:
    """Burg's estimates for lags 1 to `order`, which always describe a stationary process."""
    forward, filled = _pack(values, observed)
    backward, partials = forward, np.zeros((order, values.shape[1]))
    floor = COLLINEAR**2 * dot(forward, forward)
    for lag in range(order):
        use = filled[lag + 1 :]
        f, b = forward[1:] * use, backward[:-1] * use
        partials[lag] = ratio(2 * dot(f, b), dot(f, f) + dot(b, b), floor)
        forward, backward = f - partials[lag] * b, b - partials[lag] * f
    return partials


def unbias(partials: Array, count: Array | int, steps: int, period: int, trend: bool) -> Array:
    """Correct to first order for having fitted `steps`, and `period` means and trends.

    For one mean and one lag this is the familiar φ + (1 + 3φ)/n.
    """
    lag = np.arange(1, len(partials) + 1)[:, None]
    fitted = steps + (1 + trend) * period * (lag % period == 0)
    corrected = partials + (fitted + (lag % 2 == 0) + (fitted + 2) * partials) / count
    return np.clip(corrected, -_MAX_PARTIAL, _MAX_PARTIAL)


def memory(partials: Array) -> Array:
    """The long-run variance over the variance: how many steps are worth one independent step."""
    return np.prod((1 + partials) / (1 - partials), axis=0)


def limit_memory(partials: Array, count: Array | int) -> Array:
    """Lower the first lag until the record is worth `MIN_INDEPENDENT_STEPS`.

    Without a limit, a null model that wanders like a random walk could explain any change.
    """
    odds = count / MIN_INDEPENDENT_STEPS / memory(partials[1:])
    return np.vstack([np.minimum(partials[0], (odds - 1) / (odds + 1)), partials[1:]])


def unexplained(partials: Array) -> Array:
    """The share of the variance left in the innovations, at each order."""
    return np.cumprod(np.maximum(1 - partials**2, COLLINEAR), axis=0)


def misfit(values: Array, observed: Array, partials: Array) -> Array:
    """-2 log likelihood of each column's autoregression, at each order."""
    return observed.sum(axis=0) * np.log(dot(values, values) * unexplained(partials) + COLLINEAR)


def whiten(values: Array, observed: Array, partials: Array) -> Process:
    """The process with these partial correlations that generates `values`."""
    packed, filled = _pack(values, observed)
    forward, backward = packed.copy(), packed
    coefficients = np.zeros_like(partials)
    for lag, partial in enumerate(partials):
        f, b = forward[lag + 1 :], backward[:-1]
        forward[lag + 1 :], backward = f - partial * b, b - partial * f
        # The first steps have too short a past, so their errors are larger.
        forward[: lag + 1] *= np.sqrt(1 - partial**2)
        coefficients[:lag] -= partial * coefficients[:lag][::-1]
        coefficients[lag] = partial
    forward *= filled
    forward -= ratio(forward.sum(axis=0), filled.sum(axis=0))
    if filled is observed:
        return Process(forward, coefficients)
    innovations = np.zeros_like(values)
    innovations.T[observed.T] = forward.T[filled.T]
    return Process(innovations, coefficients)


def shuffle(values: Array, observed: Array, draws: Array, slots: Array) -> Array:
    """Reorder time under a fixed mask, as (time, draw, cell).

    Each cell's own values go to its own slots, in the order of the draw.
    """
    n, width = values.shape
    shuffled = np.zeros((n, len(draws), width))
    if observed.all():
        shuffled[slots] = values[draws.T]
        return shuffled
    own = values[draws].transpose(0, 2, 1)[observed[draws].transpose(0, 2, 1)]
    ordered = np.zeros((len(draws), width, n))
    ordered[:, observed[slots].T] = own.reshape(len(draws), -1)
    shuffled[slots] = ordered.transpose(2, 0, 1)
    return shuffled
