"""Compile kernels with numba."""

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

_REORDER = {"reassoc", "contract", "nsz"}


def _compiler(**settings: Any) -> Callable[[Function], Function]:
    def compile_(function: Function) -> Function:
        options = {"nogil": True, "error_model": "numpy", **settings}
        try:
            return cast(Function, numba.njit(cache=True, **options)(function))
        except (RuntimeError, OSError):  # there is nowhere to write
            return cast(Function, numba.njit(**options)(function))

    return compile_


def is_compiled(module: ModuleType, single: bool, on_disk: bool) -> bool:
    """Whether a module's kernels are in memory for float32 or float64 data, or else `on_disk`.

    numba does not tell for which precision it has cached them.
    """
    entries = (getattr(own, "__wrapped__", None) for own in list(vars(module).values()))
    kernels: list[Any] = [own for own in entries if own and is_jitted(own)]
    if on_disk and any(map(indexes, kernels)):
        return True
    # For each kernel that has been used: whether with float32, without, or both.
    precisions = [set(map(_takes_single, own.signatures)) for own in kernels if own.signatures]
    if single:
        return any(True in own for own in precisions)
    return bool(precisions) and all(False in own for own in precisions)


def _takes_single(signature: Any) -> bool:
    return any(getattr(argument, "dtype", None) == numba.float32 for argument in signature)


#: Exact IEEE arithmetic, for code that meets NaN or subtracts large offsets.
strict = _compiler(fastmath=False)
#: Lets sums and maxima over cells be vectorised. Only for finite, standardised values.
finite = _compiler(fastmath=_REORDER | {"nnan", "ninf"})


@strict
def aligned(size: int) -> Array:
    """Zeros that start on a cache line, so that no vector load or store straddles two."""
    spare = np.zeros(size + 8)
    start = (64 - np.int64(spare.ctypes.data) % 64) // 8
    return spare[start : start + size]


@intrinsic
def _prefetch(_context: Any, address: Any) -> Any:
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
