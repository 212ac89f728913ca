"""Several changes: detect them in windows, date and confirm each, and describe the segments."""

from collections.abc import Callable

import numpy as np

from .._execute import Immediate
from .._flags import Flag
from .._null.method import find_record
from .._null.outcome import describe_fit
from .._null.series import survey
from .._options import Options, is_count
from .._paper import diagnostics
from .._paper.outcome import Scatter, on_time, untestable
from .._types import Frame, Outcome
from .rounds import Search
from .windows import describe_segments


def segment(
    run: Immediate,
    frame: Frame,
    options: Options,
    alpha: float,
    min_window: int | None,
    say: Callable[[str], None],
) -> Outcome:
    record = find_record(run, frame.clock, options)
    state = Search(run, record, alpha, say)
    if failed := untestable(state.evidence.census, options):
        return failed
    shortest = max(20, state.n // 64) if min_window is None else min_window
    if options.gamma and is_count(options.boundary, 1):
        shortest = max(shortest, 2 * int(options.boundary) + 1)
    found, locations, maps = state.confirm(state.detect(shortest))

    say("averaging the segments")
    splits, steps = tuple(found), frame.order[record.present]
    rest = run.reduce("survey", survey, record, splits=splits) if splits else None
    values = describe_fit(state.evidence, frame, options, state.noise, rest)
    # The field-wide check compares a line with a single step, so it cannot judge a staircase.
    drifts = len(splits) < 2 and diagnostics.drifts(state.evidence, bool(splits))
    if (drifts or any(place.gradual for place in locations)) and not options.trend:
        values["flags"] |= Flag.TREND
    values["flags"] |= Flag.BRIEF_CHANGE * state.brief
    # A change just after steps that are missing everywhere may have come at any of them.
    following = frame.order[np.flatnonzero(record.present)[:-1] + 1]
    means = run.reduce("means", describe_segments, record, splits=splits)
    on_grid = Scatter(np.concatenate(means.positions), frame.n_cells)
    rows = [on_grid(row) for row in np.concatenate(means.values, axis=1)]
    for name in ("cell_pvalue", "cell_qvalue"):
        values[name] = [Scatter(m["position"], frame.n_cells)(m[name]) for m in maps]
    values |= on_time(state.profiles, state.evidence, frame)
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
