"""One segmentation, from labelled input to labelled result."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from ._call import Call
from ._execute import Immediate, warn_caller
from ._input.field import Field
from ._judge import judge
from ._options import MIN_STEPS, Options, is_count
from ._output import schema
from ._output.result import label
from ._progress import progress_line
from ._segment.method import segment
from ._types import Array, Outcome

#: A search takes about this many times the work of one test.
EFFORT = 15
_ALONG = dict.fromkeys(
    ("change_index", "change_time", "change_time_lower", "change_time_upper", "pvalue"), "change"
)
_ALONG |= dict.fromkeys(("cell_shift", "cell_pvalue", "cell_qvalue"), "change")
_ALONG |= dict.fromkeys(("segment_start", "segment_end", "segment_mean"), "segment")
_ONCE = (
    "n_changes",
    "lag1_autocorrelation",
    "effective_features",
    *schema.COUNTS,
    *schema.PROFILES,
)


def _gather(outcomes: list[Outcome], name: str, field: Field) -> Array:
    """One variable over the batch. Entries with fewer changes than others are padded."""
    spec = schema.spec(name, field)
    most = max(entry.values.get("n_changes", 0) for entry in outcomes)
    length = {"change": (most,), "segment": (most + 1,), None: ()}[_ALONG.get(name)]
    array = np.full((len(outcomes), *length, *spec.shape), spec.fill, spec.dtype)
    for i, entry in enumerate(outcomes):
        if np.size(value := entry.values.get(name, ())):
            array[(i, slice(len(value))) if length else i] = value
    return array.reshape(field.layout.batch_shape + array.shape[1:])


def _check(alpha: Any, min_window: Any, options: Options) -> None:
    if not (isinstance(alpha, Real) and 0 < float(alpha) < 1):
        raise ValueError(f"alpha={alpha!r} is not a level. Pass a number between 0 and 1.")
    if options.resampled and alpha < 1 / (options.n_resamples + 1):
        raise ValueError(
            f"{options.n_resamples} resamples cannot give a p-value of {alpha}, so nothing could "
            f"be found. Pass n_resamples={round(5 / float(alpha)) - 1} or more."
        )
    if min_window is not None and not is_count(min_window, MIN_STEPS):
        raise ValueError(
            f"min_window={min_window!r} is not valid. Pass an int of at least {MIN_STEPS}."
        )


def run(call: Call, alpha: float, min_window: int | None, progress: bool | None) -> xr.Dataset:
    field, options = call.field, call.options
    _check(alpha, min_window, options)
    layout, outcomes = call.layout, []
    with progress_line(progress) as say:
        for entry in np.ndindex(layout.batch_shape):
            say("reading the field")
            runner = Immediate(layout.entry(entry))
            outcomes.append(
                segment(runner, field.frame, call.context, options, alpha, min_window, say)
            )
    warn_caller(judge(outcomes))
    names = (*_ALONG, *_ONCE, *schema.of_null(options))
    names += ("pvalue_record",) if options.calibration == "bootstrap" else ()
    arrays = {name: _gather(outcomes, name, field) for name in names}
    attrs = call.attrs("segment") | {"alpha": float(alpha)}
    attrs["min_window"] = "auto" if min_window is None else int(min_window)
    return label(arrays, replace(field, lazy=False), attrs, _ALONG, call.quantity)
