"""The heaviest cluster of each map, in one sweep. `engine_numpy` is the plain version."""

import numpy as np

from ..._engines.jit import entry, finite
from ..._shared.types import Array


@finite
def _root(parent: Array, node: int) -> int:
    """Return the cluster that `node` has been merged into, and shorten the path to it."""
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@entry
@finite
def largest_masses(
    scores: Array, threshold: float, weights: Array, starts: Array, earlier: Array
) -> Array:
    """Return the mass of the heaviest cluster in each map, or 0 if it has none.

    Each cell in turn joins the clusters of its earlier neighbours, which merges them (union-find).
    """
    n_cells, n_maps = scores.shape
    largest, high = np.zeros(n_maps), np.empty(n_maps + 1, np.int64)
    # Clusters are numbered as they begin, which keeps these two in the cache.
    parent, mass = np.empty(scores.size, np.int32), np.empty(scores.size)
    label, count = np.empty(scores.shape, np.int32), 0
    for cell in range(n_cells):
        n_high = 0
        # List the maps in which the cell is high, without a branch, which could not be predicted.
        for in_map in range(n_maps):
            high[n_high] = in_map
            n_high += abs(scores[cell, in_map]) > threshold
        for in_map in high[:n_high]:
            sign, root = np.sign(scores[cell, in_map]), -1
            for link in range(starts[cell], starts[cell + 1]):
                if sign * scores[earlier[link], in_map] > threshold:
                    other = _root(parent, label[earlier[link], in_map])
                    if root < 0:
                        root = other
                    elif other != root:
                        parent[other] = root
                        mass[root] += mass[other]
            if root < 0:
                root, count = count, count + 1
                parent[root], mass[root] = root, 0.0
            label[cell, in_map] = root
            mass[root] += np.float64(scores[cell, in_map]) ** 2 * weights[cell]
            largest[in_map] = max(largest[in_map], mass[root])
    return largest
