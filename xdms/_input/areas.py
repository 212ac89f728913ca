"""The areas of the cells of a latitude-longitude grid, by which calibration="auto" weights them."""

from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr

from .._shared.types import Array
from .geography import find_coordinate, in_degrees

#: A spacing this many times the next is a hole in the grid, and not a wide cell. It is a judgement.
_HOLE = 3.0
#: Longitudes whose widths differ by less than this share are evenly spaced, but for rounding.
_EVEN = 1e-3


def _widths(spacings: Array) -> Array:
    """Return the width of each cell, given the distances between the centres of neighbours."""
    before, after = np.append(spacings[0], spacings), np.append(spacings, spacings[-1])
    nearer = np.minimum(before, after)
    return np.where(np.maximum(before, after) > _HOLE * nearer, nearer, (before + after) / 2)


def _axis(dataset: xr.Dataset, name: str, dims: set[Hashable]) -> xr.DataArray | None:
    """Return "latitude" or "longitude" in degrees, if it labels one of the `dims` and is known."""
    coordinate = find_coordinate(dataset, name)
    if coordinate is None or coordinate.ndim != 1 or coordinate.dims[0] not in dims:
        return None
    if coordinate.chunks or coordinate.dtype.kind not in "iuf":
        return None
    degrees = in_degrees(coordinate).astype(float)
    is_axis = np.isfinite(degrees.values).all() and np.unique(degrees).size == degrees.size > 1
    return degrees if is_axis else None


def _band_areas(latitudes: Array) -> Array:
    """Return sin(northern edge) - sin(southern edge), the relative area of each latitude's band."""
    order = np.argsort(latitudes)
    centres = latitudes[order]
    half = _widths(np.diff(centres)) / 2
    south, north = (np.radians(np.clip(centres + side, -90, 90)) for side in (-half, half))
    return (np.sin(north) - np.sin(south))[np.argsort(order)]


def of_grid(dataset: xr.Dataset, features: Iterable[tuple[Hashable, ...]]) -> xr.DataArray | None:
    """Return the relative area of each cell, or None if the cells are not those of such a grid.

    `features` are the dimensions of the cells, for each variable. Stations, which have their
    latitude and longitude along one dimension, are no grid.
    """
    shared = set.intersection(*map(set, features))
    latitude = _axis(dataset, "latitude", shared)
    if latitude is None or np.abs(latitude).max() > 90.001:
        return None
    any_longitude = find_coordinate(dataset, "longitude")
    if any_longitude is not None and latitude.dims[0] in any_longitude.dims:
        return None
    if any_longitude is None and latitude.name not in dataset.dims:
        return None

    areas = xr.DataArray(_band_areas(latitude.values), dims=latitude.dims)
    if (longitude := _axis(dataset, "longitude", shared)) is not None:
        order = np.argsort(longitude.values)
        widths = _widths(np.diff(longitude.values[order]))[np.argsort(order)]
        if np.ptp(widths) > _EVEN * widths.max():
            areas = areas * xr.DataArray(widths, dims=longitude.dims)
    return areas
