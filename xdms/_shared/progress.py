"""Draw one line of progress, if tqdm is installed.

A call opens the line with `progress_line`. The inner loops of a method report through `advance` and
`note`, which reach the line by way of a `Listener` that `_execute` sets for each task.
"""

import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from typing import Any, Protocol

import dask.config

#: A call that ends within this many seconds shows nothing, unless progress was asked for.
#: The number is a judgement.
PATIENCE = 2.0


class Listener(Protocol):
    """What follows the progress of one task. See the functions of the same names."""

    def advance(self, share: float) -> None: ...
    def note(self, text: str) -> None: ...


#: Who follows the task that this thread is running.
listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def advance(share: float) -> None:
    """Report that this much more of the current block is done. A block's shares add up to 1."""
    if task_listener := listener.get():
        task_listener.advance(share)


def note(text: str) -> None:
    """Say why the work will take a while. It shows at once, until the work next advances."""
    if task_listener := listener.get():
        task_listener.note(text)
    elif line := open_line():
        line.draw(text, at_once=True)


def setting() -> bool | None:
    """Return the dask setting ``xdms.progress``, or None if it is not set."""
    value = dask.config.get("xdms.progress", None)
    if isinstance(value, str):  # from an environment variable
        return value.lower() not in ("false", "no", "off", "0", "")
    return None if value is None else bool(value)


def is_watched() -> bool:
    """Return what the setting says, or else whether someone is at a terminal or in a notebook."""
    if (chosen := setting()) is not None:
        return chosen
    try:
        return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no stream, or it is closed
        return False


@cache
def _bar_class() -> Any:
    """Return tqdm's bar without its monitor thread and its lock between processes, or None."""
    try:
        bar: Any = type("Bar", (import_module("tqdm").tqdm,), {"monitor_interval": 0})
    except ImportError:
        return None
    bar.set_lock(threading.RLock())
    return bar


class Line:
    """The line of progress of one call.

    With `show=None` it appears only if it is watched, and once the work has run a while.
    """

    def __init__(self, show: bool | None) -> None:
        self.show, self.stage, self.closed = show, "", False
        self.visible = bool((is_watched() if show is None else show) and _bar_class())
        self._due = time.monotonic() + (0 if show else PATIENCE)
        self._bar: Any = None
        self._detail, self._share, self._lock = "", 0.0, threading.Lock()

    def begin(self, stage: str) -> None:
        """Name the stage that the work has reached, such as "reading the field"."""
        self.stage = stage
        self.draw("")

    def draw(self, detail: str, share: float = 0.0, at_once: bool = False) -> None:
        """Show that `share` of the work that `detail` names is done, if the line is due."""
        is_new_work = detail != self._detail
        self._detail, self._share = detail, share
        is_due = at_once or self._bar is not None or time.monotonic() >= self._due
        if not (self.visible and is_due):
            return
        # A terminal that has gone away is no reason to lose the result.
        with self._lock, suppress(OSError, ValueError):
            if not self.closed:
                self._update_bar(detail, share, is_new_work)

    def _update_bar(self, detail: str, share: float, is_new_work: bool) -> None:
        if self._bar is None:
            self._bar = _bar_class()(total=1, leave=False, bar_format="xdms")
            is_new_work = True
        bar = self._bar
        if is_new_work:  # tqdm takes the rate from here on
            bar.bar_format, bar.initial = "xdms: {desc}", share
            bar.reset()
        bar.n = share
        bar.desc = ": ".join(filter(None, (self.stage, detail))) or "working"
        bar.bar_format = "xdms: {desc}"
        if share > 0:
            time_left = ", {remaining} left" if share > bar.initial else ""
            bar.bar_format += f" {share:.0%}{time_left}"
        bar.refresh()

    def redraw(self) -> None:
        """Show the latest state now, even if the line is not yet due."""
        self.draw(self._detail, self._share, at_once=True)

    def close(self) -> None:
        """Erase the line, and draw it no more."""
        with self._lock, suppress(OSError, ValueError):
            self.closed = True
            if self._bar is not None:
                self._bar.close()


#: The line of the call that this thread is in.
current_line: ContextVar[Line | None] = ContextVar("current_line", default=None)
#: The lines of all calls under way, the latest last.
_open_lines: list[Line] = []


def open_line() -> Line | None:
    """Return the line of this call. Dask's threads belong to no call, and get the latest line."""
    if line := current_line.get():
        return line
    latest = _open_lines[-1:]  # a copy, since another thread may close its line meanwhile
    return latest[0] if latest else None


@contextmanager
def progress_line(show: bool | None) -> Iterator[Callable[[str], None]]:
    """Open a call's line of progress, and yield a function that names the current stage.

    The passes over the data that run within add how far they are.
    A lazy result that is built within keeps `show` for when it is computed.
    """
    line = Line(show)
    if show and not line.visible:
        warnings.warn("Progress needs tqdm: pip install 'xdms[progress]'.", stacklevel=2)
    token, timer = current_line.set(line), threading.Timer(PATIENCE, line.redraw)
    _open_lines.append(line)
    try:
        if line.visible and not show:
            timer.start()
        yield line.begin
    finally:
        timer.cancel()
        _open_lines.remove(line)
        current_line.reset(token)
        line.close()
