"""Put the time axis in order, and express it in numbers."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._shared.types import Array, Clock
from . import seasons
from .cf import ages, clocks, links, texts
from .cf.calendar import Calendar, read_calendar
from .cf.dates import YEAR, in_numbers, interpret, look_like_dates, time_unit, without_zone
from .dimensions import time_coordinate


@dataclass(frozen=True)
class TimeAxis:
    dim: Hashable
    #: In the input's order. Positions stand in where there is no coordinate.
    labels: Array
    #: The input's positions in order of time.
    order: Array
    clock: Clock
    #: The seasons of `clock`: those asked for, or those chosen for "auto".
    season: str | int | None = None
    #: Whether larger labels are earlier, as ages are.
    backwards: bool = False
    #: The two ends of each step, over (time, 2), if the input gives them. They may be lazy.
    bounds: xr.Variable | None = None
    #: The units and the calendar of labels that are numbers.
    attrs: dict[str, str] = field(default_factory=dict)
    #: The length of a year in the clock's numbers, if that is known.
    year: float | None = None
    #: Whether the labels look like dates, and could not be read as such.
    unread_dates: bool = False

    @property
    def sorter(self) -> slice | Array:
        """`order` as a slice where possible, which copies nothing."""
        steps = np.diff(self.order)
        if (steps == 1).all():
            return slice(None)
        return slice(None, None, -1) if (steps == -1).all() else self.order


class _Reading(NamedTuple):
    """What one coordinate says about the steps."""

    labels: Array
    #: Numbers that grow with time, and the length of a year in them if that is known.
    time: Array
    year: float | None = None
    calendar: Calendar | None = None
    is_age: bool = False
    unread_dates: bool = False


def _period(time: Array, year: float | None) -> float | None:
    """The cycle to watch for. Steps without a calendar are watched as if they were months."""
    step, span = float(np.median(np.diff(time))), float(np.ptp(time))
    cycles = (12 * step,) if year is None else (year, 1.0)
    return next((c for c in cycles if 2.5 * step <= c <= (span + 2 * step) / 2), None)


def _check_labels(index: Any, dim: Hashable) -> None:
    if index.has_duplicates:
        raise ValueError(
            f"{dim!r} holds {index[index.duplicated()][0]} more than once. If files overlap, "
            f"use obj.drop_duplicates({dim!r})."
        )
    if index.nlevels == 1 and index.hasnans:
        raise ValueError(
            f"{dim!r} has a missing label. Drop that step: "
            f"obj.isel({{{dim!r}: obj[{dim!r}].notnull()}})."
        )


def _read(obj: xr.Dataset, dim: Hashable, name: Hashable | None, season: Any) -> _Reading:
    positions = _Reading(np.arange(obj.sizes[dim]), np.arange(float(obj.sizes[dim])))
    if name is None:
        return positions
    coordinate = obj.variables[name]
    index: Any = coordinate.to_index()
    _check_labels(index, dim)
    if index.nlevels > 1:
        joined = np.array([" ".join(map(str, levels)) for levels in index])
        texts.check_order(joined, dim)
        return positions._replace(unread_dates=look_like_dates(joined))
    index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
    index = without_zone(index)
    labels = np.asarray(index)
    if ages.is_age(name, coordinate):
        numbers = labels.astype(float) * (-1 if ages.runs_backwards(name, coordinate) else 1)
        if time_unit(coordinate.attrs) == "year":
            return _Reading(labels, numbers * YEAR, YEAR, Calendar(numbers), is_age=True)
        return _Reading(labels, numbers, is_age=True)
    if labels.dtype.kind not in "mM" and (meant := interpret(labels, coordinate.attrs)) is not None:
        index = xr.Variable("time", meant).to_index()
        if labels.dtype == object and not isinstance(labels[0], str | bytes):
            labels = meant
    elif isinstance(labels[0], str | bytes):
        texts.check_order(labels, dim)
    time, year = in_numbers(index, coordinate)
    calendar = None
    if isinstance(season, str):
        calendar = read_calendar(index, coordinate, guess=season != "auto")
    unread_dates = year is None and look_like_dates(labels)
    return _Reading(labels, time, year, calendar, unread_dates=unread_dates)


def _second_opinion(obj: xr.Dataset, dim: Hashable, season: Any) -> _Reading | None:
    """What another coordinate says, such as the dates of forecast steps or the ages of depths."""
    names = clocks.auxiliary_names(obj, dim)
    if len(names) != 1:
        return None
    index = obj.variables[names[0]].to_index()
    return None if index.has_duplicates or index.hasnans else _read(obj, dim, names[0], season)


def _tells_time(name: Hashable, coordinate: xr.Variable, own: _Reading) -> bool:
    marked = clocks.has_time_name(name) or clocks.has_time_attributes(coordinate)
    return marked or own.is_age or own.year is not None or coordinate.to_index().nlevels > 1


def read_time(obj: xr.Dataset, dim: Hashable, season: str | int | None, trend: bool) -> TimeAxis:
    """The time axis. With ``season="auto"`` the seasons are those of `seasons.suggest`."""
    name = time_coordinate(obj, dim)
    own = _read(obj, dim, name, season)
    if name == dim:
        timeless = not _tells_time(dim, obj.variables[dim], own)
        undated = isinstance(season, str) and own.calendar is None
        if (timeless or undated) and (other := _second_opinion(obj, dim, season)):
            own = (
                other._replace(labels=own.labels)
                if timeless
                else own._replace(calendar=other.calendar)
            )
    order = np.argsort(own.time, kind="stable")
    season = seasons.suggest(own.calendar, trend) if season == "auto" else season
    clock = Clock(own.time[order], _period(own.time[order], own.year))
    clock = seasons.with_seasons(clock, own.calendar, order, own.year, season, trend)
    if name is None:
        return TimeAxis(dim, own.labels, order, clock, season)
    first, last = own.labels[order[[0, -1]]]
    backwards = own.is_age and own.labels.dtype.kind in "iuf" and bool(first > last)
    ends, attrs = links.time_bounds(obj, name), obj.variables[name].attrs
    return TimeAxis(
        dim,
        own.labels,
        order,
        clock,
        season,
        backwards,
        None if ends is None else obj.variables[ends].transpose(dim, ...),
        {key: str(attrs[key]) for key in ("units", "calendar") if key in attrs},
        own.year,
        own.unread_dates and own.calendar is None,
    )
