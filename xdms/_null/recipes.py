"""Each cell's own part of the null model, as the recipe that the engines resample."""

import numpy as np

from .._series.record import Record
from .._series.regression import (
    COLLINEAR,
    product,
    ratio,
)
from .._series.series import Binned, Series
from .._shared.types import Array
from .memory import RUNGS, SHORT, Fits, Fitter, ladder
from .noise import Noise, less_modes, source_columns, source_of, whiten
from .shapes import plain_shape
from .spread import evened
from .types import Recipe

#: The share of cells that are expected to have more memory than the rest, as under sea ice.
_ODD_CELLS = 0.05
#: A cell's last value may explain this many times as much as it does once the changes are out.
_SLACK = 3.0
_CHANCE = 30.0  # steps' worth of variance that the fitted changes may have taken by chance
#: The same in a field with several clear steps or bends, which the scores would else miss.
_WINDING_SLACK = 1.5


def _bends(noise: Noise, record: Record) -> bool:
    """Whether the field's clear change bends more than the cubic that is scored."""
    # Beside a trend or covariates a bend is no finding, and in a random walk it is expected.
    if record.degree or record.covariates.size or noise.usual_phi:
        return False
    return noise.shape.degree > plain_shape(record).degree or bool(noise.shape.knots)


def _between(table: Array, rungs: Array) -> Array:
    """Interpolate a (rung, cell) table at (level, cell) rungs."""
    place = np.clip((rungs - RUNGS[0]) / (RUNGS[1] - RUNGS[0]), 0, RUNGS.size - 1)
    lower = np.minimum(place.astype(int), RUNGS.size - 2)
    low, high = (np.take_along_axis(table, at, axis=0) for at in (lower, lower + 1))
    return low + (place - lower) * (high - low)


def _filters(fits: Fits, shared: Array, n: int) -> tuple[Array, Array]:
    """Each cell's filter at each shared rung, and its `Recipe.walk`.

    A cell that is clearly slower than the rest moves up the ladder.
    """
    rungs = np.broadcast_to(shared[:, None], (shared.size, fits.log.shape[1]))
    further = np.where(shared[:, None] < 0, -RUNGS, RUNGS) > np.abs(shared[:, None]) + 1e-6
    odd = further * (_ODD_CELLS / SHORT)
    log = fits.log - fits.log.max(axis=0)
    usual, mass = np.exp(_between(log, rungs)) * (1 - _ODD_CELLS), np.exp(log)
    moved = product(odd * (RUNGS - shared[:, None]), mass)
    rungs = rungs + ratio(moved, usual + product(odd, mass))
    weights = np.moveaxis(ladder(n).at(rungs), -1, 0)
    phi, scale, walk = (_between(table, rungs) for table in (fits.phi, fits.scale, fits.walk))
    return np.stack([*weights, phi, scale], axis=1), walk


class CellFitter:
    """Makes the recipes of tile after tile."""

    def __init__(self, record: Record, noise: Noise, rungs: Array) -> None:
        self._record, self._noise, self._rungs = record, noise, rungs
        self._columns = source_columns(record, noise.shape)
        self._fit = Fitter(record.binned.n, self._columns, noise.echo)
        self._several = len(noise.shape.splits) > 1
        self._bent = not self._several and _bends(noise, record.binned)

    def __call__(self, series: Series, own: Binned) -> tuple[Recipe, Array]:
        """Also returns the largest variance that the data's own scores should be scaled by."""
        p, record = series.weights.size, self._record
        if not self._noise.posterior.size:
            none = np.empty((0, 0, p)), np.empty((0, p)), np.empty((0, p))
            recipe = Recipe(own.values, *none, own.observed, np.ones(p), series.weights)
            return recipe, np.full(p, np.inf)
        source = source_of(series, record, self._columns, own)
        whole = whiten(*source)
        values, loadings = less_modes(source, self._noise.modes, self._columns)
        innovations, spread = whole.innovations, self._noise.spread
        if len(loadings) or spread.size:
            innovations = whiten(evened(values, spread), source.observed).innovations
        fits = self._fit(values, source.observed, self._noise.usual_phi)
        filters = _filters(fits, self._rungs, record.binned.n)
        count = source.observed.sum(axis=0)
        spare = np.maximum(count - self._columns.shape[1] - 2, 0)
        # Few values leave too little to tell a change that inflates the variance from chance.
        winding = self._several or self._bent
        variance = (1 if winding else _SLACK) * whole.variance + COLLINEAR
        variance *= 1 + ratio(_CHANCE * count, spare**2.0)
        variance[(spare == 0) | (record.control is not None)] = np.inf
        if record.control is not None:
            innovations = innovations * np.sqrt(len(innovations) / count)
        largest_phi = 1 - (1 - whole.phi) / (_WINDING_SLACK if winding else _SLACK)
        recipe = Recipe(innovations, *filters, loadings, own.observed, largest_phi, series.weights)
        return recipe, variance

    def doubting_bends(self, recipe: Recipe, variance: Array) -> tuple[Recipe, Array]:
        """With the usual slack, as if the field's bends might be its memory."""
        if not self._bent:
            return recipe, variance
        largest_phi = 1 - (1 - recipe.largest_phi) * _WINDING_SLACK / _SLACK
        return recipe._replace(largest_phi=largest_phi), variance * _SLACK
