"""How the input divides into columns: sets of cells that share their chunks along time."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from dask.array.core import from_array
from dask.typing import Key

from .._shared.types import Array, Block
from . import cluster
from .internals import DaskArray, classic
from .resources import budget, local_threads

Chunks = tuple[tuple[int, ...], ...]

_LARGEST_BLOCK = 2**22
#: Light work gets larger blocks, or the tasks around each would take a tenth of the time.
_LARGEST_LIGHT_BLOCK = 2**23
#: The fewest values that are worth a task, when the work on each is heavy.
FINEST_GRAIN = 2**14
#: Masks make some bands much quicker than others. With this many each, a thread idles for at most
#: about an eighth of a pass. A judgement.
_BANDS_FOR_EACH_THREAD = 8
#: A band is not cut below this many series for the sake of balance, since methods work on some
#: hundreds at a time. A judgement.
_FEWEST_BALANCED_SERIES = 1536


class Region(NamedTuple):
    """A box of one variable's cells."""

    first: int  # the variable's first position among all cells
    shape: tuple[int, ...]
    box: tuple[slice, ...]
    resolution: float = 0.0

    @property
    def size(self) -> int:
        return math.prod(side.stop - side.start for side in self.box)

    def positions(self) -> Array:
        positions = np.zeros(1, np.intp)
        for side, length in zip(self.box, self.shape, strict=True):
            positions = (positions[:, None] * length + np.arange(side.start, side.stop)).ravel()
        return positions + self.first

    def blocks(self, entries: int, weights: Array | None, *chunks: Any) -> list[Block]:
        """Join consecutive chunks, shaped (batch…, time, cell…), into a block for each entry."""
        positions = self.positions()
        weights = np.ones(self.size) if weights is None else weights[positions]
        resolution = np.broadcast_to(self.resolution, self.size)
        cells = weights, positions, resolution, self.first
        if not chunks:
            return [Block(np.empty((0, self.size)), *cells)] * entries
        axis = chunks[0].ndim - len(self.box) - 1
        values = [_as_float(chunk) for chunk in chunks]
        joined = np.concatenate(values, axis=axis) if values[1:] else values[0]
        return [
            Block(joined[entry].reshape(-1, self.size), *cells)
            for entry in np.ndindex(joined.shape[:axis])
        ]


def _as_float(chunk: Any) -> Array:
    dtype = np.float32 if np.can_cast(chunk.dtype, np.float32) else np.float64
    if np.ma.isMaskedArray(chunk):
        return np.ma.filled(chunk.astype(dtype), np.nan)
    return np.asarray(chunk, dtype)


class Column(NamedTuple):
    source: int
    batch: tuple[int, ...]  # the chunk's index along the batch dimensions,
    cells: tuple[int, ...]  # and along the feature dimensions
    entries: tuple[slice, ...]
    region: Region

    @property
    def key(self) -> tuple[int, ...]:
        return (self.source, *self.batch, *self.cells)

    @property
    def n_entries(self) -> int:
        return math.prod(side.stop - side.start for side in self.entries)


def even_slices(length: int, count: int) -> list[slice]:
    """At most `count` slices of about one size, none of them empty."""
    count = min(count, length)
    return [slice(i * length // count, (i + 1) * length // count) for i in range(count)]


def bands_for_balance(n_series: int, threads: int) -> int:
    """Return how many bands keep all threads busy to the end of a pass, or 0 for few series."""
    return threads * min(_BANDS_FOR_EACH_THREAD, n_series // (threads * _FEWEST_BALANCED_SERIES))


def _boxes(chunks: Chunks) -> Iterator[tuple[tuple[int, ...], tuple[slice, ...]]]:
    """The index and the slices of each chunk that is not empty."""
    sides = [
        [
            (i, slice(stop - size, stop))
            for i, (size, stop) in enumerate(zip(sizes, itertools.accumulate(sizes), strict=True))
            if size
        ]
        for sizes in chunks
    ]
    for box in itertools.product(*sides):
        yield tuple(i for i, _ in box), tuple(side for _, side in box)


def _divide(shape: tuple[int, ...], size: int) -> Chunks:
    """Chunks of at most `size` elements, as contiguous as possible."""
    chunks = []
    for length in reversed(shape):
        parts = math.ceil(length / max(size, 1))
        chunks.append(tuple((length + i) // parts for i in range(parts)))
        size //= length
    return tuple(reversed(chunks))


@dataclass(frozen=True)
class Layout:
    """The variables to test, each shaped (batch…, time, cell…). All are dask arrays or none is."""

    arrays: tuple[Any, ...]
    n_batch: int
    #: One for each cell of each variable, end to end.
    weights: Any = None
    #: Data in memory is shared among threads in blocks of no fewer values than this.
    grain: int = 2**18
    #: For each variable, the largest range that packing alone could give a cell. Empty for none.
    resolutions: tuple[float, ...] = ()

    @property
    def lazy(self) -> bool:
        return isinstance(self.arrays[0], DaskArray)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.arrays[0].shape[: self.n_batch])

    @property
    def n_steps(self) -> int:
        return int(self.arrays[0].shape[self.n_batch])

    @property
    def cell_shapes(self) -> list[tuple[int, ...]]:
        return [array.shape[self.n_batch + 1 :] for array in self.arrays]

    @property
    def n_cells(self) -> int:
        return sum(map(math.prod, self.cell_shapes))

    @property
    def n_series(self) -> int:
        """The number of cells in all entries of the batch."""
        return math.prod(self.batch_shape) * self.n_cells

    @property
    def nbytes(self) -> int:
        return sum(array.size * max(array.dtype.itemsize, 4) for array in self.arrays)

    @property
    def fits_in_memory(self) -> bool:
        """Whether the input may be read once and held."""
        return not self.lazy or self.nbytes <= budget("hold-bytes")

    @cached_property
    def chunks(self) -> list[Chunks]:
        if self.lazy:
            return [array.chunks for array in self.arrays]
        n, share = self.n_steps, math.prod(self.batch_shape) * self.n_cells / local_threads()

        def series_in_block(largest: int, smallest: int) -> int:
            rounds = math.ceil(share / max(largest / n, 1024))
            return math.ceil(max(share / rounds, smallest / n))

        light = self.grain > FINEST_GRAIN
        series = series_in_block(_LARGEST_LIGHT_BLOCK if light else _LARGEST_BLOCK, self.grain)
        if not light and (n_bands := bands_for_balance(self.n_series, local_threads())):
            series = min(series, math.ceil(self.n_series / n_bands))
        # Results pass between layouts of different grain, so all must divide the batch alike.
        entries = series_in_block(_LARGEST_BLOCK, FINEST_GRAIN) // self.n_cells
        batch = _divide(self.batch_shape, entries)
        return [(*batch, (n,), *_divide(shape, series)) for shape in self.cell_shapes]

    @cached_property
    def columns(self) -> dict[tuple[int, ...], list[Column]]:
        """The columns of each chunk of the batch."""
        regions, first = [], 0
        for source, shape in enumerate(self.cell_shapes):
            resolution = self.resolutions[source] if self.resolutions else 0.0
            for index, box in _boxes(self.chunks[source][self.n_batch + 1 :]):
                regions.append((source, index, Region(first, shape, box, resolution)))
            first += math.prod(shape)
        return {
            batch: [Column(source, batch, cells, entries, box) for source, cells, box in regions]
            for batch, entries in _boxes(self.chunks[0][: self.n_batch])
        }

    @property
    def all_columns(self) -> list[Column]:
        return [column for columns in self.columns.values() for column in columns]

    def time_chunks(self, column: Column) -> tuple[int, ...]:
        return self.chunks[column.source][self.n_batch]

    def n_values(self, column: Column, chunks: range) -> int:
        """Return the number of values that each entry has in some time chunks of a column."""
        return sum(self.time_chunks(column)[chunks.start : chunks.stop]) * column.region.size

    def keys(self, column: Column, chunks: range) -> list[Key]:
        name = self.arrays[column.source].name
        return [(name, *column.batch, i, *column.cells) for i in chunks]

    def step_bytes(self, column: Column) -> int:
        """The size of one time step of the column."""
        itemsize = max(self.arrays[column.source].dtype.itemsize, 4)
        return column.n_entries * column.region.size * itemsize

    def entry(self, index: tuple[int, ...]) -> Self:
        """One entry of the batch."""
        return replace(self, arrays=tuple(array[index] for array in self.arrays), n_batch=0)

    def chunk_of(self, entry: tuple[int, ...]) -> tuple[slice, ...]:
        """The entries of the batch that lie in one chunk with this one."""
        edges = [np.cumsum((0, *sizes)) for sizes in self.chunks[0][: self.n_batch]]
        places = [
            (own, np.searchsorted(own, i, "right")) for own, i in zip(edges, entry, strict=True)
        ]
        return tuple(slice(int(own[at - 1]), int(own[at])) for own, at in places)

    def entries(self, sides: tuple[slice, ...]) -> Self:
        return replace(self, arrays=tuple(array[sides] for array in self.arrays))

    def held(self) -> Self:
        """In memory: that of the cluster, if there is one that can be waited for."""
        if not self.lazy:
            return self
        if (client := cluster.client()) and not client.asynchronous:
            return replace(self, arrays=tuple(map(cluster.persist, self.arrays)))
        arrays, weights = cluster.compute(self.arrays, self.weights)
        return replace(self, arrays=arrays, weights=weights)


def arrange(
    arrays: list[Any], n_batch: int, weights: Any, resolutions: tuple[float, ...] = ()
) -> Layout:
    """Bring variables to one kind of array, with the same chunks along the batch."""
    arrays, weights = [classic(array) for array in arrays], classic(weights)
    lazy = [array for array in arrays if isinstance(array, DaskArray)]
    if not lazy:
        return Layout(tuple(arrays), n_batch, cluster.compute(weights)[0], resolutions=resolutions)
    if any(math.isnan(size) for array in lazy for size in array.shape):
        raise ValueError("The chunk sizes are unknown. Call .compute_chunk_sizes() on the data.")
    batch = {axis: tuple(filter(None, lazy[0].chunks[axis])) for axis in range(n_batch)}
    chunked = (a if isinstance(a, DaskArray) else from_array(a) for a in arrays)
    return Layout(
        tuple(array.rechunk(batch) for array in chunked), n_batch, weights, resolutions=resolutions
    )
