"""The figure of a result of `regions`: outlines on a map, beside each region's series."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .._shared.flags import ChangeShape
from .._shared.types import Array
from . import finding, panels, reading, region_summary, timelines
from .maps import Canvas, Page, most_marked_layer
from .sphere import LongitudeLatitude
from .text import literal
from .time_axis import TimeScale

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Of the regions whose series are drawn. They stand out on red and blue. Others are grey.
_COLOURS = ("#000000", "#009E73", "#E69F00", "#AA3399", "#7A5C00")
_MOST_MAPS = 3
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
        lines = LineCollection(sides, color=colour, linewidth=1.6, capstyle="round", **where)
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
    note = ", ".join(f"{dim} = {ids[dim].values[i]}" for dim, i in layer.items())
    result = result.isel(layer)
    shifts, regions = reading.cell_map(result, "cell_shift", variable), region_summary.found(result)
    canvas, ax = Canvas(shifts), panels.given_or_new(ax)
    inside = shifts.where(ids.isel(layer) > 0)
    ends = [float(abs(own).quantile(0.99)) for own in (shifts, inside) if own.count()]
    limit = style.get("vmax") or max(ends, default=0) or 1.0
    limits = {} if "norm" in style else {"vmin": -limit, "vmax": limit}
    drawn = canvas.draw(ax, shifts, None, False, **{"cmap": "RdBu_r"} | limits | style)
    units = finding.units(shifts)
    label = literal(f"Shift in {finding.kind(result)}" + f" ({units})" * bool(units))
    clipped = "both" if abs(shifts).max() > limit else "neither"
    ax.figure.colorbar(drawn, cax=ax.inset_axes((1.03, 0, 0.03, 1)), label=label, extend=clipped)
    where, view = canvas.transform(ax, style.get("transform")), (ax.get_xlim(), ax.get_ylim())
    for region in reversed(regions):
        if region_summary.variable(region) == variable:
            _outline(ax, canvas, shifts, region, where)
    ax.set(xlim=view[0], ylim=view[1])
    when = "at each region's best split,\nand elsewhere at region 1's"
    when = when if regions else "at the likeliest date, not significant"
    panels.title(ax, f"{variable}: shift {when}", note)
    return ax


def draw_series(ax: "Axes | None", region: xr.Dataset, time: TimeScale) -> "Axes":
    ax, places, colour = panels.given_or_new(ax), time.values[time.order], _colour(region)
    series, fit = (region[name].values[time.order] for name in ("region_mean", "region_fit"))
    ax.plot(places, series, color="0.6", linewidth=0.9)
    ax.plot(places[np.isfinite(fit)], fit[np.isfinite(fit)], color=colour, linewidth=1.8)
    if (shape := region_summary.shape(region)) != ChangeShape.GRADUAL:
        dashes = ":" if shape == ChangeShape.UNDECIDED else "--"
        ax.axvline(time(region["change_time"].values), color=colour, linestyle=dashes, linewidth=1)
    variable = region_summary.variable(region)
    units = reading.names(region, "series_units")
    unit = units[reading.names(region, "variables").index(variable)]
    name = f"variance of {variable}" if finding.kind(region) == "variance" else variable
    ax.set_ylabel(literal(name + f" ({unit})" * (unit not in ("", "1"))))
    number = f"Region {int(region['region'])} ({finding.pvalue(region)})"
    panels.title(ax, f"{number}: {region_summary.change(region)}")
    time.frame(ax)
    return ax


def draw_figure(
    result: xr.Dataset, time: TimeScale, variable: str | None, projection: Any
) -> "Figure":
    regions = region_summary.found(result)
    regions = [own for own in regions if variable in (None, region_summary.variable(own))]
    names = [*dict.fromkeys(map(region_summary.variable, regions))][:_MOST_MAPS]
    names = names or [variable or reading.names(result, "variables")[0]]
    shown = regions[: len(_COLOURS)]
    size = (12.5 if shown else 7, 0.6 + max(3.9 * len(names), 1.7 * len(shown)))
    figure = panels.pyplot().figure(figsize=size, layout="constrained")
    parts = figure.subfigures(1, 2) if shown else [figure]
    for number, name in enumerate(names, start=1):
        ax = parts[0].add_subplot(len(names), 1, number, projection=projection)
        # A map keeps its proportions beside a tall column of series.
        if len(shown) > 2 * len(names) and projection is None:
            ax.set_box_aspect(0.8)
        draw_map(ax, result, name, {})
    for number, region in enumerate(shown, start=1):
        ax = draw_series(parts[1].add_subplot(len(shown), 1, number), region, time)
        if number < len(shown):
            ax.set_xlabel("")
    if len(regions) > len(shown):
        more = f"{len(shown)} of {len(regions)} regions. For another, use plot.series(region=...)."
        parts[1].supxlabel(more, fontsize="small")
    lines = filter(
        None,
        [region_summary.headline(result), timelines.caution(region_summary.as_a_whole(result))],
    )
    figure.suptitle(literal(". ".join(lines)), x=0.01, ha="left", wrap=True)
    return figure
