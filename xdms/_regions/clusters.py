"""Join neighbouring cells whose scores are high and of one sign, and weigh what they form.

This is the cluster mass of Maris and Oostenveld (J. Neurosci. Methods 164, 2007). Maps are
(cell, map) throughout.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._types import Array, first_peak

#: The smoothed score, in its own standard deviations, above which a cell joins a cluster.
THRESHOLD = 2.0
#: Times that the smoothed scores' variance is itself smoothed, so that its noise adds no clusters.
_STEADYING = 8
#: Neighbours that cancel each other leave no less than this share of a score's variance.
_LEAST_VARIANCE = 0.02


class Cluster(NamedTuple):
    cells: Array  # a mask
    map: int
    sign: int
    mass: float


class _Members(NamedTuple):
    """The cells of all clusters, each with its place in the flattened maps."""

    place: Array
    label: Array
    masses: Array  # by label


class Terrain:
    """The cells, their areas, and which of them touch."""

    def __init__(self, touching: sparse.csr_array, weights: Array) -> None:
        self.weights = weights / weights.mean()
        self._around = sparse.csr_array(touching + sparse.identity(weights.size), dtype=np.float32)
        pairs = sparse.triu(touching, 1, "coo")
        self._first, self._second = pairs.row, pairs.col
        self._mean = self._scaled(1 / np.diff(self._around.indptr))
        self._smoother = self._mean

    def _scaled(self, factors: Array) -> sparse.csr_array:
        scaled = self._around.copy()
        scaled.data *= np.repeat(factors, np.diff(scaled.indptr)).astype(np.float32)
        return scaled

    def calibrate(self, noise: Array) -> None:
        """Give smoothed scores unit variance, from (cell, step) noise that is as coherent."""
        means = self._mean @ noise
        own = self._mean @ np.einsum("ct,ct->c", noise, noise)
        variance = np.einsum("ct,ct->c", means, means) / np.where(own > 0, own, np.inf)
        for _ in range(_STEADYING):
            variance = self._mean @ variance
        spread = np.sqrt(np.maximum(variance, _LEAST_VARIANCE))
        self._smoother = self._scaled(1 / (spread * np.diff(self._around.indptr)))

    def smooth(self, scores: Array) -> Array:
        """Average each cell with its neighbours."""
        return self._smoother @ scores

    def highest_around(self, values: Array) -> Array:
        """The largest value among each cell and its neighbours."""
        return np.maximum.reduceat(values[self._around.indices], self._around.indptr[:-1])

    def _members(self, scores: Array, threshold: float) -> _Members:
        n_maps = scores.shape[1]
        signs = (scores > threshold).view(np.int8) - (scores < -threshold).view(np.int8)
        place = np.flatnonzero(signs != 0)
        number = np.empty(signs.size, np.int32)
        number[place] = np.arange(place.size)
        pair, own = np.divmod(np.flatnonzero(signs[self._first] * signs[self._second] > 0), n_maps)
        ends = tuple(number[cells[pair] * np.int64(n_maps) + own] for cells in self._pairs)
        links = sparse.csr_array((np.ones(pair.size), ends), shape=(place.size, place.size))
        label = connected_components(links, directed=False)[1] if place.size else place
        parts = np.abs(scores.ravel()[place]) * self.weights[place // n_maps]
        return _Members(place, label, np.bincount(label, parts))

    @property
    def _pairs(self) -> tuple[Array, Array]:
        return self._first, self._second

    def largest_masses(self, scores: Array) -> Array:
        """For each map of smoothed scores, the mass of its heaviest cluster."""
        members, largest = self._members(scores, THRESHOLD), np.zeros(scores.shape[1])
        own = np.empty(members.masses.size, np.intp)
        own[members.label] = members.place % largest.size
        np.maximum.at(largest, own, members.masses)
        return largest

    def heaviest(self, scores: Array, threshold: float = THRESHOLD) -> Cluster | None:
        """The heaviest cluster in any map of smoothed scores."""
        members = self._members(scores, threshold)
        if not members.place.size:
            return None
        label = first_peak(members.masses)
        cells, maps = np.divmod(members.place[members.label == label], scores.shape[1])
        mask = np.zeros(len(scores), bool)
        mask[cells] = True
        sign = int(np.sign(scores[cells[0], maps[0]]))
        return Cluster(mask, int(maps[0]), sign, float(members.masses[label]))
