"""Where in its year each time step lies."""

import contextlib
import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..._shared.types import Array
from . import units
from .dates import DAYS_IN_YEAR, YEAR, time_unit

#: Steps a year of seasonal, monthly, composite, ten-day, weekly, five-day and daily data.
_CADENCES = (4, 12, 23, 24, 36, 46, 52, 73, 365)
#: Numbers in this range, if they come several to a year, are dates. The range is a judgement.
_YEARS_OF_RECORDS = (1000, 3000)
#: It finds the 7 in "months since 1850-07-01".
_MONTH_OF_ORIGIN = re.compile(r" since +-?\d+-(\d+)")
#: A step of more than this many median steps is a gap. One missing step gives 2, and the margin
#: below that is a judgement.
_GAP = 1.75


@dataclass(frozen=True)
class Calendar:
    """The place of each step in the calendar, in the input's order."""

    #: Each step in decimal years.
    years: Array
    #: The same as an index of dates, if they are known to the day.
    dates: Any = None


def usual_step(times: Array) -> float:
    """Return the mean step, gaps aside. The median would keep the error of rounded labels."""
    steps = np.diff(np.sort(times))
    return float(steps[steps <= _GAP * np.median(steps)].mean())


def day_numbers(dates: Any) -> Array:
    """Return each date's day of the year, from 1, which pandas and xarray spell differently."""
    return np.asarray(dates.day_of_year if hasattr(dates, "day_of_year") else dates.dayofyear)


def _of_dates(index: Any) -> Calendar:
    """Return the calendar of an index of dates."""
    year = np.asarray(index.year)
    length = DAYS_IN_YEAR.get(getattr(index, "calendar", ""))
    day = day_numbers(index) - 1 + np.asarray(index.hour) / 24
    day = day + np.asarray(index.minute) / 1440 + np.asarray(index.second) / 86400
    return Calendar(year + day / (length or YEAR), index)


def are_decimal_years(numbers: Array) -> bool:
    """Say whether numbers without units can hardly be anything but decimal years."""
    per_year = 1 / usual_step(numbers)
    first, last = _YEARS_OF_RECORDS
    if first <= numbers.min() and numbers.max() <= last:
        return per_year > 1.5
    return bool(np.isclose(per_year, _CADENCES, rtol=0.015).any())


def are_surely_years(index: Any, name: Hashable, coordinate: xr.Variable) -> bool:
    """Say whether labels without units are years, by their name or because all look like years."""
    if index.dtype.kind not in "iuf" or units.of(coordinate) not in ("", "1"):
        return False
    first, last = _YEARS_OF_RECORDS
    return str(name).lower() in ("year", "years") or first <= index.min() <= index.max() <= last


def read_calendar(index: Any, coordinate: xr.Variable, guess: bool = False) -> Calendar | None:
    """Return the calendar, if the labels give one. With `guess`, any fractions count as years."""
    if hasattr(index, "month"):
        return _of_dates(index)
    if index.dtype.kind not in "iuf":
        return None
    numbers, text = np.asarray(index, float), units.of(coordinate)
    unit = time_unit(coordinate.attrs)
    if unit in ("month", "year"):
        origin = _MONTH_OF_ORIGIN.search(text)
        start = (int(origin[1]) - 1) / 12 if origin else 0.0
        return Calendar(start + numbers / (12 if unit == "month" else 1))
    if " since " in text:
        with contextlib.suppress(ValueError, OverflowError, ImportError):
            raw = xr.Dataset(coords={"time": ("time", coordinate.values, coordinate.attrs)})
            return _of_dates(xr.decode_cf(raw).indexes["time"])
    if text in ("", "1") and (are_decimal_years(numbers) or (guess and usual_step(numbers) < 0.75)):
        return Calendar(numbers)
    return None
