"""How much the cells changed, in words, for results that have no size of the field's mean."""

import numpy as np
import xarray as xr

from ..._shared.flags import ChangeShape
from ..results import reading
from ..text import MOST_NAMES, count, listed, quantity, share_of_cells
from . import cell_groups, finding, marked
from .finding import LEVEL

#: By the number of sizes in a sentence that are medians.
_MEDIANS = (
    "",
    " That is the median of those cells.",
    " These are the medians of those cells.",
)


def _amount(values: xr.DataArray) -> str:
    return quantity(float(values), finding.units(values))


def _days(values: xr.DataArray) -> str:
    return f"{abs(float(values)):.3g} days"


def _by(group: cell_groups.Group, name: str, signed: bool = False) -> str:
    """Such as "by 2 K at the step and +7 K from the drift"."""
    change, size = group.result, group.median(name)
    if name == "timing_shift":
        return f"by {_days(size)} (amplitude {_amount(group.median(finding.step_map(change)))})"
    if finding.has_map(change, "correlation_before"):
        ends = (float(group.median(f"correlation_{own}")) for own in ("before", "after"))
        return "from {:+.2f} to {:+.2f}".format(*ends)
    text = (
        f"by {_amount(size) if signed else quantity(abs(float(size)), finding.units(size), '.3g')}"
    )
    if name == "field_drift":
        text += " over the record"
    elif finding.shape_described(change) == ChangeShape.GRADUAL and not reading.is_segmentation(
        change
    ):
        text += " from early to late in the record"
    elif finding.drifts(change) and finding.has_map(change, "field_drift"):
        text += f" at the step and {_amount(group.median('field_drift'))} from the drift"
    if finding.has_map(change, "timing_shift") and np.isfinite(
        days := group.median("timing_shift")
    ):
        text += f" (the cycle came {_days(days)} {'later' if days > 0 else 'earlier'})"
    return text


def _subject(change: xr.Dataset, variable: str, name: str) -> str:
    kind = finding.kind(change)
    if name == "timing_shift":
        return f"The cycle of {variable}"
    if kind == "mean":
        return "The values" if variable in ("value", "values") else variable
    linked = " with the pattern concerned" * finding.has_map(change, "correlation_before")
    return f"The {finding.measure(change)} of {variable}{linked}"


def _of_correlation(change: xr.Dataset, variable: str) -> str:
    """A pattern has both signs, so the sizes are compared."""
    maps = (reading.cell_map(change, f"correlation_{own}", variable) for own in ("before", "after"))
    before, after = (float(abs(own).median()) for own in maps)
    return (
        f"The correlation of {variable} with the pattern concerned typically went from "
        f"±{before:.2f} to ±{after:.2f}."
    )


def _of_variable(change: xr.Dataset, variable: str) -> str:
    name = cell_groups.leading_map(change, variable)
    tested, *moved = cell_groups.groups(change, variable, name)
    verbs = ("came later", "came earlier") if name == "timing_shift" else ("rose", "fell")
    subject, total = _subject(change, variable, name), int(tested.size)
    if not total or tested.median(name).isnull():
        return f"No cell of {variable} could be {'measured' if total else 'tested'}."
    if total == 1 and (change["n_features"] == 1 or any(own.size for own in moved)):
        return f"{subject} {verbs[int(tested.median(name) < 0)]} {_by(tested, name)}."
    parts: list[str] = []
    for verb, group in sorted(zip(verbs, moved, strict=True), key=lambda own: -int(own[1].size)):
        if size := int(group.size):
            cells = share_of_cells(size, total)
            typical = "typically " * (size > 1)
            parts.append(
                f"{verb} in {f'{size:,}' if parts else cells}, {typical}{_by(group, name)}"
            )
    if not parts and finding.has_map(change, "correlation_before"):
        return _of_correlation(change, variable)
    if not parts:
        verb, typical = verbs[int(tested.median(name) < 0)], "typically " * (total > 1)
        alone = "no cell stands out" if total > 1 else "it does not stand out"
        return f"{subject} {typical}{verb} {_by(tested, name)}, though {alone} by itself."
    n_medians = sum(int(group.size) > 1 for group in moved)
    note = _MEDIANS[n_medians]
    changed = reading.cell_map(change, "cell_qvalue", variable) <= LEVEL
    return f"{subject} {', and '.join(parts)}.{note}{marked.of_members(change, variable, changed)}"


def share_of_variables(change: xr.Dataset) -> list[str]:
    """The line that names the variables that changed, where there are too many for a line each."""
    if not (changed := finding.changed_variables(change, LEVEL)):
        return ["No single cell of any variable stands out."]
    share = f"{len(changed):,} of {count(len(reading.names(change, 'variables')), 'variable')}"
    return [f"{share} changed in some cell: {listed(changed)}."]


def of_change(change: xr.Dataset) -> list[str]:
    """A line for each variable, those that changed first. Of many, only the first."""
    variables = reading.names(change, "variables")
    changed = finding.changed_variables(change, LEVEL)
    if len(variables) <= MOST_NAMES:
        return [_of_variable(change, name) for name in dict.fromkeys([*changed, *variables])]
    return [*(_of_variable(change, name) for name in changed[:1]), *share_of_variables(change)]
