"""After a fold, look again at the steps that its result points to.

dask's own means before and after the date would read all chunks again, which a server makes slow.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import accumulate
from typing import Any, NamedTuple

from dask.task_spec import Task, TaskRef

from .._shared.types import Block
from .fold import Stretch, Trail
from .layout import Layout
from .private import Request
from .reads import Reader
from .resources import budget
from .tasks import Graph


class Revisit(NamedTuple):
    """States merge along time, and results across cells."""

    #: (target, the stretch's digest or the state so far, a function that reads the block, the
    #: block's steps, the stretch's steps) -> state. A block that is not asked for is not read.
    step: Callable[..., Any]
    finish: Callable[..., Any]  # (state, a block of the cells) -> result


def is_small(layout: Layout) -> bool:
    """Whether all blocks are kept for a revisit, which then reads nothing."""
    return layout.nbytes <= budget("series-bytes")


def _link(
    step: Callable[..., Any],
    steps: range,
    stretch: range,
    read: Callable[..., list[Block]],
    targets: list[Any],
    states: list[Any],
    *arguments: Any,
) -> list[Any]:
    blocks = cache(lambda: read(*arguments))

    def block(entry: int) -> Block:
        return blocks()[entry]

    return [
        step(target, state, partial(block, entry), steps, stretch)
        for entry, (target, state) in enumerate(zip(targets, states, strict=True))
    ]


def add_revisit(
    graph: Graph, layout: Layout, name: str, trail: Trail, work: Revisit, targets: Sequence[TaskRef]
) -> list[TaskRef]:
    """The result for each chunk of the batch."""
    reader, target = Reader(graph, layout), dict(zip(layout.columns, targets, strict=True))
    stretches = [own for column in layout.all_columns for own in trail.stretches[column.key]]
    requests = [
        Request(own.column, run, graph.reserve(name), lane)
        for lane, own in enumerate(stretches)
        for run in own.runs
    ]
    if trail.keeps_blocks:
        reads = [Task(None, list, blocks) for own in stretches for blocks in own.blocks]
    else:
        reads = reader.fresh(requests, targets[0], optional=True)
    links = zip(requests, reads, strict=True)

    def add_stretch(own: Stretch, edges: list[int]) -> TaskRef:
        state, whole = own.digest, range(edges[own.runs[0].start], edges[own.runs[-1].stop])
        for run in own.runs:
            request, read = next(links)
            link = partial(
                _link, work.step, range(edges[run.start], edges[run.stop]), whole, read.func
            )
            state = graph.add(request.consumer, link, target[own.column.batch], state, *read.args)
        return state

    results = []
    for columns in layout.columns.values():
        parts = []
        for column in columns:
            edges = list(accumulate(layout.time_chunks(column), initial=0))
            ends = [add_stretch(own, edges) for own in trail.stretches[column.key]]
            state, cells = graph.merge(f"merge-{name}", ends), reader.plain(column, range(0))
            parts.append(graph.each(f"conclude-{name}", work.finish, state, cells))
        results.append(graph.merge(f"merge-{name}", parts))
    return results
