"""Panels of the data over time: which means to draw, and how to draw them with their fits."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from ..._shared.flags import LEVEL, ChangeShape, Flag
from ..._shared.kinds import KINDS
from ..._shared.types import GROUPS, Array
from ..results import reading
from ..text import count, listed, literal
from ..words import cell_groups, estimates, finding, marked, small_print, verdict
from . import fits, headlines, panels
from .cell_axes import cell_names
from .time_axis import TimeScale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FIT_COLOUR, _DATE_COLOUR = "#D55E00", "#E69F00"
_GROUP_COLOURS = {"rising": "#B2182B", "falling": "#2166AC"}
_VERBS = {"rising": "rose", "falling": "fell"}
#: The y labels of the series that are not in the data's units.
_QUANTITIES = {"timing": "delay of {} (days)", "strength": "size of correlation with the pattern"}
#: A group's stations are named in the legend if that takes no more characters than this.
_LONGEST_NAMES = 28
#: From this many steps, the data's line is drawn thinner.
_MANY_STEPS = 400


class Series(NamedTuple):
    """One panel of data."""

    values: xr.DataArray
    stored_fit: xr.DataArray
    #: The label of the y axis, and that of the data in the legend.
    quantity: str
    label: str
    colour: str = _FIT_COLOUR
    #: The variable's name, if this is the mean of all its cells. Only that has sizes.
    sized_variable: str | None = None
    #: How its cells were chosen, if the summary counts others.
    note: str = ""


def mark_date(ax: "Axes", change: xr.Dataset, time: TimeScale, sure: bool = True) -> None:
    """Draw a line at the change's date, and a band over the date's interval."""
    place = time(change["change_time"].values)
    ax.axvline(place, color="0.15", linestyle="--" if sure else ":", linewidth=0.9)
    if "change_time_lower" in change:
        ends = (time(change[f"change_time_{end}"].values) for end in ("lower", "upper"))
        ax.axvspan(*ends, color=_DATE_COLOUR, alpha=0.3, linewidth=0, zorder=0)


def mark_changes(ax: "Axes", result: xr.Dataset, time: TimeScale) -> None:
    """Mark the date of each step. A gradual change has none: its fit shows its start and end."""
    for change in headlines.dated_changes(result):
        if change.get("change_shapes") != ChangeShape.GRADUAL:
            mark_date(ax, change, time, finding.shape_described(result) != ChangeShape.UNDECIDED)


def _quantity(result: xr.Dataset, variable: str, values: xr.DataArray) -> str:
    """Return the label of the y axis, such as "tas (K)" or "variance of tas (K2)"."""
    kind, name = KINDS[finding.kind(result)], variable
    if not (kind.kink or kind.driven or kind.plain):
        name = f"{finding.measure(result)} of {variable}"
    units = finding.units(values)
    return f"{name} ({units})" if units else name


def _direction_map(change: xr.Dataset) -> str:
    """Return the name of the map whose sign puts a cell among those that rose or that fell."""
    if reading.is_segmentation(change):
        return finding.step_map(change)
    is_gradual = finding.shape_described(change) == ChangeShape.GRADUAL
    if (is_gradual or finding.recovery(change)) and finding.has_map(change, "field_change"):
        return "field_change"
    if is_gradual and finding.has_map(change, "field_drift"):
        return "field_drift"
    return finding.step_map(change)


def _members_of_groups(result: xr.Dataset, variable: str) -> dict[str, xr.DataArray]:
    """Return the cells behind `rising_mean` and `falling_mean`. A cell's first change counts."""
    signs = xr.DataArray(0)
    for change in reading.changes(result):
        is_changed = reading.cell_map(change, "cell_qvalue", variable) <= LEVEL
        sizes = reading.cell_map(change, _direction_map(change), variable)
        of_change = np.sign(sizes.where(is_changed).fillna(0).values)
        signs = sizes.copy(data=np.where(signs == 0, of_change, signs))
    return {"rising": signs > 0, "falling": signs < 0}


def _is_single(result: xr.Dataset, variable: str) -> bool:
    """Return whether the variable has only one cell."""
    name = "cell_shift" if reading.is_regions(result) else "cell_qvalue"
    sizes = reading.cell_map(result, name, variable).sizes
    return all(size == 1 for dim, size in sizes.items() if dim != "change")


def _group_label(result: xr.Dataset, group: str, members: xr.DataArray) -> str:
    """Return words such as "mean of 9 cells that rose", or "Oslo, which fell"."""
    size, verb = int(members.sum()), _VERBS[group]
    if len(reading.changes(result)) > 1:
        verb += " first"
    which = f"{count(size, 'cell')} that {verb}"
    if members.ndim == 1 and (names := cell_names(members, members.dims[0])):
        named = listed([names[cell] for cell in np.flatnonzero(members)])
        if 0 < len(named) <= _LONGEST_NAMES:
            which = f"{named}, which {verb}"
    return f"mean of {which}" if size > 1 else which


def _label(result: xr.Dataset, variable: str, group: str) -> str:
    """Return what the legend calls the mean of a group of cells."""
    if _is_single(result, variable):
        return "data"
    if group == "overall" and result.attrs.get("weights") == "area":
        return "area-weighted mean"
    if group in ("overall", "strength"):
        return "mean of all cells"
    members = _members_of_groups(result, variable)
    if group in members:
        return _group_label(result, group, members[group])
    is_changed = any(cells.any() for cells in members.values())
    return "mean of the cells that changed" if is_changed else "mean of all cells"


def _note_on_count(result: xr.Dataset, variable: str, group: str) -> str:
    """Return two lines that say why the legend's count is not the summary's, or nothing if it is.

    The stored means are over the cells that changed by their own tests, split by their direction in
    the field's change. The summary counts the cells of `marked.moved`.
    """
    if group not in _VERBS or not estimates.are_given(result) or _is_single(result, variable):
        return ""
    if not small_print.describes_cells(result):
        return ""
    changes, verb = reading.changes(result), _VERBS[group]
    n_drawn = int(_members_of_groups(result, variable)[group].sum())
    n_counted = sum(int(getattr(marked.moved(change, variable), group).sum()) for change in changes)
    if n_counted == n_drawn:
        return ""
    sources = {verdict.marked_cells(change, variable).source for change in changes}
    if len(changes) > 1:
        rule = "by its own test" if "field_change_qvalue" in sources else "at its first change"
        return f"Here each cell counts once, {rule}.\nThe summary counts anew at each change"
    if "field_change_qvalue" in sources:
        return (
            f"Here: {count(n_drawn, 'cell')} that {verb}, each by its own test.\n"
            f"By the field's change, as in the summary, {n_counted:,} {verb}"
        )
    return (
        f"Here: {count(n_drawn, 'cell')} that {verb} in the field's change.\n"
        f"At their own dates, as in the summary, {n_counted:,} {verb}"
    )


def of_group(result: xr.Dataset, variable: str, group: str) -> Series:
    """Return the panel for the result variables `<group>_mean` and `<group>_fit`."""
    mean = reading.cell_map(result, f"{group}_mean", variable)
    quantity = _QUANTITIES.get(group, "").format(variable) or _quantity(result, variable, mean)
    return Series(
        values=mean,
        stored_fit=reading.cell_map(result, f"{group}_fit", variable),
        quantity=quantity,
        label=_label(result, variable, group),
        colour=_GROUP_COLOURS.get(group, _FIT_COLOUR),
        sized_variable=variable if group == "overall" else None,
        note=_note_on_count(result, variable, group),
    )


def _changed_groups(result: xr.Dataset, variable: str) -> list[str]:
    """Return which of "rising" and "falling" are worth a panel, with the larger first."""
    sizes = {name: int(cells.sum()) for name, cells in _members_of_groups(result, variable).items()}
    # False discoveries alone can make a group of that share.
    groups = [name for name, size in sizes.items() if size > LEVEL * sum(sizes.values())]
    return sorted(groups, key=lambda name: -sizes[name])


def _shows_in_the_mean(change: xr.Dataset, variable: str) -> bool:
    """Return whether a change is widespread, and its interval in the mean leaves out zero."""
    lower = reading.cell_map(change, "mean_change_lower", variable)
    upper = reading.cell_map(change, "mean_change_upper", variable)
    is_widespread = verdict.marked_cells(change, variable).source == "field_change_qvalue"
    return is_widespread and bool((lower > 0) | (upper < 0))


def _groups_to_draw(result: xr.Dataset, variable: str) -> list[str]:
    """Return the groups of cells whose means get a panel, with the most telling first."""
    is_changed = reading.is_segmentation(result) or finding.shape_described(result)
    changes = reading.changes(result) if is_changed else []
    groups = []
    if changes and not _is_single(result, variable):
        groups = _changed_groups(result, variable)
    if reading.is_segmentation(result) and finding.has_map(result, "mean_change"):
        # The groups go by the sign of a plain step, which a drift beside it can reverse.
        moved = [marked.moved(change, variable) for change in changes]
        groups = [name for name in groups if any(getattr(cells, name).any() for cells in moved)]
    if groups and finding.has_map(result, "mean_change"):
        if len(groups) == 1 and all(_shows_in_the_mean(change, variable) for change in changes):
            return ["overall"]
        return [*groups, "overall"]
    if changes and finding.has_map(result, "timing_mean"):
        if all(cell_groups.is_in_timing(change, variable) for change in changes):
            return ["timing", "overall"]
        return [*(groups or ["overall"]), "timing"]
    if not groups and finding.has_map(result, "strength_mean"):
        return ["strength"]  # correlations of both signs would cancel
    return groups or ["overall"]


def series_of(result: xr.Dataset, variable: str, cells: str | None = None) -> list[Series]:
    """Return the panel for the mean of the given `cells`, or by default all that are telling."""
    if not finding.has_map(result, "overall_mean"):
        if cells or "field_series" not in result:
            return []
        label = "the field along its pattern of change"
        return [Series(result["field_series"], result["field_fit"], "Standard deviations", label)]
    if cells and cells not in GROUPS:
        return []
    groups = [cells] if cells else _groups_to_draw(result, variable)
    every = [of_group(result, variable, group) for group in groups]
    return [series for series in every if series.values.count()]


def caption(result: xr.Dataset, series: Series) -> str:
    """Return the lines above a panel: the sizes of its series, or any note on its cells."""
    if series.sized_variable:
        return headlines.sizes_of_mean(result, series.sized_variable)
    return series.note


def draw_series(ax: "Axes", result: xr.Dataset, time: TimeScale, series: Series) -> None:
    """Draw a series of `test` or `segment` with its fit, and mark the dates of the changes."""
    values = series.values.values
    fit = fits.of_series(result, time, values, series.stored_fit.values, series.sized_variable)
    draw_data(ax, time, series, fit)
    # A method that knows only steps has fitted one to what looks like a trend.
    if int(result["flags"]) & Flag.TREND and "change_shape" not in result and finding.shape(result):
        line = fits.least_squares_line(time.values, values)
        _draw_line(ax, time, line, color="0.15", linewidth=0.9, label="linear trend")
    panels.legend(ax)
    mark_changes(ax, result, time)


def _draw_line(ax: "Axes", time: TimeScale, line: Array, **style: str | float) -> None:
    """Draw a fit unbroken across the steps that have no data."""
    steps = time.order[np.isfinite(line[time.order])]
    ax.plot(time.values[steps], line[steps], **style)  # type: ignore[arg-type]


def _draw_bands(ax: "Axes", time: TimeScale, fit: fits.SeriesFit, colour: str) -> None:
    """Shade each of the fit's bands. Only the first is named in the legend."""
    label = "95% interval of size"
    for margin in fit.margins:
        steps = time.order[np.isfinite(fit.values + margin)[time.order]]
        if not steps.size:
            continue
        around = np.append(steps, steps[::-1])
        edge = np.append((fit.values - margin)[steps], (fit.values + margin)[steps[::-1]])
        ax.fill(time.values[around], edge, color=colour, alpha=0.22, linewidth=0, label=label)
        label = ""


def draw_data(ax: "Axes", time: TimeScale, series: Series, fit: fits.SeriesFit) -> None:
    """Draw the data in grey, its fit with any band in colour, and label the axes."""
    values = series.values.values[time.order]
    is_known = np.pad(np.isfinite(values), 1)
    # A value between two gaps has no line to show it, and so gets a dot.
    is_alone = is_known[1:-1] & ~is_known[2:] & ~is_known[:-2]
    ax.plot(
        time.values[time.order],
        values,
        color="0.5",
        linewidth=0.9 if values.size < _MANY_STEPS else 0.5,
        label=literal(series.label),
        marker="." if is_alone.any() else "",
        markersize=2,
        markevery=is_alone,
    )
    _draw_line(ax, time, fit.values, color=series.colour, linewidth=1.7, label=fit.name)
    _draw_bands(ax, time, fit, series.colour)
    ax.set_ylabel(literal(panels.wrapped(series.quantity, panels.AXIS_TITLE)))
    panels.plain_numbers(ax.yaxis)
    time.frame(ax)
