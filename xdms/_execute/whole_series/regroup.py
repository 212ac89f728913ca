"""Turn large input into *bands*, which are sets of cells whose whole series fit in one task.

A rechunk would hold all of the input in memory. Here each task reads a *run* of consecutive chunks
along time, and cuts it into a *piece* for each band, shaped (entry, time, cell). The pieces are
*parked*, which means that they wait on disk (`spool`), and a pass joins those of one band. The
input is thus read once, however many passes follow.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import getitem
from typing import Any, NamedTuple, Self

import numpy as np
from dask.task_spec import Task, TaskRef

from ..._shared.types import Array, Block
from .. import cluster
from ..graph.tasks import Graph
from ..graph.tracking import Tracker
from ..internals import DaskArray
from ..layout import ChunkIndex, Column, Layout, bands_for_balance, even_slices
from ..reading.private import ReadRequest
from ..reading.reader import Reader
from ..resources import budget
from . import spool

#: The most pieces that one task cuts a run into. More bands than this are made in rounds, so that
#: the number of tasks does not grow with the square of the size. A judgement.
_MOST_PIECES = 64


class HeldBand(NamedTuple):
    """A band that is read once, and that `read` then gives from memory or from disk."""

    column: Column
    n_cells: int
    read: Task


class _ParkedBand(NamedTuple):
    """Some of a column's cells, and the numbers of the pieces that hold them."""

    column: Column
    cells: range  # counted within the column
    pieces: range  # the chunks of `Regrouped.pieces`, in the order of time


class _RunToCut(NamedTuple):
    """The reserved task that will cut a run of steps, and the read of each entry's values."""

    ref: TaskRef
    read: Task


class _CutBand(NamedTuple):
    """Some of a column's cells, and the task that gives each of their pieces along time."""

    cells: range
    pieces: list[Task]


def _values_of(blocks: list[Block]) -> list[Array]:
    return [block.values for block in blocks]


def _cut_and_park(cell_slices: list[slice], entries: Sequence[Array]) -> list[Any]:
    """Return a piece for each slice of the cells, from each entry's (time, cell) values."""
    return [spool.park(np.stack([values[:, cells] for values in entries])) for cells in cell_slices]


def _assemble(cells: range, without_steps: list[Block], *pieces: Any) -> list[Block]:
    """Return a band's block for each entry, from its pieces and the cells of its column."""
    # Copies, since results keep the positions, and a view would keep those of the whole column.
    band = without_steps[0].cut(np.arange(cells.start, cells.stop))
    return [band._replace(values=values) for values in spool.join(*pieces)]


@dataclass(frozen=True)
class Regrouped:
    """The bands of a layout, and the tasks that make their pieces."""

    bands: list[_ParkedBand]
    #: Each chunk is one piece. It is an array only so that dask can persist it.
    pieces: DaskArray

    def persist(self) -> Self:
        """Regroup now, and return a copy that several graphs can use without reading again."""
        return replace(self, pieces=cluster.persist(self.pieces))

    def held_bands(self, reader: Reader) -> Iterator[HeldBand]:
        """Add the pieces to the reader's graph, and yield the bands that are joined from them."""
        reader.graph.arrays[self.pieces.name] = self.pieces
        for band in self.bands:
            pieces = (TaskRef((self.pieces.name, number)) for number in band.pieces)
            read = Task(
                None,
                partial(_assemble, band.cells),
                reader.read_without_steps(band.column),
                *pieces,
            )
            yield HeldBand(band.column, len(band.cells), read)


def _cut_into_bands(
    graph: Graph, runs: list[_RunToCut], cells: range, n_bands: int
) -> Iterator[_CutBand]:
    """Add the tasks that cut `runs` into about `n_bands` bands, and yield each band.

    If one round of cutting cannot make so many, the runs are cut into fewer and wider bands. The
    pieces of each of those are joined into longer runs, which are cut again. Every round cuts into
    the same number of slices, so 900 bands take two rounds of 30:

        n_slices = n_bands ** (1 / n_rounds)
    """
    n_rounds = max(1, math.ceil(math.log(n_bands, _MOST_PIECES)))
    cell_slices = even_slices(len(cells), math.ceil(n_bands ** (1 / n_rounds)))
    n_slices = len(cell_slices)
    cut_runs = [graph.add(run.ref, partial(_cut_and_park, cell_slices), run.read) for run in runs]
    for number, cell_slice in enumerate(cell_slices):
        if n_rounds == 1:
            yield _CutBand(
                cells[cell_slice], [Task(None, getitem, run, number) for run in cut_runs]
            )
            continue
        pieces = [graph.add("piece", getitem, run, number) for run in cut_runs]
        # A piece is 1 / n_slices of a run, so that many of them are as large as a run was.
        longer_runs = [
            _RunToCut(graph.reserve("regroup"), Task(None, spool.join, *pieces[i : i + n_slices]))
            for i in range(0, len(pieces), n_slices)
        ]
        n_narrower = math.ceil(n_bands / n_slices)
        yield from _cut_into_bands(graph, longer_runs, cells[cell_slice], n_narrower)


def _bands_for_memory(layout: Layout, column: Column) -> int:
    """Return the number of bands that a column needs for each to fit in a task."""
    if len(layout.time_chunks(column)) == 1:  # a task has to read it whole in any case
        return 1
    n_bands = math.ceil(layout.step_bytes(column) * layout.n_steps / budget("band-bytes"))
    return min(n_bands, column.cells.size)


def _columns_to_regroup(layout: Layout) -> list[Column]:
    """Return all columns if the disk may take them, or else those too large to be one band."""
    if layout.nbytes <= budget("spill-bytes"):
        return layout.all_columns
    return [column for column in layout.all_columns if _bands_for_memory(layout, column) > 1]


def _read_in_runs(reader: Reader, columns: list[Column]) -> dict[ChunkIndex, list[_RunToCut]]:
    """Reserve a task that reads each run, and return the runs by `Column.key`."""
    requests: list[ReadRequest] = []
    for column in columns:
        for run in reader.runs(column, at_least=1):
            consumer = reader.graph.reserve("regroup")
            requests.append(ReadRequest(column, run, consumer, lane=len(requests)))
    runs = defaultdict(list)
    for request, read in zip(requests, reader.reads_for_pass(requests), strict=True):
        runs[request.column.key].append(_RunToCut(request.consumer, Task(None, _values_of, read)))
    return runs


def _as_array(graph: Graph, pieces: list[Task]) -> DaskArray:
    """Return a dask array of one dimension, whose chunk i is the result of `pieces[i]`."""
    tasks: dict[ChunkIndex, Task] = {(number,): piece for number, piece in enumerate(pieces)}
    return graph.array("pieces", tasks, chunks=((1,) * len(pieces),), meta=np.empty(0))


def regroup(layout: Layout, tracker: Tracker | None = None) -> Regrouped | None:
    """Return the lazy regrouping of a layout, or None if no column is to be regrouped."""
    columns = _columns_to_regroup(layout)
    if not columns:
        return None
    graph = Graph(layout, tracker)
    reader = Reader(graph, layout)
    graph.add_to_token("regroup")
    runs = _read_in_runs(reader, columns)
    n_balanced = bands_for_balance(layout.n_series, graph.threads)
    n_balanced_in_column = math.ceil(n_balanced / len(layout.all_columns))
    bands: list[_ParkedBand] = []
    all_pieces: list[Task] = []
    for column in columns:
        all_cells = range(column.cells.size)
        n_bands = min(max(_bands_for_memory(layout, column), n_balanced_in_column), len(all_cells))
        for band in _cut_into_bands(graph, runs[column.key], all_cells, n_bands):
            numbers = range(len(all_pieces), len(all_pieces) + len(band.pieces))
            bands.append(_ParkedBand(column, band.cells, numbers))
            all_pieces += band.pieces
    return Regrouped(bands, _as_array(graph, all_pieces))
