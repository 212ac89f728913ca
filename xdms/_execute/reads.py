"""Read chunks inside the tasks that use them.

If two passes shared the input's own tasks, dask would hold every chunk from the first pass until
the second. If a pass only cloned them, idle threads would read ahead of the tasks that consume the
chunks. So each pass gets a private copy of the input's tasks, run by the consumer itself.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import Any, NamedTuple

import dask.array as da
import dask.core
from dask.task_spec import GraphNode, Task, TaskRef
from dask.typing import Key

from .layout import Column, Layout
from .resources import budget, tasks_at_once
from .shared import Shared
from .source import Source
from .tasks import Graph

_MOST_CHUNKS = 64


class Request(NamedTuple):
    """Some consecutive time chunks of a column, which one task will consume."""

    column: Column
    chunks: range
    consumer: TaskRef
    #: Requests of one lane are consumed one after the other.
    lane: int


@dataclass(frozen=True)
class _Program:
    """Runs some of the input's tasks, given the values that they refer to."""

    nodes: dict[Key, GraphNode]
    inputs: tuple[Key, ...]
    outputs: tuple[Key, ...]

    def __call__(self, *values: Any) -> list[Any]:
        known = dict(zip(self.inputs, values, strict=True))
        wanted = [key for key in self.outputs if key not in known]
        if wanted:
            known.update(zip(wanted, dask.core.get(self.nodes, wanted, dict(known)), strict=True))
        return [known[key] for key in self.outputs]


def _read(make: Callable[..., Any], program: _Program, weights: Any, *values: Any) -> Any:
    return make(weights, *program(*values))


def _in_turn(requests: Sequence[Request]) -> list[int]:
    """An order in which to consume requests that keeps the threads busy with few lanes open."""
    lanes = defaultdict(list)
    for i, request in enumerate(requests):
        lanes[request.lane].append(i)
    waiting, width = list(lanes.values()), tasks_at_once()
    groups = (waiting[i : i + width] for i in range(0, len(waiting), width))
    return [i for group in groups for row in zip_longest(*group) for i in row if i is not None]


class Reader:
    """Makes the arguments through which tasks receive blocks of the input."""

    def __init__(self, graph: Graph, layout: Layout) -> None:
        self.graph, self.layout = graph, layout
        self._sources: dict[int, Source] = {}
        self._linked: dict[int, int] = {}
        self._weights = None
        if layout.lazy:
            graph.arrays.update({array.name: array for array in layout.arrays})
        if isinstance(layout.weights, da.Array):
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
            key, *others = (self._keys(column, range(middle, middle + 1))[0] for column in columns)
            # What serves other times too, such as a mask or a mean, is no such link.
            (first,) = self._keys(columns[0], range(1))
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

    def _keys(self, column: Column, chunks: range) -> list[Key]:
        name = self.layout.arrays[column.source].name
        return [(name, *column.batch, i, *column.cells) for i in chunks]

    def plain(self, column: Column, chunks: range | None = None) -> Task:
        """Use the input's own tasks: right for chunks that may be held. Default: all chunks."""
        make = partial(column.region.blocks, column.n_entries)
        chunks = range(len(self.layout.time_chunks(column))) if chunks is None else chunks
        if self.layout.lazy or not chunks:
            keys = self._keys(column, chunks) if chunks else []
            return Task(None, make, self._weights, *map(TaskRef, keys))
        view = self.layout.arrays[column.source][(*column.entries, slice(None), *column.region.box)]
        return Task(None, make, self._weights, view)

    def fresh(self, requests: Sequence[Request], after: TaskRef | None = None) -> list[Task]:
        """Read anew, for a pass that cannot start before `after` is done."""
        reads: dict[int, Task] = {}
        for number in {request.column.source for request in requests}:
            own = {i: r for i, r in enumerate(requests) if r.column.source == number}
            if self.layout.lazy and (source := self._source(number)).movable:
                self.graph.tasks.update(source.data)
                tasks = self._inline(source, list(own.values()), after)
                reads.update(zip(own, tasks, strict=True))
            else:
                reads.update({i: self.plain(r.column, r.chunks) for i, r in own.items()})
        return [reads[i] for i in range(len(requests))]

    def _inline(self, source: Source, requests: list[Request], after: TaskRef | None) -> list[Task]:
        """Give each request the tasks that it alone needs, and copy those that several share."""
        outputs = [self._keys(request.column, request.chunks) for request in requests]
        private, summaries = source.divide(outputs, [request.chunks for request in requests])
        shared, reads = Shared(self.graph, source, summaries, after), {}
        for i in _in_turn(requests):
            (column, _, consumer, lane), nodes, keys = requests[i], private[i], outputs[i]
            needs = {*keys, *(key for node in nodes.values() for key in node.dependencies)}
            program = _Program(nodes, tuple(needs - nodes.keys()), tuple(keys))
            make = partial(column.region.blocks, column.n_entries)
            refs = shared.serve(consumer, lane, program.inputs)
            reads[i] = Task(None, partial(_read, make, program), self._weights, *refs)
        shared.close()
        return [reads[i] for i in range(len(requests))]


def _identity(value: Any) -> Any:
    return value
