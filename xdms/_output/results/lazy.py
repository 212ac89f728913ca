"""Spare a lazy result the computations that xarray would make before it saves it.

xarray looks at 64-bit integers and at dates for the classic formats, which an encoding avoids. It
also looks at one value of each array of cftime dates, and has no public way to be told their type.
So those dates are kept once they have been computed, and saving costs one computation more.
"""

from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from ..._shared.types import Array


class _Keeper:
    """A task that leaves its value in its own place. A copy in another process has no place."""

    def __init__(self, layer: dict[Any, Task] | None = None) -> None:
        self._layer = layer or {}

    def __call__(self, values: Array) -> Array:
        for key in self._layer:
            self._layer[key] = Task(key, np.array, values.tolist())
        return values

    def __reduce__(self) -> tuple[Any, ...]:
        return _Keeper, ()


def kept(positions: Mapping[str, da.Array]) -> dict[str, da.Array]:
    """Return the same small arrays, such that computing any of them in this process keeps all.

    They are stacked into one chunk, whose task overwrites itself in the graph with its value.
    """
    stack = da.stack(list(positions.values())).rechunk(-1)
    layer_name, only_chunk = f"dms-dates-{stack.name}", (0,) * stack.ndim
    key = (layer_name, *only_chunk)
    layer: dict[Any, Any] = {key: None}
    layer[key] = Task(key, _Keeper(layer), TaskRef((stack.name, *only_chunk)))
    graph = HighLevelGraph.from_collections(layer_name, layer, [stack])
    kept_stack = da.Array(graph, layer_name, stack.chunks, stack.dtype)
    return {
        name: kept_stack[row].rechunk(array.chunks)
        for row, (name, array) in enumerate(positions.items())
    }


def seconds_since(label: Any) -> dict[str, Any]:
    """Return the encoding that saves dates as float seconds since the day of `label`."""
    day = str(label).replace("T", " ").partition(" ")[0]
    return {"units": f"seconds since {day}", "dtype": "float64"}


def _time_encoding(labels: Array) -> dict[str, Any]:
    """Return an encoding that holds any of the time labels exactly, without 64-bit integers.

    Floats hold whole seconds exactly. Finer times get no dtype, and so keep xarray's integers.
    """
    middle, kind = labels[labels.size // 2], labels.dtype.kind
    if hasattr(middle, "calendar"):
        in_whole_seconds = not any(label.microsecond for label in labels)
        return {"calendar": middle.calendar} | (seconds_since(middle) if in_whole_seconds else {})
    if kind == "M" and (labels == labels.astype("M8[s]")).all():
        return seconds_since(middle)
    if kind == "m" and (labels == labels.astype("m8[s]")).all():
        return {"units": "seconds", "dtype": "float64"}
    if kind in "iu" and (labels == labels.astype(np.int32)).all():
        return {"dtype": "int32"}
    return {}


def saveable(variable: xr.Variable, labels: Array | None) -> xr.Variable:
    """Return a result variable with an encoding under which it is saved without a first look.

    If it holds times, `labels` are all the values that it can take.
    """
    data = variable.data
    if not isinstance(data, da.Array):
        return variable
    if labels is None:
        encoding = {"dtype": "int32"} if data.dtype == np.int64 else {}
    else:
        encoding = _time_encoding(labels.astype(data.dtype))
    return xr.Variable(variable.dims, data, variable.attrs, encoding)
