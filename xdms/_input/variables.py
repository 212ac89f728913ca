"""Decide which variables are tested, and what each dimension is for."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import xarray as xr

from .cf import roles
from .dimensions import check_dims, time_candidates

#: The reason for skipping a variable, such as a global mean, that lacks dimensions of another.
FEWER_DIMENSIONS = "not on all feature dimensions"


class Selection(NamedTuple):
    """Which variables are tested, and what each of their dimensions is for."""

    #: The feature dimensions of each variable that is tested.
    features: dict[Hashable, tuple[Hashable, ...]]
    #: The dimensions along which each entry gets a separate test.
    batch: tuple[Hashable, ...]
    #: The numeric variables over time that are not tested, each with the reason.
    skipped: dict[Hashable, str]


def _records(obj: xr.Dataset, time: Hashable) -> dict[Hashable, xr.Variable]:
    """Return the numeric variables over time, but for bounds and grid mappings."""
    structure = roles.structure(obj)
    variables = {name: obj.variables[name] for name in obj.data_vars if name not in structure}
    return {
        name: variable
        for name, variable in variables.items()
        if time in variable.dims and variable.dtype.kind in "biuf"
    }


def holds_record(obj: xr.Dataset, time: Hashable | None) -> bool:
    """Say whether there is any numeric data over time."""
    return any(_records(obj, dim) for dim in (time_candidates(obj) if time is None else [time]))


def _companions(obj: xr.Dataset, records: dict[Hashable, xr.Variable]) -> dict[Hashable, str]:
    """Return those of the `records` that are not data, each with what it is.

    A flag or an error with nothing to accompany was chosen on purpose, and counts as data.
    """
    if len(obj.data_vars.keys() - roles.structure(obj)) <= 1:
        return {}
    companions = roles.companions(records)
    if len(companions) == len(records):
        return {name: role for name, role in companions.items() if role == roles.BOOKKEEPING}
    return companions


def _nothing_to_test(obj: xr.Dataset, time: Hashable) -> ValueError:
    """Return the error for an input without numeric data over time."""
    listed = ", ".join(f"{name} ({obj[name].dtype})" for name in obj.data_vars) or "none"
    return ValueError(
        f"There is nothing numeric to test along {time!r}. The variables are: {listed}. "
        "Select real-valued data that has that dimension, or convert it with .astype(float). "
        "Bounds, grid mappings and dates do not count: rename what is wrongly taken for them."
    )


def _given_features(
    obj: xr.Dataset, time: Hashable, feature_dim: Any, dims_of: dict[Hashable, tuple[Hashable, ...]]
) -> list[Hashable]:
    """Check the argument ``feature_dim`` against each variable's dimensions, and return a list."""
    single = isinstance(feature_dim, str) or not isinstance(feature_dim, Iterable)
    wanted = [feature_dim] if single else list(feature_dim)
    check_dims(wanted, obj, "feature_dim")
    if time in wanted or len(set(wanted)) < len(wanted):
        raise ValueError(
            f"feature_dim={wanted} repeats a dimension or names time ({time!r}). "
            "List each of the other dimensions at most once."
        )
    for dim in wanted:
        if not any(dim in dims for dims in dims_of.values()):
            raise ValueError(
                f"No numeric variable has both {time!r} and {dim!r}. The variables over time "
                f"have the dimensions {dims_of}. Choose feature_dim among those."
            )
    return wanted


def _check_member_dim(obj: xr.Dataset, member_dim: Hashable, taken: list[Hashable]) -> None:
    """Refuse a ``member_dim`` that is no dimension, or one that is `taken` for something else."""
    check_dims([member_dim], obj, "member_dim")
    if member_dim in taken:
        raise ValueError(
            f"member_dim={member_dim!r} is also the time or a feature dimension. Name it only as "
            "member_dim."
        )


def _check_not_empty(obj: xr.Dataset, dims: Iterable[Hashable]) -> None:
    """Refuse a dimension of length 0."""
    for dim in dims:
        if not obj.sizes[dim]:
            raise ValueError(
                f"{dim!r} has length 0, so there is nothing to test. Check the selection: a slice "
                "must run in the direction of its coordinate."
            )


def select(
    obj: xr.Dataset, time: Hashable, feature_dim: Any, member_dim: Hashable | None = None
) -> Selection:
    """Return which variables are tested, and over which dimensions. Any members are a batch."""
    records = _records(obj, time)
    skipped = _companions(obj, records)
    dims_of = {name: variable.dims for name, variable in records.items() if name not in skipped}
    if not dims_of:
        raise _nothing_to_test(obj, time)

    if feature_dim is None:
        wanted = [dim for dim in obj.dims if dim not in (time, member_dim)]
    else:
        wanted = _given_features(obj, time, feature_dim, dims_of)
    if member_dim is not None:
        _check_member_dim(obj, member_dim, taken=[time, *wanted])

    features = {name: tuple(dim for dim in dims_of[name] if dim in wanted) for name in dims_of}
    grids = {frozenset(dims) for dims in features.values()}
    for name, dims in features.items():
        if any(set(dims) < grid for grid in grids):
            skipped[name] = FEWER_DIMENSIONS
    features = {name: dims for name, dims in features.items() if name not in skipped}

    used = dict.fromkeys(dim for name in features for dim in dims_of[name])
    _check_not_empty(obj, used)
    return Selection(
        features=features,
        batch=tuple(dim for dim in used if dim != time and dim not in wanted),
        skipped={name: skipped[name] for name in records if name in skipped},
    )
