"""Chunks that a Zarr store lacks.

Zarr reads such a chunk as the array's own fill value, which xarray does not take for missing. After
a selection nothing says where the chunks lay, so they are known by their values alone: as a patch
of the fill value that the data around it could not have made. This is skipped for a store that is
known to be complete.

Zarr also leaves out a chunk that was written with nothing but the fill value. If data can rest at
that value, as rain does at 0, the two cases look alike. The values are then kept, and flagged.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple, Self

import dask.array as da
import numpy as np
import xarray as xr
from scipy import ndimage

from ..._shared.options import MIN_STEPS
from ..._shared.types import Array
from .packing import Packing

#: A patch of fewer values than this could hold the fill value by chance. This and the next two
#: numbers are judgements.
_FEWEST_VALUES = 4
#: A patch must also be this many times as large as any of the next value above or below.
_TIMES_LARGER = 4
#: Blocks of fewer values than this are merged, so that a patch is seen with its surroundings.
_SMALL_BLOCK = 2**16


def _patch_sizes(marked: Array) -> Array:
    """Return the size of the connected patch that each marked value lies in, and 0 elsewhere."""
    sizes = np.zeros(marked.shape, np.int32)
    if marked.any():
        patches, _ = ndimage.label(marked)
        patch_numbers = patches[marked]
        sizes[marked] = np.bincount(patch_numbers)[patch_numbers]
    return sizes


def _without_spurs(patches: Array) -> Array:
    """Drop the single values that stick out of a solid patch, which are data that touch a chunk."""
    cross = ndimage.generate_binary_structure(patches.ndim, 1)
    marked = patches.astype(np.int8)
    n_touching = ndimage.convolve(marked, cross.astype(np.int8), mode="constant") - marked
    solid = patches & (n_touching > 2)
    return patches & ~((n_touching == 1) & ndimage.binary_dilation(solid, cross))


@dataclass(frozen=True)
class StoreFill:
    """What a variable holds where its Zarr store has no chunk."""

    #: In the data's units.
    value: float
    #: The distance between two values that can be stored, or 0 for floats.
    step: float
    #: Whether data can rest at the value, because it is 0 or the least that can be stored.
    can_be_data: bool

    @classmethod
    def of(cls, variable: xr.Variable) -> Self | None:
        """Return the fill of an unpacked variable, or None if it has none that could mislead."""
        encoding = variable.encoding
        if "compressors" not in encoding:
            return None
        # Only version 3 has a serializer. In version 2, xarray masks the store's fill value.
        if "serializer" not in encoding and encoding.get("_FillValue") is not None:
            return None
        packing = Packing.of(variable)
        stored = encoding.get("fill_value", 0 if packing.is_integer else math.nan)
        if stored is None or not np.isfinite(stored):
            return None
        if any(np.any(stored == encoding.get(key)) for key in ("_FillValue", "missing_value")):
            return None
        value = packing.meaning(float(stored))
        step = abs(packing.scale) if packing.is_integer else 0.0
        is_least = packing.dtype.kind == "u" and stored == 0
        return cls(value, step, can_be_data=bool(is_least or abs(value) <= step / 2))

    def _holds(self, values: Array, level: float) -> Array:
        """Return which values are stored as the same number as `level`."""
        if self.step:
            return (values > level - self.step / 2) & (values < level + self.step / 2)
        return values == np.array(level, values.dtype)

    def _is_far_from(self, others: Array) -> bool:
        """Say whether the fill value is further from these values than they are from each other."""
        if others.size < MIN_STEPS:
            return False
        low, high = float(others.min()), float(others.max())
        # A few values may happen to be alike, so their range counts as ten steps at least.
        return max(low - self.value, self.value - high) > max(high - low, 10 * self.step)

    def find(self, values: Array) -> Array:
        """Return which of these floats look like part of a chunk that the store lacks."""
        filled = self._holds(values, self.value)
        if not filled.any() or self._is_far_from(values[~filled & ~np.isnan(values)]):
            return filled
        sizes = _patch_sizes(filled)
        patches = sizes >= _FEWEST_VALUES
        if self.step and patches.any():
            for level in (self.value - self.step, self.value + self.step):
                patches &= sizes > _TIMES_LARGER * _patch_sizes(self._holds(values, level)).max()
        return _without_spurs(patches) if patches.any() else patches

    def mask(self, block: Array) -> Array:
        """Return the block as floats, with NaN for the chunks that the store lacks."""
        values = _as_floats(block)
        unwritten = self.find(values)
        return np.where(unwritten, np.nan, values) if unwritten.any() else values


def _as_floats(block: Array) -> Array:
    """Return the block in a type that can hold NaN, without a copy if it has one already."""
    return block.astype(np.result_type(block.dtype, np.float32), copy=False)


def _has_all_chunks(stored: Any, variable: xr.Variable) -> bool:
    """Say whether a Zarr array is written in full, and is large enough to hold the variable."""
    dims = getattr(stored.metadata, "dimension_names", None)
    sizes = dict(zip(dims or stored.attrs.get("_ARRAY_DIMENSIONS", ()), stored.shape, strict=True))
    # If the variable is larger, other stores were joined to this one.
    fits = all(size <= sizes.get(dim, 0) for dim, size in variable.sizes.items())
    # A shard that exists may still lack chunks.
    return fits and stored.shards is None and stored.nchunks_initialized == stored.nchunks


def _store_is_complete(source: Any, name: Hashable, variable: xr.Variable) -> bool:
    """Say whether `source` is a folder that has every chunk of a variable. No chunk is read."""
    if not (isinstance(source, str) and find_spec("zarr") and Path(source).is_dir()):
        return False
    import zarr

    try:
        members = zarr.open_group(zarr.storage.LocalStore(source), mode="r").members(max_depth=None)
        # The encoding does not name the group, so all arrays of that name must be complete.
        namesakes = [
            member
            for _, member in members
            if isinstance(member, zarr.Array) and member.basename == name
        ]
        return bool(namesakes) and all(_has_all_chunks(stored, variable) for stored in namesakes)
    except (OSError, ValueError, NotImplementedError):
        return False


class Written(NamedTuple):
    """The values of a variable, with NaN for those that were never written."""

    data: Any
    #: Whether some that were kept may not have been written either.
    in_doubt: bool = False


def written(data: Any, variable: xr.Variable, name: Hashable = None, source: Any = None) -> Written:
    """Mask the chunks that a store lacks in the values `data` of an unpacked variable.

    `source` is the path that the Dataset was opened from, if that is known, and `name` is the
    variable's name there. Lazy values are not read, so they are in doubt if they could be.
    """
    fill = StoreFill.of(variable)
    if fill is None or _store_is_complete(source, name, variable):
        return Written(data)
    lazy = isinstance(data, da.Array)
    if fill.can_be_data:
        return Written(data, in_doubt=lazy or bool(fill.find(_as_floats(data)).any()))
    if not lazy:
        return Written(fill.mask(data))
    if math.prod(data.chunksize) < _SMALL_BLOCK:
        data = data.rechunk("auto", block_size_limit=_SMALL_BLOCK * data.dtype.itemsize)
    meta = np.empty((0,) * data.ndim, np.result_type(data.dtype, np.float32))
    return Written(data.map_blocks(fill.mask, meta=meta, token="dms-absent"))
