"""Units, whether an attribute or pint holds them."""

import re
import sys

import xarray as xr

#: In lower case.
SPELLINGS = {
    "degrees_east": re.compile(r"deg(rees?)?[_ ]?e(ast)?|°\s?e"),
    "degrees_north": re.compile(r"deg(rees?)?[_ ]?n(orth)?|°\s?n"),
    "K": re.compile(r"(deg(rees?)?[_ ]?)?k(elvin)?"),
    "degC": re.compile(r"(deg(rees?)?[_ ]?|°)c(elsius)?|celsius"),
}


def _is_quantity(variable: xr.Variable) -> bool:
    # `.data` would load a variable that is still on disk, and xarray has no public way to look.
    pint = sys.modules.get("pint")
    return pint is not None and isinstance(getattr(variable, "_data", None), pint.Quantity)


def of(variable: xr.Variable) -> str:
    """The units as text, which is empty if there are none."""
    units = variable.data.units if _is_quantity(variable) else variable.attrs.get("units", "")
    return str(units).strip()


def stripped(variable: xr.Variable) -> xr.Variable:
    """The plain array inside a pint quantity, lazy if that is, with its units as an attribute."""
    if not _is_quantity(variable):
        return variable
    attrs = variable.attrs | {"units": of(variable)}
    return xr.Variable(variable.dims, variable.data.magnitude, attrs, variable.encoding)


def without_pint(obj: xr.Dataset) -> xr.Dataset:
    """The dataset with all its variables `stripped`."""
    plain = {name: stripped(own) for name, own in obj.variables.items() if _is_quantity(own)}
    if not plain:
        return obj
    coords = {name: own for name, own in plain.items() if name in obj.coords}
    data = {name: own for name, own in plain.items() if name not in coords}
    return obj.drop_vars(list(coords)).assign_coords(coords).assign(data)


def spelling(variable: xr.Variable) -> str:
    """The units, spelled one way where CF allows several."""
    text = of(variable)
    return next((usual for usual, own in SPELLINGS.items() if own.fullmatch(text.lower())), text)
