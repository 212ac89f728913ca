"""Let tasks report their progress, so that a lazy result needs no callback set in dask.

dask's `ProgressBar` and tqdm's `TqdmCallback` must enclose the user's own call of `compute`, and
count whole tasks, of which data in memory has only a few.

Each task runs in `run_tracked`. A method's inner loops call `progress.advance`, the task's
`_TaskListener` turns that into a `ProgressEvent`, and the graph's `Tracker` draws the line. On a
cluster, a `RemoteTracker` carries the events from the worker to the `Tracker`.
"""

import threading
import time
import uuid
from collections import Counter, defaultdict
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any, Literal, NamedTuple
from weakref import WeakSet, WeakValueDictionary

from ..._shared import progress
from .. import blas, cluster

#: Seconds between two reports of a task, and between two drawings of the line. A judgement.
_INTERVAL = 0.25
#: The topic under which a cluster's workers send their events to the client.
_TOPIC = "xdms-progress"
#: The largest share that a running task reports, since a share of 1 means that it has returned.
_NEARLY_DONE = 0.999


class ProgressEvent(NamedTuple):
    """What a task tells its tracker. On a cluster it travels as a list of these plain values."""

    kind: Literal["started", "advanced", "note", "finished"]
    task: int = -1  # the number that `Tracker.expect` gave it
    share: float = 0.0  # for "advanced": the share of the task's work that is done
    note: str = ""  # for "note": the text to show


#: The event that says that the whole computation is over, and so names no task.
FINISHED = ProgressEvent("finished")


class PassId(NamedTuple):
    """A pass over the data. Two passes may have one name."""

    name: str
    number: int


class _TrackedTask(NamedTuple):
    pass_id: PassId
    n_values: int


class Tracker:
    """Follows the progress of one graph, and draws it, in the process that built the graph."""

    def __init__(self) -> None:
        #: Set once nobody waits for the result, as after Ctrl-C. Tasks stop as they advance.
        self.abandoned = False
        self._tasks: list[_TrackedTask] = []
        self._callers_line = progress.current_line.get()
        #: Whether to show progress. None leaves that to the settings when the graph is computed.
        self._show = self._callers_line.show if self._callers_line else None
        if self._show is None and progress.setting() is False:
            self._show = False
        self._lock = threading.Lock()
        self._address = ""  # by which events from a cluster find this tracker
        # The rest is the state of one computation.
        self._task_shares: dict[int, float] = {}
        self._values_done: dict[PassId, float] = defaultdict(float)
        self._values_in_all: Counter[PassId] = Counter()
        self._line, self._must_close_line = progress.Line(False), False
        self._last_drawn = 0.0

    def expect(self, pass_id: PassId, n_values: int) -> int:
        """Count on a task that works on `n_values`, and return the number that it reports under."""
        self._tasks.append(_TrackedTask(pass_id, max(n_values, 1)))
        return len(self._tasks) - 1

    def listen_to_cluster(self) -> None:
        """Have a cluster's workers send their events here, if progress is to be shown."""
        if progress.Line(self._show).visible and (client := cluster.client()):
            self._address = self._address or uuid.uuid4().hex
            _trackers[self._address] = self
            if client not in _subscribed_clients:
                client.subscribe_topic(_TOPIC, _receive)
                _subscribed_clients.add(client)

    def report(self, event: ProgressEvent) -> None:
        """Take an event from any thread, and draw the line if that is due."""
        with self._lock:
            if event.kind == "finished" or self.abandoned:
                self._end()
                return
            # A lazy result may be computed again, as after an interruption.
            starts_again = event.kind == "started" and event.task in self._task_shares
            if not self._task_shares or starts_again:
                self._begin()
            self._task_shares.setdefault(event.task, 0.0)
            if event.kind == "note":
                self._line.draw(event.note, at_once=True)
            elif event.kind == "advanced":
                self._advance(event.task, event.share)

    def _advance(self, number: int, share: float) -> None:
        """Record that a task has done `share` of its work, unless it has already reported more."""
        gain = share - self._task_shares[number]
        if gain > 0:
            task = self._tasks[number]
            self._task_shares[number] = share
            self._values_done[task.pass_id] += gain * task.n_values
            self._draw(task.pass_id)

    def _draw(self, current: PassId) -> None:
        """Show how far the `current` pass is, and end the line if all passes are done."""
        # Rounded, so that the shares of a pass's tasks add up to exactly 1.
        shares = {
            pass_id: round(self._values_done[pass_id] / n_values, 9)
            for pass_id, n_values in self._values_in_all.items()
        }
        if shares[current] == 1 or time.monotonic() - self._last_drawn > _INTERVAL:
            label = current.name
            if len(shares) > 1:
                label += f" (pass {list(shares).index(current) + 1} of {len(shares)})"
            self._last_drawn = time.monotonic()
            self._line.draw(label, shares[current])
        if min(shares.values()) == 1:
            self._end()

    def _begin(self) -> None:
        """Start to follow a computation, on a line that is already open if there is one."""
        self._end()
        line = self._callers_line
        if line is None or line.closed:
            line = None if self._show is False else progress.open_line()
        self._must_close_line = line is None
        self._line = line or progress.Line(self._show)
        for task in self._tasks:
            self._values_in_all[task.pass_id] += task.n_values

    def _end(self) -> None:
        """Forget the computation, and close the line if this tracker opened it."""
        if self._must_close_line:
            self._line.close()
        self._must_close_line = False
        self._task_shares.clear()
        self._values_done.clear()
        self._values_in_all.clear()

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as a `RemoteTracker`, since only this process can draw the line."""
        return RemoteTracker, (self._address,)

    def __dask_tokenize__(self) -> str:
        return "progress"  # it has no bearing on any result


class RemoteTracker:
    """What a `Tracker` becomes in another process. It sends events back if the client listens."""

    abandoned = False

    def __init__(self, address: str) -> None:
        self._address = address

    def report(self, event: ProgressEvent) -> None:
        if self._address and (worker := cluster.worker()):
            worker.log_event(_TOPIC, [self._address, *event])

    def __dask_tokenize__(self) -> str:
        return "progress"


_trackers: WeakValueDictionary[str, Tracker] = WeakValueDictionary()  # by address
_subscribed_clients: WeakSet[Any] = WeakSet()


def _receive(message: tuple[float, list[Any]]) -> None:
    """Pass an event from a cluster's worker to its tracker."""
    _timestamp, (address, *event) = message
    if tracker := _trackers.get(address):
        tracker.report(ProgressEvent(*event))


class _TaskListener:
    """Hears what the inner loops of one task say, and tells the tracker from time to time."""

    def __init__(self, tracker: Tracker | RemoteTracker, task: int, n_entries: int) -> None:
        self._tracker, self._task, self._n_entries = tracker, task, n_entries
        self._share, self._last_sent = 0.0, 0.0

    def advance(self, share: float) -> None:
        """Add a share of the work on one entry."""
        if self._tracker.abandoned:
            raise CancelledError
        self._share += float(share) / self._n_entries
        if self._share and time.monotonic() - self._last_sent >= _INTERVAL:
            self._last_sent = time.monotonic()
            reported = min(self._share, _NEARLY_DONE)
            self._tracker.report(ProgressEvent("advanced", self._task, share=reported))

    def note(self, text: str) -> None:
        """Show a text until the task next advances."""
        self._last_sent = 0.0
        self._tracker.report(ProgressEvent("note", self._task, note=text))


def run_tracked(
    tracker: Tracker | RemoteTracker,
    task: int,
    n_entries: int,
    function: Callable[..., Any],
    *arguments: Any,
) -> Any:
    """Return ``function(*arguments)``, run with one BLAS thread and with its progress reported."""
    token = progress.listener.set(_TaskListener(tracker, task, n_entries))
    try:
        tracker.report(ProgressEvent("started", task))
        with blas.one_thread():
            result = function(*arguments)
    except BaseException:
        tracker.report(FINISHED)
        raise
    finally:
        progress.listener.reset(token)
    tracker.report(ProgressEvent("advanced", task, share=1.0))
    return result
