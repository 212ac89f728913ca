"""One line of progress on standard error, and the hooks through which kernels feed it."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Protocol

import dask.config

#: A call that ends within this many seconds shows nothing, unless progress was asked for.
PATIENCE = 2.0
#: The line wraps on a narrow terminal beyond this, and then cannot be redrawn.
_WIDTH = 79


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


class Line:
    """With `show=None` it appears only if it is watched, and once the work has run a while."""

    def __init__(self, show: bool | None) -> None:
        self.show, self.stage, self.closed = show, "", False
        self.visible = is_watched() if show is None else show
        self._due = time.monotonic() + (0 if show else PATIENCE)
        self._detail, self._shown, self._lock = "", "", threading.Lock()

    def begin(self, stage: str) -> None:
        self.stage = stage
        self.draw("")

    def draw(self, detail: str, at_once: bool = False) -> None:
        self._detail = detail
        if self.visible and (at_once or self._shown or time.monotonic() >= self._due):
            text = ": ".join(filter(None, (self.stage, detail))) or "working"
            # The end of the line has the time that is left, so the stage gives way.
            self._write("xdms: " + text[-(_WIDTH - len("xdms: ")) :])

    def redraw(self) -> None:
        self.draw(self._detail, at_once=True)

    def close(self) -> None:
        self.closed = True
        self._write("")

    def _write(self, text: str) -> None:
        # A terminal that has gone away is no reason to lose the result.
        with self._lock, suppress(OSError, ValueError):
            if text != self._shown and not (text and self.closed):
                padded = text.ljust(len(self._shown))
                print(f"\r{padded}", end="" if text else "\r", file=sys.stderr, flush=True)
                self._shown = text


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
