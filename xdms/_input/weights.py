"""Check weights against the grid, and lay them out one for each cell.

Nothing lazy is computed here. A check that needs lazy values becomes part of dask's graph, and
raises when the result is computed. So checks travel as *conditions*: a dictionary from the message
of an error to a boolean, possibly lazy, that must be true.
"""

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
    """The weights of a field, and its variables."""

    #: One for each cell of each variable, end to end.
    weights: Any
    #: The variables. Lazy ones raise if they turn out to have values where a weight is missing.
    arrays: list[Any]


def _mismatch(name: Hashable) -> str:
    """Return the message for weights whose coordinate `name` is not the grid's."""
    return (
        f"The weights' {name!r} does not match the grid's. Build the weights from the data's own "
        "coordinates, for example np.cos(np.deg2rad(obj.lat)), or reindex them to the grid."
    )


def _wrong_dims(dims: tuple[Hashable, ...], features: tuple[Hashable, ...]) -> str:
    """Return the message for weights that vary along other dimensions than the cells'."""
    return (
        f"The weights vary along {dims}, but may only have feature dimensions, here {features}. "
        "Drop the others, or test one grid at a time."
    )


def _align(weights: xr.DataArray, obj: xr.Dataset) -> xr.DataArray:
    """Return the weights in the order of the grid's labels. Refuse other labels."""
    for dim in weights.dims:
        if weights.sizes[dim] != obj.sizes[dim]:
            raise ValueError(_mismatch(dim))
        index, grid = weights.indexes.get(dim), obj.indexes.get(dim)
        if index is not None and grid is not None and not index.equals(grid):
            if (positions := labels.positions(index, grid)) is None:
                raise ValueError(_mismatch(dim))
            weights = weights.isel({dim: positions})
    return weights


def _evaluate(test: Callable[..., bool], *arrays: Any) -> Any:
    """Return the answer of `test` on whole arrays, which is lazy if any of them is."""
    if not any(isinstance(array, da.Array) for array in arrays):
        return test(*arrays)
    whole = [da.asarray(array).rechunk(-1) for array in arrays]
    axes = range(whole[0].ndim)
    return da.map_blocks(test, *whole, drop_axis=axes, meta=np.empty((), bool))


def _same_places(weights: xr.DataArray, obj: xr.Dataset) -> dict[str, Any]:
    """Return the conditions that each coordinate of the weights that is no index is the grid's."""
    conditions = {}
    for name in weights.coords:
        if weights[name].ndim and name in obj.coords and name not in weights.indexes:
            grid, coordinate = obj.variables[name], weights[name].variable
            sizes = {**grid.sizes, **coordinate.sizes}
            pair = (
                variable.to_base_variable().set_dims(sizes).data for variable in (grid, coordinate)
            )
            conditions[_mismatch(name)] = _evaluate(labels.agree, *pair)
    return conditions


def _decoded(weights: Any) -> xr.DataArray:
    """Return the weights as unpacked floats, with NaN for fill values."""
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


def _normalised(values: Array, *conditions: Any, errors: tuple[str, ...]) -> Array:
    """Return the weights over (cell) with 1 as the largest, and 0 for those that are missing.

    Refuse weights that cannot be used. If one of the `conditions` is false, raise the message at
    the same place in `errors`.
    """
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


def _check_empty(block: Array, missing: Array) -> Array:
    """Return a block over (…, cell…) as it is. Refuse it if it has data in the `missing` cells."""
    if missing.any():
        values = np.ma.filled(block[..., missing].astype(float), np.nan)
        if (np.abs(values) < VAST).any():
            raise ValueError(_MISSING)
    return block


def _guarded(array: Any, weights: Any) -> Any:
    """Return the array, checked now or when it is read to be empty where weights are missing."""
    missing = np.isnan(weights)
    if not isinstance(missing, da.Array) and not missing.any():
        return array
    if not isinstance(array, da.Array):
        return _check_empty(array, np.asarray(missing))
    missing = da.asarray(missing).rechunk(array.chunks[array.ndim - missing.ndim :])
    meta = np.empty((0,) * array.ndim, array.dtype)
    return da.map_blocks(_check_empty, array, missing, meta=meta, token="dms-has-weight")


def _lacks_a_row(weights: xr.DataArray, obj: xr.Dataset, dims: tuple[Hashable, ...]) -> bool:
    """Say whether weights along an axis have a hole, which is a fault. A map may have a mask."""
    along_an_axis = weights.ndim == 1 < len(dims) and weights.dims[0] in obj.indexes
    return along_an_axis and not weights.chunks and bool(weights.isnull().any())


def _is_steady(weights: xr.DataArray, time: Hashable) -> Any:
    """Say, lazily if the weights are lazy, whether they are the same at every time step."""
    first = weights.variable.isel({time: 0})
    same = (weights.variable == first) | (weights.variable.isnull() & first.isnull())
    return same.all().data


def _normalised_later(weights: Any, conditions: dict[str, Any]) -> da.Array:
    """Return `_normalised` weights as a dask array, which checks the conditions when computed."""
    normalise = partial(_normalised, errors=tuple(conditions))
    whole = da.asarray(weights).rechunk(-1)
    return da.map_blocks(normalise, whole, *map(da.asarray, conditions.values()), meta=np.empty(0))


def _joined(maps: list[Any], conditions: dict[str, Any], chunked: bool) -> Any:
    """Return the variables' maps of weights end to end, checked as early as that can be done."""
    if chunked:
        flat = [weights.rechunk(-1).ravel() for weights in maps]
        return _normalised_later(da.concatenate(flat), conditions)
    lazy = {error: holds for error, holds in conditions.items() if isinstance(holds, da.Array)}
    known = {error: holds for error, holds in conditions.items() if error not in lazy}
    joined = np.concatenate([np.ravel(weights) for weights in maps])
    joined = _normalised(joined, *known.values(), errors=tuple(known))
    return _normalised_later(joined, lazy) if lazy else joined


def lay_out(
    weights: Any,
    obj: xr.Dataset,
    time: Hashable,
    features: list[tuple[Hashable, ...]],
    arrays: list[Any],
) -> Weighted:
    """Return a weight for each cell of the `arrays`, or None if no `weights` are given.

    The arrays are over (batch…, time, cell…), and `features` has the dimensions of each one's
    cells. Lazy weights stay lazy if the data is.
    """
    if weights is None:
        return Weighted(None, arrays)
    weights = _decoded(weights)
    if not any(isinstance(array, da.Array) for array in arrays):
        weights = weights.compute()
    for dims in features:
        if not set(weights.dims) <= {*dims, time}:
            raise ValueError(_wrong_dims(weights.dims, dims))
    conditions = {}
    if time in weights.dims:  # as WRF's latitudes have it, and whatever open_mfdataset has joined
        conditions[_wrong_dims(weights.dims, features[0])] = _is_steady(weights, time)
        weights = weights.isel({time: 0})
    weights = _align(weights, obj)
    conditions |= _same_places(weights, obj)
    for dims, array in zip(features, arrays, strict=True):
        if isinstance(array, da.Array) and _lacks_a_row(weights, obj, dims):
            raise ValueError(_MISSING)

    maps = [weights.variable.set_dims({d: obj.sizes[d] for d in dims}).data for dims in features]
    joined = _joined(maps, conditions, chunked=bool(weights.chunks))
    return Weighted(joined, list(map(_guarded, arrays, maps)))
