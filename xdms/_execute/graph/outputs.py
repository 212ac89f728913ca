"""Turn the outcomes in a graph into arrays over the batch, lazy or not, and warn of them once."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from dask.task_spec import Task, TaskRef

from ..._shared.types import Array, Outcome, Spec
from ..internals import DaskArray, plans_queries
from ..layout import Layout, box_shape
from .delivery import Courier, warn_caller
from .tasks import Graph
from .tracking import FINISHED, RemoteTracker, Tracker

_NOT_LAZY = (
    "Under dask's query planning a result cannot be lazy, so it is computed now. For a lazy one, "
    "set 'array.query-planning' to False before dask.array is imported."
)


class Review(NamedTuple):
    """The functions that turn the outcomes of a whole batch into one warning or error."""

    #: Returns the little of an outcome that `judge` reads, so that no map has to travel to it.
    brief: Callable[[Outcome], Outcome]
    #: Returns the warning for all outcomes, or None. It may raise.
    judge: Callable[[Sequence[Outcome]], Warning | None]
    #: The class of the warnings that `judge` returns.
    category: type[Warning]


class OutputVariable(NamedTuple):
    """A result variable, and the task whose outcomes hold it, for each chunk of the batch."""

    spec: Spec
    outcomes: Sequence[TaskRef]


def collect(
    graph: Graph,
    layout: Layout,
    outcomes: Sequence[TaskRef],
    variables: Mapping[str, OutputVariable],
    lazy: bool,
    review: Review,
) -> dict[str, Any]:
    """Return a (batch…, …) array for each variable, and have `review` judge the `outcomes`."""
    if lazy and plans_queries():
        lazy = False
        warn_caller(RuntimeWarning(_NOT_LAZY))
    collector = _lazy_arrays if lazy else _computed_arrays
    return collector(graph, layout, outcomes, variables, review)


def _entry_boxes(layout: Layout) -> list[tuple[slice, ...]]:
    """Return for each chunk of the batch its slice along each dimension of the batch."""
    return [columns[0].entries for columns in layout.columns.values()]


def _stack(
    name: str, spec: Spec, batch_shape: tuple[int, ...], outcomes: list[Outcome], *_waits_for: Any
) -> Array:
    """Return one variable for one chunk of the batch, with its fill where an outcome lacks it."""
    blank = np.broadcast_to(np.array(spec.fill, spec.dtype), spec.shape)
    values = [np.asarray(outcome.values.get(name, blank), spec.dtype) for outcome in outcomes]
    # A single entry is copied only if it could not be written to.
    stacked = np.stack(values) if len(values) > 1 else np.require(values[0], requirements="W")
    return stacked.reshape(batch_shape + spec.shape)


def _computed_arrays(
    graph: Graph,
    layout: Layout,
    outcomes: Sequence[TaskRef],
    variables: Mapping[str, OutputVariable],
    review: Review,
) -> dict[str, Any]:
    """Compute the graph now, give any warning, and return a NumPy array for each variable."""
    sources = [outcomes, *(variable.outcomes for variable in variables.values())]
    refs = {ref.key: ref for source in sources for ref in source}
    results = dict(zip(refs, graph.compute(list(refs.values())), strict=True))
    warn_caller(review.judge([outcome for ref in outcomes for outcome in results[ref.key]]))
    boxes = _entry_boxes(layout)

    def joined(name: str, variable: OutputVariable) -> Array:
        chunks = [
            _stack(name, variable.spec, box_shape(box), results[ref.key])
            for box, ref in zip(boxes, variable.outcomes, strict=True)
        ]
        if len(chunks) == 1:
            return chunks[0]
        whole = np.empty(layout.batch_shape + variable.spec.shape, variable.spec.dtype)
        for box, chunk in zip(boxes, chunks, strict=True):
            whole[box] = chunk
        return whole

    return {name: joined(name, variable) for name, variable in variables.items()}


def _report(
    review: Review, courier: Courier, tracker: Tracker | RemoteTracker, *chunks: list[Outcome]
) -> Any:
    """End the line of progress, and deliver any warning about the outcomes of all chunks."""
    tracker.report(FINISHED)
    warning = review.judge([outcome for chunk in chunks for outcome in chunk])
    return None if warning is None else courier.deliver(warning)


def _lazy_arrays(
    graph: Graph,
    layout: Layout,
    outcomes: Sequence[TaskRef],
    variables: Mapping[str, OutputVariable],
    review: Review,
) -> dict[str, Any]:
    """Return a dask array for each variable. Computing any of them gives the warning."""
    causes = {
        name: (variable.spec, [ref.key for ref in variable.outcomes])
        for name, variable in variables.items()
    }
    graph.add_to_token([ref.key for ref in outcomes], causes, review)
    briefs = [graph.each("flags", review.brief, outcome) for outcome in outcomes]
    judge = partial(_report, review, Courier(review.category), graph.tracker)
    # Every variable waits for the report, so that none can be computed without its warning.
    report = graph.add("report", judge, *briefs)
    boxes = _entry_boxes(layout)

    def lazy_array(name: str, variable: OutputVariable) -> DaskArray:
        spec, tasks = variable.spec, {}
        for batch_index, box, ref in zip(layout.columns, boxes, variable.outcomes, strict=True):
            index = batch_index + (0,) * len(spec.shape)
            tasks[index] = Task(None, partial(_stack, name, spec, box_shape(box)), ref, report)
        chunks = layout.batch_chunks + tuple((length,) for length in spec.shape)
        meta = np.empty((0,) * len(chunks), spec.dtype)
        return graph.array(name.replace("_", "-"), tasks, chunks, meta)

    return {name: lazy_array(name, variable) for name, variable in variables.items()}
