"""Copy into the graph, for one pass, the input's tasks that several requests need.

Two sets of `Waves` bound what is held. By the waves of chunks, a few chunks are read at a time, and
the work on them is finished before more are read. By the waves of consumers, none is read for a
consumer whose turn is still far off.

Left to dask, with or without its `bind`, a lazy anomaly holds the whole input.
"""

from collections.abc import Iterable
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

from dask.task_spec import GraphNode, List, TaskRef
from dask.typing import Key

from ..graph.tasks import Graph
from ..internals import run_task
from .source import SourceGraph
from .waves import Waves

#: The stage of the copies that serve the consumers. Those of aggregates count from 1.
_CONSUMERS_STAGE = 0


class _Copy(NamedTuple):
    """A task of the input, as copied for one stage.

    A chunk that feeds both an anomaly and its mean is thus read for each, and does not wait in
    memory for the mean.
    """

    key: Key
    stage: int


class _Placed(NamedTuple):
    """A task of our graph, and the latest wave of each set that it needs."""

    ref: TaskRef
    chunk_wave: int
    consumer_wave: int


def _run(node: GraphNode, inputs: tuple[Key, ...], _gates: Any, *values: Any) -> Any:
    return run_task(node, dict(zip(inputs, values, strict=True)))


def _chunk_order(key: Key) -> tuple[list[Any], str]:
    """Return a sort key that puts the chunks of an array in the order of their index."""
    index = [item for item in key if isinstance(item, Real)] if isinstance(key, tuple) else []
    return index, str(key)


class SharedTasks:
    """The shared tasks of one pass. `serve` each consumer in the order of use, and then `close`."""

    def __init__(
        self, graph: Graph, source: SourceGraph, stages: dict[Key, int], after: TaskRef | None
    ) -> None:
        self._graph, self._nodes, self._stages = graph, source.nodes, stages
        self._chunk_waves, self._consumer_waves = Waves(graph, after), Waves(graph)
        self._placed: dict[_Copy, _Placed] = {}
        self._latest_consumers: dict[int, _Placed] = {}  # by lane
        #: The wave of the consumer that is being served, once a chunk is read for it.
        self._current_wave: int | None = None

    def serve(self, consumer: TaskRef, lane: int, keys: tuple[Key, ...]) -> list[TaskRef]:
        """Return the arguments that give the values of `keys` to the next consumer of a lane."""
        self._current_wave = None
        if copies := self._copies(keys, _CONSUMERS_STAGE):
            self._place_with_inputs(copies)
            self._join_wave(consumer, lane, copies)
        return self._refs(keys, _CONSUMERS_STAGE)

    def close(self) -> None:
        """Add the tasks that open each wave."""
        self._chunk_waves.close()
        self._consumer_waves.close()

    def _copy(self, key: Key, stage: int) -> _Copy:
        """Return the copy that tasks of `stage` use. An aggregate has only one, in its stage."""
        return _Copy(key, self._stages.get(key, stage))

    def _copies(self, keys: Iterable[Key], stage: int) -> list[_Copy]:
        """Return the copies of those keys that are tasks, and not data or futures."""
        tasks = (key for key in keys if key in self._nodes)
        return [self._copy(key, stage) for key in sorted(tasks, key=_chunk_order)]

    def _refs(self, keys: Iterable[Key], stage: int) -> list[TaskRef]:
        return [
            self._placed[self._copy(key, stage)].ref if key in self._nodes else TaskRef(key)
            for key in keys
        ]

    def _join_wave(self, consumer: TaskRef, lane: int, copies: list[_Copy]) -> None:
        """Make a consumer part of the latest wave that it needs, so later waves wait for it."""
        previous = [self._latest_consumers[lane]] if lane in self._latest_consumers else []
        needed = previous + [self._placed[copy] for copy in copies]
        wave = max(task.consumer_wave for task in needed)
        self._consumer_waves.leads_to(wave, consumer, [task.ref for task in previous])
        self._latest_consumers[lane] = _Placed(consumer, chunk_wave=0, consumer_wave=wave)

    def _place_with_inputs(self, copies: list[_Copy]) -> None:
        """Place the copies and all that they need, depth first. Graphs are too deep to recurse."""
        stack = [(copy, False) for copy in reversed(copies)]
        while stack:
            copy, inputs_are_placed = stack.pop()
            if copy in self._placed:
                continue
            inputs = self._copies(self._nodes[copy.key].dependencies, copy.stage)
            if inputs_are_placed:
                self._place(copy, inputs)
            else:
                stack.append((copy, True))
                stack += [(needed, False) for needed in reversed(inputs)]

    def _place(self, copy: _Copy, inputs: list[_Copy]) -> None:
        """Add a copy to the graph. One that starts the work of its stage waits for its waves."""
        placed_inputs = [self._placed[needed] for needed in inputs]
        if any(needed.stage == copy.stage for needed in inputs):
            chunk_wave = max(task.chunk_wave for task in placed_inputs)
            consumer_wave = max(task.consumer_wave for task in placed_inputs)
            gates = None
        else:
            if self._current_wave is None:
                self._current_wave = self._consumer_waves.admit()
            chunk_wave, consumer_wave = self._chunk_waves.admit(), self._current_wave
            gates = List(
                self._chunk_waves.gate(chunk_wave),
                self._consumer_waves.gate(consumer_wave),
                self._chunk_waves.seat(),
            )
        node = self._nodes[copy.key]
        keys = tuple(node.dependencies)
        arguments = self._refs(keys, copy.stage)
        ref = self._graph.add("input", partial(_run, node, keys), gates, *arguments)
        self._chunk_waves.leads_to(chunk_wave, ref, [task.ref for task in placed_inputs])
        self._placed[copy] = _Placed(ref, chunk_wave, consumer_wave)
