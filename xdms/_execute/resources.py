"""What the graph may assume about the machines that will run it."""

import sys
import warnings

import dask
import dask.system
from dask.utils import parse_bytes

_BUDGETS = {
    "step-bytes": "32MiB",
    "band-bytes": "64MiB",
    "hold-bytes": "256MiB",
    "lzzl-bytes": "256MiB",
}


def budget(name: str) -> int:
    """A size in bytes, from the dask setting ``xdms.<name>``."""
    return parse_bytes(dask.config.get(f"xdms.{name}", _BUDGETS[name]))


def on_worker() -> bool:
    if not sys.modules.get("distributed"):
        return False
    try:
        sys.modules["distributed"].get_worker()
    except ValueError:
        return False
    return True


def local_threads() -> int:
    """Threads for data in memory. Inside a cluster's task the other cores are taken."""
    scheduler = dask.config.get("scheduler", None)
    if on_worker() or scheduler in ("sync", "synchronous", "single-threaded"):
        return 1
    return dask.config.get("num_workers", None) or dask.system.CPU_COUNT


def scheduler_threads() -> int:
    """Threads that a lazy graph should be able to keep busy."""
    threads = dask.config.get("xdms.threads", None)
    if threads is None and sys.modules.get("distributed") and not on_worker():
        try:
            threads = sum(sys.modules["distributed"].get_client().nthreads().values())
        except ValueError:  # there is no client
            threads = None
    return int(threads or max(local_threads(), 2))


def tasks_at_once() -> int:
    """Enough independent tasks that no thread has to wait for the next."""
    return 2 * scheduler_threads()


def warn_from_task(warning: Warning) -> None:
    """On a cluster, a plain warning would go to the worker's log and not to the user."""
    emit = sys.modules["distributed"].warn if on_worker() else warnings.warn
    emit(str(warning), type(warning))
