"""Recover from a damaged cache of numba's by compiling again, and announce compilations.

Only numba's public interface is used.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import is_jitted

from .._shared import progress

Function = TypeVar("Function", bound=Callable[..., Any])


class _Announcer(event.Listener):
    """Tells the user, on the line of progress, why a first call is slow."""

    def on_start(self, happened: Any) -> None:
        if happened.data["dispatcher"].py_func.__module__.endswith(".engine_numba"):
            progress.note("compiling the fast engine, which is needed only once")

    def on_end(self, happened: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def indexes(kernel: Any) -> list[Path]:
    """Return the files that list what the cache holds of the kernel, as its source is now."""
    function, folder = kernel.py_func, kernel.stats.cache_path
    source = Path(function.__code__.co_filename)
    with suppress(OSError, TypeError):  # there is no such folder
        files = Path(folder).glob(f"{source.stem}.{function.__name__}-*.nbi")
        return [file for file in files if file.stat().st_mtime >= source.stat().st_mtime]
    return []


@cache
def _uncached(kernel: Any) -> Any:
    """Return a copy of the kernel, and of those that it calls, that ignores the cache.

    Their indexes are deleted, so that the next process caches them anew.
    """
    for index in indexes(kernel):
        with suppress(OSError):
            index.unlink()
    function, names = kernel.py_func, kernel.py_func.__globals__
    called = {
        name: _uncached(names[name])
        for name in function.__code__.co_names
        if is_jitted(names.get(name))
    }
    copy = FunctionType(function.__code__, names | called, function.__name__, function.__defaults__)
    return numba.jit(**kernel.targetoptions)(copy)


def entry(kernel: Function) -> Function:
    """Wrap a kernel that Python calls, so that it is compiled again if its cache is damaged.

    Kernels raise nothing themselves, so an error comes before any work and the call can be
    repeated.
    """
    current = kernel

    @wraps(kernel, updated=())
    def call(*arguments: Any) -> Any:
        nonlocal current
        try:
            return current(*arguments)
        except MemoryError:
            raise
        except Exception:  # unpickling a damaged file can raise anything
            current = _uncached(kernel)
            return current(*arguments)

    return cast(Function, call) if is_jitted(kernel) else kernel
