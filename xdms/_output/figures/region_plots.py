"""The figure of a result of `regions`: each region's series, and outlines on a map."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..._shared.flags import LEVEL, ChangeShape
from ..._shared.types import Array
from ..results import reading
from ..text import literal
from ..words import finding, periods, region_summary, small_print
from . import fits, headlines, panels, timelines
from .cell_axes import most_marked_layer
from .maps import Canvas, marker_area
from .page import Page
from .shifts import add_scale, agreeing, draw_shift
from .sphere import LongitudeLatitude
from .time_axis import TimeScale

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The colours of the first regions. They stand out on red and blue. Others are grey.
_COLOURS = ("#000000", "#009E73", "#E69F00", "#AA3399", "#7A5C00")
#: More maps or series than this do not fit on a page.
_MOST_MAPS, _MOST_SERIES = 3, 4
#: Later regions are outlined without their numbers, which would hide the map.
_MOST_NUMBERED = 20


def _colour(region: xr.Dataset) -> str:
    number = int(region["region"])
    return _COLOURS[number - 1] if number <= len(_COLOURS) else "0.35"


def _corners(centres: Array) -> Array:
    """Return the corners of a mesh's cells, which lie midway between their centres."""
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (padded[1:, 1:] + padded[1:, :-1] + padded[:-1, 1:] + padded[:-1, :-1]) / 4


def _border(page: Page, inside: Array) -> Array:
    """Return the sides between cells inside and outside, as (side, end, x or y)."""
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
    """Return the central cell. If the map's edge cuts a region, it is in the larger piece."""
    across = np.sort(x)
    gaps = np.diff(across, append=across[-1])
    in_main_piece = np.ones(x.size, bool)
    if gaps.max() > np.ptp(x) / 2:
        is_left = x <= across[gaps.argmax()]
        in_main_piece = is_left if is_left.mean() > 0.5 else ~is_left
    centre_x, centre_y = np.median(x[in_main_piece]), np.median(y[in_main_piece])
    return int(np.hypot(x - centre_x, y - centre_y).argmin())


def _outline(
    ax: "Axes", canvas: Canvas, heights: xr.DataArray, region: xr.Dataset, transform: dict[str, Any]
) -> None:
    """Draw a line around a region, or rings around its points, and write its number."""
    page, inside = canvas.page(ax), canvas.values(region_summary.cells(region)) > 0
    # Along one axis, a cell is drawn at the height of its value.
    y = canvas.values(heights) if page.y is None else page.y
    placed = inside & np.isfinite(page.x + y)
    colour, number = _colour(region), int(region["region"])
    if not placed.any():
        return
    x, y = page.x[placed], y[placed]
    if page.filled:
        from matplotlib.collections import LineCollection

        sides = list(_border(page, inside))
        lines = LineCollection(
            sides, color=colour, linewidth=1.6, capstyle="round", zorder=2.7, **transform
        )
        ax.add_collection(lines, autolim=False)
    else:
        size = 2.6 * marker_area(inside.size)
        ax.scatter(x, y, s=size, facecolors="none", edgecolors=colour, linewidths=1.2, **transform)
    if number <= _MOST_NUMBERED:
        middle = _middle(x, y)
        box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": colour}
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": "small", "bbox": box}
        ax.text(x[middle], y[middle], str(number), color=colour, **style | transform)


def _draw_shifts(
    ax: "Axes", result: xr.Dataset, variable: str, style: dict[str, Any], note: str
) -> None:
    """Map each cell's shift at its region's date."""
    shifts = reading.cell_map(result, "cell_shift", variable)
    in_regions = shifts.where(reading.cell_map(result, "region_id", variable) > 0)
    ends = [float(abs(sizes).quantile(0.99)) for sizes in (shifts, in_regions) if sizes.count()]
    end = style.get("vmax") or max(ends, default=0) or 1.0
    limits = {} if "norm" in style else {"vmin": -end, "vmax": end}
    marked, key = agreeing(result, variable) or (None, "")
    canvas = Canvas(shifts)
    drawn = canvas.draw(ax, shifts, marked, fade=False, **{"cmap": "RdBu_r"} | limits | style)
    units = finding.units(shifts)
    name = "Shift" if finding.kind(result) == "mean" else f"Change in {finding.measure(result)}"
    add_scale(ax, canvas, drawn, shifts, f"{name} ({units})" if units else name, end)
    when = "at the likeliest date, not significant"
    if region_summary.regions_of(result):
        when = "at each region's date (outside: at region 1's)"
    panels.title(ax, f"{variable}: shift {when}", key, note)


def draw_map(ax: "Axes | None", result: xr.Dataset, variable: str, style: dict[str, Any]) -> "Axes":
    """Outline the regions on a map of the shifts, or of the trend if no region has a date.

    Of several levels or members, the one with the most cells in regions is drawn.
    """
    numbers = reading.cell_map(result, "region_id", variable)
    layer = most_marked_layer(numbers > 0)
    note = reading.selection_text(numbers, layer, " = ")
    result = result.isel(layer)
    regions = region_summary.regions_of(result)
    cells = reading.cell_map(result, "cell_shift", variable)
    canvas, ax = Canvas(cells), panels.given_or_new(ax)
    is_undated = all(region_summary.shape(region) == ChangeShape.GRADUAL for region in regions)
    if is_undated and finding.has_map(result, "field_trend"):
        draw_shift(
            ax,
            result,
            result,
            variable=variable,
            show="field_trend",
            level=LEVEL,
            style=style,
            note=note,
        )
        trends = reading.cell_map(result, "field_trend", variable)
        cells = trends * headlines.trend_units(result, trends).factor
    else:
        _draw_shifts(ax, result, variable, style, note)

    transform = canvas.transform(ax, style.get("transform"))
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    for region in reversed(regions):
        if region_summary.variable(region) == variable:
            _outline(ax, canvas, cells, region, transform)
    ax.set(**limits)
    return ax


def _series_title(region: xr.Dataset, variable: str) -> list[str]:
    """Return the lines that say when a region changed, and by how much."""
    number = f"Region {int(region['region'])} ({finding.pvalue(region)})"
    size = headlines.size_with_interval(region, "mean_change", variable)
    if not size:
        return [f"{number}: {region_summary.change(region, interval=False)}"]
    date = finding.date(region) + headlines.recovery(region)
    when = {
        ChangeShape.GRADUAL: f"gradual change {periods.of_change(region)}",
        ChangeShape.BOTH: f"a drift, and a step from {date}",
        ChangeShape.UNDECIDED: f"from {date} if it was a step and no drift",
    }.get(region_summary.shape(region), f"change from {date}")
    noun = "Step" if region_summary.shape(region) == ChangeShape.BOTH else "Change"
    return [f"{number}: {when}", f"{noun}: {size}"]


def draw_series(ax: "Axes | None", region: xr.Dataset, time: TimeScale) -> "Axes":
    """Draw the mean of one region with its fit, and mark its date if it has one."""
    ax, variable = panels.given_or_new(ax), region_summary.variable(region)
    units = reading.names(region, "series_units")[
        reading.names(region, "variables").index(variable)
    ]
    name = f"variance of {variable}" if finding.kind(region) == "variance" else variable
    series = timelines.Series(
        values=region["region_mean"],
        stored_fit=region["region_fit"],
        quantity=name if units in ("", "1") else f"{name} ({units})",
        label="mean of the region",
        colour=_colour(region),
    )
    stored = series.stored_fit.values
    margins = fits.change_margins([region], variable, time, stored)
    timelines.draw_data(ax, time, series, fits.SeriesFit(stored, "fitted change", margins))
    panels.legend(ax)
    if (shape := region_summary.shape(region)) != ChangeShape.GRADUAL:
        timelines.mark_date(ax, region, time, shape != ChangeShape.UNDECIDED)
    panels.title(ax, *_series_title(region, variable))
    return ax


def _draw_whole_field(ax: "Axes", result: xr.Dataset, time: TimeScale, variable: str) -> None:
    """Draw the mean of all cells with its straight line."""
    series = timelines.of_group(result, variable, "overall")
    fit = fits.without_change(result, time, series.values.values, series.stored_fit.values, None)
    timelines.draw_data(ax, time, series, fit)
    panels.legend(ax)


def _add_headline(figure: "Figure", result: xr.Dataset) -> None:
    """Write above the figure how many regions were found, with any cautions."""
    lines = [
        region_summary.headline(result),
        *headlines.whole_record_lines(result),
        small_print.flag_names(region_summary.as_a_whole(result)),
    ]
    text = literal("\n".join(filter(None, lines)))
    figure.suptitle(text, x=0.01, ha="left", fontsize="medium", fontweight="bold", wrap=True)


def draw_figure(
    result: xr.Dataset, time: TimeScale, variable: str | None, projection: Any, coastlines: bool
) -> "Figure":
    """Draw the first regions' series, or the field's mean if there is no region, and the maps."""
    regions = region_summary.regions_of(result)
    if variable is not None:
        regions = [region for region in regions if region_summary.variable(region) == variable]
    mapped = [*dict.fromkeys(map(region_summary.variable, regions))][:_MOST_MAPS]
    mapped = mapped or [variable or reading.names(result, "variables")[0]]
    shown = regions[:_MOST_SERIES]
    shows_whole_field = not shown and finding.has_map(result, "overall_mean")
    n_series = 1 if shows_whole_field else len(shown)

    sheet = panels.Sheet([panels.SERIES_HEIGHT] * n_series, len(mapped), columns=1)
    if shows_whole_field:
        _draw_whole_field(sheet.over_time(), result, time, mapped[0])
    for region in shown:
        draw_series(sheet.over_time(), region, time)
    for name in mapped:
        draw_map(sheet.map(projection), result, name, {"coastlines": coastlines})
    _add_headline(sheet.figure, result)
    if len(regions) == len(shown):
        return sheet.finish()
    return sheet.finish(
        f"{len(shown)} of {len(regions)} regions. For another, use plot.series(region=...)."
    )
