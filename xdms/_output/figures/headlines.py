"""The words of a figure: its verdict, the dates and periods of changes, and their sizes."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._shared.flags import ChangeShape
from ..results import reading
from ..text import with_units
from ..words import finding, periods, small_print, verdict
from ..words.verdict import Verdict

#: More dates than this are counted in a title, and not listed.
_MOST_DATES = 5
#: A size that needs more decimals or trailing zeros than this is written with an exponent.
_MOST_DECIMALS = 6


def dated_changes(result: xr.Dataset) -> list[xr.Dataset]:
    """Return all changes of `segment`, or a test's change if it is drawn and has a date."""
    is_undated = finding.shape_described(result) in (ChangeShape.NONE, ChangeShape.GRADUAL)
    if is_undated and not reading.is_segmentation(result):
        return []
    return reading.changes(result)


def recovery(change: xr.Dataset) -> str:
    """Return words such as ", half gone by 1993" for a step that fades, and else nothing."""
    date = finding.recovery(change)
    return f", half gone by {date}" if date else ""


def slow_swing_lines(result: xr.Dataset) -> list[str]:
    """Return the lines that give both p-values, where only that of short memory is small."""
    whole = "pvalue_record" if "pvalue_record" in result else "pvalue"
    short_memory = finding.pvalue(result, "pvalue_short_memory")
    return [
        f"{finding.fast_noise(result)} cannot explain that ({short_memory}),",
        f"but slow natural swings could ({finding.pvalue(result, whole)})",
    ]


def whole_record_lines(result: xr.Dataset) -> list[str]:
    """Return the middle verdict in the words for `segment` and `regions`, if it applies."""
    if verdict.of_record(result) != Verdict.CHANGE_OR_SLOW_SWING:
        return []
    what = f"Change{finding.scope(result)} over the whole record, or a slow swing"
    return [what, *slow_swing_lines(result)]


def _dates(changes: list[xr.Dataset]) -> str:
    """Return the dates of the changes as a list in words, or their number if they are many."""
    if len(changes) > _MOST_DATES:
        return f"{len(changes)} dates"
    if len(changes) == 1:
        return finding.date(changes[0]) + recovery(changes[0])
    return ", ".join(map(finding.date_or_period, changes))


def _steps(result: xr.Dataset) -> str:
    """Return the words for the dated changes, or for their absence."""
    changes, scope = dated_changes(result), finding.scope(result)
    if changes:
        noun = "Step" if finding.on_top(result) else "Change"
        return f"{noun}{'s' if len(changes) > 1 else ''}{scope} from {_dates(changes)}"
    # A test that has a shape looked for gradual change too, unless it removed that.
    sought_any_shape = "change_shape" in result and not reading.is_segmentation(result)
    if finding.kind(result) == "mean" and (finding.on_top(result) or not sought_any_shape):
        return f"No step found{scope}"
    return f"No change{scope} found"


def _of_segmentation(result: xr.Dataset) -> list[str]:
    """Return the lines of the headline for `segment`."""
    changes = dated_changes(result)
    if whole_record := whole_record_lines(result):
        return [_steps(result), *whole_record] if changes else whole_record
    if len(changes) == 1 and finding.shape_of_change(changes[0]) == ChangeShape.GRADUAL:
        return [f"Gradual change{finding.scope(result)} {periods.of_change(changes[0])}"]
    if finding.drifts(result):
        slices = ", so a date may be a slice of the drift" if changes else ""
        return [_steps(result), f"But {finding.subject(result)} drifts{slices}"]
    if not changes and finding.shape(result) != ChangeShape.NONE and "pvalue_record" in result:
        return [_steps(result), "But the record as a whole changed, too weakly to date"]
    return [_steps(result)]


def _of_test(result: xr.Dataset) -> list[str]:
    """Return the lines of the headline for `test`."""
    shape, scope = finding.shape_described(result), finding.scope(result)
    dates = _dates(dated_changes(result))
    what, doubts = _steps(result), []
    if shape == ChangeShape.GRADUAL:
        what = f"Gradual change{scope} {periods.of_change(result)}"
    elif shape == ChangeShape.BOTH:
        what = f"Gradual change{scope}, and a step from {dates}"
    elif shape == ChangeShape.UNDECIDED:
        what = f"Change{scope}"
        doubts = ["The record cannot tell a step from a drift.", f"If it was a step: from {dates}"]
    if verdict.of_record(result) == Verdict.CHANGE_OR_SLOW_SWING:
        return [f"{what}, or a slow swing", *slow_swing_lines(result), *doubts]
    return [f"{what} ({finding.pvalue(result)})", *doubts]


def headline(result: xr.Dataset) -> str:
    """Return the verdict of `test` or `segment` in a few lines, with any cautions."""
    lines = _of_segmentation(result) if reading.is_segmentation(result) else _of_test(result)
    return "\n".join(filter(None, [*lines, small_print.flag_names(result)]))


class ShownUnits(NamedTuple):
    """The units in which a figure gives a size, and the factor from the stored values."""

    factor: float
    name: str


def trend_units(result: xr.Dataset, trend: xr.DataArray) -> ShownUnits:
    """Return the units for a trend: per decade if it is stored per year, and else as stored."""
    units = finding.units(trend)
    if result.attrs.get("trend_per") != "year":
        return ShownUnits(1, units or f"per {result.attrs.get('trend_per', 'step')}")
    of_data = units.removesuffix("year").removesuffix(" / ")
    return ShownUnits(10, "per decade" if of_data in ("", "1") else f"{of_data} per decade")


def _plus_or_minus(value: float, margin: float) -> str:
    """Return a number and its margin, both rounded to the margin's second digit."""
    # Without noise the margin is a rounding error, and the number's sixth digit is enough.
    finest = max(margin, 1e-4 * abs(value)) or 1.0
    decimals = 1 - int(np.floor(np.log10(finest)))
    value, margin = round(value, decimals), round(margin, decimals)
    if abs(decimals) > _MOST_DECIMALS:
        return f"{value:+.3g} ± {margin:.2g}"
    decimals = max(decimals, 0)
    return f"{value:+,.{decimals}f} ± {margin:,.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def size_with_interval(result: xr.Dataset, name: str, variable: str) -> str:
    """Return words such as "+0.67 ± 0.21 K (95%)" for "mean_trend" or "mean_change".

    They are empty if the result has no such size.
    """
    if not finding.has_map(result, name):
        return ""
    size = reading.cell_map(result, name, variable)
    units = ShownUnits(1, finding.units(size))
    if name == "mean_trend":
        units = trend_units(result, size)
    value, lower, upper = (
        units.factor * float(reading.cell_map(result, name + end, variable))
        for end in ("", "_lower", "_upper")
    )
    if not np.isfinite(value + lower + upper):
        return ""
    numbers = _plus_or_minus(value, (upper - lower) / 2)
    return f"{with_units(numbers, units.name)} (95%)"


def sizes_of_mean(result: xr.Dataset, variable: str) -> str:
    """Return a line for the size of a test's change in the mean of all cells, and for its trend."""
    lines = []
    shape = finding.shape_described(result)
    is_one_change = shape != ChangeShape.NONE and not reading.is_segmentation(result)
    if is_one_change and (change := size_with_interval(result, "mean_change", variable)):
        noun = "Step" if shape == ChangeShape.BOTH or finding.on_top(result) else "Change"
        if finding.kind(result) != "mean":
            noun = f"Change in {finding.measure(result)}"
        lines.append(f"{noun}: {change}")
    if trend := size_with_interval(result, "mean_trend", variable):
        lines.append(f"Trend: {trend}")
    return "\n".join(lines)
