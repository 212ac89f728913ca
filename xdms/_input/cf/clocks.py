"""The marks of a time coordinate."""

from collections.abc import Hashable

import xarray as xr

from . import ages, units

#: The usual names of time, in lower case.
_NAMES = ("time", "t", "times", "date", "valid_time", "time_counter", "xtime", "year", "years")
#: WRF and MPAS write their dates as text, in a variable that is no coordinate.
_DATE_VARIABLES = ("time", "times", "xtime")


def has_time_name(name: Hashable) -> bool:
    """Say whether a name is one of the usual ones for time."""
    return str(name).lower() in _NAMES


def has_time_attributes(variable: xr.Variable) -> bool:
    """Say whether CF's axis, standard name or units mark a variable as time."""
    marks = (
        str(variable.attrs.get("axis")) == "T",
        str(variable.attrs.get("standard_name")) == "time",
    )
    return any(marks) or " since " in units.of(variable)


def is_lead_time(name: Hashable, variable: xr.Variable) -> bool:
    """Say whether this is the time since the start of a forecast, which GRIB calls the step."""
    standard = str(variable.attrs.get("standard_name"))
    return variable.dtype.kind == "m" or "forecast" in f"{name} {standard}"


def holds_dates(name: Hashable, variable: xr.Variable) -> bool:
    """Say whether the values are dates. Lazy objects are read only if they are named as time."""
    if variable.dtype.kind != "O" or (variable.chunks and not has_time_name(name)):
        return variable.dtype.kind == "M"
    return bool(variable.size) and hasattr(variable.values.flat[0], "year")


def auxiliary_names(obj: xr.Dataset, dim: Hashable) -> list[Hashable]:
    """Return the variables, other than `dim` itself, that could best date its steps.

    In order of preference, these are coordinates that are named as time, coordinates of dates, a
    coordinate of ages, and a variable of dates that is no coordinate.
    """
    along = {
        name: variable
        for name, variable in obj.variables.items()
        if variable.dims == (dim,) and name != dim
    }
    coords = {name: variable for name, variable in along.items() if name in obj.coords}
    dates = [name for name in coords if holds_dates(name, coords[name])]
    named = [
        name
        for name in dates or coords
        if has_time_name(name) or coords[name].attrs.get("standard_name") == "time"
    ]
    if not dates:  # years that repeat only group the steps
        named = [n for n in named if n not in ("year", "years") or coords[n].to_index().is_unique]
    if named or dates:
        return named or dates
    for name, variable in coords.items():
        if ages.is_age(name, variable):
            return [name]
    for name, variable in along.items():
        if str(name).lower() in _DATE_VARIABLES and variable.dtype.kind in "MOSU":
            return [name]
    return []
