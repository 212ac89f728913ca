"""Open the graph of an input array, and work out which of its tasks each request needs.

A *request* asks for some chunks of the array, on behalf of one task of a pass. A task of the input
is *private* if one request alone needs it, and else *shared*. A shared task is an *aggregate* if it
is computed from many chunks and is needed at times far apart, as the mean in an anomaly is.

dask has no public way to ask any of this. See `private` and `shared` for what it saves.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, Self

from dask.task_spec import GraphNode
from dask.typing import Key

from ..internals import DaskArray, tasks_of

#: An aggregate is computed from more chunks than this. A judgement.
_FEW_CHUNKS = 8
#: An aggregate serves requests that are more chunks apart in time than this. A judgement.
_NEARBY_CHUNKS = 2


class Division(NamedTuple):
    """The input's tasks, sorted by who needs them."""

    #: For each request, its private tasks.
    private: list[dict[Key, GraphNode]]
    #: The stage of each aggregate: 1 if it needs no other, 2 if it needs one of stage 1, and so on.
    stages: dict[Key, int]


class _TimesServed(NamedTuple):
    """How far apart in time the requests that need a task are, counted in chunks."""

    earliest_stop: int  # where the request that ends first ends
    latest_start: int  # where the request that starts last starts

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
        # These three are described in `internals.ArrayTasks`.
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
        """Return the private tasks of each request, and the stages of the aggregates.

        Request i asks for the keys `outputs[i]`, which are the chunks `runs[i]` along time.
        """
        users_first = self._users_first([key for keys in outputs for key in keys])
        requesters = self._requesters(users_first, outputs)
        private: list[dict[Key, GraphNode]] = [{} for _ in outputs]
        for key in users_first:
            if len(requesters[key]) == 1:
                [request] = requesters[key]
                private[request][key] = self.nodes[key]
        aggregates = self._aggregates(users_first, requesters, runs)
        return Division(private, self._stages(users_first, aggregates))

    def _users_first(self, outputs: Sequence[Key]) -> list[Key]:
        """Return the tasks that `outputs` need, each after all that use it."""
        n_users = self._count_users(outputs)
        users_first = [key for key in outputs if key in self.nodes and not n_users[key]]
        for user in users_first:  # which grows as tasks lose their last user
            for key in self.nodes[user].dependencies:
                n_users[key] -= 1
                if not n_users[key] and key in self.nodes:
                    users_first.append(key)
        return users_first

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
        self, users_first: list[Key], outputs: Sequence[Sequence[Key]]
    ) -> dict[Key, set[int]]:
        """Return for each task the requests that need it, directly or through private tasks.

        A task that has exactly one is private. One that only shared tasks need has none.
        """
        requesters: dict[Key, set[int]] = defaultdict(set)
        for request, keys in enumerate(outputs):
            for key in keys:
                requesters[key].add(request)
        for key in users_first:
            if len(requesters[key]) == 1:
                for needed in self.nodes[key].dependencies:
                    requesters[needed] |= requesters[key]
        return requesters

    def _aggregates(
        self, users_first: list[Key], requesters: dict[Key, set[int]], runs: Sequence[range]
    ) -> set[Key]:
        """Return the tasks that are computed from many chunks and serve times far apart.

        Each shared task hands the times that it serves down to the tasks that it needs. An
        aggregate does not, so that the partial sums of a mean do not count as aggregates too.
        """
        aggregates, from_few_chunks = set(), self._computed_from_few_chunks(users_first)
        through_users: dict[Key, list[_TimesServed]] = defaultdict(list)
        for key in users_first:
            served = through_users.pop(key, [])
            if len(requesters[key]) > 1:
                served += [_TimesServed(runs[i].stop, runs[i].start) for i in requesters[key]]
            if not served:
                continue
            times = _TimesServed.of_all(served)
            if times.are_far_apart and key not in from_few_chunks:
                aggregates.add(key)
            else:
                for needed in self.nodes[key].dependencies:
                    through_users[needed].append(times)
        return aggregates

    def _computed_from_few_chunks(self, users_first: list[Key]) -> set[Key]:
        """Return the tasks computed from few chunks. A task that needs no other is a chunk."""
        chunks_beneath: dict[Key, set[Key]] = {}
        for key in reversed(users_first):
            inputs = [needed for needed in self.nodes[key].dependencies if needed in self.nodes]
            if all(needed in chunks_beneath for needed in inputs):
                if inputs:
                    chunks = set().union(*(chunks_beneath[needed] for needed in inputs))
                else:
                    chunks = {key}
                if len(chunks) <= _FEW_CHUNKS:
                    chunks_beneath[key] = chunks
        return set(chunks_beneath)

    def _stages(self, users_first: list[Key], aggregates: set[Key]) -> dict[Key, int]:
        """Return for each aggregate the length of the longest chain of aggregates up to it."""
        if not aggregates:
            return {}
        stages: dict[Key, int] = {}
        for key in reversed(users_first):
            inputs = self.nodes[key].dependencies
            beneath = max((stages.get(needed, 0) for needed in inputs), default=0)
            stages[key] = beneath + 1 if key in aggregates else beneath
        return {key: stages[key] for key in aggregates}
