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
    """The same small arrays. Computing any of them in this process keeps all."""
    stack = da.stack(list(positions.values())).rechunk(-1)
    name, index = f"dms-dates-{stack.name}", (0,) * stack.ndim
    layer: dict[Any, Any] = {(name, *index): None}
    layer[name, *index] = Task((name, *index), _Keeper(layer), TaskRef((stack.name, *index)))
    graph = HighLevelGraph.from_collections(name, layer, [stack])
    whole = da.Array(graph, name, stack.chunks, stack.dtype)
    return {key: whole[i].rechunk(own.chunks) for i, (key, own) in enumerate(positions.items())}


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
    return xr.Variable(variable.dims, data, variable.attrs, encoding)
