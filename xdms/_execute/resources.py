"""Say how much memory, disk and how many threads a graph may count on."""

import dask
import dask.system
from dask.utils import parse_bytes

from . import cluster

#: The defaults of the settings ``xdms.<name>``. They are judgements, made for a laptop.
_BUDGETS = {
    "step-bytes": "32MiB",  # the chunks that one task reads and joins
    "band-bytes": "64MiB",  # the whole series that one task takes, of regrouped input
    "hold-bytes": "256MiB",  # input that is read once and held in memory
    "cache-bytes": "128MiB",  # the arrays that passes keep in memory for later ones
    "series-bytes": "256MiB",  # input for which the paper's test also gives series
    "spill-bytes": "32GiB",  # the copy of the input and the kept arrays, on disk
    "lzzl-bytes": "256MiB",  # the input of the comparison test `lzzl`
}


def budget(name: str) -> int:
    """Return a size in bytes, from the dask setting ``xdms.<name>``."""
    return parse_bytes(dask.config.get(f"xdms.{name}", _BUDGETS[name]))


def budgets() -> dict[str, int]:
    """Return every `budget`, by its name."""
    return {name: budget(name) for name in _BUDGETS}


def local_threads() -> int:
    """Return the threads for data in memory. Inside a cluster's task the other cores are taken."""
    scheduler = dask.config.get("scheduler", None)
    if cluster.worker() or scheduler in ("sync", "synchronous", "single-threaded"):
        return 1
    return dask.config.get("num_workers", None) or dask.system.CPU_COUNT


def scheduler_threads() -> int:
    """Return the number of threads that a lazy graph should be able to keep busy."""
    threads = dask.config.get("xdms.threads", None) or cluster.threads()
    return int(threads or max(local_threads(), 2))
