"""Panels over cells: how much each changed, and when."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .._shared.flags import ChangeShape
from . import finding, panels, reading
from .maps import Canvas
from .schema import DETAILS
from .text import literal
from .time_axis import TimeScale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHOWN = ("field_shift", "cell_shift", "field_drift", *DETAILS)
#: For the maps that are no shift: the colour bar's label, and the title.
_WORDS = {
    "member_agreement": ("Share of members", "members that agree on the sign"),
    "correlation_before": ("Correlation", "correlation with the pattern, before {}"),
    "correlation_after": ("Correlation", "correlation with the pattern, from {}"),
    "timing_shift": ("Delay (days)", "timing of the cycle"),
}
#: The share of the members from which they count as agreeing, as in the IPCC's reports.
_AGREED = 0.8
#: The characters that fit along a colour bar.
_BAR_WIDTH = 22


def _label(result: xr.Dataset, show: str, values: xr.DataArray) -> str:
    if show in _WORDS:
        return _WORDS[show][0]
    name = "Drift" if show == "field_drift" else "Shift"
    if finding.kind(result) != "mean":
        name = f"Change in {finding.measure(result)}"
    units = finding.units(values)
    text = f"{name} ({units})" if units else name
    return literal(textwrap.fill(text, _BAR_WIDTH, break_long_words=False))


def _when(change: xr.Dataset, show: str) -> str:
    if show == "field_drift":
        return (
            "besides the step" if finding.shape(change) == ChangeShape.BOTH else "over the record"
        )
    if reading.is_segmentation(change):
        return f"at {finding.date(change)}"
    if show == "cell_shift":
        return "at each cell's best date"
    shape = finding.shape(change)
    if shape == ChangeShape.GRADUAL:
        return "from early to late in the record"
    note = {ChangeShape.UNDECIDED: ", if it was a step", ChangeShape.NONE: ", not significant"}.get(
        shape, ""
    )
    return f"at {finding.date(change)}{note}"


def _limit(values: xr.DataArray, significant: xr.DataArray, own_dates: bool) -> float:
    """The end of the colour scale."""
    sizes = [abs(values).where(significant)]
    # At a cell's own date, chance gives large shifts near the ends of the record.
    if not own_dates or not significant.any():
        sizes.append(abs(values))
    ends = [float(size.quantile(0.99, method="higher")) for size in sizes if size.count()]
    return max(ends, default=0) or 1.0


def agreeing(result: xr.Dataset, variable: str) -> tuple[xr.DataArray, str] | None:
    """The cells to stipple in an ensemble's map, and the words for the dots."""
    if not finding.has_map(result, "member_agreement"):
        return None
    marked = reading.cell_map(result, "member_agreement", variable) >= _AGREED
    return marked, f"dots: {100 * _AGREED:g}% or more of the members agree"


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
    """Map `show` at one `change`. All changes of the `result` share a scale."""
    values = reading.cell_map(change, show, variable)
    canvas, ax = Canvas(values), panels.given_or_new(ax)
    significant = reading.cell_map(change, "cell_qvalue", variable) <= level
    pair = ("correlation_before", "correlation_after")  # which share a scale
    sizes = [reading.cell_map(result, own, variable) for own in (pair if show in pair else [show])]
    limit = style.get("vmax") or _limit(
        abs(sizes[0]).clip(min=abs(sizes[-1]).fillna(0)),
        reading.cell_map(result, "cell_qvalue", variable) <= level,
        own_dates=show == "cell_shift",
    )
    if show == "member_agreement":
        style, limit = {"cmap": "viridis"} | ({} if "norm" in style else {"vmin": 0}) | style, 1
    if "norm" not in style:
        style = {"vmin": -limit, "vmax": limit} | style
    fade = show == "cell_shift" and bool(significant.any()) and not reading.is_segmentation(result)
    marked, key = significant, f"dots: FDR ≤ {100 * level:g}%"
    if show != "cell_shift" or reading.is_segmentation(result):
        marked, key = agreeing(change, variable) or (marked, key)
    drawn = canvas.draw(ax, values, marked, fade, **{"cmap": "RdBu_r"} | style)
    label = _label(result, show, values)
    clipped = "both" if abs(values).max() > limit else "neither"
    panels.colour_bar(ax, drawn, label * (canvas.y is not None), clipped)
    if canvas.y is None:
        ax.set_ylabel(label)
    key = key * bool(marked.any()) + "; others faded" * (fade and "alpha" not in style)
    what = "drift" if show == "field_drift" else "shift"
    if finding.kind(result) != "mean":
        what = f"change in {finding.measure(result)}"
    what = f"{what} {_when(change, show)}"
    if show in _WORDS:
        what = _WORDS[show][1].format(finding.date(change))
        what += f" {_when(change, show)}" * ("{}" not in _WORDS[show][1])
    panels.title(ax, f"{variable}: {what}", "; ".join(filter(None, [key, note])))
    return ax


def _cell_dates(
    result: xr.Dataset, time: TimeScale, variable: str, significant: xr.DataArray
) -> xr.DataArray:
    if reading.is_segmentation(result):
        sizes = abs(reading.cell_map(result, "cell_shift", variable)).where(significant)
        index = sizes.fillna(-1).argmax("change").where(sizes.notnull().any("change"))
        dates = np.array([time(c["change_time"].values) for c in reading.changes(result)])
    else:
        index = reading.cell_map(result, "cell_change_index", variable).where(significant)
        dates, own = time.values, int(result["change_index"])
        whole = dates.size >= result["n_times"] and np.fmax(index.max(), own) < dates.size
        if not whole or time.labels[own] != result["change_time"].values:
            raise ValueError(
                "The cells' dates are positions on the input's time axis, and this result's "
                "was cropped or reordered. Plot the whole result."
            )
    return index.copy(data=dates[index.fillna(0).values.astype(int)]).where(index.notnull())


def draw_dates(
    ax: "Axes | None",
    result: xr.Dataset,
    time: TimeScale,
    *,
    variable: str,
    level: float,
    style: dict[str, Any],
) -> "Axes":
    rates = reading.cell_map(result, "cell_qvalue", variable)
    dates = _cell_dates(result, time, variable, rates <= level)
    span = (float(dates.min()), float(dates.max())) if dates.count() else (0, 0)
    low, high = span if span[0] < span[1] else (time.values.min(), time.values.max())
    canvas, ax = Canvas(dates), panels.given_or_new(ax)
    limits = {} if "norm" in style else {"vmin": low, "vmax": high}
    drawn = canvas.draw(ax, dates, None, False, **{"cmap": "viridis"} | limits | style)
    bar = panels.colour_bar(ax, drawn, time.title)
    time.mark(bar.ax.yaxis, *drawn.get_clim())
    tested = rates.notnull().any("change") if "change" in rates.dims else rates.notnull()
    canvas.shade(ax, tested & dates.isnull())
    panels.title(
        ax,
        f"{variable}: date of change{finding.scope(result)} (white: FDR above {100 * level:g}%)",
        "The field drifts, so these dates may mark no step" * finding.drifts(result),
    )
    return ax
