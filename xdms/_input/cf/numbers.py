"""Variables whose values are numbers in another guise."""

from numbers import Real

import numpy as np
import xarray as xr

from . import roles, units


def _as_numbers(variable: xr.Variable) -> xr.Variable | None:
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
    """With pint quantities, durations and pandas's nullable numbers as plain arrays."""
    dataset = units.without_pint(dataset)
    structure = roles.structure(dataset)
    found = {
        name: _as_numbers(dataset.variables[name])
        for name in dataset.data_vars
        if name not in structure
    }
    return dataset.assign({name: own for name, own in found.items() if own is not None})
