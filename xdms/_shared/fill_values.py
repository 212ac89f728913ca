"""Recognise infinities, and the fill value that NetCDF leaves where nothing was written."""

import numpy as np

from .types import Array

#: What NetCDF holds where nothing was written, whether or not the file declares it.
DEFAULT_FILL = 15 * 2.0**119
#: Values from this size on are refused. No data is this large, but NetCDF's fill is, even after it
#: was divided by a million.
VAST = 9e30


def refuse_infinite(values: Array, active: Array | bool = True) -> None:
    """Raise if an `active` cell of (step, cell) values is infinite, or `VAST` or more in size.

    NetCDF's default fill is let through, unless arithmetic has changed it.
    """
    is_vast = (np.abs(values) >= np.float64(VAST)) & active
    if is_vast.any() and (values[is_vast] != DEFAULT_FILL).any():
        raise ValueError(
            f"The data holds infinite values, or values beyond {VAST:g}. Those are mostly fill "
            f"values, such as NetCDF's default of {DEFAULT_FILL:.3g} after a change of units. Mark "
            "them as missing before any arithmetic, with obj.where(abs(obj) < 1e30). If they are "
            "data, divide by a constant, which changes no p-value."
        )


def without_fill(values: Array) -> Array:
    """Return the values with NaN in place of NetCDF's default fill value."""
    unwritten = values == DEFAULT_FILL
    return np.where(unwritten, np.nan, values) if unwritten.any() else values
