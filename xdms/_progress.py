"""Progress on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from dask.callbacks import Callback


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
