"""The tasks of the input array, and which of them each reader needs.

dask has no public way to ask this. See `private` and `shared` for what it saves.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from dask.task_spec import GraphNode
from dask.typing import Key

from .internals import DaskArray, tasks_of

#: A summary rests on more than `_FEW` chunks, and is used at times over `_NEARBY` chunks apart.
_FEW, _NEARBY = 8, 2


class Division(NamedTuple):
    """The input's tasks, sorted by who needs them."""

    #: For each reader, the tasks that it runs itself.
    private: list[dict[Key, GraphNode]]
    #: Results such as a mean, with their stage: 1 if they rest on no other summary, 2 if they
    #: rest on those of stage 1, and so on.
    summaries: dict[Key, int]


class Source:
    def __init__(self, array: DaskArray) -> None:
        tasks = tasks_of(array)
        self.nodes, self.data = (tasks.nodes, tasks.data) if tasks else ({}, {})
        self.annotations = tasks.annotations if tasks else []
        #: Whether the tasks can be run inside others.
        self.movable = tasks is not None and not tasks.shuffles

    def _users_first(self, outputs: Sequence[Key]) -> list[Key]:
        """The tasks that `outputs` need, each after all that use it."""
        users: dict[Key, int] = defaultdict(int)
        stack = [key for key in outputs if key in self.nodes]
        seen = set(stack)
        while stack:
            for key in self.nodes[stack.pop()].dependencies:
                users[key] += 1
                if key in self.nodes and key not in seen:
                    seen.add(key)
                    stack.append(key)
        order = [key for key in outputs if key in self.nodes and not users[key]]
        for user in order:
            for key in self.nodes[user].dependencies:
                users[key] -= 1
                if not users[key] and key in self.nodes:
                    order.append(key)
        return order

    def _narrow(self, order: list[Key]) -> set[Key]:
        """The tasks that rest on few chunks."""
        chunks: dict[Key, set[Key]] = {}
        for key in reversed(order):
            inputs = [needed for needed in self.nodes[key].dependencies if needed in self.nodes]
            if all(needed in chunks for needed in inputs):
                found = set().union(*(chunks[needed] for needed in inputs)) or {key}
                if len(found) <= _FEW:
                    chunks[key] = found
        return set(chunks)

    def links(self, key: Key, others: Sequence[Key], apart_from: Key) -> bool:
        """Whether `key` shares a task with `others` that `apart_from` does not need."""
        own = set(self._users_first([key])).difference(self._users_first([apart_from]))
        return not own.isdisjoint(self._users_first(others))

    def divide(self, outputs: Sequence[Sequence[Key]], times: Sequence[range]) -> Division:
        """Divide among readers, given the keys that each wants and their chunks along time."""
        order = self._users_first([key for keys in outputs for key in keys])
        owners: dict[Key, set[int]] = defaultdict(set)
        for i, keys in enumerate(outputs):
            for key in keys:
                owners[key].add(i)
        private: list[dict[Key, GraphNode]] = [{} for _ in outputs]
        # For shared tasks, the gap between the readers: from the earliest end to the latest start.
        gaps: dict[Key, list[range]] = defaultdict(list)
        summaries, narrow = set(), self._narrow(order)
        for key in order:
            node = self.nodes[key]
            if len(owners[key]) == 1:
                private[next(iter(owners[key]))][key] = node
                for needed in node.dependencies:
                    owners[needed] |= owners[key]
            else:
                gaps[key] += (range(times[i].stop, times[i].start) for i in owners[key])
            if parts := gaps.pop(key, None):
                gap = range(min(part.start for part in parts), max(part.stop for part in parts))
                if len(gap) > _NEARBY and key not in narrow:
                    summaries.add(key)
                else:
                    for needed in node.dependencies:
                        gaps[needed].append(gap)

        stages: dict[Key, int] = {}
        for key in reversed(order if summaries else []):
            below = max((stages.get(k, 0) for k in self.nodes[key].dependencies), default=0)
            stages[key] = below + (key in summaries)
        return Division(private, {key: stages[key] for key in summaries})
