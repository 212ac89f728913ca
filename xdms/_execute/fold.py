"""Fold over time in two passes, which share one read if a chunk holds whole series.

With dask's `rechunk` to whole series in its place, the whole input is held at once.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

from dask.task_spec import TaskRef

from .._shared.types import Block, merge
from .layout import Column, Layout, even_slices
from .private import Request
from .reads import Reader
from .tasks import Graph

#: A lane's summary takes about this many bytes a cell. Lanes that no thread needs get this much.
_SUMMARY_BYTES, _SPARE_BYTES = 64, 2**24
_MOST_SPARE_LANES = 32


class Pass(NamedTuple):
    name: str
    step: Callable[..., Any]


class Fold(NamedTuple):
    """Summaries and states merge along time, and results across cells."""

    first: Pass  # (the summary so far or None, block) -> summary
    plan: Callable[..., Any]  # (the record's summary, a block of the cells) -> plan
    second: Pass  # (plan, the state so far or the summary of earlier steps or None, block) -> state
    finish: Callable[..., Any]  # (plan, state) -> result


class Stretch(NamedTuple):
    """What a lane leaves behind."""

    column: Column
    runs: list[range]
    digest: TaskRef
    blocks: list[TaskRef]  # of each run, if they are kept


@dataclass(frozen=True)
class Trail:
    """What a fold leaves for a revisit. It is held only if the revisit is computed."""

    digest: Callable[[Any], Any]  # (a lane's summary) -> the part of it to hold
    keep: bool  # whether to hold the blocks too
    stretches: dict[tuple[int, ...], list[Stretch]] = field(default_factory=dict)  # by column


class _Laden(NamedTuple):
    """A link's result, with what it leaves for the trail."""

    value: Any
    block: Block | None
    digest: Any = None


def _both_passes(
    fold: Fold, digest: Callable[[Any], Any] | None, keep: bool, _state: None, block: Block
) -> Any:
    summary = fold.first.step(None, block)
    plan = fold.plan(summary, block)
    result = fold.finish(plan, fold.second.step(plan, None, block))
    return _Laden(result, block if keep else None, digest(summary)) if digest else result


def _keeping(step: Callable[..., Any], plan: Any, state: Any, block: Block) -> _Laden:
    return _Laden(step(plan, state.value if isinstance(state, _Laden) else state, block), block)


class _Span(NamedTuple):
    """Consecutive lanes, and their merged summary."""

    summary: TaskRef
    halves: tuple["_Span", ...] = ()


class _Chains:
    """One pass: a chain of tasks along each lane, each of which reads its own chunks."""

    def __init__(self, reader: Reader, work: Pass) -> None:
        self.reader, self.work = reader, work
        self.requests: list[Request] = []
        self.inputs: list[tuple[TaskRef | None, ...]] = []

    def add(
        self, column: Column, lane: list[range], state: TaskRef | None, *shared: TaskRef
    ) -> list[TaskRef]:
        """Add a lane that starts from `state`, and return its links."""
        number = len(self.requests)
        for chunks in lane:
            link = self.reader.graph.reserve(self.work.name)
            self.requests.append(Request(column, chunks, link, number))
            self.inputs.append((*shared, state))
            state = link
        return [request.consumer for request in self.requests[number:]]

    def define(self) -> None:
        reads = self.reader.fresh(self.requests, self.inputs[0][0] if self.inputs else None)
        for request, inputs, read in zip(self.requests, self.inputs, reads, strict=True):
            self.reader.graph.each(request.consumer, self.work.step, *inputs, read)


def _lanes(reader: Reader, column: Column, threads: int, n_columns: int) -> list[list[range]]:
    """Stretches of time that are worked through side by side.

    Only a summary for each lane is kept between the passes. Their number depends on the threads
    and not on the length of the record, and so does the memory.
    """
    spare = _SPARE_BYTES // (_SUMMARY_BYTES * column.region.size * column.n_entries * n_columns)
    wanted = math.ceil(max(2 * threads, min(spare, _MOST_SPARE_LANES)) / n_columns)
    runs = reader.group(column, wanted)
    return [runs[lane] for lane in even_slices(len(runs), wanted)]


def _span(graph: Graph, lanes: list[TaskRef]) -> _Span:
    if len(lanes) == 1:
        return _Span(lanes[0])
    left, right = _span(graph, lanes[: len(lanes) // 2]), _span(graph, lanes[len(lanes) // 2 :])
    return _Span(graph.each("merge-lanes", merge, left.summary, right.summary), (left, right))


def _prefixes(graph: Graph, span: _Span, before: TaskRef | None) -> Iterator[TaskRef | None]:
    """For each lane, the summary of all that precedes it, in logarithmic depth."""
    if not span.halves:
        yield before
        return
    left, right = span.halves
    yield from _prefixes(graph, left, before)
    middle = left.summary if before is None else graph.merge("merge-lanes", [before, left.summary])
    yield from _prefixes(graph, right, middle)


def add_fold(
    graph: Graph, layout: Layout, name: str, fold: Fold, trail: Trail | None = None
) -> list[TaskRef]:
    """The result for each chunk of the batch."""
    reader = Reader(graph, layout)
    digest, keep = (trail.digest, trail.keep) if trail else (None, False)
    step = partial(_keeping, fold.second.step) if keep else fold.second.step
    first, second = _Chains(reader, fold.first), _Chains(reader, Pass(fold.second.name, step))
    only = _Chains(reader, Pass(name, partial(_both_passes, fold, digest, keep)))
    n_columns, threads = len(layout.all_columns), graph.threads if layout.lazy else 1

    def take(part: str, link: TaskRef) -> TaskRef:
        return graph.each(f"take-{part}", attrgetter(part), link)

    def kept(links: list[TaskRef]) -> list[TaskRef]:
        return [take("block", link) for link in links] if keep else []

    def add_whole(column: Column) -> TaskRef:
        (link,) = only.add(column, [range(1)], None)
        if not trail:
            return link
        stretch = Stretch(column, [range(1)], take("digest", link), kept([link]))
        trail.stretches[column.key] = [stretch]
        return take("value", link)

    def add_column(column: Column) -> TaskRef:
        if len(layout.time_chunks(column)) == 1:
            return add_whole(column)
        lanes = _lanes(reader, column, threads, n_columns)
        summaries = [first.add(column, lane, None)[-1] for lane in lanes]
        whole = _span(graph, summaries)
        cells = reader.plain(column, range(0))
        plan = graph.each("plan", fold.plan, whole.summary, cells)
        chains = [
            second.add(column, lane, before, plan)
            for lane, before in zip(lanes, _prefixes(graph, whole, None), strict=True)
        ]
        if trail:
            trail.stretches[column.key] = [
                Stretch(column, lane, graph.each("digest", trail.digest, summary), kept(links))
                for lane, summary, links in zip(lanes, summaries, chains, strict=True)
            ]
        ends = [take("value", links[-1]) if keep else links[-1] for links in chains]
        return graph.each("conclude", fold.finish, plan, graph.merge("merge-states", ends, 2))

    results = [
        graph.merge(f"merge-{name}", [add_column(column) for column in columns])
        for columns in layout.columns.values()
    ]
    for chains in (only, first, second):
        chains.define()
    return results
