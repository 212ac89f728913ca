"""Sentences on how much a field's mean changed, for results that have its sizes."""

from collections.abc import Iterable

import xarray as xr

from ..._shared.flags import LEVEL, ChangeShape
from ..._shared.kinds import KINDS
from ..results import reading
from ..text import MOST_NAMES, UNNAMED
from . import cell_sizes, estimates, finding, marked
from .estimates import Estimate


def _variables(result: xr.Dataset) -> list[str]:
    """Return the variables to speak of, those that changed first. Of many, that is only one."""
    names = reading.names(result, "variables")
    changed = finding.changed_variables(result, LEVEL)
    ordered = list(dict.fromkeys([*changed, *names]))
    return ordered if len(names) <= MOST_NAMES else ordered[:1]


def _is_field(result: xr.Dataset, variable: str) -> bool:
    """Return whether more than one cell of the variable was measured."""
    return bool(reading.cell_map(result, "field_trend", variable).count() > 1)


def _averaged(result: xr.Dataset, variable: str) -> str:
    """Return words such as ", averaged by area", or nothing for a single series."""
    if not _is_field(result, variable):
        return ""
    if result.attrs.get("weights") == "area":
        return ", averaged by area"
    weighted = " with their weights" if result.attrs.get("weighted") else ""
    return f", averaged over the cells{weighted}"


def _is_of_slope(result: xr.Dataset) -> bool:
    return KINDS[finding.kind(result)].kink


def _subject(result: xr.Dataset, variable: str) -> str:
    """Return the start of a variable's sentence, such as "tas" or "The trend of tas"."""
    if _is_of_slope(result):
        return "The trend" if variable in UNNAMED else f"The trend of {variable}"
    return "The values" if variable in UNNAMED else variable


def _manner(change: xr.Dataset) -> str:
    """Return what the size is the size of, unless it is a plain step or a drift."""
    if finding.on_top(change):
        return finding.on_top(change)
    if finding.shape_of_change(change) == ChangeShape.BOTH:
        return " in a step on top of a drift"
    if finding.is_one_of_several(change) and finding.shape_of_change(change) != ChangeShape.GRADUAL:
        return " in one of several changes"
    return " at first" if finding.recovery(change) else ""


def _unevenness(change: xr.Dataset, variable: str) -> str | None:
    """Return how the cells changed, if their mean is a poor account of it."""
    if not _is_field(change, variable) or finding.is_one_of_several(change):
        return None
    cells = marked.moved(change, variable)
    if cells.rising.any() and cells.falling.any():
        return "rose in some cells and fell in others"
    is_local = 0 < 2 * (cells.rising | cells.falling).sum() < cells.tested.sum()
    return "changed in some cells" if is_local else None


def _of_variable(change: xr.Dataset, variable: str) -> str:
    """Return the line that gives the change in one variable's mean, and any trend beside it."""
    if (size := estimates.change(change, variable)) is None:
        return f"No cell of {variable} could be measured."
    subject, averaged = _subject(change, variable), _averaged(change, variable)
    if size.may_be_zero and (how := _unevenness(change, variable)):
        mean = f"{size.text()}{_manner(change)}{averaged}"
        return f"{subject} {how}, with no clear change overall: {mean}."
    text = f"{subject} {size.as_movement()}{_manner(change)}"
    trend = estimates.trend(change, variable)
    shape = finding.shape_of_change(change)
    if trend is None or reading.is_segmentation(change) or shape == ChangeShape.STEP:
        return f"{text}{averaged}."
    is_line = shape == ChangeShape.GRADUAL and finding.spans_the_record(change)
    if is_line and not finding.on_top(change):
        rate = trend.times(-1 if size.value < 0 else 1).text(signed=False)
        return f"{text}, or {rate}{averaged}."
    if shape == ChangeShape.GRADUAL:
        text += f" {finding.span(change)}"
    return f"{text}{averaged}. Over the whole record, the trend is {trend.text()}."


def of_change(change: xr.Dataset) -> list[str]:
    """Return a line for each variable, with the size of a test's change or of one of `segment`."""
    return [_of_variable(change, variable) for variable in _variables(change)]


def of_cells(change: xr.Dataset) -> list[str]:
    """Return the lines that count the cells in which that change shows."""
    names, lines = reading.names(change, "variables"), []
    for variable in _variables(change):
        subject = _subject(change, variable)
        if len(names) == 1 and not _is_of_slope(change):
            subject = "They" if variable in UNNAMED else "It"
        if line := marked.in_words(change, variable, subject):
            lines.append(line)
    return lines + (cell_sizes.share_of_variables(change) if len(names) > MOST_NAMES else [])


def _trends(result: xr.Dataset) -> dict[str, Estimate]:
    """Return the trends to speak of, by variable. Of many variables, that is only the first's."""
    names = reading.names(result, "variables")
    if len(names) > MOST_NAMES:
        names = names[:1]
    return {name: trend for name in names if (trend := estimates.trend(result, name))}


def of_trend(result: xr.Dataset) -> list[str]:
    """Return a sentence for each variable, with the trend of its mean over the whole record."""
    sentences = []
    for variable, trend in _trends(result).items():
        named = "" if variable in UNNAMED else f" of {variable}"
        sentences.append(f"The trend{named} is {trend.text()}{_averaged(result, variable)}.")
    return sentences


def _note_on_intervals(sizes: Iterable[Estimate | None], noun: str) -> list[str]:
    """Return why an interval can leave out zero beside a large p-value, if one of `sizes` does."""
    if not any(size and size.has_interval and not size.may_be_zero for size in sizes):
        return []
    return [
        f"The interval of the {noun} leaves out zero, but it takes the {noun} as real: the p-value "
        "asks whether noise alone could have made it."
    ]


def note_on_trend(result: xr.Dataset) -> list[str]:
    """Return any note that the lines of `of_trend` need beside a large p-value."""
    # If a trend or covariates were allowed for, the p-value says nothing of the trend.
    if finding.on_top(result) or _is_of_slope(result):
        return []
    return _note_on_intervals(_trends(result).values(), "trend")


def note_on_change(change: xr.Dataset) -> list[str]:
    """Return any note that a test's lines of `of_change` need beside a large p-value."""
    sizes = [estimates.change(change, variable) for variable in _variables(change)]
    return _note_on_intervals(sizes, "change")


def without_a_finding(result: xr.Dataset) -> list[str]:
    """Return what the sizes add to "No change found", in a test or in `segment`."""
    sentences, names = of_trend(result) + note_on_trend(result), reading.names(result, "variables")
    trend_was_fitted = finding.on_top(result) or _is_of_slope(result)
    if trend_was_fitted and len(names) == 1 and not reading.is_segmentation(result):
        best = "change of slope" if _is_of_slope(result) else "step"
        if size := estimates.change(result, names[0]):
            sentences += [f"The {best} that fits best is {size.text()}.", *note_on_change(result)]
    return sentences


def noun(change: xr.Dataset) -> str:
    """Return "rise" or "fall" if the whole change is clearly one, and else "change"."""
    names = reading.names(change, "variables")
    if len(names) > 1 or finding.is_one_of_several(change):
        return "change"
    size = estimates.change(change, names[0])
    if size is None or size.may_be_zero or _unevenness(change, names[0]):
        return "change"
    return "rise" if size.value > 0 else "fall"
