"""How much the cells changed, in words, for results that have no size of the field's mean."""

import numpy as np
import xarray as xr

from ..._shared.flags import LEVEL, ChangeShape
from ..results import reading
from ..text import MOST_NAMES, UNNAMED, count, listed, quantity, share_of_cells
from . import cell_groups, finding, marked
from .cell_groups import Group, Groups

#: The note that follows a sentence, by the number of its sizes that are medians.
_MEDIAN_NOTES = {
    0: "",
    1: " That is the median of those cells.",
    2: " These are the medians of those cells.",
}


def _amount(size: xr.DataArray) -> str:
    """Return a size with its sign and units, such as "+2.1 K"."""
    return quantity(float(size), finding.units(size))


def _days(values: xr.DataArray) -> str:
    return f"{abs(float(values)):.3g} days"


def _what_the_size_covers(group: Group, name: str) -> str:
    """Return the words that follow a size if the record drifts, such as " over the record"."""
    change = group.result
    is_gradual = finding.shape_described(change) == ChangeShape.GRADUAL
    if name == "field_drift":
        return " over the record"
    if is_gradual and not reading.is_segmentation(change):
        return " from early to late in the record"
    if finding.drifts(change) and finding.has_map(change, "field_drift"):
        return f" at the step and {_amount(group.median('field_drift'))} from the drift"
    return ""


def _timing_note(group: Group) -> str:
    """Return words such as " (the cycle came 3 days later)", if the timing was measured."""
    if not finding.has_map(group.result, "timing_shift"):
        return ""
    delay = group.median("timing_shift")
    if not np.isfinite(delay):
        return ""
    return f" (the cycle came {_days(delay)} {'later' if delay > 0 else 'earlier'})"


def _how_much(group: Group, name: str) -> str:
    """Return words such as "by 2 K at the step and +7 K from the drift", from the map `name`."""
    change, size = group.result, group.median(name)
    if name == "timing_shift":
        return f"by {_days(size)} (amplitude {_amount(group.median(finding.step_map(change)))})"
    if finding.has_map(change, "correlation_before"):
        before, after = group.median("correlation_before"), group.median("correlation_after")
        return f"from {float(before):+.2f} to {float(after):+.2f}"
    unsigned = quantity(abs(float(size)), finding.units(size), ".3g")
    return f"by {unsigned}{_what_the_size_covers(group, name)}{_timing_note(group)}"


def _verb(name: str, is_negative: bool) -> str:
    """Return the verb for a value of the map `name`."""
    if name == "timing_shift":
        return "came earlier" if is_negative else "came later"
    return "fell" if is_negative else "rose"


def _subject(change: xr.Dataset, variable: str, name: str) -> str:
    """Return the start of a variable's sentence, such as "The variance of tas"."""
    if name == "timing_shift":
        return f"The cycle of {variable}"
    if finding.kind(change) == "mean":
        return "The values" if variable in UNNAMED else variable
    if finding.has_map(change, "correlation_before"):
        return f"The {finding.measure(change)} of {variable} with the pattern concerned"
    return f"The {finding.measure(change)} of {variable}"


def _of_correlation(change: xr.Dataset, variable: str) -> str:
    """Return how the correlation with a pattern changed in size, since a pattern has both signs."""
    before = float(abs(reading.cell_map(change, "correlation_before", variable)).median())
    after = float(abs(reading.cell_map(change, "correlation_after", variable)).median())
    return (
        f"The correlation of {variable} with the pattern concerned typically went from "
        f"±{before:.2f} to ±{after:.2f}."
    )


def _of_significant_cells(groups: Groups, name: str) -> str:
    """Return words such as "rose in 3 of 9 cells, typically by 2 K, and fell in 1, by 1 K."."""
    by_verb = {_verb(name, False): groups.rising, _verb(name, True): groups.falling}
    counts = {verb: int(group.size) for verb, group in by_verb.items() if group.size}
    clauses: list[str] = []
    for verb in sorted(counts, key=lambda verb: -counts[verb]):
        n_cells = counts[verb]
        cells = f"{n_cells:,}" if clauses else share_of_cells(n_cells, int(groups.tested.size))
        typically = "typically " if n_cells > 1 else ""
        clauses.append(f"{verb} in {cells}, {typically}{_how_much(by_verb[verb], name)}")
    n_medians = sum(n_cells > 1 for n_cells in counts.values())
    return f"{', and '.join(clauses)}.{_MEDIAN_NOTES[n_medians]}"


def _of_variable(change: xr.Dataset, variable: str) -> str:
    """Return the line that says how much one variable changed."""
    name = cell_groups.leading_map(change, variable)
    groups = cell_groups.groups(change, variable, name)
    subject, n_tested = _subject(change, variable, name), int(groups.tested.size)
    if not n_tested:
        return f"No cell of {variable} could be tested."
    if (median := groups.tested.median(name)).isnull():
        return f"No cell of {variable} could be measured."
    any_stands_out = bool(groups.rising.size or groups.falling.size)
    if any_stands_out and n_tested > 1:
        changed = reading.cell_map(change, "cell_qvalue", variable) <= LEVEL
        members = marked.of_members(change, variable, changed)
        return f"{subject} {_of_significant_cells(groups, name)}{members}"
    movement = f"{_verb(name, bool(median < 0))} {_how_much(groups.tested, name)}"
    if any_stands_out or (n_tested == 1 and change["n_features"] == 1):
        return f"{subject} {movement}."
    if finding.has_map(change, "correlation_before"):
        return _of_correlation(change, variable)
    if n_tested == 1:
        return f"{subject} {movement}, though it does not stand out by itself."
    return f"{subject} typically {movement}, though no cell stands out by itself."


def share_of_variables(change: xr.Dataset) -> list[str]:
    """Return the line that names the variables that changed, if each cannot have a line."""
    if not (changed := finding.changed_variables(change, LEVEL)):
        return ["No single cell of any variable stands out."]
    share = f"{len(changed):,} of {count(len(reading.names(change, 'variables')), 'variable')}"
    return [f"{share} changed in some cell: {listed(changed)}."]


def of_change(change: xr.Dataset) -> list[str]:
    """Return a line for each variable, those that changed first. Of many, only one has a line."""
    variables = reading.names(change, "variables")
    changed = finding.changed_variables(change, LEVEL)
    if len(variables) <= MOST_NAMES:
        return [_of_variable(change, name) for name in dict.fromkeys([*changed, *variables])]
    return [*(_of_variable(change, name) for name in changed[:1]), *share_of_variables(change)]
