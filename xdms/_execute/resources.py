"""What the graph may assume about the machines that will run it."""

import dask
import dask.system
from dask.utils import parse_bytes

from . import cluster

_BUDGETS = {
    "step-bytes": "32MiB",
    "band-bytes": "64MiB",
    "hold-bytes": "256MiB",
    "cache-bytes": "256MiB",
    "series-bytes": "256MiB",
    "spill-bytes": "32GiB",
    "lzzl-bytes": "256MiB",
}


def budget(name: str) -> int:
    """A size in bytes, from the dask setting ``xdms.<name>``."""
    return parse_bytes(dask.config.get(f"xdms.{name}", _BUDGETS[name]))


def budgets() -> dict[str, int]:
    return {name: budget(name) for name in _BUDGETS}


def local_threads() -> int:
    """Threads for data in memory. Inside a cluster's task the other cores are taken."""
    scheduler = dask.config.get("scheduler", None)
    if cluster.worker() or scheduler in ("sync", "synchronous", "single-threaded"):
        return 1
    return dask.config.get("num_workers", None) or dask.system.CPU_COUNT


def scheduler_threads() -> int:
    """Threads that a lazy graph should be able to keep busy."""
    threads = dask.config.get("xdms.threads", None) or cluster.threads()
    return int(threads or max(local_threads(), 2))
