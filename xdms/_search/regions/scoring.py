"""Each cell's signed score at each date, and the pattern of its noise.

A cell's *score* z says how clearly it changed at a date, and is positive for a rise. Under the
bootstrap it is z = ±√(2 ℓ(date)), for the model's log likelihood ratio ℓ. Under the permutation it
is the correlation of the series with a change, times the root of its number of values.

A cell's *noise* e is a vector of unit length, over some *terms*: slow cosines under the bootstrap,
and bins under the permutation. The product of two cells' e is the correlation of their noise, which
is all that `resamples` needs to make maps that are as coherent as the field.
"""

import numpy as np

from ..._model.examiner import Examiner
from ..._model.patterns import Cells
from ..._model.whitening import cosines
from ..._model.window import Window
from ..._series.blocks import usable
from ..._series.cells import CellSeries
from ..._series.regression import best_split, centre, dot, previous, ratio, residuals
from ..._series.robust import Binned
from ..._shared import progress
from ..._shared.types import Array, Block
from .tiles import ScoredTile

#: The noise's terms are this share of the cosines, the slowest, within these limits. A judgement.
_SLOW_SHARE, _FEWEST_TERMS, _MOST_TERMS = 0.5, 8, 128


def score_block(block: Block, window: Window, class_chances: Array | None) -> list[ScoredTile]:
    """Return the scores and the noise of a block's usable cells.

    `class_chances` has the probability of each memory class, or is None under the permutation.
    """
    tiles, examine = [], Examiner(window)
    for series in usable(block, window.record):
        if class_chances is None:
            tiles.append(_by_least_squares(series, window))
        else:
            tiles.append(_by_the_model(series, examine, class_chances))
        progress.advance(series.weights.size / block.weights.size)
    return tiles


def unit_changes(window: Window) -> Array:
    """Return a change at each date, net of the design and at unit length, as (bin, date).

    A date is the bin that the change comes before. The column is 0 where no change may start.
    """
    shapes, changes = window.shapes, np.zeros((window.n_bins, window.n_bins))
    changes[:, shapes.start[shapes.dated]] = window.columns[:, np.flatnonzero(shapes.dated)]
    changes -= changes.mean(axis=0) + window.design @ (window.design.T @ changes)
    return _at_unit_length(changes, floor=1e-9)


def _at_unit_length(columns: Array, floor: float = 1e-12) -> Array:
    """Return each column at unit length, or as 0 if its sum of squares is not above `floor`."""
    return columns * np.sqrt(ratio(1.0, dot(columns, columns), floor))


def _tile(series: CellSeries, scores: Array, noise: Array) -> ScoredTile:
    """Return the tile of some cells, from their (cell, date) scores and (cell, term) noise."""
    return ScoredTile(
        position=series.position,
        weights=series.weights,
        scores=np.array(scores, np.float32, order="C"),
        noise=np.array(noise, np.float32, order="C"),
    )


def _without_best_step(series: Binned) -> Array:
    """Return the (bin, cell) values, each less its means before and after its likeliest step."""
    values, observed = series.values, series.observed
    after = np.arange(len(values))[:, None] >= best_split(values, observed)
    early = centre(np.where(after, 0, values), observed & ~after, None)
    late = centre(np.where(after, values, 0), observed & after, None)
    return early + late


def _slow_noise(values: Array, observed: Array) -> Array:
    """Return e as (term, cell): the slow cosines of (bin, cell) noise, less its AR(1) memory."""
    before = previous(values, observed)
    phi = ratio(dot(values, before), dot(values, values))
    terms = cosines(values - phi * before)
    n_terms = min(max(int(_SLOW_SHARE * len(values)), _FEWEST_TERMS), _MOST_TERMS)
    return _at_unit_length(terms[:n_terms])


def _by_the_model(series: CellSeries, examine: Examiner, class_chances: Array) -> ScoredTile:
    """Return some cells' scores under the bootstrap, averaged over the memory classes."""
    window = examine.window
    cells = Cells.of(series, window.record)
    tested, unchanged, of_runs = examine.select(cells)
    scores = np.zeros((series.weights.size, window.n_bins))
    dates = window.shapes.start[window.shapes.dated]
    for numbers, (fit,) in examine.fits([cells], tested, of_runs, signed=True):
        assert fit.signed is not None  # (class, cell, date)
        scores[numbers[:, None], dates] = np.tensordot(class_chances, fit.signed, 1)
    # A control run shows the noise alone. Without one, the tested series itself has to show it.
    has_control_run = unchanged is not tested
    values = unchanged.values if has_control_run else _without_best_step(tested)
    return _tile(series, scores, _slow_noise(values, unchanged.observed).T)


def _by_least_squares(series: CellSeries, window: Window) -> ScoredTile:
    """Return some cells' scores under the permutation.

    With c a unit change, and both sums over the n bins that a cell has,

        z = Σ c · e · √(n / Σ (c − its mean)²)
    """
    binned = window.select(Binned.of(*window.record.bins.average(series.values, series.known)))
    observed, changes = binned.observed, unit_changes(window)
    noise = _at_unit_length(residuals(binned.values, observed, None, window.design))
    n_values = observed.sum(axis=0)
    squares_of_change = (changes**2).T @ observed - ratio((changes.T @ observed) ** 2, n_values)
    scores = changes.T @ noise * np.sqrt(ratio(n_values, squares_of_change, 1e-6))
    return _tile(series, scores.T, noise.T)
