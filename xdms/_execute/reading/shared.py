"""Copy the input's tasks that several of a pass's tasks need, and have the copies start in turn.

Take the lazy input ``x - x.mean("time")``. In a *pass* over the data, each task that takes chunks
of it, a *consumer*, needs the mean, and the mean needs every chunk of x. Left to dask, with or
without its `bind`, each chunk is read once and waits in memory until the mean is known, so all of x
is held. Two things prevent that here.

1. A chunk is read once for the mean, and again for the consumers. Such a round of reading is a
   *stage*, and each stage has separate copies of the tasks that it needs. A task like the mean is
   an *aggregate* (`source` finds them). It has a single copy, which later stages use too.
   So reading a chunk twice must give the same values.

2. A copy that needs no other copy of its stage could start at any time, so it is held back. As a
   rule it reads a chunk. It waits for its turn in two sets of `Waves`:

   - The *chunk waves* let a few chunks be read at a time, and more only when the copies that use
     those are done. That bounds what the mean holds.
   - The *consumer waves* let chunks be read for a few consumers at a time, and for more only when
     those consumers are done. That keeps the reading from running ahead of the pass.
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

#: The stage of the copies that the consumers take, which runs last. Aggregates have those from 1.
_CONSUMERS_STAGE = 0


class _CopyId(NamedTuple):
    """Which copy is meant: the key of the input's task, and the stage that it is copied for."""

    key: Key
    stage: int


class _Copy(NamedTuple):
    """A copy that is in our graph, and the latest wave of each set that it needs."""

    ref: TaskRef
    chunk_wave: int
    consumer_wave: int


class _Consumer(NamedTuple):
    """A task of the pass, and the latest consumer wave that it needs."""

    ref: TaskRef
    wave: int


def _run_copy(node: GraphNode, input_keys: tuple[Key, ...], _waits_for: Any, *inputs: Any) -> Any:
    """Return the result of the input's task `node`, given the value of each key that it needs."""
    return run_task(node, dict(zip(input_keys, inputs, strict=True)))


def _chunk_order(key: Key) -> tuple[list[Any], str]:
    """Return a sort key that puts the chunks of an array in the order of their index."""
    index = [item for item in key if isinstance(item, Real)] if isinstance(key, tuple) else []
    return index, str(key)


class SharedTasks:
    """Adds the copies for one pass to a graph.

    Call `supply` for each consumer, in the order in which they should run, and then `finish`.
    `stages` gives the stage of each aggregate. No copy starts before the task `after` is done.
    """

    def __init__(
        self, graph: Graph, source: SourceGraph, stages: dict[Key, int], after: TaskRef | None
    ) -> None:
        self._graph = graph
        self._input_tasks = source.nodes
        self._stage_of_aggregate = stages
        self._chunk_waves = Waves(graph, after)
        self._consumer_waves = Waves(graph)
        self._copies: dict[_CopyId, _Copy] = {}
        self._last_consumer_in_lane: dict[int, _Consumer] = {}
        #: The wave of the consumer that is being supplied. It is None until a copy is held back for
        #: it, since a consumer that needs no new chunk takes no place in a wave.
        self._wave_of_this_consumer: int | None = None

    def supply(self, consumer: TaskRef, lane: int, keys: tuple[Key, ...]) -> list[TaskRef]:
        """Copy the tasks of `keys` and all that they need, and return a reference for each key.

        `consumer` is the reserved task that will take those references as arguments. It runs after
        the earlier consumers with the same `lane`, such as those that scan the same cells.
        """
        self._wave_of_this_consumer = None
        if copy_ids := self._copy_ids(keys, _CONSUMERS_STAGE):
            self._add_copies_with_inputs(copy_ids)
            self._make_waves_wait_for(consumer, lane, copy_ids)
        return self._refs(keys, _CONSUMERS_STAGE)

    def finish(self) -> None:
        """Add the tasks that open each wave, now that all copies and consumers are known."""
        self._chunk_waves.define_gates()
        self._consumer_waves.define_gates()

    def _copy_id(self, key: Key, stage: int) -> _CopyId:
        """Return which copy of `key` the tasks of `stage` use. An aggregate has only one."""
        return _CopyId(key, self._stage_of_aggregate.get(key, stage))

    def _copy_ids(self, keys: Iterable[Key], stage: int) -> list[_CopyId]:
        """Return the `_copy_id` of each key in the order of the chunks, without data or futures."""
        task_keys = (key for key in keys if key in self._input_tasks)
        return [self._copy_id(key, stage) for key in sorted(task_keys, key=_chunk_order)]

    def _refs(self, keys: Iterable[Key], stage: int) -> list[TaskRef]:
        """Return a reference to each key's copy. Data and futures are referred to as they are."""
        refs = []
        for key in keys:
            if key in self._input_tasks:
                refs.append(self._copies[self._copy_id(key, stage)].ref)
            else:
                refs.append(TaskRef(key))
        return refs

    def _make_waves_wait_for(self, consumer: TaskRef, lane: int, copy_ids: list[_CopyId]) -> None:
        """Have the latest consumer wave that `consumer` needs end only when `consumer` is done.

        An earlier wave must not wait for it, or the two would wait for each other.
        """
        wave = max(self._copies[copy_id].consumer_wave for copy_id in copy_ids)
        done_before = []
        if previous := self._last_consumer_in_lane.get(lane):
            wave = max(wave, previous.wave)
            done_before.append(previous.ref)
        self._consumer_waves.end_after(wave, consumer, done_before)
        self._last_consumer_in_lane[lane] = _Consumer(consumer, wave)

    def _add_copies_with_inputs(self, copy_ids: list[_CopyId]) -> None:
        """Add the copies that are not yet in the graph, each after the copies that it needs.

        This is a depth-first walk. It uses a stack, since graphs are too deep for recursion.
        """
        stack = [(copy_id, False) for copy_id in reversed(copy_ids)]
        while stack:
            copy_id, inputs_are_added = stack.pop()
            if copy_id in self._copies:
                continue
            input_ids = self._copy_ids(self._input_tasks[copy_id.key].dependencies, copy_id.stage)
            if inputs_are_added:
                self._add_copy(copy_id, input_ids)
            else:
                stack.append((copy_id, True))
                stack += [(input_id, False) for input_id in reversed(input_ids)]

    def _add_copy(self, copy_id: _CopyId, input_ids: list[_CopyId]) -> None:
        """Add one copy, whose inputs are in the graph, and have its chunk wave wait for it."""
        inputs = [self._copies[input_id] for input_id in input_ids]
        if any(input_id.stage == copy_id.stage for input_id in input_ids):
            copy = self._add_following(copy_id, inputs)
        else:
            copy = self._add_held_back(copy_id)
        self._chunk_waves.end_after(copy.chunk_wave, copy.ref, [used.ref for used in inputs])
        self._copies[copy_id] = copy

    def _add_following(self, copy_id: _CopyId, inputs: list[_Copy]) -> _Copy:
        """Add a copy that waits only for its inputs, and so is in the latest of their waves."""
        return _Copy(
            ref=self._add_task(copy_id, waits_for=None),
            chunk_wave=max(used.chunk_wave for used in inputs),
            consumer_wave=max(used.consumer_wave for used in inputs),
        )

    def _add_held_back(self, copy_id: _CopyId) -> _Copy:
        """Add a copy that takes the next place in the chunk waves, and waits for both its waves."""
        if self._wave_of_this_consumer is None:
            self._wave_of_this_consumer = self._consumer_waves.take_place()
        consumer_wave = self._wave_of_this_consumer
        chunk_wave = self._chunk_waves.take_place()
        waits_for = List(
            self._chunk_waves.gate(chunk_wave),
            self._consumer_waves.gate(consumer_wave),
            self._chunk_waves.worker_hint(),
        )
        return _Copy(self._add_task(copy_id, waits_for), chunk_wave, consumer_wave)

    def _add_task(self, copy_id: _CopyId, waits_for: List | None) -> TaskRef:
        """Add a task that runs one of the input's, on the copies of its inputs, and return it."""
        node = self._input_tasks[copy_id.key]
        input_keys = tuple(node.dependencies)
        inputs = self._refs(input_keys, copy_id.stage)
        return self._graph.add("input", partial(_run_copy, node, input_keys), waits_for, *inputs)
