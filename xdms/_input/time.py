"""Find the time dimension, put it in order, and express it in numbers."""

import contextlib
import datetime
import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from .._types import Array, Clock

_NAMES = ("time", "t", "times", "date", "valid_time", "time_counter", "year", "years")
_YEAR = 365.2425
_DAYS_IN = {"second": 1 / 86400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1.0}
_DAYS_IN |= {"month": _YEAR / 12, "year": _YEAR}
_YEAR_OF = {
    "360_day": 360.0,
    "noleap": 365.0,
    "365_day": 365.0,
    "all_leap": 366.0,
    "366_day": 366.0,
}


@dataclass(frozen=True)
class TimeAxis:
    dim: Hashable
    #: In the input's order. Positions stand in where there is no coordinate.
    labels: Array
    #: The input's positions in order of time.
    order: Array
    clock: Clock

    @property
    def sorter(self) -> slice | Array:
        """`order` as a slice where possible, which copies nothing."""
        steps = np.diff(self.order)
        if (steps == 1).all():
            return slice(None)
        return slice(None, None, -1) if (steps == -1).all() else self.order


def _is_dates(obj: xr.Dataset, dim: Hashable) -> bool:
    index = obj.indexes.get(dim)
    return hasattr(index, "month")


def _auxiliary_time(obj: xr.Dataset, dim: Hashable) -> xr.Variable | None:
    """The dates of a dimension that has no coordinate of its own, such as ``time(obs)``."""
    found = [
        coordinate.variable
        for name, coordinate in obj.coords.items()
        if coordinate.dims == (dim,) and (coordinate.dtype.kind == "M" or name in _NAMES)
    ]
    return found[0] if len(found) == 1 and dim not in obj.variables else None


def _has_cf_time(obj: xr.Dataset, dim: Hashable) -> bool:
    attrs = obj.variables[dim].attrs if dim in obj.variables else {}
    marks = str(attrs.get("axis")) == "T", str(attrs.get("standard_name")) == "time"
    return any(marks) or " since " in str(attrs.get("units"))


def check_dims(names: list[Hashable], obj: xr.Dataset, argument: str) -> None:
    for name in names:
        if not isinstance(name, Hashable) or name not in obj.dims:
            raise ValueError(
                f"{argument}={name!r} is not a dimension. Choose from {list(obj.dims)}."
            )


def find_time(obj: xr.Dataset, dim: Hashable | None) -> Hashable:
    if dim is not None:
        check_dims([dim], obj, "time_dim")
        return dim
    clues = (
        _is_dates,
        _has_cf_time,
        lambda _, name: str(name).lower() in _NAMES,
        lambda _, name: _auxiliary_time(obj, name) is not None,
    )
    for clue in clues:
        found = [name for name in obj.dims if clue(obj, name)]
        found = [name for name in found if obj.sizes[name] > 1] or found
        if len(found) == 1:
            return found[0]
        if found:
            raise ValueError(f"Several dimensions could be time: {found}. Pass one as time_dim.")
    raise ValueError(f"No dimension looks like time. Pass one of {list(obj.dims)} as time_dim.")


def _unit(attrs: dict[Any, Any]) -> str | None:
    match = re.match(r"\s*(second|minute|hour|day|month|year)", str(attrs.get("units")).lower())
    return match[1] if match else None


def _parse_dates(labels: Array) -> Array | None:
    """Python dates and ISO strings, as datetime64."""
    if isinstance(labels[0], datetime.date | str):
        with contextlib.suppress(ValueError, TypeError):
            dates = np.asarray(labels, "M8[s]")
            return None if np.isnat(dates).any() else dates
    return None


def _in_numbers(index: Any, coordinate: xr.Variable) -> tuple[Array, float | None]:
    """Times as numbers, and the length of a year in them if that is known."""
    if isinstance(index, xr.CFTimeIndex):
        seconds = [(date - index[0]).total_seconds() for date in index]
        return np.array(seconds) / 86400, _YEAR_OF.get(index[0].calendar, _YEAR)
    if hasattr(index, "month") or index.dtype.kind == "m":
        return np.asarray((index - index[0]) / np.timedelta64(1, "D")), _YEAR
    if index.dtype.kind not in "iuf":
        return np.arange(float(len(index))), None  # names have no order but the given one
    unit = _unit(coordinate.attrs)
    if unit is None:
        return np.asarray(index, float), None
    year = (
        _YEAR
        if unit in ("month", "year")
        else _YEAR_OF.get(coordinate.attrs.get("calendar", ""), _YEAR)
    )
    return np.asarray(index, float) * _DAYS_IN[unit], year


def _period(time: Array, year: float | None) -> float | None:
    """The cycle to watch for. Steps without a calendar are watched as if they were months."""
    step, span = float(np.median(np.diff(time))), float(np.ptp(time))
    cycles = (12 * step,) if year is None else (year, 1.0)
    return next((c for c in cycles if 2.5 * step <= c <= (span + 2 * step) / 2), None)


def _calendar_phase(index: Any, coordinate: xr.Variable | None, season: str) -> Array:
    if coordinate is not None and " since " in str(coordinate.attrs.get("units")):
        if _unit(coordinate.attrs) == "month" and season == "month":
            values = np.asarray(index, float)
            return np.rint(values - values.min()).astype(int) % 12
        with contextlib.suppress(ValueError, OverflowError):
            raw = xr.Dataset(coords={"time": ("time", coordinate.values, coordinate.attrs)})
            index = xr.decode_cf(raw).indexes["time"]
    if not hasattr(index, "month"):
        raise ValueError(
            f"season={season!r} needs dates, and the time coordinate has none. Decode it, or give "
            "the period in steps, such as season=12."
        )
    month, day = np.asarray(index.month), np.asarray(index.day)
    if season == "month":
        return month
    # Dates, not day numbers, so that leap years line up. A leap day joins 28 February.
    if _YEAR_OF.get(getattr(index, "calendar", "")) not in (360, 366):
        day = np.where(month == 2, np.minimum(day, 28), day)
    return month * 32 + day


def _check_phase(phase: Array, season: str | int, trend: bool) -> None:
    least = 5 if trend else 3
    counts = np.unique(phase, return_counts=True)[1]
    if counts.size < 2:
        raise ValueError(
            f"season={season!r} puts all time steps in one season, so there is no cycle to "
            "remove. Leave season out."
        )
    if np.median(counts) < least:
        raise ValueError(
            f"season={season!r} leaves about {np.median(counts):.0f} value(s) a season, and a "
            f"cycle takes at least {least}. Use a longer record or coarser seasons."
        )


def read_time(obj: xr.Dataset, dim: Hashable, season: str | int | None, trend: bool) -> TimeAxis:
    n = obj.sizes[dim]
    coordinate = obj.variables.get(dim, _auxiliary_time(obj, dim))
    index = None if coordinate is None else coordinate.to_index()
    labels, time, year = np.arange(n), np.arange(float(n)), None
    if index is not None and index.has_duplicates:
        raise ValueError(
            f"{dim!r} holds {index[index.duplicated()][0]} more than once. If files overlap, "
            f"use obj.drop_duplicates({dim!r})."
        )
    if coordinate is not None and index is not None and index.nlevels == 1:
        if index.hasnans:
            raise ValueError(
                f"{dim!r} has a missing label. Drop that step: "
                f"obj.isel({{{dim!r}: obj[{dim!r}].notnull()}})."
            )
        index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
        labels = np.asarray(index.tz_convert(None) if getattr(index, "tz", None) else index)
        if (dates := _parse_dates(labels)) is not None:
            index = xr.Variable("time", dates).to_index()
            labels = labels if isinstance(labels[0], str) else dates
        time, year = _in_numbers(index, coordinate)
    order = np.argsort(time, kind="stable")
    phase = None
    if season is not None:
        named = isinstance(season, str)
        phase = (
            _calendar_phase(index, coordinate, str(season))[order]
            if named
            else np.arange(n) % int(season)
        )
        _check_phase(phase, season, trend)
    return TimeAxis(dim, labels, order, Clock(time[order], _period(time[order], year), phase))
