"""Collect tasks in a graph, and compute it or turn it into dask arrays.

The *batch* is the separate tests of one call, and each of them is an *entry*. A task's result is as
a rule a list, with one item for each entry in a chunk of the batch.
`Graph.each` loops over those, so that the functions of a method need not know about batches.
"""

import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from functools import partial
from typing import Any

import dask
import dask.threaded
from dask.task_spec import GraphNode, Task, TaskRef
from dask.tokenize import tokenize
from dask.typing import Key

from ..._shared.types import merge
from ..._version import __version__
from .. import cluster
from ..internals import DaskArray, delayed_keys, fingerprint, layered
from ..layout import ChunkIndex, Chunks, Layout
from ..resources import budgets, local_threads, scheduler_threads
from .tracking import FINISHED, PassId, Tracker, run_tracked

#: An argument of a task: the result of another task, a read to do on the spot, or nothing.
Argument = TaskRef | GraphNode | None

#: Annotations that say where a task can run. Others, such as spans and priorities, bind nothing.
_RESTRICTIONS = ("workers", "allow_other_workers", "resources", "executor")
#: Tasks with this many values run under `cluster.with_room`. As doubles they are the 128 KiB from
#: which glibc treats an array as large.
_VALUES_IN_LARGE_ARRAY = 2**14
#: A graph of no more tasks than this is not worth starting threads for. A judgement.
_FEW_TASKS = 3


def nothing(*_: object) -> None:
    """Do nothing, as a task that only waits for its arguments."""


def identity(value: Any) -> Any:
    """Return the value, as a task that only passes it on."""
    return value


def _as_list(value: Any) -> list[Any]:
    return [value]


def _with_fingerprints(value: Any) -> Any:
    """Return a value, or nested tuples of values, with each dask array as its fingerprint."""
    if isinstance(value, tuple):
        return [_with_fingerprints(item) for item in value]
    return fingerprint(value) if isinstance(value, DaskArray) else value


def _for_each_entry(function: Callable[..., Any], *arguments: list[Any] | None) -> list[Any]:
    """Call `function` on each entry's items. An argument that is None is None for all entries."""
    n_entries = next(len(argument) for argument in arguments if argument is not None)
    lists = ([None] * n_entries if argument is None else argument for argument in arguments)
    return [function(*items) for items in zip(*lists, strict=True)]


def _name_of(ref: TaskRef) -> str:
    """Return the name that a task was reserved under. Its key is ("dms-NAME-TOKEN", number)."""
    key: Any = ref.key
    prefix, _number = key
    name, _, _token = prefix.removeprefix("dms-").rpartition("-")
    return str(name)


class Graph:
    """Tasks, and the dask arrays whose keys they refer to.

    Dask takes tasks with one key for the same task, even across graphs. So each key holds a
    *token*, which is a hash of the input and of all functions and options so far. Before adding
    tasks, pass whatever decides their results to `add_to_token`.
    """

    def __init__(self, layout: Layout, tracker: Tracker | None = None) -> None:
        self.tasks: dict[Key, GraphNode] = {}
        self.arrays: dict[str, DaskArray] = {}
        self.tracker = tracker or Tracker()
        #: The threads that will run the graph. A cluster may grow at any time, so it is asked once.
        self.threads = scheduler_threads() if layout.lazy else max(local_threads(), 2)
        #: How many tasks should be ready at once, so that no thread has to wait for its next.
        self.tasks_at_once = 2 * self.threads
        self._annotations: dict[str, Any] = {}
        #: For each key given to `track_progress`, the function through which its task is to run.
        self._wrappers: dict[Key, Callable[..., Any]] = {}
        self._lazy, self._token = layout.lazy, "0"
        self._n_keys = 0
        self._n_tokens = 0  # tells apart two passes of one name
        if layout.lazy:
            given = tuple(getattr(layout, field.name) for field in fields(layout))
            self.add_to_token(__version__, _with_fingerprints(given), self.threads, budgets())

    def add_to_token(self, *causes: Any) -> None:
        """Hash `causes` into the keys of all later tasks. Only equal causes give equal keys."""
        self._n_tokens += 1
        if self._lazy:  # the graph of data in memory never meets another
            self._token = tokenize(self._token, causes)

    def adopt_annotations(self, annotations: Sequence[Mapping[str, Any]]) -> bool:
        """Give our tasks the dask annotations of the input's tasks, which they will run.

        Return False, and change nothing, if no one set of annotations can stand for them all.
        """
        merged = dict(self._annotations)
        for layer in annotations:
            if isinstance(retries := layer.get("retries"), int):
                merged["retries"] = max(retries, merged.get("retries", 0))
            for name in layer.keys() & _RESTRICTIONS:
                differs_by_key = callable(layer[name])
                if differs_by_key or merged.get(name, layer[name]) != layer[name]:
                    return False
                merged.setdefault(name, layer[name])
        self._annotations = merged
        return True

    def reserve(self, name: str) -> TaskRef:
        """Return a reference to a task that `add` or `each` is yet to define."""
        self._n_keys += 1
        return TaskRef((f"dms-{name}-{self._token}", self._n_keys))

    def track_progress(self, ref: TaskRef, n_entries: int, n_values: int) -> None:
        """Have a reserved task report its progress. It works on `n_values` of each entry."""
        number = self.tracker.expect(PassId(_name_of(ref), self._n_tokens), n_entries * n_values)
        wrapper = partial(run_tracked, self.tracker, number, n_entries)
        if n_values >= _VALUES_IN_LARGE_ARRAY:
            wrapper = partial(wrapper, cluster.with_room)
        self._wrappers[ref.key] = wrapper

    def add(self, name: str | TaskRef, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        """Add the task ``function(*arguments)``, under a new or reserved key, and return it."""
        ref = self.reserve(name) if isinstance(name, str) else name
        if wrapper := self._wrappers.pop(ref.key, None):
            function = partial(wrapper, function)
        self.tasks[ref.key] = Task(ref.key, function, *arguments)
        return ref

    def each(
        self, name: str | TaskRef, function: Callable[..., Any], *arguments: Argument
    ) -> TaskRef:
        """Add a task that calls `function` for each entry of its arguments, and return it."""
        return self.add(name, partial(_for_each_entry, function), *arguments)

    def constant(self, value: Any) -> TaskRef:
        """Add a task that gives a value, or a future's, for a batch of one entry."""
        self.add_to_token(uuid.uuid4().hex)  # quicker than reading a large value for its hash
        if isinstance(value, TaskRef):  # a future
            return self.add("constant", _as_list, value)
        return self.add("constant", partial(_as_list, value))

    def merge(self, name: str, sums: Sequence[TaskRef], fan_in: int = 8) -> TaskRef:
        """Merge partial sums in a tree that keeps their order, and return its root."""
        while len(sums) > 1:
            groups = (sums[i : i + fan_in] for i in range(0, len(sums), fan_in))
            sums = [
                self.each(name, merge, *group) if len(group) > 1 else group[0] for group in groups
            ]
        return sums[0]

    def _as_collections(self, keys: list[Key]) -> list[Any]:
        """Return a dask collection for each key, whose graph holds all tasks so far."""
        self.tracker.listen_to_cluster()
        name = f"dms-{self._token}"
        graph = layered(name, self.tasks, list(self.arrays.values()), self._annotations)
        return delayed_keys(graph, name, keys)

    def compute(self, refs: Sequence[TaskRef]) -> list[Any]:
        """Return the result of each task, which is a list over the entries that it covers.

        The user's scheduler runs the graph if the data is lazy, and else local threads do.
        """
        keys = [ref.key for ref in refs]
        try:
            return self._compute_lazy(keys) if self.arrays else self._compute_in_memory(keys)
        finally:
            self.tracker.abandoned = True
            self.tracker.report(FINISHED)

    def _compute_lazy(self, keys: list[Key]) -> list[Any]:
        self.add_to_token(keys)
        collections = self._as_collections(keys)
        if len(keys) > 1 and cluster.can_be_waited_for():
            # Fetched all at once from a cluster, the results would be held twice.
            return [collection.compute() for collection in dask.persist(*collections)]
        return list(cluster.compute(*collections))

    def _compute_in_memory(self, keys: list[Key]) -> list[Any]:
        threads = local_threads()
        if threads == 1 or len(self.tasks) <= _FEW_TASKS:
            return list(dask.get(self.tasks, keys))
        return list(dask.threaded.get(self.tasks, keys, num_workers=threads))

    def array(
        self, name: str, tasks: dict[ChunkIndex, Task], chunks: Chunks, meta: Any
    ) -> DaskArray:
        """Return a dask array whose chunks are made by `tasks`, which may refer to this graph."""
        name = f"dms-{name}-{self._token}"
        layer: dict[Key, GraphNode] = {
            (name, *index): Task((name, *index), identity, task) for index, task in tasks.items()
        }
        # The collection of any one task carries the whole graph.
        last_key = next(reversed(self.tasks))
        beneath = self._as_collections([last_key])
        return DaskArray(layered(name, layer, beneath, {}), name, chunks, meta=meta)
