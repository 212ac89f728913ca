"""Join neighbouring cells whose scores are high and of one sign, and weigh what they form.

This is the cluster mass of Maris and Oostenveld (J. Neurosci. Methods 164, 2007), but of squared
scores: a small, strong patch then outweighs the wide, faint ones that slow noise makes. Maps are
(cell, map) throughout.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ... import _engines
from ..._shared.types import Array, first_peak
from . import engine_numpy

# All of these are judgements.
#: The smoothed score, in its own standard deviations, above which a cell joins a cluster.
THRESHOLD = 2.0
#: Times that the smoothed scores' variance is itself smoothed, so that its noise adds no clusters.
_STEADYING = 8
#: Neighbours that cancel each other leave no less than this share of a score's variance.
_LEAST_VARIANCE = 0.02
#: The terms of the noise that are smoothed at once, which spares copies of all.
_TERMS = 16


class Cluster(NamedTuple):
    """Cells that touch, and whose scores in one map are beyond the threshold on one side."""

    cells: Array  # (cell,): a mask
    map: int  # the number of that map
    sign: int  # 1 for high scores, and -1 for low ones
    mass: float  # the weighted sum of the cells' squared scores


class Terrain:
    """The cells, their areas, and which of them touch.

    It smooths maps of scores and finds their clusters. Averaging takes more variance from cells
    that are unlike their neighbours, so each is scaled back to a variance of 1. The (cell, term)
    `noise` shows how much it loses.
    """

    def __init__(self, touching: sparse.csr_array, weights: Array, noise: Array) -> None:
        self.weights = weights / weights.mean()
        self._around = sparse.csr_array(touching + sparse.identity(weights.size), dtype=np.float32)
        earlier = sparse.tril(touching, -1, "csr")
        #: Each pair that touches, once, in the form that `engine_numpy` describes.
        self._starts = earlier.indptr.astype(np.intp)
        self._earlier = earlier.indices.astype(np.intp)
        self._mean = self._averaging(np.ones(weights.size))

        unsmoothed = self._mean @ np.einsum("ct,ct->c", noise, noise)
        once, twice = np.zeros((2, weights.size), np.float32)  # the smoothed sums of squares
        for first in range(0, noise.shape[1], _TERMS):
            smoothed = noise[:, first : first + _TERMS]
            for squares in (once, twice):
                smoothed = self._mean @ smoothed
                squares += np.einsum("ct,ct->c", smoothed, smoothed)
        self._only_smoothing = self._standardising(once, unsmoothed)
        self._second_smoothing = self._standardising(twice, unsmoothed)

    def _averaging(self, factors: Array) -> sparse.csr_array:
        """Return the matrix that averages each cell with its neighbours, times its factor."""
        scaled, counts = self._around.copy(), np.diff(self._around.indptr)
        scaled.data *= np.repeat(factors / counts, counts).astype(np.float32)
        return scaled

    def _standardising(self, smoothed: Array, unsmoothed: Array) -> sparse.csr_array:
        """Return the matrix for the last smoothing, which also restores the variance.

        Both arguments are (cell,) sums of squares of the noise: after all smoothing, and before.
        """
        variance = smoothed / np.where(unsmoothed != 0, unsmoothed, np.inf)
        for _ in range(_STEADYING):
            variance = self._mean @ variance
        return self._averaging(np.maximum(variance, _LEAST_VARIANCE) ** -0.5)

    def smooth(self, scores: Array) -> Array:
        """Return the scores averaged with their neighbours twice, which shows faint patches."""
        return self._second_smoothing @ (self._mean @ scores)

    def smooth_in_place(self, noise: Array) -> None:
        """Overwrite (cell, term) noise with what `smooth` would return."""
        for first in range(0, noise.shape[1], _TERMS):
            noise[:, first : first + _TERMS] = self.smooth(noise[:, first : first + _TERMS])

    def smooth_lightly(self, scores: Array) -> Array:
        """Return the scores averaged with their neighbours once, which keeps edges."""
        return self._only_smoothing @ scores

    def highest_around(self, values: Array) -> Array:
        """Return the largest value among each cell and its neighbours.

        This grows a mask by one cell.
        """
        return np.maximum.reduceat(values[self._around.indices], self._around.indptr[:-1])

    def largest_masses(self, scores: Array, engine: str | None) -> Array:
        """Return the mass of the heaviest cluster in each map of smoothed scores."""
        kernels = _engines.load(__package__, engine)
        return kernels.largest_masses(scores, THRESHOLD, self.weights, self._starts, self._earlier)

    def heaviest(self, scores: Array, threshold: float = THRESHOLD) -> Cluster | None:
        """Return the heaviest cluster in any map of smoothed scores, if there is one."""
        clustered = engine_numpy.find_clusters(
            scores, threshold, self.weights, self._starts, self._earlier
        )
        if not clustered.place.size:
            return None
        label = first_peak(clustered.masses)
        cells, maps = np.divmod(clustered.place[clustered.label == label], scores.shape[1])
        mask = np.zeros(len(scores), bool)
        mask[cells] = True
        sign = int(np.sign(scores[cells[0], maps[0]]))
        return Cluster(mask, int(maps[0]), sign, float(clustered.masses[label]))
