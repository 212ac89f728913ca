"""One segmentation, from labelled input to labelled result."""

from dataclasses import replace

import xarray as xr

from .._execute import Immediate, warn_caller
from .._output.results import schema
from .._output.results.building import build_result
from .._search.segment.method import Request, segment
from .._shared.options import MIN_STEPS, is_count
from .._shared.progress import progress_line
from .._shared.remedies import Settings
from .._shared.types import Outcome
from . import attributes, variables
from .call import Call
from .review import warning_or_error
from .searches import check_level, gather, gather_rows, largest_count

#: A search takes about this many times the work of one test. It is a judgement.
EFFORT = 3


def _check_window(min_window: int | None) -> None:
    if min_window is not None and not is_count(min_window, MIN_STEPS):
        raise ValueError(
            f"min_window={min_window!r} is not valid. Pass an int of at least {MIN_STEPS}."
        )


def _search(
    call: Call, alpha: float, min_window: int | None, progress: bool | None
) -> list[Outcome]:
    """Return the outcome of the search in each entry of the batch."""
    with progress_line(progress) as say:
        say("reading the field")
        request = Request(alpha, min_window, say)
        return [
            segment(runner, call.field.frame, call.context, call.options, request)
            for runner in Immediate.of_batch(call.layout)
        ]


def run(call: Call, alpha: float, min_window: int | None, progress: bool | None) -> xr.Dataset:
    """Return the result of `segment`, which is computed at once."""
    field = call.field
    check_level(alpha, call.options)
    _check_window(min_window)
    outcomes = _search(call, alpha, min_window, progress)
    attrs = attributes.of_call(call, "segment") | {"alpha": float(alpha)}
    attrs["min_window"] = "auto" if min_window is None else int(min_window)
    warn_caller(warning_or_error(outcomes, Settings.of(attrs)))

    n_changes = largest_count(outcomes, "n_changes")
    lengths = {"change": n_changes, "segment": n_changes + 1}
    along = dict.fromkeys(variables.along_changes(call), "change")
    along |= dict.fromkeys(variables.ALONG_SEGMENTS, "segment")
    arrays = {
        name: gather_rows(outcomes, name, field, lengths[dim], schema.spec(name, field))
        for name, dim in along.items()
    }
    arrays |= {name: gather(outcomes, name, field) for name in variables.of_segmented_record(call)}
    return build_result(arrays, replace(field, lazy=False), attrs, along, call.quantity)
