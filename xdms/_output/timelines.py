"""Panels over time: the evidence for each date, and the field's series."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from .._shared.flags import ChangeShape, meaning
from . import finding, panels, reading
from .time_axis import TimeScale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX, _SUM = "#D55E00", "#0072B2"
_MOST_DATES = 5
_FITS = {ChangeShape.GRADUAL: "fitted curve", ChangeShape.BOTH: "fitted curve and step"}


def _dated_changes(result: xr.Dataset) -> list[xr.Dataset]:
    undated = finding.shape(result) in (ChangeShape.NONE, ChangeShape.GRADUAL)
    return [] if undated and not reading.is_segmentation(result) else reading.changes(result)


def _mark_changes(ax: "Axes", result: xr.Dataset, time: TimeScale) -> None:
    dashes = ":" if finding.shape(result) == ChangeShape.UNDECIDED else "--"
    for change in _dated_changes(result):
        ax.axvline(time(change["change_time"].values), color="0.15", linestyle=dashes, linewidth=1)
        if reading.is_segmentation(result):
            ends = (time(change[f"change_time_{end}"].values) for end in ("lower", "upper"))
            ax.axvspan(*ends, color="0.6", alpha=0.35, linewidth=0)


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
        if finding.drifts(result):
            slices = ", so a date may be a slice of the drift" if found else ""
            return f"{plain}\nBut {finding.subject(result)} drifts{slices}"
        weak = not found and shape != ChangeShape.NONE and "pvalue_record" in result
        return plain + "\nBut the record as a whole changed, too weakly to date" * weak
    test = f"({finding.pvalue(result)}, {result.attrs['calibration']})"
    return {
        ChangeShape.GRADUAL: f"Gradual change{scope} {test}",
        ChangeShape.BOTH: f"Gradual change{scope}, and a step from {dates} {test}",
        ChangeShape.UNDECIDED: (
            f"Change{scope} {test}\n"
            f"The record cannot tell a step from a drift. If it was a step: from {dates}"
        ),
    }.get(shape, f"{plain} {test}")


def caution(result: xr.Dataset) -> str:
    """The flags in a line, or nothing."""
    names = [meaning(flag).replace("_", " ") for flag in finding.flags_to_report(result)]
    return f"Caution: {', '.join(names)}" if names else ""


def _legend(ax: "Axes") -> None:
    ax.legend(loc="upper left", ncols=2, fontsize="small", framealpha=0.9, edgecolor="none")


def draw_evidence(ax: "Axes", result: xr.Dataset, time: TimeScale) -> None:
    order = time.order[result["max_profile"].notnull().values[time.order].argmax() :]
    curves = [(result["max_profile"], _MAX, "strongest cell (max test)")]
    if result["n_features"] > 1:
        typical = (result["sum_profile"] / result["n_features"]) ** 0.5
        curves.append((typical, _SUM, "root mean square of cells (sum test)"))
    for curve, colour, name in curves:
        ax.plot(time.values[order], curve.values[order], color=colour, linewidth=1.4, label=name)
    _mark_changes(ax, result, time)
    panels.title(ax, _headline(result), caution(result))
    ax.set_ylabel("Evidence\n(standardised CUSUM)")
    ax.set_ylim(0, 1.22 * float(np.nanmax([curve.max() for curve, _, _ in curves])) or 1)
    _legend(ax)
    time.frame(ax)


def draw_series(ax: "Axes", result: xr.Dataset, time: TimeScale) -> None:
    shape, places = finding.shape(result), time.values[time.order]
    series, fit = (result[name].values[time.order] for name in ("field_series", "field_fit"))
    single = result["n_features"] == 1
    ax.plot(places, series, color="0.45", linewidth=0.9, label="anomaly" if single else "field")
    if shape != ChangeShape.NONE:
        # Steps with no data break the series, but not the fit.
        known = np.isfinite(fit)
        name = _FITS.get(shape, "fitted step" if shape == ChangeShape.STEP else "best fit")
        ax.plot(places[known], fit[known], color=_MAX, linewidth=2, label=name)
    _mark_changes(ax, result, time)
    what = "The standardised series" if single else "The field, projected on its pattern of change"
    # A pattern that is picked for its change shows one even in noise.
    picked = " (noise too gives one)" * (shape == ChangeShape.NONE and not bool(single))
    panels.title(ax, what + picked)
    low, high = ax.get_ylim()
    ax.set(ylabel="Standard deviations", ylim=(low, high + 0.15 * (high - low)))
    _legend(ax)
    time.frame(ax)
