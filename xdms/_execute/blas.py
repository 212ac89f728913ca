"""Keep BLAS to one thread while tasks run, if threadpoolctl is installed.

Its threads would fight dask's for the cores. The limit holds for the whole process, so the first
task to start sets it and the last to end lifts it.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module
from typing import Any

_lock = threading.Lock()
_limit = ExitStack()  # holds the limit while it is set
_n_running = 0


@cache
def _controller() -> Any:
    """Return threadpoolctl's handle on the loaded libraries, or None if it is not installed."""
    try:
        return import_module("threadpoolctl").ThreadpoolController()
    except ImportError:
        return None


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS to one thread within this context, which several threads may be in at once."""
    global _n_running
    with _lock:
        if not _n_running and (controller := _controller()):
            _limit.enter_context(controller.limit(limits=1, user_api="blas"))
        _n_running += 1
    try:
        yield
    finally:
        with _lock:
            _n_running -= 1
            if not _n_running:
                _limit.close()
