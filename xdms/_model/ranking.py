"""The p-value: the rank of the field's evidence among that of its resamples.

The sum is put on the max's scale by its mean and spread in the resamples, at each shape:

    x(s) = 1 + √(2/ν) · (sum(s) − mean) / spread,    sum(s) ← ν/2 · (x − 1 − log x)  where x > 1

which is the log likelihood ratio for a χ² that is x times too large. One statistic then covers all
shapes, and all tests: the sum over the cells, and the max over each view.

    T = log Σₜₑₛₜ Σₛ prior(s) · exp test(s),    p = (1 + #{T* ≥ T}) / (1 + resamples)
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._series.regression import ratio
from .._shared.ranks import rank_first
from .._shared.types import Array
from .evidence import View, log_normalised, log_sum, over_classes
from .resampling import Simulator, resample
from .shapes import Form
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


def _on_the_scale_of_the_max(excess: Array, spread: Array, effective: float) -> Array:
    above_one = np.maximum(excess, 0) * ratio(np.sqrt(2 / effective), spread, 1e-4)
    return np.asarray(effective / 2 * (above_one - np.log(1 + above_one)))


class Totals(NamedTuple):
    """Each test's log Σ prior(s) · exp test(s), as (test, …)."""

    #: Over the shapes that the p-value is for, and over the gradual ones.
    tested: Array
    gradual: Array


class Scale(NamedTuple):
    """What it takes to join the tests' profiles, each of which is (…, shape)."""

    window: Window
    #: (test, shape).
    log_priors: Array
    #: The sum's mean and spread in the resamples, and its ν.
    mean: Array
    spread: Array
    effective: float

    def _comparable(self, test: int, profile: Array) -> Array:
        """Return a test's profile as a log likelihood ratio."""
        if test != Test.SUM:
            return profile
        scaled = _on_the_scale_of_the_max(profile - self.mean, self.spread, self.effective)
        drifts = self.window.shapes.form == Form.DRIFT
        scaled[..., drifts] = profile[..., drifts]  # a drift's evidence is a Bayes factor already
        return scaled

    def totals(self, profiles: Sequence[Array]) -> Totals:
        """Add up each test's (…, shape) profile over the shapes."""
        window, shapes, tested, gradual = self.window, self.window.shapes, [], []
        is_gradual = shapes.gradual if shapes.gradual.any() else shapes.tested
        for test, profile in enumerate(profiles):
            logs, log_prior = self._comparable(test, profile), self.log_priors[test]
            tested.append(window.over_shapes(logs, log_prior, shapes.tested))
            gradual.append(
                window.over_shapes(
                    logs[..., is_gradual], log_prior[is_gradual], is_gradual[is_gradual]
                )
            )
        return Totals(np.array(tested), np.array(gradual))

    def statistic(self, profiles: Sequence[Array]) -> Array:
        """Return T, from each test's profile."""
        return log_sum(self.totals(profiles).tested, 0)


class Ranking(NamedTuple):
    """The evidence of the data beside that of its resamples, in one window."""

    window: Window
    #: (test, data and then each resample).
    totals: Totals
    #: The data's T if the noise has much memory.
    statistic_if_slow: float
    #: The log posterior of the shapes, whether they are tested or not.
    posterior: Array
    #: The evidence of single series of noise, among which the cells are ranked.
    of_series: Array
    scale: Scale
    #: The data's log Bayes factor for several steps: see `witnesses`. Noise hardly ever has one
    #: above 0, so the resamples go without.
    of_several: float = -np.inf

    @property
    def statistic(self) -> Array:
        """T, of the data and then of each resample."""
        statistic = log_sum(self.totals.tested, 0)
        statistic[0] = np.logaddexp(statistic[0], self.of_several)
        return statistic

    @property
    def pvalue(self) -> float:
        return rank_first(self.statistic)

    @property
    def sparse(self) -> bool:
        """Whether the change shows best in single cells."""
        return self.totals.tested[:, 0].argmax() in (Test.CELLS, Test.RESIDUALS)


def much_memory(view: View) -> Array:
    """Return a log P(class) that is sure of the slowest class that the view cannot rule out."""
    chances = np.exp(view.posterior_if_changed)
    slowest = np.searchsorted(np.cumsum(chances), _MUCH_MEMORY)
    return np.where(np.arange(chances.size) == slowest, 0.0, -np.inf)


def _profiles(views: list[View], posteriors: list[Array]) -> Array:
    """Return the data's (test, shape) profiles, given each view's log P(class)."""
    maxima = [
        view.max_profile(posterior) for view, posterior in zip(views, posteriors, strict=True)
    ]
    return np.array([views[0].sum_profile(posteriors[0]), *maxima])


def rank(window: Window, views: list[View]) -> Ranking:
    """Rank the data among its resamples. `views` are the cells, then any patterns and residuals."""
    options, shapes, cells = window.record.options, window.shapes, views[0]
    rng = np.random.default_rng([options.seed, window.start, window.stop])
    simulator = Simulator(window, cells.sums.memory, rng)
    log_priors = np.array([shapes.log_prior] * (1 + len(views)))
    log_priors[Test.CELLS] = log_priors[Test.RESIDUALS :] = window.prior_of_cells(cells.sums.count)

    profiles, totals = _profiles(views, [view.posterior for view in views]), []
    for first in range(0, window.n_resamples, _BATCH):
        count = min(_BATCH, window.n_resamples - first)
        drawn = [resample(view, simulator, count, with_sum=view is cells) for view in views]
        sums = drawn[0].of_sum
        scale = Scale(window, log_priors, sums.mean(axis=0), sums.std(axis=0), cells.effective)
        if first == 0:
            totals.append(scale.totals(list(profiles[:, None])))
            if_slow = scale.statistic(list(_profiles(views, list(map(much_memory, views)))))
            of_series = over_classes(cells.posterior_if_changed, drawn[0].of_series)
        totals.append(scale.totals([sums[:count], *(view.of_max for view in drawn)]))
    joined = Totals(*map(np.hstack, zip(*totals, strict=True)))

    # Each test has its say on the shape in proportion to its evidence.
    by_test = log_normalised(profiles + shapes.log_prior)
    posterior = log_sum(log_normalised(joined.tested[:, 0])[:, None] + by_test, 0)
    return Ranking(window, joined, float(if_slow), posterior, of_series, scale)
