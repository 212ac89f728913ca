"""All that this package takes from dask beyond its documented interface.

Reading chunks inside our own tasks means opening the input's graph and running parts of it. If a
release of dask changes how, `tasks_of` warns and returns None. The scheduler then runs the input's
tasks as usual: results are the same, but memory is no longer bounded.
"""

import warnings
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import dask
import dask.array
import dask.core
import numpy as np
from dask.array.core import Array as DaskArray
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode, GraphNode, Task, TaskRef
from dask.typing import Key


class Tasks(NamedTuple):
    """The optimised graph of an array."""

    nodes: dict[Key, GraphNode]
    #: Values that the graph holds, which need not be computed.
    data: dict[Key, GraphNode]
    #: Those of each layer that has any.
    annotations: list[Mapping[str, Any]]
    #: Whether it has a peer-to-peer rechunk, which only a scheduler can run.
    shuffles: bool


def run_task(node: GraphNode, values: Mapping[Key, Any]) -> Any:
    return node(values)


def run_tasks(nodes: dict[Key, GraphNode], wanted: list[Key], known: dict[Key, Any]) -> Any:
    return dask.core.get(nodes, wanted, known)


def _open(array: DaskArray) -> Tasks:
    keys = list(dask.core.flatten(array.__dask_keys__()))
    graph = array.__dask_optimize__(array.__dask_graph__(), keys)
    if isinstance(graph, HighLevelGraph):  # the user has turned fusion off
        spec = import_module("dask._task_spec")
        graph = spec.fuse_linear_task_spec(spec.convert_legacy_graph(dict(graph)), keys)
    # Anything else is a future, to which a task can refer by its key.
    if not all(isinstance(node, GraphNode | TaskRef) for node in graph.values()):
        raise TypeError("the graph holds an unknown kind of task")
    data: dict[Key, GraphNode] = {k: n for k, n in graph.items() if isinstance(n, DataNode)}
    return Tasks(
        {k: node for k, node in graph.items() if isinstance(node, GraphNode) and k not in data},
        data,
        [layer.annotations for layer in array.dask.layers.values() if layer.annotations],
        any(str(key).startswith("shuffle-barrier") for key in graph),
    )


def _check_running() -> None:
    """Tasks run later and elsewhere, where it would be too late to fall back."""
    task = Task("b", abs, TaskRef("a"))
    if run_task(task, {"a": -1}) != 1 or list(run_tasks({"b": task}, ["b"], {"a": -1})) != [1]:
        raise TypeError("tasks are run differently")


def tasks_of(array: DaskArray) -> Tasks | None:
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
    """Tells apart arrays of one name whose graphs differ, as before and after `persist`."""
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
    """The graphs of the collections `beneath`, with one more layer. `dask.annotate` is global."""
    layer = MaterializedLayer(tasks, annotations={**annotations, **dask.get_annotations()} or None)
    return HighLevelGraph.from_collections(name, layer, beneath)


def plans_queries() -> bool:
    """Whether dask's arrays are the experimental ones, under ``array.query-planning``."""
    return dask.array.Array is not DaskArray


def classic(array: Any) -> Any:
    """An array of query planning as one with a plain graph. Other values stay as they are."""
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
