"""The paper's test: one pass over whole series, or two over data that is chunked in time."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from dask.task_spec import TaskRef

from .._kernels import moments, scan
from .._options import Options
from .._types import Block, Clock, Evidence, merge
from .layout import Column, Layout, even_slices
from .reads import Reader, Request
from .resources import scheduler_threads
from .tasks import Graph

#: A lane's summary takes about this many bytes a cell. Lanes that no thread needs get this much.
_SUMMARY_BYTES, _SPARE_BYTES = 64, 2**24
_MOST_SPARE_LANES = 32


class _Span(NamedTuple):
    """Consecutive lanes, and their merged moments."""

    moments: TaskRef
    halves: tuple["_Span", ...] = ()


class _Chains:
    """One pass: a chain of tasks along each lane, each of which reads its own chunks."""

    def __init__(self, reader: Reader, name: str) -> None:
        self.reader, self.name = reader, name
        self.requests: list[Request] = []
        self.inputs: list[tuple[TaskRef | None, ...]] = []

    def add(
        self, column: Column, lane: list[range], state: TaskRef | None, *shared: TaskRef
    ) -> TaskRef:
        """Add a lane that starts from `state`, and return its last state."""
        number = len(self.requests)
        for chunks in lane:
            link = self.reader.graph.reserve(self.name)
            self.requests.append(Request(column, chunks, link, number))
            self.inputs.append((*shared, state))
            state = link
        assert state is not None
        return state

    def define(self, function: Callable[..., object], **constants: object) -> None:
        reads = self.reader.fresh(self.requests, self.inputs[0][0] if self.inputs else None)
        for request, inputs, read in zip(self.requests, self.inputs, reads, strict=True):
            self.reader.graph.each(request.consumer, function, *inputs, read, **constants)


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
    return _Span(graph.each("merge-moments", merge, left.moments, right.moments), (left, right))


def _prefixes(graph: Graph, span: _Span, before: TaskRef | None) -> Iterator[TaskRef | None]:
    """For each lane, the moments of all that precedes it, in logarithmic depth."""
    if not span.halves:
        yield before
        return
    left, right = span.halves
    yield from _prefixes(graph, left, before)
    middle = graph.merge(
        "merge-moments", [ref for ref in (before, left.moments) if ref is not None]
    )
    yield from _prefixes(graph, right, middle)


def _examine(_state: None, block: Block, clock: Clock, options: Options) -> Evidence:
    """Both passes, as the only link of a chain."""
    return scan.examine(block, clock, options)


def evidence(graph: Graph, layout: Layout, clock: Clock, options: Options) -> list[TaskRef]:
    """The `Evidence` of each chunk of the batch."""
    reader = Reader(graph, layout)
    first, second = _Chains(reader, "moments"), _Chains(reader, "scan")
    only = _Chains(reader, "examine")
    n_columns, threads = len(layout.all_columns), scheduler_threads() if layout.lazy else 1

    def examine(column: Column) -> TaskRef:
        if len(layout.time_chunks(column)) == 1:
            return only.add(column, [range(1)], None)
        lanes = _lanes(reader, column, threads, n_columns)
        whole = _span(graph, [first.add(column, lane, None) for lane in lanes])
        cells = reader.plain(column, range(0))
        plan = graph.each(
            "plan", scan.make_plan, whole.moments, cells, clock=clock, options=options
        )
        ends = [
            second.add(column, lane, before, plan)
            for lane, before in zip(lanes, _prefixes(graph, whole, None), strict=True)
        ]
        return graph.each("conclude", scan.conclude, plan, graph.merge("merge-scans", ends, 2))

    results = [
        graph.merge("merge-evidence", [examine(column) for column in columns])
        for columns in layout.columns.values()
    ]
    only.define(_examine, clock=clock, options=options)
    first.define(moments.extend, options=options, n_total=layout.n_steps)
    second.define(scan.advance, options=options)
    return results
