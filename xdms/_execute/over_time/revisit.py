"""After a fold, look again at the steps that its result points to: a *revisit*.

For the means before and after a date, say, the fold has left a summary of each stretch of time, so
only the stretch that holds the date must be read again. dask's own means would read all chunks
again, which a server makes slow.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import accumulate
from typing import Any, NamedTuple

from dask.task_spec import Task, TaskRef
from dask.typing import Key

from ..._shared.types import Block
from ..graph.tasks import Graph
from ..internals import function_and_arguments
from ..layout import Column, Layout
from ..reading.private import ReadRequest
from ..reading.reader import Reader
from .fold import Stretch, Trail


class Revisit(NamedTuple):
    """The functions of a revisit. States merge along time, and results across cells."""

    #: ``step(target, state, read_block, block_steps, stretch_steps)`` returns the next state. The
    #: `target` says what to look at, such as a date. A stretch's first state is its digest. The
    #: block is read only if ``read_block()`` is called, and both `steps` are ranges of time steps.
    step: Callable[..., Any]
    #: ``finish(state, cells)`` returns the result of the cells. `cells` is a block without steps.
    finish: Callable[..., Any]


class _Visit(NamedTuple):
    """The reserved task for one run of a stretch, and the read that it may do."""

    request: ReadRequest
    read: Task


def _step_each_entry(
    step: Callable[..., Any],
    block_steps: range,
    stretch_steps: range,
    read: Callable[..., list[Block]],
    targets: list[Any],
    states: list[Any],
    *read_arguments: Any,
) -> list[Any]:
    """Return each entry's next state. The blocks are read once, and only if an entry asks."""
    blocks = cache(lambda: read(*read_arguments))

    def block_of(entry: int) -> Block:
        return blocks()[entry]

    return [
        step(target, state, partial(block_of, entry), block_steps, stretch_steps)
        for entry, (target, state) in enumerate(zip(targets, states, strict=True))
    ]


def _reserve_visits(
    reader: Reader, name: str, trail: Trail, after: TaskRef
) -> dict[Key, list[_Visit]]:
    """Return the visits of each stretch, by the key of its digest."""
    columns = reader.layout.all_columns
    stretches = [stretch for column in columns for stretch in trail.stretches[column.key]]
    requests = [
        ReadRequest(stretch.column, run, reader.graph.reserve(name), lane)
        for lane, stretch in enumerate(stretches)
        for run in stretch.runs
    ]
    if trail.keeps_blocks:
        reads = [Task(None, list, kept) for stretch in stretches for kept in stretch.blocks]
    else:
        reads = reader.reads_for_pass(requests, after, optional=True)
    visits: dict[Key, list[_Visit]] = {stretch.digest.key: [] for stretch in stretches}
    for request, read in zip(requests, reads, strict=True):
        visits[stretches[request.lane].digest.key].append(_Visit(request, read))
    return visits


def add_revisit(
    graph: Graph, layout: Layout, name: str, trail: Trail, work: Revisit, targets: Sequence[TaskRef]
) -> list[TaskRef]:
    """Add a revisit to the graph, and return the task of its result for each chunk of the batch.

    `targets` has a task for each chunk of the batch, which tells `work` what to look at.
    """
    reader = Reader(graph, layout)
    visits = _reserve_visits(reader, name, trail, after=targets[0])

    def add_stretch(stretch: Stretch, chunk_starts: list[int], target: TaskRef) -> TaskRef:
        """Add the chain of visits to one stretch, and return the task of its last state."""
        first_run, last_run = stretch.runs[0], stretch.runs[-1]
        stretch_steps = range(chunk_starts[first_run.start], chunk_starts[last_run.stop])
        state = stretch.digest
        for request, read in visits[stretch.digest.key]:
            block_steps = range(chunk_starts[request.run.start], chunk_starts[request.run.stop])
            # Taken apart, or dask would do the read before the step could decline it.
            read_function, read_arguments = function_and_arguments(read)
            step = partial(_step_each_entry, work.step, block_steps, stretch_steps, read_function)
            state = graph.add(request.consumer, step, target, state, *read_arguments)
        return state

    def add_column(column: Column, target: TaskRef) -> TaskRef:
        """Add the visits to all stretches of a column, and return the task of its result."""
        chunk_starts = list(accumulate(layout.time_chunks(column), initial=0))
        stretches = trail.stretches[column.key]
        states = [add_stretch(stretch, chunk_starts, target) for stretch in stretches]
        state = graph.merge(f"merge-{name}", states)
        return graph.each(f"conclude-{name}", work.finish, state, reader.read_without_steps(column))

    return [
        graph.merge(f"merge-{name}", [add_column(column, target) for column in columns])
        for columns, target in zip(layout.columns.values(), targets, strict=True)
    ]
