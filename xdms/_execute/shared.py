"""Copies, for one pass, of the input's tasks that several readers need.

Two sets of waves bound what is held. A few chunks are read at a time, and the work on them is
finished before more are read. And none is read for a reader whose turn is still far off.

Left to dask, with or without its `bind`, a lazy anomaly holds the whole input.
"""

from collections.abc import Iterable
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

from dask.task_spec import GraphNode, List, TaskRef
from dask.typing import Key

from .internals import run_task
from .source import Source
from .tasks import Graph
from .waves import Waves


class _Copy(NamedTuple):
    """Each stage of summaries has its own copies, and so have the readers, as stage 0.

    A chunk that feeds both an anomaly and its mean is thus read for each, and does not wait in
    memory for the mean.
    """

    key: Key
    stage: int


class _Placed(NamedTuple):
    """A task, and the latest waves that it needs."""

    ref: TaskRef
    chunk_wave: int
    reader_wave: int


def _run(node: GraphNode, inputs: tuple[Key, ...], _gates: Any, *values: Any) -> Any:
    return run_task(node, dict(zip(inputs, values, strict=True)))


def _position(key: Key) -> tuple[list[Any], str]:
    """Sorts the chunks of an array by their index."""
    index = [part for part in key if isinstance(part, Real)] if isinstance(key, tuple) else []
    return index, str(key)


class Shared:
    def __init__(
        self, graph: Graph, source: Source, summaries: dict[Key, int], after: TaskRef | None
    ) -> None:
        self._graph, self._nodes, self._summaries = graph, source.nodes, summaries
        self._chunks, self._readers = Waves(graph, after), Waves(graph)
        self._placed: dict[_Copy, _Placed] = {}
        self._lanes: dict[int, _Placed] = {}  # the latest reader of each
        self._turn: int | None = None  # the wave of the reader being served, once it needs one

    def serve(self, reader: TaskRef, lane: int, keys: tuple[Key, ...]) -> list[TaskRef]:
        """The arguments that give `keys` to the next reader of a lane."""
        self._turn = None
        wanted = self._copies(keys, 0)
        stack = [(copy, False) for copy in reversed(wanted)]
        while stack:
            copy, ready = stack.pop()
            if copy in self._placed:
                continue
            inputs = self._copies(self._nodes[copy.key].dependencies, copy.stage)
            if ready:
                self._place(copy, inputs)
            else:
                stack += [(copy, True), *((needed, False) for needed in reversed(inputs))]
        if wanted:
            before = [self._lanes[lane]] if lane in self._lanes else []
            wave = max(each.reader_wave for each in before + [self._placed[c] for c in wanted])
            self._readers.leads_to(wave, reader, [each.ref for each in before])
            self._lanes[lane] = _Placed(reader, 0, wave)
        return self._refs(keys, 0)

    def close(self) -> None:
        self._chunks.close()
        self._readers.close()

    def _copy(self, key: Key, stage: int) -> _Copy:
        return _Copy(key, self._summaries.get(key, stage))

    def _copies(self, keys: Iterable[Key], stage: int) -> list[_Copy]:
        tasks = (key for key in keys if key in self._nodes)
        return [self._copy(key, stage) for key in sorted(tasks, key=_position)]

    def _refs(self, keys: Iterable[Key], stage: int) -> list[TaskRef]:
        return [
            self._placed[self._copy(key, stage)].ref if key in self._nodes else TaskRef(key)
            for key in keys
        ]

    def _place(self, copy: _Copy, inputs: list[_Copy]) -> None:
        placed, gates = [self._placed[needed] for needed in inputs], None
        if any(needed.stage == copy.stage for needed in inputs):
            chunk_wave = max(each.chunk_wave for each in placed)
            reader_wave = max(each.reader_wave for each in placed)
        else:
            if self._turn is None:
                self._turn = self._readers.admit()
            chunk_wave, reader_wave = self._chunks.admit(), self._turn
            gates = List(
                self._chunks.gate(chunk_wave), self._readers.gate(reader_wave), self._chunks.seat()
            )
        node = self._nodes[copy.key]
        keys = tuple(node.dependencies)
        ref = self._graph.add(
            "input", partial(_run, node, keys), gates, *self._refs(keys, copy.stage)
        )
        self._chunks.leads_to(chunk_wave, ref, [each.ref for each in placed])
        self._placed[copy] = _Placed(ref, chunk_wave, reader_wave)
