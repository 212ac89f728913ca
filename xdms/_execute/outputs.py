"""Turn the graph's outcomes into arrays, lazy or not, and report on them once."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from dask.task_spec import Task, TaskRef

from .._shared.types import Array, Outcome, Spec
from .delivery import Courier, warn_caller
from .internals import plans_queries
from .layout import Layout
from .tasks import Graph
from .watch import Event, Job, Relay

_NOT_LAZY = (
    "Under dask's query planning a result cannot be lazy, so it is computed now. For a lazy one, "
    "set 'array.query-planning' to False before dask.array is imported."
)


class Review(NamedTuple):
    """How to report on a batch: `judge` sees a `brief` of every outcome, and may raise."""

    brief: Callable[[Outcome], Outcome]
    judge: Callable[[Sequence[Outcome]], Warning | None]
    #: The class of the warnings that `judge` returns.
    category: type[Warning]


def _report(review: Review, courier: Courier, job: Job | Relay, *chunks: list[Outcome]) -> Any:
    job.report(Event(None))
    warning = review.judge([outcome for chunk in chunks for outcome in chunk])
    return None if warning is None else courier.deliver(warning)


def _stack(name: str, spec: Spec, shape: tuple[int, ...], chunk: list[Outcome], *_: Any) -> Array:
    blank = np.broadcast_to(np.array(spec.fill, spec.dtype), spec.shape)
    values = [np.asarray(outcome.values.get(name, blank), spec.dtype) for outcome in chunk]
    return (np.stack(values) if values[1:] else np.require(values[0], None, "W")).reshape(
        shape + spec.shape
    )


def collect(
    graph: Graph,
    layout: Layout,
    outcomes: Sequence[TaskRef],
    specs: Mapping[str, Spec],
    lazy: bool,
    review: Review,
    supplied: Mapping[str, Sequence[TaskRef]],
) -> dict[str, Any]:
    """An array over the batch for each name in `specs`. Those `supplied` have own outcomes."""
    boxes = [columns[0].entries for columns in layout.columns.values()]
    shapes = [tuple(side.stop - side.start for side in box) for box in boxes]
    arrays: dict[str, Any] = {}
    if lazy and plans_queries():
        lazy = False
        warn_caller(RuntimeWarning(_NOT_LAZY))
    if not lazy:
        refs = [*outcomes, *(ref for own in supplied.values() for ref in own)]
        found = dict(zip((ref.key for ref in refs), graph.compute(refs), strict=True))
        chunks = [found[ref.key] for ref in outcomes]
        warn_caller(review.judge([outcome for chunk in chunks for outcome in chunk]))
        for name, spec in specs.items():
            own = [found[ref.key] for ref in supplied.get(name, outcomes)]
            blocks = [_stack(name, spec, *pair) for pair in zip(shapes, own, strict=True)]
            arrays[name] = blocks[0]
            if blocks[1:]:
                arrays[name] = np.empty(layout.batch_shape + spec.shape, spec.dtype)
                for box, block in zip(boxes, blocks, strict=True):
                    arrays[name][box] = block
        return arrays

    # Every variable waits for the report, so that none can be computed without its warning.
    sources = {name: [ref.key for ref in supplied.get(name, outcomes)] for name in specs}
    graph.depend_on([ref.key for ref in outcomes], sources, dict(specs), review)
    briefs = [graph.each("flags", review.brief, outcome) for outcome in outcomes]
    report = graph.add(
        "report", partial(_report, review, Courier(review.category), graph.job), *briefs
    )
    batch_chunks = layout.chunks[0][: layout.n_batch]
    for name, spec in specs.items():
        tasks = {
            batch + (0,) * len(spec.shape): Task(
                None, partial(_stack, name, spec, shape), ref, report
            )
            for batch, shape, ref in zip(
                layout.columns, shapes, supplied.get(name, outcomes), strict=True
            )
        }
        sizes = batch_chunks + tuple((size,) for size in spec.shape)
        meta = np.empty((0,) * len(sizes), spec.dtype)
        arrays[name] = graph.array(name.replace("_", "-"), tasks, sizes, meta)
    return arrays
