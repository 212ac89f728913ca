"""Find the clusters in (cell, map) scores, with NumPy and SciPy.

The neighbours that come before a cell are ``earlier[starts[cell] : starts[cell + 1]]``.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._shared.types import Array


class ClusterMembers(NamedTuple):
    """The cells of all clusters in all maps."""

    place: Array  # (member,): in the flattened (cell, map) scores
    label: Array  # (member,): the number of its cluster
    masses: Array  # (cluster,)


def find_clusters(
    scores: Array, threshold: float, weights: Array, starts: Array, earlier: Array
) -> ClusterMembers:
    """Return the connected sets of cells whose scores in one map pass the threshold on one side."""
    n_cells, n_maps = scores.shape
    signs = (scores > threshold).view(np.int8) - (scores < -threshold).view(np.int8)
    place = np.flatnonzero(signs != 0)
    member_at = np.empty(signs.size, np.int32)
    member_at[place] = np.arange(place.size)

    later = np.repeat(np.arange(n_cells), np.diff(starts))  # with `earlier`, each touching pair
    alike = signs.take(later, axis=0) * signs.take(earlier, axis=0) > 0
    pair, in_map = np.divmod(np.flatnonzero(alike), n_maps)
    ends = tuple(member_at[cells[pair] * n_maps + in_map] for cells in (later, earlier))
    links = sparse.csr_array((np.ones(pair.size), ends), shape=(place.size, place.size))
    label = connected_components(links, directed=False)[1] if place.size else place
    member_masses = scores.ravel()[place].astype(float) ** 2 * weights[place // n_maps]
    return ClusterMembers(place, label, np.bincount(label, member_masses))


def largest_masses(
    scores: Array, threshold: float, weights: Array, starts: Array, earlier: Array
) -> Array:
    """Return the mass of the heaviest cluster in each map, or 0 if it has none."""
    members, n_maps = find_clusters(scores, threshold, weights, starts, earlier), scores.shape[1]
    map_of_cluster = np.empty(members.masses.size, np.intp)
    map_of_cluster[members.label] = members.place % n_maps
    largest = np.zeros(n_maps)
    np.maximum.at(largest, map_of_cluster, members.masses)
    return largest
