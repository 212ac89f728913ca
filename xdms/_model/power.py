"""The step that the record would show 4 times in 5, found by planting steps in its own noise.

A surrogate is each view of a sample of the cells, less any change that was found, with the signs of
their cosine terms drawn at random. It has their spectra and their correlation (Theiler et al.,
Physica D 58, 1992). Each gets a step of δ standard deviations in all cells, and then the statistic
T of `ranking`. The answer is the δ at which

    mean(√T) − 0.84 · sd(√T) = √(T* + margin)

over the surrogates, where T* is the resamples' 95th percentile and T is counted from their median.
The margin is for the resamples of a record with a step, which have more memory.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from .._series.regression import centre, polynomials, ratio, residuals
from .._series.robust import Binned
from .._shared.flags import LEVEL, ChangeShape
from .._shared.types import Array
from .dating import Change
from .evidence import View, class_posterior, log_sum, over_classes
from .examiner import Examiner, side_by_side
from .patterns import Cells, Patterns, rescaling
from .ranking import Ranking, Test
from .whitening import cosine_basis, cosines
from .window import Window

POWER = 0.8
#: Set so that the step is found 4 times in 5, in `tests/studies/detectable.py`.
_MARGIN = 2.3
#: The surrogates, the cells in the sample, and the patterns or residuals that are used: those that
#: show the step best.
_SURROGATES, _CELLS, _CLEAREST = 16, 12, 3
#: The share of the record that lies before the step.
_DATE = 0.4
#: Sizes are tried this factor apart, and at most so many.
_FACTOR, _TRIES = 1.5, 12
#: The first size that is tried has about this z-score.
_FIRST_Z = 5


class Probe(NamedTuple):
    """Series in which to plant, and what a step of 1 standard deviation in all cells is in each."""

    cells: Cells
    step: Array

    def take(self, series: Array) -> Self:
        runs = tuple(run.take(series) for run in self.cells.runs)
        cells = self.cells._replace(series=self.cells.series.take(series), runs=runs)
        return type(self)(cells, self.step[series])

    def beside(self, other: Self) -> Self:
        series = side_by_side([self.cells.series, other.cells.series])
        runs = tuple(map(side_by_side, zip(self.cells.runs, other.cells.runs, strict=True)))
        return type(self)(Cells(series, runs), np.append(self.step, other.step))

    @classmethod
    def of_patterns(cls, patterns: Patterns) -> Self:
        cells = patterns.as_cells()
        series = np.column_stack([patterns.mean, patterns.series])[: patterns.n_bins]
        return cls(cells, patterns.step * rescaling(series, cells.series))

    def residuals(self, patterns: Patterns) -> Self:
        loadings, rest = patterns.axes.T @ self.cells.differences, patterns.residuals(self.cells)
        untamed = self.cells.series.values - patterns.series[: patterns.n_bins] @ loadings
        step = self.step - patterns.step[1:] @ loadings
        return type(self)(rest, step * rescaling(untamed, rest.series))


@dataclass(frozen=True)
class Sample:
    """A few cells, drawn by weight (Efraimidis and Spirakis, Inf. Process. Lett. 97, 2006).

    They are those with the smallest keys. A key's random number is the late digits of a sum of the
    cell's own values, so the draw depends on neither the chunks nor the cells' order.
    """

    keys: Array
    probe: Probe

    def _first(self) -> Self:
        kept = np.argsort(self.keys, kind="stable")[:_CELLS]
        return type(self)(self.keys[kept], self.probe.take(kept))

    @classmethod
    def of(cls, weights: Array, cells: Cells, step: Array) -> Self:
        values = cells.series.values
        draws = 100 * np.abs(np.sqrt(np.arange(len(values))) @ values) % 1
        return cls(-np.log1p(-draws) / weights, Probe(cells, step))._first()

    def merge(self, other: Self) -> Self:
        return type(self)(np.append(self.keys, other.keys), self.probe.beside(other.probe))._first()


class _Planted(NamedTuple):
    #: (surrogate, class): Σ ℓ₀ over the view's series.
    null: Array
    #: (surrogate, class, series, shape): ℓ(s).
    log_ratio: Array


class _Surrogates:
    """The surrogates of one view, side by side. All views draw the same signs."""

    def __init__(self, probe: Probe, window: Window, change: Change | None, most: int) -> None:
        """Only the `most` series that show a step best are used."""
        n_bins, self._examine = window.n_bins, Examiner(window)
        series, _, of_runs = self._examine.select(probe.cells)
        if change is not None:
            curve = polynomials(window.time, 0 if change.shape == ChangeShape.STEP else 3)
            fitted = np.hstack([window.mean(change.column(window.record)), curve])
            series = series._replace(values=residuals(series.values, series.observed, None, fitted))
        terms = cosines(series.values)
        slow_noise = np.sqrt((terms[: max(n_bins // 8, 3)] ** 2).mean(axis=0))
        #: About the z-score of a step of 1 in each series.
        self.clarity = np.abs(ratio(probe.step, slow_noise, 1e-9)) * np.sqrt(n_bins) / 2
        self.used = np.argsort(-self.clarity, kind="stable")[:most]
        self._null_of_others = np.zeros(window.memory.n_classes)
        if most < probe.step.size:
            null, _ = self._fit(probe, series, of_runs)
            self._null_of_others = np.delete(null, self.used, 1).sum(axis=1)

        repeated = np.tile(self.used, _SURROGATES)
        rng = np.random.default_rng([window.record.options.seed, 1])
        signs = np.repeat(rng.choice([-1, 1], (n_bins - 1, _SURROGATES)), self.used.size, axis=1)
        values = cosine_basis(n_bins).T @ (terms[:, repeated] * signs)
        self._noise = Binned(values, np.ones(values.shape, bool), series.trust[repeated])
        self._probe = probe.take(repeated)
        self._of_runs = None if of_runs is None else of_runs[repeated]
        # Gaps are 0 in the noise, so the step shrinks until it has the z-score of one with gaps.
        after = np.arange(n_bins) >= round(_DATE * n_bins)
        coverage = series.observed[after].mean(axis=0) * series.observed[~after].mean(axis=0)
        self._step = after[:, None] * self._probe.step * np.sqrt(coverage)[repeated]

    def _fit(self, probe: Probe, series: Binned, of_runs: Array | None) -> tuple[Array, Array]:
        """Return ℓ₀ as (class, series), and ℓ(s) as (class, series, shape)."""
        window = self._examine.window
        null = np.zeros((window.memory.n_classes, series.trust.size))
        log_ratio = np.zeros((*null.shape, window.shapes.count))
        for numbers, (fit,) in self._examine.fits([probe.cells], series, of_runs):
            null[:, numbers], log_ratio[:, numbers] = fit.null - fit.null[0], fit.log_ratio
        return null, log_ratio

    def __call__(self, size: float) -> _Planted:
        """Fit the surrogates with a step of this size in them."""
        values, observed, trust = self._noise
        planted = Binned(centre(values + size * self._step, observed, None), observed, trust)
        null, log_ratio = self._fit(self._probe, planted, self._of_runs)
        by_surrogate = (len(null), _SURROGATES, self.used.size)
        return _Planted(
            null.reshape(by_surrogate).sum(axis=2).T + self._null_of_others,
            log_ratio.reshape(*by_surrogate, -1).swapaxes(0, 1),
        )


class _Experiment:
    """Plants steps of a given size in all views, and says whether enough of them are found."""

    def __init__(
        self,
        sample: Sample,
        patterns: Patterns,
        view: View,
        ranking: Ranking,
        change: Change | None,
    ) -> None:
        self._view, self._ranking, window = view, ranking, ranking.window
        self._median, self._critical = np.quantile(ranking.statistic[1:], [0.5, 1 - LEVEL])
        self._cells = _Surrogates(sample.probe, window, change, _CELLS)
        #: For each further test: its surrogates, and the log of their weights in the max.
        self._others: dict[Test, tuple[_Surrogates, Array]] = {}
        self.clarity = self._cells.clarity.mean() * view.n_independent**0.25
        if len(ranking.totals.tested) == len(Test):  # or else the cells are all alike
            leading = _Surrogates(Probe.of_patterns(patterns), window, change, _CLEAREST)
            rest = _Surrogates(sample.probe.residuals(patterns), window, change, _CLEAREST)
            self._others[Test.PATTERNS] = leading, np.log(patterns.max_weights[leading.used, None])
            self._others[Test.RESIDUALS] = rest, -np.log(self._cells.used.size)
            self.clarity = max(self.clarity, leading.clarity.max(), rest.clarity.max())
        self._bias_of_sum: Array | float = 0.0
        if self._cells.used.size < view.sums.count:
            self._bias_of_sum = self._of_cells(0)[Test.SUM].mean(axis=0) - ranking.scale.mean

    def _of_cells(self, size: float) -> dict[Test, Array]:
        view, n_used = self._view, self._cells.used.size
        planted = self._cells(size)
        # The sample's mean varies more than the field's.
        shrinkage = (
            1 + (view.n_independent - 1) * max(1 / n_used - 1 / view.sums.count, 0)
        ) ** -0.5
        mean_null, mean_ratio = (
            values.mean(axis=0) + shrinkage * (values - values.mean(axis=0))
            for values in (planted.null / n_used, planted.log_ratio.mean(axis=2))
        )
        posterior = class_posterior(view.sums.memory, mean_null, view.n_independent)
        return {
            Test.SUM: over_classes(posterior, view.n_independent * mean_ratio) - self._bias_of_sum,
            Test.CELLS: over_classes(posterior, log_sum(planted.log_ratio, 2) - np.log(n_used)),
        }

    def excess(self, size: float) -> float:
        """Return the left side of the module's equation, less its right side."""
        profiles = self._of_cells(size)
        for test, (surrogates, log_weights) in self._others.items():
            planted = surrogates(size)
            posterior = class_posterior(self._view.sums.memory, planted.null, 1)
            profiles[test] = over_classes(posterior, log_sum(planted.log_ratio + log_weights, 2))
        roots = np.sqrt(np.maximum(self._ranking.scale.statistic(profiles) - self._median, 0))
        reached = roots.mean() - special.ndtri(POWER) * roots.std(ddof=1)
        return float(reached - np.sqrt(self._critical + _MARGIN - self._median))


def _crossing(excess: Callable[[float], float], size: float) -> float:
    """Return where `excess` rises through 0, or NaN if no step is large enough."""
    value = excess(size)
    factor = _FACTOR if value < 0 else 1 / _FACTOR
    for _ in range(_TRIES):
        if (further := excess(size * factor)) * value <= 0:
            return size * (1 + (factor - 1) * value / (value - further))
        size, value = size * factor, further
    return np.nan


def detectable_shift(
    sample: Sample, patterns: Patterns, view: View, ranking: Ranking, change: Change | None
) -> float:
    """Return δ. `view` is that of all cells, and `change` is any that was found."""
    experiment = _Experiment(sample, patterns, view, ranking, change)
    if ranking.statistic.size * LEVEL < 1 or not experiment.clarity:
        return np.nan
    return _crossing(experiment.excess, _FIRST_Z / experiment.clarity)


def movement(patterns: Patterns, window: Window) -> float:
    """Return how far the field's mean moves, in the cells' standard deviations.

    That is the rise of its line over the record, or the range of its thirds if that is more.
    """
    covered = patterns.covered[: patterns.n_bins]
    if np.count_nonzero(covered) < 3:
        return 0.0
    mean = ratio(patterns.mean[: patterns.n_bins][covered], patterns.step[0])
    slope = np.polyfit(window.record.bins.mean(window.record.time)[covered], mean, 1)[0]
    return float(max(abs(slope), np.ptp([third.mean() for third in np.array_split(mean, 3)])))
