"""Make the arguments through which tasks receive blocks of the input.

Such an argument is a *read*: a task without a key, which dask runs inside the task that takes it.
It gives a list of blocks, one for each entry in a chunk of the batch.
"""

from collections.abc import Sequence
from functools import partial

from dask.task_spec import Task, TaskRef

from ..graph.tasks import Graph, identity
from ..internals import DaskArray
from ..layout import Column, Layout
from ..resources import budget
from .private import ReadRequest, private_reads
from .source import SourceGraph

#: The most chunks that one task reads, however small they are. A judgement.
_MOST_CHUNKS = 64


class Reader:
    """Makes the reads of one layout for one graph."""

    def __init__(self, graph: Graph, layout: Layout) -> None:
        self.graph, self.layout = graph, layout
        self._sources: dict[int, SourceGraph] = {}  # by variable
        self._n_linked: dict[int, int] = {}  # by variable
        if layout.lazy:
            graph.arrays.update({array.name: array for array in layout.arrays})
        self._weights = self._add_weights()

    def runs(self, column: Column, at_least: int) -> list[range]:
        """Return a column's chunks along time in *runs*: ranges that are worth a task each.

        There are about `at_least` of them or more, if the chunks allow it.
        """
        lengths = self.layout.time_chunks(column)
        step_bytes = self.layout.step_bytes(column) * self._n_linked_columns(column.variable)
        most_steps = min(budget("step-bytes") / step_bytes, sum(lengths) / at_least)
        runs, start, n_steps = [], 0, 0
        for i, length in enumerate(lengths):
            is_full = n_steps + length > most_steps or i - start >= _MOST_CHUNKS
            if is_full and n_steps and length:  # an empty chunk joins its neighbour's run
                runs.append(range(start, i))
                start, n_steps = i, 0
            n_steps += length
        return [*runs, range(start, len(lengths))]

    def direct_read(self, column: Column, run: range | None = None) -> Task:
        """Return a read through the input's own tasks, whose chunks dask may hold for any time.

        By default it reads all of the column's chunks.
        """
        make_blocks = partial(column.cells.blocks, column.n_entries)
        if not self.layout.lazy:  # then a column is one chunk
            array = self.layout.arrays[column.variable]
            view = array[(*column.entries, slice(None), *column.cells.sides)]
            return Task(None, make_blocks, self._weights, view)
        if run is None:
            run = range(len(self.layout.time_chunks(column)))
        return Task(None, make_blocks, self._weights, *map(TaskRef, self.layout.keys(column, run)))

    def read_without_steps(self, column: Column) -> Task:
        """Return a read of blocks that have the column's weights and positions, and no steps."""
        return Task(None, partial(column.cells.blocks, column.n_entries), self._weights)

    def reads_for_pass(
        self, requests: Sequence[ReadRequest], after: TaskRef | None = None, optional: bool = False
    ) -> list[Task]:
        """Return a read for each request of a pass, and count each consumer as progress.

        The pass reads its chunks anew, so dask holds none of them for another pass. `after` is a
        task that the pass needs in any case, before which no shared chunk is read. An `optional`
        pass may never be computed, so progress does not count on it.
        """
        if not optional:
            for request in requests:
                n_values = self.layout.n_values(request.column, request.run)
                self.graph.track_progress(request.consumer, request.column.n_entries, n_values)
        reads: dict[int, Task] = {}
        for variable in sorted({request.column.variable for request in requests}):
            places = [i for i, asked in enumerate(requests) if asked.column.variable == variable]
            of_variable = self._reads_of_variable(variable, [requests[i] for i in places], after)
            reads.update(zip(places, of_variable, strict=True))
        return [reads[i] for i in range(len(requests))]

    def _reads_of_variable(
        self, variable: int, requests: list[ReadRequest], after: TaskRef | None
    ) -> list[Task]:
        """Return private reads if the variable's tasks can run inside ours, or else direct ones."""
        if self.layout.lazy:
            source = self._source(variable)
            if source.movable and self.graph.adopt_annotations(source.annotations):
                self.graph.tasks.update(source.data)
                return private_reads(
                    self.graph, self.layout, source, requests, self._weights, after
                )
        return [self.direct_read(request.column, request.run) for request in requests]

    def _add_weights(self) -> TaskRef | None:
        """Return the task that gives the weights of all cells, if there are any."""
        if self.layout.weights is None:
            return None
        if not isinstance(self.layout.weights, DaskArray):
            return self.graph.add("weights", partial(identity, self.layout.weights))
        weights = self.layout.weights.rechunk(-1)
        self.graph.arrays[weights.name] = weights
        return TaskRef((weights.name, 0))

    def _source(self, variable: int) -> SourceGraph:
        if variable not in self._sources:
            self._sources[variable] = SourceGraph(self.layout.arrays[variable])
        return self._sources[variable]

    def _n_linked_columns(self, variable: int) -> int:
        """Return how many columns come into memory when one of them is read.

        If the user cut whole maps into tiles, reading one tile reads all. Such columns are
        *linked*, and their runs must be shorter to take the same memory.
        """
        if variable not in self._n_linked:
            columns = [column for column in self.layout.all_columns if column.variable == variable]
            self._n_linked[variable] = len(columns) if self._are_linked(columns) else 1
        return self._n_linked[variable]

    def _are_linked(self, columns: list[Column]) -> bool:
        """Return whether the first column shares a task with others, in the middle of time."""
        if len(columns) == 1:
            return False
        first = columns[0]
        middle = len(self.layout.time_chunks(first)) // 2
        run = range(middle, middle + 1)
        [key] = self.layout.keys(first, run)
        other_keys = [other for column in columns[1:] for other in self.layout.keys(column, run)]
        # What serves other times too, such as a mask or a mean, is no such link.
        [at_start] = self.layout.keys(first, range(1))
        return self._source(first.variable).shares_a_task(key, other_keys, apart_from=at_start)
