"""The scores of all cells in one process, as a cluster can span any chunks."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse, special

from ..._model.window import Window
from ..._shared.types import Array
from .clusters import Terrain
from .tiles import ScoredTile, join

# Both of these are judgements.
#: Between candidate dates, in the logit of time. A step midway loses 6% of its score.
_SPACING = 0.25
#: The time of a search grows with its candidate dates, so they are no more than this.
_MOST_CANDIDATES = 24

#: Given the positions of the cells that are used, which of them touch.
FindNeighbours = Callable[[Array], sparse.csr_array]


def _candidate_splits(window: Window) -> Array:
    """Return the dates at which clusters are sought, in bins and within the boundary.

    They are evenly spaced in the logit of time. So they crowd towards the ends, where scores change
    faster.
    """
    n_steps, n_bins = window.record.n, window.n_bins
    boundary = round(window.record.options.trim(n_steps) * n_bins / n_steps)
    boundary = max(2, min(boundary, (n_bins - 1) // 2))
    last_logit = special.logit(1 - boundary / n_bins)
    count = min(2 * int(np.ceil(last_logit / _SPACING)) + 1, _MOST_CANDIDATES)
    logits = np.linspace(-last_logit, last_logit, count)
    return np.unique(np.rint(n_bins * special.expit(logits)).astype(int))


def _date_weights(window: Window, splits: Array) -> Array:
    """Return the factor on a score at each of the `splits`.

    It is 1, unless ``gamma=0`` asks to favour the middle of the record. Then it is 2√(t (1 − t)),
    at the share t of the record.
    """
    if window.record.options.gamma:
        return np.ones(splits.size, np.float32)
    share = splits / window.n_bins
    return np.asarray(2 * np.sqrt(share * (1 - share)), np.float32)


class ScoredCells(NamedTuple):
    """The scores of all usable cells, in the order of their positions whatever the chunks."""

    window: Window
    terrain: Terrain
    position: Array  # (cell,): among all cells of the input
    scores: Array  # (cell, bin): not smoothed
    #: (cell, term). Smoothing is linear, so every map that is made from this is smoothed too.
    smoothed_noise: Array
    #: (candidate,): the dates at which clusters are sought, and the factor on a score at each.
    splits: Array
    date_weights: Array

    @classmethod
    def of(cls, tiles: list[ScoredTile], window: Window, neighbours: FindNeighbours) -> Self:
        """Return the cells of all `tiles`, and empty that list so that no cell is held twice."""
        cells, splits = join(tiles), _candidate_splits(window)
        terrain = Terrain(neighbours(cells.position), cells.weights, cells.noise)
        terrain.smooth_in_place(cells.noise)
        return cls(
            window=window,
            terrain=terrain,
            position=cells.position,
            scores=cells.scores,
            smoothed_noise=cells.noise,
            splits=splits,
            date_weights=_date_weights(window, splits),
        )
