"""Compile kernels with numba.

A kernel is decorated with `strict` or `finite`, and with `entry` too if Python calls it.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, is_jitted

from .._shared.types import Array
from .cache import entry as entry
from .cache import indexes

Function = TypeVar("Function", bound=Callable[..., Any])

#: LLVM's flags that let it reorder sums, fuse a product with a sum, and ignore the sign of zero.
_REORDER = {"reassoc", "contract", "nsz"}


def _compiler(**settings: Any) -> Callable[[Function], Function]:
    """Return a decorator that compiles with these settings, and caches where it can."""

    def compile_(function: Function) -> Function:
        options = {"nogil": True, "error_model": "numpy", **settings}
        try:
            return cast(Function, numba.njit(cache=True, **options)(function))
        except (RuntimeError, OSError):  # there is nowhere to write
            return cast(Function, numba.njit(**options)(function))

    return compile_


def is_compiled(module: ModuleType, single: bool, on_disk: bool) -> bool:
    """Return whether a module's kernels are in memory for float32 (`single`) or float64 data.

    With `on_disk`, any cached kernel counts too, since numba does not tell its precision.
    """
    wrapped = (getattr(value, "__wrapped__", None) for value in list(vars(module).values()))
    kernels: list[Any] = [kernel for kernel in wrapped if kernel and is_jitted(kernel)]
    if on_disk and any(map(indexes, kernels)):
        return True
    used = [kernel for kernel in kernels if kernel.signatures]
    if single:
        return any(_takes_single(signature) for kernel in used for signature in kernel.signatures)
    return bool(used) and not any(all(map(_takes_single, kernel.signatures)) for kernel in used)


def _takes_single(signature: Any) -> bool:
    """Return whether any argument of a compiled signature is an array of float32."""
    return any(getattr(argument, "dtype", None) == numba.float32 for argument in signature)


#: Exact IEEE arithmetic, for code that meets NaN or subtracts large offsets.
strict = _compiler(fastmath=False)
#: Lets sums and maxima over cells be vectorised. Only for finite, standardised values.
finite = _compiler(fastmath=_REORDER | {"nnan", "ninf"})


@strict
def aligned(size: int) -> Array:
    """Return zeros that start on a cache line, so that no vector load or store straddles two."""
    spare = np.zeros(size + 8)
    start = (64 - np.int64(spare.ctypes.data) % 64) // 8
    return spare[start : start + size]


@intrinsic
def _prefetch(_context: Any, address: Any) -> Any:
    """Emit the processor's instruction to fetch the cache line at an address."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(function, [builder.inttoptr(arguments[0], pointer), flag(0), flag(2), flag(1)])

    return numba.types.void(address), generate


@strict
def prefetch(array: Array, start: int, count: int) -> None:
    """Start fetching values that are needed soon. This is only a hint, harmless past the end."""
    address = np.int64(array.ctypes.data) + start * array.itemsize
    for offset in range(0, count * array.itemsize, 64):
        _prefetch(address + offset)  # type: ignore[call-arg]
