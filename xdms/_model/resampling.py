"""Resamples of the fitted noise, and their evidence for each shape.

A resample draws a memory class from P(class). It then draws independent Gaussian series from the
spectra that the view's series have in that class, with the view's spread over time. They stand for
the view's ν effective series, and are fitted as the data's are, noise and all. So this is a
parametric bootstrap whose cost does not grow with the field.

It takes five shortcuts, which `tests/studies/shortcuts.py` compares with resampling whole fields.
Three series stand for a max. The sums draw their other series from a shared pool. The views are
drawn independently. Resampled series are not cleaned, nor searched for several steps.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from .._series import kinds
from .._series.regression import polynomials
from .._series.robust import Binned
from .._shared.types import Array
from . import noise
from .evidence import View, class_posterior, log_sum
from .fitter import in_tiles, of_complete_series
from .likelihood import Fit, of_all_members, of_control, squared_scores
from .noise import Memory
from .totals import Totals
from .whitening import cosine_basis
from .window import Window

#: The series of its own that a resample has. A mean of likelihood ratios has much the same tail
#: whatever their number, so these few stand for all in a max.
FRESH = 3
#: The degree of the polynomial in time that the resamples' variance follows.
SPREAD_DEGREE = 2
#: The bins that it takes for each of that polynomial's terms, and its least relative value.
_BINS_A_TERM, _LEAST_VARIANCE = 8, 0.1
#: The fewest resamples from which the sum's mean and spread are taken.
_FEWEST_SUMS = 200
#: The departures of this many members show the noise about as well as any more.
_MOST_RUNS = 6
#: The values of ℓ(s) that are drawn at once. It decides which random numbers go to runs of noise.
_VALUES_IN_A_DRAW = 2**18


def _spread(view: View, window: Window) -> Array:
    """Return the noise's relative standard deviation in each bin.

    What is known, from the number of members or from the kind of change, is multiplied by a smooth
    curve through the view's squared jumps.
    """
    record = window.record
    known = window.mean(kinds.of(record).known_variance(record))
    if record.attendance is not None:
        known = known * window.mean(1 / record.attendance)
    known = known / known.mean()
    squares, count = view.dependence.squared_jumps, view.dependence.n_jumps
    seen = count > 0
    columns = np.hstack([np.ones((window.n_bins, 1)), polynomials(window.time, SPREAD_DEGREE)])
    if seen.sum() < _BINS_A_TERM * columns.shape[1]:
        return np.sqrt(known)
    of_jumps = (known + np.roll(known, 1)) / 2
    # Where the known variance is larger, an error in the curve costs more.
    weights = np.sqrt(of_jumps[seen])
    relative = squares[seen] / (count * of_jumps)[seen]
    curve = columns @ np.linalg.lstsq(columns[seen] * weights[:, None], relative * weights)[0]
    return np.sqrt(known * np.maximum(curve, _LEAST_VARIANCE))


def stratified(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw `count` numbers in random order, which follow the `weights` as closely as they can."""
    cumulated = np.cumsum(weights)
    return np.searchsorted(cumulated / cumulated[-1], (rng.permutation(count) + 0.5) / count)


class Simulator:
    """Draws series of the fitted noise in a window, and fits them as the data's are."""

    def __init__(self, window: Window, memory: Memory, rng: np.random.Generator) -> None:
        self.window, self.memory, self.rng = window, memory, rng
        self._likelihood = of_complete_series(window, (memory,))

    def _terms(self, spectra: Array, n_values: int) -> Array:
        """Draw a series of each of the numbered `spectra`, as (series, cosine)."""
        roots = np.sqrt(noise.spectra_of(self.memory.classes, n_values, self.window.n_bins))
        return self.rng.standard_normal((spectra.size, n_values - 1), np.float32) * roots[spectra]

    def _runs(self, spectra: Array) -> Array | None:
        """Draw as many runs of each spectrum as the data has, as (run, series, value)."""
        window, record = self.window, self.window.record
        if record.control is not None:
            n_runs, n_values = 1, record.control.bins.sizes.size // window.group_size
        elif record.members is not None:
            n_runs, n_values = min(len(record.members) - 1, _MOST_RUNS), window.n_bins
        else:
            return None
        terms = self._terms(np.tile(spectra, n_runs), n_values)
        return (terms @ cosine_basis(n_values)).reshape(n_runs, spectra.size, -1)

    def _likelihood_of(self, runs: Array) -> Array:
        """Return ℓ₀ of the runs together, as (1, series, class, fast part)."""
        n_runs, n_series, n_values = runs.shape
        values = runs.reshape(-1, n_values).T
        binned = Binned.of(values, np.ones(values.shape, bool))
        of_each = of_control(binned, np.empty((n_values, 0)), self.window.n_bins)
        return of_each.reshape(n_runs, 1, n_series, *of_each.shape[1:]).sum(axis=0)

    def _as_ensembles(self, fit: Fit, of_departures: Fit, n_members: int) -> Fit:
        """Return the fit as if each simulated series were the mean of an ensemble.

        Only one departure of each is fitted. So for M members, the departures' mean z² is taken
        over this series and the next M − 2, going round at the end.
        """
        n_series = fit.null.shape[1]
        places_later = (np.arange(n_series) - np.arange(n_series)[:, None]) % n_series
        is_used = places_later < n_members - 1
        mean_square = is_used / is_used[0].sum() @ squared_scores(of_departures, self.window)
        return of_all_members(fit, mean_square, self.window)

    def fits(self, view: View, counts: Array, signed: bool = False) -> Iterator[Fit]:
        """Yield the fits of `counts` series for each class of the field, in order of class."""
        window, members = self.window, self.window.record.members
        pairs = zip(view.sums.spectrum_chances, counts, strict=True)
        spectra = np.concatenate([stratified(chances, count, self.rng) for chances, count in pairs])
        spread_and_transform = (cosine_basis(window.n_bins) * _spread(view, window)).T
        with_spread = cosine_basis(window.n_bins) @ spread_and_transform
        for tile in in_tiles(window, spectra.size, _VALUES_IN_A_DRAW):
            terms = self._terms(spectra[tile], window.n_bins) @ with_spread
            runs = self._runs(spectra[tile])
            of_runs = (
                self._likelihood_of(runs) if runs is not None and view.runs_are_alike else None
            )
            (fit,) = self._likelihood(terms[None], of_runs, signed=signed)
            if members is not None and runs is not None:
                # A departure helps to choose its own spectrum, and so scores less than the mean.
                (of_departures,) = self._likelihood(runs[:1] @ spread_and_transform, of_runs)
                fit = self._as_ensembles(fit, of_departures, len(members))
            yield fit


class Resamples(NamedTuple):
    """The resampled evidence of one view."""

    #: (resample): max(s), added up over the shapes.
    of_max: Totals
    #: (resample, shape): sum(s), if it was asked for. It may have further resamples.
    of_sum: Array
    #: (class, series): the evidence of single series, added up over the tested shapes.
    of_series: Array


def _pick_series(
    classes: Array, pool_sizes: Array, n_each: int, n_fresh: int, rng: np.random.Generator
) -> Array:
    """Return the (resample, series) numbers of each resample's series in the pool of its class.

    Its first `n_fresh` are taken in turn, so no other resample has them first. The others are
    taken at random.
    """
    earlier = np.cumsum(classes[:, None] == np.arange(pool_sizes.size), axis=0) - 1
    turn = earlier[np.arange(classes.size), classes]
    picks = rng.integers(pool_sizes[classes, None], size=(classes.size, n_each))
    picks[:, :n_fresh] = (turn[:, None] * n_fresh + np.arange(n_fresh)) % pool_sizes[classes, None]
    return picks + (np.cumsum(pool_sizes) - pool_sizes)[classes, None]


class _Pool(NamedTuple):
    """The fitted series from which resamples are put together, in order of their class."""

    #: (class of the field, series): ℓ₀, less that in the first class.
    null: Array
    #: (class of the field, series): ℓ(s), added up over the shapes.
    totals: Totals
    #: (class of the field, series, shape): ℓ(s) itself, which only a sum needs.
    log_ratio: Array | None

    @classmethod
    def draw(
        cls, view: View, simulator: Simulator, sizes: Array, log_prior: Array, for_sum: bool
    ) -> Self:
        """Draw and fit as many series for each class as `sizes` says.

        `log_prior` is that of the shapes in the max.
        """
        window, totals, n_fitted = simulator.window, [], 0
        null = np.empty((sizes.size, sizes.sum()))
        log_ratio = np.empty((*null.shape, window.shapes.count)) if for_sum else None
        for fit in simulator.fits(view, sizes):
            tile = slice(n_fitted, n_fitted + fit.null.shape[1])
            null[:, tile] = fit.null - fit.null[0]
            totals.append(Totals.of(window, fit.log_ratio, log_prior))
            if log_ratio is not None:
                log_ratio[:, tile] = fit.log_ratio
            n_fitted = tile.stop
        return cls(null, Totals.joined(np.hstack, totals), log_ratio)


def _pool_sizes(classes: Array, view: View, count: int, n_fresh: int, with_sum: bool) -> Array:
    """Return how many series each class needs, given the class of each resample."""
    n_classes = view.sums.memory.n_classes
    sizes = np.bincount(classes[:count], minlength=n_classes) * n_fresh
    if not with_sum:
        return sizes
    n_resamples = np.bincount(classes, minlength=n_classes)
    for_sums = np.where(n_resamples > 0, np.maximum(n_resamples, 2 * view.shares.size), 0)
    return np.maximum(sizes, for_sums)


def _resampled_max(of_series: Array, picks: Array, log_posterior: Array) -> Array:
    """Return log Σ P(class) · mean exp evidence, over each resample's series.

    `of_series` is (class, series), `picks` (resample, pick), and `log_posterior` (resample, class).
    """
    logs = of_series[:, picks.T] + log_posterior.T[:, None]
    return log_sum(logs.reshape(-1, len(picks)), axis=0) - np.log(picks.shape[1])


def resample(
    view: View, simulator: Simulator, count: int, log_prior: Array, with_sum: bool
) -> Resamples:
    """Draw `count` resamples of a view. `log_prior` is that of the shapes in its max."""
    rng, window, n_independent = simulator.rng, simulator.window, view.n_independent
    n_fresh, chances = min(round(n_independent), FRESH), np.exp(view.posterior)
    n_further = max(_FEWEST_SUMS - count, 0) if with_sum else 0
    classes = np.append(stratified(chances, count, rng), stratified(chances, n_further, rng))
    sizes = _pool_sizes(classes, view, count, n_fresh, with_sum)
    pool = _Pool.draw(view, simulator, sizes, log_prior, with_sum)

    picks = _pick_series(classes, sizes, view.shares.size, n_fresh, rng)
    weights = view.shares / view.shares.sum()
    mean_null = (pool.null[:, picks] @ weights).T
    posterior = np.ascontiguousarray(class_posterior(simulator.memory, mean_null, n_independent))
    of_max = Totals(
        tested=_resampled_max(pool.totals.tested, picks[:count, :n_fresh], posterior[:count]),
        gradual=_resampled_max(pool.totals.gradual, picks[:count, :n_fresh], posterior[:count]),
    )
    if pool.log_ratio is None:
        return Resamples(of_max, np.empty(0), pool.totals.tested)

    of_sum = np.empty((len(picks), window.shapes.count))
    window.engine.resampled_sum(pool.log_ratio, picks, n_independent * weights, posterior, of_sum)
    # The data's sum also strays from the mean of this pool by that mean's own error.
    of_sum += (of_sum - of_sum.mean(axis=0)) * (np.sqrt(1 + n_independent / sizes.max()) - 1)
    return Resamples(of_max, of_sum, pool.totals.tested)
