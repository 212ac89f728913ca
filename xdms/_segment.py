"""One segmentation, from labelled input to labelled result."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from ._execute.outputs import judge, warn_caller
from ._execute.probe import Probe
from ._flags import Flag
from ._inference import diagnostics, outcome
from ._input.field import Field
from ._options import MIN_STEPS, Options, is_count
from ._output import schema
from ._output.result import dms_settings, label
from ._progress import is_watched, progress_line
from ._search import Search
from ._types import Array, Frame, Outcome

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
    *schema.PER_STEP,
)


def _find(
    probe: Probe, frame: Frame, alpha: float, min_window: int | None, say: Callable[[str], None]
) -> Outcome:
    state, options = Search(probe, alpha, say), probe.record.options
    if failed := outcome.untestable(state.evidence.census, options):
        return failed
    shortest = max(20, state.n // 64) if min_window is None else min_window
    if options.gamma and is_count(options.boundary, 1):
        shortest = max(shortest, 2 * int(options.boundary) + 1)
    found, locations, maps = state.confirm(state.detect(shortest))

    say("averaging the segments")
    splits, steps = tuple(found), frame.order[probe.record.present]
    rest = probe.survey(splits) if splits else None
    values = outcome.describe(state.evidence, frame, options, state.noise, rest)
    # The field-wide check compares a line with a single step, so it cannot judge a staircase.
    drifts = len(splits) < 2 and diagnostics.drifts(state.evidence, bool(splits))
    if (drifts or any(place.gradual for place in locations)) and not options.trend:
        values["flags"] |= Flag.TREND
    values["flags"] |= Flag.BRIEF_CHANGE * state.brief
    # A change just after steps that are missing everywhere may have come at any of them.
    following = frame.order[np.flatnonzero(probe.record.present)[:-1] + 1]
    means = probe.describe_segments(splits)
    on_grid = outcome.Scatter(np.concatenate(means.positions), frame.n_cells)
    rows = [on_grid(row) for row in np.concatenate(means.values, axis=1)]
    for name in ("cell_pvalue", "cell_qvalue"):
        values[name] = [outcome.Scatter(m["position"], frame.n_cells)(m[name]) for m in maps]
    values |= outcome.on_time(state.profiles, state.evidence, frame)
    return Outcome(
        values
        | {
            "n_changes": len(splits),
            "pvalue": [finding.pvalue for finding in found.values()],
            "change_index": steps[list(splits)],
            "change_time": steps[list(splits)],
            "change_time_lower": [following[location.lower - 1] for location in locations],
            "change_time_upper": [steps[location.upper] for location in locations],
            "segment_start": steps[[0, *splits]],
            "segment_end": steps[[*(split - 1 for split in splits), -1]],
            "segment_mean": rows[: len(splits) + 1],
            "cell_shift": rows[len(splits) + 1 :],
        }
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


def run(
    field: Field, options: Options, alpha: float, min_window: int | None, progress: bool | None
) -> xr.Dataset:
    _check(alpha, min_window, options)
    layout, outcomes = field.layout, []
    with progress_line(is_watched() if progress is None else progress) as say:
        for entry in np.ndindex(layout.batch_shape):
            say("reading the field")
            probe = Probe(layout.entry(entry), field.time.clock, options)
            outcomes.append(_find(probe, field.frame, alpha, min_window, say))
    warn_caller(judge(outcomes))
    names = (*_ALONG, *_ONCE, *(schema.NOISE if options.resampled else ()))
    arrays = {name: _gather(outcomes, name, field) for name in names}
    attrs = dms_settings(options, field, "segment") | {"alpha": float(alpha)}
    attrs["min_window"] = "auto" if min_window is None else int(min_window)
    return label(arrays, replace(field, lazy=False), attrs, _ALONG)
