"""How far a computation has got, and how long it has left."""

import time
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

#: An estimate from less of a pass than this would be mostly the cost of starting it.
_ENOUGH_TO_TELL = 0.01


class Stage(NamedTuple):
    """A pass. Two of them may have one name."""

    name: str
    number: int


class Work(NamedTuple):
    """What a task contributes to its pass."""

    stage: Stage
    n_values: int


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(round(seconds), 1)} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"


class Meter:
    """Passes differ a hundredfold in their cost for a value, so each is timed as it runs."""

    def __init__(self, tasks: Mapping[int, Work]) -> None:
        self._tasks, self._shares = tasks, dict[int, float]()
        self._total, self._done = Counter[Stage](), dict[Stage, float]()
        for work in tasks.values():
            self._total[work.stage] += work.n_values
        self._seconds, self._timed = (dict.fromkeys(self._total, 0.0) for _ in range(2))
        self._clock: float | None = time.monotonic()
        self._n_finished = 0

    @property
    def finished(self) -> bool:
        return self._n_finished == len(self._tasks)

    @property
    def current(self) -> Stage:
        """Of the passes that are not done, the one that has taken longest, or else the first."""
        waiting = (stage for stage in self._total if self.share(stage) < 1)
        return max(waiting, key=self._seconds.__getitem__, default=list(self._total)[-1])

    def has_seen(self, task: int) -> bool:
        return task in self._shares

    def share(self, stage: Stage) -> float:
        """How much of a pass is done. Rounding keeps a sum of shares from falling short of 1."""
        return round(self._done.get(stage, 0) / self._total[stage], 9)

    def pause(self) -> None:
        """Leave the time until the next report, such as a compiler's, out of the estimate."""
        self._clock = None

    def record(self, task: int, share: float) -> None:
        """A task has done `share` of its work in all."""
        (stage, n_values), before = self._tasks[task], self._shares.setdefault(task, 0.0)
        if share > before:
            now, amount = time.monotonic(), (share - before) * n_values
            if self._clock is not None:
                self._seconds[stage] += now - self._clock
                self._timed[stage] += amount
            self._clock, self._shares[task] = now, share
            self._done[stage] = self._done.get(stage, 0) + amount
            self._n_finished += share == 1

    def describe(self) -> str:
        stages, stage = list(self._total), self.current
        place = f" (pass {stages.index(stage) + 1} of {len(stages)})" if stages[1:] else ""
        text = f"{stage.name}{place} {int(100 * self.share(stage))}%"
        costs = {
            stage: seconds / self._timed[stage]
            for stage, seconds in self._seconds.items()
            if seconds and self.share(stage) >= _ENOUGH_TO_TELL
        }
        waiting = [stage for stage in stages if self.share(stage) < 1]
        if stage not in costs or not waiting:
            return text
        # Of a pass that has not been timed, assume only that it is no quicker than the others.
        left = sum(
            (1 - self.share(stage)) * self._total[stage] * costs.get(stage, min(costs.values()))
            for stage in waiting
        )
        return f"{text}, {'about' if costs.keys() >= {*waiting} else 'over'} {duration(left)} left"
