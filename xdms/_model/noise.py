"""The noise: a small family of spectra, each a fast part times a slow part.

    f(ω) = σ² · |1 − φ₁e^(−iω) − φ₂e^(−2iω)|⁻² · slow(ω)

    slow(ω) = (2 sin ω/2)^(−2d)      fractional memory (Hosking, Biometrika 68, 1981)
            | 1 + A / (1 + (ω/ω₀)²)   a distinct slow component, as an ocean adds to the weather
            | 1 + A / (1 + (k/k₀)⁸)   a drift: any smooth curve of about k₀ cosines

The noise's cosine transform has independent terms, with variance f(πk/n) in the kth. Each series
has its own σ and fast part. The series of a field mostly share their slow part: its memory class.
A drift is a change. It is a class of noise only under trend="smooth", or if a control run has one.
"""

from functools import lru_cache, reduce

import numpy as np

from .._shared.types import Array

#: Autoregressive coefficients (φ₁, φ₂). The last is smooth from step to step.
FAST = (
    *((phi, 0) for phi in (-0.3, 0, 0.2, 0.4, 0.6, 0.75, 0.88, 0.97)),
    (1.4, -0.49),
)
#: The classes, from the least memory to the most.
FRACTIONAL = (0.0, 0.2, 0.4)
SLOW_COMPONENT = (15.0, 0.05)  # A and ω₀
DRIFT = ((100, 2), (300, 5), (1e5, 5))  # A and k₀
#: Their prior weights, and their strengths as `long_memory` reports them.
PRIOR = (4.0, 2.0, 1.0, 0.25, 1.0, 0.7, 0.5)
STRENGTH = (0.0, 0.2, 0.4, 0.5, 0.6, 0.6, 0.6)
#: The prior odds that a series is in another class than its field.
OWN_CLASS = 0.3


def n_classes(with_drift: bool) -> int:
    return len(FRACTIONAL) + 1 + len(DRIFT) * with_drift


@lru_cache(maxsize=256)
def inverse_terms(n: int, reference: int) -> Array:
    """1 / slow(ω) times 1, cos ω and cos 2ω, as (class, term, cosine 1 to n − 1).

    The drifts come last. Their cosines are counted in a record of `reference` steps.
    """
    omega = np.pi * np.arange(1, n) / n
    slow = [(2 * np.sin(omega / 2)) ** (-2 * d) for d in FRACTIONAL]
    slow.append(1 + SLOW_COMPONENT[0] / (1 + (omega / SLOW_COMPONENT[1]) ** 2))
    slow += [1 + size / (1 + (omega * reference / np.pi / cosines) ** 8) for size, cosines in DRIFT]
    return np.cos(np.arange(3)[:, None] * omega) / np.array(slow)[:, None]


def fast_terms() -> Array:
    """|1 − φ₁e^(−iω) − φ₂e^(−2iω)|² in those three terms, as (fast part, term)."""
    first, second = np.array(FAST).T
    return np.column_stack([1 + first**2 + second**2, 2 * first * (second - 1), -2 * second])


def spectra(n: int, reference: int) -> Array:
    """f, as (class, fast part, cosine)."""
    return 1 / (fast_terms() @ inverse_terms(n, reference))


def log_prior(classes: int) -> Array:
    return np.log(np.array(PRIOR[:classes]) / max(PRIOR))


def in_any_class(loglik: Array) -> Array:
    """In place: log likelihoods by the field's class, for series that may leave it."""
    penalties = log_prior(len(loglik)) + np.log(OWN_CLASS)
    elsewhere = reduce(np.maximum, map(np.add, loglik, penalties))
    return np.maximum(loglik, elsewhere, out=loglik)
