"""The first pass of the null model's fit: the field's clear changes, and its shared slow modes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import fft, special

from .._series.record import Record
from .._series.regression import (
    COLLINEAR,
    beside,
    dot,
    product,
    ratio,
    span,
)
from .._series.series import usable
from .._shared.types import Array, Block, merge
from . import shapes
from .memory import PHI, RUNGS, Whittle, rung_prior
from .noise import Noise, source_columns, source_of, whiten
from .spread import find_spread

_MOST_MODES = 6
_CELLS_PER_MODE, _STEPS_PER_MODE = 4, 10  # with fewer, the modes would leave the cells no noise
#: Log odds in a mode's favour: a needless one costs a little power, and a missed one false alarms.
#: It is divided by the record's length, since a short record shows a slow mode less clearly.
_MODE_BENEFIT = 60.0
#: A pattern is no mode unless it has this many times the average pattern's variance.
_MODE_VARIANCE = 2.0


@dataclass(frozen=True)
class Sketch:
    """Products over (step, step), summed over cells, which do not grow with their number."""

    field: Array  # of the field with itself
    innovations: Array
    cross: Array  # of the noise with the innovations
    coverage: Array  # the weight of the cells that have each step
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
            coverage=self.coverage + other.coverage,
            n_cells=self.n_cells + other.n_cells,
        )


def sketch(block: Block, record: Record) -> Sketch | None:
    total = None
    for series in usable(block, record):
        own = series.binned(record)
        columns = source_columns(record, shapes.plain_shape(record.binned))
        rest = source_of(series, record, columns, own)
        white = whiten(*rest).innovations
        weighted, jumps = (white * series.weights).T, np.diff(own.values, axis=0)
        roughness = np.where(own.observed.all(axis=0), dot(jumps, jumps), np.inf)
        part = Sketch(
            product(own.values, (own.values * series.weights).T),
            product(white, weighted),
            product(rest.values, weighted),
            dot(1.0 * rest.observed.T, series.weights),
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
    others = beside(vectors, gram)
    gram = others if np.trace(others) > np.sqrt(COLLINEAR) * np.trace(gram) else gram
    power = np.diag(fft.dctn(gram, norm="ortho"))[:, None]
    usual = whittle.of_power(np.maximum(power, 0) / np.trace(gram)).log[..., 0]
    rung, phi = np.unravel_index(usual.argmax(), usual.shape)
    prior = rung_prior(RUNGS)[:, None] * (PHI[min(phi, PHI.size - 2)] < PHI)
    log = whittle(vectors).log
    slower = special.logsumexp(log, axis=(0, 1), b=prior[..., None] / prior.sum())
    return vectors[:, slower + _MODE_BENEFIT / len(gram) > log[rung, phi]]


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
    if record.options.trend == "smooth" and not record.options.change.derived:
        shape = curve._replace(splits=shape.splits)
    columns = source_columns(record, shape)
    # Among the innovations, a step is a spike as well.
    stepped = shape.splits if record.control is None else ()
    spikes = np.eye(len(gram))[:, [0, *stepped] if stepped else []]
    wider, modes = span(np.hstack([columns, spikes])), np.empty((len(gram), 0))
    gram = beside(wider, beside(wider, gram).T)
    spread = np.empty(0)
    if record.control is None and not record.options.change.derived:
        shares = sums.coverage * (1 - dot(wider.T, wider.T))
        spread = find_spread(np.diag(gram), shares, record.binned.time)
    count = min(_MOST_MODES, n_cells // _CELLS_PER_MODE, len(gram) // _STEPS_PER_MODE)
    if count and np.trace(gram) > COLLINEAR:
        patterns = _slow_patterns(gram, Whittle(record.binned.n, columns), count)
        modes = span(beside(span(columns), product(cross, patterns)))[:, 1:] * np.sqrt(len(gram))
        modes = modes[:, modes.any(axis=0)]
        gram = beside(patterns, gram)
    return Noise(shape, curve, _effective_cells(gram, n_cells), modes, spread)
