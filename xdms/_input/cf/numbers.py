"""Variables whose values are numbers in another guise."""

from numbers import Real

import numpy as np
import xarray as xr

from . import roles, units


def _as_numbers(variable: xr.Variable) -> xr.Variable | None:
    """Return durations, nullable numbers or numeric objects as floats. Anything else gives None."""
    dtype = variable.dtype
    if dtype.kind == "m":
        attrs = variable.attrs | {"units": "days"}
        return xr.Variable(variable.dims, variable.data / np.timedelta64(1, "D"), attrs)
    nullable = not isinstance(dtype, np.dtype) and dtype.kind in "biuf"
    if not (nullable or (dtype == np.dtype(object) and variable.chunks is None)):
        return None
    values = np.where(variable.isnull().values, np.nan, np.asarray(variable.values, object))
    if not all(isinstance(value, Real | np.bool_) for value in values.flat):
        return None
    return xr.Variable(variable.dims, values.astype(float), variable.attrs)


def plain(dataset: xr.Dataset) -> xr.Dataset:
    """Return the Dataset with pint quantities, durations and nullable numbers as plain arrays."""
    dataset = units.without_pint(dataset)
    structure = roles.structure(dataset)
    converted = {
        name: _as_numbers(dataset.variables[name])
        for name in dataset.data_vars
        if name not in structure
    }
    return dataset.assign(
        {name: variable for name, variable in converted.items() if variable is not None}
    )
