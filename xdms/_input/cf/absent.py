"""Chunks that a Zarr store lacks. Zarr reads them as its own fill value, and xarray unpacks
that.
"""

import itertools
import re
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from ..._shared.types import Array
from . import units
from .packing import Packing

#: Zarr leaves out a chunk that is all 0, as dry or ice-free ones are. In these units none is.
_NEVER_ALL_ZERO = re.compile(
    r"k|kelvin|(deg(rees?)?|°)[ _]?[ckf]\w*|celsius|[hk]?pa|mbar|psu", re.I
)
#: With fewer values, a chunk could hold the fill value by chance.
_FEWEST_VALUES = 4


def _fill(variable: xr.Variable) -> float | None:
    encoding = variable.encoding
    if "compressors" not in encoding or len(encoding.get("chunks") or ()) != variable.ndim:
        return None
    packing = Packing.of(variable)
    stored = encoding.get("fill_value", 0 if packing.whole else np.nan)
    if stored is None or not np.isfinite(stored) or stored == encoding.get("_FillValue"):
        return None
    fill = packing.meaning(float(stored))
    return fill if fill or _NEVER_ALL_ZERO.fullmatch(units.of(variable)) else None


def _mask(block: Array, fill: float, chunk: tuple[int, ...], block_info: Any = None) -> Array:
    values = block.astype(np.result_type(block.dtype, np.float32), copy=False)
    filled = values == np.array(fill, values.dtype)
    if np.count_nonzero(filled) < _FEWEST_VALUES:
        return values
    corner = (
        [start for start, _ in block_info[0]["array-location"]] if block_info else [0] * block.ndim
    )
    sides = [
        [slice(max(at, 0), at + size) for at in range(-(start % size), length, size)]
        for start, size, length in zip(corner, chunk, block.shape, strict=True)
    ]
    values = values.copy()
    for box in itertools.product(*sides):
        if filled[box].size >= _FEWEST_VALUES and filled[box].all():
            values[box] = np.nan
    return values


def masked(data: Any, variable: xr.Variable) -> Any:
    """The values `data` of an unpacked variable, with NaN for each stored chunk that is all
    fill.
    """
    if (fill := _fill(variable)) is None:
        return data
    sizes = variable.encoding.get("preferred_chunks", {})
    stored = zip(variable.dims, variable.encoding["chunks"], strict=True)
    chunk = tuple(sizes.get(dim, size) for dim, size in stored)
    if not isinstance(data, da.Array):
        return _mask(data, fill, chunk)
    meta = np.empty((0,) * data.ndim, np.result_type(data.dtype, np.float32))
    return data.map_blocks(_mask, fill, chunk, meta=meta, token="dms-absent")
