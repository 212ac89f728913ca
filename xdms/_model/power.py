"""The step that the record would show 4 times in 5, found by planting steps in its own noise.

A surrogate is each view of a sample of the cells, less any change that was
found, with the signs of their cosine terms drawn at random. It has their spectra and their
correlation (Theiler et al., Physica D 58, 1992). Each gets a step of δ standard deviations in all
cells, and then the statistic T of `resampling`. The answer is the δ at which

    mean(√T) − 0.84 · sd(√T) = √(T* + margin)

over the surrogates, where T* is the resamples' 95th percentile and T is counted from their median.
The margin is for the resamples of a record with a step, which have more memory.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from .._shared.flags import LEVEL, ChangeShape
from .._shared.types import Array
from .cells import Binned, Series
from .dating import Change
from .evidence import Examiner, View, class_posterior, log_sum, over_classes, side_by_side
from .likelihood import cosine_basis, cosines
from .patterns import Cells, Patterns, rescaling
from .regression import centre, polynomials, ratio, residuals
from .resampling import Test, Verdict

POWER = 0.8
#: Set so that the step is found 4 times in 5, in `tests/studies/detectable.py`.
_MARGIN = 2.3
#: The surrogates, the cells in the sample, and the patterns or residuals that are used: those that
#: show the step best.
_SURROGATES, _CELLS, _CLEAREST = 16, 12, 3
#: Of the record, before the step.
_DATE = 0.4
#: Sizes are tried this far apart, and at most so many.
_FACTOR, _TRIES = 1.5, 12


class Probe(NamedTuple):
    """Series in which to plant, and what a step of 1 standard deviation in all cells is in each."""

    cells: Cells
    step: Array

    def take(self, series: Array) -> Self:
        both = (self.cells.own, *self.cells.runs)
        own, *runs = (Binned(*(part[..., series] for part in one)) for one in both)
        return type(self)(Cells(own, tuple(runs), self.cells.alike), self.step[series])

    @classmethod
    def join(cls, probes: list[Self]) -> Self:
        parts = zip(*((own.cells.own, *own.cells.runs) for own in probes), strict=True)
        own, *runs = map(side_by_side, parts)
        return cls(Cells(own, tuple(runs)), np.hstack([one.step for one in probes]))

    @classmethod
    def of_patterns(cls, leading: Patterns) -> Self:
        cells, series = leading.as_cells(), np.column_stack([leading.mean, leading.series])
        return cls(cells, leading.step * rescaling(series[: leading.wrong.size], cells.own))

    def residuals(self, leading: Patterns) -> Self:
        loadings, rest = leading.axes.T @ self.cells.differences, leading.residuals(self.cells)
        plain = self.cells.own.values - leading.series[: leading.wrong.size] @ loadings
        step = self.step - leading.step[1:] @ loadings
        return type(self)(rest, step * rescaling(plain, rest.own))


@dataclass(frozen=True)
class Sample:
    """The cells with the smallest keys, which are drawn by weight (Efraimidis and Spirakis, Inf.
    Process. Lett. 97, 2006). The draw is the late digits of a sum of the cell's own values, so it
    depends on neither the chunks nor the cells' order.
    """

    keys: Array
    probe: Probe

    def _first(self) -> Self:
        kept = np.argsort(self.keys, kind="stable")[:_CELLS]
        return type(self)(self.keys[kept], self.probe.take(kept))

    @classmethod
    def of(cls, series: Series, cells: Cells, step: Array) -> Self:
        values = cells.own.values
        draws = 100 * np.abs(np.sqrt(np.arange(len(values))) @ values) % 1
        keys = -np.log1p(-draws) / series.weights
        return cls(keys, Probe(cells, step))._first()

    def merge(self, other: Self) -> Self:
        probe = Probe.join([self.probe, other.probe])
        return type(self)(np.append(self.keys, other.keys), probe)._first()


class _Surrogates:
    """Of one view. They are side by side, and all views draw the same signs."""

    def __init__(self, probe: Probe, verdict: Verdict, change: Change, most: int) -> None:
        window, m = verdict.window, verdict.window.m
        self._examine = Examiner(window)
        own, _, control = self._examine.select(probe.cells)
        if change.shape != ChangeShape.NONE:
            curve = polynomials(window.time, 3 * (change.shape != ChangeShape.STEP))
            found = np.hstack([window.mean(change.column(window.record)), curve])
            own = own._replace(values=residuals(own.values, own.observed, None, found))
        terms = cosines(own.values)
        slow = np.sqrt((terms[: max(m // 8, 3)] ** 2).mean(axis=0))
        #: About the z-score of a step of 1.
        self.clarity = np.abs(ratio(probe.step, slow)) * np.sqrt(m) / 2
        self.used = np.argsort(-self.clarity, kind="stable")[:most]
        self._others = np.zeros(window.classes)
        if most < probe.step.size:
            self._others = np.delete(self._fit(probe, own, control)[0], self.used, 1).sum(axis=1)

        series = np.tile(self.used, _SURROGATES)
        rng = np.random.default_rng([window.record.options.seed, 1])
        flips = np.repeat(rng.choice([-1, 1], (m - 1, _SURROGATES)), self.used.size, axis=1)
        values = cosine_basis(m).T @ (terms[:, series] * flips)
        self._noise = Binned(values, np.ones(values.shape, bool), own.trust[series])
        self._probe, self._control = (
            probe.take(series),
            None if control is None else control[series],
        )
        # Gaps are 0 in the noise, so the step shrinks until it has the z-score of one with gaps.
        after = np.arange(m) >= round(_DATE * m)
        sides = own.observed[after].mean(axis=0) * own.observed[~after].mean(axis=0)
        self._step = after[:, None] * self._probe.step * np.sqrt(sides)[series]

    def _fit(self, probe: Probe, series: Binned, control: Array | None) -> tuple[Array, Array]:
        window = self._examine.window
        null = np.zeros((window.classes, series.trust.size))
        gain = np.zeros((*null.shape, window.shapes.form.size))
        for numbers, fit in self._examine.fits([probe.cells], series, control):
            null[:, numbers], gain[:, numbers] = fit.null - fit.null[0], fit.ratio
        return null, gain

    def __call__(self, size: float) -> tuple[Array, Array]:
        """Σ ℓ₀ as (surrogate, class), and ℓ(s) − ℓ₀ as (surrogate, class, series, shape)."""
        values, observed, trust = self._noise
        planted = Binned(centre(values + size * self._step, observed, None), observed, trust)
        null, gain = self._fit(self._probe, planted, self._control)
        shape = (len(null), _SURROGATES, self.used.size)
        return null.reshape(shape).sum(axis=2).T + self._others, gain.reshape(*shape, -1).swapaxes(
            0, 1
        )


def _crossing(excess: Callable[[float], float], size: float) -> float:
    """Where `excess` rises through 0, or NaN if no step is large enough."""
    value = excess(size)
    factor = _FACTOR if value < 0 else 1 / _FACTOR
    for _ in range(_TRIES):
        if (further := excess(size * factor)) * value <= 0:
            return size * (1 + (factor - 1) * value / (value - further))
        size, value = size * factor, further
    return np.nan


def detectable_shift(
    sample: Sample, leading: Patterns, view: View, verdict: Verdict, change: Change
) -> float:
    """`view` is that of all cells."""
    cells, others = _Surrogates(sample.probe, verdict, change, _CELLS), []
    clarity = cells.clarity.mean() * view.effective**0.25
    if leading.count:
        patterns = _Surrogates(Probe.of_patterns(leading), verdict, change, _CLEAREST)
        rest = _Surrogates(sample.probe.residuals(leading), verdict, change, _CLEAREST)
        others = [
            (Test.PATTERNS, patterns, np.log(leading.shares[patterns.used, None])),
            (Test.RESIDUALS, rest, -np.log(cells.used.size)),
        ]
        clarity = max(clarity, patterns.clarity.max(), rest.clarity.max())
    if verdict.statistic.size * LEVEL < 1 or not clarity:
        return np.nan
    needed = np.quantile(verdict.statistic[1:], 1 - LEVEL) + _MARGIN
    floor, count, effective = np.median(verdict.statistic[1:]), cells.used.size, view.effective
    # The sample's mean varies more than the field's.
    shrink = (1 + (effective - 1) * max(1 / count - 1 / view.count, 0)) ** -0.5

    def of_cells(size: float) -> dict[Test, Array]:
        null, gain = cells(size)
        null, mean = (
            own.mean(axis=0) + shrink * (own - own.mean(axis=0))
            for own in (null / count, gain.mean(axis=2))
        )
        posterior = class_posterior(null, effective)
        return {
            Test.SUM: over_classes(posterior, effective * mean),
            Test.CELLS: over_classes(posterior, log_sum(gain, 2) - np.log(count)),
        }

    bias = (of_cells(0)[Test.SUM].mean(axis=0) - verdict.scale.mean) * (count < view.count)

    def excess(size: float) -> float:
        tests = of_cells(size)
        tests[Test.SUM] -= bias
        for test, surrogates, log_shares in others:
            null, gain = surrogates(size)
            tests[test] = over_classes(class_posterior(null, 1), log_sum(gain + log_shares, 2))
        found = np.sqrt(np.maximum(verdict.scale.statistic(tests) - floor, 0))
        reached = found.mean() - special.ndtri(POWER) * found.std(ddof=1)
        return float(reached - np.sqrt(needed - floor))

    return _crossing(excess, 5 / clarity)
