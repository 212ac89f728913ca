"""Fold over time in two passes, neither of which needs whole series in memory.

The time axis of each column is cut into *lanes*, which threads work through side by side. A lane is
a chain of tasks, its *links*, each of which takes one run of chunks. With dask's `rechunk` to whole
series in place of this, the whole input is held at once.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

from dask.task_spec import TaskRef

from ..._shared.types import Block, merge
from ..graph.tasks import Graph
from ..layout import Column, Layout, even_slices
from ..reading.private import ReadRequest
from ..reading.reader import Reader

#: About the bytes for each cell in a lane's summary, which is eight numbers.
_SUMMARY_BYTES = 64
#: Lanes beyond those that the threads need shorten a revisit, which reads part of one lane. They
#: may take this much memory, and be this many. Both are judgements.
_SPARE_BYTES, _MOST_SPARE_LANES = 2**24, 32
#: Smaller input is read twice, which takes no time to speak of and shows if the data has changed.
LEAST_HELD_BYTES = 2**26


class Pass(NamedTuple):
    """The function that takes each block of a pass, and the name that progress shows for it."""

    name: str
    step: Callable[..., Any]


class Fold(NamedTuple):
    """The functions of a fold. Summaries and states merge along time, and results across cells."""

    first: Pass  # (the summary so far or None, block) -> summary
    plan: Callable[..., Any]  # (the record's summary, a block of the cells) -> plan
    second: Pass  # (plan, the state so far or the summary of earlier steps or None, block) -> state
    finish: Callable[..., Any]  # (plan, state) -> result


class Stretch(NamedTuple):
    """What one lane leaves behind for a revisit."""

    column: Column
    runs: list[range]
    digest: TaskRef
    blocks: list[TaskRef]  # one for each run if blocks are kept, and else none


@dataclass(frozen=True)
class Trail:
    """What a fold leaves for a revisit. The fold fills in `stretches`, by `Column.key`."""

    digest: Callable[[Any], Any]  # (a lane's summary) -> the part of it to hold
    keeps_blocks: bool
    stretches: dict[tuple[int, ...], list[Stretch]] = field(default_factory=dict)


class _Carried(NamedTuple):
    """A link's result, together with what the link leaves for later tasks."""

    value: Any
    block: Block | None
    digest: Any = None


class _Lane(NamedTuple):
    """The tasks that give one lane's result in one pass, and its blocks if those are kept."""

    result: TaskRef
    blocks: list[TaskRef]


class _Span(NamedTuple):
    """The merged summary of consecutive lanes, as a node of a binary tree."""

    summary: TaskRef
    halves: tuple["_Span", ...] = ()


def _both_passes(
    fold: Fold, digest: Callable[[Any], Any] | None, keeps_block: bool, _state: None, block: Block
) -> Any:
    """Return the fold's result for a block of whole series. With a `digest`, it is `_Carried`."""
    summary = fold.first.step(None, block)
    plan = fold.plan(summary, block)
    result = fold.finish(plan, fold.second.step(plan, None, block))
    if digest is None:
        return result
    return _Carried(result, block if keeps_block else None, digest(summary))


def _step_and_keep(step: Callable[..., Any], *arguments: Any) -> _Carried:
    """Take a step of a pass, and return its result together with its block."""
    *plan, state, block = arguments
    if isinstance(state, _Carried):
        state = state.value
    return _Carried(step(*plan, state, block), block)


def _take(graph: Graph, name: str, link: TaskRef) -> TaskRef:
    """Add a task that gives one field of a `_Carried`."""
    return graph.each(f"take-{name}", attrgetter(name), link)


class _ReadingPass:
    """A pass whose links read their own chunks. Add all of its lanes, and then `define` it."""

    def __init__(self, reader: Reader, work: Pass, keeps_blocks: bool = False) -> None:
        self._reader, self._name, self._keeps_blocks = reader, work.name, keeps_blocks
        self._step = partial(_step_and_keep, work.step) if keeps_blocks else work.step
        self._requests: list[ReadRequest] = []
        self._arguments: list[tuple[TaskRef | None, ...]] = []
        #: A task that the pass waits for in any case, before which nothing need be read for it.
        self._after: TaskRef | None = None

    def add_lane(
        self,
        column: Column,
        runs: list[range],
        state: TaskRef | None = None,
        plan: TaskRef | None = None,
    ) -> _Lane:
        """Reserve a link for each run, the first of which starts from `state`."""
        graph, lane_number = self._reader.graph, len(self._requests)
        self._after = self._after or plan
        links = []
        for run in runs:
            link = graph.reserve(self._name)
            self._requests.append(ReadRequest(column, run, link, lane_number))
            self._arguments.append((state,) if plan is None else (plan, state))
            links.append(link)
            state = link
        if not self._keeps_blocks:
            return _Lane(links[-1], [])
        blocks = [_take(graph, "block", link) for link in links]
        return _Lane(_take(graph, "value", links[-1]), blocks)

    def define(self) -> None:
        """Define the links. Reads are planned for all at once, since they may share tasks."""
        reads = self._reader.fresh(self._requests, self._after)
        for request, arguments, read in zip(self._requests, self._arguments, reads, strict=True):
            self._reader.graph.each(request.consumer, self._step, *arguments, read)


def _merge_in_tree(graph: Graph, summaries: list[TaskRef]) -> _Span:
    """Merge the summaries of consecutive lanes by halves, and return the root of that tree."""
    if len(summaries) == 1:
        return _Span(summaries[0])
    middle = len(summaries) // 2
    left = _merge_in_tree(graph, summaries[:middle])
    right = _merge_in_tree(graph, summaries[middle:])
    return _Span(graph.each("merge-lanes", merge, left.summary, right.summary), (left, right))


def _prefixes(graph: Graph, span: _Span, before: TaskRef | None) -> Iterator[TaskRef | None]:
    """Yield for each lane the summary of all that precedes it, merged in logarithmic depth."""
    if not span.halves:
        yield before
        return
    left, right = span.halves
    yield from _prefixes(graph, left, before)
    middle = left.summary if before is None else graph.merge("merge-lanes", [before, left.summary])
    yield from _prefixes(graph, right, middle)


class _FoldBuilder:
    """Adds the tasks of one fold to a graph, column by column."""

    def __init__(
        self, graph: Graph, layout: Layout, name: str, fold: Fold, trail: Trail | None
    ) -> None:
        self._graph, self._layout, self._fold, self._trail = graph, layout, fold, trail
        self._reader = Reader(graph, layout)
        keeps_blocks = trail is not None and trail.keeps_blocks
        #: Blocks that are kept anyway may as well be kept from the first pass on.
        is_worth_holding = layout.nbytes > LEAST_HELD_BYTES and layout.fits_in_memory
        self._reads_once = keeps_blocks and is_worth_holding
        both = partial(_both_passes, fold, trail.digest if trail else None, keeps_blocks)
        self._both = _ReadingPass(self._reader, Pass(name, both))
        self._first = _ReadingPass(self._reader, fold.first, self._reads_once)
        self._second = _ReadingPass(self._reader, fold.second, keeps_blocks)

    def add_column(self, column: Column) -> TaskRef:
        """Add the tasks of a column, and return the one that gives its result."""
        if len(self._layout.time_chunks(column)) == 1:
            return self._add_whole_series(column)
        return self._add_lanes(column)

    def define(self) -> None:
        """Define the links of all columns that were added."""
        for reading_pass in (self._both, self._first, self._second):
            reading_pass.define()

    def _add_whole_series(self, column: Column) -> TaskRef:
        """Add one task that makes both passes over a column with a single chunk."""
        runs = [range(1)]
        link = self._both.add_lane(column, runs).result
        if self._trail is None:
            return link
        digest = _take(self._graph, "digest", link)
        blocks = [_take(self._graph, "block", link)] if self._trail.keeps_blocks else []
        self._trail.stretches[column.key] = [Stretch(column, runs, digest, blocks)]
        return _take(self._graph, "value", link)

    def _add_lanes(self, column: Column) -> TaskRef:
        """Add both passes over a column with several chunks, and the plan between them."""
        graph, runs_by_lane = self._graph, self._cut_into_lanes(column)
        first_lanes = [self._first.add_lane(column, runs) for runs in runs_by_lane]
        record = _merge_in_tree(graph, [lane.result for lane in first_lanes])
        plan = graph.each("plan", self._fold.plan, record.summary, self._reader.cells(column))
        states, stretches = [], []
        starts = _prefixes(graph, record, None)
        for runs, first, start in zip(runs_by_lane, first_lanes, starts, strict=True):
            if self._reads_once:
                second = self._add_lane_over_kept(column, runs, first.blocks, start, plan)
            else:
                second = self._second.add_lane(column, runs, start, plan)
            states.append(second.result)
            if self._trail:
                digest = graph.each("digest", self._trail.digest, first.result)
                stretches.append(Stretch(column, runs, digest, second.blocks))
        if self._trail:
            self._trail.stretches[column.key] = stretches
        state = graph.merge("merge-states", states, fan_in=2)
        return graph.each("conclude", self._fold.finish, plan, state)

    def _add_lane_over_kept(
        self,
        column: Column,
        runs: list[range],
        blocks: list[TaskRef],
        state: TaskRef | None,
        plan: TaskRef,
    ) -> _Lane:
        """Add a lane of the second pass, over the blocks that the first pass kept."""
        for run, block in zip(runs, blocks, strict=True):
            link = self._graph.reserve(self._fold.second.name)
            self._graph.watch(link, column.n_entries, self._layout.n_values(column, run))
            state = self._graph.each(link, self._fold.second.step, plan, state, block)
        return _Lane(link, blocks)

    def _cut_into_lanes(self, column: Column) -> list[list[range]]:
        """Return the runs of chunks in each lane of a column.

        A summary for each lane is kept between the passes. The number of lanes depends on the
        threads and not on the length of the record, and so does that memory.
        """
        n_columns = len(self._layout.all_columns)
        summary_bytes = _SUMMARY_BYTES * column.cells.size * column.n_entries * n_columns
        affordable = min(_SPARE_BYTES // summary_bytes, _MOST_SPARE_LANES)
        n_lanes = math.ceil(max(self._graph.width, affordable) / n_columns)
        runs = self._reader.runs(column, at_least=n_lanes)
        return [runs[lane] for lane in even_slices(len(runs), n_lanes)]


def add_fold(
    graph: Graph, layout: Layout, name: str, fold: Fold, trail: Trail | None = None
) -> list[TaskRef]:
    """Add a fold to the graph, and return the task of its result for each chunk of the batch."""
    builder = _FoldBuilder(graph, layout, name, fold, trail)
    results = [
        graph.merge(f"merge-{name}", [builder.add_column(column) for column in columns])
        for columns in layout.columns.values()
    ]
    builder.define()
    return results
