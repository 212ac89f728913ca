"""Copy the input's coordinates to a result, in a form that can be saved."""

from collections.abc import Hashable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from ..._input.cf import links
from ..._input.field import Field
from ..._shared.types import Array
from .lazy import seconds_since
from .reading import PERIOD_ENDS


def storable(labels: Array) -> Array:
    """Return the labels, as text if no file can hold them, like the intervals of `groupby_bins`."""
    first = labels.flat[0] if labels.size else ""
    plain = labels.dtype != object or isinstance(first, str | bytes) or hasattr(first, "calendar")
    return labels if plain else labels.astype(str)


def _period_ends(field: Field) -> dict[Hashable, xr.Variable]:
    """Return any time bounds as two coordinates over time, which need no further dimension."""
    if (bounds := field.time.bounds) is None:
        return {}
    ends = bounds.data.rechunk(-1) if field.lazy and bounds.chunks else np.array(bounds.values)
    encoding = {}
    if ends.dtype.kind in "MO":  # left to itself, xarray saves lazy dates as 64-bit integers
        encoding = seconds_since(field.time.labels[0])
    return {
        name: xr.Variable(
            [field.time.dim], ends[:, side], {"long_name": text} | field.time.attrs, encoding
        )
        for side, (name, text) in enumerate(PERIOD_ENDS.items())
    }


def _copied(name: Hashable, field: Field) -> xr.Variable:
    """Return one coordinate of the input, without its links to variables that a result lacks."""
    source = field.dataset.variables[name]
    values: Any = field.time.labels
    if name != field.time.dim:
        values = source.data if field.lazy and source.chunks else source.values
    values = values.rechunk(-1) if isinstance(values, da.Array) else storable(np.array(values))
    attrs = {k: v for k, v in source.attrs.items() if k not in ("bounds", "climatology")}
    encoding = {k: v for k, v in source.encoding.items() if k in ("units", "calendar", "dtype")}
    return xr.Variable(source.dims, values, attrs, encoding if "units" in encoding else {})


def _grid_mappings(field: Field) -> dict[Hashable, xr.Variable]:
    """Return the variables that describe the projections of the tested variables.

    Only their attributes mean anything, so each gets the value 0 and a lazy one is never read.
    """
    return {
        name: xr.Variable((), np.int32(0), dict(field.dataset.variables[name].attrs))
        for tested in field.selection.features
        for name in links.grid_mapping(field.dataset, tested).names
    }


def of_result(field: Field, dims: set[Hashable], taken_names: set[Hashable]) -> xr.Coordinates:
    """Return the input's coordinates on `dims`. One that has a taken name is refused."""
    dataset, time = field.dataset, field.time
    stacked = {dim for dim in dims if dim in dataset.indexes and dataset.indexes[dim].nlevels > 1}
    coordinates: dict[Hashable, xr.Variable] = {}
    labels_are_positions = np.array_equal(time.labels, np.arange(time.labels.size))
    if time.dim in dims and time.dim not in dataset.indexes and not labels_are_positions:
        coordinates[time.dim] = xr.Variable([time.dim], time.labels, time.attrs)
    for name in dataset.coords:
        if name in stacked or not set(dataset.variables[name].dims) <= dims:
            continue
        if name in taken_names:
            raise ValueError(
                f"The coordinate {name!r} has the name of a result variable. Rename or drop it."
            )
        coordinates[name] = _copied(name, field)
    for name, mapping in _grid_mappings(field).items():
        if name not in taken_names and (name not in coordinates or coordinates[name].ndim):
            coordinates[name] = mapping
    if time.dim in dims:
        coordinates = _period_ends(field) | coordinates
    return xr.Coordinates(coordinates)
