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
from typing import Any, NamedTuple, Self

from dask.task_spec import GraphNode, Task, TaskRef
from dask.typing import Key

from ..._shared.types import Array, Block
from ..graph.tasks import Argument, Graph, nothing
from ..internals import run_tasks
from ..layout import Column, Layout
from .shared import SharedTasks
from .source import SourceGraph


class ReadRequest(NamedTuple):
    """A run of consecutive time chunks of a column, which the task `consumer` will take."""

    column: Column
    run: range  # the numbers of the chunks along time
    consumer: TaskRef
    #: Consumers with the same number here run one after the other, in the order of their requests.
    lane: int


@dataclass(frozen=True)
class _Subgraph:
    """Some of the input's tasks, as a function from the values of `inputs` to `outputs`."""

    nodes: dict[Key, GraphNode]
    inputs: tuple[Key, ...]
    outputs: tuple[Key, ...]

    @classmethod
    def of(cls, nodes: dict[Key, GraphNode], outputs: Sequence[Key]) -> Self:
        """Return the subgraph whose inputs are all that is needed and not among `nodes`."""
        needed = {*outputs, *(key for node in nodes.values() for key in node.dependencies)}
        return cls(nodes, tuple(needed - nodes.keys()), tuple(outputs))

    def __call__(self, *values: Any) -> list[Any]:
        known = dict(zip(self.inputs, values, strict=True))
        wanted = [key for key in self.outputs if key not in known]
        if wanted:
            known.update(zip(wanted, run_tasks(self.nodes, wanted, dict(known)), strict=True))
        return [known[key] for key in self.outputs]


def _read(
    make_blocks: Callable[..., list[Block]],
    subgraph: _Subgraph,
    weights: Array | None,
    _spacer: None,
    *inputs: Any,
) -> list[Block]:
    """Return a block for each entry, from the chunks that `subgraph` computes from `inputs`."""
    return make_blocks(weights, *subgraph(*inputs))


def _order_of_consumption(requests: Sequence[ReadRequest], lanes_at_once: int) -> list[int]:
    """Return the requests' numbers in an order that keeps the threads busy with few lanes open.

    It takes `lanes_at_once` lanes at a time, and one request from each of them in turn.
    """
    by_lane = defaultdict(list)
    for i, request in enumerate(requests):
        by_lane[request.lane].append(i)
    lanes, order = list(by_lane.values()), []
    for first in range(0, len(lanes), lanes_at_once):
        for turn in zip_longest(*lanes[first : first + lanes_at_once]):
            order += [i for i in turn if i is not None]
    return order


def private_reads(
    graph: Graph,
    layout: Layout,
    source: SourceGraph,
    requests: list[ReadRequest],
    weights: Argument,
    after: TaskRef | None,
) -> list[Task]:
    """Return a read for each request, which runs the input's tasks that it alone needs.

    Tasks that several requests need are copied into the graph, and start once `after` is done.
    """
    chunk_keys = [layout.keys(request.column, request.run) for request in requests]
    division = source.divide(chunk_keys, [request.run for request in requests])
    shared = SharedTasks(graph, source, division.stages, after)
    # Dask would fuse a lane into one long task if each consumer needed only the one before it, and
    # Ctrl-C cannot stop a task. So all but the first of a lane also need this empty task.
    spacer = graph.add("wait", nothing)
    reads, started_lanes = {}, set()
    for i in _order_of_consumption(requests, graph.tasks_at_once):
        request, subgraph = requests[i], _Subgraph.of(division.private[i], chunk_keys[i])
        make_blocks = partial(request.column.cells.blocks, request.column.n_entries)
        reads[i] = Task(
            None,
            partial(_read, make_blocks, subgraph),
            weights,
            spacer if request.lane in started_lanes else None,
            *shared.supply(request.consumer, request.lane, subgraph.inputs),
        )
        started_lanes.add(request.lane)
    shared.finish()
    return [reads[i] for i in range(len(requests))]
