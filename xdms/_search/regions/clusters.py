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

#: The smoothed score, in its own standard deviations, above which a cell joins a cluster.
THRESHOLD = 2.0
#: Times that the smoothed scores' variance is itself smoothed, so that its noise adds no clusters.
_STEADYING = 8
#: Neighbours that cancel each other leave no less than this share of a score's variance.
_LEAST_VARIANCE = 0.02
#: Of the noise that are smoothed at once, to spare copies of all.
_TERMS = 16


class Cluster(NamedTuple):
    cells: Array  # a mask
    map: int
    sign: int
    mass: float


class Terrain:
    """The cells, their areas, and which of them touch.

    Smoothed scores get unit variance, judged by some (cell, step) `noise` that is as coherent.
    """

    def __init__(self, touching: sparse.csr_array, weights: Array, noise: Array) -> None:
        self.weights = weights / weights.mean()
        self._around = sparse.csr_array(touching + sparse.identity(weights.size), dtype=np.float32)
        earlier = sparse.tril(touching, -1, "csr")
        self._links = earlier.indptr.astype(np.intp), earlier.indices.astype(np.intp)
        self._mean = self._scaled(np.ones(weights.size))
        own = self._mean @ np.einsum("ct,ct->c", noise, noise)
        squares = np.zeros((2, weights.size), np.float32)  # smoothed once, and twice
        for first in range(0, noise.shape[1], _TERMS):
            smoothed = noise[:, first : first + _TERMS]
            for total in squares:
                smoothed = self._mean @ smoothed
                total += np.einsum("ct,ct->c", smoothed, smoothed)
        self._lightly, self._further = (self._standardising(total, own) for total in squares)

    def _scaled(self, factors: Array) -> sparse.csr_array:
        """Takes the mean of each cell and its neighbours, times the cell's factor."""
        scaled, counts = self._around.copy(), np.diff(self._around.indptr)
        scaled.data *= np.repeat(factors / counts, counts).astype(np.float32)
        return scaled

    def _standardising(self, smoothed: Array, squares: Array) -> sparse.csr_array:
        """The last smoothing, which also gives back the variance that the noise lost.

        It takes each cell's sum of squares, `smoothed` and as it was.
        """
        variance = smoothed / np.where(squares, squares, np.inf)
        for _ in range(_STEADYING):
            variance = self._mean @ variance
        return self._scaled(np.maximum(variance, _LEAST_VARIANCE) ** -0.5)

    def smooth(self, scores: Array) -> Array:
        """Average each cell with its neighbours twice, which brings out faint patches."""
        return self._further @ (self._mean @ scores)

    def smooth_in_place(self, noise: Array) -> None:
        for first in range(0, noise.shape[1], _TERMS):
            noise[:, first : first + _TERMS] = self.smooth(noise[:, first : first + _TERMS])

    def smooth_lightly(self, scores: Array) -> Array:
        """Only once, which keeps edges."""
        return self._lightly @ scores

    def highest_around(self, values: Array) -> Array:
        """The largest value among each cell and its neighbours."""
        return np.maximum.reduceat(values[self._around.indices], self._around.indptr[:-1])

    def largest_masses(self, scores: Array, engine: str | None) -> Array:
        """For each map of smoothed scores, the mass of its heaviest cluster."""
        kernels = _engines.load(__package__, engine)
        return kernels.largest_masses(scores, THRESHOLD, self.weights, *self._links)

    def heaviest(self, scores: Array, threshold: float = THRESHOLD) -> Cluster | None:
        """The heaviest cluster in any map of smoothed scores."""
        members = engine_numpy.members(scores, threshold, self.weights, *self._links)
        if not members.place.size:
            return None
        label = first_peak(members.masses)
        cells, maps = np.divmod(members.place[members.label == label], scores.shape[1])
        mask = np.zeros(len(scores), bool)
        mask[cells] = True
        sign = int(np.sign(scores[cells[0], maps[0]]))
        return Cluster(mask, int(maps[0]), sign, float(members.masses[label]))
