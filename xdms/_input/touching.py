"""Find the pairs of cells that touch, from their positions as plain arrays.

There is one rule for each layout: an axis, a circle of longitudes, the edges of a curvilinear grid,
and scattered points. `neighbours.py` chooses among them. Each returns positions over (2, pair).
"""

import math

import numpy as np
from scipy.spatial import KDTree

from .._shared.types import Array

# All of these constants are judgements.
#: Longitudes and latitudes beyond these many degrees are fill values.
LARGEST_LONGITUDE, LARGEST_LATITUDE = 720, 91
#: A step in longitude this many times those beside it is the outside of a regional grid.
_BREAK = 1.75
#: The number of nearest points among which a point's neighbours are sought.
_CANDIDATES = 16
#: A point's *spacing* is the distance to its neighbour of this rank: its third nearest.
_RANK_OF_SPACING = 3
#: Two points do not touch if they are further apart than this many times the spacing of either.
_REACH = 3.0
#: The points that are searched together. It bounds the memory, and does not affect the result.
_POINTS_AT_ONCE = 2**13


def on_sphere(lon: Array, lat: Array) -> Array:
    """Return positions in degrees as unit vectors over (…, 3), which are NaN for fill values."""
    valid = (np.abs(lon) <= LARGEST_LONGITUDE) & (np.abs(lat) <= LARGEST_LATITUDE)
    lon, lat = (np.radians(np.where(valid, angle, np.nan)) for angle in (lon, lat))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def in_a_row(order: Array) -> Array:
    """Return the pairs that join each position in `order` to the next."""
    return np.array([order[:-1], order[1:]])


def around_the_globe(longitudes: Array) -> Array:
    """Return the pairs that join each longitude to the next one east, except across a wide gap."""
    order = np.argsort(longitudes % 360, kind="stable")
    gaps = np.diff(longitudes[order] % 360, append=longitudes[order[0]] % 360 + 360)
    beside = np.maximum(np.roll(gaps, 1), np.roll(gaps, -1))
    return np.array([order, np.roll(order, -1)])[:, gaps <= _BREAK * beside]


def across_seams(points: Array) -> Array:
    """Return the pairs that join the edges of a curvilinear grid where it wraps or folds.

    The `points` are over (row, column, 3). From each cell on an edge, one more step is taken
    outwards. If that lands within half a step of some cell, the two are joined.
    """
    index = np.arange(math.prod(points.shape[:2])).reshape(points.shape[:2])
    points = points.reshape(index.size, -1)
    placed = np.flatnonzero(np.isfinite(points).all(axis=1))
    # Each edge in turn is brought to the top, where its two outermost rows are taken.
    turns = (index, index[::-1], index.T, index.T[::-1])
    edges = [turned[:2] for turned in turns if len(turned) > 2]
    if not edges or not placed.size:
        return np.empty((2, 0), int)
    outer, inner = np.hstack(edges)
    step = points[outer] - points[inner]
    has_step = np.isfinite(step).all(axis=1)
    outer, step = outer[has_step], step[has_step]
    distance, nearest = KDTree(points[placed]).query(points[outer] + step)
    return np.array([outer, placed[nearest]])[:, distance < np.linalg.norm(step, axis=1) / 2]


def among_points(points: Array) -> Array:
    """Return the pairs of scattered points that are close and have no other point between them.

    A point is between two others if it lies in the circle whose diameter joins them (Gabriel's
    graph). The `points` are over (point, axis), and are distinct.
    """
    if len(points) < 2:
        return np.empty((2, 0), int)
    n_candidates = min(_CANDIDATES, len(points) - 1)
    # Both are over (point, candidate). The very nearest, which is the point itself, is left out.
    distance, nearest = KDTree(points).query(points, range(2, n_candidates + 2))
    spacing = distance[:, min(_RANK_OF_SPACING, n_candidates) - 1]
    pairs = []
    for first in range(0, len(points), _POINTS_AT_ONCE):
        group = slice(first, first + _POINTS_AT_ONCE)
        arms = points[nearest[group]] - points[group, None]  # (point, candidate, axis)
        # Candidate k is in the circle on the arm to j if arm_j · arm_k ≥ |arm_k|², to rounding.
        is_between = arms @ arms.swapaxes(1, 2) >= distance[group, None, :] ** 2 * (1 - 1e-6)
        is_between[:, np.arange(n_candidates), np.arange(n_candidates)] = False  # (point, j, k)
        reach = _REACH * np.minimum(spacing[group, None], spacing[nearest[group]])
        point, rank = np.nonzero(~is_between.any(axis=2) & (distance[group] <= reach))
        pairs.append([first + point, nearest[first + point, rank]])
    return np.hstack(pairs)
