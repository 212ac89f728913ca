"""P-values from the rank of a statistic among its resamples."""

import numpy as np

from .types import Array

#: Values this close count as equal, so that rounding cannot change a rank. A judgement.
_TOLERANCE = 1e-9
#: Beyond this share of the resamples, a log likelihood ratio's tail is taken to fall as e^(−T).
#: The share is a judgement.
_TAIL = 0.05


def rank_pvalue(observed: Array, resampled: Array) -> Array:
    """Return the share of all values, the observed one included, that are at least as large.

        p = (1 + number of resampled ≥ observed) / (1 + number of resampled)

    `resampled` has one axis. `observed` may have any, and the p-values have the same.
    """
    least_tie = observed - _TOLERANCE * (np.abs(observed) + 1)
    n_as_large = resampled.size - np.searchsorted(np.sort(resampled), least_tie)
    return (1 + n_as_large) / (1 + resampled.size)


def rank_first(values: Array) -> float:
    """Return the p-value of the first value, which is the data's, among the rest."""
    return float(rank_pvalue(values[0], values[1:]))


def log_tail(observed: Array, resampled: Array) -> Array:
    """Return the log p-value of a log likelihood ratio, even below what ranks can give.

    Up to the resamples' 95th percentile, the edge, it is the log of the rank's p-value. Beyond it,

        log p = log 0.05 − (observed − edge)
    """
    edge = np.quantile(resampled, 1 - _TAIL)
    beyond = np.log(_TAIL) - (observed - edge)
    return np.where(observed > edge, beyond, np.log(rank_pvalue(observed, resampled)))
