"""Check the names of dimensions, and find the one that is time."""

from collections.abc import Hashable

import xarray as xr

_NAMES = ("time", "t", "times", "date", "valid_time", "time_counter", "year", "years")


def _is_dates(obj: xr.Dataset, dim: Hashable) -> bool:
    index = obj.indexes.get(dim)
    return hasattr(index, "month")


def _holds_dates(name: Hashable, variable: xr.Variable) -> bool:
    if variable.dtype.kind != "O" or (variable.chunks and name not in _NAMES):
        return variable.dtype.kind == "M"
    return bool(variable.size) and hasattr(variable.values[0], "year")


def auxiliary_time(obj: xr.Dataset, dim: Hashable) -> xr.Variable | None:
    """The dates of a dimension that has no coordinate of its own, such as ``time(obs)``."""
    if dim in obj.variables:
        return None
    along = {name: obj.variables[name] for name in obj.coords if obj.variables[name].dims == (dim,)}
    dates = [name for name in along if _holds_dates(name, along[name])]
    named = [
        name
        for name in dates or along
        if str(name).lower() in _NAMES or along[name].attrs.get("standard_name") == "time"
    ]
    if not dates:  # years that repeat only group the steps
        named = [n for n in named if n not in ("year", "years") or along[n].to_index().is_unique]
    found = named or dates
    if found[1:]:
        raise ValueError(
            f"Several coordinates could date the steps of {dim!r}: {found}. Choose one with "
            f"obj.swap_dims({{{dim!r}: {found[0]!r}}})."
        )
    return along[found[0]] if found else None


def _has_cf_time(obj: xr.Dataset, dim: Hashable) -> bool:
    attrs = obj.variables[dim].attrs if dim in obj.variables else {}
    marks = str(attrs.get("axis")) == "T", str(attrs.get("standard_name")) == "time"
    return any(marks) or " since " in str(attrs.get("units"))


def check_dims(names: list[Hashable], obj: xr.Dataset, argument: str) -> None:
    for name in names:
        if not isinstance(name, Hashable) or name not in obj.dims:
            raise ValueError(
                f"{argument}={name!r} is not a dimension. Choose from {list(obj.dims)}."
            )


def time_candidates(obj: xr.Dataset) -> list[Hashable]:
    """The dimensions that show the strongest sign of being time."""
    clues = (
        _is_dates,
        _has_cf_time,
        lambda _, name: str(name).lower() in _NAMES,
        lambda _, name: auxiliary_time(obj, name) is not None,
    )
    for clue in clues:
        found = [name for name in obj.dims if clue(obj, name)]
        if found:
            return [name for name in found if obj.sizes[name] > 1] or found
    return []


def find_time(obj: xr.Dataset, dim: Hashable | None) -> Hashable:
    if dim is not None:
        check_dims([dim], obj, "time_dim")
        return dim
    found = time_candidates(obj)
    if found[1:]:
        raise ValueError(f"Several dimensions could be time: {found}. Pass one as time_dim.")
    if not found:
        raise ValueError(f"No dimension looks like time. Pass one of {list(obj.dims)} as time_dim.")
    return found[0]
