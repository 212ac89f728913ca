"""Panels over cells: each cell's trend, how much it changed, and when."""

import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from ..._shared.flags import ChangeShape
from ..results import reading
from ..results.schema import DETAILS
from ..text import literal
from ..words import finding, periods, verdict
from . import headlines, panels
from .maps import Canvas
from .time_axis import TimeScale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The result variables that can be mapped.
SHOWN = ("field_change", "field_trend", "field_shift", "cell_shift", "field_drift", *DETAILS)
#: What a colour bar calls each map.
_SCALE_NAMES = {
    "field_change": "Change",
    "field_trend": "Trend",
    "field_shift": "Shift",
    "cell_shift": "Shift",
    "field_drift": "Drift",
    "member_agreement": "Share of members",
    "correlation_before": "Correlation",
    "correlation_after": "Correlation",
    "timing_shift": "Delay (days)",
}
_CORRELATIONS = ("correlation_before", "correlation_after")
#: The share of the members from which they count as agreeing, as in the IPCC's reports.
_AGREED = 0.8
#: The characters that fit along a colour bar.
_BAR_WIDTH = 22
#: The factor by which the colour scale is widened for cells that lie along one axis.
_PALER = 2.5


class Dots(NamedTuple):
    """The cells to stipple, and the words that explain the dots."""

    cells: xr.DataArray
    key: str


def maps_of_change(result: xr.Dataset) -> list[str]:
    """Return the names of the maps that show the result's change best."""
    if finding.has_map(result, "field_change"):
        return ["field_change"]
    if finding.has_map(result, "correlation_before"):
        return list(_CORRELATIONS)
    names, shape = [finding.step_map(result)], finding.shape_described(result)
    if finding.has_map(result, "field_drift") and shape == ChangeShape.GRADUAL:
        names = ["field_drift"]
    elif finding.has_map(result, "field_drift") and shape == ChangeShape.BOTH:
        names.append("field_drift")
    if finding.has_map(result, "timing_shift"):
        names.append("timing_shift")
    return names


def qvalues(change: xr.Dataset, variable: str, show: str) -> xr.DataArray:
    """Return the false discovery rates by which the map `show` is stippled."""
    if show == "field_trend":
        name = "field_trend_qvalue"
    elif show == "cell_shift" and not reading.is_segmentation(change):
        name = "cell_qvalue"
    else:
        name = verdict.marked_cells(change, variable).source
    return reading.cell_map(change, name, variable)


def _scale_name(result: xr.Dataset, show: str) -> str:
    """Return what the colour bar calls the map `show`, such as "Shift" or "Change in variance"."""
    if show in DETAILS or show == "field_trend" or finding.kind(result) == "mean":
        return _SCALE_NAMES[show]
    return f"Change in {finding.measure(result)}"


def _when(change: xr.Dataset, show: str) -> str:
    """Return the date or the period that a map is for."""
    is_test = not reading.is_segmentation(change)
    shape = finding.shape_of_change(change)
    if show == "cell_shift" and is_test:
        return "at each cell's best date"
    if show == "field_drift":
        when = periods.of_record(change)
        return f"{when}, besides the step" if shape == ChangeShape.BOTH else when
    if shape == ChangeShape.GRADUAL and show == "field_change":
        when = periods.of_change(change)
    elif shape == ChangeShape.GRADUAL and is_test:
        when = f"from early to late in the record, {periods.of_record(change)}"
    else:
        when = f"at {finding.date(change)}"
    if is_test and finding.shape_described(change) == ChangeShape.NONE:
        return f"{when}, not significant"
    if shape == ChangeShape.BOTH and show == "field_change":
        return f"{when}, besides the drift"
    return f"{when}, if it was a step" if is_test and shape == ChangeShape.UNDECIDED else when


def _subject(change: xr.Dataset, show: str) -> str:
    """Return what a map shows, in the words of its title."""
    if show == "field_trend":
        return f"trend {periods.of_record(change)}"
    if show in _CORRELATIONS:
        side = "before" if show == "correlation_before" else "from"
        return f"correlation with the pattern, {side} {finding.date(change)}"
    what = {
        "member_agreement": "members that agree on the sign",
        "timing_shift": "timing of the cycle",
    }.get(show, _scale_name(change, show).lower())
    return f"{what} {_when(change, show)}"


def _largest_usual(sizes: list[xr.DataArray]) -> float:
    """Return the largest of the maps' 99th percentiles, or 1 if that is no end for a scale."""
    ends = [float(size.quantile(0.99, method="higher")) for size in sizes if size.count()]
    return max(ends, default=0) or 1.0


def _scale_end(result: xr.Dataset, variable: str, show: str, level: float) -> float:
    """Return the end of the colour scale, which all changes and both correlations share."""
    if show == "member_agreement":
        return 1.0
    sizes = abs(reading.cell_map(result, show, variable))
    if show == "field_trend":
        return _largest_usual([sizes])
    if show in _CORRELATIONS:
        before, after = (abs(reading.cell_map(result, name, variable)) for name in _CORRELATIONS)
        sizes = before.clip(min=after.fillna(0))
    significant = sizes.where(reading.cell_map(result, "cell_qvalue", variable) <= level)
    # At a cell's own date, chance gives large shifts near the ends of the record.
    if show == "cell_shift" and significant.count():
        return _largest_usual([significant])
    return _largest_usual([significant, sizes])


def agreeing(result: xr.Dataset, variable: str) -> Dots | None:
    """Return the dots for where an ensemble's members agree, or None without an ensemble."""
    if not finding.has_map(result, "member_agreement"):
        return None
    cells = reading.cell_map(result, "member_agreement", variable) >= _AGREED
    return Dots(cells, f"dots: {100 * _AGREED:g}% or more of the members agree")


def _dots(change: xr.Dataset, variable: str, show: str, level: float) -> Dots:
    """Return the cells to stipple: where an ensemble's members agree, or else those significant."""
    is_at_own_dates = show == "cell_shift" and not reading.is_segmentation(change)
    if not is_at_own_dates and show != "field_trend" and (dots := agreeing(change, variable)):
        return dots if dots.cells.any() else Dots(dots.cells, "")
    cells, rate = qvalues(change, variable, show) <= level, f"FDR ≤ {100 * level:g}%"
    if not cells.any():
        return Dots(cells, f"no cell has {rate}")
    if show == "field_change" and verdict.marked_cells(change, variable).source == "cell_qvalue":
        return Dots(cells, f"dots: {rate} by each cell's own test")
    return Dots(cells, f"dots: {rate}")


def add_scale(
    ax: "Axes", canvas: Canvas, drawn: Any, values: xr.DataArray, label: str, end: float
) -> None:
    """Say what the values are: by a colour bar, or on the y axis if they are drawn along one."""
    if len(label) > _BAR_WIDTH:  # the units get a line of their own
        name, bracket, units = label.partition(" (")
        label = textwrap.fill(name, _BAR_WIDTH) + (f"\n({units}" if bracket else "")
    label = literal(label)
    if canvas.y is None:
        ax.set_ylabel(label)
        ax.axhline(0, color="0.6", linewidth=0.6, zorder=1)
        panels.plain_numbers(ax.yaxis)
    elif values.count():
        panels.colour_bar(ax, drawn, label, "both" if abs(values).max() > end else "neither")


def draw_shift(
    ax: "Axes | None",
    result: xr.Dataset,
    change: xr.Dataset,
    *,
    variable: str,
    show: str,
    level: float,
    style: dict[str, Any],
    note: str = "",
) -> "Axes":
    """Map the result variable `show` at one `change`. All changes of `result` share a scale."""
    stored = reading.cell_map(change, show, variable)
    units = headlines.ShownUnits(1, "" if show in DETAILS else finding.units(stored))
    if show == "field_trend":
        units = headlines.trend_units(result, stored)
    values = stored * units.factor
    canvas, ax = Canvas(values), panels.given_or_new(ax)

    end = style.get("vmax") or units.factor * _scale_end(result, variable, show, level)
    if canvas.y is None:  # the height tells the size, and dots show best on pale colours
        end *= _PALER
    is_share = show == "member_agreement"
    defaults: dict[str, Any] = {"cmap": "viridis" if is_share else "RdBu_r"}
    if "norm" not in style:
        defaults |= {"vmin": 0 if is_share else -end, "vmax": end}
    dots = _dots(change, variable, show, level)
    fade = show == "cell_shift" and not reading.is_segmentation(result) and bool(dots.cells.any())
    drawn = canvas.draw(ax, values, dots.cells, fade, **defaults | style)

    keys = [dots.key]
    if fade and "alpha" not in style:
        keys.append("others faded")
    if canvas.y is None and finding.has_map(change, f"{show}_stderr"):
        errors = reading.cell_map(change, f"{show}_stderr", variable) * units.factor
        canvas.draw_bars(ax, values, 2 * errors)
        keys.append("bars: ± 2 standard errors")
    name = _scale_name(result, show)
    add_scale(ax, canvas, drawn, values, f"{name} ({units.name})" if units.name else name, end)
    key = "; ".join(filter(None, [*keys, note]))
    panels.title(ax, f"{variable}: {_subject(change, show)}", key)
    return ax


def _dates_by_largest_shift(
    result: xr.Dataset, time: TimeScale, variable: str, significant: xr.DataArray
) -> xr.DataArray:
    """Return the date of the change of `segment` at which each cell's shift is largest."""
    sizes = abs(reading.cell_map(result, "cell_shift", variable)).where(significant)
    largest = sizes.fillna(-1).argmax("change")
    dates = np.array([time(change["change_time"].values) for change in reading.changes(result)])
    return largest.copy(data=dates[largest.values]).where(sizes.notnull().any("change"))


def _dates_by_own_split(
    result: xr.Dataset, time: TimeScale, variable: str, significant: xr.DataArray
) -> xr.DataArray:
    """Return the date of each cell's best split in a result of `test`."""
    steps = reading.cell_map(result, "cell_change_index", variable).where(significant)
    field_step, n_steps = int(result["change_index"]), time.values.size
    is_whole = n_steps >= result["n_times"] and np.fmax(steps.max(), field_step) < n_steps
    if not is_whole or time.labels[field_step] != result["change_time"].values:
        raise ValueError(
            "The cells' dates are positions on the input's time axis, and this result's "
            "was cropped or reordered. Plot the whole result."
        )
    return steps.copy(data=time.values[steps.fillna(0).values.astype(int)]).where(steps.notnull())


def draw_dates(
    ax: "Axes | None",
    result: xr.Dataset,
    time: TimeScale,
    *,
    variable: str,
    level: float,
    style: dict[str, Any],
) -> "Axes":
    """Map the date of each significant cell's change."""
    rates = reading.cell_map(result, "cell_qvalue", variable)
    dating = _dates_by_largest_shift if reading.is_segmentation(result) else _dates_by_own_split
    dates = dating(result, time, variable, rates <= level)
    distinct = np.unique(dates.values[np.isfinite(dates.values)])
    span = distinct if distinct.size > 1 else time.values
    canvas, ax = Canvas(dates), panels.given_or_new(ax)
    limits = {} if "norm" in style else {"vmin": span.min(), "vmax": span.max()}
    drawn = canvas.draw(ax, dates, marked=None, fade=False, **{"cmap": "viridis"} | limits | style)
    if canvas.y is None:
        ax.set_ylabel(time.title)
        time.mark(ax.yaxis, *ax.get_ylim())
    elif distinct.size > 1:
        time.mark(panels.colour_bar(ax, drawn, time.title).ax.yaxis, *drawn.get_clim())
    tested = rates.notnull().any("change") if "change" in rates.dims else rates.notnull()
    canvas.shade(ax, tested & dates.isnull())

    what = f"{variable}: date of change{finding.scope(result)}"
    lines = [f"{what} (white: FDR above {100 * level:g}%)"]
    if distinct.size == 1:
        lines.append(f"Every coloured cell: {time.name(time.nearest_step(distinct[0]))}")
    if finding.drifts(result):
        lines.append("The field drifts, so these dates may mark no step")
    panels.title(ax, *lines)
    return ax
