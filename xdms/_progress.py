"""Progress on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, Protocol

from dask.callbacks import Callback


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
    """Say why a task will take a while, until it next advances."""
    if task := listener.get():
        task.note(text)


def is_watched() -> bool:
    """Whether someone is at a terminal or in a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_line(show: bool) -> Iterator[Callable[[str], None]]:
    """Yields a function that names the current stage. Local schedulers add how far it has got."""
    stage, shown = "", ""

    def draw(text: str) -> None:
        nonlocal shown
        if show and text != shown:
            print(f"\r{text:<{len(shown)}}", end="" if text else "\r", file=sys.stderr, flush=True)
            shown = text

    def begin(name: str) -> None:
        nonlocal stage
        stage = name
        draw(f"xdms: {stage}")

    def finished(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        done = len(state["finished"])
        total = done + sum(len(state[name]) for name in ("ready", "waiting", "running"))
        if total > 20:
            draw(f"xdms: {stage}, {100 * done // total}%")

    try:
        with Callback(posttask=finished) if show else nullcontext():
            yield begin
    finally:
        draw("")
