"""The figure of a result of `regions`: each region's series, and outlines on a map."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .._shared.flags import ChangeShape
from .._shared.types import Array
from . import finding, panels, reading, region_summary, small_print, timelines
from .maps import Canvas, Page, most_marked_layer
from .shifts import agreeing
from .sphere import LongitudeLatitude
from .text import literal
from .time_axis import TimeScale

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Of the regions whose series are drawn. They stand out on red and blue. Others are grey.
_COLOURS = ("#000000", "#009E73", "#E69F00", "#AA3399", "#7A5C00")
_MOST_MAPS, _MOST_SERIES = 3, 4
_MOST_NUMBERED = 20


def _colour(region: xr.Dataset) -> str:
    number = int(region["region"])
    return _COLOURS[number - 1] if number <= len(_COLOURS) else "0.35"


def _corners(centres: Array) -> Array:
    """Of a mesh's cells, midway between their centres."""
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (padded[1:, 1:] + padded[1:, :-1] + padded[:-1, 1:] + padded[:-1, :-1]) / 4


def _border(page: Page, inside: Array) -> Array:
    """The sides between cells inside and outside, as (side, end, x or y)."""
    grid: Any = page.pixels or page
    x, y = (grid.x, grid.y) if grid.x.ndim == 2 else np.meshgrid(grid.x, grid.y)
    inside = page.spread(1.0 * inside, outside=0) > 0
    if x.shape == inside.shape:
        x, y = _corners(x), _corners(y)
    corners, padded, sides = np.stack([x, y], axis=-1), np.pad(inside, 1), []
    if isinstance(page.view, LongitudeLatitude) and np.allclose(abs(x[:, -1] - x[:, 0]), 360):
        padded[:, 0], padded[:, -1] = padded[:, -2], padded[:, 1]
    for differs, (down, right) in (
        (padded[1:, 1:-1] != padded[:-1, 1:-1], (0, 1)),
        (padded[1:-1, 1:] != padded[1:-1, :-1], (1, 0)),
    ):
        row, column = np.nonzero(differs)
        sides.append(np.stack([corners[row, column], corners[row + down, column + right]], axis=1))
    return np.concatenate(sides)


def _middle(x: Array, y: Array) -> int:
    """The central cell. Of a region that the map's edge cuts in two, that of the larger part."""
    across = np.sort(x)
    gaps, part = np.diff(across, append=across[-1]), np.ones(x.size, bool)
    if gaps.max() > np.ptp(x) / 2:
        left = x <= across[gaps.argmax()]
        part = left if left.mean() > 0.5 else ~left
    return int(np.hypot(x - np.median(x[part]), y - np.median(y[part])).argmin())


def _outline(
    ax: "Axes", canvas: Canvas, shifts: xr.DataArray, region: xr.Dataset, where: dict[str, Any]
) -> None:
    page, inside = canvas.page(ax), canvas.values(region_summary.cells(region)) > 0
    y = canvas.values(shifts) if page.y is None else page.y
    placed, colour, number = (
        inside & np.isfinite(page.x + y),
        _colour(region),
        int(region["region"]),
    )
    if not placed.any():
        return
    x, y = page.x[placed], y[placed]
    if page.filled:
        from matplotlib.collections import LineCollection

        sides = list(_border(page, inside))
        lines = LineCollection(
            sides, color=colour, linewidth=1.6, capstyle="round", zorder=2.7, **where
        )
        ax.add_collection(lines, autolim=False)
    else:
        size = 2.6 * float(np.clip(3e4 / inside.size, 2, 70))
        ax.scatter(x, y, s=size, facecolors="none", edgecolors=colour, linewidths=1.2, **where)
    if number <= _MOST_NUMBERED:
        middle = _middle(x, y)
        box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": colour}
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": "small", "bbox": box}
        ax.text(x[middle], y[middle], str(number), color=colour, **style | where)


def draw_map(ax: "Axes | None", result: xr.Dataset, variable: str, style: dict[str, Any]) -> "Axes":
    """Of several levels or members, the one with the most cells in regions is drawn."""
    ids = reading.cell_map(result, "region_id", variable)
    layer = most_marked_layer(ids > 0)
    note = reading.selection_text(ids, layer, " = ")
    result = result.isel(layer)
    shifts, regions = reading.cell_map(result, "cell_shift", variable), region_summary.found(result)
    canvas, ax = Canvas(shifts), panels.given_or_new(ax)
    inside = shifts.where(ids.isel(layer) > 0)
    ends = [float(abs(own).quantile(0.99)) for own in (shifts, inside) if own.count()]
    limit = style.get("vmax") or max(ends, default=0) or 1.0
    limits = {} if "norm" in style else {"vmin": -limit, "vmax": limit}
    marked, key = agreeing(result, variable) or (None, "")
    drawn = canvas.draw(ax, shifts, marked, False, **{"cmap": "RdBu_r"} | limits | style)
    units = finding.units(shifts)
    name = "Shift" if finding.kind(result) == "mean" else f"Change in {finding.measure(result)}"
    label = literal(name + f" ({units})" * bool(units))
    clipped = "both" if abs(shifts).max() > limit else "neither"
    panels.colour_bar(ax, drawn, label, clipped)
    where, view = canvas.transform(ax, style.get("transform")), (ax.get_xlim(), ax.get_ylim())
    for region in reversed(regions):
        if region_summary.variable(region) == variable:
            _outline(ax, canvas, shifts, region, where)
    ax.set(xlim=view[0], ylim=view[1])
    when = "at each region's date (outside: at region 1's)"
    when = when if regions else "at the likeliest date, not significant"
    panels.title(ax, f"{variable}: shift {when}", key, note)
    return ax


def draw_series(ax: "Axes | None", region: xr.Dataset, time: TimeScale) -> "Axes":
    ax, places, colour = panels.given_or_new(ax), time.values[time.order], _colour(region)
    series, fit = (region[name].values[time.order] for name in ("region_mean", "region_fit"))
    timelines.draw_data(ax, places, series, fit, colour)
    if (shape := region_summary.shape(region)) != ChangeShape.GRADUAL:
        timelines.mark_date(ax, region, time, shape != ChangeShape.UNDECIDED)
    variable = region_summary.variable(region)
    units = reading.names(region, "series_units")
    unit = units[reading.names(region, "variables").index(variable)]
    name = f"variance of {variable}" if finding.kind(region) == "variance" else variable
    ax.set_ylabel(
        literal(panels.wrapped(name + f" ({unit})" * (unit not in ("", "1")), panels.AXIS_TITLE))
    )
    number = f"Region {int(region['region'])} ({finding.pvalue(region)})"
    panels.title(ax, f"{number}: {region_summary.change(region, interval=False)}")
    time.frame(ax)
    return ax


def draw_figure(
    result: xr.Dataset, time: TimeScale, variable: str | None, projection: Any, coastlines: bool
) -> "Figure":
    regions = region_summary.found(result)
    regions = [own for own in regions if variable in (None, region_summary.variable(own))]
    names = [*dict.fromkeys(map(region_summary.variable, regions))][:_MOST_MAPS]
    names = names or [variable or reading.names(result, "variables")[0]]
    shown = regions[:_MOST_SERIES]
    whole = (
        []
        if shown or not finding.has_map(result, "overall_mean")
        else [timelines.overall(result, names[0])]
    )
    sheet = panels.Sheet([panels.SERIES] * (len(shown) + len(whole)), len(names), columns=1)
    for series in whole:
        timelines.draw_panel(sheet.over_time(), time, series, "fit with no change")
    for region in shown:
        draw_series(sheet.over_time(), region, time)
    for name in names:
        draw_map(sheet.map(projection), result, name, {"coastlines": coastlines})
    lines = [
        region_summary.headline(result),
        small_print.flag_names(region_summary.as_a_whole(result)),
    ]
    sheet.figure.suptitle(
        literal("\n".join(filter(None, lines))),
        x=0.01,
        ha="left",
        fontsize="medium",
        fontweight="bold",
        wrap=True,
    )
    more = f"{len(shown)} of {len(regions)} regions. For another, use plot.series(region=...)."
    return sheet.finish(more * (len(regions) > len(shown)))
