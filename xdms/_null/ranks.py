"""P-values from resamples. Along the first axis of each sample, the data comes first."""

from typing import NamedTuple

import numpy as np

from .._paper.laws import combine, log_gamma_tail, log_gumbel_tail, step_up
from .._shared.options import Options
from .._shared.types import Array
from .types import Test, class_of

#: Values this close are equal, so that rounding cannot change a rank.
_TOLERANCE = 1e-9
#: Added to a log p-value before the smallest is taken. The tests for a step see most gradual
#: change too, so the gradual ones get a smaller share of the level.
_GRADUAL_HANDICAP = 2.0
#: Doubt about the memory costs the sum test more power than the max test, which gives some back.
_MAX_HANDICAP = 0.7
#: A resample with much memory raises max and sum together, which their joint p-value overrates.
_JOINT_HANDICAP = 3.0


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


def _fitted_gumbel(values: Array, symmetric: bool) -> Array:
    mean, spread = _moments(values, symmetric)
    return log_gumbel_tail((values - mean) / spread * (np.pi / np.sqrt(6)) + np.euler_gamma)


class Tails(NamedTuple):
    """Log p-values under laws fitted to the resamples, which go on where ranks stop."""

    of_max: Array
    of_sum: Array
    abrupt: Array  # the two together
    gradual: Array

    @property
    def either(self) -> Array:
        return np.minimum(self.abrupt, self.gradual + _GRADUAL_HANDICAP)


def fit_tails(statistics: Array, options: Options, length: Array | int, symmetric: bool) -> Tails:
    """Fit laws to the `Test` statistics of windows of `length` bins, by their moments.

    The data is always judged by the resamples alone. If `symmetric`, each resample is likewise
    judged by all the other values, which keeps ranks exact.
    """
    bootstrap = options.calibration == "bootstrap"
    # A cell's score cannot go far beyond the length. This stretches its tail back to a Gumbel's.
    maxima = statistics[[Test.MAX, Test.GRADUAL_MAX]]
    maxima = maxima * (1 + maxima / length) if bootstrap else maxima
    of_max, gradual = (_fitted_gumbel(values, symmetric) for values in maxima)
    gradual_sum = _fitted_gumbel(statistics[Test.GRADUAL_SUM], symmetric)
    # Shuffling a large step makes all cells alike, and their maximum too small to compare with.
    gradual = np.minimum(gradual, gradual_sum) if bootstrap else gradual_sum
    of_sum = (_fitted_gumbel if bootstrap else _fitted_gamma)(statistics[Test.SUM], symmetric)
    both = combine(of_max, of_sum, options.combine)
    if bootstrap:
        both = np.minimum(np.minimum(of_max + _MAX_HANDICAP, of_sum), both + _JOINT_HANDICAP)
    return Tails(of_max, of_sum, both, gradual)


def rank_first(log_pvalues: Array) -> float:
    """The data's p-value, from the fitted ones of the data and the resamples."""
    return float(rank_pvalue(-log_pvalues[0], -log_pvalues[1:]))


def log_pvalue(pvalue: float, combined: Array) -> float:
    """The log of `pvalue`, extrapolated if no resample is as extreme as the data."""
    if pvalue * combined.size > 1.5:
        return float(np.log(pvalue))
    return float(min(np.log(pvalue), _fitted_gamma(-combined, symmetric=False)[0]))


def cell_qvalues(statistic: Array, counts: Array, n_resamples: int) -> Array:
    """False discovery rates, with the resamples of all cells pooled as the null."""
    beyond = np.cumsum(counts[::-1])[::-1]
    return step_up((1 + beyond[class_of(statistic)]) / (1 + n_resamples))
