"""Read time labels of any kind as numbers, in two steps.

`interpret` turns labels that only spell dates, such as 198001 or "1980-01", into real dates. A new
form of digits goes in `_dates_in_digits`, and one of text in `texts.py`. `in_numbers` then turns
dates, durations or counts into numbers that grow with time.
"""

import contextlib
import datetime
import re
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..._shared.extras import require
from ..._shared.types import Array
from . import texts

#: The days in a mean Gregorian year.
YEAR = 365.2425
#: The days in each unit of time that `time_unit` can return.
_DAYS_IN = {"second": 1 / 86400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1.0}
_DAYS_IN |= {"month": YEAR / 12, "year": YEAR}
#: The spellings of years as units, in lower case.
_YEARS = re.compile(r"((decimal|fractional|calendar|common|cal\.?)[ _]?)?(year|yr)|(a|y|ad|ce)$")
#: Units that speak of the day of the year.
_ORDINAL_UNITS = re.compile(r"%j|ddd|doy|day.?of.?year")
#: The digits YYYYDDD are a date in these years. From 2400 on they would be Julian day numbers.
_YEARS_OF_LABELS = (1000, 2299)
#: Labels leap if they advance by this many times their usual step. It is a judgement.
_LEAP = 1.5
#: The days in a year, for those of CF's calendars in which all years are alike.
DAYS_IN_YEAR = {
    "360_day": 360.0,
    "noleap": 365.0,
    "365_day": 365.0,
    "all_leap": 366.0,
    "366_day": 366.0,
}


def time_unit(attrs: dict[Any, Any]) -> str | None:
    """Return the unit of time in a variable's attributes, from "second" to "year", or None."""
    text = str(attrs.get("units")).strip().lower()
    if _YEARS.match(text):
        return "year"
    match = re.match(r"(second|minute|hour|day|month)", text)
    return match[1] if match else None


def _month_or_day_digits(labels: Array, attrs: dict[Any, Any]) -> Any:
    """Return the dates that are written as YYYYMM, YYYYMMDD or CDO's "day as %Y%m%d.%f", or None.

    Digits that are no valid date raise a ValueError.
    """
    units = str(attrs.get("units", ""))
    numbers = np.asarray(labels, float)
    whole = np.floor(numbers).astype(np.int64)
    if " as %Y%m" in units:
        daily = "%d" in units
    else:
        daily = whole.max() >= 10**6  # more digits than YYYYMM has
        years = whole // (10**4 if daily else 100)
        if time_unit(attrs) or (whole != numbers).any() or years.min() < 1000 or years.max() > 2999:
            return None
    digits = whole if daily else whole * 100 + 1
    year_month_day = np.column_stack([digits // 10**4, digits // 100 % 100, digits % 100]).tolist()
    # A fraction is one of the day, or else of the shortest month, so that it stays in its month.
    seconds = np.rint((numbers - whole) * 86400 * (1 if daily else 28)).astype("m8[s]")
    if (calendar := attrs.get("calendar")) in DAYS_IN_YEAR:
        cftime = require("cftime", "io", f"The {calendar} calendar")
        days = np.array([cftime.datetime(*date, calendar=calendar) for date in year_month_day])
        return days + seconds.astype(object)
    return (
        np.array(["{:04}-{:02}-{:02}".format(*date) for date in year_month_day], "M8[s]") + seconds
    )


def _day_of_year_digits(labels: Array, attrs: dict[Any, Any]) -> Array | None:
    """Return the dates that are written as the digits YYYYDDD, if all labels are such."""
    numbers = np.asarray(labels, float)
    years, days = np.divmod(numbers.astype(np.int64), 1000)
    counts_time = time_unit(attrs) and not _ORDINAL_UNITS.search(str(attrs["units"]).lower())
    if counts_time or (numbers % 1).any() or not _are_years(years) or days.min() < 1:
        return None
    if (calendar := attrs.get("calendar")) in DAYS_IN_YEAR:
        if days.max() > DAYS_IN_YEAR[calendar]:
            return None
        cftime = require("cftime", "io", f"The {calendar} calendar")
        firsts = np.array([cftime.datetime(year, 1, 1, calendar=calendar) for year in years])
        return firsts + (days - 1).astype("m8[D]").astype(object)
    firsts = (years - 1970).astype("M8[Y]")
    dates = firsts + (days - 1).astype("m8[D]")
    return dates.astype("M8[s]") if (dates.astype("M8[Y]") == firsts).all() else None


def _are_years(numbers: Array) -> bool:
    """Say whether all numbers could be the year at the start of a label."""
    first, last = _YEARS_OF_LABELS
    return bool(first <= numbers.min() and numbers.max() <= last)


def look_like_dates(labels: Array) -> bool:
    """Say whether labels that could not be read as dates seem to stand for some all the same.

    Numbers do if they are a year followed by other digits and leap at each New Year, as weeks do
    from 200152 to 200201.
    """
    if isinstance(labels[0], str | bytes):
        return texts.look_like_dates(labels)
    if labels.dtype.kind not in "iuf" or labels.size < 2 or (labels % 1).any():
        return False
    ordered = np.sort(labels).astype(np.int64)
    n_more_digits = len(str(ordered[-1])) - 4
    if n_more_digits < 1 or not _are_years(years := ordered // 10**n_more_digits):
        return False
    steps, new_year = np.diff(ordered), np.diff(years) > 0
    return bool(new_year.any() and steps[new_year].min() > _LEAP * np.median(steps))


def _dates_in_digits(labels: Array, attrs: dict[Any, Any]) -> Array | None:
    """Return the dates that are written as YYYYDDD, YYYYMM or YYYYMMDD, or None."""
    if (dates := _day_of_year_digits(labels, attrs)) is not None:
        return dates
    with contextlib.suppress(ValueError):
        return _month_or_day_digits(labels, attrs)
    return None


def _as_datetime64(labels: Array) -> Array | None:
    """Return ISO 8601 text or Python's dates as NumPy's dates, or None if any is missing."""
    dates = np.asarray(labels, "M8[s]")
    return None if np.isnat(dates).any() else dates


def _interpret_text(labels: Array, attrs: dict[Any, Any]) -> Array | None:
    """Return the dates that text spells: as digits, as ISO 8601, or in a form of `texts`."""
    # Text that NumPy cannot read as ISO 8601 raises an error, and goes on to the last line.
    with contextlib.suppress(ValueError, TypeError):
        labels = np.char.strip(labels.astype(str))
        if np.char.isdigit(labels).all() and (dates := _dates_in_digits(labels, attrs)) is not None:
            return dates
        # NumPy would take a long run of digits for a year.
        if not re.match(r"\d{5}", labels[0]):
            # WRF and MPAS write 2000-01-24_12:00:00.
            return _as_datetime64(np.char.replace(labels, "_", "T"))
    return texts.as_dates(labels.astype(str))


def interpret(labels: Array, attrs: dict[Any, Any]) -> Array | None:
    """Return labels of text, digits or Python objects as the dates or numbers that they mean.

    None means that there is nothing to convert: the labels are to be used as they are.
    """
    first = labels[0]
    if isinstance(first, str | bytes):
        return _interpret_text(labels, attrs)
    with contextlib.suppress(ValueError, TypeError):
        if isinstance(first, Real):
            if (dates := _dates_in_digits(labels, attrs)) is not None:
                return dates
            return labels.astype(float) if labels.dtype == object else None
        if isinstance(first, datetime.date):
            return _as_datetime64(labels)
    return None


def without_zone(index: Any) -> Any:
    """Return an index without its time zone.

    Days and longer steps keep their local dates. Shorter ones are put in UTC, which has no jumps.
    """
    if not getattr(index, "tz", None):
        return index
    local = index.tz_localize(None)
    steps = np.diff(np.sort(np.asarray(local)))
    return local if (steps >= np.timedelta64(23, "h")).all() else index.tz_convert(None)


def _days_since_the_first(index: Any) -> Array:
    """Return the days from the first of some pandas dates or durations to each."""
    try:
        elapsed = index - index[0]
    except OverflowError:  # a difference in nanoseconds holds only 292 years
        coarser = index.as_unit("us")
        elapsed = coarser - coarser[0]
    return np.asarray(elapsed / np.timedelta64(1, "D"))


class NumericTime(NamedTuple):
    """Time labels as numbers that grow with time."""

    #: Over (step). They are in days if `year` is known, and else are the labels or their positions.
    time: Array
    #: The days in a year, or None if the labels have no unit of time.
    year: float | None


def in_numbers(index: Any, coordinate: xr.Variable) -> NumericTime:
    """Return the labels in `index` as numbers. The `coordinate` gives their units and calendar."""
    if isinstance(index, xr.CFTimeIndex):
        seconds = [(date - index[0]).total_seconds() for date in index]
        return NumericTime(np.array(seconds) / 86400, DAYS_IN_YEAR.get(index[0].calendar, YEAR))
    if hasattr(index, "month") or index.dtype.kind == "m":
        return NumericTime(_days_since_the_first(index), YEAR)
    if index.dtype.kind not in "iuf":  # names have no order but the given one
        return NumericTime(np.arange(float(len(index))), year=None)
    unit = time_unit(coordinate.attrs)
    if unit is None:
        return NumericTime(np.asarray(index, float), year=None)
    days = np.asarray(index, float) * _DAYS_IN[unit]
    if unit in ("month", "year"):
        return NumericTime(days, YEAR)
    return NumericTime(days, DAYS_IN_YEAR.get(coordinate.attrs.get("calendar", ""), YEAR))
