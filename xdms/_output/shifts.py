"""Panels over cells: how much each changed, and when."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .._shared.flags import ChangeShape
from . import finding, panels, reading
from .maps import Canvas
from .text import literal, sentence
from .time_axis import TimeScale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHOWN = ("field_shift", "cell_shift", "field_drift")
#: The characters that fit along a colour bar.
_BAR_WIDTH = 34


def _label(result: xr.Dataset, show: str, values: xr.DataArray) -> str:
    name = "Drift" if show == "field_drift" else "Shift"
    if finding.kind(result) != "mean":
        name = sentence(str(values.attrs.get("long_name", f"{name} in {finding.kind(result)}")))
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
    limit = style.get("vmax") or _limit(
        reading.cell_map(result, show, variable),
        reading.cell_map(result, "cell_qvalue", variable) <= level,
        own_dates=show == "cell_shift",
    )
    if "norm" not in style:
        style = {"vmin": -limit, "vmax": limit} | style
    fade = show == "cell_shift" and bool(significant.any()) and not reading.is_segmentation(result)
    drawn = canvas.draw(ax, values, significant, fade, **{"cmap": "RdBu_r"} | style)
    label = _label(result, show, values)
    clipped = "both" if abs(values).max() > limit else "neither"
    ax.figure.colorbar(drawn, ax=ax, label=label, pad=0.02, extend=clipped)
    if canvas.y is None:
        ax.set_ylabel(label)
    key = f"dots: FDR ≤ {100 * level:g}%" + "; others faded" * (fade and "alpha" not in style)
    noun = "drift" if show == "field_drift" else "shift"
    what = f"{variable}: {noun}" + finding.scope(result) * (finding.kind(result) != "mean")
    panels.title(ax, f"{what} {_when(change, show)} ({key})", note)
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
    bar = ax.figure.colorbar(drawn, ax=ax, label=time.title, pad=0.02)
    time.mark(bar.ax.yaxis, *drawn.get_clim())
    tested = rates.notnull().any("change") if "change" in rates.dims else rates.notnull()
    canvas.shade(ax, tested & dates.isnull())
    panels.title(
        ax,
        f"{variable}: date of change{finding.scope(result)} (white: FDR above {100 * level:g}%)",
        "The field drifts, so these dates may mark no step" * finding.drifts(result),
    )
    return ax
