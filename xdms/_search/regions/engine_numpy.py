"""Find the clusters in (cell, map) scores, with NumPy and SciPy.

The neighbours that come before a cell are ``earlier[starts[cell] : starts[cell + 1]]``.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._shared.types import Array


class ClusterMembers(NamedTuple):
    """The cells of all clusters, each with its place in the flattened maps."""

    place: Array
    label: Array
    masses: Array  # by label


def members(
    scores: Array, threshold: float, weights: Array, starts: Array, earlier: Array
) -> ClusterMembers:
    n_cells, n_maps = scores.shape
    signs = (scores > threshold).view(np.int8) - (scores < -threshold).view(np.int8)
    place = np.flatnonzero(signs != 0)
    number = np.empty(signs.size, np.int32)
    number[place] = np.arange(place.size)
    pairs = np.repeat(np.arange(n_cells), np.diff(starts)), earlier
    first, second = (signs.take(cells, axis=0) for cells in pairs)
    pair, own = np.divmod(np.flatnonzero(first * second > 0), n_maps)
    ends = tuple(number[cells[pair] * n_maps + own] for cells in pairs)
    links = sparse.csr_array((np.ones(pair.size), ends), shape=(place.size, place.size))
    label = connected_components(links, directed=False)[1] if place.size else place
    parts = scores.ravel()[place].astype(float) ** 2 * weights[place // n_maps]
    return ClusterMembers(place, label, np.bincount(label, parts))


def largest_masses(
    scores: Array, threshold: float, weights: Array, starts: Array, earlier: Array
) -> Array:
    """For each map, the mass of its heaviest cluster."""
    found, largest = members(scores, threshold, weights, starts, earlier), np.zeros(scores.shape[1])
    own = np.empty(found.masses.size, np.intp)
    own[found.label] = found.place % largest.size
    np.maximum.at(largest, own, found.masses)
    return largest
