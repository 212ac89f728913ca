"""Turn the graph's outcomes into arrays, lazy or not, and report on them once."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from dask.task_spec import Task, TaskRef

from .._types import Array, Outcome, Spec
from .layout import Layout
from .resources import warn_from_task
from .tasks import Graph


class Review(NamedTuple):
    """How to report on a batch: `judge` sees a `brief` of every outcome, and may raise."""

    brief: Callable[[Outcome], Outcome]
    judge: Callable[[Sequence[Outcome]], Warning | None]


def warn_caller(warning: Warning | None) -> None:
    """Warn at the first line outside this package."""
    if warning is not None:
        frame, level = inspect.currentframe(), 1
        while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "xdms":
            frame, level = frame.f_back, level + 1
        warnings.warn(warning, stacklevel=level)


def _report(review: Review, *chunks: list[Outcome]) -> None:
    if warning := review.judge([outcome for chunk in chunks for outcome in chunk]):
        warn_from_task(warning)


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
    briefs = [graph.each("flags", review.brief, outcome) for outcome in outcomes]
    report = graph.add("report", partial(_report, review), *briefs)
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
