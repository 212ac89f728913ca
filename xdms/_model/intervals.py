"""Sizes by least squares, with errors under the model's noise.

A size b = aᵀy is the ordinary least-squares coefficient that a reader would compute. Under the
spectrum f, with ãₖ the cosine terms of the weights a, its standard error is

    se(f)² = σ̂²(f) · Σₖ f(k) ãₖ²

The spectrum is not known, so b's error is a mixture of Student's laws (Hoeting et al., Stat. Sci.
14, 1999), with P(f | y) from the restricted likelihood of `likelihood`:

    P(error > x) = Σ P(f | y) · T(−x / se(f))

The noise is fitted with the size's own column in the design, so that a change is not taken for
memory. The sum also goes over fitting or not the rival columns: the changes beside a trend, or a
line beside the changes. Nothing here is random.
"""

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
from .whitening import MaskGroup, WhitenedColumns, by_mask, cosines
from .window import Window

#: The share of the estimates that an interval holds.
COVERAGE = 0.95
#: A spectrum that is less likely than this adds too little to a p-value to be worth its cost.
_NEGLIGIBLE = 1e-5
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

    def pvalue(self) -> Array:
        """Return the two-sided p-value of each size, as (size, series)."""
        series, model = np.nonzero(self.chances > _NEGLIGIBLE)
        pvalues = np.empty(self.value.shape)
        for number, (value, errors) in enumerate(zip(self.value, self.errors, strict=True)):
            scores = ratio(np.abs(np.nan_to_num(value[series])), errors[series, model])
            tails = 2 * special.stdtr(self.degrees[series], -scores)
            pvalues[number] = np.bincount(series, tails * self.chances[series, model], value.size)
        return np.where(np.isnan(self.stderr), np.nan, np.minimum(pvalues, 1))

    def margin(self, size: int, series: int = 0) -> float:
        """Return half of the width of one size's interval."""
        errors, chances = self.errors[size, series], self.chances[series]
        if not np.isfinite(self.stderr[size, series]):
            return np.nan
        degrees, tail = self.degrees[series], (1 - COVERAGE) / 2
        widest = -special.stdtrit(degrees, tail) * errors.max() * 1.01
        if widest <= 0:
            return 0.0

        def excess(share: float) -> float:
            return float(chances @ special.stdtr(degrees, -ratio(share * widest, errors)) - tail)

        return float(widest * optimize.brentq(excess, 0, 1, xtol=1e-14))


def memory_of(window: Window) -> Memory:
    """Return the classes of the noise. A drift is one only if runs of the noise can show it."""
    return window.memory if window.record.has_noise_runs else Memory(noise.NATURAL_CLASSES)


def prior_in_field(window: Window, field_posterior: Array) -> Array:
    """Return the log prior of a cell's class, given the log P(class) of its field."""
    memory = memory_of(window)
    odds = np.where(np.eye(memory.n_classes, dtype=bool), 1, np.exp(memory.log_prior_elsewhere))
    of_field = special.softmax(field_posterior[: memory.n_classes])
    return np.log(of_field @ (odds / odds.sum(axis=1, keepdims=True)))


class Estimator(NamedTuple):
    """Estimates the coefficients of some columns. All columns are over the record's steps."""

    window: Window
    #: The columns whose sizes are wanted, those fitted beside them, and the rivals.
    wanted: Array
    beside: Array
    rivals: Array

    @property
    def record(self) -> Record:
        return self.window.record

    def _of_group(
        self, group: MaskGroup, residuals: Array, log_prior: Array
    ) -> tuple[Array, Array, int] | None:
        """Return the errors, the chances and the degrees of series that share their masks.

        `log_prior` is (series, spectrum).
        """
        window, n_wanted = self.window, self.wanted.shape[1]
        design = np.hstack([window.mean(self.wanted), window.mean(self.beside), window.seasons])
        n_design, n_rivals = design.shape[1], self.rivals.shape[1]
        if (degrees := group.n_values - 1 - n_design) < _FEWEST_DEGREES:
            return None
        columns = cosines(np.hstack([design, window.mean(self.rivals)])[group.rows])
        lengths = np.linalg.norm(columns, axis=1, keepdims=True)
        columns = ratio(columns, lengths)
        spectra = noise.spectra_of(memory_of(window).classes, group.n_values, group.n_values)
        whitened = WhitenedColumns.of(columns, spectra, n_design)
        scores, rss = whitened.project(group.terms(residuals))

        log_prior = log_prior[group.series] + whitened.determinants
        log_chances, variances = [log_prior - degrees / 2 * np.log(rss)], [rss / degrees]
        if n_rivals and degrees - n_rivals >= _FEWEST_DEGREES:
            left = np.maximum(rss - (scores[..., n_design:] ** 2).sum(axis=-1), 1e-12 * rss)
            cost = n_rivals * (PENALTY + np.log(window.n_bins))
            log_chances.append(log_prior - degrees / 2 * np.log(left) - cost)
            variances.append(left / (degrees - n_rivals))
        else:
            log_chances.append(np.full(rss.shape, -np.inf))
            variances.append(variances[0])

        # The rows of the pseudo-inverse are the weights a of the ordinary least squares.
        weights = np.linalg.pinv(columns[..., :n_design], 1e-7)[:, :n_wanted]
        weights = ratio(weights, lengths[..., :n_wanted].swapaxes(1, 2))
        per_variance = np.tile(weights**2 @ spectra.T, 2).swapaxes(0, 1)[:, :, None]
        errors = np.sqrt(per_variance * np.concatenate(variances, axis=-1))
        return errors, special.softmax(np.concatenate(log_chances, axis=-1), axis=-1), degrees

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
            if (law := self._of_group(group, values, log_prior)) is not None:
                errors[:, group.series], chances[group.series], degrees[group.series] = law
        return Estimates(coefficients[:n_wanted], errors * scale[:, None], chances, degrees)
