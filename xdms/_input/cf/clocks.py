"""The marks of a time coordinate."""

from collections.abc import Hashable

import xarray as xr

from . import ages, units

_NAMES = ("time", "t", "times", "date", "valid_time", "time_counter", "xtime", "year", "years")
#: WRF and MPAS write their dates as text, in a variable that is no coordinate.
_DATE_VARIABLES = ("time", "times", "xtime")


def has_time_name(name: Hashable) -> bool:
    return str(name).lower() in _NAMES


def has_time_attributes(variable: xr.Variable) -> bool:
    marks = (
        str(variable.attrs.get("axis")) == "T",
        str(variable.attrs.get("standard_name")) == "time",
    )
    return any(marks) or " since " in units.of(variable)


def is_lead_time(name: Hashable, variable: xr.Variable) -> bool:
    """Whether this is the time since the start of a forecast, which GRIB calls the step."""
    standard = str(variable.attrs.get("standard_name"))
    return variable.dtype.kind == "m" or "forecast" in f"{name} {standard}"


def holds_dates(name: Hashable, variable: xr.Variable) -> bool:
    if variable.dtype.kind != "O" or (variable.chunks and not has_time_name(name)):
        return variable.dtype.kind == "M"
    return bool(variable.size) and hasattr(variable.values.flat[0], "year")


def auxiliary_names(obj: xr.Dataset, dim: Hashable) -> list[Hashable]:
    """The variables other than its own coordinate that could best date the steps of `dim`."""
    along = {name: own for name, own in obj.variables.items() if own.dims == (dim,) and name != dim}
    coords = {name: own for name, own in along.items() if name in obj.coords}
    dates = [name for name in coords if holds_dates(name, coords[name])]
    named = [
        name
        for name in dates or coords
        if has_time_name(name) or coords[name].attrs.get("standard_name") == "time"
    ]
    if not dates:  # years that repeat only group the steps
        named = [n for n in named if n not in ("year", "years") or coords[n].to_index().is_unique]
    return (
        named
        or dates
        or [name for name, own in coords.items() if ages.is_age(name, own)][:1]
        or [
            name
            for name, own in along.items()
            if str(name).lower() in _DATE_VARIABLES and own.dtype.kind in "MOSU"
        ][:1]
    )
