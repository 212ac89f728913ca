"""The line that is drawn through a series, and the band that shows the interval of its size.

A result stores no band. It is the fit ± half the size's interval × (shape − its mean), which is
where the fit would lie if the size were at either end of its interval.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._shared.flags import ChangeShape
from ..._shared.kinds import KINDS
from ..._shared.types import Array
from ..results import reading
from ..words import finding
from . import headlines
from .time_axis import TimeScale

#: A fit is straight if it strays from a line by under this share of its range. Calendar years
#: differ in length, so a line in days is not quite one in decimal years.
_STRAIGHT = 0.01
#: A fit is flat if its range is under this share of the data's.
_FLAT = 1e-9


class SeriesFit(NamedTuple):
    """A fit to one series. Each array runs along the result's time axis."""

    values: Array
    #: What the legend calls it.
    name: str
    #: The half-width of a band for each size that has an interval. NaN where it is not drawn.
    margins: tuple[Array, ...] = ()


def least_squares_line(places: Array, values: Array) -> Array:
    """Return the straight line through the known `values`. It is NaN where they are."""
    known = np.isfinite(values)
    if known.sum() < 2:
        return values
    centred = places - places[known].mean()
    level = values[known].mean()
    slope = centred[known] @ (values[known] - level) / (centred[known] @ centred[known])
    return np.where(known, level + slope * centred, np.nan)


def _range(values: Array) -> float:
    """Return the largest known value less the smallest, or 0 if none is known."""
    known = values[np.isfinite(values)]
    return float(np.ptp(known)) if known.size else 0.0


def _half_width(result: xr.Dataset, name: str, variable: str) -> float:
    """Return half the width of the 95% interval of "mean_change" or "mean_trend"."""
    lower, upper = (reading.cell_map(result, name + end, variable) for end in ("_lower", "_upper"))
    return float(upper - lower) / 2


def _shape_over_time(change: xr.Dataset, time: TimeScale) -> Array:
    """Return the change's shape at each step. It is 0 before the change, and 1 at its height."""
    elapsed = time.direction * time.values
    is_gradual = finding.shape_of_change(change) == ChangeShape.GRADUAL
    names = ("change_start", "change_end") if is_gradual else ("change_time", "change_time")
    start, end = (time.direction * time(change[name].values) for name in names)
    if not (elapsed < start).any():  # the result was cropped
        return np.full(elapsed.size, np.nan)
    origin = elapsed[elapsed < start].max()
    if KINDS[finding.kind(change)].kink:
        return np.maximum(elapsed - origin, 0) * time.trend_units_per_place
    shape = np.clip((elapsed - origin) / (end - origin), 0, 1)
    half_life = time.direction * time.recovery_of(change) - end
    if half_life > 0:
        shape = shape * 0.5 ** (np.maximum(elapsed - end, 0) / half_life)
    return np.asarray(shape)


def change_margins(
    changes: list[xr.Dataset], variable: str, time: TimeScale, fit: Array
) -> tuple[Array, ...]:
    """Return each change's half-width of band, over the steps between its neighbours."""
    if not changes or not finding.has_map(changes[0], "mean_change"):
        return ()
    elapsed = time.direction * time.values
    dates = [time.direction * time(change["change_time"].values) for change in changes]
    edges, margins = [-np.inf, *dates, np.inf], []
    for change, earlier, later in zip(changes, edges, edges[2:], strict=False):
        is_drawn = np.isfinite(fit) & (earlier <= elapsed) & (elapsed < later)
        shape = np.where(is_drawn, _shape_over_time(change, time), np.nan)
        if not np.isfinite(shape).any():
            continue
        if KINDS[finding.kind(change)].kink:  # the line beneath is fitted too
            centred = shape - least_squares_line(time.values, shape)
        else:
            centred = shape - np.nanmean(shape)
        margins.append(_half_width(change, "mean_change", variable) * abs(centred))
    return tuple(margins)


def _trend_margins(
    result: xr.Dataset, variable: str, time: TimeScale, line: Array
) -> tuple[Array, ...]:
    """Return the half-width of the band about a straight line, if its trend has an interval."""
    # In a result of `regions` the trends are those of the regions.
    if not finding.has_map(result, "mean_trend") or reading.is_regions(result):
        return ()
    from_middle = abs(time.values - time.values[np.isfinite(line)].mean())
    return (_half_width(result, "mean_trend", variable) * from_middle * time.trend_units_per_place,)


def without_change(
    result: xr.Dataset, time: TimeScale, values: Array, stored: Array, sized_variable: str | None
) -> SeriesFit:
    """Return the fit where no change is drawn: the straight line, unless more was allowed for.

    The paper's test and earlier releases store a flat line, which would hide a rise. The band is
    that of the mean of `sized_variable`, if one is given.
    """
    if _range(stored) <= _FLAT * _range(values):
        stored = least_squares_line(time.values, values)
    bend = _range(stored - least_squares_line(time.values, stored))
    if bend > _STRAIGHT * _range(stored):
        return SeriesFit(stored, "fit with no change")
    margins = _trend_margins(result, sized_variable, time, stored) if sized_variable else ()
    return SeriesFit(stored, "linear trend", margins)


def of_series(
    result: xr.Dataset, time: TimeScale, values: Array, stored: Array, sized_variable: str | None
) -> SeriesFit:
    """Return the fit to draw through `values`, given the one `stored` by `test` or `segment`.

    Only the mean of all cells has sizes, and so a band. For that, name the `sized_variable`.
    """
    shape = finding.shape_described(result)
    is_changed = shape != ChangeShape.NONE or bool(headlines.dated_changes(result))
    if not is_changed or _range(stored) <= _FLAT * _range(values):
        return without_change(result, time, values, stored, sized_variable)
    changes = reading.changes(result)
    margins = change_margins(changes, sized_variable, time, stored) if sized_variable else ()
    name = "fitted curve and step" if shape == ChangeShape.BOTH else "fitted change"
    return SeriesFit(stored, name, margins)
