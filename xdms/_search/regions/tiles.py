"""Join what the tasks return, a few cells each, into arrays of all cells without holding both."""

import ctypes
import sys
from typing import NamedTuple

import numpy as np

from ..._shared.types import Array

#: While tiles are joined, their memory is handed back this many times at most, and not in smaller
#: amounts than these bytes. Both are judgements: each time takes a walk over the process's heap.
_MOST_RELEASES = 16
_LEAST_RELEASED_BYTES = 2**21


class ScoredTile(NamedTuple):
    """The scores z and the noise e of some cells, in float32. `scoring` defines both."""

    position: Array  # (cell,): among all cells of the input
    weights: Array  # (cell,)
    scores: Array  # (cell, bin): for a change just before that bin
    noise: Array  # (cell, term)

    @property
    def nbytes(self) -> int:
        """The size of the two large arrays."""
        return self.scores.nbytes + self.noise.nbytes


def _release_freed_memory() -> None:
    """Hand freed memory back to the system, if the C library is glibc.

    Tiles are allocated by other threads, such as the one that talks to a cluster. glibc keeps their
    memory for those threads after it is freed, so it would count beside the joined arrays.
    """
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))


def join(tiles: list[ScoredTile]) -> ScoredTile:
    """Return one tile of all cells, in the order of their positions, and empty the list.

    The new arrays take memory only as they are filled, and each tile is freed once it is copied.
    """
    position = np.sort(np.concatenate([tile.position for tile in tiles]))
    joined = ScoredTile(
        position=position,
        weights=np.empty(position.size, tiles[0].weights.dtype),
        scores=np.empty((position.size, tiles[0].scores.shape[1]), np.float32),
        noise=np.empty((position.size, tiles[0].noise.shape[1]), np.float32),
    )
    bytes_per_release = max(joined.nbytes // _MOST_RELEASES, _LEAST_RELEASED_BYTES)
    freed_bytes = 0
    while tiles:
        tile = tiles.pop()
        rows = np.searchsorted(position, tile.position)
        joined.weights[rows] = tile.weights
        joined.scores[rows] = tile.scores
        joined.noise[rows] = tile.noise
        freed_bytes += tile.nbytes
        del tile
        if freed_bytes >= bytes_per_release:
            _release_freed_memory()
            freed_bytes = 0
    return joined
