"""The p-value: the rank of the field's evidence among that of its resamples.

The sum is put on the max's scale by its mean and standard deviation in the resamples:

    x(s) = 1 + √(2/ν) · (sum(s) − mean) / sd,    sum(s) ← ν/2 · (x − 1 − log x)  where x > 1

which is the log likelihood ratio for a χ² that is x times too large. One statistic then covers all
shapes, and all tests: the sum over the cells, and the max over each view.

    T = log(Σₜₑₛₜ Σₛ prior(s) · exp test(s) + B),    p = (1 + #{T* ≥ T}) / (1 + resamples)

B is the Bayes factor of several steps, and T* is the T of a resample.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._execute import in_threads
from .._series.regression import ratio
from .._shared.ranks import rank_first
from .._shared.types import Array
from .evidence import View, log_normalised, log_sum, over_classes
from .resampling import Simulator, resample
from .shapes import Form
from .totals import Totals, over_tested_shapes
from .window import Window

#: The resamples that are drawn at once, and that share a pool of series.
_BATCH = 512
#: The quantile of the memory classes that a record cannot rule out.
_MUCH_MEMORY = 0.9


class Test(IntEnum):
    """The sum over the cells, and the max over each view."""

    SUM = 0
    CELLS = 1
    PATTERNS = 2
    RESIDUALS = 3


def _on_the_scale_of_the_max(excess: Array, spread: Array, n_independent: float) -> Array:
    """Return ν/2 · (x − 1 − log x), given the `excess` of the sum over its mean."""
    above_one = np.maximum(excess, 0) * ratio(np.sqrt(2 / n_independent), spread, 1e-4)
    return np.asarray(n_independent / 2 * (above_one - np.log(1 + above_one)))


class Scale(NamedTuple):
    """What it takes to join the tests' profiles, each of which is (…, shape)."""

    window: Window
    #: (test, shape).
    log_priors: Array
    #: The sum's mean and spread in the resamples, and its ν.
    mean: Array
    spread: Array
    n_independent: float

    def _comparable(self, test: Test, profile: Array) -> Array:
        """Return a test's profile as a log likelihood ratio."""
        if test != Test.SUM:
            return profile
        scaled = _on_the_scale_of_the_max(profile - self.mean, self.spread, self.n_independent)
        drifts = self.window.shapes.form == Form.DRIFT
        scaled[..., drifts] = profile[..., drifts]  # a drift's evidence is a Bayes factor already
        return scaled

    def totals(self, test: Test, profile: Array) -> Totals:
        """Add up one test's profile over the shapes."""
        return Totals.of(self.window, self._comparable(test, profile), self.log_priors[test])

    def statistic(self, profiles: dict[Test, Array]) -> Array:
        """Return T, from each test's profile."""
        totals = [
            over_tested_shapes(self.window, self._comparable(test, profile), self.log_priors[test])
            for test, profile in profiles.items()
        ]
        return np.asarray(np.logaddexp.reduce(totals))


@dataclass(frozen=True)
class Ranking:
    """The evidence of the data beside that of its resamples, in one window."""

    window: Window
    #: (test, data and then each resample).
    totals: Totals
    #: The data's T if the noise has much memory.
    statistic_if_much_memory: float
    #: The log posterior of the shapes, whether they are tested or not.
    posterior: Array
    #: The evidence of single series of noise, among which the cells are ranked.
    of_series: Array
    scale: Scale
    #: The data's log B: see `witnesses`. In noise it is hardly ever above 0, so the resamples go
    #: without.
    log_factor_of_steps: float = -np.inf

    @cached_property
    def statistic(self) -> Array:
        """T, of the data and then of each resample."""
        statistic = log_sum(self.totals.tested, 0)
        statistic[0] = np.logaddexp(statistic[0], self.log_factor_of_steps)
        return statistic

    @cached_property
    def pvalue(self) -> float:
        """The rank of the data's T among the resamples'."""
        return rank_first(self.statistic)

    @property
    def shows_in_single_cells(self) -> bool:
        """Whether the change shows best in single cells."""
        return self.totals.tested[:, 0].argmax() in (Test.CELLS, Test.RESIDUALS)


def much_memory(view: View) -> Array:
    """Return a log P(class) that is sure of the slowest class that the view cannot rule out."""
    chances = np.exp(view.posterior_if_changed)
    slowest = np.searchsorted(np.cumsum(chances), _MUCH_MEMORY)
    return np.where(np.arange(chances.size) == slowest, 0.0, -np.inf)


def _profiles(views: list[View], posteriors: list[Array]) -> dict[Test, Array]:
    """Return the data's profile over the shapes in each test, given each view's log P(class)."""
    profiles = {Test.SUM: views[0].sum_profile(posteriors[0])}
    for test, (view, posterior) in enumerate(zip(views, posteriors, strict=True), start=1):
        profiles[Test(test)] = view.max_profile(posterior)
    return profiles


class _Resampled(NamedTuple):
    """The resamples of one view."""

    #: (test, resample): of its max, and before that of the sum if the view is the cells.
    totals: Totals
    #: For the cells: the sum's mean and spread at each shape, and `Resamples.of_series`.
    scale: Scale
    of_series: Array


def _resample_view(scale: Scale, view: View, test: Test) -> _Resampled:
    """Draw all resamples of the view whose max is the `test`, a batch at a time."""
    window, of_cells = scale.window, test == Test.CELLS
    rng = np.random.default_rng([window.record.options.seed, window.start, window.stop, test])
    simulator, totals, of_series = Simulator(window, view.sums.memory, rng), [], np.empty(0)
    first_scale = scale
    for first in range(0, window.n_resamples, _BATCH):
        count = min(_BATCH, window.n_resamples - first)
        drawn = resample(view, simulator, count, scale.log_priors[test], with_sum=of_cells)
        by_test = [drawn.of_max]
        if of_cells:
            scale = scale._replace(mean=drawn.of_sum.mean(axis=0), spread=drawn.of_sum.std(axis=0))
            by_test = [scale.totals(Test.SUM, drawn.of_sum[:count]), drawn.of_max]
        if first == 0:
            first_scale, of_series = scale, drawn.of_series
        totals.append(Totals.joined(np.vstack, by_test))
    return _Resampled(Totals.joined(np.hstack, totals), first_scale, of_series)


def _ranking(views: list[View], resampled: list[_Resampled]) -> Ranking:
    """Set the data's evidence beside that of the resamples."""
    scale = resampled[0].scale
    profiles = _profiles(views, [view.posterior for view in views])
    by_test_of_data = [scale.totals(test, profile) for test, profile in profiles.items()]
    of_data = Totals.joined(np.array, by_test_of_data)
    of_resamples = Totals.joined(np.vstack, (view.totals for view in resampled))
    totals = Totals.joined(np.column_stack, [of_data, of_resamples])
    # Each test has its say on the shape in proportion to its evidence.
    by_test = log_normalised(np.array(list(profiles.values())) + scale.window.shapes.log_prior)
    return Ranking(
        window=scale.window,
        totals=totals,
        statistic_if_much_memory=float(
            scale.statistic(_profiles(views, list(map(much_memory, views))))
        ),
        posterior=log_sum(log_normalised(of_data.tested)[:, None] + by_test, 0),
        of_series=over_classes(views[0].posterior_if_changed, resampled[0].of_series),
        scale=scale,
    )


def rank(window: Window, by_memory: list[list[View]]) -> list[Ranking]:
    """Rank the data among its resamples, under each of some memories.

    Under each, the views are the cells, and then any patterns and residuals.
    """
    cells, n_views = by_memory[0][0], len(by_memory[0])
    log_priors = np.array([window.shapes.log_prior] * (1 + n_views))
    log_priors[Test.CELLS] = log_priors[Test.RESIDUALS :] = window.prior_of_cells(cells.sums.count)
    scale = Scale(window, log_priors, np.empty(0), np.empty(0), cells.n_independent)
    jobs = [(view, Test(test)) for views in by_memory for test, view in enumerate(views, start=1)]
    # The views of a field are worth a thread each. A single series is too little work.
    resampled = in_threads(partial(_resample_view, scale), jobs, worthwhile=n_views > 1)
    return [
        _ranking(views, resampled[number * n_views :][:n_views])
        for number, views in enumerate(by_memory)
    ]
