"""What the cells' coordinates tell a map: positions, names, directions and layers."""

from collections.abc import Hashable
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from ..._input.geography import find_coordinate, in_degrees
from ..._shared.types import Array
from ..text import literal
from . import coasts

#: More names than this cannot be read along an axis, nor found on a map.
_MOST_NAMES = 70
#: The CF standard names of the axes of rotated and projected grids.
_EASTWARD = ("grid_longitude", "projection_x_coordinate")
_NORTHWARD = ("grid_latitude", "projection_y_coordinate")


def positions_in_degrees(cells: xr.DataArray, name: str, largest: float) -> xr.DataArray | None:
    """Return longitudes or latitudes without fill values, or None if that leaves nothing."""
    coordinate = find_coordinate(cells, name)
    if coordinate is None or coordinate.dtype.kind not in "iuf":
        return None
    degrees = in_degrees(coordinate)
    degrees = degrees.where(abs(degrees) <= largest)
    return degrees if degrees.count() else None


def places_along(cells: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Return the places along a dimension: its numbers, or a count if it has names or none."""
    is_numbered = cells[dim].dtype.kind in "iuf"
    is_named_station = cells.ndim == 1 and tick_names(cells, cells[dim]) is not None
    if is_numbered and not is_named_station:
        return cells[dim]
    return xr.DataArray(np.arange(cells.sizes[dim]), dims=[dim], name=dim)


def cell_names(cells: xr.DataArray, dim: Hashable) -> list[str] | None:
    """Return the names along a dimension: its labels, or another text that tells all apart."""
    along = [coordinate for coordinate in cells.coords.values() if coordinate.dims == (dim,)]
    for coordinate in sorted(along, key=lambda coordinate: coordinate.name != dim):
        labels = coordinate.values.tolist()
        if all(isinstance(label, str) for label in labels) and len({*labels}) == len(labels):
            return [label.strip() for label in labels]
    return None


def tick_names(cells: xr.DataArray, axis: xr.DataArray | None) -> list[str] | None:
    """Return the names along an axis as matplotlib takes them, if they are few enough to read."""
    if axis is None or axis.ndim != 1 or axis.size > _MOST_NAMES:
        return None
    names = cell_names(cells, axis.dims[0])
    return names and [literal(name) for name in names]


def axis_title(coordinate: xr.DataArray) -> str:
    """Return an axis's label: the coordinate's long name, with its units."""
    name = str(coordinate.attrs.get("long_name", coordinate.name))
    return literal(f"{name} ({coordinate.attrs['units']})" if "units" in coordinate.attrs else name)


def is_vertical(coordinate: xr.DataArray) -> bool:
    """Return whether a coordinate is a height, a depth or a pressure."""
    return points_down(coordinate) or coordinate.attrs.get("positive") == "up"


def is_northward(coordinate: xr.DataArray) -> bool:
    """Return whether a coordinate's attributes say that it is a map's y axis."""
    attrs = coordinate.attrs
    return attrs.get("axis") == "Y" or attrs.get("standard_name") in _NORTHWARD


def is_projected(coordinate: xr.DataArray) -> bool:
    """Return whether a coordinate is known not to be true longitude or latitude."""
    return (
        coordinate.attrs.get("standard_name") in _EASTWARD + _NORTHWARD
        or coordinate.name in ("rlon", "rlat")
        or coasts.metres_in(str(coordinate.attrs.get("units"))) is not None
        or bool(abs(coordinate).max() > 720)
    )


def points_down(coordinate: xr.DataArray) -> bool:
    """Return whether a coordinate grows downwards, as depth and pressure do."""
    pressure = coordinate.attrs.get("units") in ("Pa", "hPa", "mbar", "millibar", "millibars")
    return pressure or coordinate.attrs.get("positive") == "down"


def layer_dims(cells: xr.DataArray) -> list[Hashable]:
    """Return the dimensions, such as levels or members, that a map has no room for."""
    cells = cells.squeeze()
    if cells.ndim <= 2:
        return []
    positions = (find_coordinate(cells, name) for name in ("longitude", "latitude"))
    dims_of_each = [coordinate.dims for coordinate in positions if coordinate is not None]
    mapped = {*chain(*dims_of_each)} if len(dims_of_each) == 2 else set()
    if 0 < len(mapped) <= 2:
        return [dim for dim in cells.dims if dim not in mapped]
    return [*cells.dims[:-2]]


def most_marked_layer(marked: xr.DataArray) -> dict[Hashable, Any]:
    """Return the selection of the map with the most marked cells. It is empty for a plain map."""
    layers = layer_dims(marked)
    counts = marked.sum([dim for dim in marked.dims if dim not in layers])
    best = np.unravel_index(counts.values.argmax(), counts.shape)
    return dict(zip(counts.dims, best, strict=True))


def drawing_order(coordinate: xr.DataArray, circular: bool) -> Array:
    """Return the order of a grid's rows or columns. Longitudes start after their widest gap."""
    values = np.unwrap(coordinate.values, period=360) if circular else coordinate.values
    steps = np.diff(values.astype(float))
    if (steps > 0).all() or (steps < 0).all():
        return np.arange(values.size)
    if not circular:
        return np.argsort(values)
    order = np.argsort(values % 360)
    gaps = np.diff(values[order] % 360, append=values[order[0]] % 360 + 360)
    return np.roll(order, -1 - gaps.argmax())
