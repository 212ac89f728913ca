"""P-values from resamples. Along the first axis of each sample, the data comes first."""

from typing import NamedTuple

import numpy as np

from .._types import Array, bin_of
from .laws import combine, log_gamma_tail, log_gumbel_tail, step_up

#: Values this close are equal, so that rounding cannot change a rank.
_TOLERANCE = 1e-9


def rank_pvalue(observed: Array, resampled: Array) -> Array:
    """The share of all values, the observed one included, that are at least as large."""
    reached = observed - _TOLERANCE * (np.abs(observed) + 1)
    return (1 + resampled.size - np.searchsorted(np.sort(resampled), reached)) / (
        1 + resampled.size
    )


def _moments(sample: Array) -> tuple[Array, Array]:
    mean = np.maximum(sample.mean(axis=0), _TOLERANCE)
    return mean, np.maximum(sample.std(axis=0), 1e-4 * mean)


def _fitted_gamma(values: Array, sample: Array) -> Array:
    mean, spread = _moments(sample)
    return log_gamma_tail(values * mean / spread**2, (mean / spread) ** 2)


class Tails(NamedTuple):
    """Log p-values under laws fitted to the resamples, which go on where ranks stop."""

    of_max: Array
    of_sum: Array
    combined: Array


def fit_tails(statistics: Array, how: str, with_data: bool) -> Tails:
    """Fit a Gumbel law to the squared max and a gamma law to the sum, by their moments.

    A fit that includes the data treats it like any resample, which keeps ranks exact. A fit that
    leaves it out says how far beyond the resamples it lies.
    """
    maxima, sums = statistics
    sample = slice(0 if with_data else 1, None)
    mean, spread = _moments(maxima[sample])
    of_max = log_gumbel_tail((maxima - mean) / spread * (np.pi / np.sqrt(6)) + np.euler_gamma)
    of_sum = _fitted_gamma(sums, sums[sample])
    return Tails(of_max, of_sum, combine(of_max, of_sum, how))


def log_pvalue(pvalue: float, combined: Array) -> float:
    """The log of `pvalue`, extrapolated if no resample is as extreme as the data."""
    if pvalue * combined.size > 1.5:
        return float(np.log(pvalue))
    return float(min(np.log(pvalue), _fitted_gamma(-combined[0], -combined[1:])))


def cell_qvalues(statistic: Array, counts: Array, n_resamples: int) -> Array:
    """False discovery rates, with the resamples of all cells pooled as the null."""
    beyond = np.cumsum(counts[::-1])[::-1]
    return step_up((1 + beyond[bin_of(statistic)]) / (1 + n_resamples))
