"""Turn the positions that a method gives for its dates into the input's time labels."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from ..._input.time import TimeAxis
from ..._shared.types import Array
from . import holes, lazy
from .coordinates import storable


def _look_up(positions: Array, labels: Array) -> Array:
    """Return the labels at some positions.

    A position of NaN gives NaT or NaN, or the first label if the labels have no missing value.
    """
    is_missing = np.isnan(positions)
    chosen = np.asarray(labels[np.where(is_missing, 0, positions).astype(int)], labels.dtype)
    if labels.dtype.kind not in "mMf":
        return chosen
    missing_value = np.array("NaN" if labels.dtype.kind == "f" else "NaT", labels.dtype)
    return np.where(is_missing, missing_value, chosen)


def _with_missing_value(time: TimeAxis) -> TimeAxis:
    """Return the time axis with labels of a type that can be missing.

    The dates of a model's calendar cannot, so they become decimal years. Text becomes positions.
    """
    if time.labels.dtype.kind in "mMiuf":
        return time
    if hasattr(time.labels[0], "calendar"):
        years = xr.DataArray(time.labels).dt.decimal_year.values
        return replace(time, labels=years, attrs={"units": "year"})
    positions = np.arange(time.labels.size)
    return replace(time, labels=positions, attrs={"comment": "position on the time axis"})


def labelled(
    name: str, positions: Any, dims: tuple[Hashable, ...], time: TimeAxis, attrs: dict[str, Any]
) -> xr.Variable:
    """Return the result variable `name`, with the time label at each of the `positions`."""
    if name == "change_recovery":  # which is missing whenever a change lasts
        time = _with_missing_value(time)
    labels = storable(holes.earliest_labels(time) if name == "change_time_lower" else time.labels)
    if labels.dtype.kind in "iu" and positions.dtype.kind == "f":
        labels = labels.astype(float)
    if isinstance(positions, da.Array):
        meta = np.empty((0,) * positions.ndim, labels.dtype)
        times = positions.map_blocks(_look_up, labels=labels, meta=meta, token="dms-change-time")
    else:
        times = _look_up(positions, labels)
    return lazy.saveable(xr.Variable(dims, times, attrs | time.attrs), labels)
