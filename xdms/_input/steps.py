"""What period each step of a time axis stands for, in terms that two axes can share."""

import contextlib
import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from .._shared.types import Array
from .cf import ages, clocks, links, units
from .cf.calendar import read_calendar, usual_step
from .cf.dates import YEAR, interpret, time_unit, without_zone
from .dimensions import time_coordinate

_YEAR_OF_ORIGIN = re.compile(r" since +(-?\d+)")
#: Numbers without a name or units are years only if they end in this range, and start above 1.
_LAST_YEARS = (1000, 3000)
#: Months and years differ by less than this share, within a calendar and between two.
_SAME_STEP = 0.1


def as_index(labels: Any) -> Any:
    return xr.Variable("time", np.asarray(labels)).to_index()


@dataclass(frozen=True)
class Steps:
    """One coordinate's account of the steps, in the input's order."""

    #: An index of dates, if the labels spell any, and else of the labels.
    index: Any
    #: In decimal years of the calendar, if that is known.
    years: Array | None = None
    #: Indexes of the first and the last moment of each step, if bounds give them.
    ends: tuple[Any, Any] | None = None
    #: Of labels that are numbers.
    units: str = ""
    is_age: bool = False
    #: Whether the file had bounds, which did not come along.
    lost_bounds: bool = False
    #: The time units of a file that has bounds. Series of one run share them.
    source: str = ""

    @property
    def dated(self) -> bool:
        return hasattr(self.index, "month")

    @property
    def numbers(self) -> Array | None:
        if self.index.dtype.kind == "m":
            return np.asarray(self.index / np.timedelta64(1, "D"))
        return np.asarray(self.index, float) if self.index.dtype.kind in "iuf" else None

    @property
    def middles(self) -> Any:
        """Of the periods if they are known, and else the labels."""
        if self.ends is None:
            return self.index
        first, last = map(np.asarray, self.ends)
        return as_index(first + (last - first) / 2)

    @property
    def stamped_at_end(self) -> bool:
        return self.ends is not None and bool(np.mean(self.index == self.ends[1]) > 0.5)


def same_step(step: float, other: float) -> bool:
    return abs(step / other - 1) <= _SAME_STEP


def step_in_words(years: float) -> str:
    names = {"year": 1, "month": 12, "day": YEAR, "hour": 24 * YEAR, "minute": 1440 * YEAR}
    name = next((name for name, count in names.items() if years * count > 1 - _SAME_STEP), "minute")
    count = float(f"{years * names[name]:.2g}")
    return f"1 {name}" if same_step(count, 1) else f"{count:g} {name}s"


def _spelled(labels: Array, attrs: dict[Any, Any]) -> Any:
    """An index of the dates that the labels spell, or of the labels."""
    if labels.dtype.kind in "iuf" and " since " in str(attrs.get("units")):
        kept = {key: attrs[key] for key in ("units", "calendar") if key in attrs}
        with contextlib.suppress(ValueError, OverflowError, ImportError):
            return xr.decode_cf(xr.Dataset(coords={"time": ("time", labels, kept)})).indexes["time"]
    meant = None if labels.dtype.kind in "mM" else interpret(labels, attrs)
    return as_index(labels if meant is None else meant)


def _years(index: Any, name: Hashable, coordinate: xr.Variable) -> Array | None:
    if hasattr(index, "month") or time_unit(coordinate.attrs) in ("month", "year"):
        calendar, origin = read_calendar(index, coordinate), None
        if not hasattr(index, "month"):
            origin = _YEAR_OF_ORIGIN.search(units.of(coordinate))
            if origin is None and time_unit(coordinate.attrs) == "month":
                return None
        return None if calendar is None else calendar.years + (int(origin[1]) if origin else 0)
    if index.dtype.kind not in "iuf" or units.of(coordinate) not in ("", "1"):
        return None
    numbers = np.asarray(index, float)
    likely = numbers.min() > 1 and _LAST_YEARS[0] <= numbers.max() <= _LAST_YEARS[1]
    return numbers if likely or str(name).lower() in ("year", "years") else None


def _ends(obj: xr.Dataset, name: Hashable, index: Any) -> tuple[Any, Any] | None:
    """Bounds that no longer hold their labels, as after resampling or a lag, say nothing."""
    if (found := links.time_bounds(obj, name)) is None:
        return None
    coordinate, bounds = obj.variables[name], obj.variables[found]
    if bounds.isnull().any():
        return None
    sides = np.sort(bounds.transpose(*coordinate.dims, ...).values, axis=1).T
    first, last = (_spelled(side, coordinate.attrs) for side in sides)
    with contextlib.suppress(TypeError):  # the labels were replaced by some of another kind
        if np.mean((first <= index) & (index <= last) & (first < last)) > 0.5:
            return first, last
    return None


def _read(obj: xr.Dataset, name: Hashable) -> Steps:
    coordinate = obj.variables[name]
    index: Any = coordinate.to_index()
    if index.nlevels > 1:
        return Steps(index)
    if ages.is_age(name, coordinate):
        return Steps(index, units=units.of(coordinate), is_age=True)
    index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
    index = _spelled(np.asarray(without_zone(index)), coordinate.attrs)
    # Resampling keeps the attribute too, but not the encoding of a file.
    linked = bool(links.named_by(coordinate, "bounds")) and "units" in coordinate.encoding
    return Steps(
        index,
        _years(index, name, coordinate),
        _ends(obj, name, index),
        "" if hasattr(index, "month") else units.of(coordinate),
        lost_bounds=linked and links.time_bounds(obj, name) is None,
        source=str(coordinate.encoding["units"]) if linked else "",
    )


def read_steps(obj: xr.Dataset, dim: Hashable) -> list[Steps]:
    """The account of each coordinate that labels `dim`. Dates and ages come before mere numbers."""
    if (name := time_coordinate(obj, dim)) is None:
        return []
    own, others = _read(obj, name), clocks.auxiliary_names(obj, dim)
    if own.dated or own.is_age or len(others) != 1 or others == [name]:
        return [own]
    index = obj.variables[others[0]].to_index()
    return [own] if index.has_duplicates or index.hasnans else [_read(obj, others[0]), own]


def step_in_years(accounts: list[Steps]) -> float | None:
    years = next((own.years for own in accounts if own.years is not None), None)
    return None if years is None or years.size < 2 else usual_step(years)
