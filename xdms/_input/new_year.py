"""Days of the year, such as that of the first frost, which start again from 1 at New Year."""

import math
from typing import Any

import dask.array as da
import numpy as np

from .._shared.types import Array

#: A cell's year starts elsewhere only if it has a pause this many times as long as that around New
#: Year. The factor is a judgement.
_TIMES_LONGER = 2
#: The last day of a leap year. Values beyond it are not days.
_LAST_DAY = 366


def _unwrap(block: Array, axes: tuple[int, ...], year: int) -> Array:
    """Do the work of `unwrapped` on a block that holds whole series along `axes`."""
    last_axes = tuple(range(-len(axes), 0))
    values = np.moveaxis(block.astype(np.result_type(block.dtype, np.float32)), axes, last_axes)
    values = np.ma.filled(values, np.nan)
    series = values.reshape(*values.shape[: -len(axes)], math.prod(values.shape[-len(axes) :]))
    # From here on, arrays are over (cell…, value), with all of a cell's values on the last axis.
    days = np.where((series >= 0) & (series < _LAST_DAY + 1), series, np.nan)

    ordered = np.sort(days, axis=-1)  # NaN comes last
    pauses = np.nan_to_num(np.diff(ordered, axis=-1))
    longest = pauses.argmax(axis=-1, keepdims=True)
    around_new_year = ordered[..., :1] + year - np.fmax.reduce(days, axis=-1, keepdims=True)
    wraps = np.take_along_axis(pauses, longest, -1) > _TIMES_LONGER * around_new_year
    after_new_year = wraps & (days <= np.take_along_axis(ordered, longest, -1))

    unwrapped = np.where(after_new_year, series + year, series)
    return np.moveaxis(unwrapped.reshape(values.shape), last_axes, axes)


def unwrapped(data: Any, axes: tuple[int, ...], year: int) -> Any:
    """Return days of the year counted on past New Year, so that 5 January is day 370.

    This is done in the cells whose days lie on both sides of New Year. Such a cell's year is taken
    to start in the longest pause between its days. The `axes` are time and any members, and `year`
    is the number of days in one.
    """
    if not isinstance(data, da.Array):
        return _unwrap(data, axes, year)
    # Each block needs whole series. With one value a year, those are short.
    if any(data.numblocks[axis] > 1 for axis in axes):
        data = data.rechunk({axis: -1 if axis in axes else "auto" for axis in range(data.ndim)})
    meta = np.empty((0,) * data.ndim, np.result_type(data.dtype, np.float32))
    return data.map_blocks(_unwrap, axes, year, meta=meta, token="dms-new-year")
