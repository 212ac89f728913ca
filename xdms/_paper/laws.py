"""The tails of the limit laws, and combinations of two p-values.

Throughout, `n` counts the steps and `p` the cells. The max test leaves out `trim` steps at each
end. P-values are logarithms, so that they do not underflow, except in `cell_tail`.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._shared.types import Array


def log_gumbel_tail(x: Any) -> Array:
    """Return log(1 − exp(−exp(−x))), which is −x to float64's precision beyond 36."""
    return np.where(x > 36, -x, np.log(-np.expm1(-np.exp(-np.clip(x, -36, 36)))))


def log_gamma_tail(x: Any, shape: Any) -> Array:
    """Return the log upper tail of a gamma law of unit scale.

    Where the tail underflows, the leading term of its expansion takes over.
    """
    tail = special.gammaincc(shape, np.maximum(x, 0))
    far = np.maximum(x, shape + 1)
    leading = shape * np.log(far) - far - special.gammaln(shape) - np.log(far - shape + 1)
    return np.where(tail > 1e-290, np.log(np.maximum(tail, 1e-290)), leading)


def _span(n: int, trim: int) -> float:
    """Return the length of the searched splits in the logit of time, 2 log(n / trim − 1)."""
    return float(2 * np.log(max(n / trim - 1, 1.01)))


def cell_tail(statistic: Any, gamma: float, n: int, trim: int) -> Array:
    """Return the p-value (not its log) of one cell's max statistic, tested on its own.

    Kolmogorov's law for γ = 0, and Miller and Siegmund's (1982) tail for γ = 0.5.
    """
    if not gamma:
        return np.minimum(2 * np.exp(-2 * statistic**2), 1)
    m, span = np.maximum(statistic, 1.0), _span(n, trim)
    tail = np.exp(-0.5 * m * m) * (m * span + (4 - span) / m) / np.sqrt(2 * np.pi)
    tail[statistic <= np.sqrt(2)] = 1  # below this the approximation is not monotone
    return np.minimum(tail, 1, out=tail)


def gumbel_argument(statistic: Any, gamma: float, n: int, trim: int, p: int) -> Any:
    """Return the max statistic M, normed to follow the standard Gumbel law.

    2 M² − log(2p)                            for γ = 0
    √(2 L) M − 2 L − log(L / π) / 2           for γ = 0.5, with L = log(p · span)
    """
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
    """Return the log p-value of the max test."""
    return log_gumbel_tail(gumbel_argument(statistic, gamma, n, trim, p))


class SumVariance(NamedTuple):
    """The variance of the sum statistic if nothing changed."""

    value: float  # V
    fell_back: bool  # its second term had to be left out to keep it positive


def sum_variance(n: int, p: int, trace: float, fourth: float) -> SumVariance:
    """Return the paper's V, from its estimates T (`trace`) and F (`fourth`).

    V = (2π² − 18) / 3 · n² T + (15 − π²) / 3 · n (F − p²)
    """
    # tr R² is at least p. An estimate of 0 comes from cells that are constant but for one event.
    leading = (2 * np.pi**2 - 18) / 3 * n**2 * (trace if trace > 1e-12 else p)
    variance = leading + (15 - np.pi**2) / 3 * n * (fourth - p**2)
    sound = variance > 0 and trace > 1e-12
    return SumVariance(variance if sound else leading, not sound)


def combine(log_max: Any, log_sum: Any, how: str) -> Array:
    """Return the log p-value of both tests together, which are taken to be independent.

    `how` is "fisher" for their product, "min" for the smaller, or "cauchy" for the mean of their
    Cauchy scores. Far in the tail, that last is the harmonic mean.
    """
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
    """Return tan((1/2 − p)π), kept finite.

    So a p-value that rounds to 1 cannot cancel overwhelming evidence.
    """
    log_p = np.clip(log_p, -600, -1e-16)
    low, high = np.exp(log_p), -np.expm1(log_p)
    return np.where(low < 0.5, 1, -1) / np.tan(np.pi * np.minimum(low, high))
