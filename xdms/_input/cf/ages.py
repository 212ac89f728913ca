"""Ages, which count back from the present."""

import re
from collections.abc import Hashable

import xarray as xr

from . import units

#: Words, units and names that mark an age, in lower case: "yr BP", "ka" and "ice_age", in turn.
_BEFORE = re.compile(r"(?<![a-z])((k|m)?(a|yrs?|years?))?(bp|b\.p|b2k|bce?|before|ago)(?![a-z])")
_AGE_UNITS = re.compile(r"(cal\.? ?)?(ka|kya|ma|mya|ga)")
_AGE = re.compile(r"(?<![a-z])ages?(?![a-z])")
#: The years in one unit, by how it is spelled. Billions count as millions, which is large enough
#: for the comparison with `_YOUNGEST`.
_YEARS_IN = {
    re.compile(r"(?<![a-z])(k(a|y)|kilo|thousand)"): 1e3,
    re.compile(r"(?<![a-z])(ma(?![a-z])|my|million|ga(?![a-z]))"): 1e6,
}
#: The present of "before present" is 1950, so a true age is never far below 0. The limit is in
#: years, and is a judgement.
_YOUNGEST = -200


def is_age(name: Hashable, variable: xr.Variable) -> bool:
    """Say whether the units or the name mark this as a time before the present."""
    unit = units.of(variable).lower()
    if variable.dtype.kind not in "iuf" or " since " in unit:
        return False
    words = f"{name} {variable.attrs.get('long_name', '')}".lower()
    if _BEFORE.search(f"{unit} {words}") or _AGE_UNITS.fullmatch(unit):
        return True
    return bool(_AGE.search(words) and re.fullmatch(r"([km]?(a|y|yrs?|years?))?", unit))


def runs_backwards(name: Hashable, variable: xr.Variable) -> bool:
    """Say whether larger labels are earlier. Some models count ages up from -22 ka to 0."""
    if not is_age(name, variable):
        return False
    text = f"{units.of(variable)} {name}".lower()
    years = next((size for mark, size in _YEARS_IN.items() if mark.search(text)), 1.0)
    youngest, oldest = float(variable.min()) * years, float(variable.max()) * years
    return youngest >= _YOUNGEST or oldest > -youngest
