"""The one place that touches numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_REORDER = {"reassoc", "contract", "nsz"}


def _compiler(**settings: Any) -> Callable[[Function], Function]:
    def compile_(function: Function) -> Function:
        options = {"nogil": True, "error_model": "numpy", **settings}
        try:
            return cast(Function, numba.njit(cache=True, **options)(function))
        except RuntimeError:  # there is nowhere to write the cache
            return cast(Function, numba.njit(**options)(function))

    return compile_


#: Exact IEEE arithmetic, for code that meets NaN or subtracts large offsets.
strict = _compiler(fastmath=False)
#: Lets sums and maxima over cells be vectorised. Only for finite, standardised values.
finite = _compiler(fastmath=_REORDER | {"nnan", "ninf"})
