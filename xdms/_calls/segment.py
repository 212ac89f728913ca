"""One segmentation, from labelled input to labelled result."""

from dataclasses import replace

import xarray as xr

from .._execute import Immediate, warn_caller
from .._output.results import schema
from .._output.results.building import label
from .._search.segment.method import Request, segment
from .._shared.options import MIN_STEPS, is_count
from .._shared.progress import progress_line
from .._shared.types import series_names
from .call import Call
from .findings import check_level, gather, most_of
from .judge import judge

#: A search takes about this many times the work of one test.
EFFORT = 3
_ALONG = dict.fromkeys((*schema.DATES, "change_shapes", "pvalue"), "change")
_ALONG |= dict.fromkeys(("cell_shift", "cell_pvalue", "cell_qvalue"), "change")
_ALONG |= dict.fromkeys(("segment_start", "segment_end", "segment_mean"), "segment")
_ONCE = (
    "n_changes",
    "lag1_autocorrelation",
    "effective_features",
    *schema.COUNTS,
    *schema.PROFILES,
)


def _check_window(min_window: int | None) -> None:
    if min_window is not None and not is_count(min_window, MIN_STEPS):
        raise ValueError(
            f"min_window={min_window!r} is not valid. Pass an int of at least {MIN_STEPS}."
        )


def run(call: Call, alpha: float, min_window: int | None, progress: bool | None) -> xr.Dataset:
    field, options = call.field, call.options
    check_level(alpha, options)
    _check_window(min_window)
    outcomes = []
    with progress_line(progress) as say:
        say("reading the field")
        for runner in Immediate.of_batch(call.layout):
            request = Request(alpha, min_window, say)
            outcomes.append(segment(runner, field.frame, call.context, options, request))
    warn_caller(judge(outcomes))
    along = _ALONG | dict.fromkeys(call.details, "change")
    if options.calibration == "bootstrap" and options.change.sized:
        along |= dict.fromkeys(schema.OF_CHANGE, "change")
    if options.calibration == "bootstrap" and options.change.shaped:
        along["change_recovery"] = "change"
    names = (*along, *_ONCE, *schema.of_null(options), *series_names(options.change.series))
    if options.calibration == "bootstrap":
        names += ("pvalue_record", *(schema.OF_TREND if options.change.sized else ()))
    if "change_shape" not in names:
        names = tuple(name for name in names if name != "change_shapes")
    count = most_of(outcomes, "n_changes")
    lengths = {name: count + 1 if dim == "segment" else count for name, dim in along.items()}
    arrays = {name: gather(outcomes, name, field, lengths.get(name)) for name in names}
    attrs = call.attrs("segment") | {"alpha": float(alpha)}
    attrs["min_window"] = "auto" if min_window is None else int(min_window)
    return label(arrays, replace(field, lazy=False), attrs, along, call.quantity)
