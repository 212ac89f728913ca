"""Hold all that this package takes from dask beyond its documented interface.

Reading chunks inside our own tasks means opening the input's graph and running parts of it. If a
release of dask changes how, `tasks_of` warns and returns None. The scheduler then runs the input's
tasks as usual: results are the same, but memory is no longer bounded.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import dask
import dask.array
import dask.core
import numpy as np
from dask.array.core import Array as DaskArray
from dask.array.core import from_array
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode, GraphNode, Task, TaskRef
from dask.typing import Key


class ArrayTasks(NamedTuple):
    """The optimised graph of an array."""

    #: The tasks that compute something.
    nodes: dict[Key, GraphNode]
    #: Values that the graph holds, which need not be computed.
    data: dict[Key, GraphNode]
    #: Those of each layer that has any.
    annotations: list[Mapping[str, Any]]
    #: Whether it has a peer-to-peer rechunk, which only a scheduler can run.
    shuffles: bool


def run_task(node: GraphNode, values: Mapping[Key, Any]) -> Any:
    """Return the result of a task, given the values of the keys that it refers to."""
    return node(values)


def run_tasks(nodes: dict[Key, GraphNode], wanted: list[Key], known: dict[Key, Any]) -> Any:
    """Return the results of the `wanted` keys, computed in this thread. `known` is used up."""
    return dask.core.get(nodes, wanted, known)


def function_and_arguments(task: Task) -> tuple[Callable[..., Any], tuple[Any, ...]]:
    """Return what a task was made of."""
    return task.func, task.args


def _open(array: DaskArray) -> ArrayTasks:
    """Return the tasks of an array as dask would run them, or raise if they are unfamiliar."""
    keys = list(dask.core.flatten(array.__dask_keys__()))
    graph = array.__dask_optimize__(array.__dask_graph__(), keys)
    if isinstance(graph, HighLevelGraph):  # the user has turned fusion off
        spec = import_module("dask._task_spec")
        graph = spec.fuse_linear_task_spec(spec.convert_legacy_graph(dict(graph)), keys)
    # Anything else is a future, to which a task can refer by its key.
    if not all(isinstance(node, GraphNode | TaskRef) for node in graph.values()):
        raise TypeError("the graph holds an unknown kind of task")
    data: dict[Key, GraphNode] = {
        key: node for key, node in graph.items() if isinstance(node, DataNode)
    }
    return ArrayTasks(
        nodes={
            key: node
            for key, node in graph.items()
            if isinstance(node, GraphNode) and key not in data
        },
        data=data,
        annotations=[
            layer.annotations for layer in array.dask.layers.values() if layer.annotations
        ],
        shuffles=any(str(key).startswith("shuffle-barrier") for key in graph),
    )


def _check_running() -> None:
    """Raise now if tasks cannot be run our way. Where they do run, it is too late to fall back."""
    task = Task("b", abs, TaskRef("a"))
    if run_task(task, {"a": -1}) != 1 or list(run_tasks({"b": task}, ["b"], {"a": -1})) != [1]:
        raise TypeError("tasks are run differently")


def tasks_of(array: DaskArray) -> ArrayTasks | None:
    """Return the tasks of an array, or warn and return None if this dask's cannot be read."""
    try:
        _check_running()
        return _open(array)
    except (AttributeError, ImportError, KeyError, TypeError, ValueError) as error:
        warnings.warn(
            f"xdms cannot read the graphs of dask {dask.__version__} ({error!r}). The result is "
            "not affected, but the whole input may be held in memory. Update xdms, or install an "
            "earlier dask.",
            RuntimeWarning,
            stacklevel=1,
        )
        return None


def fingerprint(array: DaskArray) -> Any:
    """Return what tells apart arrays of one name whose graphs differ, as after `persist`."""
    try:
        return array.name, [
            (
                str(name),
                len(layer),
                sorted((key, repr(value)) for key, value in (layer.annotations or {}).items()),
                type(next(iter(layer.values()), None) if layer.is_materialized() else layer),
            )
            for name, layer in sorted(array.dask.layers.items(), key=lambda item: str(item[0]))
        ]
    except (AttributeError, TypeError):
        return np.random.default_rng().bytes(16)  # then no two calls share keys, which is safe


def layered(
    name: str,
    tasks: dict[Key, GraphNode],
    beneath: Sequence[Any],
    annotations: Mapping[str, Any],
) -> HighLevelGraph:
    """Return the graphs of the collections `beneath`, with `tasks` as one more layer."""
    # The annotations are set directly, since `dask.annotate` would set them for all threads.
    layer = MaterializedLayer(tasks, annotations={**annotations, **dask.get_annotations()} or None)
    return HighLevelGraph.from_collections(name, layer, beneath)


def delayed_keys(graph: HighLevelGraph, top_layer: str, keys: list[Key]) -> list[Delayed]:
    """Return a collection for each key in the top layer of a graph."""
    return [Delayed(key, graph, layer=top_layer) for key in keys]


def as_dask_array(array: Any) -> DaskArray:
    """Return a dask array with a plain graph, which `dask.array.from_array` may not give."""
    return array if isinstance(array, DaskArray) else from_array(array)


def plans_queries() -> bool:
    """Return whether dask's arrays are the experimental ones, under ``array.query-planning``."""
    return dask.array.Array is not DaskArray


def classic(array: Any) -> Any:
    """Return an array of query planning as one with a plain graph, and other values as they are."""
    if not plans_queries() or not isinstance(array, dask.array.Array):
        return array
    try:
        planned: Any = array
        planned = planned.optimize()
        name = next(dask.core.flatten(planned.__dask_keys__()))[0]
        graph = HighLevelGraph.from_collections(name, dict(planned.__dask_graph__()))
        meta = np.empty((0,) * planned.ndim, planned.dtype)
        return DaskArray(graph, name, planned.chunks, meta=meta)
    except (AttributeError, NotImplementedError, TypeError, ValueError) as error:
        raise NotImplementedError(
            "xdms cannot read this array under dask's query planning. Set 'array.query-planning' "
            "to False before dask.array is imported."
        ) from error
