"""A result in plain words."""

import numpy as np
import xarray as xr

from .._shared.flags import ChangeShape, Flag
from . import amounts, finding, netcdf3, reading, region_summary, small_print
from .finding import LEVEL
from .text import Card, count, joined, listed, sentence

_MOST_ENTRIES = 12
_MOST_CHANGES = 12
#: Flags that cast no doubt on a small p-value.
_HARMLESS = int(
    Flag.FEATURES_DROPPED
    | Flag.TREND
    | Flag.SEVERAL_CHANGES
    | Flag.DATE_AT_EDGE
    | Flag.BRIEF_CHANGE
    | Flag.OUTLIERS
)


def doubt(result: xr.Dataset) -> str:
    """What to add to a finding that a flag puts in question."""
    return ", if the p-value holds: see the cautions" * bool(int(result["flags"]) & ~_HARMLESS)


def _nothing(result: xr.Dataset, level: float) -> str:
    at_level = f"at the {100 * level:g}% level"
    if finding.on_top(result):
        return f"No step found{finding.on_top(result)} {at_level}"
    slow = int(result["flags"]) & (Flag.TREND | Flag.STRONG_PERSISTENCE)
    # Only a result with a shape was tested for gradual change too.
    abrupt = finding.drifts(result) or (slow and "change_shape" not in result)
    return f"No {'abrupt ' if abrupt else ''}change{finding.scope(result)} found {at_level}"


def _how_to_find_a_step(result: xr.Dataset) -> list[str]:
    # The caution about a curved trend gives the same advice.
    if finding.kind(result) != "mean" or int(result["flags"]) & Flag.CURVED_TREND:
        return []
    smooth = "" if result.attrs.get("trend") == "smooth" else "trend='smooth', or "
    return [f"To test for a step on top of the drift, pass {smooth}its cause as covariates=."]


def _when(result: xr.Dataset) -> str:
    shape, date = finding.shape(result), finding.date(result) + finding.interval(result)
    if shape == ChangeShape.GRADUAL and finding.has_ended(result):
        return f"It lasted {finding.span(result)}."
    if shape == ChangeShape.GRADUAL:
        return "It is a drift, with no one date."
    if shape == ChangeShape.UNDECIDED:
        return f"The record cannot tell a step from a drift. If it was a step, it starts at {date}."
    if finding.kind(result) != "mean":
        return f"The change comes at {date}."
    # Only a result with a shape was compared with gradual change.
    return f"The {'step' if 'change_shape' in result else 'best single step'} starts at {date}."


def _one_test(result: xr.Dataset) -> list[str]:
    shape, pvalue = finding.shape(result), finding.pvalue(result)
    if shape == ChangeShape.NONE:
        return [f"{_nothing(result, LEVEL)} ({pvalue}).", *amounts.detectable(result)]
    how = {
        ChangeShape.GRADUAL: " gradually",
        ChangeShape.BOTH: " both gradually and in a step",
    }.get(shape, "")
    verb = "stepped" if shape == ChangeShape.STEP and finding.on_top(result) else f"changed{how}"
    headline = f"{finding.subject(result)} {verb}{finding.on_top(result)} ({pvalue})"
    headline = f"{sentence(headline)}{doubt(result)}."
    if "change_time" not in result:
        return [headline]
    lines = [f"{headline} {_when(result)}", *amounts.of_change(result)]
    return lines + (_how_to_find_a_step(result) if finding.drifts(result) else [])


def _all_explained(result: xr.Dataset) -> bool:
    """Whether the record's drift is itself listed, as a gradual change."""
    return "change_shapes" in result and bool(
        (result["change_shapes"] == ChangeShape.GRADUAL).any()
    )


def _whole_record(result: xr.Dataset, dated: bool) -> list[str]:
    """What the dates alone would hide, and why `test` may seem to say otherwise."""
    shape, subject = finding.shape(result), finding.subject(result)
    whole = "the record as a whole"
    if "pvalue_record" in result:
        if result["pvalue_record"].isnull():
            return []
        whole += f" ({finding.pvalue(result, 'pvalue_record')})"
    elif not finding.drifts(result):
        return []
    if dated and _all_explained(result):
        return []
    if finding.drifts(result):
        line = f"Over {whole}, {subject} drifts"
        if dated:
            line += ", so these dates may be slices of the drift, and not steps."
        elif shape == ChangeShape.BOTH:
            line += ". test() sees a step in it too, which is too weak for this wider search."
        else:
            line += ": it changed gradually, which has no date."
        return [line]
    if dated and shape == ChangeShape.NONE:
        return [
            f"test() finds no change in {whole}. A change that is brief, or that reverts, shows "
            "only in the shorter windows searched here."
        ]
    if dated and shape == ChangeShape.UNDECIDED:
        return [f"In {whole}, a step cannot be told from a drift. The dates hold only for steps."]
    if not dated and shape != ChangeShape.NONE:
        gradual = "may be gradual, or " if shape == ChangeShape.UNDECIDED else "is "
        return [
            f"test() does find a change in {whole}. It {gradual}too weak to date once the search "
            "over many windows is allowed for."
        ]
    return []


def _one_change(change: xr.Dataset) -> list[str]:
    when = f"From {finding.date(change)}{finding.interval(change)}"
    if change.get("change_shapes") == ChangeShape.GRADUAL:
        when = f"Gradually, {finding.span(change)}"
    first, *others = amounts.of_change(change)
    return [f"{when}, {finding.pvalue(change)}: {first}", *(f"  {line}" for line in others)]


def _segmentation(result: xr.Dataset) -> list[str]:
    changes, level = reading.changes(result), result.attrs["alpha"]
    if changes:
        number = count(len(changes), "step" if finding.on_top(result) else "change")
        found = f"{number}{finding.scope(result)} found at the {100 * level:g}% level"
        dates = f", from {listed(list(map(finding.date, changes)))}" * (len(changes) > 1)
        lines = [f"{found}{dates}{doubt(result)}."]
    else:
        lines = [f"{_nothing(result, level)}."]
        lines += amounts.detectable(result) * (finding.shape(result) == ChangeShape.NONE)
    for change in changes[:_MOST_CHANGES]:
        lines += _one_change(change)
    if len(changes) > _MOST_CHANGES:
        lines.append(f"And {len(changes) - _MOST_CHANGES} more: see result.dms.to_dataframe().")
    lines += _whole_record(result, dated=bool(changes))
    return lines + (_how_to_find_a_step(result) if finding.drifts(result) else [])


def _entry(result: xr.Dataset) -> list[str]:
    if reading.is_regions(result):
        return region_summary.entry(result, doubt(result))
    if int(result["flags"]) & Flag.NO_USABLE_DATA:
        lines = ["Not tested."]
    else:
        lines = _segmentation(result) if reading.is_segmentation(result) else _one_test(result)
    return lines + small_print.tested(result)


def _cautioned(result: xr.Dataset) -> xr.Dataset:
    return region_summary.as_a_whole(result) if reading.is_regions(result) else result


def summarise(obj: xr.Dataset | xr.DataArray) -> Card:
    result = netcdf3.restored(reading.checked(obj))
    dims = reading.batch_dims(result)
    if not dims:
        return Card(joined(_entry(result) + small_print.cautions(_cautioned(result))))
    size = result["flags"].size
    counted = {"segment": "n_changes", "regions": "n_regions"}.get(result.attrs["method"])
    found = result[counted] > 0 if counted else result["pvalue"] <= LEVEL
    what = "A dated change" if "pvalue_record" in result else "A change"
    lines = [
        f"{what}{finding.scope(result)} was found in {int(found.sum())} of {size} separate tests "
        "(not adjusted for their number)."
    ]
    for index in list(np.ndindex(result["flags"].shape))[:_MOST_ENTRIES]:
        positions = dict(zip(dims, index, strict=True))
        where, entry = reading.selection_text(result, positions), result.isel(positions)
        lines += [f"{where}:", *(f"  {line}" for line in _entry(entry))]
        lines += [f"  {own}" for own in [small_print.flag_names(_cautioned(entry))] if own]
    if size > _MOST_ENTRIES:
        lines.append(f"And {size - _MOST_ENTRIES} more: see result.dms.to_dataframe().")
    flags = Flag(int(np.bitwise_or.reduce(result["flags"].values.ravel())))
    advice = small_print.advice(result, flags, int(result["n_features_dropped"].max()))
    return Card(joined(lines + [f"Caution, in some tests: {own}" for own in advice]))
