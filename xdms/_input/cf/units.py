"""Units, whether an attribute or pint holds them."""

import re
import sys
from collections import Counter

import xarray as xr

#: The usual spelling of some units, each with a pattern of its other spellings in lower case.
SPELLINGS = {
    "degrees_east": re.compile(r"deg(rees?)?[_ ]?e(ast)?|°\s?e"),
    "degrees_north": re.compile(r"deg(rees?)?[_ ]?n(orth)?|°\s?n"),
    "K": re.compile(r"(deg(rees?)?[_ ]?)?k(elvin)?"),
    "degC": re.compile(r"(deg(rees?)?[_ ]?|°)c(elsius)?|celsius"),
}
#: One factor of a product of units: any division sign, the name, and any power.
_FACTOR = re.compile(r"(/)? *([A-Za-z_%]+) *(?:\*\*|\^)? *(-?\d+)?")
#: As pint and people spell them out.
_SYMBOLS = {"meter": "m", "metre": "m", "millimeter": "mm", "centimeter": "cm", "kilogram": "kg"}
_SYMBOLS |= {"second": "s", "hour": "h", "hr": "h", "day": "d", "year": "yr", "percent": "%"}
_SYMBOLS |= {"pascal": "Pa", "hectopascal": "hPa", "watt": "W", "joule": "J", "kelvin": "K"}


def _is_quantity(variable: xr.Variable) -> bool:
    """Say whether pint holds the values."""
    # `.data` would load a variable that is still on disk, and xarray has no public way to look.
    pint = sys.modules.get("pint")
    return pint is not None and isinstance(getattr(variable, "_data", None), pint.Quantity)


def of(variable: xr.Variable) -> str:
    """Return the units as text, which is empty if there are none."""
    units = variable.data.units if _is_quantity(variable) else variable.attrs.get("units", "")
    return str(units).strip()


def stripped(variable: xr.Variable) -> xr.Variable:
    """Return a variable without pint, with its units as an attribute. Lazy values stay lazy."""
    if not _is_quantity(variable):
        return variable
    attrs = variable.attrs | {"units": of(variable)}
    return xr.Variable(variable.dims, variable.data.magnitude, attrs, variable.encoding)


def without_pint(obj: xr.Dataset) -> xr.Dataset:
    """Return the Dataset with all its variables `stripped`."""
    plain = {
        name: stripped(variable)
        for name, variable in obj.variables.items()
        if _is_quantity(variable)
    }
    if not plain:
        return obj
    coords = {name: variable for name, variable in plain.items() if name in obj.coords}
    data = {name: variable for name, variable in plain.items() if name not in coords}
    return obj.drop_vars(list(coords)).assign_coords(coords).assign(data)


def spelling(variable: xr.Variable) -> str:
    """Return the units, spelled one way where CF allows several."""
    text = of(variable)
    return next(
        (usual for usual, pattern in SPELLINGS.items() if pattern.fullmatch(text.lower())), text
    )


def _factors(text: str) -> dict[str, int]:
    """Return the power of each unit in a product such as "kg m-2 s-1" or "kilogram / meter"."""
    powers: Counter[str] = Counter()
    for divided, name, power in _FACTOR.findall(text):
        name = _SYMBOLS.get(name.lower().removesuffix("s"), name)
        powers[name] += int(power or 1) * (-1 if divided else 1)
    return {name: power for name, power in powers.items() if power}


def same(variable: xr.Variable, other: xr.Variable) -> bool:
    """Say whether two variables have the same units, however those are written."""
    first, second = spelling(variable), spelling(other)
    if first == second:
        return True
    are_products = not any(_FACTOR.sub("", text).strip(" .*") for text in (first, second))
    return are_products and _factors(first) == _factors(second)
