"""Time labels that are text in other forms than ISO 8601, or names with a date inside."""

import calendar
import re
from datetime import datetime, timedelta

import numpy as np

from ..._shared.types import Array

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTH_NUMBERS = {
    spelling: number for number, name in enumerate(_MONTH_NAMES, 1) for spelling in (name, name[:3])
} | {"sept": 9}
#: A year from 1000 to 2299.
_YEAR = r"(?:1\d|2[0-2])\d\d"
#: What each letter of a form stands for. A capital is a number with all its leading zeros.
_FIELDS = {
    "Y": f"(?P<year>{_YEAR})",
    "y": r"(?P<year>\d{4})",
    "M": r"(?P<month>\d\d)",
    "m": r"(?P<month>\d\d?)",
    "b": f"(?<![a-z])(?P<month>{'|'.join(_MONTH_NUMBERS)})(?![a-z])",
    "D": r"(?P<day>\d\d)",
    "d": r"(?P<day>\d\d?)",
    "J": r"(?P<day_of_year>\d{3})",
    "T": r"[t_. -]?(?P<hour>\d\d?)(?:[:_.h]?(?P<minute>\d\d)(?:[:_.]?(?P<second>\d\d))?)?",
    " ": r"[-_/., ]+",
    "?": r"[-_/., ]*",
    "^": "^",
}
#: Groups of forms, in the order in which they are tried. Those of a group can be confused.
_FORMS = (
    ("y m d",),
    ("d m y", "m d y"),
    ("d?b?y", "b?d y", "y?b?d"),
    ("YMD",),
    ("Y?J",),
    ("y m d T",),
    ("d m y T", "m d y T"),
    ("d?b?y T", "b?d y T"),
    ("YMDT",),
    ("Y?JT",),
    ("b?y", "y?b"),
    ("y m", "^m y"),  # "Q1 1950" is not January
    ("YM",),
    ("Y",),
)
#: Of two readings, one is taken if its steps are this many times as even as the other's. The factor
#: is a judgement.
_TIMES_AS_EVEN = 4
#: Seasons, and the months that come first in the alphabet.
_PART_OF_A_YEAR = re.compile(
    r"(?<![a-z])(djf|mam|jja|son|winter|spring|summer|autumn|fall|apr(il)?|aug(ust)?|feb(ruary)?)(?![a-z])"
)
_COUNTED_BACKWARDS = re.compile(r"(?<![a-z])(bp|bce?|b2k|ago)(?![a-z])")
_SIGN_OF_A_DATE = re.compile(
    rf"(?<!\d){_YEAR}|\d[-/.]\d\d?[-/.]\d|{_FIELDS['b']}|{_PART_OF_A_YEAR.pattern}"
)


def _as_date(match: re.Match[str]) -> datetime:
    """Return the date that a form matched. Raise a ValueError if there is no such date."""
    numbers = {
        field: _MONTH_NUMBERS.get(text) or int(text)
        for field, text in match.groupdict().items()
        if text
    }
    year, day_of_year = numbers["year"], numbers.get("day_of_year", 1)
    if not 1 <= day_of_year <= 365 + calendar.isleap(year):
        raise ValueError(f"{year} has no day {day_of_year}")
    month, day = numbers.get("month", 1), numbers.get("day", 1)
    hour, minute, second = (numbers.get(field, 0) for field in ("hour", "minute", "second"))
    return datetime(year, month, day, hour, minute, second) + timedelta(days=day_of_year - 1)


def _read(texts: list[str], form: str) -> tuple[datetime, ...] | None:
    """Return the first date of this form in each text, if all have one and all differ."""
    pattern = re.compile(r"(?<!\d)" + "".join(_FIELDS[letter] for letter in form) + r"(?!\d)")
    dates = []
    for text in texts:
        match = pattern.search(text)
        if match is None:
            return None
        try:
            dates.append(_as_date(match))
        except ValueError:
            return None
    return tuple(dates) if len(set(dates)) == len(dates) else None


def _evenness(dates: Array) -> float:
    """Return the usual step as a share of the mean step, which is 1 for even steps."""
    steps = np.diff(np.sort(dates)).astype(float)
    return float(np.median(steps) / steps.mean()) if steps.size else 1.0


def as_dates(labels: Array) -> Array | None:
    """Return the dates that the labels spell or contain, or None if those are not clear.

    01/02/2024 can be read in two ways. Among the firsts of other months it is 1 February, since
    the other reading would crowd each year's steps into twelve days.
    """
    texts = [str(label).lower() for label in labels]
    if _COUNTED_BACKWARDS.search(texts[0]):
        return None
    for forms in _FORMS:
        distinct = {dates for form in forms if (dates := _read(texts, form))}
        readings = sorted((np.array(dates, "M8[s]") for dates in distinct), key=_evenness)
        if len(readings) == 1:
            return readings[0]
        if readings and _evenness(readings[-1]) > _TIMES_AS_EVEN * _evenness(readings[-2]):
            return readings[-1]
    return None


def look_like_dates(labels: Array) -> bool:
    """Say whether every label holds a year, a month, a season or three numbers as in 17/01/05."""
    return all(_SIGN_OF_A_DATE.search(text.lower()) for text in labels.astype(str))


def check_order(labels: Array, dim: object) -> None:
    """Refuse text that is in alphabetical order, if that is plainly not the order of time."""
    texts = [str(text) for text in labels.astype(str)]
    if texts != sorted(texts):
        return
    numbers = [[int(number) for number in re.findall(r"\d+", text)] for text in texts]
    years = [[number for number in row if number > 999] for row in numbers]
    names = {match[0] for text in texts if (match := _PART_OF_A_YEAR.search(text.lower()))}
    if numbers != sorted(numbers) or years != sorted(years) or len(names) > 2:
        raise ValueError(
            f"{dim!r} holds text in alphabetical order ({', '.join(texts[:3])}, ...), which is not "
            "the order of time. Convert it to dates, as with pandas.to_datetime(..., format=...)."
        )
