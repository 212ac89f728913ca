"""Decide which variables are tested, and what each dimension is for."""

import re
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import xarray as xr

from .dimensions import check_dims, time_candidates

_METADATA = ("bounds", "climatology", "grid_mapping")
_BOUNDS = re.compile(r"(^|_)n?(bnds?|bounds?)($|_)|^(tbnd|nv2?|nb2|d2|vertices|hist_interval)$")
_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")


class Selection(NamedTuple):
    #: The feature dimensions of each variable that is tested.
    features: dict[Hashable, tuple[Hashable, ...]]
    batch: tuple[Hashable, ...]
    #: Numeric variables over time that lack some of the feature dimensions.
    skipped: tuple[Hashable, ...]


def _is_data(obj: xr.Dataset, name: Hashable, metadata: set[str]) -> bool:
    variable = obj.variables[name]
    # Bounds lose their link when their coordinate is rebuilt, so the usual names count too.
    bounds = variable.ndim == 2 and any(
        size == 2 and (_BOUNDS.search(str(name)) or _BOUNDS.search(str(dim)))
        for dim, size in variable.sizes.items()
    )
    return variable.dtype.kind in "biuf" and name not in metadata and not bounds


def holds_record(obj: xr.Dataset, time: Hashable | None) -> bool:
    """Whether there is any numeric data over time."""
    dims = set(time_candidates(obj) if time is None else [time])
    return any(dims & set(obj[name].dims) and _is_data(obj, name, set()) for name in obj.data_vars)


def select(obj: xr.Dataset, time: Hashable, feature_dim: Any) -> Selection:
    metadata = {
        word.rstrip(":")
        for variable in obj.variables.values()
        for key in _METADATA
        for word in str((variable.encoding | variable.attrs).get(key, "")).split()
    }
    dims = {
        name: obj.variables[name].dims
        for name in obj.data_vars
        if time in obj.variables[name].dims and _is_data(obj, name, metadata)
    }
    if not dims:
        found = ", ".join(f"{name} ({obj[name].dtype})" for name in obj.data_vars) or "none"
        raise ValueError(
            f"There is nothing numeric to test along {time!r}. The variables are: {found}. "
            "Select real-valued data that has that dimension, or convert it with .astype(float). "
            "Bounds and grid mappings do not count: rename what is wrongly taken for them."
        )

    wanted = [dim for dim in obj.dims if dim != time]
    if feature_dim is not None:
        single = isinstance(feature_dim, str) or not isinstance(feature_dim, Iterable)
        wanted = [feature_dim] if single else list(feature_dim)
        check_dims(wanted, obj, "feature_dim")
        if time in wanted or len(set(wanted)) < len(wanted):
            raise ValueError(
                f"feature_dim={wanted} repeats a dimension or names time ({time!r}). "
                "List each of the other dimensions at most once."
            )
        if absent := [dim for dim in wanted if not any(dim in own for own in dims.values())]:
            raise ValueError(
                f"No numeric variable has both {time!r} and {absent[0]!r}. The variables over time "
                f"have the dimensions {dims}. Choose feature_dim among those."
            )

    features = {name: tuple(dim for dim in own if dim in wanted) for name, own in dims.items()}
    skipped = tuple(
        name
        for name, own in features.items()
        if any(set(own) < set(other) for other in features.values())
    )
    features = {name: own for name, own in features.items() if name not in skipped}
    used = dict.fromkeys(dim for name in features for dim in dims[name])
    for dim in used:
        if not obj.sizes[dim]:
            raise ValueError(
                f"{dim!r} has length 0, so there is nothing to test. Check the selection: a slice "
                "must run in the direction of its coordinate."
            )
    batch = tuple(dim for dim in used if dim != time and dim not in wanted)
    return Selection(features, batch, skipped)


def unpack(variable: xr.Variable) -> xr.Variable:
    """Apply, lazily, any CF packing and fill values that were not decoded on opening."""
    if not any(key in variable.attrs for key in _PACKING):
        return variable
    raw = xr.Dataset({"packed values": variable})
    decoded = xr.decode_cf(raw, decode_times=False, decode_timedelta=False, decode_coords=False)
    return decoded.variables["packed values"]
