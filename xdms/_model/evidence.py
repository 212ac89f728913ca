"""The field's evidence for each shape s, from its series' log likelihood ratios ℓⱼ(s | class).

As in Wang and Feng's test, series are joined by a sum, for a change in many, and by a max, for a
change in few. With weights wⱼ that add up to 1, and ν the number of independent series that the p
series are worth (Bretherton et al., J. Climate 12, 1999),

    P(class) ∝ prior(class) · exp(ν Σⱼ wⱼ ℓ₀ⱼ(class))
    sum(s)   = log Σ P(class) · exp(ν Σⱼ wⱼ ℓⱼ(s | class))
    max(s)   = log Σ P(class) · (1/p) Σⱼ exp ℓⱼ(s | class)

The max is taken over each view of the field: its cells, its patterns and the cells' residuals.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from .._paper.types import pool
from .._shared.types import Array, first_peak, merge
from . import noise
from .cells import Binned
from .likelihood import PENALTY, Fit, Fitter, cosines, of_all_members, of_control, squared_scores
from .patterns import Cells
from .regression import centre, previous, ratio
from .shapes import Window

#: A field counts as no more series than this. Beyond, small faults of the model would decide.
MOST_EFFECTIVE = 60
#: The slowest cosines are left out of ν, since a change would fill them.
_SKIPPED_COSINES, _MOST_COSINES = 2, 85
#: ν is that of this part of the cosines, the slowest: cells are more alike there.
SLOW_PART = 6


def log_sum(logs: Array, axis: int = -1) -> Array:
    """log Σ exp, which SciPy's takes several times as long for."""
    top = logs.max(axis=axis, keepdims=True)
    return np.log(np.exp(logs - top).sum(axis=axis)) + top.squeeze(axis)


def class_posterior(null: Array, effective: float) -> Array:
    """log P(class), from the mean of ℓ₀ with the classes on the last axis."""
    return special.log_softmax(noise.log_prior(null.shape[-1]) + effective * null, axis=-1)


def over_classes(posterior: Array, logs: Array) -> Array:
    """From (…, class) and (…, class, shape) to (…, shape)."""
    return log_sum(posterior[..., None] + logs, axis=-2)


@dataclass(frozen=True)
class View:
    """Weighted sums over the series of one view, in one window."""

    weight: float
    count: float
    null: Array  # (class): of ℓ₀
    ratio: Array  # (class, shape): of ℓ(s)
    gains: Array  # the same, of the series that show the change
    spectra: Array  # (class, spectrum): of the probability of each spectrum, for the resamples
    memory: float  # of the log of the steps that are worth one independent step
    coherence: Array  # (cosine, cosine): of the products of unit slow cosines
    jumps: Array  # (squares or count, bin)
    largest: Array  # (class, shape): log Σ exp ℓ(s), without weights
    alike: int = 1  # 0 if the series are not `Cells.alike`

    def merge(self, other: Self) -> Self:
        sums = {
            own.name: getattr(self, own.name) + getattr(other, own.name) for own in fields(self)
        }
        sums["largest"] = np.logaddexp(self.largest, other.largest)
        return type(self)(**sums)

    @cached_property
    def shares(self) -> Array:
        """The weights of independent series whose sum varies as the field's does.

        They are the eigenvalues of the series' correlation, less what chance adds to their spread.
        """
        k, size = len(self.coherence), int(min(round(self.count), MOST_EFFECTIVE))
        found = np.maximum(np.linalg.eigvalsh(self.coherence)[::-1][:size], 0) + 1e-12
        excess = np.pad(found, (0, size - found.size)) / found.sum() - 1 / size
        unbiased = max(((excess**2).sum() + 1 / size - 1 / k) / (1 - 1 / k) - 1 / size, 0)
        return 1 / size + excess * np.sqrt(np.minimum(ratio(unbiased, (excess**2).sum(), 1e-12), 1))

    @property
    def effective(self) -> float:
        """ν."""
        return float(1 / (self.shares**2).sum())

    @property
    def posterior(self) -> Array:
        return class_posterior(self.null / self.weight, self.effective)

    @property
    def free_posterior(self) -> Array:
        """Of the class, if any of the series may have taken the likeliest change."""
        return class_posterior((self.null + self.gains.max(axis=1)) / self.weight, self.effective)

    def sum_profile(self, posterior: Array) -> Array:
        return over_classes(posterior, self.effective * self.ratio / self.weight)

    def max_profile(self, posterior: Array) -> Array:
        return over_classes(posterior, self.largest - np.log(self.count))


class CellEvidence(NamedTuple):
    """What each cell shows by itself."""

    evidence: Array  # (class, cell): log Σ prior(s) exp ℓ(s)
    statistic: Array  # the z-score at its best date
    split: Array  # that date, as a bin of the window
    profiles: Array  # (largest or weighted sum, bin) of the cells' squared z-scores


class Ratios(NamedTuple):
    """exp ℓ(s), as a factor for each class and series times what is left at each shape."""

    log_factor: Array
    left: Array

    @classmethod
    def of(cls, gain: Array) -> Self:
        top = gain.max(axis=-1)
        left = np.maximum(gain - top[..., None], -600)
        return cls(top, np.exp(left, out=left))

    def over_shapes(self, window: Window, count: float) -> Array:
        """log Σ prior(s) exp ℓ(s): the evidence for any change in one of so many series."""
        prior = np.exp(window.prior_of_cells(count)) * window.shapes.tested
        return self.log_factor + np.log(self.left @ prior)

    def over_series(self, shares: Array) -> Array:
        top = self.log_factor.max(axis=1, keepdims=True)
        factors = shares * np.exp(self.log_factor - top)
        return top + np.log((factors[:, None] @ self.left)[:, 0])


def _coherence(series: Binned, weights: Array) -> Array:
    count = min(max(8, len(series.values) // SLOW_PART), _MOST_COSINES)
    terms = cosines(centre(series.values, series.observed, None))
    terms = terms[min(_SKIPPED_COSINES, max(len(terms) - count, 0)) :][:count]
    return terms * ratio(weights, (terms**2).sum(axis=0)) @ terms.T


def _jumps(series: Binned, weights: Array) -> Array:
    squares = (series.values - previous(series.values, series.observed)) ** 2
    paired = series.observed & np.roll(series.observed, 1, axis=0)
    paired[0] = False
    squares = np.minimum(ratio(squares * paired.sum(axis=0), (squares * paired).sum(axis=0)), 9)
    return np.array([(squares * paired) @ weights, paired @ weights])


def side_by_side(series: Sequence[Binned]) -> Binned:
    return Binned(*map(np.hstack, zip(*series, strict=True)))


class Examiner:
    """Gathers the evidence of tile after tile in one window."""

    def __init__(self, window: Window, n_cells: int = 1) -> None:
        self.window, self.fit, self._count = window, Fitter(window), n_cells
        spectra = noise.spectra(window.m, window.m)[: window.classes].reshape(-1, window.m - 1)
        self._memory = np.log(spectra[:, 0] / spectra.mean(axis=1))

    def select(self, cells: Cells) -> tuple[Binned, Binned, Array | None]:
        """The window's series, those that show the noise, and any control run's likelihoods."""
        own, control = self.window.select(cells.own), self.window.record.control
        values = centre(own.values, own.observed, None)
        varies = np.abs(values).max(axis=0) > 1e-9
        own = Binned(values, own.observed if varies.all() else own.observed & varies, own.trust)
        if not cells.runs:
            return own, own, None
        if control is None:  # M departures from their mean have M − 1 degrees of freedom
            runs = map(self.window.select, cells.runs)
            total = np.sum([of_control(run, self.window.design, self.window.m) for run in runs], 0)
            return own, own, total * (1 - 1 / len(cells.runs)) * cells.alike
        run = Window.of(control, np.ones(control.bins.sizes.size, bool), size=self.window.size)
        series = run.select(cells.runs[0])
        return own, series, of_control(series, run.design, self.window.m) * cells.alike

    def fits(
        self, views: list[Cells], own: Binned, control: Array | None, signed: bool = False
    ) -> Iterator[tuple[Array, Fit]]:
        """Of the views' series side by side, as `select` gives them."""
        window, fits = self.window, self.fit(own, control, signed)
        if window.record.members is None or not views[0].runs:
            return fits
        spread = np.zeros((window.classes, own.trust.size, window.shapes.form.size))
        count = np.zeros((own.trust.size, 1))
        for runs in zip(*(view.runs for view in views), strict=True):
            member = side_by_side([self.select(Cells(run))[0] for run in runs])
            for numbers, fit in self.fit(member._replace(trust=own.trust), control):
                spread[:, numbers] += squared_scores(fit, window)
                count[numbers] += 1
        spread = ratio(spread, count) + (count == 0)
        return ((own, of_all_members(fit, spread[:, own], window)) for own, fit in fits)

    def _view(self, fit: Fit, ratios: Ratios, weights: Array, shares: Array) -> View:
        classes = len(fit.null)
        best, stays = fit.spectra.max(axis=1), np.eye(classes, dtype=bool)
        odds = np.where(stays, 0, noise.log_prior(classes) + np.log(noise.OWN_CLASS))
        in_class = special.softmax(best + odds[..., None], axis=1) * weights
        spectra = np.einsum("dcp,ckp->dck", in_class, special.softmax(fit.spectra, axis=1))
        free = fit.free + noise.log_prior(classes)[:, None, None]
        return View(
            weights.sum(),
            shares.sum(),
            (fit.null - fit.null[0]) @ weights,
            weights @ fit.ratio,
            weights @ np.maximum(fit.ratio, 0),
            spectra.reshape(classes, -1),
            self._memory[free.reshape(-1, weights.size).argmax(axis=0)] @ weights,
            np.zeros(()),
            np.zeros(()),
            ratios.over_series(shares),
        )

    def _cells(self, fit: Fit, ratios: Ratios, weights: Array, observed: Array) -> CellEvidence:
        shapes = self.window.shapes
        dated = np.flatnonzero(shapes.dated)
        dates, null = shapes.start[dated], fit.null + noise.log_prior(len(fit.null))[:, None]
        changed = (fit.ratio[..., dated[0] : dated[-1] + 1] + null[..., None]).max(axis=0)
        squares = 2 * np.maximum(changed - null.max(axis=0)[:, None] + PENALTY, 0)
        profiles = np.zeros((2, self.window.m))
        profiles[:, dates] = squares.max(axis=0), weights @ squares
        split = dates[first_peak(squares.T * observed[dates])]
        return CellEvidence(
            ratios.over_shapes(self.window, self._count),
            squares.max(axis=1) ** 0.5,
            split,
            profiles,
        )

    def __call__(
        self, views: list[Cells], weights: Array, shares: Array | None = None, maps: bool = False
    ) -> tuple[list[View | None], CellEvidence | None]:
        """Of some views of the same cells, which share the work that their gaps take.

        `shares` are the series' prior weights in the max. `maps` asks for the first view's.
        """
        own, quiet, controls = zip(*map(self.select, views), strict=True)
        p, m, shares = (
            weights.size,
            self.window.m,
            np.ones(weights.size) if shares is None else shares,
        )
        evidence = np.full((self.window.classes, p), -PENALTY)
        cells = CellEvidence(evidence, np.zeros(p), np.full(p, m // 2), np.zeros((2, m)))
        found, used = list[View | None]([None] * len(views)), np.zeros((len(views), p))
        for numbers, both in self.fits(
            views, side_by_side(own), None if controls[0] is None else np.vstack(controls)
        ):
            for view in np.unique(numbers // p):
                fit, some = both.take(numbers // p == view), numbers[numbers // p == view] % p
                ratios, used[view, some] = Ratios.of(fit.ratio), weights[some]
                found[view] = merge(
                    found[view], self._view(fit, ratios, weights[some], shares[some])
                )
                if maps and not view:
                    part = self._cells(fit, ratios, weights[some], own[0].observed[:, some])
                    for whole, piece in zip(cells[:3], part, strict=False):
                        whole[..., some] = piece
                    cells = cells._replace(profiles=pool(cells.profiles, part.profiles))
        return [
            view
            and replace(
                view, coherence=_coherence(calm, w), jumps=_jumps(series, w), alike=source.alike
            )
            for view, source, series, calm, w in zip(found, views, own, quiet, used, strict=True)
        ], cells if maps else None
