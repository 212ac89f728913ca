"""Turn large input into bands of whole series, reading it once.

A rechunk would hold all of it in memory. Here each run of steps is cut into a piece for each band,
and the pieces wait on disk.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from operator import getitem
from typing import Any, NamedTuple, Self

import numpy as np
from dask.task_spec import Task, TaskRef

from .._shared.types import Array, Block
from . import cluster, spool
from .internals import DaskArray
from .layout import Column, Layout, bands_for_balance, even_slices
from .private import Request
from .reads import Reader
from .resources import budget
from .tasks import Graph
from .watch import Job

#: More bands than this are made in stages, so that tasks do not grow with the square of the size.
_MOST_PIECES = 64


class Band(NamedTuple):
    column: Column
    cells: slice
    pieces: range


class Held(NamedTuple):
    """A band that is read once, and from then on comes from memory or from disk."""

    column: Column
    n_cells: int
    read: Task


def _values(blocks: list[Block]) -> list[Array]:
    return [block.values for block in blocks]


def _deal(parts: list[slice], entries: Sequence[Array]) -> list[Any]:
    return [spool.park(np.stack([values[:, cells] for values in entries])) for cells in parts]


def _assemble(cells: slice, empty: list[Block], *pieces: Any) -> list[Block]:
    # Copies, since results keep the positions, and a view would keep those of the whole column.
    band = empty[0].cut(np.arange(cells.start, cells.stop))
    return [band._replace(values=values) for values in spool.join(*pieces)]


@dataclass(frozen=True)
class Regrouped:
    bands: list[Band]
    pieces: DaskArray  # one to a block

    def persist(self) -> Self:
        """Regroup now, for several graphs to use."""
        return replace(self, pieces=cluster.persist(self.pieces))

    def reads(self, reader: Reader) -> Iterator[Held]:
        reader.graph.arrays[self.pieces.name] = self.pieces
        for column, cells, numbers in self.bands:
            pieces = (TaskRef((self.pieces.name, i)) for i in numbers)
            empty = reader.plain(column, range(0))
            read = Task(None, partial(_assemble, cells), empty, *pieces)
            yield Held(column, cells.stop - cells.start, read)


def _cut(
    graph: Graph, runs: list[tuple[TaskRef, Task]], cells: range, count: int
) -> Iterator[tuple[range, list[Task]]]:
    """The cells and the pieces of each of about `count` bands."""
    stages = max(1, math.ceil(math.log(count, _MOST_PIECES)))
    parts = even_slices(len(cells), math.ceil(count ** (1 / stages)))
    dealt, fan = [graph.add(ref, partial(_deal, parts), run) for ref, run in runs], len(parts)
    for number, part in enumerate(parts):
        if stages == 1:
            yield cells[part], [Task(None, getitem, ref, number) for ref in dealt]
            continue
        refs = [graph.add("piece", getitem, ref, number) for ref in dealt]
        longer = [
            (graph.reserve("regroup"), Task(None, spool.join, *refs[i : i + fan]))
            for i in range(0, len(refs), fan)
        ]
        yield from _cut(graph, longer, cells[part], math.ceil(count / fan))


def _band_count(layout: Layout, column: Column) -> int:
    """1 for a column that a task can read whole."""
    if len(layout.time_chunks(column)) == 1:
        return 1
    count = math.ceil(layout.step_bytes(column) * layout.n_steps / budget("band-bytes"))
    return min(count, column.region.size)


def regroup(layout: Layout, job: Job | None = None) -> Regrouped | None:
    """All columns if there is room to spare further reads, and else those that need it, if any."""
    spills = layout.nbytes <= budget("spill-bytes")
    columns = [own for own in layout.all_columns if spills or _band_count(layout, own) > 1]
    if not columns:
        return None
    reader = Reader(Graph(layout, job), layout)
    reader.graph.depend_on("regroup")
    wanted_bands = bands_for_balance(layout.n_series, reader.graph.threads)
    balanced = math.ceil(wanted_bands / len(layout.all_columns))
    runs = [reader.group(column, 1) for column in columns]
    wanted = [(column, run) for column, own in zip(columns, runs, strict=True) for run in own]
    requests = [Request(*pair, reader.graph.reserve("regroup"), i) for i, pair in enumerate(wanted)]
    reads, bands, pieces = zip(requests, reader.fresh(requests), strict=True), [], list[Task]()
    for column, own in zip(columns, runs, strict=True):
        values = [(r.consumer, Task(None, _values, read)) for r, read in islice(reads, len(own))]
        count = min(max(_band_count(layout, column), balanced), column.region.size)
        for cells, cut in _cut(reader.graph, values, range(column.region.size), count):
            numbers = range(len(pieces), len(pieces) + len(cut))
            bands.append(Band(column, slice(cells.start, cells.stop), numbers))
            pieces += cut
    blocks: dict[tuple[int, ...], Task] = {(i,): task for i, task in enumerate(pieces)}
    return Regrouped(
        bands, reader.graph.array("pieces", blocks, ((1,) * len(pieces),), np.empty(0))
    )
