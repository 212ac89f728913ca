"""Put the time axis in order, and express it in numbers."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._shared.types import Array, Clock
from . import seasons
from .cf import ages, clocks, links, texts
from .cf.calendar import Calendar, are_surely_years, read_calendar
from .cf.dates import YEAR, in_numbers, interpret, look_like_dates, time_unit, without_zone
from .dimensions import time_coordinate

#: A record shows a cycle only if that lasts this many steps. Two is the least in theory, and the
#: margin is a judgement.
_FEWEST_STEPS_IN_A_CYCLE = 2.5


@dataclass(frozen=True)
class TimeAxis:
    """The time steps of an input: their labels, their order, and their times as numbers."""

    dim: Hashable
    #: In the input's order. Positions stand in where there is no coordinate.
    labels: Array
    #: The input's positions in order of time.
    order: Array
    #: The times and seasons, in order of time.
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
    def in_order(self) -> bool:
        """Say whether the input is in order of time already."""
        return bool((np.diff(self.order) == 1).all())

    @property
    def sorter(self) -> slice | Array:
        """Return `order`, as a slice where possible, since a slice copies nothing."""
        if self.in_order:
            return slice(None)
        if (np.diff(self.order) == -1).all():
            return slice(None, None, -1)
        return self.order


class _CoordinateReading(NamedTuple):
    """What one coordinate says about the steps. Arrays are over (step), in the input's order."""

    labels: Array
    #: Numbers that grow with time, and the length of a year in them if that is known.
    time: Array
    year: float | None = None
    calendar: Calendar | None = None
    is_age: bool = False
    #: Whether `time` is in years, although the labels have no units and so `year` is None.
    in_years: bool = False
    unread_dates: bool = False


def _period(time: Array, reading: _CoordinateReading) -> float | None:
    """Return the length of the cycle that the diagnostics watch for, in the units of `time`.

    It is the year, or else the day, if the steps resolve it and the record holds it twice. Steps
    of unknown length are watched as if they were months.
    """
    step, span = float(np.median(np.diff(time))), float(np.ptp(time))
    if reading.year is not None:  # so `time` is in days
        cycles = [reading.year, 1.0]
    elif reading.in_years:
        cycles = [1.0]
    else:
        cycles = [12 * step]
    for cycle in cycles:
        if _FEWEST_STEPS_IN_A_CYCLE * step <= cycle <= (span + 2 * step) / 2:
            return cycle
    return None


def _check_labels(index: Any, dim: Hashable) -> None:
    """Refuse time labels that are repeated or missing."""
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


def _read_positions(n_steps: int) -> _CoordinateReading:
    """Return the reading of steps that have nothing but their order."""
    return _CoordinateReading(labels=np.arange(n_steps), time=np.arange(float(n_steps)))


def _read_levels(index: Any, dim: Hashable) -> _CoordinateReading:
    """Return the reading of an index of several levels, which is taken in the order given."""
    joined = np.array([" ".join(map(str, levels)) for levels in index])
    texts.check_order(joined, dim)
    return _read_positions(len(index))._replace(unread_dates=look_like_dates(joined))


def _read_ages(labels: Array, name: Hashable, coordinate: xr.Variable) -> _CoordinateReading:
    """Return the reading of ages, with the oldest as the earliest."""
    time = labels.astype(float)
    if ages.runs_backwards(name, coordinate):
        time = -time
    if time_unit(coordinate.attrs) == "year":
        return _CoordinateReading(
            labels, time=time * YEAR, year=YEAR, calendar=Calendar(time), is_age=True
        )
    return _CoordinateReading(labels, time, is_age=True)


def _read_coordinate(
    obj: xr.Dataset, dim: Hashable, name: Hashable, season: str | int | None
) -> _CoordinateReading:
    """Return what the coordinate `name` says. Its calendar is read only if `season` needs one."""
    coordinate = obj.variables[name]
    index: Any = coordinate.to_index()
    _check_labels(index, dim)
    if index.nlevels > 1:
        return _read_levels(index, dim)
    if hasattr(index, "to_timestamp"):  # pandas's periods
        index = index.to_timestamp()
    index = without_zone(index)
    labels = np.asarray(index)
    if ages.is_age(name, coordinate):
        return _read_ages(labels, name, coordinate)

    # The order comes from what the labels mean. The result keeps text and digits as given.
    is_text = isinstance(labels[0], str | bytes)
    meant = None if labels.dtype.kind in "mM" else interpret(labels, coordinate.attrs)
    if meant is not None:
        index = xr.Variable("time", meant).to_index()
        if labels.dtype == object and not is_text:
            labels = meant
    elif is_text:
        texts.check_order(labels, dim)
    numeric = in_numbers(index, coordinate)
    calendar = None
    if isinstance(season, str):
        calendar = read_calendar(index, coordinate, guess=season != "auto")
    unread_dates = numeric.year is None and look_like_dates(labels)
    return _CoordinateReading(
        labels,
        numeric.time,
        numeric.year,
        calendar,
        in_years=are_surely_years(index, name, coordinate),
        unread_dates=unread_dates,
    )


def _read_auxiliary(
    obj: xr.Dataset, dim: Hashable, season: str | int | None
) -> _CoordinateReading | None:
    """Return what another coordinate says, such as a forecast's dates or the ages of depths."""
    names = clocks.auxiliary_names(obj, dim)
    if len(names) != 1:
        return None
    index = obj.variables[names[0]].to_index()
    if index.has_duplicates or index.hasnans:
        return None
    return _read_coordinate(obj, dim, names[0], season)


def _tells_time(name: Hashable, coordinate: xr.Variable, reading: _CoordinateReading) -> bool:
    """Say whether a coordinate is about time, unlike one of depths or of sample numbers."""
    marked = clocks.has_time_name(name) or clocks.has_time_attributes(coordinate)
    return marked or reading.is_age or reading.year is not None or coordinate.to_index().nlevels > 1


def _best_reading(
    obj: xr.Dataset, dim: Hashable, name: Hashable | None, season: str | int | None
) -> _CoordinateReading:
    """Return the reading of the coordinate `name`, with what it lacks taken from another."""
    if name is None:
        return _read_positions(obj.sizes[dim])
    reading = _read_coordinate(obj, dim, name, season)
    if name != dim:
        return reading
    lacks_time = not _tells_time(dim, obj.variables[dim], reading)
    lacks_calendar = isinstance(season, str) and reading.calendar is None
    if (lacks_time or lacks_calendar) and (auxiliary := _read_auxiliary(obj, dim, season)):
        if lacks_time:
            return auxiliary._replace(labels=reading.labels)
        return reading._replace(calendar=auxiliary.calendar)
    return reading


def read_time(obj: xr.Dataset, dim: Hashable, season: str | int | None, trend: bool) -> TimeAxis:
    """Return the time axis `dim`. With ``season="auto"``, `seasons.suggest` chooses the seasons.

    `trend` says whether one will be fitted, since each season then needs more values.
    """
    name = time_coordinate(obj, dim)
    reading = _best_reading(obj, dim, name, season)
    order = np.argsort(reading.time, kind="stable")
    if season == "auto":
        season = seasons.suggest(reading.calendar, trend)
    time = reading.time[order]
    clock = Clock(time, period=_period(time, reading))
    clock = seasons.with_seasons(clock, reading.calendar, order, reading.year, season, trend)
    if name is None:
        return TimeAxis(dim, reading.labels, order, clock, season)

    earliest, latest = reading.labels[order[[0, -1]]]
    bounds_name, attrs = links.time_bounds(obj, name), obj.variables[name].attrs
    return TimeAxis(
        dim=dim,
        labels=reading.labels,
        order=order,
        clock=clock,
        season=season,
        backwards=reading.is_age and reading.labels.dtype.kind in "iuf" and bool(earliest > latest),
        bounds=None if bounds_name is None else obj.variables[bounds_name].transpose(dim, ...),
        attrs={key: str(attrs[key]) for key in ("units", "calendar") if key in attrs},
        year=reading.year,
        unread_dates=reading.unread_dates and reading.calendar is None,
    )
