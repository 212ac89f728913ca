"""Say what a result found: the shape, subject and dates that summaries and figures share.

A result has up to four shapes. `shape` is the whole record's if that is significant.
`verdict.fitted_shape` is the one that fits best in any case. `shape_described` is the first of
those, or the second if slow swings could explain the change. `shape_of_change` is that of a single
change.
"""

import json

import numpy as np
import xarray as xr

from ..._shared.flags import ChangeShape, Flag
from ..._shared.kinds import KINDS
from ..._shared.types import Array
from ..results import reading
from ..text import listed, sentence
from . import verdict

#: The words for each value of the attribute "trend".
_TRENDS = {"1": "linear trends", "smooth": "smooth trends"}


def shape(result: xr.Dataset) -> ChangeShape:
    """Return the shape of the whole record's change, which is NONE unless it is significant.

    A method that cannot judge the shape assumes a step.
    """
    name = "pvalue_record" if reading.is_segmentation(result) else "pvalue"
    if name in result and not result[name] <= verdict.level(result):
        return ChangeShape.NONE
    return ChangeShape(int(result.get("change_shape", ChangeShape.STEP)) or ChangeShape.STEP)


def shape_of_change(change: xr.Dataset) -> ChangeShape:
    """Return the shape that the sizes of a test, or of one change of `segment`, are for."""
    if "change_shapes" in change:
        return ChangeShape(int(change["change_shapes"]))
    if reading.is_segmentation(change):  # one that does not tell the shapes has only steps
        return ChangeShape.STEP
    return verdict.fitted_shape(change)


def shape_described(result: xr.Dataset) -> ChangeShape:
    """Return the whole record's shape, also where slow swings could explain the change."""
    if verdict.of_record(result) == verdict.Verdict.CHANGE_OR_SLOW_SWING:
        return verdict.fitted_shape(result)
    return shape(result)


def is_one_of_several(result: xr.Dataset) -> bool:
    """Return whether a test describes one change of a record that has several."""
    return bool(int(result["flags"]) & Flag.SEVERAL_CHANGES) and not reading.is_segmentation(result)


def drifts(result: xr.Dataset) -> bool:
    """Return whether the whole record has a significant gradual change, with or without a step."""
    return shape(result) in (ChangeShape.GRADUAL, ChangeShape.BOTH)


def kind(result: xr.Dataset) -> str:
    """Return the kind of change that was tested for, as a key of `KINDS`."""
    return result.attrs.get("kind", "mean")


def covariates(result: xr.Dataset) -> list[str]:
    """Return the names of the covariates that were given."""
    return json.loads(result.attrs.get("covariates", "[]"))


def subject(result: xr.Dataset) -> str:
    """Return what was tested for a change, such as "the mean" or "the link to enso"."""
    return KINDS[kind(result)].subject.format(listed(covariates(result)))


def measure(result: xr.Dataset) -> str:
    """Return what a shift is a shift in, such as "mean" or "amplitude"."""
    return KINDS[kind(result)].measure or kind(result)


def removed(result: xr.Dataset) -> list[str]:
    """Return the trends and covariates that were allowed for, and are not under test."""
    trend = _TRENDS.get(str(result.attrs.get("trend")))
    trends = [trend] if trend and not KINDS[kind(result)].kink else []
    return trends + ([] if KINDS[kind(result)].driven else covariates(result))


def on_top(result: xr.Dataset) -> str:
    """Return words such as " on top of linear trends", or nothing if nothing was removed."""
    background = removed(result) if kind(result) == "mean" else []
    return f" on top of {listed(background)}" if background else ""


def scope(result: xr.Dataset) -> str:
    """Return what follows the word "change": " in variability", " on top of enso", or nothing."""
    return on_top(result) if kind(result) == "mean" else f" in {subject(result)}"


def flags_to_report(result: xr.Dataset) -> Flag:
    """Return the flags, but for those that the finding itself has made needless."""
    flags = Flag(int(result["flags"]))
    if drifts(result):
        flags &= ~Flag.TREND
    if shape(result) == ChangeShape.GRADUAL and not reading.is_segmentation(result):
        flags &= ~Flag.DATE_AT_EDGE
    return flags


def date(change: xr.Dataset) -> str:
    """Return when the change came, with the units of a numeric time axis."""
    time = change["change_time"]
    return f"{reading.when(change, time.values)} {time.attrs.get('units', '')}".strip()


def interval(change: xr.Dataset) -> str:
    """Return words such as " (95% interval 1982 to 1990)", or nothing if the date has none."""
    if "change_time_lower" not in change:
        return ""
    lower = reading.when(change, change["change_time_lower"].values)
    upper = reading.when(change, change["change_time_upper"].values)
    return f" (95% interval {lower} to {upper})"


def _period(change: xr.Dataset) -> str:
    """Return words such as "1950 to 1980" for the time over which a gradual change ran."""
    start = reading.when(change, change["change_start"].values)
    end = reading.when(change, change["change_end"].values)
    return f"{start} to {end}"


def span(change: xr.Dataset) -> str:
    """Return words such as "from 1950 to 1980" for the time over which a gradual change ran."""
    return f"from {_period(change)}"


def date_or_period(change: xr.Dataset) -> str:
    """Return the date of one change of `segment`, or its start and end if it was gradual."""
    return _period(change) if shape_of_change(change) == ChangeShape.GRADUAL else date(change)


def _ends_of_evidence(result: xr.Dataset) -> Array:
    """Return the smallest and the largest time label at which a change was sought, if any was."""
    labels = np.sort(reading.time_labels(result)[result["max_profile"].notnull().values])
    return labels[[0, -1]] if labels.size else labels


def has_ended(result: xr.Dataset) -> bool:
    """Return whether a test's gradual change is over before the record is."""
    if "change_end" not in result:
        return False
    ends = _ends_of_evidence(result)
    return bool(ends.size) and result["change_end"].values not in ends


def spans_the_record(result: xr.Dataset) -> bool:
    """Return whether a test's gradual change is a straight line from the first step to the last."""
    ends = _ends_of_evidence(result)
    # The first step has no evidence for a change, and a line first moves at the second.
    return bool(ends.size) and not has_ended(result) and result["change_start"].values in ends


def recovery(change: xr.Dataset) -> str:
    """Return when half of a fading step had gone, or nothing if the change lasts."""
    if "change_recovery" not in change or change["change_recovery"].isnull():
        return ""
    label, labels = change["change_recovery"].values, np.atleast_1d(reading.time_labels(change))
    if hasattr(labels[0], "calendar"):  # it is in decimal years
        label = labels[np.abs(xr.DataArray(labels).dt.decimal_year.values - label).argmin()]
    elif labels.dtype.kind not in "mMiuf":  # it is a position
        if label >= labels.size:
            return f"step {int(label)}"
        label = labels[int(label)]
    return f"{reading.when(change, label)} {change['change_time'].attrs.get('units', '')}".strip()


def slow_swings(result: xr.Dataset, what: str = "that") -> list[str]:
    """Return the two sentences of the middle verdict. `what` names the change in them."""
    slow = pvalue(result, verdict.record_pvalue_name(result))
    refused = dict(KINDS[kind(result)].refuses)
    sources = {"control": "a control run", "member_dim": "an ensemble"}
    usable = " or ".join(source for option, source in sources.items() if option not in refused)
    return [
        f"{fast_noise(result)} cannot explain {what} ({pvalue(result, 'pvalue_short_memory')}), "
        f"but slow natural swings could ({slow}).",
        sentence(f"{usable} can tell the two apart.")
        if usable
        else "A longer record may tell the two apart.",
    ]


def fast_noise(result: xr.Dataset) -> str:
    """Return what to call the noise with short memory.

    It is "year-to-year" in a record of ten years or more whose steps are a year or shorter.
    """
    years = reading.years(result)
    is_yearly = years.in_step < 1.5 and years.in_record >= 10
    return "Year-to-year noise" if is_yearly else "Step-to-step noise"


def pvalue(result: xr.Dataset, name: str = "pvalue") -> str:
    """Return words such as "p = 0.03", or "p ≤ 0.002" for the least that the resamples can give."""
    value = float(result[name])
    # A resampled p-value is k / (n_resamples + 1), and this asks whether k is 1.
    if "n_resamples" in result.attrs and value * (result.attrs["n_resamples"] + 1) < 1.5:
        return f"p ≤ {value:.2g}"
    return f"p = {value:.2g}" if value > 1e-300 else "p < 1e-300"


def has_map(result: xr.Dataset, name: str) -> bool:
    """Return whether `reading.cell_map` can give the map, series or size of that name."""
    return name in result or f"{reading.names(result, 'variables')[0]}_{name}" in result


def step_map(result: xr.Dataset) -> str:
    """Return the name of the map that holds each cell's shift at a change's date."""
    return "field_shift" if has_map(result, "field_shift") else "cell_shift"


def units(array: xr.DataArray) -> str:
    """Return an array's units, but not CF's "1", which would read as part of the value."""
    text = str(array.attrs.get("units", ""))
    return "" if text == "1" else text


def changed_variables(result: xr.Dataset, level: float) -> list[str]:
    """Return the variables with a significant cell: first those with the most, then the surest."""
    significant = {}
    for name in reading.names(result, "variables"):
        qvalues = reading.cell_map(result, "cell_qvalue", name).values
        if (qvalues <= level).any():
            significant[name] = qvalues[qvalues <= level]
    return sorted(significant, key=lambda name: (-significant[name].size, significant[name].min()))
