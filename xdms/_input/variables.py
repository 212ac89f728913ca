"""Decide which variables are tested, and what each dimension is for."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import xarray as xr

from .cf import roles
from .dimensions import check_dims, time_candidates

FEWER_DIMENSIONS = "not on all feature dimensions"


class Selection(NamedTuple):
    #: The feature dimensions of each variable that is tested.
    features: dict[Hashable, tuple[Hashable, ...]]
    batch: tuple[Hashable, ...]
    #: The numeric variables over time that are not tested, each with the reason.
    skipped: dict[Hashable, str]


def _records(obj: xr.Dataset, time: Hashable) -> dict[Hashable, xr.Variable]:
    """The numeric variables over time, but for bounds and grid mappings."""
    structure = roles.structure(obj)
    variables = {name: obj.variables[name] for name in obj.data_vars if name not in structure}
    return {k: own for k, own in variables.items() if time in own.dims and own.dtype.kind in "biuf"}


def holds_record(obj: xr.Dataset, time: Hashable | None) -> bool:
    """Whether there is any numeric data over time."""
    return any(_records(obj, dim) for dim in (time_candidates(obj) if time is None else [time]))


def _companions(obj: xr.Dataset, records: dict[Hashable, xr.Variable]) -> dict[Hashable, str]:
    """What is not data. A flag or an error with nothing to accompany was chosen on purpose."""
    found = (
        roles.companions(records) if len(obj.data_vars.keys() - roles.structure(obj)) > 1 else {}
    )
    if len(found) == len(records):
        return {name: role for name, role in found.items() if role == roles.BOOKKEEPING}
    return found


def select(
    obj: xr.Dataset, time: Hashable, feature_dim: Any, members: Hashable | None = None
) -> Selection:
    records = _records(obj, time)
    skipped = _companions(obj, records)
    dims = {name: own.dims for name, own in records.items() if name not in skipped}
    if not dims:
        found = ", ".join(f"{name} ({obj[name].dtype})" for name in obj.data_vars) or "none"
        raise ValueError(
            f"There is nothing numeric to test along {time!r}. The variables are: {found}. "
            "Select real-valued data that has that dimension, or convert it with .astype(float). "
            "Bounds, grid mappings and dates do not count: rename what is wrongly taken for them."
        )

    wanted = [dim for dim in obj.dims if dim not in (time, members)]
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

    if members is not None:
        check_dims([members], obj, "member_dim")
        if members in (time, *wanted):
            raise ValueError(
                f"member_dim={members!r} is also the time or a feature dimension. Name it only as "
                "member_dim."
            )
    features = {name: tuple(dim for dim in own if dim in wanted) for name, own in dims.items()}
    grids = {frozenset(own) for own in features.values()}
    skipped |= {
        name: FEWER_DIMENSIONS
        for name, own in features.items()
        if any(set(own) < grid for grid in grids)
    }
    features = {name: own for name, own in features.items() if name not in skipped}
    used = dict.fromkeys(dim for name in features for dim in dims[name])
    for dim in used:
        if not obj.sizes[dim]:
            raise ValueError(
                f"{dim!r} has length 0, so there is nothing to test. Check the selection: a slice "
                "must run in the direction of its coordinate."
            )
    batch = tuple(dim for dim in used if dim != time and dim not in wanted)
    return Selection(features, batch, {name: skipped[name] for name in records if name in skipped})
