"""Find longitude and latitude."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from .cf import links, places, units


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
    named = {word for own in arrays for word in links.named_by(own.variable, "coordinates")}
    return obj.coords[max(found, key=lambda name: (name in named, found[name], obj[name].ndim))]


def in_degrees(coordinate: xr.DataArray) -> xr.DataArray:
    """A longitude or latitude in degrees, whatever its units."""
    variable = units.stripped(coordinate.variable)
    if places.in_radians(coordinate.name, variable):
        attrs = variable.attrs | {"units": "degrees"}
        for axis, spelling in places.DEGREES.items():
            if places.evidence(axis, coordinate.name, variable):
                attrs["units"] = spelling
        variable = xr.Variable(variable.dims, np.degrees(variable.data.astype(float)), attrs)
    return xr.DataArray(variable, coordinate.coords, name=coordinate.name)


def _evidence(name: Hashable, variable: xr.Variable) -> places.Evidence:
    return max(places.evidence(axis, name, variable) for axis in places.DEGREES)


def with_geography(dataset: xr.Dataset) -> xr.Dataset:
    """Make coordinates of the positions that a file holds as variables, as station files do."""
    marks = {name: _evidence(name, dataset.variables[name]) for name in dataset.data_vars}
    others = [set(dataset.variables[name].dims) for name, mark in marks.items() if not mark]
    found = []
    for name, mark in marks.items():
        dims = set(dataset.variables[name].dims)
        # Units alone do not make a position of a series, such as the latitude of the jet.
        named = mark is not places.Evidence.ATTRIBUTES
        if mark and any(dims < other or (named and dims == other) for other in others):
            found.append(name)
    return dataset.set_coords(found) if found else dataset


def with_fixed_positions(dataset: xr.Dataset, time: Hashable) -> xr.Dataset:
    """Take time off the positions of a grid, which WRF and `open_mfdataset` repeat at each step."""
    fixed = {}
    for name in dataset.coords:
        own = dataset.variables[name]
        if time in own.dims and own.ndim > 1 and own.size and _evidence(name, own):
            first, last = own.isel({time: 0}), own.isel({time: -1})
            # A list of points may drift, and lazy ones are not read to find out.
            if own.ndim > 2 or (own.chunks is None and first.equals(last)):
                fixed[name] = first
    return dataset.assign_coords(fixed) if fixed else dataset
