"""Find longitude and latitude."""

import numpy as np
import xarray as xr

from .cf import places, units

_DEGREES = {"longitude": "degrees_east", "latitude": "degrees_north"}


def find_coordinate(obj: xr.Dataset | xr.DataArray, standard_name: str) -> xr.DataArray | None:
    """The true "longitude" or "latitude", by CF attributes or by name. See `in_degrees`."""
    found = {
        name: evidence
        for name, own in obj.coords.items()
        if (evidence := places.evidence(standard_name, name, own.variable))
    }
    if not found:
        return None
    # A staggered grid has several. Those that the data names as its own come first.
    arrays = obj.data_vars.values() if isinstance(obj, xr.Dataset) else [obj]
    named = {word for own in arrays for word in str(own.encoding.get("coordinates", "")).split()}
    return obj.coords[max(found, key=lambda name: (name in named, found[name], obj[name].ndim))]


def in_degrees(coordinate: xr.DataArray) -> xr.DataArray:
    """A longitude or latitude in degrees, whatever its units."""
    variable = units.stripped(coordinate.variable)
    if places.in_radians(coordinate.name, variable):
        attrs = variable.attrs | {"units": "degrees"}
        for axis, spelling in _DEGREES.items():
            if places.evidence(axis, coordinate.name, variable):
                attrs["units"] = spelling
        variable = xr.Variable(variable.dims, np.degrees(variable.data.astype(float)), attrs)
    return xr.DataArray(variable, coordinate.coords, name=coordinate.name)


def with_geography(dataset: xr.Dataset) -> xr.Dataset:
    """Make coordinates of the positions that a file holds as variables, as station files do."""
    found = [
        name
        for name, array in dataset.data_vars.items()
        if any(places.evidence(axis, name, array.variable) for axis in _DEGREES)
        and any(set(array.dims) < set(other.dims) for other in dataset.data_vars.values())
    ]
    return dataset.set_coords(found) if found else dataset
