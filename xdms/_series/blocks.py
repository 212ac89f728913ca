"""Go over the cells of a block, one tile at a time.

A test makes several passes over the data. The first calls `prepared`, which leaves each tile's
series in the block's store. Later ones call `usable`, which takes them from there if it can.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._shared.fill_values import without_fill
from .._shared.types import Array, Block
from .cells import SERIES_ARRAYS, CellSeries, PreparedTile, less_mean, prepare
from .record import Record, is_testable
from .regression import narrow

#: A tile has at most this many cells and this many values. With smaller tiles, threads wait for
#: Python more often, and with larger ones for memory: see `tests.benchmarks.resampling`.
_MOST_CELLS, _MOST_TILE_VALUES = 2048, 2**19
#: A tile's cells are a multiple of this, so that they fill the processor's vectors.
_CELLS_IN_A_VECTOR = 16
#: The masks of a `CellSeries`. One without gaps is stored as a single column.
_MASKS = ("observed", "known")
#: The centred values are not stored, since the tile gives them more quickly than the disk.
_STORED = tuple(name for name in SERIES_ARRAYS if name != "centred")


def _cells_in_a_tile(n_steps: int, n_cells: int) -> int:
    """Return the size of tiles that divide a block about evenly."""
    most = max(min(_MOST_CELLS, _MOST_TILE_VALUES // n_steps), 1)
    n_tiles = max(math.ceil(n_cells / most), 1)
    return _CELLS_IN_A_VECTOR * max(math.ceil(n_cells / n_tiles / _CELLS_IN_A_VECTOR), 1)


def _raw_tiles(block: Block) -> Iterator[Block]:
    """Yield the cells that have weight, a few at a time, with their values as they were given."""
    n_cells = _cells_in_a_tile(len(block.values), block.weights.size)
    for first in range(0, block.weights.size, n_cells):
        tile = block.cut(slice(first, first + n_cells))
        if not tile.weights.all():
            tile = tile.cut(tile.weights > 0)
        if tile.weights.size:
            yield tile


def _without_fill(tile: Block) -> Block:
    return tile._replace(values=without_fill(tile.values))


def tiles(block: Block) -> Iterator[Block]:
    """Yield the cells that have weight, a few at a time, with NaN for NetCDF's default fill."""
    return map(_without_fill, _raw_tiles(block))


def _key(record: Record, tile_number: int) -> str:
    """Return the name under which a tile's series are stored.

    It holds all fields of the record that change within one call, and affect what is prepared.
    """
    bends = () if record.has_bins else (record.further_degrees, record.knots)
    has_patterns = record.covariance is not None
    kind = record.options.kind
    return repr((tile_number, kind, record.degree, record.width, bends, has_patterns))


def _store(block: Block, record: Record, tile_number: int, series: CellSeries) -> None:
    """Keep a tile's series, unless they have runs of the noise, which take too much room."""
    if block.store is None or record.has_noise_runs:
        return
    arrays = {name: getattr(series, name) for name in _STORED}
    masks = {name: narrow(arrays[name]) for name in _MASKS}
    block.store.put(_key(record, tile_number), arrays | masks)


def _values_of(tile: Block, record: Record, position: Array) -> Array:
    """Return a tile's values at the record's steps, for the cells at some positions."""
    values = tile.values if record.present.all() else tile.values[record.present]
    if np.array_equal(position, tile.position):
        return values
    return values.take(np.searchsorted(tile.position, position), axis=1)


def _stored(block: Block, record: Record, tile_number: int, tile: Block) -> CellSeries | None:
    """Return the series that `_store` was given, or None if they were not kept."""
    if block.store is None or record.has_noise_runs:
        return None
    arrays = block.store.get(_key(record, tile_number), _STORED)
    if arrays is None:
        return None
    shape = arrays["values"].shape
    masks: dict[str, Array] = {name: np.broadcast_to(arrays[name], shape).copy() for name in _MASKS}
    given = _values_of(tile, record, arrays["position"])
    centred = less_mean(given, masks["observed"], arrays["mean"])
    return CellSeries(**(arrays | masks), centred=centred, runs=(), members=None)


def prepared(block: Block, record: Record) -> Iterator[PreparedTile]:
    """Prepare and yield each tile of a block, and keep its series for later passes."""
    if not is_testable(record):
        return
    for number, tile in enumerate(tiles(block)):
        prepared_tile = prepare(tile, record)
        _store(block, record, number, prepared_tile.series)
        yield prepared_tile


def usable(block: Block, record: Record) -> Iterator[CellSeries]:
    """Yield the cells of a block that can be tested, in tiles small enough to copy freely."""
    if not is_testable(record):
        return
    for number, tile in enumerate(_raw_tiles(block)):
        series = _stored(block, record, number, tile)
        if series is None:
            series = prepare(_without_fill(tile), record).series
        if series.weights.size:
            yield series
