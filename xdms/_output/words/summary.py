"""Put a result in plain words. `summarise`, at the end, is the way in.

Most functions return a list of lines. Those for `test` come first, then those for `segment`, and
then those for a batch. An *entry* is one test of a batch, or the whole result if it is no batch.

A result is worded in one of two ways. If it has the size of the change in the field's mean, the
text leads with that (`_with_sizes`), and else with the verdict (`_without_sizes`). The verdicts are
those of `verdict.Verdict`, and the phrases that figures use too are in `finding.py`.
"""

from itertools import islice

import numpy as np
import xarray as xr

from ..._shared.flags import LEVEL, ChangeShape, Flag
from ..results import reading
from ..text import MOST_NAMES, Card, count, joined, listed, mid_sentence, sentence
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
from .verdict import Verdict

#: A summary describes this many entries and changes, and counts the rest. Both are judgements.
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


def _doubt(result: xr.Dataset) -> str:
    """Return what to add to a finding that a flag puts in question, or else nothing."""
    is_doubtful = int(result["flags"]) & ~_HARMLESS
    return ", if the p-value holds: see the cautions" if is_doubtful else ""


def _nothing_found(result: xr.Dataset, level: float) -> str:
    """Return words such as "No change found at the 5% level", naming only what was sought."""
    at_level = f"at the {100 * level:g}% level"
    if finding.on_top(result):
        return f"No step found{finding.on_top(result)} {at_level}"
    varies_slowly = int(result["flags"]) & (Flag.TREND | Flag.STRONG_PERSISTENCE)
    sought_gradual_change = "change_shape" in result
    may_drift = finding.drifts(result) or (varies_slowly and not sought_gradual_change)
    what = "abrupt change" if may_drift else "change"
    return f"No {what}{finding.scope(result)} found {at_level}"


def _how_to_find_a_step(result: xr.Dataset) -> list[str]:
    """Return the advice on testing for a step in a record that drifts."""
    # The caution about a curved trend gives the same advice.
    if finding.kind(result) != "mean" or int(result["flags"]) & Flag.CURVED_TREND:
        return []
    smooth = "" if result.attrs.get("trend") == "smooth" else "trend='smooth', or "
    return [f"To test for a step on top of the drift, pass {smooth}its cause as covariates=."]


def _recovery(change: xr.Dataset) -> str:
    """Return a sentence on when a fading step had half gone, or nothing if the change lasts."""
    date = finding.recovery(change)
    return f" Half of it had gone by {date}." if date else ""


def _when(result: xr.Dataset) -> str:
    """Return the sentence that dates a test's change, as far as its shape has a date."""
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
    """Return the end of the sentence for the verdict "change", with the p-value `name`."""
    pvalue = finding.pvalue(result, name)
    return f"is more than natural variability explains ({pvalue}){_doubt(result)}."


def _without_a_finding(result: xr.Dataset, headline: str) -> list[str]:
    """Return the headline "No change found" with the sizes, and what could have been missed."""
    sizes = mean_sizes.without_a_finding(result) if estimates.are_given(result) else []
    first_line = f"{headline} {sizes[0]}" if sizes else headline
    return [first_line, *sizes[1:], *detectable.in_words(result)]


def _with_sizes(result: xr.Dataset) -> list[str]:
    """Describe a test's change by the size in the mean, the verdict, and then the cells."""
    is_gradual, noun = verdict.fitted_shape(result) == ChangeShape.GRADUAL, mean_sizes.noun(result)
    if verdict.of_record(result) == Verdict.CHANGE_OR_SLOW_SWING:
        when = f"The {noun} was gradual." if is_gradual else _when(result)
        judged = [*finding.slow_swings(result), *mean_sizes.note_on_change(result), when]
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
    headline = f"{subject} {verb}{on_top} ({finding.pvalue(result)}){_doubt(result)}."
    if "change_time" not in result:
        return [headline]
    return [f"{headline} {_when(result)}", *cell_sizes.of_change(result)]


def _one_test(result: xr.Dataset) -> list[str]:
    """Describe the finding of `test`, or of a comparison test."""
    if verdict.of_record(result) == Verdict.NO_CHANGE:
        return _without_a_finding(
            result, f"{_nothing_found(result, LEVEL)} ({finding.pvalue(result)})."
        )
    lines = _with_sizes(result) if estimates.are_given(result) else _without_sizes(result)
    return lines + (_how_to_find_a_step(result) if finding.drifts(result) else [])


def _drift_is_listed(result: xr.Dataset) -> bool:
    """Return whether `segment` lists the record's drift as a gradual change."""
    return "change_shapes" in result and bool(
        (result["change_shapes"] == ChangeShape.GRADUAL).any()
    )


def _whole_record(result: xr.Dataset) -> str | None:
    """Return words such as "the record as a whole (p = 0.01)", or None if that is not known."""
    if "pvalue_record" not in result:
        return "the record as a whole" if finding.drifts(result) else None
    if result["pvalue_record"].isnull():
        return None
    return f"the record as a whole ({finding.pvalue(result, 'pvalue_record')})"


def _doubts_about_dates(result: xr.Dataset) -> list[str]:
    """Return a line if the test of the whole record disagrees with the steps that are listed.

    This is for a `segment` that searched in windows, and so has no second p-value.
    """
    whole, shape = _whole_record(result), finding.shape(result)
    if whole is None or _drift_is_listed(result):
        return []
    if finding.drifts(result):
        return [
            f"Over {whole}, {finding.subject(result)} drifts, so these dates may be slices of the "
            "drift, and not steps."
        ]
    if shape == ChangeShape.NONE:
        return [
            f"test() finds no change in {whole}. A change that is brief, or that reverts, shows "
            "only in the shorter windows searched here."
        ]
    if shape == ChangeShape.UNDECIDED:
        return [f"In {whole}, a step cannot be told from a drift. The dates hold only for steps."]
    return []


def _why_no_date(result: xr.Dataset) -> list[str]:
    """Return why a search in windows lists no change, although the whole record has one."""
    whole, shape = _whole_record(result), finding.shape(result)
    if whole is None:
        return []
    drifts = f"Over {whole}, {finding.subject(result)} drifts"
    if shape == ChangeShape.BOTH:
        return [f"{drifts}. test() sees a step in it too, which is too weak for this wider search."]
    if shape == ChangeShape.GRADUAL:
        return [f"{drifts}: it changed gradually, which has no date."]
    gradual = "may be gradual, or " if shape == ChangeShape.UNDECIDED else "is "
    return [
        f"test() does find a change in {whole}. It {gradual}too weak to date once the search "
        "over many windows is allowed for."
    ]


def _one_change(change: xr.Dataset) -> list[str]:
    """Describe one change of `segment`, with all lines but the first indented."""
    when = f"From {finding.date(change)}{finding.interval(change)}"
    if change.get("change_shapes") == ChangeShape.GRADUAL:
        when = f"Gradually, {finding.span(change)}"
    if estimates.are_given(change):
        first, *others = mean_sizes.of_change(change) + mean_sizes.of_cells(change)
    else:
        first, *others = cell_sizes.of_change(change)
    first = f"{when}, {finding.pvalue(change)}: {mid_sentence(first)}{_recovery(change)}"
    return [first, *(f"  {line}" for line in others)]


def _trend(result: xr.Dataset) -> list[str]:
    """Return the lines on the trend of a segmented record, if the result has that."""
    if not estimates.are_given(result):
        return []
    if verdict.of_record(result) == Verdict.CHANGE:
        return mean_sizes.of_trend(result)
    return mean_sizes.of_trend(result) + mean_sizes.note_on_trend(result)


def _verdict_on_the_record(result: xr.Dataset) -> list[str]:
    """Return the verdict of `test` in its words, for a segmentation that has both p-values."""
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
    elif finding.drifts(result) and not _drift_is_listed(result):
        has_dates = bool(reading.changes(result))
        line += " Taken as one change, it is gradual." if has_dates else " It was gradual."
    return [line]


def _undated(result: xr.Dataset) -> list[str]:
    """Describe a segmentation that lists no change."""
    level = result.attrs["alpha"]
    if verdict.of_record(result) != Verdict.NO_CHANGE and reading.has_two_pvalues(result):
        no_date = f"No date is listed at the {100 * level:g}% level: test() describes the change."
        return [*_trend(result), *_verdict_on_the_record(result), no_date]
    headline = f"{_nothing_found(result, level)}."
    if finding.shape(result) == ChangeShape.NONE:
        return _without_a_finding(result, headline)
    return [headline, *_why_no_date(result)]


def _dates(changes: list[xr.Dataset]) -> str:
    """Return words such as "from 1890 and 1925", or "from 1890 and from 1976 to 2048"."""
    dates = list(map(finding.date_or_period, changes))
    if len(dates) <= MOST_NAMES and ChangeShape.GRADUAL in map(finding.shape_of_change, changes):
        return listed([f"from {date}" for date in dates])
    return f"from {listed(dates)}"


def _dated(result: xr.Dataset, changes: list[xr.Dataset]) -> list[str]:
    """Describe a segmentation that lists changes: their number, each one, and the whole record."""
    number = count(len(changes), "step" if finding.on_top(result) else "change")
    level = f"at the {100 * result.attrs['alpha']:g}% level"
    dates = f", {_dates(changes)}" if len(changes) > 1 else ""
    lines = [f"{number}{finding.scope(result)} found {level}{dates}{_doubt(result)}."]
    for change in changes[:_MOST_CHANGES]:
        lines += _one_change(change)
    if len(changes) > _MOST_CHANGES:
        lines.append(f"And {len(changes) - _MOST_CHANGES} more: see result.dms.to_dataframe().")
    if reading.has_two_pvalues(result):
        return lines + _verdict_on_the_record(result) + _trend(result)
    return lines + _doubts_about_dates(result)


def _segmentation(result: xr.Dataset) -> list[str]:
    """Describe the finding of `segment`."""
    changes = reading.changes(result)
    lines = _dated(result, changes) if changes else _undated(result)
    return lines + (_how_to_find_a_step(result) if finding.drifts(result) else [])


def _entry(result: xr.Dataset) -> list[str]:
    """Return the summary of one entry of any result, without its cautions."""
    if reading.is_regions(result):
        return region_summary.entry(result, _doubt(result))
    if int(result["flags"]) & Flag.NO_USABLE_DATA:
        lines = ["Not tested."]
    else:
        lines = _segmentation(result) if reading.is_segmentation(result) else _one_test(result)
    return lines + small_print.tested(result)


def _for_cautions(result: xr.Dataset) -> xr.Dataset:
    """Return the part of an entry that its cautions rest on."""
    return region_summary.as_a_whole(result) if reading.is_regions(result) else result


def _batch_counts(result: xr.Dataset) -> list[str]:
    """Return the lines that count the entries with a finding, and those that may be slow swings."""
    if reading.is_segmentation(result):
        has_finding = result["n_changes"] > 0
    elif reading.is_regions(result):
        has_finding = result["n_regions"] > 0
    else:
        has_finding = result["pvalue"] <= LEVEL
    is_dated = reading.is_segmentation(result) and "pvalue_record" in result
    what = "A dated change" if is_dated else "A change"
    lines = [
        f"{what}{finding.scope(result)} was found in {int(has_finding.sum())} of "
        f"{result['flags'].size} separate tests (not adjusted for their number)."
    ]
    undecided = verdict.of_entries(result) == Verdict.CHANGE_OR_SLOW_SWING.value
    if n_undecided := int((undecided & ~has_finding).sum()):
        lines.append(
            f"In {n_undecided} of the others, {finding.fast_noise(result).lower()} cannot explain "
            "the change, but slow natural swings could."
        )
    return lines


def _batch_entries(result: xr.Dataset) -> list[str]:
    """Return the summaries of the first entries of a batch, each under its name."""
    lines = []
    for index in islice(np.ndindex(result["flags"].shape), _MOST_ENTRIES):
        positions = dict(zip(reading.batch_dims(result), index, strict=True))
        entry = result.isel(positions)
        lines.append(f"{reading.selection_text(result, positions)}:")
        lines += [f"  {line}" for line in _entry(entry)]
        if flag_names := small_print.flag_names(_for_cautions(entry)):
            lines.append(f"  {flag_names}")
    if (n_more := result["flags"].size - _MOST_ENTRIES) > 0:
        lines.append(f"And {n_more} more: see result.dms.to_dataframe().")
    return lines


def _batch_cautions(result: xr.Dataset) -> list[str]:
    """Return the advice for every flag that is set in some entry of a batch."""
    by_entry = result["flags"].astype(int)
    if "change_shape" in result and not reading.is_regions(result):
        # An entry that is reported as a drift needs no warning that it drifts.
        is_significant = result[verdict.record_pvalue_name(result)] <= verdict.level(result)
        drifts = result["change_shape"].isin([ChangeShape.GRADUAL, ChangeShape.BOTH])
        by_entry = by_entry.where(~(is_significant & drifts), by_entry & ~int(Flag.TREND))
    flags = Flag(int(np.bitwise_or.reduce(by_entry.values.ravel())))
    advice = small_print.advice(result, flags, int(result["n_features_dropped"].max()))
    return [f"Caution, in some tests: {remedy}" for remedy in advice]


def summarise(obj: xr.Dataset | xr.DataArray) -> Card:
    """Return the text of ``result.dms.summary()``."""
    result = reading.checked(obj)
    if reading.batch_dims(result):
        lines = _batch_counts(result) + _batch_entries(result) + _batch_cautions(result)
    else:
        lines = _entry(result) + small_print.cautions(_for_cautions(result))
    return Card(joined(lines))
