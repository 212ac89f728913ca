"""The noise: a small family of spectra, each a fast part times a slow part.

    f(ω) = σ² · |1 − φ₁e^(−iω) − φ₂e^(−2iω)|⁻² · slow(ω)

    slow(ω) = (2 sin ω/2)^(−2d)      fractional memory (Hosking, Biometrika 68, 1981)
            | 1 + A / (1 + (ω/ω₀)²)   a distinct slow component, as an ocean adds to the weather
            | 1 + A / (1 + (k/k₀)ᵐ)   a drift: any smooth curve of about k₀ cosines

The cosine transform of n values of the noise has independent terms, and the kth has the variance
f(πk/n). Each series has its own σ and fast part. The series of a field mostly share their slow
part, which is called their memory class.

A drift is normally a change. It counts as a class of noise only under trend="smooth", or where a
control run or an ensemble can show that the noise has one.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._shared.types import Array

#: The fast parts, as autoregressive coefficients (φ₁, φ₂). The last is smooth from step to step.
FAST = (
    *((phi, 0) for phi in (-0.3, 0, 0.2, 0.4, 0.6, 0.75, 0.88, 0.97)),
    (1.4, -0.49),
)

#: The slow parts. The classes are numbered in this order, from the least memory to the most.
FRACTIONAL = (0.0, 0.2, 0.4)  # d
SLOW_COMPONENT = (15.0, 0.05)  # A and ω₀
#: The last has the slow tail of a curve that is steep at the record's ends.
DRIFT = ((100, 2, 8), (300, 5, 8), (1e5, 5, 8), (1e6, 1, 4))  # A, k₀ and m
#: The prior weight of each class.
CLASS_PRIOR = (1.0, 0.5, 0.25, 0.0625, 0.25, 0.175, 0.125, 0.075)
#: The strength of each class, as the result variable `long_memory` reports it.
CLASS_STRENGTH = (0.0, 0.2, 0.4, 0.5, 0.6, 0.6, 0.6, 0.6)
#: A series may have another class than its field. That class's prior weight is multiplied by this.
OTHER_CLASS = 0.3

SHORT_CLASSES = (0,)
NATURAL_CLASSES = tuple(range(len(FRACTIONAL) + 1))
DRIFT_CLASSES = tuple(range(len(NATURAL_CLASSES), len(NATURAL_CLASSES) + len(DRIFT)))


@lru_cache
def _log_prior(classes: tuple[int, ...]) -> Array:
    return np.log(np.take(CLASS_PRIOR, classes))


class Memory(NamedTuple):
    """The memory classes that a test allows the noise to have."""

    classes: tuple[int, ...]

    @property
    def n_classes(self) -> int:
        return len(self.classes)

    @property
    def log_prior(self) -> Array:
        """The log of each class's prior weight, which is 0 for the likeliest."""
        return _log_prior(self.classes)

    @property
    def log_prior_elsewhere(self) -> Array:
        """The same for a series that has this class while its field has another."""
        return self.log_prior + np.log(OTHER_CLASS)

    @property
    def strength(self) -> Array:
        return np.take(CLASS_STRENGTH, self.classes)

    def in_any_class(self, log_likelihood: Array) -> Array:
        """Turn (series' class, …) log likelihoods into (field's class, …) ones, in place.

        A series takes its field's class, or else the class that suits it best after the prior.
        """
        if self.n_classes == 1:
            return log_likelihood
        priors = self.log_prior_elsewhere
        elsewhere = log_likelihood[0] + priors[0]
        for in_class, prior in zip(log_likelihood[1:], priors[1:], strict=True):
            np.maximum(elsewhere, in_class + prior, out=elsewhere)
        return np.maximum(log_likelihood, elsewhere, out=log_likelihood)


@lru_cache(maxsize=256)
def slow_parts(n: int, reference: int) -> Array:
    """Return slow(ω) of every class for a series of `n` values, as (class, cosine 1 to n − 1).

    A drift's k₀ cosines are counted in a record of `reference` values, so that a long control run
    drifts on the same time scale as the field.
    """
    omega = np.pi * np.arange(1, n) / n
    cosine_number = omega * reference / np.pi
    height, corner = SLOW_COMPONENT
    return np.array(
        [
            *((2 * np.sin(omega / 2)) ** (-2 * d) for d in FRACTIONAL),
            1 + height / (1 + (omega / corner) ** 2),
            *(1 + size / (1 + (cosine_number / first) ** power) for size, first, power in DRIFT),
        ]
    )


def fast_weights() -> Array:
    """Return each fast part's weights a₀, a₁, a₂ of the three lags, as (fast part, lag).

    |1 − φ₁e^(−iω) − φ₂e^(−2iω)|² = a₀ + a₁ cos ω + a₂ cos 2ω
    """
    first, second = np.array(FAST).T
    return np.column_stack([1 + first**2 + second**2, 2 * first * (second - 1), -2 * second])


@lru_cache(maxsize=256)
def spectra(n: int, reference: int) -> Array:
    """Return f(ω) for σ = 1, as (class, fast part, cosine). `slow_parts` explains `reference`."""
    omega = np.pi * np.arange(1, n) / n
    inverse_fast = fast_weights() @ np.cos(np.arange(3)[:, None] * omega)
    return slow_parts(n, reference)[:, None] / inverse_fast


def spectra_of(classes: tuple[int, ...], n: int, reference: int) -> Array:
    """Return the spectra of some classes one after another, as (spectrum, cosine)."""
    return spectra(n, reference)[list(classes)].reshape(-1, n - 1)
