"""P-values from the rank of a statistic among its resamples."""

import numpy as np

from .types import Array

#: Values this close count as equal, so that rounding cannot change a rank.
_TOLERANCE = 1e-9
#: Beyond this share of the resamples, a log likelihood ratio's tail is taken to fall as e^(−T).
_TAIL = 0.05


def rank_pvalue(observed: Array, resampled: Array) -> Array:
    """Return the share of all values, the observed one included, that are at least as large."""
    reached = observed - _TOLERANCE * (np.abs(observed) + 1)
    beyond = resampled.size - np.searchsorted(np.sort(resampled), reached)
    return (1 + beyond) / (1 + resampled.size)


def rank_first(values: Array) -> float:
    """Return the p-value of the first value, which is the data's, among the rest."""
    return float(rank_pvalue(values[0], values[1:]))


def log_tail(observed: Array, resampled: Array) -> Array:
    """Return the log p-value of a log likelihood ratio, which goes on where ranks stop."""
    edge = np.quantile(resampled, 1 - _TAIL)
    beyond = np.log(_TAIL) - (observed - edge)
    return np.where(observed > edge, beyond, np.log(rank_pvalue(observed, resampled)))
