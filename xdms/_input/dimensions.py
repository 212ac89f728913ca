"""Check the names of dimensions, and find the one that is time."""

from collections.abc import Hashable

import xarray as xr

from .cf import ages, clocks


def time_coordinate(obj: xr.Dataset, dim: Hashable) -> Hashable | None:
    """Return the name of what labels `dim`: `dim` itself, one like ``time(obs)``, or None."""
    if dim in obj.variables:
        return dim
    names = clocks.auxiliary_names(obj, dim)
    if len(names) > 1:
        raise ValueError(
            f"Several coordinates could date the steps of {dim!r}: {names}. Choose one with "
            f"obj.swap_dims({{{dim!r}: {names[0]!r}}})."
        )
    return names[0] if names else None


def check_dims(names: list[Hashable], obj: xr.Dataset, argument: str) -> None:
    """Refuse names that are not dimensions. `argument` is the one by which the user gave them."""
    for name in names:
        if not isinstance(name, Hashable) or name not in obj.dims:
            raise ValueError(
                f"{argument}={name!r} is not a dimension. Choose from {list(obj.dims)}."
            )


def time_candidates(obj: xr.Dataset) -> list[Hashable]:
    """Return the dimensions that show the strongest sign of being time.

    A dimension of one step is taken only if no longer one shows any of the `signs`.
    """
    coords = {dim: obj.variables[dim] for dim in obj.dims if dim in obj.variables}
    signs = (  # the strongest comes first
        lambda dim: hasattr(obj.indexes.get(dim), "month"),
        lambda dim: dim in coords and clocks.has_time_attributes(coords[dim]),
        clocks.has_time_name,
        lambda dim: dim in coords and ages.is_age(dim, coords[dim]),
        lambda dim: dim in coords and clocks.is_lead_time(dim, coords[dim]),
    )
    of_one_step: list[Hashable] = []
    for shows_sign in signs:
        dims = [dim for dim in obj.dims if shows_sign(dim)]
        if longer := [dim for dim in dims if obj.sizes[dim] > 1]:
            return longer
        of_one_step = of_one_step or dims
    # Stations may each have a date or an age, which must not stand in for a time of one step.
    if of_one_step:
        return of_one_step
    # What is left are dimensions that another variable dates. Those without labels come first.
    if dims := [dim for dim in obj.dims if dim not in coords and clocks.auxiliary_names(obj, dim)]:
        return [dim for dim in dims if obj.sizes[dim] > 1] or dims
    return [dim for dim in coords if clocks.auxiliary_names(obj, dim)]


def find_time(obj: xr.Dataset, dim: Hashable | None) -> Hashable:
    """Return the time dimension: `dim` if the user gave one, and else the only likely one."""
    if dim is not None:
        check_dims([dim], obj, "time_dim")
        return dim
    candidates = time_candidates(obj)
    if len(candidates) > 1:
        raise ValueError(f"Several dimensions could be time: {candidates}. Pass one as time_dim.")
    if not candidates:
        raise ValueError(f"No dimension looks like time. Pass one of {list(obj.dims)} as time_dim.")
    return candidates[0]
