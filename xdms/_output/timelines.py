"""Panels over time: the data with its fit, and the evidence for each date."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from .._shared.flags import ChangeShape
from .._shared.kinds import KINDS
from .._shared.types import GROUPS, Array
from . import effects, finding, panels, reading, schema, small_print
from .text import count, literal
from .time_axis import TimeScale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX, _SUM, _BAND = "#D55E00", "#0072B2", "#E69F00"
_COLOURS = {"rising": "#B2182B", "falling": "#2166AC"}
_FURTHER = {"timing": "delay of {} (days)", "strength": "size of correlation with the pattern"}
_MOST_DATES = 5
_FITS = {ChangeShape.GRADUAL: "fitted curve", ChangeShape.BOTH: "fitted curve and step"}


def _dated_changes(result: xr.Dataset) -> list[xr.Dataset]:
    undated = finding.shape(result) in (ChangeShape.NONE, ChangeShape.GRADUAL)
    return [] if undated and not reading.is_segmentation(result) else reading.changes(result)


def mark_date(ax: "Axes", change: xr.Dataset, time: TimeScale, sure: bool = True) -> None:
    """A line at the date, and a band over its interval."""
    ax.axvline(
        time(change["change_time"].values),
        color="0.15",
        linestyle="--" if sure else ":",
        linewidth=0.9,
    )
    if "change_time_lower" in change:
        ends = (time(change[f"change_time_{end}"].values) for end in ("lower", "upper"))
        ax.axvspan(*ends, color=_BAND, alpha=0.3, linewidth=0, zorder=0)


def _mark_changes(ax: "Axes", result: xr.Dataset, time: TimeScale) -> None:
    for change in _dated_changes(result):
        if change.get("change_shapes") == ChangeShape.GRADUAL:
            continue  # its fit shows where it starts and ends
        mark_date(ax, change, time, finding.shape(result) != ChangeShape.UNDECIDED)


def _headline(result: xr.Dataset) -> str:
    found, shape, scope = _dated_changes(result), finding.shape(result), finding.scope(result)
    dates = f"{len(found)} dates"
    if len(found) <= _MOST_DATES:
        dates = ", ".join(map(finding.date, found))
    noun = "Step" if finding.on_top(result) else "Change"
    plain = f"{noun}{'s' * (len(found) > 1)}{scope} from {dates}"
    if not found:
        # A test that has a shape looked for gradual change too, unless it removed that.
        any_shape = "change_shape" in result and not reading.is_segmentation(result)
        stepwise = finding.kind(result) == "mean" and (finding.on_top(result) or not any_shape)
        plain = f"No step found{scope}" if stepwise else f"No change{scope} found"
    if reading.is_segmentation(result):
        if len(found) == 1 and found[0].get("change_shapes") == ChangeShape.GRADUAL:
            return f"Gradual change{scope} {finding.span(found[0])}"
        if finding.drifts(result):
            slices = ", so a date may be a slice of the drift" if found else ""
            return f"{plain}\nBut {finding.subject(result)} drifts{slices}"
        weak = not found and shape != ChangeShape.NONE and "pvalue_record" in result
        return plain + "\nBut the record as a whole changed, too weakly to date" * weak
    test = f"({finding.pvalue(result)})"
    return {
        ChangeShape.GRADUAL: f"Gradual change{scope} {test}",
        ChangeShape.BOTH: f"Gradual change{scope}, and a step from {dates} {test}",
        ChangeShape.UNDECIDED: (
            f"Change{scope} {test}\n"
            f"The record cannot tell a step from a drift.\nIf it was a step: from {dates}"
        ),
    }.get(shape, f"{plain} {test}")


def headline(ax: "Axes", result: xr.Dataset, *more: str) -> None:
    panels.title(ax, _headline(result), small_print.flag_names(result), *more)


def _legend(ax: "Axes") -> None:
    spacing = {"borderaxespad": 0.1, "borderpad": 0.2, "handlelength": 1.3, "columnspacing": 1.2}
    ax.legend(loc="upper left", ncols=2, fontsize="small", edgecolor="none", **spacing)


def draw_evidence(ax: "Axes", result: xr.Dataset, time: TimeScale) -> None:
    order = time.order[result["max_profile"].notnull().values[time.order].argmax() :]
    curves = [(result["max_profile"], _MAX, "strongest cell")]
    if result["n_features"] > 1:
        typical = (result["sum_profile"] / result["n_features"]) ** 0.5
        curves.append((typical, _SUM, "all cells (root mean square)"))
    for curve, colour, name in curves:
        ax.plot(time.values[order], curve.values[order], color=colour, linewidth=1.4, label=name)
    _mark_changes(ax, result, time)
    score = schema.score_name(result.attrs["calibration"], finding.kind(result))
    ax.set_ylabel(f"Evidence\n({score.split()[-1]})")  # there is room for its last word only
    ax.set_ylim(0, 1.4 * float(np.nanmax([curve.max() for curve, _, _ in curves])) or 1)
    if curves[1:]:
        _legend(ax)
    time.frame(ax)


class Series(NamedTuple):
    """One panel of data."""

    values: xr.DataArray
    fit: xr.DataArray
    quantity: str
    label: str
    colour: str = _MAX


def _quantity(result: xr.Dataset, variable: str, values: xr.DataArray) -> str:
    kind = KINDS[finding.kind(result)]
    name = (
        variable
        if kind.kink or kind.driven or kind.plain
        else f"{finding.measure(result)} of {variable}"
    )
    return name + (f" ({units})" if (units := finding.units(values)) else "")


def _sizes(result: xr.Dataset, variable: str) -> dict[str, int]:
    """The cells in each group. Of several changes, the first that a cell shows counts."""
    shown = "field_drift" if finding.shape(result) == ChangeShape.GRADUAL else ""
    signs = xr.DataArray(0)
    for change in reading.changes(result):
        name = shown if shown and finding.has_map(change, shown) else finding.step_map(change)
        _, rising, falling = effects.groups(change, variable, name)
        signs = xr.where(
            signs.variable == 0, 1 * rising.cells.variable - falling.cells.variable, signs
        )
    return {"rising": int((signs > 0).sum()), "falling": int((signs < 0).sum())}


def _is_single(result: xr.Dataset, variable: str) -> bool:
    sizes = reading.cell_map(result, "cell_qvalue", variable).sizes
    return all(size == 1 for dim, size in sizes.items() if dim != "change")


def series_of(result: xr.Dataset, variable: str, cells: str | None = None) -> list[Series]:
    """The means of the given `cells`. By default of those that rose and that fell, or else all."""
    if not finding.has_map(result, "overall_mean"):
        if cells or "field_series" not in result:
            return []
        label = "the field along its pattern of change"
        return [Series(result["field_series"], result["field_fit"], "Standard deviations", label)]
    found = reading.is_segmentation(result) or finding.shape(result)
    changes, single = reading.changes(result) if found else [], _is_single(result, variable)
    sizes, first = _sizes(result, variable), " first" * (len(changes) > 1)
    labels = dict.fromkeys(["overall", "strength", "timing"], "mean of all cells")
    if any(sizes.values()):
        labels["timing"] = "mean of the cells that changed"
    for group, verb in (("rising", "rose"), ("falling", "fell")):
        size = sizes[group]
        labels[group] = f"{'mean of ' * (size > 1)}{count(size, 'cell')} that {verb}{first}"

    # False discoveries alone can make a group of that share.
    shown = [own for own in sizes if sizes[own] > finding.LEVEL * sum(sizes.values())]
    shown = sorted(shown, key=lambda own: -sizes[own]) if changes and not single else []
    shown = shown or ["overall"]
    if changes and finding.has_map(result, "timing_mean"):
        timing = all(effects.is_in_timing(own, variable) for own in changes)
        shown = ["timing", "overall"] if timing else [*shown, "timing"]
    if shown == ["overall"] and finding.has_map(result, "strength_mean"):
        shown = ["strength"]  # correlations of both signs would cancel
    panels_of_data = []
    for group in [cells] * (cells in GROUPS) if cells else shown:
        mean, fit = (
            reading.cell_map(result, f"{group}_{own}", variable) for own in ("mean", "fit")
        )
        quantity = _FURTHER.get(group, "").format(variable) or _quantity(result, variable, mean)
        label = "data" if single else labels[group]
        if mean.count():
            panels_of_data.append(Series(mean, fit, quantity, label, _COLOURS.get(group, _MAX)))
    return panels_of_data


def overall(result: xr.Dataset, variable: str) -> Series:
    mean, fit = (reading.cell_map(result, f"overall_{own}", variable) for own in ("mean", "fit"))
    return Series(mean, fit, _quantity(result, variable, mean), "mean of all cells")


def draw_panel(ax: "Axes", time: TimeScale, series: Series, fitted: str) -> None:
    values, fit = (own.values[time.order] for own in series[:2])
    draw_data(ax, time.values[time.order], values, fit, series.colour, series.label, fitted)
    low, high = ax.get_ylim()
    label = literal(panels.wrapped(series.quantity, panels.AXIS_TITLE))
    ax.set(ylabel=label, ylim=(low, high + 0.18 * (high - low)))
    _legend(ax)
    time.frame(ax)


def draw_series(ax: "Axes", result: xr.Dataset, time: TimeScale, series: Series) -> None:
    shape = finding.shape(result)
    found = shape or _dated_changes(result)
    draw_panel(
        ax, time, series, _FITS.get(shape, "fitted change") if found else "fit with no change"
    )
    _mark_changes(ax, result, time)


def draw_data(
    ax: "Axes",
    places: Array,
    values: Array,
    fit: Array,
    colour: str,
    label: str = "",
    name: str = "",
) -> None:
    # A value between two gaps has no line to show it.
    known = np.pad(np.isfinite(values), 1)
    lone = {"marker": ".", "markersize": 2, "markevery": known[1:-1] & ~known[2:] & ~known[:-2]}
    ax.plot(
        places,
        values,
        color="0.5",
        linewidth=0.9 if places.size < 400 else 0.5,
        label=label,
        **lone,
    )
    # Steps with no data break the series, but not the fit.
    ax.plot(
        places[np.isfinite(fit)], fit[np.isfinite(fit)], color=colour, linewidth=1.7, label=name
    )
    ax.ticklabel_format(axis="y", useOffset=False)
