"""A task graph under construction.

A value in the graph is a list with one item for each batch entry of a chunk, so that kernels need
not know about batches.
"""

import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask
import dask.array as da
import dask.threaded
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import GraphNode, Task, TaskRef
from dask.typing import Key

from .._types import merge
from .resources import local_threads

#: An argument of a task: the result of another task, a read to do on the spot, or nothing.
Input = TaskRef | GraphNode | None


def _each(function: Callable[..., Any], *arguments: list[Any] | None) -> list[Any]:
    size = next(len(argument) for argument in arguments if argument is not None)
    columns = ([None] * size if argument is None else argument for argument in arguments)
    return [function(*row) for row in zip(*columns, strict=True)]


class Graph:
    """Tasks, and the dask arrays whose keys they refer to."""

    def __init__(self) -> None:
        self.tasks: dict[Key, GraphNode] = {}
        self.arrays: dict[str, da.Array] = {}
        self._token = uuid.uuid4().hex
        self._count = 0

    def reserve(self, name: str) -> TaskRef:
        """A key for a task that is yet to be defined."""
        self._count += 1
        return TaskRef((f"dms-{name}-{self._token}", self._count))

    def add(self, name: str | TaskRef, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        ref = self.reserve(name) if isinstance(name, str) else name
        self.tasks[ref.key] = Task(ref.key, function, *arguments)
        return ref

    def each(
        self, name: str | TaskRef, function: Callable[..., Any], *inputs: Input, **constants: Any
    ) -> TaskRef:
        """Apply `function` to each batch entry of the inputs."""
        return self.add(name, partial(_each, partial(function, **constants)), *inputs)

    def constant(self, value: Any) -> TaskRef:
        """A value for a batch of one entry."""
        return self.add("constant", partial(list, [value]))

    def merge(self, name: str, parts: Sequence[TaskRef], fan_in: int = 8) -> TaskRef:
        """Merge partial sums in a tree that keeps their order."""
        while len(parts) > 1:
            groups = (parts[i : i + fan_in] for i in range(0, len(parts), fan_in))
            parts = [self.each(name, merge, *group) if group[1:] else group[0] for group in groups]
        return parts[0]

    def _layers(self) -> HighLevelGraph:
        arrays: list[Any] = list(self.arrays.values())
        return HighLevelGraph.from_collections(f"dms-{self._token}", self.tasks, arrays)

    def compute(self, refs: Sequence[TaskRef]) -> list[Any]:
        """Run now: on the user's scheduler if the data is in dask, and else in this process."""
        if self.arrays:
            gathered = self.add("gather", lambda *values: list(values), *refs)
            return Delayed(gathered.key, self._layers(), layer=f"dms-{self._token}").compute()
        keys, threads = [ref.key for ref in refs], local_threads()
        if threads == 1 or len(self.tasks) <= 3:
            return list(dask.get(self.tasks, keys))
        return list(dask.threaded.get(self.tasks, keys, num_workers=threads))

    def array(
        self,
        name: str,
        blocks: dict[tuple[int, ...], Task],
        chunks: tuple[tuple[int, ...], ...],
        meta: Any,
    ) -> da.Array:
        """A dask array whose blocks are made by the given tasks."""
        name, base = f"dms-{name}-{self._token}", self._layers()
        layer = {
            (name, *index): Task((name, *index), task.func, *task.args)
            for index, task in blocks.items()
        }
        graph = HighLevelGraph(
            {**base.layers, name: MaterializedLayer(layer)},
            {**base.dependencies, name: {f"dms-{self._token}"}},
        )
        return da.Array(graph, name, chunks, meta=meta)
