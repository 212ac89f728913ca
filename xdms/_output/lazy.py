"""Let xarray save a lazy result without computing it more than once.

Before it writes, xarray looks at some values, and each look would run the whole test: at 64-bit
integers and dates for the classic formats, and at one value of an object array for any format.
"""

import sys
from importlib import import_module
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from .._shared.types import Array

#: The start of the name of a lazy array of time labels.
TIMES_TOKEN = "dms-change-time"
#: The function of xarray that computes one value only to learn whether it is a cftime date.
_ASKS_FOR_TYPE = "contains_cftime_datetimes"
_STORED: Any = getattr(xr.Variable, "_data", None)


class _LazyDates(xr.Variable):
    """Answers that question with any date. It becomes a plain variable once it holds other data.

    xarray has no public way to be told. If it comes to ask differently, saving is only slower.
    """

    __slots__ = ()

    @property
    def _data(self) -> Any:
        if sys._getframe(1).f_code.co_name == _ASKS_FOR_TYPE:
            return np.array([import_module("cftime").datetime(2000, 1, 1)])
        return _STORED.__get__(self)

    @_data.setter
    def _data(self, data: Any) -> None:
        _STORED.__set__(self, data)
        if not (isinstance(data, da.Array) and data.name.startswith(TIMES_TOKEN)):
            object.__setattr__(self, "__class__", xr.Variable)


def _time_encoding(labels: Array) -> dict[str, Any]:
    """Floats hold whole seconds exactly. Finer times keep xarray's 64-bit integers."""
    middle = labels[labels.size // 2]
    day = str(middle).replace("T", " ").partition(" ")[0]
    seconds = {"units": f"seconds since {day}", "dtype": "float64"}
    if hasattr(middle, "calendar"):
        whole = not any(label.microsecond for label in labels)
        return {"calendar": middle.calendar} | (seconds if whole else {})
    if labels.dtype.kind in "mM" and (labels == labels.astype(f"{labels.dtype.kind}8[s]")).all():
        return seconds if labels.dtype.kind == "M" else seconds | {"units": "seconds"}
    fits = labels.dtype.kind in "iu" and (labels == labels.astype(np.int32)).all()
    return {"dtype": "int32"} if fits else {}


def saveable(variable: xr.Variable, labels: Array | None) -> xr.Variable:
    """A result variable that is ready to be saved. `labels` are its possible values, if times."""
    data = variable.data
    if not isinstance(data, da.Array):
        return variable
    if labels is None:
        encoding = {"dtype": "int32"} if data.dtype == np.int64 else {}
    else:
        encoding = _time_encoding(labels.astype(data.dtype))
    kind = _LazyDates if "calendar" in encoding and hasattr(_STORED, "__set__") else xr.Variable
    return kind(variable.dims, data, variable.attrs, encoding)
