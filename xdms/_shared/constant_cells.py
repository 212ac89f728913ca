"""Tell cells that vary from cells that only packing or rounding moves."""

from typing import Any

import numpy as np

from .types import Array

#: A few operations, such as regridding, leave a constant within two floats of itself either way.
_ULPS = 4
#: float32 holds every whole number up to this, so their differences are counts and not rounding.
_LARGEST_COUNT = 2.0**24
#: No rounding that `is_constant` allows is a larger share of the value.
WIDEST_ROUNDING = 2 * _ULPS * float(np.finfo(np.float32).eps)


def is_constant(low: Array, high: Array, resolution: Array | float, dtype: Any) -> Array:
    """Return whether cells with these extremes vary by no more than packing and rounding explain.

    `resolution` is the range that packing alone can give, and `dtype` the type of the values.
    float64 values that went through float32 are known by their digits. NaN is not constant.
    """
    low, high = np.asarray(low, float), np.asarray(high, float)
    with np.errstate(over="ignore", invalid="ignore"):
        size = np.maximum(np.abs(low), np.abs(high))
        low32, high32 = low.astype(np.float32), high.astype(np.float32)
        low_whole, high_whole = low == np.rint(low), high == np.rint(high)
        single = (np.dtype(dtype) == np.float32) | ((low32 == low) & (high32 == high))
        counts = low_whole & high_whole & (size <= _LARGEST_COUNT)
        ulp = np.where(single & ~counts, np.spacing(size.astype(np.float32)), np.spacing(size))
        # One number, saved once in each precision. A whole number may be the floor of real data.
        twice = (low32 == high32) & ((low32 == low) & ~low_whole | (high32 == high) & ~high_whole)
        return np.asarray((high - low <= resolution + _ULPS * ulp) | twice)
