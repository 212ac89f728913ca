"""Make two passes over time, neither of which needs whole series in memory: a *fold*.

The first pass sums up the cells (their means, say), a plan is made from that summary, and the
second pass works through the steps by that plan. This is done for each *column*, which is a set of
cells that share their chunks along time.

A column's time axis is cut into *lanes*, which threads work through side by side. A lane is a chain
of tasks, its *links*. Each link reads a *run* of consecutive chunks and hands its result to the
next. With two lanes:

    first pass    link → link → summary 1        link → link → summary 2
    plan          from the two summaries, merged
    second pass   link → link → state 1          summary 1 → link → link → state 2
    result        from the plan and the two states, merged

With dask's `rechunk` to whole series in place of this, the whole input is held at once.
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
#: Input above this size is read only once, if its blocks are to be kept in any case. Smaller input
#: is read twice, which takes no time to speak of and shows if the data has changed. A judgement.
LEAST_HELD_BYTES = 2**26


class Pass(NamedTuple):
    """The function that takes each block of a pass, and the name that progress shows for it."""

    name: str
    step: Callable[..., Any]


class Fold(NamedTuple):
    """The functions of a fold. Summaries and states merge along time, and results across cells."""

    #: ``step(summary, block)`` returns the summary with the block added. A lane starts with None.
    first: Pass
    #: ``plan(summary, cells)`` returns the plan, from the summary of all steps. `cells` is a block
    #: that may have no steps.
    plan: Callable[..., Any]
    #: ``step(plan, state, block)`` returns the state after the block. A lane starts with the
    #: summary of all earlier steps as its state, and the first lane with None.
    second: Pass
    #: ``finish(plan, state)`` returns the result of the cells.
    finish: Callable[..., Any]


class Stretch(NamedTuple):
    """The time steps of one lane, and the tasks whose results a revisit of them starts from."""

    column: Column
    runs: list[range]
    digest: TaskRef  # gives the `Trail.digest` of the lane's summary
    blocks: list[TaskRef]  # one for each run if blocks are kept, and else none


@dataclass(frozen=True)
class Trail:
    """What a fold leaves for a later look at some of its steps, which `revisit` takes."""

    #: ``digest(summary)`` returns as much of a lane's summary as the revisit needs.
    digest: Callable[[Any], Any]
    #: Whether all blocks stay in memory, so that the revisit reads nothing.
    keeps_blocks: bool
    #: The stretches of each column, by `Column.key`. The fold fills them in.
    stretches: dict[tuple[int, ...], list[Stretch]] = field(default_factory=dict)


class _Carried(NamedTuple):
    """A link's result as `value`, together with the block and digest that it leaves for a trail."""

    value: Any
    block: Block | None
    digest: Any = None


class _Lane(NamedTuple):
    """The tasks that give one lane's result in one pass, and its blocks if those are kept."""

    result: TaskRef
    blocks: list[TaskRef]


class _SummaryTree(NamedTuple):
    """The merged summary of consecutive lanes, as a node of a binary tree."""

    summary: TaskRef
    halves: tuple["_SummaryTree", ...] = ()


def _both_passes(
    fold: Fold,
    digest: Callable[[Any], Any] | None,
    keeps_block: bool,
    _plan: None,
    _state: None,
    block: Block,
) -> Any:
    """Return the fold's result for a block of whole series. With a `digest`, it is `_Carried`."""
    summary = fold.first.step(None, block)
    plan = fold.plan(summary, block)
    result = fold.finish(plan, fold.second.step(plan, None, block))
    if digest is None:
        return result
    return _Carried(result, block if keeps_block else None, digest(summary))


def _step_without_plan(step: Callable[..., Any], _plan: None, summary: Any, block: Block) -> Any:
    """Take a step of the first pass, with the arguments that the links of every pass get."""
    return step(summary, block)


def _step_and_keep(step: Callable[..., Any], plan: Any, state: Any, block: Block) -> _Carried:
    """Take a step of a pass, and return its result together with its block."""
    if isinstance(state, _Carried):  # from the link before
        state = state.value
    return _Carried(step(plan, state, block), block)


def _take(graph: Graph, name: str, link: TaskRef) -> TaskRef:
    """Add a task that gives the field `name` of a link's `_Carried`, and return it."""
    return graph.each(f"take-{name}", attrgetter(name), link)


class _Link(NamedTuple):
    """A reserved link: the chunks that it will read, and the tasks that give its other inputs."""

    request: ReadRequest
    plan: TaskRef | None
    state: TaskRef | None


class _ReadingPass:
    """A pass whose links read their chunks themselves. Add all of its lanes, then `define_links`.

    Each link calls ``work.step(plan, state, block)``.
    """

    def __init__(self, reader: Reader, work: Pass, keeps_blocks: bool = False) -> None:
        self._reader, self._name, self._keeps_blocks = reader, work.name, keeps_blocks
        self._step = partial(_step_and_keep, work.step) if keeps_blocks else work.step
        self._links: list[_Link] = []
        self._n_lanes = 0

    def add_lane(
        self,
        column: Column,
        runs: list[range],
        state: TaskRef | None = None,
        plan: TaskRef | None = None,
    ) -> _Lane:
        """Reserve a link for each run, the first starting from `state`, and return the lane."""
        graph = self._reader.graph
        links = []
        for run in runs:
            link = graph.reserve(self._name)
            self._links.append(_Link(ReadRequest(column, run, link, self._n_lanes), plan, state))
            links.append(link)
            state = link
        self._n_lanes += 1
        if not self._keeps_blocks:
            return _Lane(links[-1], [])
        blocks = [_take(graph, "block", link) for link in links]
        return _Lane(_take(graph, "value", links[-1]), blocks)

    def define_links(self) -> None:
        """Define the reserved links. Their reads are made together, since they may share tasks."""
        # Only the second pass has plans. Until one is made, no link of it could use a chunk.
        first_plan = next((link.plan for link in self._links if link.plan is not None), None)
        requests = [link.request for link in self._links]
        reads = self._reader.reads_for_pass(requests, after=first_plan)
        for link, read in zip(self._links, reads, strict=True):
            self._reader.graph.each(link.request.consumer, self._step, link.plan, link.state, read)


def _merge_in_tree(graph: Graph, summaries: list[TaskRef]) -> _SummaryTree:
    """Merge the summaries of consecutive lanes by halves, and return the root of that tree."""
    if len(summaries) == 1:
        return _SummaryTree(summaries[0])
    middle = len(summaries) // 2
    left = _merge_in_tree(graph, summaries[:middle])
    right = _merge_in_tree(graph, summaries[middle:])
    summary = graph.each("merge-lanes", merge, left.summary, right.summary)
    return _SummaryTree(summary, halves=(left, right))


def _summaries_before_lanes(
    graph: Graph, tree: _SummaryTree, before: TaskRef | None
) -> Iterator[TaskRef | None]:
    """Yield for each lane in `tree` the task that gives the summary of all earlier steps.

    `before` gives the summary of the steps before the whole tree. By way of the tree, no lane waits
    for a chain of merges as long as the number of lanes.
    """
    if not tree.halves:
        yield before
        return
    left, right = tree.halves
    yield from _summaries_before_lanes(graph, left, before)
    middle = left.summary if before is None else graph.merge("merge-lanes", [before, left.summary])
    yield from _summaries_before_lanes(graph, right, middle)


class _FoldBuilder:
    """Adds the tasks of one fold to a graph, column by column.

    A column with a single chunk along time gets one task for both passes. Any other gets lanes. The
    links of its second pass read their chunks again, or take the blocks that the first pass kept.
    """

    def __init__(
        self, graph: Graph, layout: Layout, name: str, fold: Fold, trail: Trail | None
    ) -> None:
        self._graph, self._layout, self._fold, self._trail = graph, layout, fold, trail
        self._reader = Reader(graph, layout)
        keeps_blocks = trail is not None and trail.keeps_blocks
        is_worth_holding = layout.nbytes > LEAST_HELD_BYTES and layout.fits_in_memory
        #: Whether the first pass keeps its blocks for the second, as the trail needs them anyway.
        self._reads_once = keeps_blocks and is_worth_holding
        both = partial(_both_passes, fold, trail.digest if trail else None, keeps_blocks)
        first = partial(_step_without_plan, fold.first.step)
        self._both = _ReadingPass(self._reader, Pass(name, both))
        self._first = _ReadingPass(self._reader, Pass(fold.first.name, first), self._reads_once)
        self._second = _ReadingPass(self._reader, fold.second, keeps_blocks)

    def add_column(self, column: Column) -> TaskRef:
        """Add the tasks of a column, and return the one that gives its result."""
        if len(self._layout.time_chunks(column)) == 1:
            return self._add_whole_series(column)
        return self._add_lanes(column)

    def define_links(self) -> None:
        """Define the links of all columns that were added."""
        for reading_pass in (self._both, self._first, self._second):
            reading_pass.define_links()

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
        tree = _merge_in_tree(graph, [lane.result for lane in first_lanes])
        cells = self._reader.read_without_steps(column)
        plan = graph.each("plan", self._fold.plan, tree.summary, cells)
        states, stretches = [], []
        starts = _summaries_before_lanes(graph, tree, before=None)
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
            self._graph.track_progress(link, column.n_entries, self._layout.n_values(column, run))
            state = self._graph.each(link, self._fold.second.step, plan, state, block)
        return _Lane(link, blocks)

    def _cut_into_lanes(self, column: Column) -> list[list[range]]:
        """Return the runs of chunks in each lane of a column.

        A summary for each lane is kept between the passes. The number of lanes depends on the
        threads and not on the length of the record, and so does that memory.
        """
        n_columns = len(self._layout.all_columns)
        summary_bytes = _SUMMARY_BYTES * column.cells.size * column.n_entries * n_columns
        n_affordable = min(_SPARE_BYTES // summary_bytes, _MOST_SPARE_LANES)
        n_lanes_in_all_columns = max(self._graph.tasks_at_once, n_affordable)
        n_lanes = math.ceil(n_lanes_in_all_columns / n_columns)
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
    builder.define_links()
    return results
