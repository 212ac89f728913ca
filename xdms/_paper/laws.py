"""Tails of the limit laws, and combinations of p-values. Every p-value here is a logarithm."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._shared.types import Array


def log_gumbel_tail(x: Any) -> Array:
    """log(1 - exp(-exp(-x)))."""
    return np.where(x > 36, -x, np.log(-np.expm1(-np.exp(-np.clip(x, -36, 36)))))


def log_gamma_tail(x: Any, shape: Any) -> Array:
    """The upper tail of a gamma law of unit scale, also where it underflows."""
    tail = special.gammaincc(shape, np.maximum(x, 0))
    far = np.maximum(x, shape + 1)
    leading = shape * np.log(far) - far - special.gammaln(shape) - np.log(far - shape + 1)
    return np.where(tail > 1e-290, np.log(np.maximum(tail, 1e-290)), leading)


def _span(n: int, trim: int) -> float:
    return float(2 * np.log(max(n / trim - 1, 1.01)))


def cell_tail(statistic: Any, gamma: float, n: int, trim: int) -> Array:
    """The p-value (not its log) of one cell's max statistic, tested on its own.

    Kolmogorov's law for γ = 0, and Miller and Siegmund's (1982) tail for γ = 0.5.
    """
    if not gamma:
        return np.minimum(2 * np.exp(-2 * statistic**2), 1)
    m, span = np.maximum(statistic, 1.0), _span(n, trim)
    tail = np.exp(-0.5 * m * m) * (m * span + (4 - span) / m) / np.sqrt(2 * np.pi)
    tail[statistic <= np.sqrt(2)] = 1  # below this the approximation is not monotone
    return np.minimum(tail, 1, out=tail)


def gumbel_argument(statistic: Any, gamma: float, n: int, trim: int, p: int) -> Any:
    if not gamma:
        return 2 * statistic**2 - np.log(2 * p)
    span = _span(n, trim)
    level = np.log(p * span)
    if level < 0.5:
        # With a cell or two and a wide boundary the paper's norming breaks down (it takes log L),
        # and the single cell's tail, times p, stands in.
        m = np.maximum(statistic, 0.5)
        return m * m / 2 - np.log(p * (m * span + (4 - span) / m) / np.sqrt(2 * np.pi))
    return np.sqrt(2 * level) * statistic - (2 * level + np.log(level / np.pi) / 2)


def log_max_tail(statistic: Any, gamma: float, n: int, trim: int, p: int) -> Array:
    return log_gumbel_tail(gumbel_argument(statistic, gamma, n, trim, p))


class SumVariance(NamedTuple):
    value: float  # V
    fell_back: bool  # its second term had to be left out to keep it positive


def sum_variance(n: int, p: int, trace: float, fourth: float) -> SumVariance:
    # tr R² is at least p. An estimate of 0 comes from cells that are constant but for one event.
    leading = (2 * np.pi**2 - 18) / 3 * n**2 * (trace if trace > 1e-12 else p)
    variance = leading + (15 - np.pi**2) / 3 * n * (fourth - p**2)
    sound = variance > 0 and trace > 1e-12
    return SumVariance(variance if sound else leading, not sound)


def combine(log_max: Any, log_sum: Any, how: str) -> Array:
    if how == "fisher":
        total = log_max + log_sum
        return np.minimum(total + np.log1p(-total), 0)
    smaller = np.minimum(log_max, log_sum)
    if how == "min":
        return np.minimum(smaller + np.log(2 - np.exp(smaller)), 0)
    tangent = (_cauchy_score(log_max) + _cauchy_score(log_sum)) / 2
    harmonic = np.log(2) - np.logaddexp(-log_max, -log_sum)
    return np.where(smaller < -600, harmonic, np.log(np.arctan2(1, tangent) / np.pi))


def _cauchy_score(log_p: Any) -> Array:
    """tan((1/2 - p)π). A p-value that rounds to 1 may not cancel overwhelming evidence."""
    log_p = np.clip(log_p, -600, -1e-16)
    low, high = np.exp(log_p), -np.expm1(log_p)
    return np.where(low < 0.5, 1, -1) / np.tan(np.pi * np.minimum(low, high))
