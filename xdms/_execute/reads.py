"""Give tasks their blocks of the input, in runs of a bounded size."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from dask.task_spec import Task, TaskRef

from .internals import DaskArray
from .layout import Column, Layout
from .private import Request, private_reads
from .resources import budget
from .source import Source
from .tasks import Graph

_MOST_CHUNKS = 64


class Reader:
    """Makes the arguments through which tasks receive blocks of the input."""

    def __init__(self, graph: Graph, layout: Layout) -> None:
        self.graph, self.layout = graph, layout
        self._sources: dict[int, Source] = {}
        self._linked: dict[int, int] = {}
        self._weights = None
        if layout.lazy:
            graph.arrays.update({array.name: array for array in layout.arrays})
        if isinstance(layout.weights, DaskArray):
            weights = layout.weights.rechunk(-1)
            graph.arrays[weights.name] = weights
            self._weights = TaskRef((weights.name, 0))
        elif layout.weights is not None:
            self._weights = graph.add("weights", partial(_identity, layout.weights))

    def _source(self, number: int) -> Source:
        if number not in self._sources:
            self._sources[number] = Source(self.layout.arrays[number])
        return self._sources[number]

    def _linked_columns(self, number: int) -> int:
        """How many columns of a variable come into memory with any one, as tiles of a map do."""
        if number not in self._linked:
            columns = [column for column in self.layout.all_columns if column.source == number]
            middle = len(self.layout.time_chunks(columns[0])) // 2
            key, *others = (
                self.layout.keys(column, range(middle, middle + 1))[0] for column in columns
            )
            # What serves other times too, such as a mask or a mean, is no such link.
            (first,) = self.layout.keys(columns[0], range(1))
            linked = others and self._source(number).links(key, others, first)
            self._linked[number] = len(columns) if linked else 1
        return self._linked[number]

    def group(self, column: Column, at_least: int) -> list[range]:
        """Split a column's time chunks into runs that are worth a task each."""
        sizes = self.layout.time_chunks(column)
        step_bytes = self.layout.step_bytes(column) * self._linked_columns(column.source)
        most = min(budget("step-bytes") / step_bytes, sum(sizes) / at_least)
        runs, start, steps = [], 0, 0
        for i, size in enumerate(sizes):
            if steps and size and (steps + size > most or i - start >= _MOST_CHUNKS):
                runs.append(range(start, i))
                start, steps = i, 0
            steps += size
        return [*runs, range(start, len(sizes))]

    def plain(self, column: Column, chunks: range | None = None) -> Task:
        """Use the input's own tasks: right for chunks that may be held. Default: all chunks."""
        make = partial(column.region.blocks, column.n_entries)
        chunks = range(len(self.layout.time_chunks(column))) if chunks is None else chunks
        if self.layout.lazy or not chunks:
            keys = self.layout.keys(column, chunks) if chunks else []
            return Task(None, make, self._weights, *map(TaskRef, keys))
        view = self.layout.arrays[column.source][(*column.entries, slice(None), *column.region.box)]
        return Task(None, make, self._weights, view)

    def cells(self, column: Column) -> Task:
        """Return blocks that have the column's weights and positions, and no steps."""
        return self.plain(column, range(0))

    def fresh(
        self, requests: Sequence[Request], after: TaskRef | None = None, optional: bool = False
    ) -> list[Task]:
        """Read anew, for a pass that cannot start before `after` is done.

        An `optional` pass may never be computed, so progress does not count on it.
        """
        reads: dict[int, Task] = {}
        for column, chunks, consumer, _ in () if optional else requests:
            self.graph.watch(consumer, column.n_entries, self.layout.n_values(column, chunks))
        for number in sorted({request.column.source for request in requests}):
            own = {i: r for i, r in enumerate(requests) if r.column.source == number}
            source = self._source(number) if self.layout.lazy else None
            if source and source.movable and self.graph.adopt(source.annotations):
                self.graph.tasks.update(source.data)
                wanted = list(own.values())
                tasks = private_reads(self.graph, self.layout, source, wanted, self._weights, after)
                reads.update(zip(own, tasks, strict=True))
            else:
                reads.update({i: self.plain(r.column, r.chunks) for i, r in own.items()})
        return [reads[i] for i in range(len(requests))]


def _identity(value: Any) -> Any:
    return value
