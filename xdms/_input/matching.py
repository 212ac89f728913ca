"""Find the field's time steps in another series. Where the labels leave a doubt, refuse.

Errors say what is wrong with the series, as the end of a sentence that starts with its name.
"""

from typing import Any

import numpy as np

from .._shared.types import Array
from . import labels
from .cf.calendar import day_numbers, usual_step
from .cf.dates import YEAR
from .steps import Steps, as_index, same_step, step_in_words

#: In months. A decimal year for the start of a month may have been rounded down by this much.
_ROUNDING = 0.1
#: In years. Stamps further apart within one year, as 1 January and 1 December are, may as well
#: stand for neighbouring years.
_FAR_APART = 0.75
#: Of a step: how far two numbers may be apart and still be one label.
_SAME_LABEL = 0.01
_RELABEL = "give it the field's own time labels with assign_coords"


def _positions(own: Any, wanted: Any) -> Array:
    own, wanted = as_index(own), as_index(wanted)
    if own.has_duplicates or wanted.has_duplicates:
        raise ValueError(
            "cannot be matched, since two time steps fall in one period. Average those, or "
            + _RELABEL
        )
    return np.asarray(own.get_indexer(wanted))


def _months(dates: Any) -> Array:
    return np.asarray(dates.year, np.int64) * 12 + np.asarray(dates.month) - 1


def _days(dates: Any) -> Array:
    return _months(dates) * 32 + np.asarray(dates.day)


def _seconds(dates: Any) -> Array:
    clock = np.asarray(dates.hour) * 3600 + np.asarray(dates.minute) * 60 + np.asarray(dates.second)
    return _days(dates) * 86400 + clock


def _moments(steps: Steps) -> Any:
    """The labels, in a form that is alike in all calendars."""
    return _seconds(steps.index) if steps.dated else steps.index


def _month_of(steps: Steps) -> Array:
    if steps.dated:
        return _months(steps.middles)
    return np.floor(_decimal_years(steps) * 12 + _ROUNDING).astype(np.int64)


def _decimal_years(steps: Steps) -> Array:
    assert steps.years is not None and steps.numbers is not None
    if steps.ends is None:
        return steps.years
    years_per_unit = np.ptp(steps.years) / np.ptp(steps.numbers)
    return steps.years + (np.asarray(steps.middles) - steps.numbers) * years_per_unit


def _by_year(own: Steps, field: Steps) -> Array:
    months = [_month_of(steps) for steps in (own, field)]
    # A bare year, or the last day of one, stands for that year and no other.
    plain = any(
        np.median(day_numbers(steps.middles)) >= 360 if steps.dated else not (month % 12).any()
        for steps, month in zip((own, field), months, strict=True)
    )
    if not plain and np.ptp([np.median(month % 12) for month in months]) > 12 * _FAR_APART:
        raise ValueError(
            "is stamped at the other end of the year than the field, so it is unclear which years "
            f"belong together. To say so, {_RELABEL}"
        )
    # A winter that is stamped in December is mostly named after its January.
    wintry = [
        steps.dated
        and steps.ends is None
        and np.median(month % 12) == 11
        and np.median(day_numbers(steps.index)) < 360
        for steps, month in zip((own, field), months, strict=True)
    ]
    if wintry[0] != wintry[1] and not (
        own.dated and field.dated and (np.median(months[0] % 12) == np.median(months[1] % 12))
    ):
        raise ValueError(
            "cannot be matched, since one of it and the field is stamped in December, as winters "
            f"are, and it is unclear which years belong together. To say so, {_RELABEL}"
        )
    return _positions(months[0] // 12, months[1] // 12)


def _stamps(steps: Steps) -> list[Any]:
    """The dates that a series without bounds might give these steps."""
    if steps.ends is None:
        return [steps.index]
    return [steps.middles, steps.ends[0], *([] if steps.stamped_at_end else [steps.index])]


def _check_stamps(own: Steps, field: Steps, step: float) -> None:
    """The stamp 1 February may close January or open February, and only bounds tell which."""
    for who, one, other in (("it", own, field), ("the field", field, own)):
        if one.ends is not None or not one.dated:
            continue
        moments = _seconds(one.index)
        coincide = other.dated and np.isin(moments, _seconds(other.index)).any()
        on_edge = moments % 86400 == 0
        if step > 1.5 / YEAR:
            on_edge &= np.asarray(one.index.day) == 1
        if same_step(step, 1):
            on_edge &= np.asarray(one.index.month) == 1
        unclear = coincide and other.stamped_at_end
        if unclear or (one.lost_bounds and on_edge.all()):
            raise ValueError(
                f"could be out by a step, since {who} has no time bounds to tell whether a stamp "
                "opens or closes its period. Pass a Dataset that holds the bounds, as in "
                f"ds[['tas', 'time_bnds']], or {_RELABEL}"
            )


def _other_step(own: str, field: str) -> ValueError:
    return ValueError(
        f"has another time step: {own}, and the field {field}. Resample it to the field's step, "
        "or, if its values at the field's labels are meant, select those with sel"
    )


def _by_calendar(own: Steps, field: Steps) -> Array:
    assert own.years is not None and field.years is not None
    step = usual_step(field.years)
    if not same_step(usual_step(own.years), step):
        raise _other_step(step_in_words(usual_step(own.years)), step_in_words(step))
    of_one_run = own.source == field.source != "" and own.dated and field.dated
    if of_one_run and (own.lost_bounds or field.lost_bounds):
        return _positions(_seconds(own.index), _seconds(field.index))
    _check_stamps(own, field, step)
    if same_step(step, 1):
        return _by_year(own, field)
    if same_step(step, 1 / 12):
        return _positions(_month_of(own), _month_of(field))
    if not (own.dated and field.dated):
        return _by_number(own.years, field.years)
    if same_step(step, 1 / YEAR):
        return _positions(_days(own.middles), _days(field.middles))
    # Other periods follow no calendar, so they must be stamped alike.
    key = _seconds if step < 1 / YEAR else _days
    pairs = [(mine, theirs) for mine in _stamps(own) for theirs in _stamps(field)]
    if own.ends is not None and field.ends is not None:
        pairs = [(own.middles, field.middles), (own.ends[0], field.ends[0])]
    if step > 1.5 / 12:  # whole months, whose last day differs between calendars
        key = _months
    tries = (_positions(key(mine), key(theirs)) for mine, theirs in pairs)
    return max(tries, key=lambda found: np.count_nonzero(found >= 0))


def _by_number(own: Array, wanted: Array) -> Array:
    step = usual_step(wanted)
    if not same_step(usual_step(own), step):
        raise _other_step(f"{usual_step(own):.3g}", f"{step:.3g}")
    order = np.argsort(own)
    nearest = order[np.rint(np.interp(wanted, own[order], np.arange(own.size))).astype(int)]
    reach = _SAME_LABEL * min(step, np.diff(own[order]).min() * 10)
    return np.where(np.abs(own[nearest] - wanted) <= reach, nearest, -1)


def _describe(steps: Steps) -> str:
    if steps.dated:
        return "dates"
    what = "ages" if steps.is_age else "labels" if steps.numbers is None else "numbers"
    return f"{what} in {steps.units}" if steps.units else f"{what} such as {steps.index[0]}"


def _match(own: Steps, field: Steps) -> Array | None:
    """None if the two speak of time in different terms."""
    alike = own.dated == field.dated and (
        own.units == field.units or "" in (own.units, field.units)
    )
    alike &= (own.index.dtype.kind == "m") == (field.index.dtype.kind == "m")
    if alike and len(own.index) == len(field.index) and None in (own.ends, field.ends):
        mine, theirs = (_moments(steps) for steps in (own, field))
        mine, theirs = (as_index(mine), as_index(theirs)) if own.dated else (mine, theirs)
        if mine.nlevels == theirs.nlevels and (same := labels.positions(mine, theirs)) is not None:
            return same
    if own.years is not None and field.years is not None:
        return _by_calendar(own, field)
    if not alike or own.is_age != field.is_age:
        return None
    if own.numbers is not None and field.numbers is not None:
        return _by_number(own.numbers, field.numbers)
    if (
        own.numbers is None
        and field.numbers is None
        and own.index.names[1:] == field.index.names[1:]
    ):
        return np.asarray(own.index.get_indexer(field.index))
    return None


def match(own: list[Steps], field: list[Steps]) -> Array:
    """The position in the series of each of the field's steps, or -1 where it has none."""
    for mine in own:
        for theirs in field:
            if (found := _match(mine, theirs)) is not None:
                return found
    raise ValueError(
        f"has time labels that cannot be compared with the field's: {_describe(own[0])} against "
        f"{_describe(field[0])}. Convert them, or {_RELABEL}"
    )
