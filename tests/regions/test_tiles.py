"""Joining the scores of all cells keeps their order, and does not hold any cell twice."""

import platform
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.benchmarks.timing import in_new_process, peak_megabytes
from xdms._search.regions.tiles import ScoredTile, join


def tile_at(position):
    """Return a tile in which every value of a cell is its position."""
    values = position[:, None].astype(np.float32)
    return ScoredTile(position, 1.0 * position, values.repeat(256, 1), values.repeat(128, 1))


def test_cells_are_in_the_order_of_their_positions():
    tiles = [tile_at(np.array(position)) for position in ([7, 2], [9], [0, 5])]
    for joined, expected in zip(join(tiles), tile_at(np.array([0, 2, 5, 7, 9])), strict=True):
        np.testing.assert_array_equal(joined, expected)
    assert not tiles


def megabytes_to_join(n_tiles):
    """Return how far the peak rises in joining tiles that another thread has allocated."""

    def receive():
        tiles = [tile_at(np.arange(64) + 64 * number) for number in range(n_tiles)]
        return tiles, [np.ones(1000) for _ in range(100)]  # a thread has other things on its heap

    with ThreadPoolExecutor(1) as pool:
        tiles, _others = pool.submit(receive).result()
    before = peak_megabytes()
    join(tiles)
    return peak_megabytes() - before


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is asked to free memory")
def test_joining_fifty_megabytes_takes_less_than_half_as_much_again():
    assert in_new_process(megabytes_to_join, 500) < 25
