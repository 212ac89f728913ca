"""Noise with long memory, and how well it describes a series.

The noise is an AR(1) with a slow part, which is a weighted sum of three running means of the past.
The weights come from a ladder. Rung 0 has no slow part. A rung d above 0 is fractional memory of
that order, and a rung below 0 is a distinct, very slow component under the fast noise.

A change would pass for memory, so series are fitted without their slowest shapes. The likelihood
is Whittle's, over the cosines that those shapes leave.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._series.regression import COLLINEAR, product, span
from .._shared.types import Array

RUNGS = np.arange(-6, 7) / 10
#: The rung without a slow part.
SHORT = RUNGS.size // 2
#: AR(1) coefficients, closer together near 1, where they matter more. The last is 0.98.
PHI = np.tanh(0.15 * np.arange(-8, 17))
#: Beyond this a series is close to a random walk: a record of usual length is fitted with less.
_NEAR_WALK = 0.95
#: The quantile of memory that a record "cannot rule out".
MUCH_MEMORY = 0.9
#: Shares of the last innovation that may be added to the next. They shape the fast noise alone,
#: which would otherwise be bent to fit with needless long memory.
ECHOES = (0.0, -0.35, -0.2, 0.2, 0.4)
#: The share of cells that are near a field's usual coefficient, and how near, in its arctanh.
_USUAL_CELLS, _NEAR = 0.8, 0.15
_LOG_PRIOR = 0.5 * np.log(1 - PHI**2)  # with the spacing of PHI, this is Jeffreys' prior
#: Turns the mean square and the lagged product into the innovations' variance under each of `PHI`.
_FAST = np.column_stack([1 + PHI**2, -2 * PHI])
#: The distinct component's shares of the three running means, and its gain on the lowest rung.
_DISTINCT, _DISTINCT_GAIN = np.array([0, 1, 7]) / 8, 24
#: With fewer cosines than this, a series says nothing about its memory.
_FEWEST_COSINES = 3


class Ladder(NamedTuple):
    poles: Array  # how much of each running mean is left after a step
    weights: Array  # (rung, running mean)

    def at(self, rungs: Array) -> Array:
        """The weights between the rungs, with the running means along the last axis."""
        return np.stack([np.interp(rungs, RUNGS, own) for own in self.weights.T], axis=-1)


@lru_cache(maxsize=16)
def ladder(n: int) -> Ladder:
    """For a record of `n` steps. The slowest mean spans half of it."""
    poles, lag = np.exp(-1 / np.geomspace(1.3, max(n / 2, 8), 3)), np.arange(1, n + 1)
    responses, fractional = np.cumsum(poles ** (lag[:, None] - 1), axis=0), []
    for d in RUNGS[SHORT:]:  # match the response to a step, evenly over the logarithm of time
        wanted = np.cumsum(np.cumprod((lag - 1 + d) / lag))
        scale = 1 / ((1 + wanted) * np.sqrt(lag))
        fractional.append(np.linalg.lstsq(responses * scale[:, None], wanted * scale)[0])
    gains = _DISTINCT_GAIN ** (RUNGS[:SHORT] / RUNGS[0]) - 1
    return Ladder(poles, np.vstack([gains[:, None] * _DISTINCT * (1 - poles), fractional]))


def rung_prior(rungs: Array) -> Array:
    """Fractional memory of any order is equally likely. A distinct component is rarer, and is
    either absent or strong enough to show: weak ones could never be ruled out."""
    return np.where(rungs < 0, 0.2 * (rungs / -0.3) ** 3, 1.0)


def slow_spectra(n: int, frequencies: Array) -> Array:
    """The slow part's gain in power, as (rung, frequency)."""
    poles, weights = ladder(n)
    delay = np.exp(-1j * frequencies)
    return np.abs(1 + np.einsum("rp,pf->rf", weights, delay / (1 - poles[:, None] * delay))) ** 2


class Likelihood(NamedTuple):
    """Over (rung, AR coefficient, series)."""

    log: Array  # with the prior of the coefficient
    variance: Array  # of the innovations


class Whittle:
    """The likelihood of complete series from which `columns` were taken out."""

    def __init__(self, n: int, columns: Array, echo: float = 0.0) -> None:
        m = len(columns)
        removed = fft.dct(span(columns), axis=0, norm="ortho")
        leverage = np.einsum("fk,fk->f", removed, removed)
        self.kept = leverage < 0.5 + 1e-6
        frequencies = np.pi * np.arange(m) / m
        spectra = slow_spectra(n, frequencies) * (1 + echo**2 + 2 * echo * np.cos(frequencies))
        # What is left of each cosine's power, the removed shapes being no exact cosines.
        leaks = np.einsum("rf,fk,fl->rkl", spectra, removed, removed)
        spectra = spectra * (1 - 2 * leverage) + ((removed @ leaks) * removed).sum(axis=-1)
        spectra, cosines = spectra[:, self.kept], np.cos(frequencies[self.kept])
        self._weights = np.vstack([1 / spectra, cosines / spectra])
        fast = np.log(1 + PHI[:, None] ** 2 - 2 * PHI[:, None] * cosines).sum(axis=1)
        self._constant = _LOG_PRIOR - 0.5 * (np.log(spectra).sum(axis=1)[:, None] - fast)

    def of_power(self, power: Array) -> Likelihood:
        """Given the squares of all cosine coefficients."""
        count = int(self.kept.sum())
        if count < _FEWEST_COSINES:
            log = np.where(PHI == 0, 0.0, -1e3)[None, :, None] + np.zeros((RUNGS.size, 1, 1))
            shape = (*log.shape[:2], power.shape[1])
            return Likelihood(np.broadcast_to(log, shape), np.broadcast_to(power.mean(0), shape))
        square, lagged = np.split(product(self._weights, power[self.kept]) / count, 2)
        variance = _FAST @ np.stack([square, lagged], axis=1)
        log = variance + COLLINEAR**2
        np.log(log, out=log)
        log *= -0.5 * count
        log += self._constant[..., None]
        return Likelihood(log, variance)

    def __call__(self, values: Array) -> Likelihood:
        return self.of_power(fft.dct(values, axis=0, norm="ortho") ** 2)


class Fits(NamedTuple):
    """Over (rung, series), with the AR coefficient integrated out."""

    log: Array
    phi: Array
    scale: Array  # of the innovations
    walk: Array  # the probability that the series is close to a random walk


def _odds(usual_phi: float) -> Array:
    """What a usual coefficient does to the prior of each of `PHI`. 0 stands for none."""
    if not usual_phi:
        return np.ones(PHI.size)
    near = np.exp(-0.5 * ((np.arctanh(PHI) - np.arctanh(usual_phi)) / _NEAR) ** 2)
    prior = np.exp(_LOG_PRIOR)
    return 1 - _USUAL_CELLS + _USUAL_CELLS * (near / near.sum()) / (prior / prior.sum())


def _integrate(likelihood: Likelihood, odds: Array) -> Array:
    top = likelihood.log.max(axis=1)
    mass = np.exp(likelihood.log - top[:, None]) * odds[:, None]
    total = mass.sum(axis=1)
    log = np.log(total) + top
    variance = np.einsum("rps,rps->rs", mass, likelihood.variance) / total
    phi = np.einsum("rps,p->rs", mass, PHI) / total
    walk = mass[:, PHI > _NEAR_WALK].sum(axis=1) / total
    return np.array([log, phi, np.sqrt(variance), walk])


def _weigh(likelihood: Likelihood, odds: Array) -> Array:
    top = likelihood.log.max(axis=1, keepdims=True)
    mass = np.exp(likelihood.log - top)
    total = np.array([product(odds, rung) for rung in mass])
    phi = product(odds * PHI, mass[SHORT]) / total[SHORT]
    return np.concatenate([phi[None], np.log(total) + top]).swapaxes(0, 1)


class Fitter:
    """Fits series with gaps, across which their values count as consecutive."""

    def __init__(self, n: int, columns: Array, echo: float = 0.0) -> None:
        self._n, self._columns, self._echo = n, columns, echo
        self._by_length: dict[int, Whittle] = {}

    def whittle(self, length: int) -> Whittle:
        if length not in self._by_length:
            steps = np.rint(np.linspace(0, len(self._columns) - 1, length)).astype(int)
            self._by_length[length] = Whittle(self._n, self._columns[steps], self._echo)
        return self._by_length[length]

    def _each(self, digest: Callable[[Likelihood], Array], values: Array, observed: Array) -> Array:
        if observed.all():
            return digest(self.whittle(len(values))(values))
        counts, parts = observed.sum(axis=0), []
        for count in np.unique(counts):
            cells = counts == count
            packed = values.T[cells][observed.T[cells]].reshape(-1, count).T
            parts.append(digest(self.whittle(int(count))(packed)))
        return np.concatenate(parts, axis=-1)[..., np.argsort(np.argsort(counts, kind="stable"))]

    def __call__(self, values: Array, observed: Array, usual_phi: float = 0.0) -> Fits:
        return Fits(*self._each(partial(_integrate, odds=_odds(usual_phi)), values, observed))

    def weigh(self, values: Array, observed: Array, usual_phis: Sequence[float]) -> Array:
        """For each usual coefficient: φ without a slow part, then each rung's log likelihood."""
        odds = np.array([_odds(phi) for phi in usual_phis])
        return self._each(partial(_weigh, odds=odds), values, observed)
