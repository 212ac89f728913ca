"""Use numba when it repays the time that it takes to load or to compile."""

import sys
from collections import defaultdict
from collections.abc import Callable
from functools import cache, lru_cache
from importlib import import_module
from typing import Any, NamedTuple

from .._shared.extras import require

#: Roughly the seconds that it takes to import numba and read kernels from its cache,
_LOAD_SECONDS = 0.7
#: and to compile the kernels of one method.
_COMPILE_SECONDS = 8.0


class Kernels(NamedTuple):
    """The inner loops of a method. They are compiled once for each precision."""

    package: str
    single: bool = False  # whether they are given float32


class Workload(NamedTuple):
    """What a call asks of an engine."""

    kernels: frozenset[Kernels]
    numpy_seconds: float  # a rough estimate of what NumPy would take
    lazy: bool = False  # whether the call only builds a graph


#: The NumPy seconds that this process has asked of each set of kernels.
_asked: dict[frozenset[Kernels], float] = defaultdict(float)


@cache
def _has_numba() -> bool:
    """Return whether numba is installed and switched on."""
    try:
        return not import_module("numba").config.DISABLE_JIT
    except ImportError:
        return False


def _is_compiled(kernels: Kernels, on_disk: bool) -> bool:
    """Return whether the kernels are in memory, or with `on_disk` at least in the cache."""
    name = f"{kernels.package}.engine_numba"
    if not on_disk and name not in sys.modules:
        return False
    from .jit import is_compiled

    return is_compiled(import_module(name), kernels.single, on_disk)


def _repays(kernels: frozenset[Kernels], seconds: float) -> bool:
    """Return whether NumPy's `seconds` exceed those of loading or compiling the kernels."""
    if seconds < _LOAD_SECONDS or not _has_numba():
        return False
    return seconds >= _COMPILE_SECONDS * sum(not _is_compiled(method, True) for method in kernels)


@lru_cache(maxsize=4096)
def _repays_lazily(workload: Workload) -> bool:
    """Return `_repays`, remembered because equal lazy calls must give equal graphs."""
    return _repays(workload.kernels, workload.numpy_seconds)


def settle(name: str | None, workload: Workload, workers_have: Callable[[str], bool]) -> str | None:
    """Return the engine to hand to `load`. None stands for numba, on any worker that has it.

    Small calls add up, so that a long loop of them moves to numba when it has paid the price of
    numba in waiting. `workers_have` says whether a cluster can import a module.
    """
    if name is not None:
        return choose(name)
    if workload.lazy:
        worth_it = _repays_lazily(workload) and workers_have("numba")
    else:
        _asked[workload.kernels] += workload.numpy_seconds
        loaded = all(_is_compiled(method, False) for method in workload.kernels)
        worth_it = loaded or _repays(workload.kernels, _asked[workload.kernels])
    return None if worth_it else "numpy"


def choose(name: str | None) -> str:
    """Return the engine that `name` means in this process. None is the fastest installed."""
    if name == "numba":
        require("numba", "fast", "engine='numba'")
        if not _has_numba():
            raise ValueError("NUMBA_DISABLE_JIT is set. Unset it, or use engine='numpy'.")
    return name or ("numba" if _has_numba() else "numpy")


def load(package: str, name: str | None) -> Any:
    """Return the module `engine_numpy` or `engine_numba` of a method's package."""
    return import_module(f"{package}.engine_{choose(name)}")
