"""Tasks report their own progress, so that a lazy result needs no callback set in dask.

dask's `ProgressBar` and tqdm's `TqdmCallback` must enclose the user's own call of `compute`, and
count whole tasks, of which data in memory has only a few.
"""

import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any, NamedTuple
from weakref import WeakSet, WeakValueDictionary

from .._shared import progress
from . import blas, cluster

#: Seconds between two reports of a task, and between two drawings of the line.
_INTERVAL = 0.25
_TOPIC = "xdms-progress"


class Event(NamedTuple):
    """A task has done `share` of its work. With no task, the computation is over."""

    task: int | None
    share: float = 0.0
    note: str = ""


class Work(NamedTuple):
    """What a task contributes to its pass. Two passes may have one name."""

    stage: tuple[str, int]
    n_values: int


class Job:
    """The progress of one graph, in the process that built it."""

    def __init__(self) -> None:
        self.tasks: dict[int, Work] = {}
        #: Set once nobody waits for the result, as after Ctrl-C. Kernels stop as they advance.
        self.abandoned = False
        self._caller = progress.current_line.get()
        self._show = self._caller.show if self._caller else None
        if self._show is None and progress.setting() is False:
            self._show = False
        #: The share that is done of each task, and the values that are, and are not, of each pass.
        self._shares: dict[int, float] = {}
        self._done, self._total = dict[tuple[str, int], float](), Counter[tuple[str, int]]()
        self._line, self._owns_line = progress.Line(False), False
        self._drawn, self._lock, self._address = 0.0, threading.Lock(), ""

    def listen_to_cluster(self) -> None:
        if progress.Line(self._show).visible and (client := cluster.client()):
            self._address = self._address or uuid.uuid4().hex
            _jobs[self._address] = self
            if client not in _subscribed:
                client.subscribe_topic(_TOPIC, _receive)
                _subscribed.add(client)

    def report(self, event: Event) -> None:
        with self._lock:
            if event.task is None or self.abandoned:
                return self._end()
            starts = not (event.share or event.note)
            if not self._shares or (starts and event.task in self._shares):
                self._begin()  # for the first time, or after an interruption
            before = self._shares.setdefault(event.task, 0.0)
            if event.note:
                self._line.draw(event.note, at_once=True)
            elif event.share > before:
                self._shares[event.task], (stage, size) = event.share, self.tasks[event.task]
                self._done[stage] = self._done.get(stage, 0) + (event.share - before) * size
                self._draw(stage)

    def _draw(self, stage: tuple[str, int]) -> None:
        shares = {own: round(self._done.get(own, 0) / n, 9) for own, n in self._total.items()}
        if shares[stage] == 1 or time.monotonic() - self._drawn > _INTERVAL:
            place = f" (pass {list(shares).index(stage) + 1} of {len(shares)})" * (len(shares) > 1)
            self._drawn = time.monotonic()
            self._line.draw(stage[0] + place, shares[stage])
        if min(shares.values()) == 1:
            self._end()

    def _begin(self) -> None:
        self._end()
        line = self._caller
        if line is None or line.closed:
            line = None if self._show is False else progress.open_line()
        self._line, self._owns_line = line or progress.Line(self._show), line is None
        for stage, size in self.tasks.values():
            self._total[stage] += size

    def _end(self) -> None:
        if self._owns_line:
            self._line.close()
        self._shares, self._done, self._total, self._owns_line = {}, {}, Counter(), False

    def __reduce__(self) -> tuple[Any, ...]:
        return Relay, (self._address,)

    def __dask_tokenize__(self) -> str:
        return "progress"  # it has no bearing on any result


class Relay:
    """What a job becomes in another process. It reports back if the client listens."""

    abandoned = False

    def __init__(self, address: str) -> None:
        self._address = address

    def report(self, event: Event) -> None:
        if self._address and (worker := cluster.worker()):
            worker.log_event(_TOPIC, [self._address, *event])

    def __dask_tokenize__(self) -> str:
        return "progress"


_jobs: WeakValueDictionary[str, Job] = WeakValueDictionary()
_subscribed: WeakSet[Any] = WeakSet()


def _receive(message: tuple[float, list[Any]]) -> None:
    _, (address, *event) = message
    if job := _jobs.get(address):
        job.report(Event(*event))


class _Follower:
    """Hears what the kernels of one task say."""

    def __init__(self, job: Job | Relay, task: int, n_entries: int) -> None:
        self._job, self._task, self._n_entries = job, task, n_entries
        self._share, self._sent = 0.0, 0.0

    def advance(self, share: float) -> None:
        if self._job.abandoned:
            raise CancelledError
        self._share += float(share) / self._n_entries
        if self._share and time.monotonic() - self._sent >= _INTERVAL:
            self._sent = time.monotonic()
            self._job.report(Event(self._task, min(self._share, 0.999)))  # 1 means returned

    def note(self, text: str) -> None:
        self._sent = 0.0
        self._job.report(Event(self._task, note=text))


def watched(
    job: Job | Relay, task: int, n_entries: int, function: Callable[..., Any], *arguments: Any
) -> Any:
    """Run a task of a pass."""
    token = progress.listener.set(_Follower(job, task, n_entries))
    try:
        job.report(Event(task))
        with blas.one_thread():
            result = function(*arguments)
    except BaseException:
        job.report(Event(None))
        raise
    finally:
        progress.listener.reset(token)
    job.report(Event(task, 1.0))
    return result
