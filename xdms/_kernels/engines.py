"""Choose between the two implementations of the inner loops."""

from functools import cache
from importlib import import_module
from typing import Protocol, cast

from .._extras import require
from .._types import Array
from .interface import Recipe, Scaling


class Engine(Protocol):
    def sum_steps(self, x: Array, active: Array) -> tuple[Array, Array, bool]:
        """The first pass over a (time, cell) block.

        Returns each cell's count of values, sum about its first value and sum of squared
        differences, as three rows; which steps have a value in an `active` cell; and whether
        an active cell holds a value of at least `DEFAULT_FILL` in size.
        """

    def scan_steps(
        self, x: Array, before: Array, scaling: Scaling, steps: Array, state: Array
    ) -> Array:
        """The second pass: update `state` in place and return the block's profiles.

        `before` holds the `HALO` steps that precede `x`. `steps` has a row of `Step` factors for
        each step of `x`, and one more at the end of the record.
        """

    def resample(self, recipe: Recipe) -> tuple[Array, Array]:
        """The resamples' part of `Scores.statistics`, and `Scores.counts`."""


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


def load(name: str | None) -> Engine:
    return cast(Engine, import_module(f"{__package__}.engine_{choose(name)}"))
