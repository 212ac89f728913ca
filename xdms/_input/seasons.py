"""Assign each time step to its season, and choose the seasons that suit a record."""

from dataclasses import replace

import numpy as np

from .._shared.options import MIN_CYCLES
from .._shared.types import Array, Clock
from .cf.calendar import Calendar, day_numbers, usual_step
from .cf.dates import YEAR, YEAR_OF

#: Steps a year: above the first the record resolves a cycle, and above the second parts of months.
_SUB_ANNUAL, _SUB_MONTHLY = 1.5, 16
#: How well monthly steps keep their place within the month, from 0 to 1.
_REGULAR = 0.9
#: The share of steps that must be shorter than a day for the day to have a cycle.
_SUB_DAILY = 0.05
_DAYS = 365


def _slots(years: Array, count: int) -> Array:
    """Which of `count` equal parts of the year each step stands for, with one step to a part.

    Labels may mark the start, the middle or the end of their part, and may be rounded. So the
    parts are centred on where the labels lie on average.
    """
    place = years % 1 * count
    centre = np.angle(np.exp(2j * np.pi * place).mean()) / (2 * np.pi)
    # Labels just before the start of a part belong to it, and those after its middle do too.
    centre += centre < -0.25
    return np.rint(place - centre).astype(int) % count


def _parts(years: Array, count: int) -> Array:
    """Which of `count` equal parts of the year each step lies in."""
    if usual_step(years) * count > 0.75:
        return _slots(years, count)
    return np.floor(years * count + 1e-6).astype(int) % count


def _months(calendar: Calendar) -> Array:
    if calendar.dates is None:
        return _parts(calendar.years, 12)
    return np.asarray(calendar.dates.month)


def _days(calendar: Calendar) -> Array:
    per_year = max(1, min(round(1 / usual_step(calendar.years)), _DAYS))
    if (dates := calendar.dates) is None:
        return _parts(calendar.years, per_year)
    month, day = np.asarray(dates.month), np.asarray(dates.day)
    # Dates, not day numbers, so that leap years line up. A leap day joins 28 February.
    if YEAR_OF.get(getattr(dates, "calendar", "")) not in (360, 366):
        day = np.where(month == 2, np.minimum(day, 28), day)
    by_date = month * 32 + day
    if per_year > _DAYS / 1.5:
        return by_date
    # Composites start on the same day numbers each year, and weeks on no fixed days at all.
    for phase in (by_date, day_numbers(dates)):
        if np.unique(phase).size <= per_year:
            return phase
    return _slots(calendar.years, per_year)


def _fault(phase: Array, season: str | int, trend: bool) -> str | None:
    least = 5 if trend else 3
    counts = np.unique(phase, return_counts=True)[1]
    if counts.size < 2:
        return (
            f"season={season!r} puts all time steps in one season, so there is no cycle to "
            "remove. Leave season out."
        )
    # A season with no more values than are fitted to it would vanish from the record.
    if counts.min() <= 1 + trend or counts[counts < least].sum() > phase.size / 10:
        return (
            f"season={season!r} leaves {np.count_nonzero(counts < least)} of {counts.size} seasons "
            f"with as few as {counts.min()} value(s), and a cycle takes at least {least}. Use a "
            "longer record, coarser seasons or a period in steps, or drop those steps."
        )
    return None


_BY_NAME = {"month": _months, "dayofyear": _days}


def _needs_dates(season: str) -> str:
    return (
        f"season={season!r} needs dates or decimal years, and the time coordinate has none. "
        "Decode it, or give the period in steps, such as season=12."
    )


def find_phase(calendar: Calendar | None, order: Array, season: str | int, trend: bool) -> Array:
    """The season of each step, in order of time. Seasons sort as they come in the year."""
    if not isinstance(season, str):
        phase = np.arange(order.size) % int(season)
    elif calendar is None:
        raise ValueError(_needs_dates(season))
    else:
        phase = _BY_NAME[season](calendar)[order]
    if fault := _fault(phase, season, trend):
        raise ValueError(fault)
    return phase


def _covers_a_year(calendar: Calendar) -> bool:
    return bool(np.ptp(calendar.years) + 2 * usual_step(calendar.years) >= 1)


def _is_sub_daily(calendar: Calendar) -> bool:
    return bool(np.mean(np.diff(np.sort(calendar.years)) * _DAYS < 0.75) > _SUB_DAILY)


def _with_harmonics(
    clock: Clock, calendar: Calendar | None, order: Array, year: float | None
) -> Clock:
    if calendar is None:
        raise ValueError(_needs_dates("harmonic"))
    if 1 / usual_step(calendar.years) < _SUB_ANNUAL:
        raise ValueError("season='harmonic' needs several steps a year. Leave season out.")
    years = calendar.years[order] if year is None else clock.time / year
    days = years * YEAR if year is None else clock.time
    whole = _covers_a_year(calendar)
    return replace(
        clock,
        years=years if whole else None,
        days=days if _is_sub_daily(calendar) else None,
        within_a_year=not whole,
    )


def with_seasons(
    clock: Clock,
    calendar: Calendar | None,
    order: Array,
    year: float | None,
    season: str | int | None,
    trend: bool,
) -> Clock:
    """`year` is the length of one in the clock's numbers, if that is known."""
    if isinstance(season, str) and calendar is not None:
        clock = replace(clock, cycles=calendar.years[order], cycle_days=year or YEAR)
    elif season is not None and not isinstance(season, str):
        days = YEAR if year is None else season * usual_step(clock.time)
        clock = replace(clock, cycles=np.arange(order.size) / season, cycle_days=days)
    if season == "harmonic":
        return _with_harmonics(clock, calendar, order, year)
    phase = None if season is None else find_phase(calendar, order, season, trend)
    return replace(clock, phase=phase)


def suggest(calendar: Calendar | None, trend: bool) -> str | None:
    """Means by month for regular monthly steps. On any others those would make steps or fit
    badly.
    """
    if calendar is None or (per_year := 1 / usual_step(calendar.years)) < _SUB_ANNUAL:
        return None
    regular = abs(np.exp(24j * np.pi * calendar.years).mean()) > _REGULAR
    monthly = regular and per_year < _SUB_MONTHLY and not _fault(_months(calendar), "month", trend)
    return "month" if monthly else "harmonic"


def check_cycles(clock: Clock) -> None:
    """Refuse a record that cannot show a change in its seasonal cycle."""
    if clock.cycles is None or (step := usual_step(clock.cycles)) > 0.3:
        raise ValueError(
            "kind='season' needs a seasonal cycle, and so at least four steps a year: annual data "
            "has none. Pass monthly or daily data with its dates, or a period such as season=12."
        )
    if (length := np.ptp(clock.cycles) + step) < MIN_CYCLES - 0.05:
        raise ValueError(
            f"kind='season' compares years, and needs at least {MIN_CYCLES}. The record has "
            f"{length:.1f}: pass a longer one."
        )
    places = np.sort(clock.cycles % 1)
    if np.diff(places, append=places[0] + 1).max() > 0.3:
        raise ValueError(
            "kind='season' needs all seasons of the year, and the record has only some. Pass whole "
            "years, or test these months with kind='mean'."
        )
