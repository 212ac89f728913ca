"""The field's evidence for each shape s, from its series' log likelihood ratios ℓⱼ(s | class).

As in Wang and Feng's test, series are joined by a sum, for a change in many, and by a max, for a
change in few. With weights wⱼ that add up to 1, and ν the number of independent series that the p
series are worth (Bretherton et al., J. Climate 12, 1999),

    P(class) ∝ prior(class) · exp(ν Σⱼ wⱼ ℓ₀ⱼ(class))
    sum(s)   = log Σ P(class) · exp(ν Σⱼ wⱼ ℓⱼ(s | class))
    max(s)   = log Σ P(class) · (1/p) Σⱼ exp ℓⱼ(s | class)

The max is taken over each view of the field: its cells, its patterns and the cells' residuals.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._series.regression import centre, dot, masked, narrow, ratio
from .._series.robust import Binned
from .._shared.types import Additive, Array
from .noise import Memory
from .whitening import cosine_basis

#: A field counts as no more series than this. Beyond, small faults of the model would decide.
MOST_INDEPENDENT = 60
#: ν is estimated from the slowest sixth of the cosines, since cells are more alike there.
COSINES_FOR_EACH_USED = 6
#: The fewest and the most cosines that it is estimated from.
_FEWEST_COSINES, _MOST_COSINES = 8, 85
#: The very slowest cosines are left out of ν, since a change would fill them.
_SKIPPED_COSINES = 2
#: In a series' mean squared jumps. A larger one is a change, and says nothing about the spread.
_LARGEST_SQUARED_JUMP = 9


def log_sum(logs: Array, axis: int = -1) -> Array:
    """Return log Σ exp along an axis. SciPy's `logsumexp` takes several times as long."""
    top = logs.max(axis=axis, keepdims=True)
    return np.log(np.exp(logs - top).sum(axis=axis)) + top.squeeze(axis)


def log_normalised(logs: Array) -> Array:
    """Return log probabilities that are in proportion to exp `logs` along the last axis."""
    return logs - log_sum(logs)[..., None]


def class_posterior(memory: Memory, mean_null: Array, n_independent: float) -> Array:
    """Return log P(class), from the weighted mean of ℓ₀, which has the classes on its last axis."""
    return log_normalised(memory.log_prior + n_independent * mean_null)


def over_classes(log_posterior: Array, logs: Array) -> Array:
    """Return log Σ P(class) · exp logs, from (…, class) and (…, class, shape) to (…, shape)."""
    return log_sum(log_posterior[..., None] + logs, axis=-2)


@dataclass(frozen=True)
class LikelihoodSums:
    """Weighted sums over the series of a view, for each class of the field under one `Memory`."""

    memory: Memory
    weight: float
    #: The sum of the series' prior weights in the max. For cells, this is their number.
    count: float
    #: (class): of ℓ₀.
    null: Array
    #: (class, shape): of ℓ(s), and of ℓ(s) in those series where it is positive.
    log_ratio: Array
    positive_log_ratio: Array
    #: (class, shape): log Σ prior weight · exp ℓ(s).
    log_mixture: Array
    #: (class, spectrum): of the probability that a series has each spectrum.
    spectrum_chances: Array
    #: Of the log of the number of bins that are worth one independent bin.
    log_persistence: float

    def merge(self, other: Self) -> Self:
        return replace(
            self,
            weight=self.weight + other.weight,
            count=self.count + other.count,
            null=self.null + other.null,
            log_ratio=self.log_ratio + other.log_ratio,
            positive_log_ratio=self.positive_log_ratio + other.positive_log_ratio,
            log_mixture=np.logaddexp(self.log_mixture, other.log_mixture),
            spectrum_chances=self.spectrum_chances + other.spectrum_chances,
            log_persistence=self.log_persistence + other.log_persistence,
        )


@dataclass(frozen=True)
class Dependence(Additive):
    """Weighted sums that show how alike a view's series are, and how their spread moves."""

    #: (cosine, cosine): of the products of each series' slow cosine terms, scaled to unit length.
    coherence: Array
    #: (bin): of the series' relative squared jumps into each bin, and of having such a jump.
    squared_jumps: Array
    n_jumps: Array

    @classmethod
    def of(cls, series: Binned, for_dependence: Binned, weights: Array) -> Self:
        """`for_dependence` are the series themselves, or else their control run."""
        n_cosines = np.clip(
            len(for_dependence.values) // COSINES_FOR_EACH_USED, _FEWEST_COSINES, _MOST_COSINES
        )
        basis = cosine_basis(len(for_dependence.values))
        slow_cosines = basis[min(_SKIPPED_COSINES, max(len(basis) - n_cosines, 0)) :][:n_cosines]
        terms = slow_cosines @ centre(for_dependence.values, narrow(for_dependence.observed), None)
        coherence = terms * ratio(weights, dot(terms, terms)) @ terms.T

        observed = narrow(series.observed)
        has_jump = observed[1:] & observed[:-1]
        squares = masked(np.diff(series.values, axis=0), has_jump)
        np.square(squares, out=squares)
        squares *= ratio(has_jump.sum(axis=0), squares.sum(axis=0))
        np.minimum(squares, _LARGEST_SQUARED_JUMP, out=squares)
        n_jumps = np.einsum("tc,c->t", has_jump, weights)
        # No jump leads into the first bin.
        return cls(coherence, np.append(0, squares @ weights), np.append(0, n_jumps))


@dataclass(frozen=True)
class View:
    """What the series of one view show in one window."""

    sums: LikelihoodSums
    dependence: Dependence
    #: The sums under short memory, if they were asked for.
    short_sums: LikelihoodSums | None = None
    #: Whether any runs of the noise have the spectrum of these series.
    runs_are_alike: bool = True

    def merge(self, other: Self) -> Self:
        short_sums = (
            self.short_sums and other.short_sums and self.short_sums.merge(other.short_sums)
        )
        return replace(
            self,
            sums=self.sums.merge(other.sums),
            dependence=self.dependence.merge(other.dependence),
            short_sums=short_sums,
        )

    def under_short_memory(self) -> Self:
        assert self.short_sums is not None
        return replace(self, sums=self.short_sums, short_sums=None)

    @cached_property
    def shares(self) -> Array:
        """The weights of independent series whose weighted sum varies as the view's does.

        They are the eigenvalues of the series' correlation, less what chance adds to their spread.
        """
        coherence = self.dependence.coherence
        n_cosines, n_shares = len(coherence), int(min(round(self.sums.count), MOST_INDEPENDENT))
        if n_shares == 1:
            return np.ones(1)
        eigenvalues = np.maximum(np.linalg.eigvalsh(coherence)[::-1][:n_shares], 0) + 1e-12
        eigenvalues = np.pad(eigenvalues, (0, n_shares - eigenvalues.size))
        excess = eigenvalues / eigenvalues.sum() - 1 / n_shares
        seen = (excess**2).sum()
        unbiased = max(
            (seen + 1 / n_shares - 1 / n_cosines) / (1 - 1 / n_cosines) - 1 / n_shares, 0
        )
        return 1 / n_shares + excess * np.sqrt(np.minimum(ratio(unbiased, seen, 1e-12), 1))

    @property
    def n_independent(self) -> float:
        """ν, the number of independent series that the view is worth."""
        return float(1 / (self.shares**2).sum())

    @property
    def posterior(self) -> Array:
        """log P(class), if nothing changed."""
        return class_posterior(
            self.sums.memory, self.sums.null / self.sums.weight, self.n_independent
        )

    @property
    def posterior_if_changed(self) -> Array:
        """log P(class), if any of the series may have taken the likeliest change."""
        total = self.sums.null + self.sums.positive_log_ratio.max(axis=1)
        return class_posterior(self.sums.memory, total / self.sums.weight, self.n_independent)

    def sum_profile(self, posterior: Array) -> Array:
        """Return sum(s), given log P(class)."""
        return over_classes(posterior, self.n_independent * self.sums.log_ratio / self.sums.weight)

    def max_profile(self, posterior: Array) -> Array:
        """Return max(s), given log P(class)."""
        return over_classes(posterior, self.sums.log_mixture - np.log(self.sums.count))


def _softmax(logs: Array) -> Array:
    """Return probabilities in proportion to exp `logs`, along the second axis."""
    odds = np.exp(logs - logs.max(axis=1, keepdims=True))
    return np.divide(odds, odds.sum(axis=1, keepdims=True), out=odds)


def spectrum_chances(memory: Memory, by_spectrum: Array, weights: Array) -> Array:
    """Return the weighted sum over series of each spectrum's probability, by the field's class.

    `by_spectrum` is ℓ₀, as (series' class, fast part, series).
    """
    log_odds = np.where(np.eye(memory.n_classes, dtype=bool), 0, memory.log_prior_elsewhere)
    best = by_spectrum.max(axis=1)
    of_class = _softmax(best + log_odds[..., None]) * weights
    of_fast_part = _softmax(by_spectrum)
    chances = of_class.swapaxes(0, 1) @ of_fast_part.swapaxes(1, 2)
    return chances.swapaxes(0, 1).reshape(memory.n_classes, -1)
