"""Give each time step of a result a number, its *place*, whatever the type of its label."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..._shared.types import Array
from . import reading


def as_years(label: Any) -> float:
    """Return a date of any calendar in decimal years."""
    if isinstance(label, np.datetime64):
        year = label.astype("M8[Y]")
        length = (year + np.timedelta64(1, "Y")).astype("M8[s]") - year.astype("M8[s]")
        return 1970 + year.astype(int) + (label - year) / length
    start = label.replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    return label.year + (label - start) / (start.replace(year=label.year + 1 or 1) - start)


class TimePlaces(NamedTuple):
    """The places of a result's steps. Dates become years, numbers stay, and the rest is counted."""

    values: Array  # (time,)
    are_dates: bool
    are_numbers: bool
    #: -1 if larger places are earlier, as ages are, and else 1.
    direction: int

    @property
    def order(self) -> Array:
        """The positions of the steps, from the earliest to the latest."""
        return np.argsort(self.direction * self.values)


def time_places(result: xr.Dataset) -> TimePlaces:
    """Return the place of each time step of a result."""
    labels = reading.period_labels(result)
    are_dates = labels.dtype.kind == "M" or hasattr(labels[0], "calendar")
    are_numbers = labels.dtype.kind in "iuf"
    if are_dates:
        values = np.array([as_years(label) for label in labels])
    else:
        values = np.array(labels if are_numbers else np.arange(labels.size), float)
    return TimePlaces(values, are_dates, are_numbers, -1 if reading.runs_backwards(result) else 1)
