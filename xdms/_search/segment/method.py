"""Several changes: find them, and describe the changes and the segments between them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._execute import Immediate
from ..._model import groups, outcome, sizes, trends
from ..._model.judging import Purpose, judge
from ..._model.sizes import Sizes
from ..._model.survey import survey
from ..._model.trends import Sizing
from ..._permutation import method as permutation
from ..._series import diagnostics, kinds
from ..._series.blocks import usable
from ..._series.first_pass import find_record
from ..._series.record import FINEST_BINS, Context, Record
from ..._shared.flags import LEVEL, ChangeShape
from ..._shared.options import Options, is_count
from ..._shared.outcome import on_time
from ..._shared.scatter import Scatter
from ..._shared.types import Array, Block, CellMaps, Frame, Outcome, merge
from . import bootstrap, paper
from .segmentation import Segmentation
from .whole_record import WholeRecordTest

# All of these are judgements.
#: By default, the shortest window has this many steps, or more if the record would hold more than
#: this many of them side by side.
_SHORTEST_WINDOW, _MOST_WINDOWS = 20, 64
#: Under the bootstrap, a `min_window` that the caller gives has at least this many bins.
_BINS_PER_WINDOW = 8
#: Under the bootstrap, changes are reported as one if they are nearer than the shortest window over
#: this number, or than these bins.
_GAPS_PER_WINDOW, _LEAST_GAP = 5, 2
#: In place of the number of a cell's first change, if it takes part in none.
_NO_CHANGE = -1


class Request(NamedTuple):
    """What the caller asks of a search, beside the options of the test."""

    alpha: float
    min_window: int | None
    say: Callable[[str], None]  # is given a line of progress

    def shortest_window(self, record: Record) -> int:
        """Return the fewest time steps in a window."""
        if self.min_window is not None:
            return self.min_window
        return max(_SHORTEST_WINDOW, record.n // _MOST_WINDOWS)


def _measure_segments(
    block: Block, record: Record, splits: Array, first_change: Array, sizing: Sizing | None
) -> Sizes | None:
    """Return each cell's mean in each segment and its shift at each change, and the groups' sums.

    A cell is in the rising or the falling group by its shift at its `first_change`.
    """
    kind, total = kinds.of(record), None
    for series in usable(block, record):
        cells = sizes.measured(series, record, sizing.wrong if sizing else None)
        maps = {
            "segment_mean": kind.levels(cells, record, splits),
            "cell_shift": kind.shifts(cells, record, splits),
            **sizes.details(series, cells, record, splits),
            **(sizing.of_cells(series, cells) if sizing else {}),
        }
        if record.options.change.plain:
            maps["cell_std"] = series.spread()
        is_first = np.arange(splits.size)[:, None] == first_change[series.position]
        signs = np.sign(np.where(is_first, maps["cell_shift"], 0).sum(axis=0))
        totals = groups.add_up(cells, series.weights, signs, record, splits, block.variable)
        total = merge(total, Sizes(CellMaps.of(series.position, maps), totals))
    return total


def _first_change(qvalues_by_change: list[Array], n_cells: int) -> Array:
    """Return the number of the first change in which each cell is significant, as (cell,)."""
    first_change = np.full(n_cells, _NO_CHANGE, np.int16)
    for number, qvalues in enumerate(qvalues_by_change):
        first_change[(qvalues <= LEVEL) & (first_change == _NO_CHANGE)] = number
    return first_change


def _describe(
    run: Immediate,
    record: Record,
    frame: Frame,
    segmentation: Segmentation,
    fit: Callable[[Array, Array], Array],
    sizing: Sizing | None = None,
) -> dict[str, Any]:
    """Return the result variables, after one more pass that measures the segments.

    `fit` takes a mean series and where it is observed, and returns the line to draw through it.
    `sizing` gives the errors of trends and changes, which only the bootstrap has.
    """
    splits = np.array([change.split for change in segmentation.changes], int)
    steps = frame.order[record.present]
    values: dict[str, Any] = {
        name: [Scatter(maps["position"], frame.n_cells)(maps[name]) for maps in segmentation.maps]
        for name in ("cell_pvalue", "cell_qvalue")
    }
    first_change = _first_change(values["cell_qvalue"], frame.n_cells)
    measured = run.reduce(
        "means", _measure_segments, record, splits=splits, first_change=first_change, sizing=sizing
    )
    values |= trends.with_qvalues(measured.maps.on_grid(frame.n_cells))
    values |= groups.on_time(measured.totals, fit, record, frame)
    if sizing:
        values |= sizing.of_means(values["overall_mean"][:, steps])
    # There is one trend, whatever the number of changes.
    values |= {name: rows[0] for name, rows in values.items() if "_trend" in name}
    return {
        **segmentation.values,
        **values,
        **outcome.times(segmentation.changes, record, frame),
        "n_changes": splits.size,
        "pvalue": segmentation.pvalues,
        "change_shapes": [change.shape for change in segmentation.changes],
        "segment_start": steps[np.append(0, splits)],
        "segment_end": steps[np.append(splits - 1, -1)],
    }


def _in_bins_for(record: Record, min_window: int | None) -> Record:
    """Return the record in bins that are fine enough for the caller's `min_window`, if any."""
    if min_window is None:
        return record
    width = max(min_window / _BINS_PER_WINDOW, record.n / FINEST_BINS)
    return record.in_bins(min(record.width, width))


def _least_gap(whole: WholeRecordTest, request: Request) -> int:
    """Return the fewest bins between two changes that the bootstrap reports."""
    steps_in_a_bin = whole.record.n / whole.window.n_bins
    gap_in_steps = request.shortest_window(whole.record) / _GAPS_PER_WINDOW
    return max(round(gap_in_steps / steps_in_a_bin), _LEAST_GAP)


def _describe_by_the_model(
    run: Immediate, whole: WholeRecordTest, frame: Frame, segmentation: Segmentation
) -> dict[str, Any]:
    """Return the result variables of the bootstrap's search, with the errors of all sizes."""
    record, patterns, posterior = whole.record, whole.survey.patterns, segmentation.class_posterior
    assert patterns is not None and posterior is not None
    # With no change to report, the fitted line still shows what `test` finds, such as a drift.
    drawn = segmentation.changes or whole.finding.shown
    beside_drift = any(change.shape == ChangeShape.BOTH for change in drawn)
    with_drift = sizes.with_curve(record, patterns.curve.degree, beside_drift)
    onsets = [sizes.onset(record, change) for change in segmentation.changes]
    sizing = Sizing.of(whole.window, patterns, posterior, with_drift, onsets)
    fit = partial(sizes.fitted, record=with_drift, changes=drawn)
    # The segments' means and shifts are plain ones, whatever the drift.
    without_drift = sizes.with_curve(record, patterns.curve.degree)
    return _describe(run, without_drift, frame, segmentation, fit, sizing)


def _by_the_model(
    run: Immediate, frame: Frame, context: Context, options: Options, request: Request
) -> Outcome:
    """Return the changes that the bootstrap finds."""
    record = _in_bins_for(find_record(run, frame, context, options), request.min_window)
    surveyed = survey(run, record)
    request.say("testing the whole record")
    judged = judge(run, surveyed, surveyed.whole_record(), Purpose.WHOLE_RECORD)
    if failed := outcome.untestable(surveyed, judged):
        return failed
    whole = WholeRecordTest.of(run, surveyed, judged[0], request.alpha)
    segmentation = bootstrap.search(run, whole, frame, _least_gap(whole, request), request.say)
    request.say("averaging the segments")
    values = _describe_by_the_model(run, whole, frame, segmentation)
    return Outcome(values | on_time(segmentation.profiles, surveyed.diagnostics.noise, frame))


def _by_the_paper(
    run: Immediate, frame: Frame, context: Context, options: Options, request: Request
) -> Outcome:
    """Return the changes that the paper's statistics find, by its limit laws or by shuffles."""
    fitted = permutation.fit(run, frame, context, options)
    record = fitted.record
    sums = run.reduce("survey", diagnostics.diagnose, record)
    if failed := diagnostics.untestable(record, sums):
        return failed
    shortest = request.shortest_window(record)
    if options.gamma and is_count(options.boundary, 1):
        # A boundary that is a number of steps must leave a date in the middle of every window.
        shortest = max(shortest, 2 * int(options.boundary) + 1)
    search = paper.PaperSearch(run, fitted, sums, request.alpha, request.say)
    segmentation = search.segment(shortest, frame)
    request.say("averaging the segments")
    fit = partial(sizes.fitted, record=record, changes=segmentation.changes)
    values = _describe(run, record, frame, segmentation, fit)
    return Outcome(values | on_time(segmentation.profiles, sums.noise, frame))


def segment(
    run: Immediate, frame: Frame, context: Context, options: Options, request: Request
) -> Outcome:
    """Find all changes of one field, by the search that goes with its calibration."""
    search = _by_the_model if options.calibration == "bootstrap" else _by_the_paper
    return search(run, frame, context, options, request)
