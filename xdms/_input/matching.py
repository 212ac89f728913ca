"""Find the field's time steps in another series. Where the labels leave a doubt, refuse.

Start at `match`. Each way of matching returns, for each of the field's steps, its position in the
series, or -1. A key is an integer that names a month, a day or a second alike in all calendars. A
stamp is the date that labels a period.

Errors say what is wrong with the series, as the end of a sentence that starts with its name.
"""

from typing import Any

import numpy as np

from .._shared.types import Array
from . import labels
from .cf.calendar import day_numbers, usual_step
from .cf.dates import YEAR
from .steps import Steps, as_index, same_step, step_in_words

#: In months, and a judgement. A decimal year for the start of a month may have been rounded down by
#: this much.
_ROUNDING = 0.1
#: In years, and a judgement. Stamps further apart within one year, as 1 January and 1 December are,
#: may as well stand for neighbouring years.
_FAR_APART = 0.75
#: The share of a step by which two numbers may differ and still be one label. It is a judgement.
_SAME_LABEL = 0.01
#: From this day on, a stamp is at the end of its year. It is the last day of the shortest calendar.
_YEAR_END = 360
#: The number of December, if January is 0.
_DECEMBER = 11
_RELABEL = "give it the field's own time labels with assign_coords"


def _positions(keys: Any, wanted: Any) -> Array:
    """Return the position in `keys` of each key that is `wanted`, or -1."""
    keys, wanted = as_index(keys), as_index(wanted)
    if keys.has_duplicates or wanted.has_duplicates:
        raise ValueError(
            "cannot be matched, since two time steps fall in one period. Average those, or "
            + _RELABEL
        )
    return np.asarray(keys.get_indexer(wanted))


def _month_keys(dates: Any) -> Array:
    """Return the months from January of the year 0 to each date."""
    return np.asarray(dates.year, np.int64) * 12 + np.asarray(dates.month) - 1


def _day_keys(dates: Any) -> Array:
    """Return a key for the day of each date, as if every month had 32 days."""
    return _month_keys(dates) * 32 + np.asarray(dates.day)


def _second_keys(dates: Any) -> Array:
    """Return a key for the second of each date."""
    clock = np.asarray(dates.hour) * 3600 + np.asarray(dates.minute) * 60 + np.asarray(dates.second)
    return _day_keys(dates) * 86400 + clock


def _moments(steps: Steps) -> Any:
    """Return the labels as an index that is alike in all calendars."""
    return as_index(_second_keys(steps.index)) if steps.dated else steps.index


def _month_of(steps: Steps) -> Array:
    """Return the key of the month that holds the middle of each step."""
    if steps.dated:
        return _month_keys(steps.middles)
    return np.floor(_decimal_years(steps) * 12 + _ROUNDING).astype(np.int64)


def _decimal_years(steps: Steps) -> Array:
    """Return the middle of each step in decimal years, for labels that are numbers."""
    assert steps.years is not None and steps.numbers is not None
    if steps.bounds is None:
        return steps.years
    years_per_unit = np.ptp(steps.years) / np.ptp(steps.numbers)
    return steps.years + (np.asarray(steps.middles) - steps.numbers) * years_per_unit


def _usual_month(steps: Steps) -> float:
    """Return the month of the year in which annual steps lie, with January as 0."""
    return float(np.median(_month_of(steps) % 12))


def _names_its_year(steps: Steps) -> bool:
    """Say whether the labels are bare years or last days of years, which leave no doubt."""
    if steps.dated:
        return bool(np.median(day_numbers(steps.middles)) >= _YEAR_END)
    return not (_month_of(steps) % 12).any()


def _may_be_winters(steps: Steps) -> bool:
    """Say whether the stamps are in December. Such a winter is mostly named after its January."""
    if not steps.dated or steps.bounds is not None:
        return False
    before_year_end = bool(np.median(day_numbers(steps.index)) < _YEAR_END)
    return _usual_month(steps) == _DECEMBER and before_year_end


def _by_year(series: Steps, field: Steps) -> Array:
    """Match annual steps by their year, unless it is unclear which years belong together."""
    months_apart = abs(_usual_month(series) - _usual_month(field))
    if months_apart > 12 * _FAR_APART and not (_names_its_year(series) or _names_its_year(field)):
        raise ValueError(
            "is stamped at the other end of the year than the field, so it is unclear which years "
            f"belong together. To say so, {_RELABEL}"
        )
    stamped_alike = series.dated and field.dated and months_apart == 0
    if _may_be_winters(series) != _may_be_winters(field) and not stamped_alike:
        raise ValueError(
            "cannot be matched, since one of it and the field is stamped in December, as winters "
            f"are, and it is unclear which years belong together. To say so, {_RELABEL}"
        )
    return _positions(_month_of(series) // 12, _month_of(field) // 12)


def _stamps(steps: Steps) -> list[Any]:
    """Return the indexes of dates by which a series without bounds might label these steps."""
    if steps.bounds is None:
        return [steps.index]
    if steps.stamped_at_end:
        return [steps.middles, steps.bounds.first]
    return [steps.middles, steps.bounds.first, steps.index]


def _all_between_periods(steps: Steps, step: float) -> bool:
    """Say whether all stamps lie where one day, month or year ends and the next begins.

    The `step`, in years, tells which of those periods the stamps stand for.
    """
    on_edge = _second_keys(steps.index) % 86400 == 0
    if step > 1.5 / YEAR:  # longer than a day
        on_edge &= np.asarray(steps.index.day) == 1
    if same_step(step, 1):
        on_edge &= np.asarray(steps.index.month) == 1
    return bool(on_edge.all())


def _may_close_periods(steps: Steps, other: Steps, step: float) -> bool:
    """Say whether there is reason to think that stamps without bounds end their periods.

    There is if they match stamps of the `other` series that do, or if their file had bounds that
    were dropped and the stamps could lie at either end.
    """
    if steps.bounds is not None or not steps.dated:
        return False
    if other.dated and other.stamped_at_end:
        shared = np.isin(_second_keys(steps.index), _second_keys(other.index))
        if shared.any():
            return True
    return steps.lost_bounds and _all_between_periods(steps, step)


def _check_stamps(series: Steps, field: Steps, step: float) -> None:
    """Refuse stamps that could be out by one `step`, which is in years.

    The stamp 1 February may close January or open February, and only bounds tell which.
    """
    for who, steps, other in (("it", series, field), ("the field", field, series)):
        if _may_close_periods(steps, other, step):
            raise ValueError(
                f"could be out by a step, since {who} has no time bounds to tell whether a stamp "
                "opens or closes its period. Pass a Dataset that holds the bounds, as in "
                f"ds[['tas', 'time_bnds']], or {_RELABEL}"
            )


def _other_step(series: str, field: str) -> ValueError:
    """Return the error for a series and a field whose steps, given in words, differ."""
    return ValueError(
        f"has another time step: {series}, and the field {field}. Resample it to the field's step, "
        "or, if its values at the field's labels are meant, select those with sel"
    )


def _by_stamp(series: Steps, field: Steps, step: float) -> Array:
    """Match periods that follow no calendar, such as weeks, by the stamps that agree most."""
    if step > 1.5 / 12:  # whole months, whose last day differs between calendars
        keys = _month_keys
    elif step < 1 / YEAR:
        keys = _second_keys
    else:
        keys = _day_keys
    if series.bounds is not None and field.bounds is not None:
        pairs = [(series.middles, field.middles), (series.bounds.first, field.bounds.first)]
    else:
        pairs = [(offered, wanted) for offered in _stamps(series) for wanted in _stamps(field)]
    attempts = (_positions(keys(offered), keys(wanted)) for offered, wanted in pairs)
    return max(attempts, key=lambda positions: np.count_nonzero(positions >= 0))


def _by_calendar(series: Steps, field: Steps) -> Array:
    """Match steps whose place in the calendar is known, by the period that they stand for."""
    assert series.years is not None and field.years is not None
    step = usual_step(field.years)
    if not same_step(usual_step(series.years), step):
        raise _other_step(step_in_words(usual_step(series.years)), step_in_words(step))
    both_dated = series.dated and field.dated
    # Two variables of one model run are stamped alike, so equal stamps match even without bounds.
    of_one_run = both_dated and series.file_units == field.file_units != ""
    if of_one_run and (series.lost_bounds or field.lost_bounds):
        return _positions(_second_keys(series.index), _second_keys(field.index))
    _check_stamps(series, field, step)
    if same_step(step, 1):
        return _by_year(series, field)
    if same_step(step, 1 / 12):
        return _positions(_month_of(series), _month_of(field))
    if not both_dated:
        return _by_number(series.years, field.years)
    if same_step(step, 1 / YEAR):
        return _positions(_day_keys(series.middles), _day_keys(field.middles))
    return _by_stamp(series, field, step)


def _by_number(offered: Array, wanted: Array) -> Array:
    """Match each `wanted` number to the nearest one `offered`, if they differ only by rounding."""
    step = usual_step(wanted)
    if not same_step(usual_step(offered), step):
        raise _other_step(f"{usual_step(offered):.3g}", f"{step:.3g}")
    order = np.argsort(offered)
    nearest = order[np.rint(np.interp(wanted, offered[order], np.arange(offered.size))).astype(int)]
    reach = _SAME_LABEL * min(step, np.diff(offered[order]).min() * 10)
    return np.where(np.abs(offered[nearest] - wanted) <= reach, nearest, -1)


def _describe(steps: Steps) -> str:
    """Return the kind of the labels in words, for an error."""
    if steps.dated:
        return "dates"
    what = "ages" if steps.is_age else "labels" if steps.numbers is None else "numbers"
    return f"{what} in {steps.units}" if steps.units else f"{what} such as {steps.index[0]}"


def _in_same_terms(series: Steps, field: Steps) -> bool:
    """Say whether both have dates, or both durations, or both other labels in the same units."""
    same_units = series.units == field.units or "" in (series.units, field.units)
    both_or_no_durations = (series.index.dtype.kind == "m") == (field.index.dtype.kind == "m")
    return series.dated == field.dated and same_units and both_or_no_durations


def _by_same_labels(series: Steps, field: Steps) -> Array | None:
    """Match two axes that have the very same labels, in any order. Return None for others."""
    both_have_bounds = series.bounds is not None and field.bounds is not None
    if both_have_bounds or len(series.index) != len(field.index):
        return None
    offered, wanted = _moments(series), _moments(field)
    return labels.positions(offered, wanted) if offered.nlevels == wanted.nlevels else None


def _match(series: Steps, field: Steps) -> Array | None:
    """Match in the first way that suits the two. Return None if they cannot be compared."""
    same_terms = _in_same_terms(series, field)
    if same_terms and (positions := _by_same_labels(series, field)) is not None:
        return positions
    if series.years is not None and field.years is not None:
        return _by_calendar(series, field)
    if not same_terms or series.is_age != field.is_age:
        return None
    if series.numbers is not None and field.numbers is not None:
        return _by_number(series.numbers, field.numbers)
    same_levels = series.index.names[1:] == field.index.names[1:]
    if series.numbers is None and field.numbers is None and same_levels:
        return np.asarray(series.index.get_indexer(field.index))
    return None


def match(series: list[Steps], field: list[Steps]) -> Array:
    """Return the position in the series of each of the field's steps, or -1 where it has none.

    The arguments are as `read_steps` returns them. The first two accounts that can be compared
    decide.
    """
    for series_steps in series:
        for field_steps in field:
            if (positions := _match(series_steps, field_steps)) is not None:
                return positions
    raise ValueError(
        f"has time labels that cannot be compared with the field's: {_describe(series[0])} against "
        f"{_describe(field[0])}. Convert them, or {_RELABEL}"
    )
