"""A task graph under construction.

A value in the graph is a list with one item for each batch entry of a chunk, so that kernels need
not know about batches.
"""

import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from functools import partial
from typing import Any

import dask
import dask.threaded
from dask.delayed import Delayed
from dask.task_spec import GraphNode, Task, TaskRef
from dask.tokenize import tokenize
from dask.typing import Key

from .._shared.types import merge
from .._version import __version__
from . import cluster
from .internals import DaskArray, fingerprint, layered
from .layout import Layout
from .resources import budgets, local_threads, scheduler_threads
from .watch import Event, Job, Work, watched

#: An argument of a task: the result of another task, a read to do on the spot, or nothing.
Input = TaskRef | GraphNode | None

#: Annotations that say where a task can run. Others, such as spans and priorities, bind nothing.
_RESTRICTIONS = ("workers", "allow_other_workers", "resources", "executor")
#: Fewer values than this fill no array that the allocator treats as large.
_WORTH_ROOM = 2**14


def nothing(*_: object) -> None:
    return None


def _same(value: Any) -> Any:
    return value


def _gather(*values: Any) -> list[Any]:
    return list(values)


def _identify(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_identify(item) for item in value]
    return fingerprint(value) if isinstance(value, DaskArray) else value


def _each(function: Callable[..., Any], *arguments: list[Any] | None) -> list[Any]:
    size = next(len(argument) for argument in arguments if argument is not None)
    columns = ([None] * size if argument is None else argument for argument in arguments)
    return [function(*row) for row in zip(*columns, strict=True)]


class Graph:
    """Tasks, and the dask arrays whose keys they refer to."""

    def __init__(self, layout: Layout, job: Job | None = None) -> None:
        self.tasks: dict[Key, GraphNode] = {}
        self.arrays: dict[str, DaskArray] = {}
        self.job = job or Job()
        #: A cluster may grow at any time, so this is asked once.
        self.threads = scheduler_threads() if layout.lazy else max(local_threads(), 2)
        #: Enough independent tasks that no thread has to wait for the next.
        self.width = 2 * self.threads
        self._annotations: dict[str, Any] = {}
        self._watched: dict[Key, Callable[..., Any]] = {}
        self._lazy, self._token, self._count, self._step = layout.lazy, "0", 0, 0
        if layout.lazy:
            given = tuple(getattr(layout, field.name) for field in fields(layout))
            self.depend_on(__version__, _identify(given), self.threads, budgets())

    def depend_on(self, *causes: Any) -> None:
        """Name what shapes the tasks from here on. Equal causes, and no others, give equal keys."""
        self._step += 1
        if self._lazy:  # other graphs meet no others
            self._token = tokenize(self._token, causes)

    def adopt(self, annotations: Sequence[Mapping[str, Any]]) -> bool:
        """Take on the annotations of tasks that ours will run, unless they contradict."""
        merged = dict(self._annotations)
        for layer in annotations:
            if isinstance(retries := layer.get("retries"), int):
                merged["retries"] = max(retries, merged.get("retries", 0))
            for name in layer.keys() & _RESTRICTIONS:
                if callable(layer[name]) or merged.setdefault(name, layer[name]) != layer[name]:
                    return False
        self._annotations = merged
        return True

    def reserve(self, name: str) -> TaskRef:
        """A key for a task that is yet to be defined."""
        self._count += 1
        return TaskRef((f"dms-{name}-{self._token}", self._count))

    def watch(self, ref: TaskRef, n_entries: int, n_values: int) -> None:
        """Count a reserved task, which works on so many values of each entry, as progress."""
        key: Any = ref.key
        name, number = key[0].removeprefix("dms-").rpartition("-")[0], len(self.job.tasks)
        self.job.tasks[number] = Work((name, self._step), max(n_entries * n_values, 1))
        run = partial(watched, self.job, number, n_entries)
        self._watched[key] = partial(run, cluster.with_room) if n_values >= _WORTH_ROOM else run

    def add(self, name: str | TaskRef, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        ref = self.reserve(name) if isinstance(name, str) else name
        if run := self._watched.pop(ref.key, None):
            function = partial(run, function)
        self.tasks[ref.key] = Task(ref.key, function, *arguments)
        return ref

    def each(
        self, name: str | TaskRef, function: Callable[..., Any], *inputs: Input, **constants: Any
    ) -> TaskRef:
        """Apply `function` to each batch entry of the inputs."""
        return self.add(name, partial(_each, partial(function, **constants)), *inputs)

    def constant(self, value: Any) -> TaskRef:
        """A value for a batch of one entry."""
        self.depend_on(uuid.uuid4().hex)  # quicker than reading a large value for its hash
        if isinstance(value, TaskRef):  # a future
            return self.add("constant", _gather, value)
        return self.add("constant", partial(list, [value]))

    def merge(self, name: str, parts: Sequence[TaskRef], fan_in: int = 8) -> TaskRef:
        """Merge partial sums in a tree that keeps their order."""
        while len(parts) > 1:
            groups = (parts[i : i + fan_in] for i in range(0, len(parts), fan_in))
            parts = [self.each(name, merge, *group) if group[1:] else group[0] for group in groups]
        return parts[0]

    def _whole(self) -> Delayed:
        """The graph, as something that further layers can rest on."""
        self.job.listen_to_cluster()
        name = f"dms-{self._token}"
        graph = layered(name, self.tasks, list(self.arrays.values()), self._annotations)
        return Delayed(next(reversed(self.tasks)), graph, layer=name)

    def _wanted(self, keys: list[Key]) -> list[Delayed]:
        whole = self._whole()
        return [Delayed(key, whole.dask, layer=whole.__dask_layers__()[0]) for key in keys]

    def compute(self, refs: Sequence[TaskRef]) -> list[Any]:
        """Run now: on the user's scheduler if the data is in dask, and else in this process."""
        keys, threads = [ref.key for ref in refs], local_threads()
        try:
            if self.arrays:
                self.depend_on(keys)
                return list(cluster.compute(*self._wanted(keys)))
            if threads == 1 or len(self.tasks) <= 3:
                return list(dask.get(self.tasks, keys))
            return list(dask.threaded.get(self.tasks, keys, num_workers=threads))
        finally:
            self.job.abandoned = True
            self.job.report(Event(None))

    def array(
        self,
        name: str,
        blocks: dict[tuple[int, ...], Task],
        chunks: tuple[tuple[int, ...], ...],
        meta: Any,
    ) -> DaskArray:
        """A dask array whose blocks are made by the given tasks."""
        name = f"dms-{name}-{self._token}"
        layer: dict[Key, GraphNode] = {
            (name, *index): Task((name, *index), _same, task) for index, task in blocks.items()
        }
        return DaskArray(layered(name, layer, [self._whole()], {}), name, chunks, meta=meta)
