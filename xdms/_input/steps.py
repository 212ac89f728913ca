"""What period each step of a time axis stands for, in terms that two axes can share.

`time.py` puts one axis in order. This describes an axis so that it can be compared with another,
such as that of a covariate or a control run.
"""

import contextlib
import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._shared.types import Array
from .cf import ages, clocks, links, units
from .cf.calendar import read_calendar, usual_step
from .cf.dates import YEAR, interpret, time_unit, without_zone
from .dimensions import time_coordinate

#: It finds the 1850 in "months since 1850-01-01".
_YEAR_OF_ORIGIN = re.compile(r" since +(-?\d+)")
#: Numbers without a name or units are years only if they end in this range, and start above 1. The
#: range is a judgement.
_LAST_YEARS = (1000, 3000)
#: Steps count as equal within this share. It is a judgement, above the 8% by which February falls
#: short of a mean month.
_SAME_STEP = 0.1


def as_index(labels: Any) -> Any:
    """Return labels as the index that xarray would make of them."""
    return xr.Variable("time", np.asarray(labels)).to_index()


class StepBounds(NamedTuple):
    """The first and the last moment of each step, as two indexes."""

    first: Any
    last: Any


@dataclass(frozen=True)
class Steps:
    """One coordinate's account of the time steps: what it says of them, in the input's order."""

    #: An index of dates, if the labels spell any, and else of the labels.
    index: Any
    #: In decimal years of the calendar, if that is known.
    years: Array | None = None
    #: None unless the input has bounds that hold the labels.
    bounds: StepBounds | None = None
    #: The units of labels that are numbers.
    units: str = ""
    is_age: bool = False
    #: Whether the file had bounds that are not in the Dataset, as after selecting one variable.
    lost_bounds: bool = False
    #: The time units of a file that has bounds. Series of one run share them.
    file_units: str = ""

    @property
    def dated(self) -> bool:
        """Say whether the labels are dates."""
        return hasattr(self.index, "month")

    @property
    def numbers(self) -> Array | None:
        """Return the labels as floats, with durations in days. Dates and text give None."""
        if self.index.dtype.kind == "m":
            return np.asarray(self.index / np.timedelta64(1, "D"))
        return np.asarray(self.index, float) if self.index.dtype.kind in "iuf" else None

    @property
    def middles(self) -> Any:
        """Return the middle of each period if the bounds are known, and else the labels."""
        if self.bounds is None:
            return self.index
        first, last = map(np.asarray, self.bounds)
        return as_index(first + (last - first) / 2)

    @property
    def stamped_at_end(self) -> bool:
        """Say whether the bounds show that most labels mark the end of their period."""
        return self.bounds is not None and bool(np.mean(self.index == self.bounds.last) > 0.5)


def same_step(step: float, other: float) -> bool:
    """Say whether two lengths of a step are the same, but for the calendar."""
    return abs(step / other - 1) <= _SAME_STEP


def step_in_words(years: float) -> str:
    """Return the length of a step in the largest unit that fits, as in "5 days"."""
    per_year = {"year": 1, "month": 12, "day": YEAR, "hour": 24 * YEAR, "minute": 1440 * YEAR}
    unit = next((unit for unit in per_year if years * per_year[unit] > 1 - _SAME_STEP), "minute")
    count = float(f"{years * per_year[unit]:.2g}")
    return f"1 {unit}" if same_step(count, 1) else f"{count:g} {unit}s"


def _spelled(labels: Array, attrs: dict[Any, Any]) -> Any:
    """Return an index of the dates that the labels spell, or else of the labels."""
    if labels.dtype.kind in "iuf" and " since " in str(attrs.get("units")):
        kept = {key: attrs[key] for key in ("units", "calendar") if key in attrs}
        with contextlib.suppress(ValueError, OverflowError, ImportError):
            return xr.decode_cf(xr.Dataset(coords={"time": ("time", labels, kept)})).indexes["time"]
    meant = None if labels.dtype.kind in "mM" else interpret(labels, attrs)
    return as_index(labels if meant is None else meant)


def _are_bare_years(index: Any, name: Hashable, coordinate: xr.Variable) -> bool:
    """Say whether labels are numbers without units that are years, by their name or their size."""
    if index.dtype.kind not in "iuf" or units.of(coordinate) not in ("", "1"):
        return False
    numbers = np.asarray(index, float)
    lowest, highest = _LAST_YEARS
    likely = numbers.min() > 1 and lowest <= numbers.max() <= highest
    return bool(likely) or str(name).lower() in ("year", "years")


def _in_years(index: Any, name: Hashable, coordinate: xr.Variable) -> Array | None:
    """Return each step in decimal years of the calendar, or None if the labels do not tell."""
    dated, unit = hasattr(index, "month"), time_unit(coordinate.attrs)
    if not dated and unit not in ("month", "year"):
        return np.asarray(index, float) if _are_bare_years(index, name, coordinate) else None
    calendar = read_calendar(index, coordinate)
    if calendar is None:
        return None
    if dated:
        return calendar.years
    if origin := _YEAR_OF_ORIGIN.search(units.of(coordinate)):
        return calendar.years + int(origin[1])
    return calendar.years if unit == "year" else None


def _read_bounds(obj: xr.Dataset, name: Hashable, index: Any) -> StepBounds | None:
    """Return the bounds of the steps, if they still hold their labels. A lag can undo that."""
    if (bounds_name := links.time_bounds(obj, name)) is None:
        return None
    coordinate, bounds = obj.variables[name], obj.variables[bounds_name]
    if bounds.isnull().any():
        return None
    sides = np.sort(bounds.transpose(*coordinate.dims, ...).values, axis=1).T
    first, last = (_spelled(side, coordinate.attrs) for side in sides)
    with contextlib.suppress(TypeError):  # the labels were replaced by some of another kind
        if np.mean((first <= index) & (index <= last) & (first < last)) > 0.5:
            return StepBounds(first, last)
    return None


def _read_coordinate(obj: xr.Dataset, name: Hashable) -> Steps:
    """Return what the coordinate `name` says of the steps."""
    coordinate = obj.variables[name]
    index: Any = coordinate.to_index()
    if index.nlevels > 1:
        return Steps(index)
    if ages.is_age(name, coordinate):
        return Steps(index, units=units.of(coordinate), is_age=True)
    index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
    index = _spelled(np.asarray(without_zone(index)), coordinate.attrs)
    # Resampled data keeps the attribute "bounds" too, but only a file's labels have an encoding.
    file_has_bounds = bool(links.named_by(coordinate, "bounds")) and "units" in coordinate.encoding
    return Steps(
        index=index,
        years=_in_years(index, name, coordinate),
        bounds=_read_bounds(obj, name, index),
        units="" if hasattr(index, "month") else units.of(coordinate),
        lost_bounds=file_has_bounds and links.time_bounds(obj, name) is None,
        file_units=str(coordinate.encoding["units"]) if file_has_bounds else "",
    )


def read_steps(obj: xr.Dataset, dim: Hashable) -> list[Steps]:
    """Return the account of each coordinate that labels `dim`: none, one or two.

    Dates and ages come before mere numbers.
    """
    if (name := time_coordinate(obj, dim)) is None:
        return []
    main, auxiliary = _read_coordinate(obj, name), clocks.auxiliary_names(obj, dim)
    if main.dated or main.is_age or len(auxiliary) != 1 or auxiliary == [name]:
        return [main]
    index = obj.variables[auxiliary[0]].to_index()
    if index.has_duplicates or index.hasnans:
        return [main]
    return [_read_coordinate(obj, auxiliary[0]), main]


def step_in_years(accounts: list[Steps]) -> float | None:
    """Return the usual step in years, by the first of the accounts that knows it, or None."""
    years = next((steps.years for steps in accounts if steps.years is not None), None)
    return None if years is None or years.size < 2 else usual_step(years)
