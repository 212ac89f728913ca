"""Find longitude and latitude."""

from collections.abc import Hashable

import xarray as xr

_CLUES = {
    "longitude": ("degrees_east", {"lon", "lons", "longitude", "nav_lon", "tlong", "xlong"}),
    "latitude": ("degrees_north", {"lat", "lats", "latitude", "nav_lat", "tlat", "xlat"}),
}


def _is(standard_name: str, name: Hashable, array: xr.DataArray) -> bool:
    units, names = _CLUES[standard_name]
    marked = array.attrs.get("standard_name") == standard_name or array.attrs.get("units") == units
    return bool(array.ndim) and (marked or str(name).lower() in names)


def find_coordinate(obj: xr.Dataset | xr.DataArray, standard_name: str) -> xr.DataArray | None:
    """By CF attributes or by name."""
    return next((own for name, own in obj.coords.items() if _is(standard_name, name, own)), None)


def with_geography(dataset: xr.Dataset) -> xr.Dataset:
    """Make coordinates of the positions that a file holds as variables, as station files do."""
    found = [
        name
        for name, array in dataset.data_vars.items()
        if any(_is(standard_name, name, array) for standard_name in _CLUES)
        and any(set(array.dims) < set(other.dims) for other in dataset.data_vars.values())
    ]
    return dataset.set_coords(found) if found else dataset
