"""Tell cells that vary from cells that only packing or rounding moves."""

from typing import Any

import numpy as np

from .types import Array

#: The range that rounding may give a constant, in gaps between neighbouring floats. A judgement: a
#: few operations, such as regridding, leave a constant within two floats of itself either way.
_ROUNDING_GAPS = 4
#: float32 holds every whole number up to this, so their differences are counts and not rounding.
_LARGEST_COUNT = 2.0**24
#: No rounding that `is_constant` allows is a larger share of the value.
WIDEST_ROUNDING = 2 * _ROUNDING_GAPS * float(np.finfo(np.float32).eps)


def _is_whole(values: Array) -> Array:
    return values == np.rint(values)


def _fits_float32(values: Array) -> Array:
    """Return whether float64 values lose nothing as float32, and so may once have been that."""
    return values.astype(np.float32) == values


def _float_gap(low: Array, high: Array, dtype: Any) -> Array:
    """Return the gap between neighbouring floats near these extremes, in the data's precision.

    That is float32 if the data is, or if both extremes fit it. Whole numbers that float32 holds
    exactly were not rounded by it, and get the gap of float64.
    """
    size = np.maximum(np.abs(low), np.abs(high))
    was_float32 = (np.dtype(dtype) == np.float32) | (_fits_float32(low) & _fits_float32(high))
    are_counts = _is_whole(low) & _is_whole(high) & (size <= _LARGEST_COUNT)
    float32_gap, float64_gap = np.spacing(size.astype(np.float32)), np.spacing(size)
    return np.where(was_float32 & ~are_counts, float32_gap, float64_gap)


def _is_one_number_in_two_precisions(low: Array, high: Array) -> Array:
    """Return whether one extreme is the other rounded to float32, as after joining two files.

    A whole number does not count as such a rounding, since it may be the floor of real data.
    """
    round_alike = low.astype(np.float32) == high.astype(np.float32)
    low_is_rounded = _fits_float32(low) & ~_is_whole(low)
    high_is_rounded = _fits_float32(high) & ~_is_whole(high)
    return round_alike & (low_is_rounded | high_is_rounded)


def is_constant(low: Array, high: Array, resolution: Array | float, dtype: Any) -> Array:
    """Return for each cell whether it varies by no more than packing and rounding explain.

    `low` and `high` are each cell's extremes, `resolution` is the range that packing into integers
    alone can give, and `dtype` is the type of the values. A cell with NaN is not constant.
    """
    low, high = np.asarray(low, float), np.asarray(high, float)
    with np.errstate(over="ignore", invalid="ignore"):
        explained_range = resolution + _ROUNDING_GAPS * _float_gap(low, high, dtype)
        is_within_range = high - low <= explained_range
        return np.asarray(is_within_range | _is_one_number_in_two_precisions(low, high))
