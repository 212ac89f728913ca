"""The value that a raster declares for pixels without data, which xarray does not mask."""

import math
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from ..._shared.types import Array
from .packing import Packing

#: As rasterio, GDAL, the Open Data Cube and ESRI spell it. The first holds a value for each band.
ATTRIBUTES = (
    "nodatavals",
    "nodata",
    "NoData",
    "NODATA",
    "no_data",
    "nodata_value",
    "no_data_value",
    "NoDataValue",
    "NODATA_value",
    "NODATA_VALUE",
    "GDAL_NODATA",
)
#: The ends of the range of floats, which are usual markers, are often written with six digits.
_VAST, _SIX_DIGITS = 1e30, 1e-5


def _as_number(item: Any) -> float:
    """Return an item as a float, or NaN if it spells none."""
    try:
        return float(item)
    except (TypeError, ValueError):
        return math.nan


def _as_numbers(declared: Any) -> Array:
    """Return a number, a sequence or the text of either as floats. NaN stands for no value."""
    if isinstance(declared, bytes):
        declared = declared.decode(errors="replace")
    if isinstance(declared, str):
        declared = declared.strip("()[] ").replace(",", " ").split()
    return np.array([_as_number(item) for item in np.ravel(np.array(declared, object))])


def _by_band(markers: Array, variable: xr.Variable, band: xr.Variable | None) -> Array:
    """Return one marker for each band, in a shape that broadcasts against the variable."""
    numbered = band is not None and band.dtype.kind in "iu" and set(band.dims) <= set(variable.dims)
    if band is not None and numbered and np.isin(band.values, np.arange(markers.size) + 1).all():
        # Bands count from 1, and their numbers outlast a selection.
        along = xr.Variable(band.dims, markers[band.values - 1])
        return along.set_dims(variable.dims).values
    fitting = [dim for dim, size in variable.sizes.items() if size == markers.size]
    if "band" in fitting or variable.dims[0] in fitting:
        dim = "band" if "band" in fitting else variable.dims[0]
        return xr.Variable([dim], markers).set_dims(variable.dims).values
    raise ValueError(
        f"The attribute nodatavals gives different values for {markers.size} bands, and the data "
        f"has the sizes {dict(variable.sizes)}, so they cannot be matched. Set attrs['nodatavals'] "
        "to the values of the bands that you selected."
    )


def _declared(variable: xr.Variable, band: xr.Variable | None) -> list[Array]:
    """Return the declared markers. Each is one number, or an array with one for each band."""
    metadata = variable.encoding | variable.attrs
    per_band = _as_numbers(metadata.get("nodatavals", ()))
    if np.unique(per_band).size > 1:
        return [_by_band(per_band, variable, band)]
    markers = np.concatenate([_as_numbers(metadata.get(key, ())) for key in ATTRIBUTES])
    return [np.array(marker) for marker in np.unique(markers[~np.isnan(markers)])]


def _matches(values: Array, marker: Array, packing: Packing) -> Array:
    """Return which values are the marker, which is a stored number unless none can be that."""
    if packing.is_scaled and packing.is_integer:
        limits = np.iinfo(packing.dtype)
        storable = (marker == np.rint(marker)) & (marker >= limits.min) & (marker <= limits.max)
        meant = np.where(storable, marker * packing.scale + packing.offset, marker)
        return np.abs(values - meant) < abs(packing.scale) / 2
    meant = marker * packing.scale + packing.offset
    rounded = packing.is_scaled | (np.abs(meant) > _VAST)
    matches = values == meant.astype(values.dtype)
    if rounded.any():
        matches |= rounded & np.isclose(values, meant, rtol=_SIX_DIGITS, atol=0)
    # A marker such as -999.9 keeps the error of single precision when it is widened.
    return matches | ((marker != np.rint(marker)) & (values == meant.astype(np.float32)))


def _mask(block: Array, marker: Array, packing: Packing) -> Array:
    """Return the block as floats, with NaN where it holds the marker."""
    values = np.ma.filled(block.astype(np.result_type(block.dtype, np.float32), copy=False), np.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        missing = _matches(values, marker, packing)
    return np.where(missing, np.nan, values) if missing.any() else values


def masked(data: Any, variable: xr.Variable, band: xr.Variable | None = None) -> Any:
    """Return the values `data` of an unpacked variable, with NaN for its declared nodata values.

    `band` is the coordinate that numbers the raster's bands, if there is one.
    """
    if data.dtype.kind == "b":  # a comparison keeps the attributes, and none of the values
        return data
    packing = Packing.of(variable)
    for marker in _declared(variable, band):
        if not isinstance(data, da.Array):
            data = _mask(data, marker, packing)
            continue
        markers: Any = marker
        if marker.ndim:
            sides = zip(marker.shape, data.chunks, strict=True)
            markers = da.from_array(marker, tuple(sizes if n > 1 else 1 for n, sizes in sides))
        meta = np.empty((0,) * data.ndim, np.result_type(data.dtype, np.float32))
        data = da.map_blocks(_mask, data, markers, packing=packing, meta=meta, token="dms-nodata")
    return data
