"""Check the names of dimensions, and find the one that is time."""

from collections.abc import Hashable

import xarray as xr

from .cf import ages, clocks


def time_coordinate(obj: xr.Dataset, dim: Hashable) -> Hashable | None:
    """The variable that labels the steps of `dim`: its own, or else one such as ``time(obs)``."""
    if dim in obj.variables:
        return dim
    found = clocks.auxiliary_names(obj, dim)
    if found[1:]:
        raise ValueError(
            f"Several coordinates could date the steps of {dim!r}: {found}. Choose one with "
            f"obj.swap_dims({{{dim!r}: {found[0]!r}}})."
        )
    return found[0] if found else None


def check_dims(names: list[Hashable], obj: xr.Dataset, argument: str) -> None:
    for name in names:
        if not isinstance(name, Hashable) or name not in obj.dims:
            raise ValueError(
                f"{argument}={name!r} is not a dimension. Choose from {list(obj.dims)}."
            )


def time_candidates(obj: xr.Dataset) -> list[Hashable]:
    """The dimensions that show the strongest sign of being time. One step is the last resort."""
    own = {dim: obj.variables[dim] for dim in obj.dims if dim in obj.variables}
    clues = (
        lambda dim: hasattr(obj.indexes.get(dim), "month"),
        lambda dim: dim in own and clocks.has_time_attributes(own[dim]),
        clocks.has_time_name,
        lambda dim: dim in own and ages.is_age(dim, own[dim]),
        lambda dim: dim in own and clocks.is_lead_time(dim, own[dim]),
        lambda dim: dim not in own and clocks.auxiliary_names(obj, dim),
    )
    single: list[Hashable] = []
    for clue in clues:
        found = [dim for dim in obj.dims if clue(dim)]
        # Stations may each have a date or an age, which must not stand in for a time of one step.
        if single and clue is clues[-1]:
            break
        if longer := [dim for dim in found if obj.sizes[dim] > 1]:
            return longer
        single = single or found
    return single or [dim for dim in own if clocks.auxiliary_names(obj, dim)]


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
