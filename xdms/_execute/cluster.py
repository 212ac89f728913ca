"""Ask and use the dask.distributed cluster, if there is one. Nothing here imports that package."""

import os
import pickle
import sys
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import dask
import numpy as np

#: Larger values go straight to the workers. A judgement: dask warns of a graph above 10 MB.
_LARGE_BYTES = 2**20
#: `with_room` makes its gap of allocations of this size: glibc takes those below 128 KiB from its
#: heap.
_ALLOCATION_BYTES = 120 * 2**10
#: The size of that gap. A thread's heap holds up to 64 MiB.
_ROOM_BYTES = 56 * 2**20


def worker() -> Any:
    """Return the worker whose task this is, or None."""
    try:
        return sys.modules["distributed"].get_worker() if sys.modules.get("distributed") else None
    except ValueError:
        return None


def warn_clients(warning: Warning) -> None:
    """Send a warning from a task to the cluster's clients."""
    # The worker's copy is silenced, since it would reach the same terminal a second time.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", type(warning))
        sys.modules["distributed"].warn(str(warning), type(warning))


def client() -> Any:
    """Return the client that would run a graph now, or None."""
    distributed = sys.modules.get("distributed")
    if not distributed or worker():
        return None
    chosen = dask.config.get("scheduler", None)
    if isinstance(chosen, distributed.Client):
        return chosen
    try:
        current = distributed.get_client()
    except ValueError:
        return None
    return current if chosen in (None, "dask.distributed", "distributed") else None


def can_be_waited_for() -> bool:
    """Return whether there is a cluster, with a client that is not asynchronous."""
    current = client()
    return current is not None and not current.asynchronous


def workers_have(module: str) -> bool:
    """Return whether all of the cluster's workers can find `module`. True if none can be asked."""
    if not can_be_waited_for():
        return True
    # A lambda travels by value, so the answer does not depend on importing anything of ours.
    answers = client().run(lambda: find_spec(module) is not None, on_error="ignore")
    return all(answers.values())


def threads() -> int:
    """Return the number of threads of all workers, or 0 without a cluster."""
    if (current := client()) is None:
        return 0
    if current.asynchronous:  # it cannot be asked without awaiting, but knows what it last heard
        return int(current.scheduler_info().get("total_threads", 0))
    return sum(current.nthreads().values())


def _scheduler(values: Any) -> str | None:
    """Return None for the user's scheduler, or "threads" if that is an asynchronous client."""
    if (current := client()) is None or not current.asynchronous:
        return None
    if sys.modules["distributed"].futures_of(values):
        raise RuntimeError(
            "This call needs its result at once, but the data is held by the cluster of an "
            "asynchronous Client. Pass data that is not persisted, or use a Client without "
            "asynchronous=True."
        )
    return "threads"


def compute(*values: Any) -> tuple[Any, ...]:
    """Return what `dask.compute` does, even beside a client that cannot be waited for."""
    return dask.compute(*values, scheduler=_scheduler(values))


def persist(value: Any) -> Any:
    """Return a dask collection persisted, even beside a client that cannot be waited for."""
    return value.persist(scheduler=_scheduler(value))


def is_large(value: Any) -> bool:
    """Return whether a value is too large to travel in a graph."""
    buffers: list[pickle.PickleBuffer] = []
    try:
        size = len(pickle.dumps(value, protocol=5, buffer_callback=buffers.append))
    except (pickle.PicklingError, AttributeError, TypeError):  # a local function, say
        return False
    return size + sum(memoryview(buffer).nbytes for buffer in buffers) > _LARGE_BYTES


def send(value: Any) -> Any:
    """Send a value to the workers outside any graph, and return its future."""
    return client().scatter([value], hash=False)[0]


def with_room(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return ``function(*arguments)``, with room on a worker's heap for its temporary arrays.

    Dask starts its workers with MALLOC_TRIM_THRESHOLD_, under which glibc gets each such array
    from the system and hands it back, and every page of it faults anew. But glibc prefers a gap in
    its heap, and trims only the heap's top. So leave a gap under one allocation for as long as the
    function runs. Pages of the gap take memory only once they are used.
    """
    if "MALLOC_TRIM_THRESHOLD_" not in os.environ or not worker():
        return function(*arguments)
    allocations = [
        np.empty(_ALLOCATION_BYTES, np.uint8) for _ in range(_ROOM_BYTES // _ALLOCATION_BYTES)
    ]
    del allocations[:-1]  # the last one keeps the gap from being trimmed
    return function(*arguments)
