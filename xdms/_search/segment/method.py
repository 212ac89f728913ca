"""Several changes: detect them in windows, date and confirm each, and describe the segments."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._execute import Immediate
from ..._null import method as null
from ..._null.explain import ChangeShape
from ..._null.outcome import Fitted, describe_fit, untestable
from ..._null.verdict import seeks_step
from ..._paper import diagnostics
from ..._paper.outcome import Scatter, on_time
from ..._series.record import Context, Record
from ..._series.survey import survey
from ..._shared.flags import Flag
from ..._shared.options import Options, is_count
from ..._shared.types import Array, Frame, Outcome
from .dating import Location
from .rounds import Found, Search
from .search import Finding
from .windows import describe_segments

#: What the whole record's test flags, and the search cannot see for itself.
_INHERITED = Flag.CURVED_TREND | Flag.TREND
#: By default, no window has fewer steps than this, or is a smaller part of the record.
_SHORTEST_WINDOW, _MOST_PARTS = 20, 64


def _shortest(record: Record, min_window: int | None) -> int:
    options = record.options
    shortest = max(_SHORTEST_WINDOW, record.n // _MOST_PARTS) if min_window is None else min_window
    if options.gamma and is_count(options.boundary, 1):
        return max(shortest, 2 * int(options.boundary) + 1)
    return shortest


def _of_record(
    whole: dict[str, Any] | None, record: Record, frame: Frame, alpha: float
) -> Finding | None:
    """The whole record's own change, which is too weak for the search if it finds nothing."""
    if whole is None or record.options.calibration != "bootstrap":
        return None
    # It is a second look at the data, so it gets half of the level.
    pvalue = 2 * whole["pvalue"]
    if pvalue > alpha or whole["change_shape"] == ChangeShape.GRADUAL:
        return None
    split = np.flatnonzero(frame.order[record.present] == whole["change_index"])[0]
    return Finding(pvalue, 0, int(split), record.n)


def _beside_the_test(whole: dict[str, Any], found: Found, record: Record) -> dict[str, Any]:
    """What `test` says of the whole record, so that the two never disagree unexplained."""
    flags = whole["flags"] & (_INHERITED | Flag.MEMORY_SENSITIVE * bool(found))
    if record.options.calibration != "bootstrap":
        return {"flags": flags & Flag.CURVED_TREND}
    shape = whole["change_shape"]
    if found and shape == ChangeShape.NONE:
        shape = ChangeShape.STEP
    return {
        "flags": flags,
        "pvalue_record": whole["pvalue"],
        "pvalue_gradual": whole["pvalue_gradual"],
        "change_shape": shape,
    }


def _describe(
    run: Immediate, record: Record, frame: Frame, found: Found, locations: list[Location]
) -> dict[str, Any]:
    splits, steps = tuple(found), frame.order[record.present]
    # A change just after steps that are missing everywhere may have come at any of them.
    following = frame.order[np.flatnonzero(record.present)[:-1] + 1]
    means = run.reduce("means", describe_segments, record, splits=splits)
    on_grid = Scatter(np.concatenate(means.positions), frame.n_cells)
    rows = [on_grid(row) for row in np.concatenate(means.values, axis=1)]
    return {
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


def _on_grid(maps: list[dict[str, Array]], frame: Frame) -> dict[str, list[Array]]:
    return {
        name: [Scatter(own["position"], frame.n_cells)(own[name]) for own in maps]
        for name in ("cell_pvalue", "cell_qvalue")
    }


def segment(
    run: Immediate,
    frame: Frame,
    context: Context,
    options: Options,
    alpha: float,
    min_window: int | None,
    say: Callable[[str], None],
) -> Outcome:
    fitted = Fitted(*null.fit(run, null.find_record(run, frame, context, options), options))
    record = fitted.record
    if failed := untestable(record, fitted.survey):
        return failed
    whole = None
    if options.calibration == "bootstrap" or options.trend is True:
        say("testing the whole record")
        whole = null.test_fitted(run, *fitted, frame, options).values

    state = Search(run, fitted, _shortest(record, min_window), alpha, say)
    gradual = whole is not None and whole["change_shape"] == ChangeShape.GRADUAL
    found, locations, maps = state.confirm(
        state.detect(_of_record(whole, record, frame, alpha)), gradual and not seeks_step(record)
    )

    say("averaging the segments")
    splits, evidence = tuple(found), fitted.survey.evidence
    rest = run.reduce("survey", survey, record, splits=splits) if splits else None
    values: dict[str, Any] = describe_fit(state.fitted, frame, rest) | _on_grid(maps, frame)
    # The field-wide check compares a line with a single step, so it cannot judge a staircase.
    drifts = whole is None and len(splits) < 2 and diagnostics.drifts(evidence, bool(splits))
    drifts = drifts or any(place.gradual for place in locations)
    unseen = whole is not None and len(splits) == 1 and whole["pvalue"] > alpha
    flags = values["flags"] | Flag.BRIEF_CHANGE * (state.brief or unseen)
    flags |= Flag.TREND * (drifts and not options.trend and options.change.plain)
    values |= _beside_the_test(whole, found, record) if whole else {}
    values["flags"] |= flags
    values |= on_time(state.profiles, evidence, frame)
    return Outcome(values | _describe(run, record, frame, found, locations))
