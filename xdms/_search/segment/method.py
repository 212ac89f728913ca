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
from .windows import Segmentation

#: By default, no window has fewer steps than this, or is a smaller part of the record.
_SHORTEST_WINDOW, _MOST_PARTS = 20, 64
#: Under the bootstrap, `min_window` has at least this many bins. Changes that are nearer than
#: this part of it are reported as one.
_BINS_PER_WINDOW, _NEAREST_PART = 8, 5


class Request(NamedTuple):
    alpha: float
    min_window: int | None
    say: Callable[[str], None]

    def shortest_window(self, record: Record) -> int:
        """Return the fewest time steps in a window."""
        if self.min_window is not None:
            return self.min_window
        return max(_SHORTEST_WINDOW, record.n // _MOST_PARTS)


def _of_segments(
    block: Block, record: Record, splits: Array, first_change: Array, sizing: Sizing | None
) -> Sizes | None:
    """Measure each cell's mean in each segment, and its shift and details at each change.

    A cell counts as rising or falling by the `first_change` that it takes part in, or else -1.
    """
    kind, total = kinds.of(record), None
    for series in usable(block, record):
        cells = sizes.measured(series, record, sizing and sizing.wrong)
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


def _describe(
    run: Immediate,
    record: Record,
    frame: Frame,
    found: Segmentation,
    fit: Callable[[Array, Array], Array],
    sizing: Sizing | None = None,
) -> dict[str, Any]:
    """Return the result variables. `fit` gives the fit of a series, and where that is seen."""
    splits = np.array([change.split for change in found.changes], int)
    steps = frame.order[record.present]
    values: dict[str, Any] = {
        name: [Scatter(maps["position"], frame.n_cells)(maps[name]) for maps in found.maps]
        for name in ("cell_pvalue", "cell_qvalue")
    }
    first_change = np.full(frame.n_cells, -1, np.int16)
    for number, qvalues in reversed(list(enumerate(values["cell_qvalue"]))):
        first_change[qvalues <= LEVEL] = number
    measured = run.reduce(
        "means", _of_segments, record, splits=splits, first_change=first_change, sizing=sizing
    )
    values |= trends.with_qvalues(measured.maps.on_grid(frame.n_cells))
    values |= groups.on_time(measured.totals, fit, record, frame)
    if sizing:
        values |= sizing.of_means(values["overall_mean"][:, steps])
    # There is one trend, whatever the number of changes.
    values |= {name: rows[0] for name, rows in values.items() if "_trend" in name}
    return {
        **found.values,
        **values,
        **outcome.times(found.changes, record, frame),
        "n_changes": splits.size,
        "pvalue": found.pvalues,
        "change_shapes": [change.shape for change in found.changes],
        "segment_start": steps[np.append(0, splits)],
        "segment_end": steps[np.append(splits - 1, -1)],
    }


def _by_the_model(
    run: Immediate, frame: Frame, context: Context, options: Options, request: Request
) -> Outcome:
    record = find_record(run, frame, context, options)
    if request.min_window is not None:
        finer = max(request.min_window / _BINS_PER_WINDOW, record.n / FINEST_BINS)
        record = record.in_bins(min(record.width, finer))
    surveyed = survey(run, record)
    request.say("testing the whole record")
    judged = judge(run, surveyed, surveyed.whole_record(), Purpose.WHOLE_RECORD)
    if failed := outcome.untestable(surveyed, judged):
        return failed
    whole, patterns = judged[0], surveyed.patterns
    assert patterns is not None

    steps_in_a_bin = record.n / whole.window.n_bins
    nearest = max(round(request.shortest_window(record) / _NEAREST_PART / steps_in_a_bin), 2)
    search = bootstrap.Search(run, surveyed, whole, request.alpha, nearest)
    found = search(frame, request.say)

    request.say("averaging the segments")
    drawn = found.changes or search.finding.shown
    beside_drift = any(change.shape == ChangeShape.BOTH for change in drawn)
    bent = sizes.with_curve(surveyed.record, patterns.curve.degree, beside_drift)
    onsets = [sizes.onset(record, change) for change in found.changes]
    assert found.class_posterior is not None
    sizing = Sizing.of(whole.window, patterns, found.class_posterior, bent, onsets)
    # The segments' means and shifts are plain ones, whatever the drift.
    plain = sizes.with_curve(surveyed.record, patterns.curve.degree)
    fit = partial(sizes.fitted, record=bent, changes=drawn)
    values = _describe(run, plain, frame, found, fit, sizing)
    return Outcome(values | on_time(found.profiles, surveyed.diagnostics.noise, frame))


def _by_the_paper(
    run: Immediate, frame: Frame, context: Context, options: Options, request: Request
) -> Outcome:
    fitted = permutation.fit(run, frame, context, options)
    record = fitted.record
    sums = run.reduce("survey", diagnostics.diagnose, record)
    if failed := diagnostics.untestable(record, sums):
        return failed
    shortest = request.shortest_window(record)
    if options.gamma and is_count(options.boundary, 1):
        shortest = max(shortest, 2 * int(options.boundary) + 1)
    found = paper.PaperSearch(run, fitted, sums, request.alpha, request.say)(shortest, frame)
    request.say("averaging the segments")
    fit = partial(sizes.fitted, record=record, changes=found.changes)
    values = _describe(run, record, frame, found, fit)
    return Outcome(values | on_time(found.profiles, sums.noise, frame))


def segment(
    run: Immediate, frame: Frame, context: Context, options: Options, request: Request
) -> Outcome:
    """Find all changes of one field, by the search that goes with its calibration."""
    search = _by_the_model if options.calibration == "bootstrap" else _by_the_paper
    return search(run, frame, context, options, request)
