"""Let tasks start only a few at a time, so that the scheduler cannot run ahead.

Dask may run tasks that are ready in any order, and so hold any number of their results. Only a
dependency binds it. So tasks are put in numbered groups, the *waves*, and each takes its wave's
*gate* as an argument. A gate is a task that does nothing but wait: that of wave k waits until wave
k - 2 has ended, so that two waves are open at any time.
"""

from collections import defaultdict

from dask.task_spec import TaskRef
from dask.typing import Key

from ..graph.tasks import Graph, nothing

#: With two, threads can start on the next wave while the last tasks of one finish.
_OPEN_WAVES = 2


class Waves:
    """One sequence of waves, each with places for `Graph.tasks_at_once` tasks.

    For each task to hold back, call `take_place` and give the task the `gate` of that wave. Say
    with `end_after` which tasks use up a wave's results, and at last call `define_gates`. The first
    two waves wait only for `after`.
    """

    def __init__(self, graph: Graph, after: TaskRef | None = None) -> None:
        self._graph = graph
        self._n_places_taken = 0
        self._gates = [after] * _OPEN_WAVES  # by wave
        self._worker_hints: dict[int, TaskRef] = {}  # by place within a wave
        #: For each wave, the tasks that must be done for it to end.
        self._last_tasks: dict[int, dict[Key, TaskRef]] = defaultdict(dict)

    def take_place(self) -> int:
        """Take the next free place, and return the number of the wave that it is in."""
        wave = self._n_places_taken // self._graph.tasks_at_once
        self._n_places_taken += 1
        return wave

    def gate(self, wave: int) -> TaskRef | None:
        """Return the argument that makes a task wait until `wave` opens."""
        while len(self._gates) <= wave:
            self._gates.append(self._graph.reserve("wait"))
        return self._gates[wave]

    def worker_hint(self) -> TaskRef:
        """Return an empty argument that may draw the task in the latest place to another worker.

        A cluster runs a task where one of its arguments is. With the gate alone, that would be one
        worker for a whole wave. The hints need nothing, so they are dealt out among all workers.
        """
        place = (self._n_places_taken - 1) % self._graph.tasks_at_once
        if place not in self._worker_hints:
            self._worker_hints[place] = self._graph.add("wait", nothing)
        return self._worker_hints[place]

    def end_after(self, wave: int, task: TaskRef, done_before: list[TaskRef]) -> None:
        """Have `wave` end only once `task` is done. That task must need no later wave.

        `done_before` are tasks that `task` itself waits for, so the wave need no longer name them.
        """
        for ref in done_before:
            self._last_tasks[wave].pop(ref.key, None)
        self._last_tasks[wave][task.key] = task

    def define_gates(self) -> None:
        """Add the gates to the graph, now that it is known which tasks end each wave."""
        for wave in range(_OPEN_WAVES, len(self._gates)):
            awaited = self._last_tasks[wave - _OPEN_WAVES].values()
            # The gate waits through an empty task for each result. If it took the results
            # themselves, a cluster would send them all to the gate's worker.
            signals = [self._graph.add("wait", nothing, ref) for ref in awaited]
            gate, previous_gate = self._gates[wave], self._gates[wave - 1]
            assert gate is not None
            self._graph.add(gate, nothing, previous_gate, *signals)
