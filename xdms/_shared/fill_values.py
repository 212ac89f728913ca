"""Recognise infinities, and the fill value that NetCDF leaves where nothing was written."""

import numpy as np

from .types import Array

#: What NetCDF holds where nothing was written, whether or not the file declares it.
DEFAULT_FILL = 15 * 2.0**119
#: No data is this large, but that fill is, even after it was divided by a million.
VAST = 9e30


def refuse_infinite(x: Array, active: Array | bool = True) -> None:
    """Raise if an `active` cell of (step, cell) values is infinite or vast.

    NetCDF's default fill is let through, unless arithmetic has changed it.
    """
    vast = (np.abs(x) >= np.float64(VAST)) & active
    if vast.any() and (x[vast] != DEFAULT_FILL).any():
        raise ValueError(
            f"The data holds infinite values, or values beyond {VAST:g}. Those are mostly fill "
            f"values, such as NetCDF's default of {DEFAULT_FILL:.3g} after a change of units. Mark "
            "them as missing before any arithmetic, with obj.where(abs(obj) < 1e30). If they are "
            "data, divide by a constant, which changes no p-value."
        )


def without_fill(x: Array) -> Array:
    """Return the values with NaN in place of NetCDF's default fill value."""
    unwritten = x == DEFAULT_FILL
    return np.where(unwritten, np.nan, x) if unwritten.any() else x
