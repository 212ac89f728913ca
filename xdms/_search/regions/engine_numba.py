"""The heaviest cluster of each map, in one sweep. `engine_numpy` is the plain version."""

import numpy as np

from ..._engines.jit import entry, finite
from ..._shared.types import Array


@finite
def _root(parent: Array, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@entry
@finite
def largest_masses(
    scores: Array, threshold: float, weights: Array, starts: Array, earlier: Array
) -> Array:
    """Each cell joins the clusters of its earlier neighbours (union-find)."""
    n_cells, n_maps = scores.shape
    largest, high = np.zeros(n_maps), np.empty(n_maps + 1, np.int64)
    # Clusters are numbered as they begin, which keeps these two in the cache.
    parent, mass = np.empty(scores.size, np.int32), np.empty(scores.size)
    label, count = np.empty(scores.shape, np.int32), 0
    for cell in range(n_cells):
        n_high = 0
        for own in range(n_maps):  # without a branch, which could not be predicted
            high[n_high] = own
            n_high += abs(scores[cell, own]) > threshold
        for own in high[:n_high]:
            sign, root = np.sign(scores[cell, own]), -1
            for link in range(starts[cell], starts[cell + 1]):
                if sign * scores[earlier[link], own] > threshold:
                    other = _root(parent, label[earlier[link], own])
                    if root < 0:
                        root = other
                    elif other != root:
                        parent[other] = root
                        mass[root] += mass[other]
            if root < 0:
                root, count = count, count + 1
                parent[root], mass[root] = root, 0.0
            label[cell, own] = root
            mass[root] += np.float64(scores[cell, own]) ** 2 * weights[cell]
            largest[own] = max(largest[own], mass[root])
    return largest
