"""The marks of longitude and latitude."""

import re
from collections.abc import Hashable
from enum import IntEnum

import xarray as xr

from . import units

#: CF's units for each of the two axes.
DEGREES = {"longitude": "degrees_east", "latitude": "degrees_north"}
#: As WRF, NEMO, POP, MOM, ROMS, ICON and MPAS name them. `%` is lon or lat.
_NAMES = r"[xtucv]?%s?(_[a-z]|_rho|_psi|cell|_\d)?|(nav_|geo|grid_?)%t?(_[a-z0-9])?"
_STEMS = {"longitude": "lon(g|gitude)?", "latitude": "lat(itude)?"}
#: The standard names of rotated and projected coordinates.
_NOT_ON_THE_GLOBE = re.compile(r"grid_l|projection_|.*rotated")
#: MPAS gives radians, and often no units.
_RADIANS_BY_NAME = ("latcell", "loncell")


class Marks(IntEnum):
    """What marks a variable as a position on the globe. A larger value is surer."""

    NONE = 0
    NAME = 1
    ATTRIBUTES = 2
    BOTH = 3


def marks(axis: str, name: Hashable, variable: xr.Variable) -> Marks:
    """Return what marks `variable` as the true "longitude" or "latitude", and not a rotated one."""
    if not variable.ndim or variable.dtype.kind not in "iuf":
        return Marks.NONE
    name, unit = str(name).lower(), units.spelling(variable)
    standard, described = (
        str(variable.attrs.get(key, "")).lower() for key in ("standard_name", "long_name")
    )
    rotated = _NOT_ON_THE_GLOBE.match(standard) or "rotated" in described
    if standard != axis and (rotated or name in ("rlon", "rlat") or unit in ("m", "km")):
        return Marks.NONE
    marked = standard == axis or unit == DEGREES[axis]
    named = bool(re.fullmatch(_NAMES.replace("%", _STEMS[axis]), name))
    if marked:
        return Marks.BOTH if named else Marks.ATTRIBUTES
    return Marks.NAME if named else Marks.NONE


def in_radians(name: Hashable, variable: xr.Variable) -> bool:
    """Say whether a longitude or latitude is in radians."""
    unit = units.of(variable).lower()
    return unit.startswith("rad") if unit else str(name).lower() in _RADIANS_BY_NAME
