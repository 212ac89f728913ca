"""Find longitude and latitude."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from .cf import links, places, units


def find_coordinate(obj: xr.Dataset | xr.DataArray, standard_name: str) -> xr.DataArray | None:
    """Return the true "longitude" or "latitude", known by CF attributes or by name, or None.

    It may be in radians: see `in_degrees`.
    """
    candidates = {
        name: marks
        for name, coordinate in obj.coords.items()
        if (marks := places.marks(standard_name, name, coordinate.variable))
    }
    if not candidates:
        return None
    # A staggered grid has several. Those that the data's attributes name come first.
    arrays = obj.data_vars.values() if isinstance(obj, xr.Dataset) else [obj]
    named = {word for array in arrays for word in links.named_by(array.variable, "coordinates")}
    best = max(candidates, key=lambda name: (name in named, candidates[name], obj[name].ndim))
    return obj.coords[best]


def in_degrees(coordinate: xr.DataArray) -> xr.DataArray:
    """Return a longitude or latitude in degrees, whatever its units."""
    variable = units.stripped(coordinate.variable)
    if places.in_radians(coordinate.name, variable):
        attrs = variable.attrs | {"units": "degrees"}
        for axis, spelling in places.DEGREES.items():
            if places.marks(axis, coordinate.name, variable):
                attrs["units"] = spelling
        variable = xr.Variable(variable.dims, np.degrees(variable.data.astype(float)), attrs)
    return xr.DataArray(variable, coordinate.coords, name=coordinate.name)


def _position_marks(name: Hashable, variable: xr.Variable) -> places.Marks:
    """Return what marks a variable as either a longitude or a latitude."""
    return max(places.marks(axis, name, variable) for axis in places.DEGREES)


def with_geography(dataset: xr.Dataset) -> xr.Dataset:
    """Return the Dataset with any positions among its data made coordinates, as for stations."""
    marks = {name: _position_marks(name, dataset.variables[name]) for name in dataset.data_vars}
    data_dims = [set(dataset.variables[name].dims) for name, mark in marks.items() if not mark]
    positions = []
    for name, mark in marks.items():
        dims = set(dataset.variables[name].dims)
        # Units alone do not make a position of a series, such as the latitude of the jet.
        named = mark is not places.Marks.ATTRIBUTES
        if mark and any(dims < other or (named and dims == other) for other in data_dims):
            positions.append(name)
    return dataset.set_coords(positions) if positions else dataset


def with_fixed_positions(dataset: xr.Dataset, time: Hashable) -> xr.Dataset:
    """Return the Dataset without time in its grid's positions, which WRF repeats at each step.

    `open_mfdataset` may repeat them too.
    """
    fixed = {}
    for name in dataset.coords:
        variable = dataset.variables[name]
        if (
            time in variable.dims
            and variable.ndim > 1
            and variable.size
            and _position_marks(name, variable)
        ):
            first, last = variable.isel({time: 0}), variable.isel({time: -1})
            # A list of points may drift, and lazy ones are not read to find out.
            if variable.ndim > 2 or (variable.chunks is None and first.equals(last)):
                fixed[name] = first
    return dataset.assign_coords(fixed) if fixed else dataset
