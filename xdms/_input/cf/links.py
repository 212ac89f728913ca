"""Variables that describe other variables: bounds, grid mappings, quality flags."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import xarray as xr

#: The attributes that name other variables.
KEYS = ("bounds", "coordinates", "grid_mapping", "cell_measures", "ancillary_variables")
#: The usual names of bounds, and of the dimension that holds their two ends.
_BOUNDS = re.compile(r"(^|_)n?(bnds?|bounds?)($|_)|^(tbnd|nv2?|nb2|d2|vertices|hist_interval)$")


def named_by(variable: xr.Variable, key: str) -> list[str]:
    """Return the variables that the attribute `key` names. Decoding may have put it in the
    encoding.
    """
    words = str((variable.encoding | variable.attrs).get(key, "")).split()
    # A grid mapping may be written as "crs: x y", where only crs is one.
    mappings = [word.removesuffix(":") for word in words if word.endswith(":")]
    return mappings if mappings and key == "grid_mapping" else words


class GridMapping(NamedTuple):
    """The description of a variable's projection."""

    #: The variables that describe the projection.
    names: list[str]
    #: The attribute that points to them.
    attrs: dict[str, str]


def grid_mapping(obj: xr.Dataset, name: Hashable) -> GridMapping:
    """Return a variable's projection, which is empty unless `obj` holds all that it names."""
    variable = obj.variables[name]
    names = named_by(variable, "grid_mapping")
    if not names or not all(mapping in obj.variables for mapping in names):
        return GridMapping([], {})
    text = (variable.encoding | variable.attrs)["grid_mapping"]
    return GridMapping(names, {"grid_mapping": str(text)})


def looks_like_bounds(name: Hashable, variable: xr.Variable) -> bool:
    """Say whether a variable has the shape and a usual name of bounds.

    Names count, because bounds lose their link when their coordinate is rebuilt.
    """
    return variable.ndim == 2 and any(
        size == 2 and (_BOUNDS.search(str(name)) or _BOUNDS.search(str(dim)))
        for dim, size in variable.sizes.items()
    )


def time_bounds(obj: xr.Dataset, name: Hashable) -> Hashable | None:
    """Return the name of the variable with both ends of each step of the coordinate `name`, or
    None.
    """
    time = obj.variables[name]
    usual = [f"{name}_{ending}" for ending in ("bnds", "bounds", "bound", "bnd")]
    for candidate in (*named_by(time, "bounds"), *usual):
        bounds = obj.variables.get(candidate)
        if bounds is None or bounds.ndim != 2 or not set(time.dims) < set(bounds.dims):
            continue
        kinds = {bounds.dtype.kind, time.dtype.kind}
        if bounds.size == 2 * time.size and (len(kinds) == 1 or kinds <= set("iuf")):
            return candidate
    return None
