"""Passes over whole series, which resampling needs, in bounded memory.

A band is a set of cells whose whole series fit in one task. Small input is read once and held.
Large input is read again for each pass, and, if it is chunked in time, again for each band: a
rechunk would have to hold all of it at once.
"""

import itertools
import math
from collections import defaultdict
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
_Reads = dict[tuple[int, ...], list[Task]]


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

    def _hold(self) -> _Reads:
        reads: _Reads = defaultdict(list)
        columns = self.layout.all_columns
        count = math.ceil(2 * scheduler_threads() / len(columns)) if self.layout.lazy else 1
        for column in columns:
            read = self._reader.plain(column)
            if not self.layout.lazy:
                reads[column.batch].append(read)
                continue
            whole = self.graph.add("regroup", list, read)
            for cells in _slices(column, count):
                reads[column.batch].append(Task(None, partial(_cut, cells, copy=False), whole))
        return reads

    def _reread(self, gates: _Gates) -> _Reads:
        layout, reader = self.layout, self._reader
        reads: _Reads = defaultdict(list)
        whole, by_band = [], defaultdict(list)
        for column in layout.all_columns:
            count = math.ceil(layout.step_bytes(column) * layout.n_steps / budget("band-bytes"))
            chunks = range(len(layout.time_chunks(column)))
            if len(chunks) == 1 or count == 1:
                whole.append(Request(column, chunks, gates[column.batch]))
            else:
                for band, cells in enumerate(_slices(column, count)):
                    by_band[band].append((column, cells, reader.group(column, 1)))
        for request, read in zip(whole, reader.fresh(whole), strict=True):
            reads[request.column.batch].append(read)
        for members in by_band.values():
            requests = [Request(c, run, gates[c.batch]) for c, _, runs in members for run in runs]
            fresh = iter(reader.fresh(requests))
            for column, cells, runs in members:
                cut, gate = partial(_cut, cells, copy=True), gates[column.batch]
                pieces = [self.graph.add("regroup", cut, next(fresh), gate) for _ in runs]
                reads[column.batch].append(Task(None, _join, *pieces))
        return reads

    def reduce(
        self, name: str, function: Callable[..., Any], *inputs: Sequence[TaskRef], **constants: Any
    ) -> list[TaskRef]:
        """Merge ``function(band, *inputs)`` over the bands, for each chunk of the batch."""
        shared = {
            batch: [refs[i] for refs in inputs] for i, batch in enumerate(self.layout.columns)
        }
        gates = {batch: refs[-1] if refs else None for batch, refs in shared.items()}
        reads = self._held or self._reread(gates)
        return [
            self.graph.merge(
                f"merge-{name}",
                [
                    self.graph.each(name, function, read, *refs, **constants)
                    for read in reads[batch]
                ],
            )
            for batch, refs in shared.items()
        ]

    def each(
        self, name: str, function: Callable[..., Any], *inputs: Sequence[TaskRef], **constants: Any
    ) -> list[TaskRef]:
        """Apply `function` to results of earlier passes, for each chunk of the batch."""
        rows = zip(*inputs, strict=True)
        return [self.graph.each(name, function, *refs, **constants) for refs in rows]
