"""Find where a record lacks rows, so that a date's interval can span them.

A change that first shows after a hole may have come at any step of the hole. Rows of NaN have
labels for those steps. For absent rows, the first label is counted on from the steps nearby.
"""

from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from ..._input.cf.dates import YEAR
from ..._input.time import TimeAxis
from ..._shared.types import Array

#: The usual step at some place is the median of this many steps on each side of it.
_NEARBY = 5
#: A step is a break if it is longer than the usual one by more than this share of that.
_SLACK = 0.5
#: Breaks that recur, such as winters, may differ by this share too, as leap years make them.
_SEASONAL_SLACK = 0.01
_FEWEST_RECURRING = 3


def _middle(values: Array) -> Array:
    """Return the position of the median along the last axis, or of the lower of two."""
    return np.argsort(values, axis=-1, kind="stable")[..., (values.shape[-1] - 1) // 2]


def _usual_steps(steps: Array) -> Array:
    """Return, for each step, the position of a step nearby that has the usual length."""
    nearby = sliding_window_view(np.pad(np.arange(steps.size), _NEARBY, "reflect"), 2 * _NEARBY + 1)
    return nearby[np.arange(steps.size), _middle(steps[nearby])]


def _recurring_breaks(time: Array, breaks: Array, slack: float) -> tuple[Array, int] | None:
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
    return breaks[on_time], int(breaks[typical])


def _find_holes(time: Array) -> tuple[Array, Array]:
    """Return the steps that skip rows, and for each a step as long as it should have been."""
    steps = np.diff(time)
    expected = _usual_steps(steps)
    slack = _SLACK * steps[expected]
    breaks = np.flatnonzero(steps > steps[expected] + slack)
    if recurring := _recurring_breaks(time, breaks, float(np.median(slack))):
        season_ends, typical = recurring
        expected[season_ends] = typical
        slack[season_ends] = np.maximum(slack[season_ends], _SEASONAL_SLACK * steps[typical])
    holes = np.flatnonzero(steps > steps[expected] + slack)
    return holes, expected[holes]


def _days_in_month(date: Any) -> int:
    """Return the length of a date's month, which pandas and cftime spell differently."""
    return date.days_in_month if hasattr(date, "days_in_month") else date.daysinmonth


def _months_later(date: Any, months: int, days_a_month: float) -> Any:
    """Return the same day of a later month, or its last day if `date` is the last of its own."""
    mid_month = date + timedelta(days=15 - date.day + round(months * days_a_month))
    last_day = _days_in_month(mid_month)
    day = last_day if date.day == _days_in_month(date) else min(date.day, last_day)
    return mid_month + timedelta(days=day - mid_month.day)


def _first_absent(labels: Array, time: Array, holes: Array, like: Array, year: float) -> Array:
    """Return the label of each hole's first step. The steps at `like` give their lengths."""
    steps = np.diff(time)
    if labels.dtype.kind == "M" or hasattr(labels[0], "calendar"):
        month = year / 12
        months = np.round(steps[like] / month).astype(int)
        is_monthly = np.median(steps) > month - 1 and abs(steps[like] - months * month).max() < 3
        if is_monthly:
            dates = xr.Variable("time", labels[holes]).to_index()
            pairs = zip(dates, months.tolist(), strict=True)
            later = [_months_later(date, count, month) for date, count in pairs]
            return np.array(later).astype(labels.dtype)
    elif labels.dtype.kind in "iufm":
        rates = np.diff(labels.astype(float)) / steps
        if not np.allclose(rates, rates[0], rtol=1e-3, atol=0):  # codes such as 193912, or depths
            return labels[holes]
    else:
        return labels[holes]
    return labels[holes] + (labels[like + 1] - labels[like])


def earliest_labels(axis: TimeAxis) -> Array:
    """Return, for each row of the input, the earliest label of a change that first shows there.

    That is the row's label, unless rows are absent before it. Then it is the label of the first
    absent row or, if labels cannot be counted on, that of the last row before the hole.
    """
    time = axis.clock.time
    holes, like = _find_holes(time)
    if not holes.size:
        return axis.labels
    earliest = axis.labels.copy()
    in_order = axis.labels[axis.order]
    earliest[axis.order[holes + 1]] = _first_absent(in_order, time, holes, like, axis.year or YEAR)
    return earliest
