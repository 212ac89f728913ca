"""The bootstrap's null model: slow modes that the cells share, and each cell's own noise.

The cells share one rung of memory, which no record pins down exactly. So each resample draws one.
With a control run, all of this is fitted to that run.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import fft, interpolate, special

from .._series.record import Record
from .._series.regression import (
    COLLINEAR,
    centre,
    dot,
    narrow,
    previous,
    product,
    ratio,
    residuals,
    span,
)
from .._series.series import Binned, Series, usable
from .._types import Array, Block, merge
from . import shapes
from .memory import ECHOES, PHI, RUNGS, SHORT, Fits, Fitter, Whittle, ladder, rung_prior
from .shapes import Shape
from .types import Recipe, Sums

_MOST_MODES = 6
_CELLS_PER_MODE, _STEPS_PER_MODE = 4, 10  # with fewer, the modes would leave the cells no noise
#: Log odds in a mode's favour: a needless one costs a little power, and a missed one false alarms.
#: It is divided by the record's length, since a short record shows a slow mode less clearly.
_MODE_BENEFIT = 60.0
#: A pattern is no mode unless it has this many times the average pattern's variance.
_MODE_VARIANCE = 2.0
#: The odds that a field has no slow noise at all. One series can never show that, and gets none.
_SHORT_MEMORY = 1.0
#: The log odds that an echo must have: it takes the place of some long memory, so doubt counts.
_ECHO_COST = 4.0
#: The share of cells that are expected to have more memory than the rest, as under sea ice.
_ODD_CELLS = 0.05
#: A cell's last value may explain this many times as much as it does once the changes are out.
_SLACK = 3.0
_CHANCE = 30.0  # steps' worth of variance that the fitted changes may have taken by chance
#: The same in a field with several clear steps, which the score for one would else miss.
_SLACK_AMONG_STEPS = 1.5
#: The rungs between which the shared one is chosen.
FINE = np.arange(-240, 241) / 400


@dataclass(frozen=True)
class Noise:
    """What the cells' null models have in common. Steps are bins."""

    shape: Shape = field(default_factory=Shape)
    #: Follows the field's gradual change closely.
    curve: Shape = field(default_factory=Shape)
    #: The number of independent cells that the innovations are worth.
    effective_cells: float = 1.0
    #: Slow series that many cells share, as (step, mode).
    modes: Array = field(default_factory=lambda: np.empty((0, 0)))
    echo: float = 0.0  # one of `ECHOES`
    #: The probability of each of the `FINE` rungs. Empty for independent steps.
    posterior: Array = field(default_factory=lambda: np.empty(0))
    #: Steps that are worth one independent step: in the typical cell, or in a mode if more.
    memory: float = 1.0

    @property
    def long_memory(self) -> float:
        """How far the shared rung is expected to lie from that without slow noise."""
        return float(self.posterior @ np.abs(FINE)) if self.posterior.size else 0.0


def source_columns(record: Record, shape: Shape) -> Array:
    """What is taken out of the series that the noise is fitted to."""
    binned = record.binned
    return shape.columns(binned) if binned.control is None else binned.control.columns()


def _source(series: Series, record: Record, columns: Array, own: Binned | None = None) -> Binned:
    if series.control is not None and record.control is not None:
        own = series.control.binned(record.control)
    values, observed = own or series.binned(record)
    rest = residuals(values, observed, None, columns)
    return Binned(rest * (dot(rest, rest) > COLLINEAR**2), observed)  # rounding is no noise


class Whitened(NamedTuple):
    innovations: Array  # of unit variance
    phi: Array
    variance: Array  # before they were scaled


def whiten(values: Array, observed: Array) -> Whitened:
    """Take an AR(1) out. Its innovations stand for the noise's distribution and patterns."""
    observed = narrow(observed)
    lag, count = previous(values, observed), observed.sum(axis=0)
    first = observed.argmax(axis=0) + np.zeros(values.shape[1], int), np.arange(values.shape[1])
    lag[first] = 0
    phi = ratio(dot(values, lag), dot(values, values), COLLINEAR**2)
    innovations = values - phi * lag
    innovations[first] *= np.sqrt(np.maximum(1 - phi**2, 0))
    innovations = centre(innovations, observed, None)
    variance = ratio(dot(innovations, innovations), count)
    return Whitened(innovations * np.sqrt(ratio(1.0, variance, COLLINEAR**2)), phi, variance)


@dataclass(frozen=True)
class Sketch:
    """Products over (step, step), summed over cells, which do not grow with their number."""

    field: Array  # of the field with itself
    innovations: Array
    cross: Array  # of the noise with the innovations
    n_cells: int
    #: The complete series with the smallest jumps. A large change in a few cells shows only here.
    smoothest: Array
    roughness: float

    def merge(self, other: Self) -> Self:
        best = self if self.roughness <= other.roughness else other
        return replace(
            best,
            field=self.field + other.field,
            innovations=self.innovations + other.innovations,
            cross=self.cross + other.cross,
            n_cells=self.n_cells + other.n_cells,
        )


def sketch(block: Block, record: Record) -> Sketch | None:
    total = None
    for series in usable(block, record):
        own = series.binned(record)
        columns = source_columns(record, shapes.plain_shape(record.binned))
        rest = _source(series, record, columns, own)
        white = whiten(*rest).innovations
        weighted, jumps = (white * series.weights).T, np.diff(own.values, axis=0)
        roughness = np.where(own.observed.all(axis=0), dot(jumps, jumps), np.inf)
        part = Sketch(
            product(own.values, (own.values * series.weights).T),
            product(white, weighted),
            product(rest.values, weighted),
            series.weights.size,
            own.values[:, roughness.argmin()] * np.isfinite(roughness.min()),
            float(roughness.min()),
        )
        total = merge(total, part)
    return total


def _effective_cells(gram: Array, n_cells: int) -> float:
    """Products of innovations at different steps vary as much as that many cells' would."""
    n, diagonal = len(gram), np.diag(gram)
    between = (np.sum(gram**2) - np.sum(diagonal**2)) / (n * (n - 1))
    return float(np.clip(ratio(diagonal.mean() ** 2, between), 1, n_cells))


def _slow_patterns(gram: Array, whittle: Whittle, count: int) -> Array:
    """Of the innovations' leading patterns, those that are likelier to be slower than the field."""
    vectors = shapes.leading(gram, count)
    vectors = vectors[
        :, dot(vectors, product(gram, vectors)) > _MODE_VARIANCE * np.diag(gram).mean()
    ]
    if not vectors.size:
        return vectors
    others = gram - product(vectors, product(vectors.T, gram))
    gram = others if np.trace(others) > np.sqrt(COLLINEAR) * np.trace(gram) else gram
    power = np.diag(fft.dctn(gram, norm="ortho"))[:, None]
    usual = whittle.of_power(np.maximum(power, 0) / np.trace(gram)).log[..., 0]
    rung, phi = np.unravel_index(usual.argmax(), usual.shape)
    prior = rung_prior(RUNGS)[:, None] * (PHI[min(phi, PHI.size - 2)] < PHI)
    log = whittle(vectors).log
    slower = special.logsumexp(log, axis=(0, 1), b=prior[..., None] / prior.sum())
    return vectors[:, slower + _MODE_BENEFIT / len(gram) > log[rung, phi]]


def _beside(basis: Array, values: Array) -> Array:
    return values - product(basis, product(basis.T, values))


def outline(sums: Sketch | None, record: Record, known: tuple[int, ...] = ()) -> Noise:
    """The field's clear changes and its shared modes, given any `known` steps."""
    if sums is None:
        return Noise()
    field_gram, gram, cross, n_cells = sums.field, sums.innovations, sums.cross, sums.n_cells
    cells = _effective_cells(gram, n_cells)
    shape = shapes.find_shape(field_gram, record.binned, cells, known)
    if n_cells > 1:
        shape = shapes.with_steps_of(sums.smoothest, record.binned, shape, cells)
    curve = shapes.find_curve(field_gram, record.binned, shape, cells)
    if record.options.calibration != "bootstrap":
        return Noise(shape, curve, cells)
    if record.options.trend == "smooth" and record.options.kind != "variance":
        shape = curve._replace(splits=shape.splits)
    columns = source_columns(record, shape)
    # Among the innovations, a step is a spike as well.
    stepped = shape.splits if record.control is None else ()
    spikes = np.eye(len(gram))[:, [0, *stepped] if stepped else []]
    wider, modes = span(np.hstack([columns, spikes])), np.empty((len(gram), 0))
    gram = _beside(wider, _beside(wider, gram).T)
    count = min(_MOST_MODES, n_cells // _CELLS_PER_MODE, len(gram) // _STEPS_PER_MODE)
    if count and np.trace(gram) > COLLINEAR:
        patterns = _slow_patterns(gram, Whittle(record.binned.n, columns), count)
        modes = span(_beside(span(columns), product(cross, patterns)))[:, 1:] * np.sqrt(len(gram))
        modes = modes[:, modes.any(axis=0)]
        gram = gram - product(patterns, product(patterns.T, gram))
    return Noise(shape, curve, _effective_cells(gram, n_cells), modes)


def _less_modes(source: Binned, modes: Array, columns: Array) -> tuple[Array, Array]:
    """Each cell's own noise, and its loadings on the modes."""
    values, observed = source.values, narrow(source.observed)
    loadings = np.zeros((modes.shape[1], values.shape[1]))
    for number, mode in enumerate(modes.T):
        seen = residuals(mode[:, None] * observed, observed, None, columns)
        loadings[number] = ratio(dot(seen, values), dot(seen, seen), np.sqrt(COLLINEAR))
        values = values - seen * loadings[number]
        # A resample spreads the mode's variance evenly over time, also where the cell has no data.
        loadings[number] *= np.sqrt(dot(seen, seen) / observed.sum(axis=0))
    return values * (dot(values, values) > COLLINEAR**2), loadings


def pool_memory(block: Block, record: Record, noise: Noise) -> Sums | None:
    """Weighted sums over cells of 1, and for each echo, of φ and of each rung's log likelihood."""
    total, fitters = None, list[Fitter]()
    for series in usable(block, record):
        columns = source_columns(record, noise.shape)
        fitters = fitters or [Fitter(record.binned.n, columns, echo) for echo in ECHOES]
        source = _source(series, record, columns)
        values = _less_modes(source, noise.modes, columns)[0]
        weights = series.weights * values.any(axis=0)
        fits = [fit(values, source.observed) for fit in fitters]
        rows = [np.vstack([own.phi[SHORT], own.log - fits[0].log[SHORT]]) for own in fits]
        total = merge(total, Sums((weights.sum(), np.einsum("erc,c->er", rows, weights))))
    return total


def with_memory(noise: Noise, sums: Sums | None, record: Record) -> Noise:
    """The shared rung's posterior, with the cells counted by their effective number."""
    if sums is None:
        return noise
    means = ratio(sums.arrays[1], sums.arrays[0])
    log, phi = means[:, 1:] * noise.effective_cells, means[0, 0]
    below = interpolate.CubicSpline(RUNGS[: SHORT + 1], log[:, : SHORT + 1], axis=1)
    above = interpolate.CubicSpline(RUNGS[SHORT:], log[:, SHORT:], axis=1)
    log = np.hstack([below(FINE[FINE < 0]), above(FINE[FINE >= 0])])
    prior = rung_prior(FINE)
    prior[FINE == 0] += _SHORT_MEMORY * (1 - 1 / noise.effective_cells) * prior.sum()
    evidence = special.logsumexp(log, axis=1, b=prior) - _ECHO_COST * np.not_equal(ECHOES, 0)
    chosen = int(evidence.argmax())
    posterior = np.exp(log[chosen] - log[chosen].max()) * prior
    if noise.modes.size:
        fit = Fitter(record.binned.n, source_columns(record, noise.shape))
        phi = max(phi, fit(noise.modes, np.ones(noise.modes.shape, bool)).phi[SHORT].max())
    memory = float((1 + phi) / (1 - phi) * record.n / record.binned.n)
    return replace(noise, echo=ECHOES[chosen], posterior=posterior / posterior.sum(), memory=memory)


def _between(table: Array, rungs: Array) -> Array:
    """Interpolate a (rung, cell) table at (level, cell) rungs."""
    place = np.clip((rungs - RUNGS[0]) / (RUNGS[1] - RUNGS[0]), 0, RUNGS.size - 1)
    lower = np.minimum(place.astype(int), RUNGS.size - 2)
    low, high = (np.take_along_axis(table, at, axis=0) for at in (lower, lower + 1))
    return low + (place - lower) * (high - low)


def _filters(fits: Fits, shared: Array, n: int) -> Array:
    """Each cell's filter at each shared rung. A cell that is clearly slower moves up the ladder."""
    rungs = np.broadcast_to(shared[:, None], (shared.size, fits.log.shape[1]))
    further = np.where(shared[:, None] < 0, -RUNGS, RUNGS) > np.abs(shared[:, None]) + 1e-6
    odd = further * (_ODD_CELLS / SHORT)
    log = fits.log - fits.log.max(axis=0)
    usual, mass = np.exp(_between(log, rungs)) * (1 - _ODD_CELLS), np.exp(log)
    moved = product(odd * (RUNGS - shared[:, None]), mass)
    rungs = rungs + ratio(moved, usual + product(odd, mass))
    weights = np.moveaxis(ladder(n).at(rungs), -1, 0)
    return np.stack([*weights, _between(fits.phi, rungs), _between(fits.scale, rungs)], axis=1)


class CellFitter:
    """Makes the recipes of tile after tile."""

    def __init__(self, record: Record, noise: Noise, rungs: Array) -> None:
        self._record, self._noise, self._rungs = record, noise, rungs
        self._columns = source_columns(record, noise.shape)
        self._fit = Fitter(record.binned.n, self._columns, noise.echo)

    def __call__(self, series: Series, own: Binned) -> tuple[Recipe, Array]:
        """Also returns the largest variance that the data's own scores should be scaled by."""
        p, record = series.weights.size, self._record
        if not self._noise.posterior.size:
            filters, unlimited = np.empty((0, 0, p)), np.full(p, np.inf)
            loadings = np.empty((0, p))
            return Recipe(
                own.values, filters, loadings, own.observed, np.ones(p), series.weights
            ), unlimited
        source = _source(series, record, self._columns, own)
        whole = whiten(*source)
        values, loadings = _less_modes(source, self._noise.modes, self._columns)
        innovations = (whiten(values, source.observed) if len(loadings) else whole).innovations
        filters = _filters(self._fit(values, source.observed), self._rungs, record.binned.n)
        count = source.observed.sum(axis=0)
        spare = np.maximum(count - self._columns.shape[1] - 2, 0)
        # Few values leave too little to tell a change that inflates the variance from chance.
        several = len(self._noise.shape.splits) > 1
        variance = (1 if several else _SLACK) * whole.variance + COLLINEAR
        variance *= 1 + ratio(_CHANCE * count, spare**2.0)
        variance[(spare == 0) | (record.control is not None)] = np.inf
        if record.control is not None:
            innovations = innovations * np.sqrt(len(innovations) / count)
        largest_phi = 1 - (1 - whole.phi) / (_SLACK_AMONG_STEPS if several else _SLACK)
        return Recipe(
            innovations, filters, loadings, own.observed, largest_phi, series.weights
        ), variance
