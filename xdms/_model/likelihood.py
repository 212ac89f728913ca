"""One series' log likelihood without a change, and with each shape of change.

For n values y, a design X of q terms and noise of covariance σ²Σ, the restricted likelihood
(Patterson and Thompson, Biometrika 58, 1971), with σ at its best, is

    ℓ₀ = −(n − q)/2 · log RSS − ½ log |Σ| − ½ log |XᵀΣ⁻¹X|

where RSS is the generalised residual sum of squares. With a shape s, and P = Σ⁻¹ net of the design,

    RSS(s) = RSS − (sᵀPy)² / sᵀPs,    ℓ(s) = ℓ₀ − (n − q)/2 · log(RSS(s) / RSS) − penalty

Both are scaled by (n − q − 1)/(n − q), for the degree of freedom that the shape takes.

The fast part of the noise is chosen anew for every shape, so a change neither passes for memory nor
hides behind it. Σ is diagonal after a cosine transform. Across a gap, values count as consecutive.
A control run is a further stretch of the same noise without a change: its ℓ₀ is added to both.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .. import _engines
from .._shared.types import Array
from . import members, noise
from .cells import Binned
from .engine_numpy import Tables, z_scores
from .regression import COLLINEAR, ratio
from .shapes import Form, Window

#: For each size that is fitted: ½ log(1 + g), for a change whose squared z-score is near g = 19.
PENALTY = 1.5
#: Values in the largest temporary, which then fits the cache.
_TILE = 2**16
#: The fewest degrees of freedom with which a series says anything.
_FEWEST = 4
#: By `Form`: the sizes that are fitted. A drift's likelihood has paid for its own.
_SIZES = (1, 1, 1, 2, 0)
#: In log likelihood: what a step must gain to be the reason for a kink in the same series.
_RIVAL = 3.0
#: Evidence up to this, which noise has on average, counts in full however little a series is
#: trusted.
_PLAIN = 0.5
#: How far a control run may move a spectrum's log RSS, which keeps the RSS finite.
_SWAY = 300.0


class Fit(NamedTuple):
    #: (class, fast part, series): ℓ₀, and the same with the best change allowed for.
    spectra: Array
    free: Array
    #: (class of the field, series): ℓ₀.
    null: Array
    #: (class of the field, series, shape): ℓ(s) − ℓ₀.
    ratio: Array
    #: (class of the field, series, step or hinge): the z-scores, if they were asked for.
    signed: Array | None = None

    def take(self, series: Array) -> "Fit":
        if series.all():
            return self
        spectra, free, null = (own[..., series] for own in self[:3])
        return Fit(spectra, free, null, self.ratio[:, series])


@lru_cache(maxsize=64)
def cosine_basis(n: int) -> Array:
    """(cosine, step), without the first, which is the level. A product beats an FFT at this
    size.
    """
    return np.sqrt(2 / n) * np.cos(np.pi / n * np.outer(np.arange(1, n), np.arange(n) + 0.5))


def cosines(values: Array) -> Array:
    """The cosine transform of (…, step, series) values."""
    return cosine_basis(values.shape[-2]) @ values


class _Projection:
    """For each mask and spectrum, the orthonormal scores of (mask, cosine, term) columns."""

    def __init__(self, columns: Array, weights: Array, fixed: int) -> None:
        g, m, q = columns.shape
        pairs = (columns[..., None] * columns[..., None, :]).reshape(g, m, q * q)
        gram = (weights @ pairs).reshape(g, len(weights), q, q)
        root = np.linalg.cholesky(gram * (1 + 1e-10 * np.eye(q)) + 1e-200 * np.eye(q))
        self.rows = np.linalg.inv(root) @ columns.swapaxes(1, 2)[:, None] * weights[:, None]
        sizes = np.log(np.diagonal(root, axis1=2, axis2=3)[..., :fixed]).sum(axis=-1)
        self.determinant = (0.5 * np.log(weights).sum(axis=1) - sizes)[:, None]
        self._weights, self._fixed = weights, fixed

    def __call__(self, terms: Array) -> tuple[Array, Array]:
        """From (mask, series, cosine): the scores, and the RSS as (mask, series, spectrum)."""
        g, k, q, m = self.rows.shape
        scores = (terms @ self.rows.reshape(g, k * q, m).swapaxes(1, 2)).reshape(
            g, terms.shape[1], k, q
        )
        own = scores[..., : self._fixed]
        squares = (terms * terms) @ self._weights.T - np.einsum("...q,...q->...", own, own)
        return scores, np.maximum(squares, COLLINEAR)


def _by_gaps(observed: Array, most: int) -> Iterator[tuple[Array, Array]]:
    """Groups of (mask, series) numbers with the (mask, value) rows that they have."""
    if observed.all():
        yield np.arange(observed.shape[1])[None], np.arange(len(observed))[None]
        return
    packed = np.ascontiguousarray(np.packbits(observed, axis=0).T)
    _, mask, sharing = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], False, True, True)
    order, alike = np.argsort(mask, kind="stable"), observed.sum(axis=0) * mask.size + sharing[mask]
    for key in np.unique(alike):
        series = order[alike[order] == key]
        groups = series.reshape(-1, sharing[mask[series[0]]])
        for own in np.array_split(groups, -(-len(groups) // most)):
            yield own, np.nonzero(observed[:, own[:, 0]].T)[1].reshape(len(own), -1)


def _terms(values: Array, series: Array, rows: Array) -> Array:
    return values[rows[:, None], series[..., None]] @ cosine_basis(rows.shape[1]).T


def of_control(control: Binned, design: Array, reference: int) -> Array:
    """ℓ₀ of a control run, as (series, spectrum)."""
    found = np.zeros((control.values.shape[1], noise.n_classes(True) * len(noise.FAST)))
    for series, rows in _by_gaps(control.observed, 8):
        if (dof := rows.shape[1] - 1 - design.shape[1]) >= _FEWEST:
            weights = 1 / noise.spectra(rows.shape[1], reference).reshape(found.shape[1], -1)
            fixed = _Projection(cosines(design[rows]), weights, design.shape[1])
            squares = fixed(_terms(control.values, series, rows))[1]
            found[series] = fixed.determinant - dof / 2 * np.log(squares)
    return found


class Likelihood:
    """For the series of a window that have values in the (mask, value) `rows`."""

    def __init__(self, window: Window, rows: Array) -> None:
        (g, n), q = rows.shape, window.design.shape[1]
        self.window, self.dof, self.kept = window, n - 1 - q, (window.classes, len(noise.FAST))
        kept = slice(math.prod(self.kept))  # the other spectra are drifts, as changes
        weights = 1 / noise.spectra(n, n).reshape(-1, n - 1)
        self.terms = noise.inverse_terms(n, n)[: window.classes].reshape(-1, n - 1)
        self.fixed = _Projection(
            cosines(np.hstack([window.design, window.trend])[rows]), weights, q
        )
        self.shapes = cosines(window.columns[rows])
        overlap = self.fixed.rows[:, kept].reshape(g, -1, n - 1) @ self.shapes
        overlap = overlap.reshape(g, *self.kept, q + 1, -1)
        whole, fixed = (
            (weights[kept] @ self.shapes**2).reshape(g, *self.kept, -1),
            overlap[..., :q, :],
        )
        information = whole - np.einsum("...qs,...qs->...s", fixed, fixed)
        unit = np.sqrt(ratio(1.0, information, 1e-7 * whole + COLLINEAR**2))
        steps = np.count_nonzero(window.shapes.form == Form.STEP_ON_TREND)
        tilt = overlap[..., q, :steps] * unit[..., :steps]
        self.tables = Tables(
            noise.fast_terms(), fixed.copy(), unit, tilt, ratio(1.0, 1 - tilt**2, 1e-7)
        )

    def __call__(
        self,
        terms: Array,
        control: Array | None = None,
        signed: bool = False,
        trust: Array | None = None,
    ) -> Fit:
        """Of (mask, series, cosine) `terms`, with a control run's (mask, series, spectrum) ℓ₀."""
        (g, n, m), (classes, fast), shapes = terms.shape, self.kept, self.window.shapes
        size, steps = self.shapes.shape[2], self.tables.tilt.shape[-1]

        # Each spectrum's constant goes into its RSS, so that the likeliest is simply the smallest.
        constant = self.fixed.determinant + (np.zeros((n, 1)) if control is None else control)
        lead = constant.max(axis=-1, keepdims=True) - constant
        scale = np.exp(np.minimum(2 * lead / self.dof, _SWAY))
        fixed, squares = self.fixed(terms)
        null = (squares * scale).reshape(g * n, -1, fast).transpose(1, 2, 0)
        fixed, squares, scale = (
            np.ascontiguousarray(own[:, :, : classes * fast]).reshape(
                g, n, *self.kept, *own.shape[3:]
            )
            for own in (fixed, squares, scale)
        )
        products = (terms[:, :, None] * self.terms).reshape(g, -1, m) @ self.shapes
        products = products.reshape(g, n, classes, -1, size)
        out, best = np.empty((classes, g, n, shapes.form.size)), np.empty(squares.shape)
        engine = _engines.load(__package__, self.window.record.options.engine)
        engine.least_squares(products, fixed, squares, scale, self.tables, out, best)
        rss = out.reshape(classes, g * n, -1)
        rss[..., size + steps :] = null[classes:].min(axis=1).T[:, : rss.shape[2] - size - steps]

        floor, half = 1e-12 * null.min(axis=(0, 1)), (self.dof - 1) / 2
        spectra = -half * np.log(null[:classes])
        best = np.maximum(best.reshape(g * n, classes, fast).transpose(1, 2, 0), floor)
        free = np.maximum(spectra, -half * np.log(best) - PENALTY - np.log(self.window.m))
        gain = np.log(np.maximum(rss, floor[:, None], out=rss), out=rss)
        gain *= -half
        gain, null = noise.in_any_class(gain), noise.in_any_class(spectra.max(axis=1))
        gain -= null[..., None]
        if trust is not None and (some := np.flatnonzero(trust < 1)).size:
            own = gain[:, some]
            gain[:, some] = np.minimum(own, _PLAIN + (own - _PLAIN) * trust[some, None])
        scores = None
        if signed:
            z = np.array([z_scores(products, fixed, self.tables, own) for own in range(classes)])
            likeliest = free.argmax(axis=1).reshape(classes, g, 1, n, 1)
            signs = np.take_along_axis(z, likeliest, 2).reshape(classes, g * n, size)
            scores = np.copysign(np.sqrt(2 * np.maximum(gain[..., :size], 0)), signs)
        if self.window.record.options.change.kink:
            rival = gain[..., shapes.form == Form.STEP].max(axis=-1, keepdims=True)
            gain -= np.maximum(rival - PENALTY - _RIVAL, 0)
        # A series that cannot show a shape counts as noise would on average: z² = 1.
        offset = np.tile(-_offsets(self.window), (g, 1))
        blind = self.tables.unit[:, 0, 0] == 0
        offset[:, : size + steps] += _PLAIN * np.hstack([blind, blind[:, :steps]])
        gain.reshape(classes, g, n, -1)[:] += offset[:, None]
        return Fit(spectra, free, null, gain, scores)


def _offsets(window: Window) -> Array:
    return PENALTY * np.array(_SIZES)[window.shapes.form]


def squared_scores(fit: Fit, window: Window) -> Array:
    """The z² that would give each ℓ(s) = m/2 · log(1 + z²/m) − penalty."""
    return window.m * np.expm1(2 * (fit.ratio + _offsets(window)) / window.m)


def of_all_members(fit: Fit, spread: Array, window: Window) -> Fit:
    """The fit of an ensemble's mean, given the `squared_scores` of its members' departures."""
    squares = members.beyond_the_spread(squared_scores(fit, window), spread)
    gain = window.m / 2 * np.log1p(np.maximum(squares / window.m, -0.5))
    signed = fit.signed
    if signed is not None:
        signed = np.copysign(np.sqrt(2 * np.maximum(gain[..., : signed.shape[-1]], 0)), signed)
    return fit._replace(ratio=gain - _offsets(window), signed=signed)


def in_tiles(window: Window, count: int) -> list[slice]:
    size = max(32, _TILE // (window.classes * window.shapes.form.size))
    return [slice(first, first + size) for first in range(0, count, size)]


class Fitter:
    """Fits tile after tile of a window's series, whatever their gaps."""

    def __init__(self, window: Window) -> None:
        self.window = window
        self.complete = Likelihood(window, np.arange(window.m)[None])

    def __call__(
        self, series: Binned, control: Array | None = None, signed: bool = False
    ) -> Iterator[tuple[Array, Fit]]:
        """The numbers of some series, and their fit. Those with too few values are left out."""
        window, complete = self.window, self.complete
        most = max(
            1, 4 * _TILE // (complete.shapes.size + sum(own.size for own in complete.tables))
        )
        for cells, rows in _by_gaps(series.observed, most):
            if rows.shape[1] - 1 - window.design.shape[1] < _FEWEST:
                continue
            likelihood = complete if rows.shape[1] == window.m else Likelihood(window, rows)
            for part in in_tiles(window, cells.shape[1]):
                own = cells[:, part]
                prior = None if control is None else control[own]
                trust = series.trust[own.ravel()]
                yield (
                    own.ravel(),
                    likelihood(_terms(series.values, own, rows), prior, signed, trust),
                )
