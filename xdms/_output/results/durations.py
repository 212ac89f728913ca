"""Undo xarray's decoding of numbers in days, hours or seconds as timedeltas.

With ``decode_timedelta=True``, which older releases of xarray assume, a saved shift of 3 days opens
as a timedelta. Nothing that xdms computes is one, so such variables are turned back into numbers.
Labels are the input's and may have been either, so a result lists those that were numbers.
"""

import json

import numpy as np
import xarray as xr

from .schema import TIMES

#: The attribute that lists the labels that are numbers in one of the units below.
_NUMERIC_LABELS = "numeric_durations"
#: The units that xarray decodes, with NumPy's code for each.
_CODES = {
    "days": "D",
    "hours": "h",
    "minutes": "m",
    "seconds": "s",
    "milliseconds": "ms",
    "microseconds": "us",
    "nanoseconds": "ns",
}


def _is_label(result: xr.Dataset, name: object) -> bool:
    """Return whether a variable holds labels of the input, and not something that xdms computed."""
    return name in result.coords or name in TIMES


def marked(result: xr.Dataset) -> xr.Dataset:
    """Return a fresh result with a list of the labels that xarray may mistake for timedeltas."""
    names = [
        str(name)
        for name, variable in result.variables.items()
        if _is_label(result, name) and str(variable.attrs.get("units")) in _CODES
    ]
    return result.assign_attrs({_NUMERIC_LABELS: json.dumps(names)}) if names else result


def _as_numbers(variable: xr.Variable) -> xr.Variable:
    """Return a variable of timedeltas as the numbers and units that its file held."""
    units = variable.encoding.get("units", "days")  # arithmetic drops the encoding
    numbers = np.asarray(variable.values / np.timedelta64(1, _CODES[units]))  # type: ignore[call-overload]
    stored = np.dtype(variable.encoding.get("dtype", float))
    if stored.kind == "f" or (numbers == np.round(numbers)).all():
        numbers = numbers.astype(stored)
    return xr.Variable(variable.dims, numbers, variable.attrs | {"units": units})


def as_saved(result: xr.Dataset) -> xr.Dataset:
    """Return the result with numbers and units wherever it had them before it was saved."""
    numeric_labels = json.loads(result.attrs.get(_NUMERIC_LABELS, "[]"))
    return result.assign(
        {
            name: _as_numbers(variable)
            for name, variable in result.variables.items()
            if variable.dtype.kind == "m"
            and (name in numeric_labels or not _is_label(result, name))
        }
    )
