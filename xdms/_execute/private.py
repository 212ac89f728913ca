"""Read chunks inside the tasks that use them.

If two passes shared the input's own tasks, dask would hold every chunk from the first pass until
the second. If a pass only cloned them, idle threads would read ahead of the tasks that consume the
chunks. So each pass gets a private copy of the input's tasks, run by the consumer itself.

dask's `bind` gives such a copy, but holds the whole input if that is lazy work, such as an anomaly.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import Any, NamedTuple

from dask.task_spec import GraphNode, Task, TaskRef
from dask.typing import Key

from .internals import run_tasks
from .layout import Column, Layout
from .shared import Shared
from .source import Source
from .tasks import Graph, Input, nothing


class Request(NamedTuple):
    """Some consecutive time chunks of a column, which one task will consume."""

    column: Column
    chunks: range
    consumer: TaskRef
    #: Requests of one lane are consumed one after the other.
    lane: int


@dataclass(frozen=True)
class _Program:
    """Runs some of the input's tasks, given the values that they refer to."""

    nodes: dict[Key, GraphNode]
    inputs: tuple[Key, ...]
    outputs: tuple[Key, ...]

    def __call__(self, *values: Any) -> list[Any]:
        known = dict(zip(self.inputs, values, strict=True))
        wanted = [key for key in self.outputs if key not in known]
        if wanted:
            known.update(zip(wanted, run_tasks(self.nodes, wanted, dict(known)), strict=True))
        return [known[key] for key in self.outputs]


def _read(make: Callable[..., Any], program: _Program, weights: Any, _: Any, *values: Any) -> Any:
    return make(weights, *program(*values))


def _in_turn(requests: Sequence[Request], width: int) -> list[int]:
    """An order in which to consume requests that keeps the threads busy with few lanes open."""
    lanes = defaultdict(list)
    for i, request in enumerate(requests):
        lanes[request.lane].append(i)
    waiting = list(lanes.values())
    groups = (waiting[i : i + width] for i in range(0, len(waiting), width))
    return [i for group in groups for row in zip_longest(*group) for i in row if i is not None]


def private_reads(
    graph: Graph,
    layout: Layout,
    source: Source,
    requests: list[Request],
    weights: Input,
    after: TaskRef | None,
) -> list[Task]:
    """Give each request the tasks that it alone needs, and copy those that several share."""
    outputs = [layout.keys(request.column, request.chunks) for request in requests]
    private, summaries = source.divide(outputs, [request.chunks for request in requests])
    shared, reads = Shared(graph, source, summaries, after), {}
    # Dask fuses a chain of tasks with one argument each, and Ctrl-C cannot stop a task. So all but
    # the first of a lane take a second, empty one.
    spacer, started = graph.add("wait", nothing), set()
    for i in _in_turn(requests, graph.width):
        (column, _, consumer, lane), nodes, keys = requests[i], private[i], outputs[i]
        needs = {*keys, *(key for node in nodes.values() for key in node.dependencies)}
        program = _Program(nodes, tuple(needs - nodes.keys()), tuple(keys))
        make = partial(column.region.blocks, column.n_entries)
        refs = shared.serve(consumer, lane, program.inputs)
        apart = spacer if lane in started else None
        started.add(lane)
        reads[i] = Task(None, partial(_read, make, program), weights, apart, *refs)
    shared.close()
    return [reads[i] for i in range(len(requests))]
