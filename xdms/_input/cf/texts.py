"""Time labels that are text in other forms than ISO 8601."""

import contextlib
import re
from datetime import datetime

import numpy as np

from ..._shared.types import Array

#: Without their separators.
_FORMS = [
    form.replace("%b", month)
    for month in ("%b", "%B")
    for form in ("%b %Y", "%Y %b", "%d %b %Y", "%b %d %Y", "%Y %b %d")
] + ["%m %Y", "%Y %m", "%Y %m %d", "%d %m %Y", "%m %d %Y"]
_PART_OF_A_YEAR = re.compile(
    r"(?<![a-z])(djf|mam|jja|son|winter|spring|summer|autumn|fall|apr(il)?|aug(ust)?|feb(ruary)?)(?![a-z])"
)


def as_dates(labels: Array) -> Array | None:
    """None unless they can be read in one way only, as 01/02/2024 cannot."""
    texts, readings = [re.sub(r"[-_/., ]+", " ", text) for text in labels], set()
    for form in _FORMS:
        with contextlib.suppress(ValueError):
            readings.add(tuple(datetime.strptime(text, form) for text in texts))
    return np.array(readings.pop(), "M8[s]") if len(readings) == 1 else None


def check_order(labels: Array, dim: object) -> None:
    """Refuse text that is in alphabetical order, if that is plainly not the order of time."""
    texts = [str(text) for text in labels.astype(str)]
    if texts != sorted(texts):
        return
    numbers = [[int(own) for own in re.findall(r"\d+", text)] for text in texts]
    years = [[own for own in row if own > 999] for row in numbers]
    names = {found[0] for text in texts if (found := _PART_OF_A_YEAR.search(text.lower()))}
    if numbers != sorted(numbers) or years != sorted(years) or len(names) > 2:
        raise ValueError(
            f"{dim!r} holds text in alphabetical order ({', '.join(texts[:3])}, ...), which is not "
            "the order of time. Convert it to dates, as with pandas.to_datetime(..., format=...)."
        )
