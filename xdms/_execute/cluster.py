"""The dask.distributed cluster, if there is one. Nothing here imports that package."""

import os
import pickle
import sys
import warnings
from collections.abc import Callable
from typing import Any

import dask
import numpy as np

#: Larger values go straight to the workers. Dask warns of a graph above 10 MB.
_LARGE_BYTES = 2**20
#: glibc takes blocks below 128 KiB from its heap, and a thread's heap holds up to 64 MiB.
_BLOCK_BYTES, _ROOM_BYTES = 120 * 2**10, 56 * 2**20


def worker() -> Any:
    """The worker whose task this is, or None."""
    try:
        return sys.modules["distributed"].get_worker() if sys.modules.get("distributed") else None
    except ValueError:
        return None


def warn_clients(warning: Warning) -> None:
    """From a task. The worker's own copy would reach the same terminal a second time."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", type(warning))
        sys.modules["distributed"].warn(str(warning), type(warning))


def client() -> Any:
    """The client that would run a graph now, or None."""
    distributed = sys.modules.get("distributed")
    if not distributed or worker():
        return None
    chosen = dask.config.get("scheduler", None)
    if isinstance(chosen, distributed.Client):
        return chosen
    try:
        found = distributed.get_client()
    except ValueError:
        return None
    return found if chosen in (None, "dask.distributed", "distributed") else None


def threads() -> int:
    """The threads of all workers, or 0."""
    if (found := client()) is None:
        return 0
    if found.asynchronous:  # it cannot be asked without awaiting, but knows what it last heard
        return int(found.scheduler_info().get("total_threads", 0))
    return sum(found.nthreads().values())


def _scheduler(values: Any) -> str | None:
    """The user's own, as None. But an asynchronous client cannot be waited for."""
    if (found := client()) is None or not found.asynchronous:
        return None
    if sys.modules["distributed"].futures_of(values):
        raise RuntimeError(
            "This call needs its result at once, but the data is held by the cluster of an "
            "asynchronous Client. Pass data that is not persisted, or use a Client without "
            "asynchronous=True."
        )
    return "threads"


def compute(*values: Any) -> tuple[Any, ...]:
    return dask.compute(*values, scheduler=_scheduler(values))


def persist(value: Any) -> Any:
    return value.persist(scheduler=_scheduler(value))


def is_large(value: Any) -> bool:
    buffers: list[pickle.PickleBuffer] = []
    try:
        size = len(pickle.dumps(value, protocol=5, buffer_callback=buffers.append))
    except (pickle.PicklingError, AttributeError, TypeError):  # a local function, say
        return False
    return size + sum(memoryview(buffer).nbytes for buffer in buffers) > _LARGE_BYTES


def send(value: Any) -> Any:
    """A future for a value, which goes to the workers outside any graph."""
    return client().scatter([value], hash=False)[0]


def with_room(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run a function that makes many temporary arrays.

    Dask starts its workers with MALLOC_TRIM_THRESHOLD_, under which glibc gets each such array
    from the system and hands it back, and every page of it faults anew. But glibc prefers a gap in
    its heap, and trims only the heap's top. So leave a gap under one block for as long as the
    function runs. Pages of the gap take memory only once they are used.
    """
    if "MALLOC_TRIM_THRESHOLD_" not in os.environ or not worker():
        return function(*arguments)
    blocks = [np.empty(_BLOCK_BYTES, np.uint8) for _ in range(_ROOM_BYTES // _BLOCK_BYTES)]
    del blocks[:-1]
    return function(*arguments)
