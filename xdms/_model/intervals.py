"""Sizes by least squares, with errors under the model's noise.

A size b = aᵀy is the ordinary least-squares coefficient that a reader would compute. Under the
spectrum f, with ãₖ the cosine terms of the weights a, its standard error is

    se(f)² = σ̂²(f) · Σₖ f(k) ãₖ²

The spectrum is not known, so b's error is a mixture of Student's laws (Hoeting et al., Stat. Sci.
14, 1999), with P(f | y) from the restricted likelihood of `likelihood`:

    P(error > x) = Σ P(f | y) · Student(−x / se(f))

The noise is fitted with the size's own column in the design, so that a change is not taken for
memory. The sum also goes over fitting or not the rival columns: the changes beside a trend, or a
line beside the changes. Nothing here is random.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from .._series.record import Record
from .._series.regression import Regression, ratio
from .._series.robust import Binned
from .._shared.types import Array
from . import noise
from .likelihood import PENALTY
from .noise import Memory
from .whitening import WhitenedColumns, by_mask, cosines
from .window import Window

#: The share of the estimates that an interval holds.
COVERAGE = 0.95
#: A model is left out of a p-value if it could add no more than this share of it. A judgement.
_NEGLIGIBLE = 1e-4
#: The fewest degrees of freedom that give an error.
_FEWEST_DEGREES = 3
#: Residuals below this share of a series' range are rounding.
_ROUNDING = 1e-9


class Estimates(NamedTuple):
    """Some sizes in each of some series, with the law of their errors."""

    #: (size, series).
    value: Array
    #: (size, series, model): se(f). A model is a spectrum, with or without the rival columns.
    errors: Array
    #: (series, model): P(f | y), which is NaN if the series is too short to give it.
    chances: Array
    #: (series): the degrees of freedom of σ̂².
    degrees: Array

    @property
    def stderr(self) -> Array:
        """The root of the mean se(f)², as (size, series)."""
        stderr = np.sqrt(np.einsum("ksm,ksm,sm->ks", self.errors, self.errors, self.chances))
        return np.where(np.isnan(self.value), np.nan, stderr)

    def _pvalue_of(self, size: int) -> Array:
        """Return one size's two-sided p-value in each series."""
        distance, errors = np.abs(np.nan_to_num(self.value[size])), self.errors[size]

        def term(series: Array, model: Array) -> Array:
            scores = ratio(distance[series], errors[series, model])
            return 2 * special.stdtr(self.degrees[series], -scores) * self.chances[series, model]

        # No term exceeds its model's chance, and the likeliest model's is a part of the sum.
        of_likeliest = term(np.arange(distance.size), self.chances.argmax(axis=1))
        series, model = np.nonzero(self.chances > _NEGLIGIBLE * of_likeliest[:, None])
        return np.bincount(series, term(series, model), distance.size)

    def pvalue(self) -> Array:
        """Return the two-sided p-value of each size, as (size, series)."""
        pvalues = np.array([self._pvalue_of(size) for size in range(len(self.value))])
        return np.where(np.isnan(self.stderr), np.nan, np.minimum(pvalues, 1))

    def margin(self, size: int, series: int = 0) -> float:
        """Return half of the width of one size's interval."""
        errors, chances = self.errors[size, series], self.chances[series]
        if not np.isfinite(self.stderr[size, series]):
            return np.nan
        degrees, tail = self.degrees[series], (1 - COVERAGE) / 2
        quantile = -special.stdtrit(degrees, tail)
        if not errors.all():
            return 0.0

        def excess(log_margin: float) -> float:
            """Return the log of the margin's t-score over the wanted one. It is nearly a line."""
            beyond = chances @ special.stdtr(degrees, -np.exp(log_margin) / errors)
            return float(np.log(special.stdtrit(degrees, max(beyond, 1e-100)) / -quantile))

        # The margin of the mixture lies between the least and the largest of its parts.
        lowest, highest = np.log(quantile * np.array([0.99 * errors.min(), 1.01 * errors.max()]))
        return float(np.exp(optimize.brentq(excess, lowest, highest, xtol=1e-11)))


def memory_of(window: Window) -> Memory:
    """Return the classes of the noise. A drift is one only if runs of the noise can show it."""
    return window.memory if window.record.has_noise_runs else Memory(noise.NATURAL_CLASSES)


def prior_in_field(window: Window, field_posterior: Array) -> Array:
    """Return the log prior of a cell's class, given the log P(class) of its field."""
    memory = memory_of(window)
    odds = np.where(np.eye(memory.n_classes, dtype=bool), 1, np.exp(memory.log_prior_elsewhere))
    of_field = special.softmax(field_posterior[: memory.n_classes])
    return np.log(of_field @ (odds / odds.sum(axis=1, keepdims=True)))


class _Design(NamedTuple):
    """An estimator's columns, for the series of some masks."""

    #: The design and then the rivals, under each spectrum.
    whitened: WhitenedColumns
    #: (size, mask, 1, spectrum): Σₖ f(k) ãₖ², which is se(f)² for σ = 1.
    squared_errors: Array
    #: The degrees of freedom that the design leaves.
    degrees: int


class _Law(NamedTuple):
    """The `errors` and the `chances` of `Estimates`, with (mask, series) for its series."""

    errors: Array
    chances: Array


@dataclass(frozen=True)
class Estimator:
    """Estimates the coefficients of some columns. All columns are over the record's steps."""

    window: Window
    #: The columns whose sizes are wanted, those fitted beside them, and the rivals.
    wanted: Array
    beside: Array
    rivals: Array

    @property
    def record(self) -> Record:
        return self.window.record

    def _design(self, bins: Array) -> _Design | None:
        """Return the design of series with values in the (mask, value) `bins`, if they suffice."""
        window, n_wanted, n_values = self.window, self.wanted.shape[1], bins.shape[1]
        design = np.hstack([window.mean(self.wanted), window.mean(self.beside), window.seasons])
        n_design = design.shape[1]
        if (degrees := n_values - 1 - n_design) < _FEWEST_DEGREES:
            return None
        columns = cosines(np.hstack([design, window.mean(self.rivals)])[bins])
        lengths = np.linalg.norm(columns, axis=1, keepdims=True)
        columns = ratio(columns, lengths)
        spectra = noise.spectra_of(memory_of(window).classes, n_values, n_values)
        # The rows of the pseudo-inverse are the weights a of the ordinary least squares.
        weights = np.linalg.pinv(columns[..., :n_design], 1e-7)[:, :n_wanted]
        weights = ratio(weights, lengths[..., :n_wanted].swapaxes(1, 2))
        squared_errors = (weights**2 @ spectra.T).swapaxes(0, 1)[:, :, None]
        return _Design(WhitenedColumns.of(columns, spectra, n_design), squared_errors, degrees)

    @cached_property
    def _design_without_gaps(self) -> _Design | None:
        return self._design(np.arange(self.window.n_bins)[None])

    def _law(self, design: _Design, terms: Array, log_prior: Array) -> _Law:
        """Return the law of the errors in series with these (mask, series, cosine) `terms`.

        `log_prior` is (mask, series, spectrum).
        """
        scores, rss = design.whitened.project(terms)
        degrees, n_rivals = design.degrees, self.rivals.shape[1]
        log_prior = log_prior + design.whitened.determinants
        log_chances, variances = [log_prior - degrees / 2 * np.log(rss)], [rss / degrees]
        if n_rivals and degrees - n_rivals >= _FEWEST_DEGREES:
            left = np.maximum(rss - (scores[..., -n_rivals:] ** 2).sum(axis=-1), 1e-12 * rss)
            cost = n_rivals * (PENALTY + np.log(self.window.n_bins))
            log_chances.append(log_prior - degrees / 2 * np.log(left) - cost)
            variances.append(left / (degrees - n_rivals))
        else:
            log_chances.append(np.full(rss.shape, -np.inf))
            variances.append(variances[0])
        squares = [design.squared_errors * variance for variance in variances]
        return _Law(
            errors=np.sqrt(np.concatenate(squares, axis=-1)),
            chances=special.softmax(np.concatenate(log_chances, axis=-1), axis=-1),
        )

    def __call__(
        self, centred: Array, observed: Array, class_prior: Array, of_runs: Array | None
    ) -> Estimates:
        """Estimate the sizes in (step, series) values, which are 0 where not `observed`.

        `class_prior` is the log prior of the memory classes. `of_runs` is ℓ₀ of any runs of the
        noise, as `likelihood.of_control` gives it.
        """
        record, window, n_wanted = self.record, self.window, self.wanted.shape[1]
        columns = np.hstack([self.wanted, self.beside, record.cycle])
        coefficients, residuals = Regression(observed, record.clock.phase, columns).fit(centred)
        binned = window.select(Binned.of(*record.bins.average(residuals, observed)))
        scale = np.abs(binned.values).max(axis=0) + _ROUNDING * np.abs(centred).max(axis=0)

        n_series = scale.size
        log_prior = np.tile(class_prior[:, None], (n_series, 1, len(noise.FAST)))
        if of_runs is not None:
            log_prior += of_runs[:, : class_prior.size]
        log_prior = log_prior.reshape(n_series, -1)
        errors = np.zeros((n_wanted, n_series, 2 * log_prior.shape[1]))
        chances, degrees = np.full(errors.shape[1:], np.nan), np.ones(n_series)
        values = ratio(binned.values, scale)
        for group in by_mask(binned.observed, most_masks=32):
            has_gaps = group.n_values < window.n_bins
            design = self._design(group.rows) if has_gaps else self._design_without_gaps
            if design is not None:
                law = self._law(design, group.terms(values), log_prior[group.series])
                errors[:, group.series], chances[group.series] = law.errors, law.chances
                degrees[group.series] = design.degrees
        return Estimates(coefficients[:n_wanted], errors * scale[:, None], chances, degrees)
