"""Read a result, fresh or reopened from a file.

Whatever describes a result first passes it through `checked`. The other functions say what kind of
result it is, and fetch its variables. Those from `time_text` on write time labels as text.
"""

import json
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..._input.steps import read_steps, step_in_years
from ..._input.variables import FEWER_DIMENSIONS
from ..._shared.types import Array
from ..text import as_written
from . import durations, netcdf3
from .schema import FORMAT_VERSION

#: The coordinates that carry the input's time bounds.
PERIOD_ENDS = {
    "period_start": "start of the period that the time step stands for",
    "period_end": "end of the period that the time step stands for",
}
#: A label this far through its period is stamped at the end. The share is a judgement.
_AT_THE_END = 0.9
#: The shortest and longest day, month and year of any calendar, in days.
_CALENDAR_UNITS = ((1, 1), (28, 31), (360, 366))
#: The characters to cut from "2001-02-03T04:05:06" to leave its year, month, day or minute.
_ISO_CUTS = (15, 12, 9, 3)


def is_result(dataset: xr.Dataset) -> bool:
    """Return whether a Dataset is a result of xdms."""
    return "xdms_format" in dataset.attrs and "pvalue" in dataset


def _with_text_for_bytes(result: xr.Dataset) -> xr.Dataset:
    """Decode the names that were stored as characters, which xarray reads as bytes."""
    decoded = {}
    for name, variable in result.variables.items():
        if variable.dtype.kind in "SO" and variable.size:
            values = variable.values
            if isinstance(values.flat[0], bytes):
                texts = np.vectorize(as_written, otypes=[object])(values)
                decoded[name] = xr.Variable(variable.dims, texts.astype(str), variable.attrs)
    return result.assign(decoded)


def checked(obj: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Return a result loaded into memory, and refuse anything that is not one.

    If it was saved and reopened, its text, durations and attributes get their first form back.
    """
    if not isinstance(obj, xr.Dataset) or not is_result(obj):
        raise ValueError(
            "This is not a result of xdms. Call this on the whole Dataset that obj.dms.test(), "
            "segment() or regions() returns, with its attrs."
        )
    if obj.attrs["xdms_format"] > FORMAT_VERSION:
        raise ValueError(
            f"This result is from xdms {obj.attrs['xdms_version']}. Upgrade to read it."
        )
    return netcdf3.restored(_with_text_for_bytes(durations.as_saved(obj.compute())))


def names(result: xr.Dataset, key: str) -> list[str]:
    """Return the names that an attribute lists, such as the tested "variables"."""
    return json.loads(result.attrs[key])


def left_out(result: xr.Dataset) -> dict[str, str]:
    """Return the variables over time that were not tested, each with its reason in a few words."""
    reasons = json.loads(result.attrs.get("skipped_reasons", "{}"))
    return {
        name: reasons.get(name, FEWER_DIMENSIONS) for name in names(result, "skipped_variables")
    }


def runs_backwards(result: xr.Dataset) -> bool:
    """Return whether larger time labels are earlier, as ages are."""
    return bool(result.attrs.get("time_runs") == "backwards")


def batch_dims(result: xr.Dataset) -> tuple[Hashable, ...]:
    """Return the dimensions along which the result holds separate tests."""
    return result["flags"].dims


def is_segmentation(result: xr.Dataset) -> bool:
    """Return whether the result is one of `segment`."""
    return result.attrs["method"] == "segment"


def is_regions(result: xr.Dataset) -> bool:
    """Return whether the result is one of `regions`."""
    return result.attrs["method"] == "regions"


def is_comparison_test(result: xr.Dataset) -> bool:
    """Return whether the result is one of `xdms.baselines`."""
    return result.attrs["method"] not in ("test", "segment", "regions")


def has_two_pvalues(result: xr.Dataset) -> bool:
    """Return whether the result has `pvalue_short_memory` beside its main p-value.

    Today's bootstrap gives both. Other calibrations do not, nor did that of earlier releases. So
    this also tells whether fading steps were tried, and whether `segment` tested the whole record
    first, as the others search in windows.
    """
    return "pvalue_short_memory" in result


def changes(result: xr.Dataset) -> list[xr.Dataset]:
    """Return a Dataset for each change of `segment`, or the result itself for a dated test.

    A test's change is listed whether or not it is significant.
    """
    if "change" not in result.dims:
        return [result] if "change_time" in result and result["pvalue"].notnull() else []
    return [result.isel(change=i) for i in np.flatnonzero(result["pvalue"].notnull())]


def cell_map(result: xr.Dataset, name: str, variable: str) -> xr.DataArray:
    """Return the result variable `name` for one tested `variable`: a map, a series or a number.

    It is stored as "cell_shift" if the input was a DataArray, and as "tas_cell_shift" if a Dataset.
    """
    return result[name] if name in result else result[f"{variable}_{name}"]


def time_labels(result: xr.Dataset) -> Array:
    """Return the labels of the result's time axis."""
    return result[result.attrs["time_dim"]].values


class Years(NamedTuple):
    """The length of the usual time step and of the record. Each is NaN if it is not known."""

    in_step: float
    in_record: float


def years(result: xr.Dataset) -> Years:
    """Return how many years the time axis covers, if it is a calendar or counts years."""
    if time_labels(result).size < 2:
        return Years(np.nan, np.nan)
    accounts = read_steps(result, result.attrs["time_dim"])  # one for each coordinate of time
    times = next((steps.years for steps in accounts if steps.years is not None), None)
    if times is None or not (in_step := step_in_years(accounts)):
        return Years(np.nan, np.nan)
    return Years(in_step, round(float(np.ptp(times)) + in_step, 1))


def selection_text(
    labelled: xr.Dataset | xr.DataArray, positions: Mapping[Hashable, Any], equals: str = "="
) -> str:
    """Name one position along each of some dimensions, such as "station=Oslo, level=850"."""
    return ", ".join(
        f"{dim}{equals}{as_written(labelled[dim].values[position])}"
        for dim, position in positions.items()
    )


def time_text(label: Any, labels: Array) -> str:
    """Return a time label as text, no finer than it takes to tell the record's `labels` apart.

    A date is "1980" in a record of years, and "1980-07" in one of months.
    """
    label, labels = np.asarray(label)[()], np.atleast_1d(labels)
    if isinstance(label, np.datetime64):
        texts = np.datetime_as_string(np.append(labels, label), "s")
    elif hasattr(label, "calendar"):
        texts = np.array([date.isoformat() for date in (*labels, label)])
    elif isinstance(label, np.timedelta64):
        return f"{label / np.timedelta64(1, 'D'):g} days"
    else:
        label = as_written(label)
        return f"{label:.10g}" if isinstance(label, float) else str(label)
    if labels.size < 2:  # a result that was cut to one step does not show how fine its steps are
        return str(texts[-1]).removesuffix("T00:00:00").replace("T", " ")
    for cut in _ISO_CUTS:
        if len({text[:-cut] for text in texts[:-1]}) == len(labels):
            return str(texts[-1][:-cut]).replace("T", " ")
    return str(texts[-1]).replace("T", " ")


class _Periods(NamedTuple):
    """The stretches of time that a result's steps stand for. Both arrays run over time."""

    starts: Array
    lengths: Array


def _periods_stamped_at_their_end(result: xr.Dataset) -> _Periods | None:
    """Return the steps' periods if most labels lie at the end of theirs, and else None."""
    if not all(name in result.coords for name in PERIOD_ENDS) or runs_backwards(result):
        return None
    labels = np.atleast_1d(time_labels(result))
    if any(result[name].isnull().any() or result[name].size != labels.size for name in PERIOD_ENDS):
        return None
    starts, ends = np.sort([np.atleast_1d(result[name].values) for name in PERIOD_ENDS], axis=0)
    try:
        lengths = ends - starts
        late = (labels - starts >= lengths * _AT_THE_END) & (ends > starts)
    except TypeError:  # the labels were replaced by some of another kind
        return None
    # A first step may be an initial state, with no length.
    return _Periods(starts, lengths) if 2 * late.sum() > late.size else None


def period_labels(result: xr.Dataset) -> Array:
    """Return each step's label, or the start of its period if the label is at the end."""
    periods = _periods_stamped_at_their_end(result)
    return time_labels(result) if periods is None else periods.starts


def _is_calendar_unit(length: Any) -> bool:
    """Return whether a length of time is a day, a month or a year."""
    if isinstance(length, np.number) and not isinstance(length, np.timedelta64):
        return False
    days = np.timedelta64(length) / np.timedelta64(1, "D")
    return any(shortest <= days <= longest for shortest, longest in _CALENDAR_UNITS)


def when(result: xr.Dataset, label: Any) -> str:
    """Return a time label of the result as text, without units.

    Some models label a mean with the end of its period, as January's with 1 February. Such a step
    is named by its period, and so as January.
    """
    labels, label = time_labels(result), np.asarray(label)[()]
    periods = _periods_stamped_at_their_end(result)
    if periods is None:
        return time_text(label, labels)
    # The label may be that of a step with no row, as at the start of an interval. It is then named
    # as the nearest step is, moved by the time between them.
    labels = np.atleast_1d(labels)
    nearest = int(np.argmin(abs(labels - label)))
    # The middle names a month or a year rightly even if its bounds are a little off.
    new_labels = periods.starts
    if _is_calendar_unit(periods.lengths[nearest]):
        new_labels = periods.starts + periods.lengths / 2
    if new_labels.size == 1:  # two more periods are made up, to show how fine the steps are
        new_labels = new_labels + periods.lengths * np.arange(3)
    return time_text(new_labels[nearest] + (label - labels[nearest]), new_labels)
