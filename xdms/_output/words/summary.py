"""A result in plain words."""

import numpy as np
import xarray as xr

from ..._shared.flags import ChangeShape, Flag
from ..results import netcdf3, reading
from ..text import Card, count, joined, listed, sentence
from . import (
    cell_sizes,
    detectable,
    estimates,
    finding,
    mean_sizes,
    region_summary,
    small_print,
    verdict,
)
from .finding import LEVEL
from .verdict import Verdict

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


def _recovery(change: xr.Dataset) -> str:
    date = finding.recovery(change)
    return f" Half of it had gone by {date}." if date else ""


def _when(result: xr.Dataset) -> str:
    shape, date = finding.shape_described(result), finding.date(result) + finding.interval(result)
    if shape == ChangeShape.GRADUAL and finding.has_ended(result):
        return f"It lasted {finding.span(result)}."
    if shape == ChangeShape.GRADUAL:
        return "It is a drift, with no one date."
    if shape == ChangeShape.UNDECIDED:
        return f"The record cannot tell a step from a drift. If it was a step, it starts at {date}."
    if finding.kind(result) != "mean":
        return f"The change comes at {date}."
    # Only a result with a shape was compared with gradual change.
    step = "step" if "change_shape" in result else "best single step"
    return f"The {step} starts at {date}.{_recovery(result)}"


def _beyond_variability(result: xr.Dataset, name: str = "pvalue") -> str:
    pvalue = finding.pvalue(result, name)
    return f"is more than natural variability explains ({pvalue}){doubt(result)}."


def _without_a_finding(result: xr.Dataset, headline: str) -> list[str]:
    numbers = mean_sizes.without_a_finding(result) if estimates.are_given(result) else []
    return [" ".join([headline, *numbers[:1]]), *numbers[1:], *detectable.in_words(result)]


def _with_sizes(result: xr.Dataset) -> list[str]:
    """Describe a test's change by the size in the mean, the verdict, and then the cells."""
    is_gradual, noun = verdict.fitted_shape(result) == ChangeShape.GRADUAL, mean_sizes.noun(result)
    if verdict.of_record(result) == Verdict.CHANGE_OR_SLOW_SWING:
        when = f"The {noun} was gradual." if is_gradual else _when(result)
        judged = [*finding.slow_swings(result), when]
    elif is_gradual:
        judged = [f"The {noun} was gradual, and {_beyond_variability(result)}"]
    else:
        judged = [f"The {noun} {_beyond_variability(result)} {_when(result)}"]
    return [*mean_sizes.of_change(result), *judged, *mean_sizes.of_cells(result)]


def _without_sizes(result: xr.Dataset) -> list[str]:
    """Describe a test's change by the verdict, and then by the cells alone."""
    shape = finding.shape_described(result)
    how = {
        ChangeShape.GRADUAL: " gradually",
        ChangeShape.BOTH: " both gradually and in a step",
    }.get(shape, "")
    verb = "stepped" if shape == ChangeShape.STEP and finding.on_top(result) else f"changed{how}"
    subject, on_top = sentence(finding.subject(result)), finding.on_top(result)
    if verdict.of_record(result) == Verdict.CHANGE_OR_SLOW_SWING:
        headline = f"{subject} may have {verb}{on_top}. {_when(result)}"
        return [headline, *finding.slow_swings(result), *cell_sizes.of_change(result)]
    headline = f"{subject} {verb}{on_top} ({finding.pvalue(result)}){doubt(result)}."
    if "change_time" not in result:
        return [headline]
    return [f"{headline} {_when(result)}", *cell_sizes.of_change(result)]


def _one_test(result: xr.Dataset) -> list[str]:
    if verdict.of_record(result) == Verdict.NO_CHANGE:
        return _without_a_finding(result, f"{_nothing(result, LEVEL)} ({finding.pvalue(result)}).")
    lines = _with_sizes(result) if estimates.are_given(result) else _without_sizes(result)
    return lines + (_how_to_find_a_step(result) if finding.drifts(result) else [])


def _all_explained(result: xr.Dataset) -> bool:
    """Whether the record's drift is itself listed, as a gradual change."""
    return "change_shapes" in result and bool(
        (result["change_shapes"] == ChangeShape.GRADUAL).any()
    )


def _whole_record(result: xr.Dataset, dated: bool) -> list[str]:
    """What the dates of a search in windows would hide, and why `test` may say otherwise."""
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
    if estimates.are_given(change):
        first, *others = mean_sizes.of_change(change) + mean_sizes.of_cells(change)
    else:
        first, *others = cell_sizes.of_change(change)
    first = f"{when}, {finding.pvalue(change)}: {first}{_recovery(change)}"
    return [first, *(f"  {line}" for line in others)]


def _trend(result: xr.Dataset) -> list[str]:
    return mean_sizes.of_trend(result) if estimates.are_given(result) else []


def _verdict_on_the_record(result: xr.Dataset) -> list[str]:
    """The verdict of `test` in its words, for a segmentation that has both p-values."""
    if verdict.of_record(result) == Verdict.NO_CHANGE:
        return [
            f"test() finds no change in the record as a whole "
            f"({finding.pvalue(result, 'pvalue_record')}). It can miss one that soon reverts."
        ]
    change = f"the change{finding.scope(result)} in the record as a whole"
    if verdict.of_record(result) == Verdict.CHANGE_OR_SLOW_SWING:
        return finding.slow_swings(result, change)
    line = sentence(f"{change} {_beyond_variability(result, 'pvalue_record')}")
    if finding.shape(result) == ChangeShape.BOTH:
        line += " It has a drift as well as a step."
    elif finding.shape(result) == ChangeShape.UNDECIDED:
        line += " A step cannot be told from a drift."
    elif finding.drifts(result) and not _all_explained(result):
        has_dates = bool(reading.changes(result))
        line += " Taken as one change, it is gradual." if has_dates else " It was gradual."
    return [line]


def _undated(result: xr.Dataset) -> list[str]:
    """Describe a segmentation that lists no change."""
    level = result.attrs["alpha"]
    if verdict.of_record(result) != Verdict.NO_CHANGE and reading.has_two_pvalues(result):
        no_date = f"No date is listed at the {100 * level:g}% level: test() describes the change."
        return [*_trend(result), *_verdict_on_the_record(result), no_date]
    headline = f"{_nothing(result, level)}."
    if finding.shape(result) == ChangeShape.NONE:
        return _without_a_finding(result, headline)
    return [headline, *_whole_record(result, dated=False)]


def _dated(result: xr.Dataset, changes: list[xr.Dataset]) -> list[str]:
    number = count(len(changes), "step" if finding.on_top(result) else "change")
    found = f"{number}{finding.scope(result)} found at the {100 * result.attrs['alpha']:g}% level"
    dates = f", from {listed(list(map(finding.date, changes)))}" if len(changes) > 1 else ""
    lines = [f"{found}{dates}{doubt(result)}."]
    for change in changes[:_MOST_CHANGES]:
        lines += _one_change(change)
    if len(changes) > _MOST_CHANGES:
        lines.append(f"And {len(changes) - _MOST_CHANGES} more: see result.dms.to_dataframe().")
    if reading.has_two_pvalues(result):
        return lines + _verdict_on_the_record(result) + _trend(result)
    return lines + _whole_record(result, dated=True)


def _segmentation(result: xr.Dataset) -> list[str]:
    changes = reading.changes(result)
    lines = _dated(result, changes) if changes else _undated(result)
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
    is_dated = reading.is_segmentation(result) and "pvalue_record" in result
    what = "A dated change" if is_dated else "A change"
    lines = [
        f"{what}{finding.scope(result)} was found in {int(found.sum())} of {size} separate tests "
        "(not adjusted for their number)."
    ]
    undecided = verdict.of_entries(result) == Verdict.CHANGE_OR_SLOW_SWING.value
    if n_undecided := int((undecided & ~found).sum()):
        lines.append(
            f"In {n_undecided} of the others, {finding.fast_noise(result).lower()} cannot explain "
            "the change, but slow natural swings could."
        )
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
