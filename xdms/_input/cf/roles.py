"""Tell measurements from the variables that accompany them."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from . import links, units

#: Two of the reasons that a result gives for skipping a variable.
BOOKKEEPING = "a date or a counter of steps"
FLAG = "a flag"

_FLAG_ATTRIBUTES = ("flag_values", "flag_masks", "flag_meanings")
_FLAG_NAME = re.compile(r"(^|_)(qc|qa|q?flags?|quality)($|_)")
#: The endings by which CF's standard names mark what only accompanies a measurement.
_MODIFIERS = ("standard_error", "number_of_observations", "detection_minimum")
_DATE_UNITS = re.compile(r"yyyy|yymm|hhmm|%y")
#: Parts of a date, and the counters of CESM, WRF and GFDL's models.
_CLOCK_NAME = re.compile(
    r"(decimal_?|frac_?)?(years?|yr|date|time)|months?|mon|days?|hours?|minutes?|seconds?|season"
    r"|doy|day_?of_?(year|month)|julian_?day|jday|yyyy\w*|date_?time|time_?stamp|[ix]?time_?(step)?"
    r"|n?step|datesec|(date|time)_(written|offset|decimal)|[nm][dsc](cur|base|date|sec)|nsteph"
    r"|average_(t1|t2|dt)|days_in_month"
)
#: Without any attributes, these are a table's date, repeated for each of its stations.
_TABLE_COLUMN = re.compile(r"(decimal_?)?(year|yr)|quarter|month|mon|week|day|hour|minute|yyyy\w*")
_CLOCK_STANDARD_NAMES = ("time", "forecast_period", "forecast_reference_time")

_ANGLE_UNITS = re.compile(
    r"(arc_?|angular_)?(deg(rees?)?|°|rad(ians?)?)"
    r"([ _]?\(?(t|true|from|clockwise|e|east|n|north)\b.*)?"
)
#: Names that mean a direction if the units are those of an angle.
_DIRECTION = re.compile(
    r"(?<![a-z])((wind|wave)?dir(ection)?|wdir|m?wd|dd|azimuth|heading|bearing|aspect|phase"
    r"|longitude)(?![a-z])"
)
#: Names that mean a direction even without units.
_SURE_DIRECTION = re.compile(
    r"_(from|to)_direction|^direction_of_|^(wind|wave)_?dir(ection)?$|^wdir$"
)
_DAY_OF_YEAR = re.compile(
    r"(?<![a-z])(day[ _-]?of[ _-]?(the[ _-])?year|doy|julian[ _]?day)(?![a-z])"
)


def _text(variable: xr.Variable, key: str) -> str:
    """Return an attribute in lower case, or "" if there is none."""
    return str(variable.attrs.get(key, "")).strip().lower()


def structure(obj: xr.Dataset) -> set[Hashable]:
    """Return the names of the bounds and the grid mappings."""
    named: set[Hashable] = {
        name
        for variable in obj.variables.values()
        for key in ("bounds", "climatology", "grid_mapping")
        for name in links.named_by(variable, key)
    }
    return named | {
        name for name, variable in obj.variables.items() if links.looks_like_bounds(name, variable)
    }


def is_flag(name: Hashable, variable: xr.Variable) -> bool:
    """Say whether a variable is a flag, by CF's attributes or as integers that are named so."""
    if any(key in variable.attrs for key in _FLAG_ATTRIBUTES):
        return True
    is_integer = np.dtype(variable.encoding.get("dtype", variable.dtype)).kind in "biu"
    if is_integer and _FLAG_NAME.search(str(name).lower()) and units.of(variable) in ("", "1"):
        return True
    return _text(variable, "standard_name").endswith(("status_flag", "quality_flag"))


def _is_bookkeeping(name: Hashable, variable: xr.Variable) -> bool:
    """Say whether a variable only dates or counts the time steps."""
    unit = units.of(variable).lower()
    if _DATE_UNITS.search(unit):
        return True
    if not variable.attrs and _TABLE_COLUMN.fullmatch(str(name).lower()):
        return True
    # On a grid, a date is a measurement, such as the day of the first frost.
    return variable.ndim == 1 and (
        " since " in unit
        or _text(variable, "standard_name") in _CLOCK_STANDARD_NAMES
        or bool(_CLOCK_NAME.fullmatch(str(name).lower()))
    )


def companions(variables: dict[Hashable, xr.Variable]) -> dict[Hashable, str]:
    """Return those of the variables that are no measurements, each with what it is."""
    role_of: dict[Hashable, str] = {}
    for name, variable in variables.items():
        if is_flag(name, variable):
            role_of[name] = FLAG
        elif _is_bookkeeping(name, variable):
            role_of[name] = BOOKKEEPING
        elif _text(variable, "standard_name").endswith(_MODIFIERS):
            role_of[name] = "an error or a count of observations"
    owners = {name: variable for name, variable in variables.items() if name not in role_of}
    for owner, variable in owners.items():
        for name in links.named_by(variable, "ancillary_variables"):
            if name in owners and owner not in links.named_by(owners[name], "ancillary_variables"):
                role_of[name] = f"ancillary to {owner}"
        for name in links.named_by(variable, "cell_measures"):
            if name in owners and name != owner:
                role_of[name] = "the size of the cells"
    return role_of


def is_day_of_year(name: Hashable, variable: xr.Variable) -> bool:
    """Say whether the values are days of the year, by xclim's mark, their units or their names."""
    if "is_dayofyear" in variable.attrs:
        return _text(variable, "is_dayofyear") in ("1", "true")
    unit = units.of(variable).lower()
    if unit not in ("", "1", "d", "day", "days"):
        return bool(_DAY_OF_YEAR.search(unit))
    names = (_text(variable, "standard_name"), str(name).lower(), _text(variable, "long_name"))
    return any(_DAY_OF_YEAR.search(text) for text in names)


def is_circular(name: Hashable, variable: xr.Variable) -> bool:
    """Say whether the values are angles that wrap around."""
    unit, standard = units.of(variable).lower(), _text(variable, "standard_name")
    if unit and not _ANGLE_UNITS.fullmatch(unit):
        return False
    names = (standard, str(name).lower(), _text(variable, "long_name").replace(" ", "_"))
    if "spread" in " ".join(names):
        return False
    return any((_DIRECTION if unit else _SURE_DIRECTION).search(text) for text in names)
