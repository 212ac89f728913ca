"""Fit a result into NetCDF-3 as scipy writes it, the only format that a plain install has."""

import numpy as np
import xarray as xr

#: scipy keeps a file's attributes beside its own, so it can neither write nor read "variables".
STAND_IN = "tested_variables"
_LARGEST_INTEGER = np.iinfo(np.int32).max
_LARGEST_EXACT_FLOAT = 2**53


def _narrowed(variable: xr.Variable) -> xr.Variable:
    """Return a variable without 64-bit integers, which NetCDF-3 lacks.

    Dates and long identifiers would otherwise be saved as those.
    """
    variable = variable.to_base_variable().copy(deep=False)
    first = variable.values.flat[0] if variable.size else None
    if variable.dtype.kind in "mM" or hasattr(first, "calendar"):
        variable.encoding["dtype"] = np.float64
    elif variable.dtype.kind in "iu" and variable.size:
        largest = max(int(variable.values.max()), -int(variable.values.min()))
        if largest > _LARGEST_INTEGER:
            return variable.astype(float if largest <= _LARGEST_EXACT_FLOAT else str)
        if variable.dtype.kind == "u":
            return variable.astype(np.int32)
    return variable


def fitted(result: xr.Dataset) -> xr.Dataset:
    """Return the result in a form that scipy can write and read back."""
    # A dimension of length 0 is NetCDF-3's mark for the unlimited one, which scipy mishandles.
    # One entry of NaN is how a batch says "no change" too.
    result = result.pad({dim: (0, 1) for dim, size in result.sizes.items() if not size})
    attrs = {STAND_IN if key == "variables" else key: value for key, value in result.attrs.items()}
    return xr.Dataset(
        {name: _narrowed(result.variables[name]) for name in result.data_vars},
        {name: _narrowed(result.variables[name]) for name in result.coords},
        attrs,
    )


def restored(result: xr.Dataset) -> xr.Dataset:
    """Return the result with its `variables` attribute, wherever the file kept it."""
    if "variables" in result.attrs or STAND_IN not in result.attrs:
        return result
    return result.assign_attrs(variables=result.attrs[STAND_IN])
