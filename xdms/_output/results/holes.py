"""Find where a record lacks rows, so that a date's interval can span them.

A change that first shows after a hole may have come at any step of the hole. Rows of NaN have
labels for those steps. For absent rows, the first label is counted on from the steps nearby.

Here a *step* is the stretch from one row to the next. A *break* is a step that is longer than those
around it. It is a *hole* unless it recurs, as the winters do in a record of summers.
"""

from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from ..._input.cf.dates import YEAR
from ..._input.time import TimeAxis
from ..._shared.types import Array

# The four constants are judgements.
#: The usual step at some place is the median of this many steps on each side of it.
_NEARBY = 5
#: A step is a break if it is longer than the usual one by more than this share of that.
_SLACK = 0.5
#: Breaks that recur, such as winters, may differ by this share too, as leap years make them.
_SEASONAL_SLACK = 0.01
#: It takes this many breaks to tell that they recur.
_FEWEST_RECURRING = 3


class _SeasonEnds(NamedTuple):
    """The breaks that recur in a record, as positions among its steps."""

    steps: Array
    #: One of them that has the usual length.
    typical: int


class _Holes(NamedTuple):
    """The steps that skip rows. Both arrays hold positions among the record's steps."""

    steps: Array
    #: For each, another step, whose length is what this one's would be with no row absent.
    usual: Array


def _middle(values: Array) -> Array:
    """Return the position of the median along the last axis, or of the lower of two."""
    return np.argsort(values, axis=-1, kind="stable")[..., (values.shape[-1] - 1) // 2]


def _usual_steps(steps: Array) -> Array:
    """Return, for each step, the position of a step nearby that has the usual length."""
    nearby = sliding_window_view(np.pad(np.arange(steps.size), _NEARBY, "reflect"), 2 * _NEARBY + 1)
    return nearby[np.arange(steps.size), _middle(steps[nearby])]


def _recurring_breaks(time: Array, breaks: Array, slack: float) -> _SeasonEnds | None:
    """Return the breaks that begin when a season ends, and one that has the usual length.

    Returns None unless most breaks are alike and evenly spaced, as in a record of summers.
    """
    if breaks.size < _FEWEST_RECURRING:
        return None
    starts, lengths = time[breaks], time[breaks + 1] - time[breaks]
    spacings, typical = np.diff(starts), _middle(lengths)
    cycle = spacings[_middle(spacings)]
    slack = max(slack, _SEASONAL_SLACK * float(cycle))
    alike = abs(lengths - lengths[typical]) <= slack
    if alike.mean() <= 0.5 or np.mean(abs(spacings - cycle) <= slack) < 0.5:
        return None
    # Each break is compared with a regular one close by, since years differ in length.
    regular = starts[alike]
    since = starts - regular[np.maximum(np.searchsorted(regular, starts, "right") - 1, 0)]
    on_time = abs(since - cycle * np.round(since / cycle)) <= slack
    return _SeasonEnds(breaks[on_time], int(breaks[typical]))


def _find_holes(time: Array) -> _Holes:
    """Return the steps of a sorted time axis that skip rows. A usual winter's break skips none."""
    steps = np.diff(time)
    usual = _usual_steps(steps)
    slack = _SLACK * steps[usual]
    breaks = np.flatnonzero(steps > steps[usual] + slack)
    if ends := _recurring_breaks(time, breaks, float(np.median(slack))):
        usual[ends.steps] = ends.typical
        slack[ends.steps] = np.maximum(slack[ends.steps], _SEASONAL_SLACK * steps[ends.typical])
    holes = np.flatnonzero(steps > steps[usual] + slack)
    return _Holes(holes, usual[holes])


def _days_in_month(date: Any) -> int:
    """Return the length of a date's month, which pandas and cftime spell differently."""
    return date.days_in_month if hasattr(date, "days_in_month") else date.daysinmonth


def _months_later(date: Any, months: int, days_a_month: float) -> Any:
    """Return the same day of a later month, or its last day if `date` is the last of its own."""
    mid_month = date + timedelta(days=15 - date.day + round(months * days_a_month))
    last_day = _days_in_month(mid_month)
    day = last_day if date.day == _days_in_month(date) else min(date.day, last_day)
    return mid_month + timedelta(days=day - mid_month.day)


def _first_absent(labels: Array, time: Array, holes: _Holes, year: float) -> Array:
    """Return the label of each hole's first absent row, or else of the row before the hole."""
    steps, before = np.diff(time), labels[holes.steps]
    if labels.dtype.kind == "M" or hasattr(labels[0], "calendar"):
        month, lengths = year / 12, steps[holes.usual]  # in days
        months = np.round(lengths / month).astype(int)
        # A calendar month is within three days of a twelfth of the year.
        is_monthly = np.median(steps) > month - 1 and abs(lengths - months * month).max() < 3
        if is_monthly:
            pairs = zip(xr.Variable("time", before).to_index(), months.tolist(), strict=True)
            later = [_months_later(date, count, month) for date, count in pairs]
            return np.array(later).astype(labels.dtype)
    elif labels.dtype.kind in "iufm":
        rates = np.diff(labels.astype(float)) / steps
        if not np.allclose(rates, rates[0], rtol=1e-3, atol=0):  # codes such as 193912, or depths
            return before
    else:
        return before
    return before + (labels[holes.usual + 1] - labels[holes.usual])


def earliest_labels(axis: TimeAxis) -> Array:
    """Return, for each row of the input, the earliest label of a change that first shows there.

    That is the row's label, unless rows are absent before it. Then it is the label of the first
    absent row or, if labels cannot be counted on, that of the last row before the hole.
    """
    time = axis.clock.time
    holes = _find_holes(time)
    if not holes.steps.size:
        return axis.labels
    earliest = axis.labels.copy()
    in_order = axis.labels[axis.order]
    earliest[axis.order[holes.steps + 1]] = _first_absent(in_order, time, holes, axis.year or YEAR)
    return earliest
