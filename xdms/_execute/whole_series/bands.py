"""Give a pass its blocks of whole series, in bounded memory.

A *band* is a set of cells whose whole series fit in one task. Bands come in one of three ways:

- Small input is read once and held in memory.
- Large input is read once too, and waits on disk (`regroup`).
- Input too large for that, whose chunks are bands already, is read anew for each pass.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from dask.task_spec import Task, TaskRef

from ..._shared.types import Block
from .. import cluster
from ..graph.tasks import Argument, Graph
from ..layout import ChunkIndex, Column, Layout, bands_for_balance, even_slices
from ..reading.private import ReadRequest
from ..reading.reader import Reader
from .regroup import HeldBand, Regrouped, regroup
from .store import Allowance, EntryStore, StoreLimits, new_stores, with_stores


class _BandTask(NamedTuple):
    """The reserved task of one pass over one band, and the read that gives it the band."""

    column: Column
    ref: TaskRef
    read: Task


def _cut(cells: slice, *runs: list[Block]) -> list[Block]:
    """Return some cells' whole series for each entry, given its blocks in each run of steps."""
    bands = []
    for first, *later in zip(*runs, strict=True):
        band = first.cut(cells)
        if later:
            pieces = [band.values, *(block.values[:, cells] for block in later)]
            band = band._replace(values=np.concatenate(pieces))
        bands.append(band)
    return bands


class Bands:
    """The bands of a layout, in one graph. `regrouped` and `store` are made here if not given."""

    def __init__(
        self,
        graph: Graph,
        layout: Layout,
        regrouped: Regrouped | None = None,
        store: EntryStore | None = None,
    ) -> None:
        self._graph, self._layout = graph, replace(layout, heavy_work=True)
        self._reader = Reader(graph, self._layout)
        if layout.fits_in_memory:
            self._held = self._hold_in_memory()
        else:
            self._held = self._hold_on_disk(regrouped or regroup(layout, graph.tracker))
        held_columns = {band.column.key for band in self._held}
        self._columns_read_anew = [
            column for column in self._layout.all_columns if column.key not in held_columns
        ]
        self._stores = self._add_stores(store)

    @property
    def reads_anew(self) -> bool:
        """Whether each pass reads some of the input again."""
        return bool(self._columns_read_anew)

    def map(
        self, name: str, function: Callable[..., Any], inputs: Sequence[Sequence[TaskRef]]
    ) -> list[list[TaskRef]]:
        """Add ``function(block, *inputs)`` for each band, and return them by chunk of the batch.

        Each of the `inputs` has a task for each chunk of the batch.
        """
        batch_chunks = list(self._layout.columns)
        arguments = {index: [refs[i] for refs in inputs] for i, index in enumerate(batch_chunks)}
        # The pass needs its inputs in any case, so nothing need be read before the last is made.
        latest_input = inputs[-1][0] if inputs else None
        read_anew = self._reserve_read_anew(name, after=latest_input)
        results: dict[ChunkIndex, list[TaskRef]] = {index: [] for index in batch_chunks}
        for task in self._reserve_held(name) + read_anew:
            index, read = task.column.batch_index, task.read
            if self._stores:
                read = Task(None, with_stores, read, self._stores[index])
            results[index].append(self._graph.each(task.ref, function, read, *arguments[index]))
        return list(results.values())

    def _reserve_held(self, name: str) -> list[_BandTask]:
        """Reserve a task for each band that is held in memory or on disk."""
        tasks = []
        for band in self._held:
            ref = self._graph.reserve(name)
            self._graph.track_progress(
                ref, band.column.n_entries, self._layout.n_steps * band.n_cells
            )
            tasks.append(_BandTask(band.column, ref, band.read))
        return tasks

    def _reserve_read_anew(self, name: str, after: TaskRef | None) -> list[_BandTask]:
        """Reserve a task for each column that every pass reads anew, as one band."""
        requests = []
        for lane, column in enumerate(self._columns_read_anew):
            all_chunks = range(len(self._layout.time_chunks(column)))
            requests.append(ReadRequest(column, all_chunks, self._graph.reserve(name), lane))
        return [
            _BandTask(request.column, request.consumer, read)
            for request, read in zip(
                requests, self._reader.reads_for_pass(requests, after), strict=True
            )
        ]

    def _hold_in_memory(self) -> list[HeldBand]:
        """Return bands that are cut from columns which are read once and stay in memory."""
        graph, columns = self._graph, self._layout.all_columns
        if not self._layout.lazy:  # then the layout has made each column a band
            return [
                HeldBand(column, column.cells.size, self._reader.direct_read(column))
                for column in columns
            ]
        n_bands = max(graph.tasks_at_once, bands_for_balance(self._layout.n_series, graph.threads))
        bands = []
        for column in columns:
            runs = [
                graph.add("hold", list, self._reader.direct_read(column, run))
                for run in self._reader.runs(column, at_least=1)
            ]
            for cells in even_slices(column.cells.size, math.ceil(n_bands / len(columns))):
                read = Task(None, partial(_cut, cells), *runs)
                bands.append(HeldBand(column, cells.stop - cells.start, read))
        return bands

    def _hold_on_disk(self, regrouped: Regrouped | None) -> list[HeldBand]:
        """Return the bands that are joined from regrouped pieces, if there are any."""
        self._graph.add_to_token(regrouped.pieces.name if regrouped else None)
        return list(regrouped.held_bands(self._reader)) if regrouped else []

    def _add_stores(self, store: EntryStore | None) -> dict[ChunkIndex, Argument]:
        """Return what gives a task its stores, for each chunk of the batch. A cluster has none."""
        on_cluster = self._layout.lazy and cluster.client() is not None
        self._graph.add_to_token(on_cluster)
        if on_cluster:
            return {}
        if store is not None:  # of an `Immediate` runner, which has one entry
            return {(): Task(None, partial(list, [store]))}
        allowance = self._graph.add("allowance", partial(Allowance, StoreLimits.of(self._layout)))
        return {
            index: self._graph.add("stores", partial(new_stores, columns[0].n_entries), allowance)
            for index, columns in self._layout.columns.items()
        }
