"""Check weights against the grid, and lay them out one for each cell."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from .._types import Array


def _mismatch(name: Hashable) -> ValueError:
    return ValueError(
        f"The weights' {name!r} does not match the grid's. Build the weights from the data's own "
        "coordinates, for example np.cos(np.deg2rad(obj.lat)), or reindex them to the grid."
    )


def _align(weights: xr.DataArray, obj: xr.Dataset) -> xr.DataArray:
    for dim in weights.dims:
        if weights.sizes[dim] != obj.sizes[dim]:
            raise _mismatch(dim)
        own, grid = weights.indexes.get(dim), obj.indexes.get(dim)
        if own is not None and grid is not None and not own.equals(grid):
            if own.has_duplicates or grid.has_duplicates or (own.get_indexer(grid) < 0).any():
                raise _mismatch(dim)
            weights = weights.isel({dim: own.get_indexer(grid)})
    return weights


def _matches(weights: xr.DataArray, obj: xr.Dataset) -> dict[Hashable, Any]:
    """Whether each coordinate that is not an index equals the grid's. Lazy for a lazy one."""
    pairs = {
        name: (weights[name].variable, obj.variables[name])
        for name in weights.coords
        if weights[name].ndim and name in obj.coords and name not in weights.indexes
    }
    return {k: ((a == b) | (a.isnull() & b.isnull())).all().data for k, (a, b) in pairs.items()}


def _checked(values: Array, *matches: Any, names: tuple[Hashable, ...]) -> Array:
    for name, same in zip(names, matches, strict=True):
        if not same:
            raise _mismatch(name)
    values = np.asarray(values, float)
    if not np.isfinite(values).all():
        raise ValueError(
            "The weights hold NaN or infinite values. Use weights.fillna(0) to leave those out."
        )
    # In float32 the cosine of 90° is slightly negative.
    if values.min() < -1e-6 * values.max() or values.max() <= 0:
        raise ValueError(
            "The weights must be non-negative, and not all 0. For areas, take the cosine of "
            "latitude in radians: np.cos(np.deg2rad(obj.lat))."
        )
    return np.maximum(values, 0) / values.max()


def lay_out(
    weights: Any, obj: xr.Dataset, features: Mapping[Hashable, tuple[Hashable, ...]]
) -> Any:
    """One weight for each cell of each variable, end to end. Lazy weights stay lazy."""
    if weights is None:
        return None
    if not isinstance(weights, xr.DataArray):
        raise TypeError(
            f"weights must be a DataArray over feature dimensions, not {type(weights).__name__}. "
            "For example: np.cos(np.deg2rad(obj.lat))."
        )
    if weights.dtype.kind not in "biuf":
        raise ValueError(f"The weights have dtype {weights.dtype}. Pass real numbers.")
    for dims in features.values():
        if not set(weights.dims) <= set(dims):
            raise ValueError(
                f"The weights have the dimensions {weights.dims}, but may only have feature "
                f"dimensions, here {dims}. Drop the others, or test one grid at a time."
            )
    weights = _align(weights, obj)
    variable, matches = weights.variable, _matches(weights, obj)
    flat = [
        variable.set_dims({dim: obj.sizes[dim] for dim in dims}).data for dims in features.values()
    ]
    check = partial(_checked, names=tuple(matches))
    if variable.chunks:
        joined = da.concatenate([part.rechunk(-1).ravel() for part in flat]).rechunk(-1)
    else:
        joined = np.concatenate([np.ravel(part) for part in flat])
        if not any(isinstance(same, da.Array) for same in matches.values()):
            return check(joined, *matches.values())
        joined = da.from_array(_checked(joined, names=()), -1)  # only the coordinates must wait
    return da.map_blocks(check, joined, *map(da.asarray, matches.values()), meta=np.empty(0))
