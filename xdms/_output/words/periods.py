"""Name the period of a record or of a gradual change, alike in summaries and figures."""

import xarray as xr

from ..._shared.types import Array
from ..results import reading
from ..results.time_places import time_places


def _tested_labels(result: xr.Dataset) -> Array:
    """Return the time labels of the steps that were tested, from earliest to latest."""
    steps = time_places(result).order
    if "field_series" in result and result["field_series"].count():
        steps = steps[result["field_series"].notnull().values[steps]]
    return reading.time_labels(result)[steps]


def of_record(result: xr.Dataset) -> str:
    """Return words such as "from 1950 to 2020" for the steps that were tested."""
    labels = _tested_labels(result)
    return f"from {reading.when(result, labels[0])} to {reading.when(result, labels[-1])}"


def of_change(change: xr.Dataset) -> str:
    """Return words such as "from 1950 to 1980" for the time over which a gradual change ran."""
    if "change_start" not in change:
        return of_record(change)
    labels = _tested_labels(change)
    start, end = change["change_start"].values, change["change_end"].values
    if start in labels[:2]:  # a level cannot move before the second step
        start = labels[0]
    return f"from {reading.when(change, start)} to {reading.when(change, end)}"
