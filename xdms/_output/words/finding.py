"""What a result found, in the terms that its summary and its figures share."""

import json

import numpy as np
import xarray as xr

from ..._shared.flags import LEVEL as LEVEL
from ..._shared.flags import ChangeShape, Flag
from ..._shared.kinds import KINDS
from ..results import reading
from ..text import listed, sentence
from . import verdict

_TRENDS = {"1": "linear trends", "smooth": "smooth trends"}


def shape(result: xr.Dataset) -> ChangeShape:
    """The shape of the whole record's change. A method that cannot judge it assumes a step."""
    name = "pvalue_record" if reading.is_segmentation(result) else "pvalue"
    if name in result and not result[name] <= max(LEVEL, result.attrs.get("alpha", 0)):
        return ChangeShape.NONE
    return ChangeShape(int(result.get("change_shape", ChangeShape.STEP)) or ChangeShape.STEP)


def shape_of_change(change: xr.Dataset) -> ChangeShape:
    """The shape that the sizes of a test, or of one change of `segment`, are for."""
    if "change_shapes" in change:
        return ChangeShape(int(change["change_shapes"]))
    return verdict.fitted_shape(change)


def shape_described(result: xr.Dataset) -> ChangeShape:
    """The whole record's shape, which is also given where slow swings could explain it."""
    if verdict.of_record(result) == verdict.Verdict.CHANGE_OR_SLOW_SWING:
        return verdict.fitted_shape(result)
    return shape(result)


def is_one_of_several(result: xr.Dataset) -> bool:
    """Whether a test describes one change of a record that has several."""
    return bool(int(result["flags"]) & Flag.SEVERAL_CHANGES) and not reading.is_segmentation(result)


def drifts(result: xr.Dataset) -> bool:
    return shape(result) in (ChangeShape.GRADUAL, ChangeShape.BOTH)


def kind(result: xr.Dataset) -> str:
    return result.attrs.get("kind", "mean")


def covariates(result: xr.Dataset) -> list[str]:
    return json.loads(result.attrs.get("covariates", "[]"))


def subject(result: xr.Dataset) -> str:
    """What was tested for a change."""
    return KINDS[kind(result)].subject.format(listed(covariates(result)))


def measure(result: xr.Dataset) -> str:
    """What a shift is a shift in."""
    return KINDS[kind(result)].measure or kind(result)


def removed(result: xr.Dataset) -> list[str]:
    """The trends and covariates that were allowed for, and are not themselves under test."""
    trend = _TRENDS.get(str(result.attrs.get("trend")))
    trends = [trend] if trend and not KINDS[kind(result)].kink else []
    return trends + ([] if KINDS[kind(result)].driven else covariates(result))


def on_top(result: xr.Dataset) -> str:
    """Such as " on top of linear trends", or nothing."""
    background = removed(result) if kind(result) == "mean" else []
    return f" on top of {listed(background)}" if background else ""


def scope(result: xr.Dataset) -> str:
    """What follows the word "change": " in variability", " on top of enso", or nothing."""
    return on_top(result) if kind(result) == "mean" else f" in {subject(result)}"


def flags_to_report(result: xr.Dataset) -> Flag:
    """The flags, but for those that the finding itself has made needless."""
    flags = Flag(int(result["flags"]))
    if drifts(result):
        flags &= ~Flag.TREND
    if shape(result) == ChangeShape.GRADUAL and not reading.is_segmentation(result):
        flags &= ~Flag.DATE_AT_EDGE
    return flags


def date(change: xr.Dataset) -> str:
    """When the change came, with the units of a numeric time axis."""
    time = change["change_time"]
    return f"{reading.when(change, time.values)} {time.attrs.get('units', '')}".strip()


def interval(change: xr.Dataset, form: str = " ({})") -> str:
    """The date's interval in the given form, or nothing if the result has none."""
    if "change_time_lower" not in change:
        return ""
    ends = (reading.when(change, change[f"change_time_{end}"].values) for end in ("lower", "upper"))
    return form.format(f"95% interval {' to '.join(ends)}")


def span(change: xr.Dataset) -> str:
    """Such as "from 1950 to 1980"."""
    start, end = (reading.when(change, change[f"change_{own}"].values) for own in ("start", "end"))
    return f"from {start} to {end}"


def has_ended(result: xr.Dataset) -> bool:
    """Whether a test's gradual change is over before the record is."""
    if "change_end" not in result:
        return False
    used = np.sort(reading.time_labels(result)[result["max_profile"].notnull().values])
    return bool(used.size) and result["change_end"].values not in used[[0, -1]]


def spans_the_record(result: xr.Dataset) -> bool:
    """Whether a test's gradual change is a straight line from the first step to the last."""
    used = np.sort(reading.time_labels(result)[result["max_profile"].notnull().values])
    # The first step has no evidence for a change, and a line first moves at the second.
    return (
        bool(used.size) and not has_ended(result) and result["change_start"].values in used[[0, -1]]
    )


def recovery(change: xr.Dataset) -> str:
    """When half of a fading step had gone, or nothing if the change lasts."""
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
    """The verdict on a change that only the noise with short memory fails to explain."""
    slow = pvalue(result, "pvalue_record" if "pvalue_record" in result else "pvalue")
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
    """The name of the noise with short memory, which takes a record of many years to be yearly."""
    years = reading.years(result)
    is_yearly = years.in_step < 1.5 and years.in_record >= 10
    return "Year-to-year noise" if is_yearly else "Step-to-step noise"


def pvalue(result: xr.Dataset, name: str = "pvalue") -> str:
    return reading.pvalue_text(xr.Dataset({"pvalue": result[name].variable}, attrs=result.attrs))


def has_map(result: xr.Dataset, name: str) -> bool:
    return name in result or f"{reading.names(result, 'variables')[0]}_{name}" in result


def step_map(result: xr.Dataset) -> str:
    """The per-cell variable with the shift at a change's date."""
    return "field_shift" if has_map(result, "field_shift") else "cell_shift"


def main_maps(result: xr.Dataset) -> list[str]:
    """The per-cell variables that show this finding best."""
    if has_map(result, "correlation_before"):
        return ["correlation_before", "correlation_after"]
    step, timing = step_map(result), ["timing_shift"] * has_map(result, "timing_shift")
    if not drifts(result) or not has_map(result, "field_drift"):
        return [step, *timing]
    return [step] * (shape(result) != ChangeShape.GRADUAL) + ["field_drift", *timing]


def units(array: xr.DataArray) -> str:
    """CF writes "1" for a pure number, which would read as part of the value."""
    text = str(array.attrs.get("units", ""))
    return "" if text == "1" else text


def changed_variables(result: xr.Dataset, level: float) -> list[str]:
    """The variables with a significant cell: those with the most, then the surest, first."""
    rates = {
        name: reading.cell_map(result, "cell_qvalue", name).values
        for name in reading.names(result, "variables")
    }
    found = {name: rate[rate <= level] for name, rate in rates.items() if (rate <= level).any()}
    return sorted(found, key=lambda name: (-found[name].size, found[name].min()))
