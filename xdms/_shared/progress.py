"""One line of progress, drawn by tqdm if that is installed, and the hooks through which kernels
feed it.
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
PATIENCE = 2.0


class Listener(Protocol):
    def advance(self, share: float) -> None: ...
    def note(self, text: str) -> None: ...


#: Who follows the task that this thread is running.
listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def advance(share: float) -> None:
    """A kernel has done this much more of its block. A block's shares add up to 1."""
    if task := listener.get():
        task.advance(share)


def note(text: str) -> None:
    """Say why the work will take a while. It shows at once, until the work next advances."""
    if task := listener.get():
        task.note(text)
    elif line := open_line():
        line.draw(text, at_once=True)


def setting() -> bool | None:
    """The dask setting ``xdms.progress``, or None if it is not set."""
    value = dask.config.get("xdms.progress", None)
    if isinstance(value, str):  # from an environment variable
        return value.lower() not in ("false", "no", "off", "0", "")
    return None if value is None else bool(value)


def is_watched() -> bool:
    """What the setting says, or else whether someone is at a terminal or in a notebook."""
    if (chosen := setting()) is not None:
        return chosen
    try:
        return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no stream, or it is closed
        return False


@cache
def _bar_class() -> Any:
    """tqdm's, without its monitor thread and its lock between processes. None without tqdm."""
    try:
        bar: Any = type("Bar", (import_module("tqdm").tqdm,), {"monitor_interval": 0})
    except ImportError:
        return None
    bar.set_lock(threading.RLock())
    return bar


class Line:
    """With `show=None` it appears only if it is watched, and once the work has run a while."""

    def __init__(self, show: bool | None) -> None:
        self.show, self.stage, self.closed = show, "", False
        self.visible = bool((is_watched() if show is None else show) and _bar_class())
        self._due = time.monotonic() + (0 if show else PATIENCE)
        self._bar: Any = None
        self._detail, self._share, self._lock = "", 0.0, threading.Lock()

    def begin(self, stage: str) -> None:
        self.stage = stage
        self.draw("")

    def draw(self, detail: str, share: float = 0.0, at_once: bool = False) -> None:
        """`share` is how much of the work that `detail` names is done."""
        fresh, self._detail, self._share = detail != self._detail, detail, share
        if not self.visible or not (
            at_once or self._bar is not None or time.monotonic() >= self._due
        ):
            return
        # A terminal that has gone away is no reason to lose the result.
        with self._lock, suppress(OSError, ValueError):
            if self.closed:
                return
            if self._bar is None:
                self._bar, fresh = _bar_class()(total=1, leave=False, bar_format="xdms"), True
            bar = self._bar
            if fresh:  # tqdm takes the rate from here on
                bar.bar_format, bar.initial = "xdms: {desc}", share
                bar.reset()
            bar.n, bar.desc = share, ": ".join(filter(None, (self.stage, detail))) or "working"
            left = ", {remaining} left" * (share > bar.initial)
            bar.bar_format = "xdms: {desc}" + f" {share:.0%}{left}" * (share > 0)
            bar.refresh()

    def redraw(self) -> None:
        self.draw(self._detail, self._share, at_once=True)

    def close(self) -> None:
        with self._lock, suppress(OSError, ValueError):
            self.closed = True
            if self._bar is not None:
                self._bar.close()


#: The line of the call that this thread is in.
own_line: ContextVar[Line | None] = ContextVar("own_line", default=None)
_open: list[Line] = []


def open_line() -> Line | None:
    """The line of this call. Dask's threads belong to no call, and get the latest line."""
    return own_line.get() or next(iter(_open[-1:]), None)


@contextmanager
def progress_line(show: bool | None) -> Iterator[Callable[[str], None]]:
    """Yields a function that names the current stage. The passes run within add how far they are.

    A lazy result that is built within keeps `show` for when it is computed.
    """
    line = Line(show)
    if show and not line.visible:
        warnings.warn("Progress needs tqdm: pip install 'xdms[progress]'.", stacklevel=2)
    token, timer = own_line.set(line), threading.Timer(PATIENCE, line.redraw)
    _open.append(line)
    try:
        if line.visible and not show:
            timer.start()
        yield line.begin
    finally:
        timer.cancel()
        _open.remove(line)
        own_line.reset(token)
        line.close()
