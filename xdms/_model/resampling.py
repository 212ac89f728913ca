"""The p-value: the rank of the field's evidence among that of resamples of its fitted noise.

A resample draws a memory class from P(class), and then independent Gaussian series from the spectra
that the field's series have in that class, with the field's spread over time. They stand for the
field's ν effective series, and get the same evidence as the data, with the noise fitted anew. So
this is a parametric bootstrap whose cost does not grow with the field.

The sum is put on the max's scale by its mean and spread in the resamples, at each shape:

    x(s) = 1 + √(2/ν) · (sum(s) − mean) / spread,    sum(s) ← ν/2 · (x − 1 − log x)  where x > 1

which is the log likelihood ratio for a χ² that is x times too large. One statistic then covers all
shapes, and all tests: the sum over the cells, and the max over each view.

    T = log Σₜₑₛₜ Σₛ prior(s) · exp test(s),    p = (1 + #{T* ≥ T}) / (1 + resamples)
"""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from .._shared.types import Array
from . import evidence, noise
from .cells import Binned
from .evidence import View, class_posterior, log_sum, over_classes
from .likelihood import (
    Fit,
    Likelihood,
    cosine_basis,
    in_tiles,
    of_all_members,
    of_control,
    squared_scores,
)
from .regression import polynomials, ratio
from .shapes import Form, Shapes, Window

#: Series of its own in a resample's max. A mean of likelihood ratios has much the same tail
#: whatever their number, so a few stand for all.
FRESH = 3
#: Resamples that share their other series, and the fewest from which the sum's moments are taken.
_BATCH, _FEWEST = 512, 200
#: The quantile of memory that a record "cannot rule out".
_MUCH_MEMORY = 0.9
#: Beyond this share of the resamples, a likelihood ratio's tail is taken to fall as e^(−T).
_TAIL = 0.05
#: Values this close are equal, so that rounding cannot change a rank.
_TOLERANCE = 1e-9
#: Of the polynomial in time that the resamples' log variance follows.
SPREAD_DEGREE = 2
#: The departures of this many members show the noise about as well as any more.
_MOST_RUNS = 6


class Test(IntEnum):
    SUM = 0
    CELLS = 1
    PATTERNS = 2
    RESIDUALS = 3


def rank_pvalue(observed: Array, resampled: Array) -> Array:
    """The share of all values, the observed one included, that are at least as large."""
    reached = observed - _TOLERANCE * (np.abs(observed) + 1)
    beyond = resampled.size - np.searchsorted(np.sort(resampled), reached)
    return (1 + beyond) / (1 + resampled.size)


def rank_first(values: Array) -> float:
    """The p-value of the first value, which is the data's, among the rest."""
    return float(rank_pvalue(values[0], values[1:]))


def log_tail(observed: Array, resampled: Array) -> Array:
    """The log of a p-value that goes on where ranks stop."""
    edge = np.quantile(resampled, 1 - _TAIL)
    beyond = np.log(_TAIL) - (observed - edge)
    return np.where(observed > edge, beyond, np.log(rank_pvalue(observed, resampled)))


def _spread(view: View, window: Window) -> Array:
    squares, count = view.jumps
    seen, attendance = count > 0, window.record.attendance
    known = np.ones(window.m) if attendance is None else window.mean(1 / attendance)
    known /= known.mean()
    columns = np.hstack([np.ones((window.m, 1)), polynomials(window.time, SPREAD_DEGREE)])
    if seen.sum() < 8 * columns.shape[1]:
        return np.sqrt(known)
    variance = columns @ np.linalg.lstsq(columns[seen], squares[seen] / (count * known)[seen])[0]
    return np.sqrt(known * np.maximum(variance, 0.1))


def stratified(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` draws, in random order, that follow the weights as closely as they can."""
    cumulated = np.cumsum(weights)
    return np.searchsorted(cumulated / cumulated[-1], (rng.permutation(count) + 0.5) / count)


class Simulator:
    """Draws series of the fitted noise in a window, and fits them as the data's are."""

    def __init__(self, window: Window, likelihood: Likelihood, rng: np.random.Generator) -> None:
        self.window, self.likelihood, self.rng = window, likelihood, rng

    def _series(self, spectra: Array, n: int) -> Array:
        """As (series, step)."""
        roots = np.sqrt(noise.spectra(n, self.window.m).reshape(-1, n - 1))
        terms = self.rng.standard_normal((spectra.size, n - 1), np.float32) * roots[spectra]
        return terms @ cosine_basis(n)

    def _of_runs(self, spectra: Array) -> Array | None:
        """ℓ₀ of as many further runs of each spectrum as the data has, as (1, series, spectrum)."""
        window, record = self.window, self.window.record
        if record.control is not None:
            count, n = 1, record.control.bins.sizes.size // window.size
        elif record.members is not None:
            count, n = min(len(record.members) - 1, _MOST_RUNS), window.m
        else:
            return None
        runs = self._series(np.tile(spectra, count), n).T
        found = of_control(Binned.of(runs, np.ones(runs.shape, bool)), runs[:, :0], window.m)
        return found.reshape(count, 1, spectra.size, -1).sum(axis=0)

    def _as_ensembles(self, fit: Fit, members: int) -> Fit:
        """The series that follow each stand for its members' departures."""
        count = fit.null.shape[1]
        later = (np.arange(count) - np.arange(count)[:, None] - 1) % count
        others = later < max(min(members, count) - 1, 1)
        spread = others / others[0].sum() @ squared_scores(fit, self.window)
        return of_all_members(fit, spread, self.window)

    def fits(self, view: View, sizes: Array, signed: bool = False) -> Iterator[Fit]:
        """Of so many series for each class of the field, in order of class."""
        window, members = self.window, self.window.record.members
        pairs = zip(view.spectra, sizes, strict=True)
        spectra = np.concatenate([stratified(own, size, self.rng) for own, size in pairs])
        transform = (cosine_basis(window.m) * _spread(view, window)).T
        for tile in in_tiles(window, spectra.size):
            terms = self._series(spectra[tile], window.m) @ transform
            runs = self._of_runs(spectra[tile]) if view.alike else None
            fit = self.likelihood(terms[None], runs, signed)
            yield fit if members is None else self._as_ensembles(fit, len(members))


class Resamples(NamedTuple):
    """Of one view, as (resample, shape). There may be more of the sum."""

    of_max: Array
    of_sum: Array | None
    of_series: Array  # (class, series): the evidence of single series


def _resample(view: View, simulator: Simulator, count: int, with_sum: bool) -> Resamples:
    rng, shares, effective = simulator.rng, view.shares, view.effective
    fresh, total = min(round(effective), FRESH), max(count, _FEWEST * with_sum)
    chances = np.exp(view.posterior)
    classes = np.append(stratified(chances, count, rng), stratified(chances, total - count, rng))
    needed = np.bincount(classes[:count], minlength=chances.size) * fresh
    drawn = np.bincount(classes, minlength=chances.size)
    sizes = np.maximum(needed, with_sum * np.maximum(drawn, 2 * shares.size * (drawn > 0)))
    fits = list(simulator.fits(view, sizes))
    null = np.concatenate([fit.null - fit.null[0] for fit in fits], axis=1)
    gain = np.concatenate([fit.ratio for fit in fits], axis=1)

    # Each resample takes its first series in turn, and the others at random from its class.
    turn = np.cumsum(classes[:, None] == np.arange(chances.size), axis=0)[range(total), classes] - 1
    picks = rng.integers(sizes[classes, None], size=(total, shares.size))
    picks[:, :fresh] = (turn[:, None] * fresh + np.arange(fresh)) % sizes[classes, None]
    picks += (np.cumsum(sizes) - sizes)[classes, None]

    def mean(series: Array, weights: Array) -> sparse.csr_array:
        starts = np.arange(len(series) + 1) * series.shape[1]
        weights = np.tile(weights / weights.sum(), len(series))
        return sparse.csr_array((weights, series.ravel(), starts), (len(series), sizes.sum()))

    in_sum, in_max = mean(picks, shares), mean(picks[:count, :fresh], np.ones(fresh))
    posterior, ratios = class_posterior(in_sum @ null.T, effective), np.exp(np.minimum(gain, 600))
    chances = np.exp(posterior[:count]).T[..., None]
    of_max = np.log(
        sum(p * (in_max @ own) for p, own in zip(chances, ratios, strict=True)) + 1e-300
    )
    if not with_sum:
        return Resamples(of_max, None, np.empty(0))
    sums = np.array([in_sum @ own for own in gain]) * effective + posterior.T[..., None]
    alone = evidence.Ratios(np.zeros(()), ratios).over_shapes(simulator.window, view.count)
    # The data's sum strays from the mean of these series by that mean's own error too.
    of_sum = log_sum(sums, 0)
    of_sum += (of_sum - of_sum.mean(axis=0)) * (np.sqrt(1 + effective / sizes.max()) - 1)
    return Resamples(of_max, of_sum, alone)


def _on_the_scale_of_the_max(excess: Array, spread: Array, effective: float) -> Array:
    x = np.maximum(1 + ratio(excess, spread, 1e-4) * np.sqrt(2 / effective), 1)
    return effective / 2 * (x - 1 - np.log(x))


class Scale(NamedTuple):
    """What joins the tests' (…, shape) profiles."""

    shapes: Shapes
    #: (`Test`, shape).
    priors: Array
    #: The sum's mean and spread in the resamples, and its ν.
    mean: Array
    spread: Array
    effective: float

    def _weighed(self, test: int, profile: Array) -> Array:
        if test == Test.SUM:
            scaled = _on_the_scale_of_the_max(profile - self.mean, self.spread, self.effective)
            # A drift's is a Bayes factor already.
            profile = np.where(self.shapes.form == Form.DRIFT, profile, scaled)
        return profile + self.priors[test]

    def totals(self, profiles: Array) -> Array:
        """From (test, …, shape) to (tested or gradual, test, …)."""
        logs, shapes = np.array([self._weighed(*own) for own in enumerate(profiles)]), self.shapes
        sets = (shapes.tested, shapes.gradual if shapes.gradual.any() else shapes.tested)
        return np.array([log_sum(logs[..., own]) for own in sets])

    def statistic(self, profiles: dict[Test, Array]) -> Array:
        """T, from some of the tests."""
        logs = np.array([self._weighed(*own) for own in profiles.items()])
        return log_sum(log_sum(logs[..., self.shapes.tested]), 0)


class Verdict(NamedTuple):
    window: Window
    #: (`Test`, data then resamples): each test's log evidence for the tested and the gradual
    #: shapes.
    tested: Array
    gradual: Array
    #: The data's T under more memory.
    doubted: float
    #: The log posterior of the shapes, tested or not.
    posterior: Array
    #: The evidence of single series of noise, by which to judge the cells.
    of_series: Array
    scale: Scale

    @property
    def statistic(self) -> Array:
        """T, of the data and then of each resample."""
        return log_sum(self.tested, 0)

    @property
    def pvalue(self) -> float:
        return rank_first(self.statistic)

    @property
    def sparse(self) -> bool:
        """Whether the change shows best in single cells."""
        return self.tested[:, 0].argmax() in (Test.CELLS, Test.RESIDUALS)


def much_memory(view: View) -> Array:
    reached = np.searchsorted(np.cumsum(np.exp(view.free_posterior)), _MUCH_MEMORY)
    return np.where(np.arange(view.null.size) == reached, 0.0, -np.inf)


def judge(window: Window, likelihood: Likelihood, views: list[View]) -> Verdict:
    """`views` are the cells, and then any patterns and residuals."""
    options, shapes, cells = window.record.options, window.shapes, views[0]
    rng = np.random.default_rng([options.seed, window.start, window.stop])
    simulator = Simulator(window, likelihood, rng)
    priors = np.array([shapes.log_prior] * (1 + len(views)))
    priors[Test.CELLS] = priors[Test.RESIDUALS :] = window.prior_of_cells(cells.count)

    def observed(posteriors: list[Array]) -> Array:
        pairs = zip(views, posteriors, strict=True)
        return np.array([cells.sum_profile(posteriors[0]), *(v.max_profile(p) for v, p in pairs)])

    profiles, found = observed([view.posterior for view in views]), []
    for first in range(0, options.n_resamples, _BATCH):
        count = min(_BATCH, options.n_resamples - first)
        drawn = [_resample(view, simulator, count, view is cells) for view in views]
        sums = np.asarray(drawn[0].of_sum)
        scale = Scale(shapes, priors, sums.mean(axis=0), sums.std(axis=0), cells.effective)
        if not first:
            found.append(scale.totals(profiles)[..., None])
            doubted = scale.totals(observed(list(map(much_memory, views))))[0]
            of_series = over_classes(cells.free_posterior, drawn[0].of_series)
        found.append(scale.totals(np.array([sums[:count], *(own.of_max for own in drawn)])))
    tested, gradual = np.concatenate(found, axis=-1)

    # Each test has its say on the shape in proportion to its evidence.
    within = special.log_softmax(profiles + shapes.log_prior, axis=1)
    posterior = log_sum(special.log_softmax(tested[:, 0])[:, None] + within, 0)
    return Verdict(window, tested, gradual, float(log_sum(doubted)), posterior, of_series, scale)
