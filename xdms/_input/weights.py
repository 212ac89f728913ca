"""Check weights against the grid, and lay them out one for each cell."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from .._shared.fill_values import VAST
from .._shared.types import Array
from . import labels
from .cf import packing, units, validity

_MISSING = (
    "The weights hold NaN where the data has values. Use weights.fillna(0) to leave "
    "those cells out."
)


class Weighted(NamedTuple):
    #: One for each cell of each variable, end to end.
    weights: Any
    #: The variables. Lazy ones raise if they turn out to have values where a weight is missing.
    arrays: list[Any]


def _mismatch(name: Hashable) -> str:
    return (
        f"The weights' {name!r} does not match the grid's. Build the weights from the data's own "
        "coordinates, for example np.cos(np.deg2rad(obj.lat)), or reindex them to the grid."
    )


def _wrong_dims(own: tuple[Hashable, ...], features: tuple[Hashable, ...]) -> str:
    return (
        f"The weights vary along {own}, but may only have feature dimensions, here {features}. "
        "Drop the others, or test one grid at a time."
    )


def _align(weights: xr.DataArray, obj: xr.Dataset) -> xr.DataArray:
    for dim in weights.dims:
        if weights.sizes[dim] != obj.sizes[dim]:
            raise ValueError(_mismatch(dim))
        own, grid = weights.indexes.get(dim), obj.indexes.get(dim)
        if own is not None and grid is not None and not own.equals(grid):
            if (positions := labels.positions(own, grid)) is None:
                raise ValueError(_mismatch(dim))
            weights = weights.isel({dim: positions})
    return weights


def _holds(test: Callable[..., bool], *arrays: Any) -> Any:
    """The answer of `test` on whole arrays, which is lazy if any of them is."""
    if not any(isinstance(array, da.Array) for array in arrays):
        return test(*arrays)
    whole = [da.asarray(array).rechunk(-1) for array in arrays]
    axes = range(whole[0].ndim)
    return da.map_blocks(test, *whole, drop_axis=axes, meta=np.empty((), bool))


def _same_places(weights: xr.DataArray, obj: xr.Dataset) -> dict[str, Any]:
    """Whether each coordinate that is no index is the grid's, under the error to raise if not."""
    conditions = {}
    for name in weights.coords:
        if weights[name].ndim and name in obj.coords and name not in weights.indexes:
            grid, own = obj.variables[name], weights[name].variable
            sizes = {**grid.sizes, **own.sizes}
            pair = (variable.to_base_variable().set_dims(sizes).data for variable in (grid, own))
            conditions[_mismatch(name)] = _holds(labels.agree, *pair)
    return conditions


def _decoded(weights: Any) -> xr.DataArray:
    if not isinstance(weights, xr.DataArray):
        raise TypeError(
            f"weights must be a DataArray over feature dimensions, not {type(weights).__name__}. "
            "For example: np.cos(np.deg2rad(obj.lat))."
        )
    if weights.dtype.kind not in "biuf":
        raise ValueError(f"The weights have dtype {weights.dtype}. Pass real numbers.")
    plain = units.without_pint(weights.to_dataset(name="the weights"))["the weights"]
    variable = packing.unpack(plain.variable.to_base_variable())
    data = variable.data
    # Weights made from a latitude inherit its valid range, but not the encoding of a file.
    data = validity.masked(data, variable) if "dtype" in variable.encoding else data
    data = data.astype(float)
    return plain.copy(
        deep=False, data=np.where((abs(data) >= VAST) & np.isfinite(data), np.nan, data)
    )


def _checked(values: Array, *conditions: Any, errors: tuple[str, ...]) -> Array:
    for error, holds in zip(errors, conditions, strict=True):
        if not holds:
            raise ValueError(error)
    if np.isinf(values).any():
        raise ValueError("The weights hold infinite values. Give those cells a weight of 0.")
    values = np.nan_to_num(values)
    # In float32 the cosine of 90° is slightly negative.
    if values.min() < -1e-6 * values.max() or values.max() <= 0:
        raise ValueError(
            "The weights must be non-negative, and not all 0 or missing. For areas, take the "
            "cosine of latitude in radians: np.cos(np.deg2rad(obj.lat))."
        )
    return np.maximum(values, 0) / values.max()


def _empty_where(block: Array, missing: Array) -> Array:
    if missing.any():
        values = np.ma.filled(block[..., missing].astype(float), np.nan)
        if (np.abs(values) < VAST).any():
            raise ValueError(_MISSING)
    return block


def _guarded(array: Any, weights: Any) -> Any:
    """The array, which must be empty in the cells whose weight is missing."""
    missing = np.isnan(weights)
    if not isinstance(missing, da.Array) and not missing.any():
        return array
    if not isinstance(array, da.Array):
        return _empty_where(array, np.asarray(missing))
    missing = da.asarray(missing).rechunk(array.chunks[array.ndim - missing.ndim :])
    meta = np.empty((0,) * array.ndim, array.dtype)
    return da.map_blocks(_empty_where, array, missing, meta=meta, token="dms-has-weight")


def _lacks_a_row(weights: xr.DataArray, obj: xr.Dataset, dims: tuple[Hashable, ...]) -> bool:
    """A mask leaves holes in a map of weights. A hole in those of an axis is a fault."""
    along_an_axis = weights.ndim == 1 < len(dims) and weights.dims[0] in obj.indexes
    return along_an_axis and not weights.chunks and bool(weights.isnull().any())


def lay_out(
    weights: Any,
    obj: xr.Dataset,
    time: Hashable,
    features: list[tuple[Hashable, ...]],
    arrays: list[Any],
) -> Weighted:
    """Weights for `arrays`, whose cells have the dimensions `features`. Lazy ones stay lazy."""
    if weights is None:
        return Weighted(None, arrays)
    weights, conditions = _decoded(weights), {}
    if not any(isinstance(array, da.Array) for array in arrays):
        weights = weights.compute()
    for dims in features:
        if not set(weights.dims) <= {*dims, time}:
            raise ValueError(_wrong_dims(weights.dims, dims))
    if time in weights.dims:  # as WRF's latitudes have it, and whatever open_mfdataset has joined
        first = weights.variable.isel({time: 0})
        steady = (weights.variable == first) | (weights.variable.isnull() & first.isnull())
        conditions[_wrong_dims(weights.dims, features[0])] = steady.all().data
        weights = weights.isel({time: 0})
    weights = _align(weights, obj)
    conditions |= _same_places(weights, obj)
    for dims, array in zip(features, arrays, strict=True):
        if isinstance(array, da.Array) and _lacks_a_row(weights, obj, dims):
            raise ValueError(_MISSING)

    maps = [weights.variable.set_dims({d: obj.sizes[d] for d in dims}).data for dims in features]
    waiting = {error: own for error, own in conditions.items() if isinstance(own, da.Array)}
    known = {error: own for error, own in conditions.items() if error not in waiting}
    if weights.chunks:
        joined = da.concatenate([own.rechunk(-1).ravel() for own in maps]).rechunk(-1)
        waiting = conditions
    else:
        joined = np.concatenate([np.ravel(own) for own in maps])
        joined = _checked(joined, *known.values(), errors=tuple(known))
    if waiting or weights.chunks:
        check = partial(_checked, errors=tuple(waiting))
        whole = da.asarray(joined).rechunk(-1)
        joined = da.map_blocks(check, whole, *map(da.asarray, waiting.values()), meta=np.empty(0))
    return Weighted(joined, list(map(_guarded, arrays, maps)))
