"""Passes over whole series, which resampling needs, in bounded memory.

A band is a set of cells whose whole series fit in one task. Small input is read once and held.
Large input is read again for each pass, and, if it is chunked in time, again for each band: a
rechunk would have to hold all of it at once.
"""

import itertools
import math
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from dask.task_spec import Task, TaskRef

from .._types import Block
from .layout import Column, Layout
from .reads import Reader, Request
from .resources import budget, scheduler_threads
from .tasks import Graph

_Gates = dict[tuple[int, ...], TaskRef | None]


def _cut(cells: slice, blocks: list[Block], _gate: Any = None, *, copy: bool) -> list[Block]:
    return [Block(*(np.array(part[..., cells], copy=copy) for part in block)) for block in blocks]


def _join(*pieces: list[Block]) -> list[Block]:
    return [
        runs[0]._replace(values=np.concatenate([run.values for run in runs]))
        for runs in zip(*pieces, strict=True)
    ]


def _slices(column: Column, count: int) -> list[slice]:
    count = min(count, column.region.size)
    edges = [i * column.region.size // count for i in range(count + 1)]
    return list(itertools.starmap(slice, itertools.pairwise(edges)))


def fits(layout: Layout) -> bool:
    """Whether to read the input once and hold it."""
    return layout.nbytes <= budget("hold-bytes")


class Bands:
    def __init__(self, graph: Graph, layout: Layout) -> None:
        self.graph, self.layout = graph, replace(layout, grain=2**14)
        self._reader = Reader(graph, self.layout)
        self._held = self._hold() if not layout.lazy or fits(layout) else None

    def _hold(self) -> list[tuple[Column, Task]]:
        columns = self.layout.all_columns
        if not self.layout.lazy:
            return [(column, self._reader.plain(column)) for column in columns]
        reads, count = [], math.ceil(2 * scheduler_threads() / len(columns))
        for column in columns:
            whole = self.graph.add("regroup", list, self._reader.plain(column))
            for cells in _slices(column, count):
                reads.append((column, Task(None, partial(_cut, cells, copy=False), whole)))
        return reads

    def _reread(self, name: str, gates: _Gates) -> list[tuple[Column, Task, TaskRef]]:
        """Each band's column, its read, and the key of the task that is to consume it."""
        layout, reader, graph = self.layout, self._reader, self.graph
        whole, by_band = [], defaultdict(list)
        for column in layout.all_columns:
            count = math.ceil(layout.step_bytes(column) * layout.n_steps / budget("band-bytes"))
            chunks = range(len(layout.time_chunks(column)))
            if len(chunks) == 1 or count == 1:
                whole.append(Request(column, chunks, gates[column.batch]))
            else:
                runs = reader.group(column, 1)
                for band, cells in enumerate(_slices(column, count)):
                    by_band[band].append((column, cells, runs))
        pairs = zip(whole, reader.fresh(whole), strict=True)
        reads = [(request.column, read, graph.reserve(name)) for request, read in pairs]

        # A band is gathered only when an earlier one is done with: one at a time for each thread.
        waiting: deque[TaskRef | None] = deque([None] * scheduler_threads())
        for members in by_band.values():
            requests, consumers = [], []
            for column, _, runs in members:
                gate = waiting.popleft() or gates[column.batch]
                requests += [Request(column, run, gate) for run in runs]
                consumers.append(graph.reserve(name))
                waiting.append(consumers[-1])
            fresh = zip(reader.fresh(requests), requests, strict=True)
            for (column, cells, runs), consumer in zip(members, consumers, strict=True):
                cut, own = partial(_cut, cells, copy=True), itertools.islice(fresh, len(runs))
                pieces = [graph.add("regroup", cut, read, request.after) for read, request in own]
                reads.append((column, Task(None, _join, *pieces), consumer))
        return reads

    def reduce(
        self, name: str, function: Callable[..., Any], *inputs: Sequence[TaskRef], **constants: Any
    ) -> list[TaskRef]:
        """Merge ``function(band, *inputs)`` over the bands, for each chunk of the batch."""
        shared = {key: [refs[i] for refs in inputs] for i, key in enumerate(self.layout.columns)}
        if self._held:
            reads = [(column, read, self.graph.reserve(name)) for column, read in self._held]
        else:
            reads = self._reread(
                name, {k: refs[-1] if refs else None for k, refs in shared.items()}
            )
        parts = defaultdict(list)
        for column, read, ref in reads:
            self.graph.each(ref, function, read, *shared[column.batch], **constants)
            parts[column.batch].append(ref)
        return [self.graph.merge(f"merge-{name}", parts[key]) for key in shared]

    def each(
        self, name: str, function: Callable[..., Any], *inputs: Sequence[TaskRef], **constants: Any
    ) -> list[TaskRef]:
        """Apply `function` to results of earlier passes, for each chunk of the batch."""
        rows = zip(*inputs, strict=True)
        return [self.graph.each(name, function, *refs, **constants) for refs in rows]
