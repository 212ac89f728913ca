"""Keep the scheduler from running ahead.

Dask may run tasks that are ready in any order, and so hold any number of their results. Only a
dependency binds it.
"""

from collections import defaultdict

from dask.task_spec import TaskRef
from dask.typing import Key

from .tasks import Graph, nothing


class Waves:
    """Tasks start in waves, each when all that the last wave but one led to is done."""

    def __init__(self, graph: Graph, after: TaskRef | None = None) -> None:
        self._graph, self._width, self._count = graph, graph.width, 0
        self._gates = [after, after]
        self._seats: dict[int, TaskRef] = {}
        self._duties: dict[int, dict[Key, TaskRef]] = defaultdict(dict)

    def admit(self) -> int:
        """The wave of one more task."""
        self._count += 1
        return (self._count - 1) // self._width

    def seat(self) -> TaskRef:
        """An empty argument for the task last admitted, which offers it another worker.

        A cluster runs a task where one of its arguments is. With the gate alone, that would be one
        worker for a whole wave. Seats need nothing, so they are dealt out among all the workers.
        """
        place = (self._count - 1) % self._width
        if place not in self._seats:
            self._seats[place] = self._graph.add("wait", nothing)
        return self._seats[place]

    def gate(self, wave: int) -> TaskRef | None:
        """What the tasks of a wave must take as an argument."""
        while len(self._gates) <= wave:
            self._gates.append(self._graph.reserve("wait"))
        return self._gates[wave]

    def leads_to(self, wave: int, task: TaskRef, inputs: list[TaskRef]) -> None:
        """`task` needs nothing of a later wave. Once it is done, so are its `inputs`."""
        for ref in inputs:
            self._duties[wave].pop(ref.key, None)
        self._duties[wave][task.key] = task

    def close(self) -> None:
        for wave, gate in enumerate(self._gates[2:]):
            # A task for each result, or a cluster would send them all to the gate's worker.
            done = [self._graph.add("wait", nothing, ref) for ref in self._duties[wave].values()]
            assert gate is not None
            self._graph.add(gate, nothing, self._gates[wave + 1], *done)
