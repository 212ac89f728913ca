"""Share a few independent calls among the local cores, within one task or in the caller."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from .resources import local_threads

Result = TypeVar("Result")


def in_threads(
    function: Callable[..., Result], calls: Sequence[tuple[Any, ...]], worthwhile: bool = True
) -> list[Result]:
    """Return ``function(*arguments)`` for each of the `calls`, in order.

    They run one after another unless threads are `worthwhile`, and dask's settings allow several.
    """
    n_threads = min(local_threads(), len(calls)) if worthwhile else 1
    if n_threads <= 1:
        return [function(*arguments) for arguments in calls]
    with ThreadPoolExecutor(n_threads) as pool:
        return list(pool.map(lambda arguments: function(*arguments), calls))
