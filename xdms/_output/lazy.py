"""Let xarray save a lazy result without computing it more than once.

Before it writes, xarray looks at some values, and each look would run the whole test: at 64-bit
integers and dates for the classic formats, and at one value of an object array for any format.
"""

import sys
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.array.core import Array as DaskArray

from .._types import Array

#: The function of xarray that takes one value only to learn its type.
_ASKS_FOR_TYPE = "_contains_cftime_datetimes"


class _Dates(DaskArray):
    """Lazy cftime dates. Should xarray rename its function, saving is slower but still right."""

    sample: Array

    def __getitem__(self, index: Any) -> Any:
        if sys._getframe(1).f_code.co_name == _ASKS_FOR_TYPE:
            return self.sample
        return super().__getitem__(index)

    def __copy__(self) -> "_Dates":
        return _dates(self, self.sample)


def _dates(array: DaskArray, sample: Array) -> _Dates:
    dates = _Dates(array.dask, array.name, array.chunks, meta=np.empty((0,) * array.ndim, object))
    dates.sample = sample
    return dates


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
        data = _dates(data, labels[:1]) if "calendar" in encoding else data
    return xr.Variable(variable.dims, data, variable.attrs, encoding)
