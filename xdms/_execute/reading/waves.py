"""Keep the scheduler from running ahead.

Dask may run tasks that are ready in any order, and so hold any number of their results. Only a
dependency binds it. So tasks are put in *waves*, and each takes its wave's *gate* as an argument.
The gate of wave k is an empty task that waits for all that wave k - 2 led to, so that two waves are
open at any time.
"""

from collections import defaultdict

from dask.task_spec import TaskRef
from dask.typing import Key

from ..graph.tasks import Graph, nothing

#: With two, threads can start on the next wave while the last tasks of one finish.
_OPEN_WAVES = 2


class Waves:
    """One set of waves, of `Graph.width` tasks each. The first ones wait only for `after`."""

    def __init__(self, graph: Graph, after: TaskRef | None = None) -> None:
        self._graph, self._n_admitted = graph, 0
        self._gates = [after] * _OPEN_WAVES
        self._seats: dict[int, TaskRef] = {}  # by place within a wave
        #: For each wave, the tasks that must be done for it to count as finished.
        self._last_tasks: dict[int, dict[Key, TaskRef]] = defaultdict(dict)

    def admit(self) -> int:
        """Count one more task, and return its wave."""
        self._n_admitted += 1
        return (self._n_admitted - 1) // self._graph.width

    def seat(self) -> TaskRef:
        """Return an empty argument for the task last admitted, which offers it another worker.

        A cluster runs a task where one of its arguments is. With the gate alone, that would be one
        worker for a whole wave. Seats need nothing, so they are dealt out among all the workers.
        """
        place = (self._n_admitted - 1) % self._graph.width
        if place not in self._seats:
            self._seats[place] = self._graph.add("wait", nothing)
        return self._seats[place]

    def gate(self, wave: int) -> TaskRef | None:
        """Return what the tasks of a wave must take as an argument."""
        while len(self._gates) <= wave:
            self._gates.append(self._graph.reserve("wait"))
        return self._gates[wave]

    def leads_to(self, wave: int, task: TaskRef, inputs: list[TaskRef]) -> None:
        """Have a wave count as finished only once `task` is done, which needs no later wave.

        The task's `inputs` are done by then, so they need no longer be waited for by name.
        """
        for ref in inputs:
            self._last_tasks[wave].pop(ref.key, None)
        self._last_tasks[wave][task.key] = task

    def close(self) -> None:
        """Define the gates, now that it is known what each wave leads to."""
        for wave in range(_OPEN_WAVES, len(self._gates)):
            awaited = self._last_tasks[wave - _OPEN_WAVES].values()
            # A task for each result, or a cluster would send them all to the gate's worker.
            signals = [self._graph.add("wait", nothing, ref) for ref in awaited]
            gate = self._gates[wave]
            assert gate is not None
            self._graph.add(gate, nothing, self._gates[wave - 1], *signals)
