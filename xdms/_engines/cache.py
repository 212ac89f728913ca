"""Let a damaged or unwritable cache of numba's cost only a compilation, by its public interface."""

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
    def on_start(self, happened: Any) -> None:
        if happened.data["dispatcher"].py_func.__module__.endswith(".engine_numba"):
            progress.note("compiling the fast engine, which is needed only once")

    def on_end(self, happened: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def indexes(kernel: Any) -> list[Path]:
    """The files that list what the cache holds of the kernel, as its source is now."""
    function, folder = kernel.py_func, kernel.stats.cache_path
    source = Path(function.__code__.co_filename)
    with suppress(OSError, TypeError):  # there is no such folder
        files = Path(folder).glob(f"{source.stem}.{function.__name__}-*.nbi")
        return [own for own in files if own.stat().st_mtime >= source.stat().st_mtime]
    return []


@cache
def _uncached(kernel: Any) -> Any:
    """A copy of the kernel, and of those that it calls. The next process caches them anew."""
    for index in indexes(kernel):
        with suppress(OSError):
            index.unlink()
    own, names = kernel.py_func, kernel.py_func.__globals__
    called = {k: _uncached(names[k]) for k in own.__code__.co_names if is_jitted(names.get(k))}
    copy = FunctionType(own.__code__, names | called, own.__name__, own.__defaults__)
    return numba.jit(**kernel.targetoptions)(copy)


def entry(kernel: Function) -> Function:
    """For a kernel that Python calls. Kernels raise nothing, so an error comes before any work."""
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
