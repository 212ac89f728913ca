"""Open the graph of an input array, and work out which of its tasks each request needs.

A task is *private* if one request alone needs it, and else *shared*. A shared task is an
*aggregate* if it rests on many chunks and serves times far apart, as the mean in an anomaly does.
dask has no public way to ask any of this. See `private` and `shared` for what it saves.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, Self

from dask.task_spec import GraphNode
from dask.typing import Key

from ..internals import DaskArray, tasks_of

#: An aggregate rests on more chunks than this. A judgement.
_FEW_CHUNKS = 8
#: An aggregate serves requests that are more chunks apart in time than this. A judgement.
_NEARBY_CHUNKS = 2


class Division(NamedTuple):
    """The input's tasks, sorted by who needs them."""

    #: For each request, its private tasks.
    private: list[dict[Key, GraphNode]]
    #: The stage of each aggregate: 1 if it rests on no other, 2 if on those of stage 1, and so on.
    stages: dict[Key, int]


class _TimesServed(NamedTuple):
    """When the requests that a task serves lie, in chunks along time."""

    earliest_stop: int
    latest_start: int

    @classmethod
    def of_all(cls, several: list[Self]) -> Self:
        return cls(
            min(times.earliest_stop for times in several),
            max(times.latest_start for times in several),
        )

    @property
    def are_far_apart(self) -> bool:
        return self.latest_start - self.earliest_stop > _NEARBY_CHUNKS


class SourceGraph:
    """The optimised graph of one variable. It is empty if dask's graph cannot be read."""

    def __init__(self, array: DaskArray) -> None:
        tasks = tasks_of(array)
        self.nodes = tasks.nodes if tasks else {}
        self.data = tasks.data if tasks else {}
        self.annotations = tasks.annotations if tasks else []
        #: Whether the tasks can be run inside others.
        self.movable = tasks is not None and not tasks.shuffles

    def shares_a_task(self, key: Key, others: Sequence[Key], apart_from: Key) -> bool:
        """Return whether `key` shares a task with `others` that `apart_from` does not need."""
        needed = set(self._users_first([key])).difference(self._users_first([apart_from]))
        return not needed.isdisjoint(self._users_first(others))

    def divide(self, outputs: Sequence[Sequence[Key]], runs: Sequence[range]) -> Division:
        """Divide the tasks among requests, given the keys and the run of time chunks of each."""
        order = self._users_first([key for keys in outputs for key in keys])
        requesters = self._requesters(order, outputs)
        private: list[dict[Key, GraphNode]] = [{} for _ in outputs]
        for key in order:
            if len(requesters[key]) == 1:
                [request] = requesters[key]
                private[request][key] = self.nodes[key]
        aggregates = self._aggregates(order, requesters, runs)
        return Division(private, self._stages(order, aggregates))

    def _users_first(self, outputs: Sequence[Key]) -> list[Key]:
        """Return the tasks that `outputs` need, each after all that use it."""
        n_users = self._count_users(outputs)
        order = [key for key in outputs if key in self.nodes and not n_users[key]]
        for user in order:  # which grows as tasks lose their last user
            for key in self.nodes[user].dependencies:
                n_users[key] -= 1
                if not n_users[key] and key in self.nodes:
                    order.append(key)
        return order

    def _count_users(self, outputs: Sequence[Key]) -> dict[Key, int]:
        """Return for each key how many of the tasks that `outputs` need take it as an argument."""
        n_users: dict[Key, int] = defaultdict(int)
        stack = [key for key in outputs if key in self.nodes]
        seen = set(stack)
        while stack:
            for key in self.nodes[stack.pop()].dependencies:
                n_users[key] += 1
                if key in self.nodes and key not in seen:
                    seen.add(key)
                    stack.append(key)
        return n_users

    def _requesters(
        self, order: list[Key], outputs: Sequence[Sequence[Key]]
    ) -> dict[Key, set[int]]:
        """Return for each task the requests that need it, directly or through private tasks.

        A task that has exactly one is private. One that only shared tasks need has none.
        """
        requesters: dict[Key, set[int]] = defaultdict(set)
        for request, keys in enumerate(outputs):
            for key in keys:
                requesters[key].add(request)
        for key in order:
            if len(requesters[key]) == 1:
                for needed in self.nodes[key].dependencies:
                    requesters[needed] |= requesters[key]
        return requesters

    def _aggregates(
        self, order: list[Key], requesters: dict[Key, set[int]], runs: Sequence[range]
    ) -> set[Key]:
        """Return the tasks that rest on many chunks and serve times far apart."""
        aggregates, on_few_chunks = set(), self._resting_on_few_chunks(order)
        through_users: dict[Key, list[_TimesServed]] = defaultdict(list)
        for key in order:
            served = through_users.pop(key, [])
            if len(requesters[key]) > 1:
                served += [_TimesServed(runs[i].stop, runs[i].start) for i in requesters[key]]
            if not served:
                continue
            times = _TimesServed.of_all(served)
            if times.are_far_apart and key not in on_few_chunks:
                aggregates.add(key)
            else:
                for needed in self.nodes[key].dependencies:
                    through_users[needed].append(times)
        return aggregates

    def _resting_on_few_chunks(self, order: list[Key]) -> set[Key]:
        """Return the tasks that rest on few chunks. A chunk is a task that needs no other."""
        chunks_beneath: dict[Key, set[Key]] = {}
        for key in reversed(order):
            inputs = [needed for needed in self.nodes[key].dependencies if needed in self.nodes]
            if all(needed in chunks_beneath for needed in inputs):
                chunks = set().union(*(chunks_beneath[needed] for needed in inputs)) or {key}
                if len(chunks) <= _FEW_CHUNKS:
                    chunks_beneath[key] = chunks
        return set(chunks_beneath)

    def _stages(self, order: list[Key], aggregates: set[Key]) -> dict[Key, int]:
        """Return for each aggregate the length of the longest chain of aggregates up to it."""
        if not aggregates:
            return {}
        stages: dict[Key, int] = {}
        for key in reversed(order):
            inputs = self.nodes[key].dependencies
            beneath = max((stages.get(needed, 0) for needed in inputs), default=0)
            stages[key] = beneath + 1 if key in aggregates else beneath
        return {key: stages[key] for key in aggregates}
