"""P-values from resamples. Along the first axis of each sample, the data comes first."""

from typing import NamedTuple

import numpy as np

from .._paper.laws import combine, log_gamma_tail, log_gumbel_tail, step_up
from .._types import Array
from .types import bin_of

#: Values this close are equal, so that rounding cannot change a rank.
_TOLERANCE = 1e-9


def rank_pvalue(observed: Array, resampled: Array) -> Array:
    """The share of all values, the observed one included, that are at least as large."""
    reached = observed - _TOLERANCE * (np.abs(observed) + 1)
    return (1 + resampled.size - np.searchsorted(np.sort(resampled), reached)) / (
        1 + resampled.size
    )


def _moments(values: Array, symmetric: bool) -> tuple[Array, Array]:
    """For each value, the mean and spread of the resamples, or of all the other values."""
    mean, variance = values[1:].mean(axis=0), values[1:].var(axis=0)
    if symmetric:  # swap each resample for the data
        away = values - mean
        moved = (away[0] - away) / (len(values) - 1)
        variance = variance + (away[0] ** 2 - away**2) / (len(values) - 1) - moved**2
        mean = mean + moved
    mean = np.maximum(mean, _TOLERANCE)
    return mean, np.sqrt(np.maximum(variance, 1e-8 * mean**2))


def _fitted_gamma(values: Array, symmetric: bool) -> Array:
    mean, spread = _moments(values, symmetric)
    return log_gamma_tail(values * mean / spread**2, (mean / spread) ** 2)


class Tails(NamedTuple):
    """Log p-values under laws fitted to the resamples, which go on where ranks stop."""

    of_max: Array
    of_sum: Array
    combined: Array


def fit_tails(statistics: Array, how: str, symmetric: bool) -> Tails:
    """Fit a Gumbel law to the squared max and a gamma law to the sum, by their moments.

    The data is always judged by the resamples alone. If `symmetric`, each resample is likewise
    judged by all the other values, which keeps ranks exact.
    """
    maxima, sums = statistics
    mean, spread = _moments(maxima, symmetric)
    of_max = log_gumbel_tail((maxima - mean) / spread * (np.pi / np.sqrt(6)) + np.euler_gamma)
    of_sum = _fitted_gamma(sums, symmetric)
    return Tails(of_max, of_sum, combine(of_max, of_sum, how))


def log_pvalue(pvalue: float, combined: Array) -> float:
    """The log of `pvalue`, extrapolated if no resample is as extreme as the data."""
    if pvalue * combined.size > 1.5:
        return float(np.log(pvalue))
    return float(min(np.log(pvalue), _fitted_gamma(-combined, symmetric=False)[0]))


def cell_qvalues(statistic: Array, counts: Array, n_resamples: int) -> Array:
    """False discovery rates, with the resamples of all cells pooled as the null."""
    beyond = np.cumsum(counts[::-1])[::-1]
    return step_up((1 + beyond[bin_of(statistic)]) / (1 + n_resamples))
