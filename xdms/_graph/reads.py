"""Read chunks inside the tasks that use them.

If two passes shared the input's own tasks, dask would hold every chunk from the first pass until
the second. If a pass only cloned them, idle threads would read ahead of the tasks that consume the
chunks. So each pass gets a private copy of the input's tasks, run by the consumer itself.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.array as da
import dask.core
from dask.task_spec import DataNode, GraphNode, Task, TaskRef
from dask.typing import Key

from .layout import Column, Layout
from .resources import budget
from .tasks import Graph

_MOST_CHUNKS = 64


class Request(NamedTuple):
    """Some consecutive time chunks of a column, which one task will consume."""

    column: Column
    chunks: range
    #: The consumer cannot start before this is done, so nor should its reading.
    after: TaskRef | None = None
    #: Requests of one lane are consumed one after the other.
    lane: int = -1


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


def _run_node(node: GraphNode, inputs: tuple[Key, ...], _gate: Any, *values: Any) -> Any:
    return node(dict(zip(inputs, values, strict=True)))


def _read(make: Callable[..., Any], program: _Program, weights: Any, *values: Any) -> Any:
    return make(weights, *program(*values))


class _Source:
    """The tasks of one dask array."""

    def __init__(self, array: da.Array) -> None:
        with dask.config.set({"optimization.fuse.active": True}):
            nodes = dict(array.__dask_optimize__(array.__dask_graph__(), array.__dask_keys__()))
        self.data = {key: node for key, node in nodes.items() if isinstance(node, DataNode)}
        self.nodes = {
            key: node
            for key, node in nodes.items()
            if isinstance(node, GraphNode) and key not in self.data
        }
        # Annotated tasks, and those of a peer-to-peer rechunk, must be run by the scheduler.
        self.movable = not any(layer.annotations for layer in array.dask.layers.values())
        self.movable &= not any(str(key).startswith("shuffle-barrier") for key in nodes)

    def users_first(self, outputs: Sequence[Key]) -> list[Key]:
        """The tasks that `outputs` need, each after all that use it."""
        users: dict[Key, int] = defaultdict(int)
        stack = [key for key in outputs if key in self.nodes]
        seen = set(stack)
        while stack:
            for key in self.nodes[stack.pop()].dependencies:
                users[key] += 1
                if key in self.nodes and key not in seen:
                    seen.add(key)
                    stack.append(key)
        order = [key for key in outputs if key in self.nodes and not users[key]]
        for user in order:
            for key in self.nodes[user].dependencies:
                users[key] -= 1
                if not users[key] and key in self.nodes:
                    order.append(key)
        return order


class Reader:
    """Makes the arguments through which tasks receive blocks of the input."""

    def __init__(self, graph: Graph, layout: Layout) -> None:
        self.graph, self.layout = graph, layout
        self._sources: dict[int, _Source] = {}
        self._weights = None
        if layout.lazy:
            graph.arrays.update({array.name: array for array in layout.arrays})
        if isinstance(layout.weights, da.Array):
            weights = layout.weights.rechunk(-1)
            graph.arrays[weights.name] = weights
            self._weights = TaskRef((weights.name, 0))
        elif layout.weights is not None:
            self._weights = graph.add("weights", partial(_identity, layout.weights))

    def group(self, column: Column, at_least: int) -> list[range]:
        """Split a column's time chunks into runs that are worth a task each."""
        sizes = self.layout.time_chunks(column)
        most = min(budget("step-bytes") / self.layout.step_bytes(column), sum(sizes) / at_least)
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
        """Use the input's own tasks: right for chunks that are read once. Default: all chunks."""
        make = partial(column.region.blocks, column.n_entries)
        chunks = range(len(self.layout.time_chunks(column))) if chunks is None else chunks
        if self.layout.lazy or not chunks:
            keys = self._keys(column, chunks) if chunks else []
            return Task(None, make, self._weights, *map(TaskRef, keys))
        view = self.layout.arrays[column.source][(*column.entries, slice(None), *column.region.box)]
        return Task(None, make, self._weights, view)

    def fresh(self, requests: Sequence[Request]) -> list[Task]:
        """Read anew, for one pass."""
        reads: dict[int, Task] = {}
        for number in {request.column.source for request in requests}:
            if number not in self._sources:
                self._sources[number] = _Source(self.layout.arrays[number])
            source = self._sources[number]
            own = {i: r for i, r in enumerate(requests) if r.column.source == number}
            if source.movable:
                self.graph.tasks.update(source.data)
                reads.update(zip(own, self._inline(source, list(own.values())), strict=True))
            else:
                reads.update({i: self.plain(r.column, r.chunks) for i, r in own.items()})
        return [reads[i] for i in range(len(requests))]

    def _inline(self, source: _Source, requests: list[Request]) -> list[Task]:
        """Give each request the tasks that it alone needs, and clone those that several share.

        A chunk that feeds both one request and a shared task (an anomaly's mean, say) is read for
        each of them, so that neither waits for the other with the chunk in memory.
        """
        outputs = [self._keys(request.column, request.chunks) for request in requests]
        order = source.users_first([key for keys in outputs for key in keys])
        owners: dict[Key, set[int]] = defaultdict(set)
        for i, keys in enumerate(outputs):
            for key in keys:
                owners[key].add(i)
        private: list[dict[Key, GraphNode]] = [{} for _ in requests]
        served: dict[Key, tuple[int, int]] = {}  # the first and last request that a clone serves
        for key in order:
            node = source.nodes[key]
            if len(owners[key]) == 1:
                private[next(iter(owners[key]))][key] = node
                for needed in node.dependencies:
                    owners[needed] |= owners[key]
            elif owners[key]:
                served[key] = _span(*owners[key], *served.get(key, ()))
            if key in served:
                for needed in node.dependencies:
                    served[needed] = _span(*served[key], *served.get(needed, ()))

        clones = {key: self.graph.reserve("input") for key in order if key in served}
        starts = {request.lane: request.after for request in reversed(requests)}
        for key, ref in clones.items():
            node, (first, last) = source.nodes[key], (requests[i] for i in served[key])
            inputs = tuple(node.dependencies)
            gate = first.after if first.lane == last.lane else starts[first.lane]
            self.graph.add(
                ref,
                partial(_run_node, node, inputs),
                None if any(needed in clones for needed in inputs) else gate,
                *(clones.get(needed, TaskRef(needed)) for needed in inputs),
            )

        reads = []
        for request, nodes, keys in zip(requests, private, outputs, strict=True):
            needs = {*keys, *(key for node in nodes.values() for key in node.dependencies)}
            program = _Program(nodes, tuple(needs - nodes.keys()), tuple(keys))
            make = partial(request.column.region.blocks, request.column.n_entries)
            refs = (clones.get(key, TaskRef(key)) for key in program.inputs)
            reads.append(Task(None, partial(_read, make, program), self._weights, *refs))
        return reads


def _span(*numbers: int) -> tuple[int, int]:
    return min(numbers), max(numbers)


def _identity(value: Any) -> Any:
    return value
