"""Choose between the two implementations of a method's inner loops."""

from functools import cache
from importlib import import_module
from typing import Any

from .._extras import require


@cache
def _has_numba() -> bool:
    try:
        import_module("numba")
    except ImportError:
        return False
    return True


def choose(name: str | None) -> str:
    """The engine to use: the one asked for, or else the fastest that is installed."""
    if name == "numba":
        require("numba", "fast", "engine='numba'")
    return name or ("numba" if _has_numba() else "numpy")


def load(package: str, name: str | None) -> Any:
    """The module `engine_numpy` or `engine_numba` of a method's package."""
    return import_module(f"{package}.engine_{choose(name)}")
