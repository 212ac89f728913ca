"""P-values from shuffles. Along the first axis of each sample, the data comes first."""

from typing import NamedTuple

import numpy as np

from .._paper.laws import combine, log_gamma_tail, log_gumbel_tail
from .._shared.qvalues import step_up
from .._shared.ranks import rank_pvalue
from .._shared.types import Array
from .types import Scores, bar_of

#: A floor that keeps the fitted laws finite if every shuffle scores 0. Any tiny value would do.
_LEAST_MEAN = 1e-9


def _moments(values: Array, symmetric: bool) -> tuple[Array, Array]:
    """Return the mean and the spread by which to judge each value.

    They are those of the shuffles, or if `symmetric` those of all the other values.
    """
    mean, variance = values[1:].mean(axis=0), values[1:].var(axis=0)
    if symmetric:  # swap each resample for the data
        away = values - mean
        moved = (away[0] - away) / (len(values) - 1)
        variance = variance + (away[0] ** 2 - away**2) / (len(values) - 1) - moved**2
        mean = mean + moved
    mean = np.maximum(mean, _LEAST_MEAN)
    return mean, np.sqrt(np.maximum(variance, 1e-8 * mean**2))


def _fitted_gamma(values: Array, symmetric: bool) -> Array:
    """Return each value's log p-value under the gamma law with those `_moments`."""
    mean, spread = _moments(values, symmetric)
    return log_gamma_tail(values * mean / spread**2, (mean / spread) ** 2)


def _fitted_gumbel(values: Array, symmetric: bool) -> Array:
    """Return each value's log p-value under the Gumbel law with those `_moments`."""
    mean, spread = _moments(values, symmetric)
    return log_gumbel_tail((values - mean) / spread * (np.pi / np.sqrt(6)) + np.euler_gamma)


class Tails(NamedTuple):
    """Log p-values under laws fitted to the resamples, which go on where ranks stop."""

    of_max: Array
    of_sum: Array
    both: Array


def fit_tails(statistics: Array, how: str, symmetric: bool) -> Tails:
    """Return the tails of a Gumbel law for the max and a gamma law for the sum, fitted by moments.

    `statistics` is (max² or sum, data then shuffles, ...), and `how` names their combination.

    The data is always judged by the shuffles alone. If `symmetric`, each shuffle is likewise
    judged by all the other values, which keeps ranks exact.
    """
    maxima, totals = statistics
    of_max, of_sum = _fitted_gumbel(maxima, symmetric), _fitted_gamma(totals, symmetric)
    return Tails(of_max, of_sum, combine(of_max, of_sum, how))


def log_pvalue(pvalue: float, combined: Array) -> float:
    """Return the log of `pvalue`, extrapolated if no shuffle is as extreme as the data.

    `combined` is `Tails.both`.
    """
    if pvalue * combined.size > 1.5:
        return float(np.log(pvalue))
    return float(min(np.log(pvalue), _fitted_gamma(-combined, symmetric=False)[0]))


def cell_maps(statistic: Array, scores: Scores, window: int) -> dict[str, Array]:
    """Return `cell_pvalue` and `cell_qvalue` in one window, from each cell's statistic.

    A cell is ranked among the shuffles' maxima, and for its q-value among all their cells.
    """
    maxima, histogram = scores.tally.maxima[1:, window], scores.tally.histogram[window]
    beyond = np.cumsum(histogram[::-1])[::-1]
    return {
        "cell_pvalue": rank_pvalue(statistic**2, maxima),
        "cell_qvalue": step_up((1 + beyond[bar_of(statistic)]) / (1 + maxima.size)),
    }
