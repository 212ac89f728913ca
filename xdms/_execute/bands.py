"""Passes over whole series, which resampling needs, in bounded memory.

A band is a set of cells whose whole series fit in one task. Small input is read once and held.
Large input is read once too, and waits on disk. Only the largest is read again for each pass.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from dask.task_spec import Task, TaskRef

from .._shared.types import Block
from . import cluster
from .layout import FINEST_GRAIN, Layout, bands_for_balance, even_slices
from .private import Request
from .reads import Reader
from .regroup import Held, Regrouped, regroup
from .resources import budget
from .store import Allowance, EntryStore, Limits, new_stores, with_stores
from .tasks import Graph


def _cut(cells: slice, blocks: list[Block]) -> list[Block]:
    return [block.cut(cells) for block in blocks]


def store_limits(layout: Layout) -> Limits:
    """Return the bounds on what the passes over `layout` may keep."""
    regrouped = 0 if layout.fits_in_memory else layout.nbytes
    return Limits(budget("cache-bytes"), budget("spill-bytes"), regrouped)


class Bands:
    def __init__(
        self,
        graph: Graph,
        layout: Layout,
        regrouped: Regrouped | None = None,
        store: EntryStore | None = None,
    ) -> None:
        self.graph, self.layout = graph, replace(layout, grain=FINEST_GRAIN)
        self._reader = Reader(graph, self.layout)
        if layout.fits_in_memory:
            self._held = self._hold()
        else:
            regrouped = regrouped or regroup(layout, graph.job)
            self._held = list(regrouped.reads(self._reader)) if regrouped else []
            graph.depend_on(regrouped and regrouped.pieces.name)
        held = {band.column.key for band in self._held}
        self._others = [column for column in self.layout.all_columns if column.key not in held]
        self._stores = self._add_stores(store)

    def _add_stores(self, store: EntryStore | None) -> dict[tuple[int, ...], Any]:
        """Return the argument that gives a task its stores, for each chunk of the batch."""
        on_cluster = self.layout.lazy and cluster.client() is not None
        self.graph.depend_on(on_cluster)
        if on_cluster:
            return {}
        if store is not None:
            return {(): Task(None, partial(list, [store]))}
        allowance = self.graph.add("allowance", partial(Allowance, store_limits(self.layout)))
        return {
            batch: self.graph.add("stores", partial(new_stores, columns[0].n_entries), allowance)
            for batch, columns in self.layout.columns.items()
        }

    @property
    def reread(self) -> bool:
        return bool(self._others)

    def _hold(self) -> list[Held]:
        columns = self.layout.all_columns
        if not self.layout.lazy:
            return [Held(c, c.region.size, self._reader.plain(c)) for c in columns]
        wanted = max(self.graph.width, bands_for_balance(self.layout.n_series, self.graph.threads))
        reads, count = [], math.ceil(wanted / len(columns))
        for column in columns:
            whole = self.graph.add("hold", list, self._reader.plain(column))
            for cells in even_slices(column.region.size, count):
                read = Task(None, partial(_cut, cells), whole)
                reads.append(Held(column, cells.stop - cells.start, read))
        return reads

    def map(
        self, name: str, function: Callable[..., Any], *inputs: Sequence[TaskRef], **constants: Any
    ) -> list[list[TaskRef]]:
        """``function(band, *inputs)`` for each band, for each chunk of the batch."""
        shared = {key: [refs[i] for refs in inputs] for i, key in enumerate(self.layout.columns)}
        requests = [
            Request(
                column, range(len(self.layout.time_chunks(column))), self.graph.reserve(name), i
            )
            for i, column in enumerate(self._others)
        ]
        reads = self._reader.fresh(requests, inputs[-1][0] if inputs else None)
        bands = []
        for column, n_cells, read in self._held:
            ref = self.graph.reserve(name)
            self.graph.watch(ref, column.n_entries, self.layout.n_steps * n_cells)
            bands.append((column, ref, read))
        bands += [(r.column, r.consumer, read) for r, read in zip(requests, reads, strict=True)]
        parts = defaultdict(list)
        for column, ref, read in bands:
            if self._stores:
                read = Task(None, with_stores, read, self._stores[column.batch])
            self.graph.each(ref, function, read, *shared[column.batch], **constants)
            parts[column.batch].append(ref)
        return [parts[key] for key in shared]
