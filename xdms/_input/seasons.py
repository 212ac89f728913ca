"""Assign each time step to its season, and choose the seasons that suit a record.

A step's *phase* is the number of its season, such as its month. Times named `years` are decimal
years, and `order` holds the input's positions in order of time. All thresholds are judgements.
"""

from dataclasses import replace

import numpy as np

from .._shared.options import MIN_CYCLES
from .._shared.types import Array, Clock
from .cf.calendar import Calendar, day_numbers, usual_step
from .cf.dates import DAYS_IN_YEAR, YEAR

#: Steps a year: above the first the record resolves a cycle, and above the second parts of months.
_SUB_ANNUAL, _SUB_MONTHLY = 1.5, 16
#: How well monthly steps keep their place within the month, from 0 to 1.
_REGULAR = 0.9
#: The share of steps that must be shorter than a day for the day to have a cycle.
_SUB_DAILY = 0.05
#: The most seasons that a year is cut into.
_DAYS = 365
#: The largest share of the cycle that may lie between two steps for kind="season". Quarters pass.
_WIDEST_GAP = 0.3


def _nearest_fraction(years: Array, count: int) -> Array:
    """Return which of `count` equal fractions of the year each step stands for, one step to each.

    Labels may mark the start, the middle or the end of their fraction, and may be rounded. So the
    fractions are centred on where the labels lie on average.
    """
    place = years % 1 * count
    centre = np.angle(np.exp(2j * np.pi * place).mean()) / (2 * np.pi)
    # That circular mean is between -0.5 and 0.5. Labels just before the start of a fraction
    # belong to it. Those that are earlier still lie after the middle of the one before.
    if centre < -0.25:
        centre += 1
    return np.rint(place - centre).astype(int) % count


def _fraction_of_year(years: Array, count: int) -> Array:
    """Return which of `count` equal fractions of the year each step lies in."""
    if usual_step(years) * count > 0.75:
        return _nearest_fraction(years, count)
    return np.floor(years * count + 1e-6).astype(int) % count


def _phase_by_month(calendar: Calendar) -> Array:
    """Return a number for the month of each step."""
    if calendar.dates is None:
        return _fraction_of_year(calendar.years, 12)
    return np.asarray(calendar.dates.month)


def _phase_by_day(calendar: Calendar) -> Array:
    """Return a number for each step's day of the year, or for its week or other longer period."""
    per_year = max(1, min(round(1 / usual_step(calendar.years)), _DAYS))
    if (dates := calendar.dates) is None:
        return _fraction_of_year(calendar.years, per_year)
    month, day = np.asarray(dates.month), np.asarray(dates.day)
    # Dates, not day numbers, so that leap years line up. A leap day joins 28 February.
    if DAYS_IN_YEAR.get(getattr(dates, "calendar", "")) not in (360, 366):
        day = np.where(month == 2, np.minimum(day, 28), day)
    by_date = month * 32 + day
    if per_year > _DAYS / 1.5:
        return by_date
    # Composites start on the same day numbers each year, and weeks on no fixed days at all.
    for phase in (by_date, day_numbers(dates)):
        if np.unique(phase).size <= per_year:
            return phase
    return _nearest_fraction(calendar.years, per_year)


def _fault(phase: Array, season: str | int, trend: bool) -> str | None:
    """Return the message that says why these seasons cannot be removed, or None if they can."""
    least = 5 if trend else 3
    _, counts = np.unique(phase, return_counts=True)
    if counts.size < 2:
        return (
            f"season={season!r} puts all time steps in one season, so there is no cycle to "
            "remove. Leave season out."
        )
    # A season with no more values than are fitted to it would vanish from the record.
    n_fitted = 2 if trend else 1
    if counts.min() <= n_fitted or counts[counts < least].sum() > phase.size / 10:
        return (
            f"season={season!r} leaves {np.count_nonzero(counts < least)} of {counts.size} seasons "
            f"with as few as {counts.min()} value(s), and a cycle takes at least {least}. Use a "
            "longer record, coarser seasons or a period in steps, or drop those steps."
        )
    return None


_PHASE_BY_NAME = {"month": _phase_by_month, "dayofyear": _phase_by_day}


def _needs_dates(season: str) -> str:
    """Return the message for a `season` that was asked of a record without a calendar."""
    return (
        f"season={season!r} needs dates or decimal years, and the time coordinate has none. "
        "Decode it, or give the period in steps, such as season=12."
    )


def _find_phase(calendar: Calendar | None, order: Array, season: str | int, trend: bool) -> Array:
    """Return the phase of each step, in order of time. Phases sort as they come in the year."""
    if not isinstance(season, str):
        phase = np.arange(order.size) % int(season)
    elif calendar is None:
        raise ValueError(_needs_dates(season))
    else:
        phase = _PHASE_BY_NAME[season](calendar)[order]
    if fault := _fault(phase, season, trend):
        raise ValueError(fault)
    return phase


def _covers_a_year(calendar: Calendar) -> bool:
    """Say whether the record goes once through the year."""
    return bool(np.ptp(calendar.years) + 2 * usual_step(calendar.years) >= 1)


def _is_sub_daily(calendar: Calendar) -> bool:
    """Say whether enough steps are shorter than a day to show a daily cycle."""
    return bool(np.mean(np.diff(np.sort(calendar.years)) * _DAYS < 0.75) > _SUB_DAILY)


def _with_harmonics(
    clock: Clock, calendar: Calendar | None, order: Array, year: float | None
) -> Clock:
    """Return the clock with the times for harmonics of the year and the day, where each shows."""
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
    """Return the clock with what is needed to remove the `season`: phases, or times for harmonics.

    `year` is the length of one in the clock's numbers, if that is known.
    """
    if isinstance(season, str) and calendar is not None:
        clock = replace(clock, cycles=calendar.years[order], cycle_days=year or YEAR)
    elif season is not None and not isinstance(season, str):
        days = YEAR if year is None else season * usual_step(clock.time)
        clock = replace(clock, cycles=np.arange(order.size) / season, cycle_days=days)
    if season == "harmonic":
        return _with_harmonics(clock, calendar, order, year)
    phase = None if season is None else _find_phase(calendar, order, season, trend)
    return replace(clock, phase=phase)


def suggest(calendar: Calendar | None, trend: bool) -> str | None:
    """Return the seasons for ``season="auto"``: "month", "harmonic", or None if there is no cycle.

    Means by month suit regular monthly steps. On any others they would leave jumps or fit badly.
    """
    if calendar is None or (per_year := 1 / usual_step(calendar.years)) < _SUB_ANNUAL:
        return None
    # Each step's place in its month is a point on a circle. Their mean is 1 long if all are alike.
    regular = abs(np.exp(24j * np.pi * calendar.years).mean()) > _REGULAR
    monthly = (
        regular
        and per_year < _SUB_MONTHLY
        and not _fault(_phase_by_month(calendar), "month", trend)
    )
    return "month" if monthly else "harmonic"


def check_cycles(clock: Clock) -> None:
    """Refuse a record that cannot show a change in its seasonal cycle."""
    if clock.cycles is None or (step := usual_step(clock.cycles)) > _WIDEST_GAP:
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
    if np.diff(places, append=places[0] + 1).max() > _WIDEST_GAP:
        raise ValueError(
            "kind='season' needs all seasons of the year, and the record has only some. Pass whole "
            "years, or test these months with kind='mean'."
        )
