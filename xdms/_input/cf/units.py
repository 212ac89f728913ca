"""Units, whether an attribute or pint holds them."""

import sys

import xarray as xr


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
