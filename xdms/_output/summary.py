"""A result in plain words."""

import numpy as np
import xarray as xr

from .._shared.flags import ChangeShape, Flag, advise
from . import finding, netcdf3, reading, region_summary, small_print
from .finding import LEVEL
from .text import MOST_NAMES, Text, count, joined, listed, sentence

_MOST_ENTRIES = 12
_MOST_CHANGES = 12
_RATE = "(false discovery rate 5%)"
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


def _range(values: xr.DataArray) -> str:
    ends = dict.fromkeys(f"{float(end):+.3g}" for end in (values.min(), values.max()))
    return f"{' to '.join(ends)} {finding.units(values)}".rstrip()


def _cells(change: xr.Dataset, variable: str, maps: list[str]) -> str:
    rate = reading.cell_map(change, "cell_qvalue", variable)
    tested, changed = int(rate.count()), rate <= LEVEL
    if not tested:
        return f"No cell of {variable} could be tested."
    if not changed.any():
        return f"No single cell of {variable} stands out {_RATE}."
    sizes = []
    undated = finding.shape(change) == ChangeShape.GRADUAL
    for name in [name for name in maps if not (undated and name == "field_shift")]:
        values = reading.cell_map(change, name, variable).where(changed)
        span = " at the step" * (len(maps) > 1)
        if name == "field_drift":
            span = " over the record" if undated else " from the drift"
        sizes += [_range(values) + span] if values.count() else []
    what = "changed" if finding.kind(change) == "mean" else f"changed in {finding.kind(change)}"
    by = f", by {' and '.join(sizes)}" if sizes else ""
    return f"{int(changed.sum()):,} of {count(tested, 'cell')} of {variable} {what} {_RATE}{by}."


def _where(change: xr.Dataset) -> list[str]:
    """A line for each variable, or one for all if they are many."""
    variables = reading.names(change, "variables")
    if len(variables) <= MOST_NAMES:
        return [f"  {_cells(change, name, finding.main_maps(change))}" for name in variables]
    changed = finding.changed_variables(change, LEVEL)
    if not changed:
        return [f"  No single cell of any variable stands out {_RATE}."]
    share = f"{len(changed):,} of {count(len(variables), 'variable')}"
    return [f"  {share} changed in at least one cell {_RATE}: {listed(changed)}."]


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


def _best_step(result: xr.Dataset) -> str:
    tests = [
        f"{name} test {finding.pvalue(result, f'pvalue_{name}')}"
        for name in ("max", "sum")
        if result[f"pvalue_{name}"].notnull()
    ]
    what = "step starts" if finding.kind(result) == "mean" else "change comes"
    date = finding.date(result) + finding.interval(result, ", {}")
    return f"The best single {what} at {date} ({', '.join(tests)})."


def _one_test(result: xr.Dataset) -> list[str]:
    shape, pvalue = finding.shape(result), finding.pvalue(result)
    if shape == ChangeShape.NONE:
        return [f"{_nothing(result, LEVEL)} ({pvalue})."]
    how = {
        ChangeShape.GRADUAL: " gradually",
        ChangeShape.BOTH: " both gradually and in a step",
    }.get(shape, "")
    verb = "stepped" if shape == ChangeShape.STEP and finding.on_top(result) else f"changed{how}"
    headline = f"{finding.subject(result)} {verb}{finding.on_top(result)} ({pvalue})"
    lines = [f"{sentence(headline)}{doubt(result)}."]
    if "change_time" not in result:
        return lines
    if shape == ChangeShape.GRADUAL and finding.has_ended(result):
        lines.append(f"It was no step: it lasted {finding.span(result)}.")
    elif shape == ChangeShape.GRADUAL:
        lines.append("A smooth drift fits better than a step, so there is no date to give.")
    elif shape == ChangeShape.UNDECIDED:
        lines.append(
            "The record cannot tell a step from a drift. "
            f"If it was a step, it starts at {finding.date(result)}."
        )
    else:
        lines.append(_best_step(result))
    return lines + _where(result) + (_how_to_find_a_step(result) if finding.drifts(result) else [])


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
            line += ", so the dates below may be slices of the drift, and not steps."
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


def _segmentation(result: xr.Dataset) -> list[str]:
    changes, level = reading.changes(result), result.attrs["alpha"]
    if changes:
        number = count(len(changes), "step" if finding.on_top(result) else "change")
        found = f"{number}{finding.scope(result)} found at the {100 * level:g}% level"
        lines = [f"{found}{doubt(result)}."]
    else:
        lines = [f"{_nothing(result, level)}."]
    lines += _whole_record(result, dated=bool(changes))
    for change in changes[:_MOST_CHANGES]:
        when = f"From {finding.date(change)}{finding.interval(change)}"
        if change.get("change_shapes") == ChangeShape.GRADUAL:
            when = f"Gradually, {finding.span(change)}"
        lines.append(f"{when}, {finding.pvalue(change)}.")
        lines += _where(change)
    if len(changes) > _MOST_CHANGES:
        lines.append(f"And {len(changes) - _MOST_CHANGES} more: see change_time.")
    return lines + (_how_to_find_a_step(result) if finding.drifts(result) else [])


def _entry(result: xr.Dataset) -> list[str]:
    if reading.is_regions(result):
        return region_summary.entry(result, doubt(result))
    if int(result["flags"]) & Flag.NO_USABLE_DATA:
        lines = ["Not tested."]
    else:
        lines = _segmentation(result) if reading.is_segmentation(result) else _one_test(result)
    return lines + small_print.tested(result) + small_print.cautions(result)


def summarise(obj: xr.Dataset | xr.DataArray) -> Text:
    result = netcdf3.restored(reading.checked(obj))
    dims = reading.batch_dims(result)
    if not dims:
        return joined(_entry(result))
    size = result["flags"].size
    counted = {"segment": "n_changes", "regions": "n_regions"}.get(result.attrs["method"])
    found = result[counted] > 0 if counted else result["pvalue"] <= LEVEL
    what = "A dated change" if "pvalue_record" in result else "A change"
    lines = [
        f"{what}{finding.scope(result)} was found in {int(found.sum())} of {size} separate tests "
        "(not adjusted for their number)."
    ]
    for index in list(np.ndindex(result["flags"].shape))[:_MOST_ENTRIES]:
        where = ", ".join(
            f"{dim}={result[dim].values[i]}" for dim, i in zip(dims, index, strict=True)
        )
        lines.append(f"{where}:")
        lines += [f"  {line}" for line in _entry(result.isel(dict(zip(dims, index, strict=True))))]
    if size > _MOST_ENTRIES:
        lines.append(f"And {size - _MOST_ENTRIES} more: select one with .isel() to see it.")
        flags = Flag(int(np.bitwise_or.reduce(result["flags"].values.ravel())))
        dropped = int(result["n_features_dropped"].max())
        lines += [f"Caution, in some tests: {advise(flag, dropped)}" for flag in flags]
    return joined(lines)
