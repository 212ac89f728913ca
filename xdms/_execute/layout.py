"""Divide the input into *columns*: sets of cells that share their chunks along time.

A column is one chunk of the batch by one chunk of a variable's cells, over all time. Data in memory
has no chunks, so it is given some here, each of whole series.
"""

import bisect
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from dask.typing import Key

from .._shared.types import Array, Block
from . import cluster
from .internals import DaskArray, as_dask_array, classic
from .resources import budget, local_threads

#: For each axis, the lengths of its chunks.
Chunks = tuple[tuple[int, ...], ...]
#: The position of a chunk among the chunks along some axes.
ChunkIndex = tuple[int, ...]

# The sizes of blocks of data in memory, in values. Passes along time do light work on each value,
# and passes over whole series heavy work. All are judgements.
#: The largest blocks. Those of light work are larger, or tasks would take a tenth of the time.
_LARGEST_HEAVY_BLOCK, _LARGEST_LIGHT_BLOCK = 2**22, 2**23
#: The smallest blocks that are worth a task.
_SMALLEST_HEAVY_BLOCK, _SMALLEST_LIGHT_BLOCK = 2**14, 2**18
#: The largest block has room for this many series, however long they are.
_SERIES_IN_LARGEST_BLOCK = 1024
#: Masks make some bands much quicker than others. With this many each, a thread idles for at most
#: about an eighth of a pass.
_BANDS_FOR_EACH_THREAD = 8
#: A band is not cut below this many series for the sake of balance, since methods work on some
#: hundreds at a time.
_FEWEST_BALANCED_SERIES = 1536


class CellBox(NamedTuple):
    """A box of one variable's cells."""

    first_position: int  # of the variable, among the cells of all variables
    grid_shape: tuple[int, ...]  # of all of the variable's cells
    sides: tuple[slice, ...]
    resolution: float = 0.0  # as in `Block`

    @property
    def size(self) -> int:
        return math.prod(box_shape(self.sides))

    def positions(self) -> Array:
        """Return the position of each cell of the box among the cells of all variables."""
        positions = np.zeros(1, np.intp)
        for side, length in zip(self.sides, self.grid_shape, strict=True):
            positions = (positions[:, None] * length + np.arange(side.start, side.stop)).ravel()
        return positions + self.first_position

    def blocks(self, n_entries: int, all_weights: Array | None, *chunks: Any) -> list[Block]:
        """Join consecutive chunks, shaped (batch…, time, cell…), into a block for each entry.

        With no chunks, the blocks have no steps.
        """
        positions = self.positions()
        without_steps = Block(
            values=np.empty((0, self.size)),
            weights=np.ones(self.size) if all_weights is None else all_weights[positions],
            position=positions,
            resolution=np.broadcast_to(self.resolution, self.size),
            variable=self.first_position,
        )
        if not chunks:
            return [without_steps] * n_entries
        time_axis = chunks[0].ndim - len(self.sides) - 1
        floats = [_as_float(chunk) for chunk in chunks]
        joined = floats[0] if len(floats) == 1 else np.concatenate(floats, axis=time_axis)
        return [
            without_steps._replace(values=joined[entry].reshape(-1, self.size))
            for entry in np.ndindex(joined.shape[:time_axis])
        ]


def _as_float(chunk: Any) -> Array:
    """Return a chunk as float32 if that loses nothing, or else float64, with NaN where masked."""
    dtype = np.float32 if np.can_cast(chunk.dtype, np.float32) else np.float64
    if np.ma.isMaskedArray(chunk):
        return np.ma.filled(chunk.astype(dtype), np.nan)
    return np.asarray(chunk, dtype)


class Column(NamedTuple):
    """One chunk of the batch by one chunk of a variable's cells, over all time."""

    variable: int  # its place in `Layout.arrays`
    batch_index: ChunkIndex
    cell_index: ChunkIndex
    entries: tuple[slice, ...]  # along each dimension of the batch
    cells: CellBox

    @property
    def key(self) -> tuple[int, ...]:
        """What tells this column from the others of its layout."""
        return (self.variable, *self.batch_index, *self.cell_index)

    @property
    def n_entries(self) -> int:
        return math.prod(box_shape(self.entries))


def box_shape(sides: tuple[slice, ...]) -> tuple[int, ...]:
    """Return the shape of the box that has these slices as its sides."""
    return tuple(side.stop - side.start for side in sides)


def even_slices(length: int, count: int) -> list[slice]:
    """Return at most `count` slices of about one size that cover `length`, none of them empty."""
    count = min(count, length)
    return [slice(i * length // count, (i + 1) * length // count) for i in range(count)]


def bands_for_balance(n_series: int, threads: int) -> int:
    """Return how many bands keep all threads busy to the end of a pass, or 0 for few series."""
    return threads * min(_BANDS_FOR_EACH_THREAD, n_series // (threads * _FEWEST_BALANCED_SERIES))


def _chunk_slices(lengths: tuple[int, ...]) -> list[slice]:
    """Return the slice of each chunk along one axis."""
    edges = itertools.accumulate(lengths, initial=0)
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def _boxes(chunks: Chunks) -> Iterator[tuple[ChunkIndex, tuple[slice, ...]]]:
    """Yield the index and the sides of each chunk that is not empty."""
    slices = [_chunk_slices(lengths) for lengths in chunks]
    not_empty = [[i for i, length in enumerate(lengths) if length] for lengths in chunks]
    for index in itertools.product(*not_empty):
        yield index, tuple(along_axis[i] for along_axis, i in zip(slices, index, strict=True))


def _divide(shape: tuple[int, ...], size: int, threads: int = 1) -> Chunks:
    """Return chunks of at most `size` elements, as contiguous as possible.

    If there are several, each of so many `threads` gets as many, as far as the shape allows.
    """
    counts: list[int] = []
    for length in reversed(shape):
        counts.insert(0, math.ceil(length / max(size, 1)))
        size //= length
    while math.prod(counts) > 1 and math.prod(counts) % threads and counts[0] < shape[0]:
        counts[0] += 1
    return tuple(
        tuple((length + i) // count for i in range(count))
        for length, count in zip(shape, counts, strict=True)
    )


@dataclass(frozen=True)
class Layout:
    """The variables to test, each shaped (batch…, time, cell…). All are dask arrays or none is."""

    arrays: tuple[Any, ...]
    #: The number of dimensions of the batch, which is also the axis of time.
    n_batch: int
    #: One for each cell of each variable, end to end. None for equal weights.
    weights: Any = None
    #: Whether passes do much work on each value. Data in memory is then cut into smaller blocks.
    heavy_work: bool = False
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
        """The shape of each variable's cells."""
        return [array.shape[self.n_batch + 1 :] for array in self.arrays]

    @property
    def n_cells(self) -> int:
        """The number of cells in all variables."""
        return sum(map(math.prod, self.cell_shapes))

    @property
    def n_series(self) -> int:
        """The number of cells in all variables and all entries of the batch."""
        return math.prod(self.batch_shape) * self.n_cells

    @property
    def nbytes(self) -> int:
        """The size of the input once it is converted to floats."""
        return sum(array.size * _float_bytes(array) for array in self.arrays)

    @property
    def fits_in_memory(self) -> bool:
        """Whether the input may be read once and held."""
        return not self.lazy or self.nbytes <= budget("hold-bytes")

    @cached_property
    def chunks(self) -> list[Chunks]:
        """The chunks of each variable: dask's, or those chosen here for data in memory."""
        if self.lazy:
            return [array.chunks for array in self.arrays]
        heavy = self._series_in_block(_SMALLEST_HEAVY_BLOCK, _LARGEST_HEAVY_BLOCK)
        # Results pass between light and heavy passes, so both must divide the batch alike.
        batch = _divide(self.batch_shape, heavy // self.n_cells)
        if not self.heavy_work:
            n_series = self._series_in_block(_SMALLEST_LIGHT_BLOCK, _LARGEST_LIGHT_BLOCK)
        elif n_bands := bands_for_balance(self.n_series, local_threads()):
            n_series = min(heavy, math.ceil(self.n_series / n_bands))
        else:
            n_series = heavy
        cells = [_divide(shape, n_series, local_threads()) for shape in self.cell_shapes]
        return [(*batch, (self.n_steps,), *of_variable) for of_variable in cells]

    def _series_in_block(self, fewest_values: int, most_values: int) -> int:
        """Return the series in a block, such that each thread gets the same number of blocks."""
        series_for_thread = self.n_series / local_threads()
        most_series = max(most_values / self.n_steps, _SERIES_IN_LARGEST_BLOCK)
        blocks_for_thread = math.ceil(series_for_thread / most_series)
        return math.ceil(max(series_for_thread / blocks_for_thread, fewest_values / self.n_steps))

    @property
    def batch_chunks(self) -> Chunks:
        """The chunks along the batch, which all variables share."""
        return self.chunks[0][: self.n_batch]

    @cached_property
    def columns(self) -> dict[ChunkIndex, list[Column]]:
        """The columns of each chunk of the batch."""
        cell_boxes = list(self._cell_boxes())
        return {
            batch_index: [
                Column(variable, batch_index, cell_index, entries, cells)
                for variable, cell_index, cells in cell_boxes
            ]
            for batch_index, entries in _boxes(self.batch_chunks)
        }

    def _cell_boxes(self) -> Iterator[tuple[int, ChunkIndex, CellBox]]:
        """Yield the variable, the index and the cells of each chunk along the cells."""
        first_position = 0
        for variable, shape in enumerate(self.cell_shapes):
            resolution = self.resolutions[variable] if self.resolutions else 0.0
            for index, sides in _boxes(self.chunks[variable][self.n_batch + 1 :]):
                yield variable, index, CellBox(first_position, shape, sides, resolution)
            first_position += math.prod(shape)

    @property
    def all_columns(self) -> list[Column]:
        return [column for columns in self.columns.values() for column in columns]

    def time_chunks(self, column: Column) -> tuple[int, ...]:
        """Return the number of steps in each of a column's chunks."""
        return self.chunks[column.variable][self.n_batch]

    def n_values(self, column: Column, run: range) -> int:
        """Return the number of values that each entry has in a run of a column's chunks."""
        return sum(self.time_chunks(column)[run.start : run.stop]) * column.cells.size

    def keys(self, column: Column, run: range) -> list[Key]:
        """Return dask's keys for a run of a column's chunks."""
        name = self.arrays[column.variable].name
        return [(name, *column.batch_index, i, *column.cell_index) for i in run]

    def step_bytes(self, column: Column) -> int:
        """Return the size of one time step of a column."""
        return column.n_entries * column.cells.size * _float_bytes(self.arrays[column.variable])

    def entry(self, index: tuple[int, ...]) -> Self:
        """Return the layout of one entry of the batch."""
        return replace(self, arrays=tuple(array[index] for array in self.arrays), n_batch=0)

    def chunk_of(self, entry: tuple[int, ...]) -> tuple[slice, ...]:
        """Return the box of entries that lie in one chunk with this one."""
        sides = []
        for lengths, i in zip(self.batch_chunks, entry, strict=True):
            edges = list(itertools.accumulate(lengths, initial=0))
            next_edge = bisect.bisect_right(edges, i)
            sides.append(slice(edges[next_edge - 1], edges[next_edge]))
        return tuple(sides)

    def entries(self, sides: tuple[slice, ...]) -> Self:
        """Return the layout of a box of entries."""
        return replace(self, arrays=tuple(array[sides] for array in self.arrays))

    def held(self) -> Self:
        """Return the layout with its data in memory: that of the cluster, if there is one."""
        if not self.lazy:
            return self
        if cluster.can_be_waited_for():
            return replace(self, arrays=tuple(map(cluster.persist, self.arrays)))
        arrays, weights = cluster.compute(self.arrays, self.weights)
        return replace(self, arrays=arrays, weights=weights)


def _float_bytes(array: Any) -> int:
    """Return about the size of one of an array's values in a block, which is at least float32."""
    return int(max(array.dtype.itemsize, np.dtype(np.float32).itemsize))


def arrange(
    arrays: list[Any], n_batch: int, weights: Any, resolutions: tuple[float, ...] = ()
) -> Layout:
    """Return the layout of variables, made one kind of array with the same chunks of the batch."""
    arrays, weights = [classic(array) for array in arrays], classic(weights)
    lazy = [array for array in arrays if isinstance(array, DaskArray)]
    if not lazy:
        [weights] = cluster.compute(weights)
        return Layout(tuple(arrays), n_batch, weights, resolutions=resolutions)
    if any(math.isnan(size) for array in lazy for size in array.shape):
        raise ValueError("The chunk sizes are unknown. Call .compute_chunk_sizes() on the data.")
    batch_chunks = {
        axis: tuple(length for length in lazy[0].chunks[axis] if length) for axis in range(n_batch)
    }
    chunked = tuple(as_dask_array(array).rechunk(batch_chunks) for array in arrays)
    return Layout(chunked, n_batch, weights, resolutions=resolutions)
