"""How far a computation has got, and how long it has left."""

import time
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

#: An estimate from less of a pass than this would be mostly the cost of starting it.
_ENOUGH_TO_TELL = 0.01


class Work(NamedTuple):
    """What a task contributes to its pass."""

    name: str
    n_values: int


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(round(seconds), 1)} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"


class Meter:
    """Passes differ a hundredfold in their cost for a value, so each is timed as it runs."""

    def __init__(self, tasks: Mapping[int, Work]) -> None:
        self._tasks, self._shares = tasks, dict[int, float]()
        self._total, self._done = Counter[str](), dict[str, float]()
        for work in tasks.values():
            self._total[work.name] += work.n_values
        self._seconds, self._timed = (dict.fromkeys(self._total, 0.0) for _ in range(2))
        self._clock: float | None = time.monotonic()
        self._n_finished = 0

    @property
    def finished(self) -> bool:
        return self._n_finished == len(self._tasks)

    @property
    def current(self) -> str:
        """The earliest pass that is not done."""
        waiting = (name for name in self._total if self.share(name) < 1)
        return next(waiting, list(self._total)[-1])

    def has_seen(self, task: int) -> bool:
        return task in self._shares

    def share(self, name: str) -> float:
        """How much of a pass is done. Rounding keeps a sum of shares from falling short of 1."""
        return round(self._done.get(name, 0) / self._total[name], 9)

    def pause(self) -> None:
        """Leave the time until the next report, such as a compiler's, out of the estimate."""
        self._clock = None

    def record(self, task: int, share: float) -> None:
        """A task has done `share` of its work in all."""
        (name, n_values), before = self._tasks[task], self._shares.setdefault(task, 0.0)
        if share > before:
            now, amount = time.monotonic(), (share - before) * n_values
            if self._clock is not None:
                self._seconds[name] += now - self._clock
                self._timed[name] += amount
            self._clock, self._shares[task] = now, share
            self._done[name] = self._done.get(name, 0) + amount
            self._n_finished += share == 1

    def describe(self) -> str:
        names, name = list(self._total), self.current
        place = f" (pass {names.index(name) + 1} of {len(names)})" if names[1:] else ""
        text = f"{name}{place} {int(100 * self.share(name))}%"
        costs = {
            name: seconds / self._timed[name]
            for name, seconds in self._seconds.items()
            if seconds and self.share(name) >= _ENOUGH_TO_TELL
        }
        waiting = [name for name in names if self.share(name) < 1]
        if name not in costs or not waiting:
            return text
        # Of a pass that has not been timed, assume only that it is no quicker than the others.
        left = sum(
            (1 - self.share(name)) * self._total[name] * costs.get(name, min(costs.values()))
            for name in waiting
        )
        return f"{text}, {'about' if costs.keys() >= {*waiting} else 'over'} {duration(left)} left"
