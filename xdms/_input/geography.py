"""Find longitude and latitude."""

import xarray as xr

_CLUES = {
    "longitude": ("degrees_east", {"lon", "lons", "longitude", "nav_lon", "tlong", "xlong"}),
    "latitude": ("degrees_north", {"lat", "lats", "latitude", "nav_lat", "tlat", "xlat"}),
}


def find_coordinate(obj: xr.Dataset | xr.DataArray, standard_name: str) -> xr.DataArray | None:
    """By CF attributes or by name."""
    units, names = _CLUES[standard_name]
    for name, coordinate in obj.coords.items():
        attrs = coordinate.attrs
        marked = attrs.get("standard_name") == standard_name or attrs.get("units") == units
        if coordinate.ndim and (marked or str(name).lower() in names):
            return coordinate
    return None
