"""The permutation test, from top to bottom.

Whole time steps are shuffled, in the same order for every cell, which keeps the spatial
correlation. With a trend or covariates the residuals are shuffled (Freedman and Lane, J. Bus. Econ.
Stat. 1, 1983).
"""

from typing import Any, NamedTuple

import numpy as np

from .._engines import Kernels, Workload
from .._execute import Handle, Runner
from .._model import dating, projection, sizes
from .._model.dating import Change
from .._model.outcome import of_sizes, shape_flags
from .._model.survey import Survey, survey
from .._model.window import Window
from .._paper import diagnostics as paper_checks
from .._paper import outcome as paper
from .._series import diagnostics
from .._series.diagnostics import Diagnostics, diagnose
from .._series.first_pass import find_record
from .._series.record import MOST_BINS, Context, Record, is_testable
from .._series.regression import steps_at
from .._shared.flags import LEVEL, Flag
from .._shared.options import Options
from .._shared.outcome import finish
from .._shared.ranks import rank_first
from .._shared.types import Array, Block, Frame, Outcome, first_peak
from . import ranks, scores, shuffling
from .types import Scores, Shuffles, ShuffleWindow


class FittedRecord(NamedTuple):
    """The record with any smooth trend, and the steps in its mean that count as no change."""

    record: Record
    steps: Array  # (step, column): one column if kinks are sought, and else none

    def window(self, start: int, stop: int, trim: int) -> ShuffleWindow:
        """Return the regression for the steps from `start` to `stop`."""
        return scores.make_window(self.record, start, stop, trim, self.steps)

    def shuffles(self) -> Shuffles:
        """Return the shuffles of the whole record, which its seed fixes."""
        return shuffling.draw(self.record, self.record.clock.phase, self.record.n)


class _Resampling(NamedTuple):
    """What every block needs to score the whole record and its shuffles."""

    shuffles: Shuffles
    window: ShuffleWindow


def job(papers: Workload, options: Options) -> Workload:
    """Return the work of the test, given that of the paper's, by which to choose an engine."""
    # With NumPy, a shuffle takes about as long as the paper's test.
    kernels = frozenset({Kernels(__package__)})
    return Workload(kernels, papers.numpy_seconds * (1 + options.n_resamples), papers.lazy)


def in_bins(record: Record) -> Record:
    """Return the record in no more than `MOST_BINS` bins."""
    return record.in_bins(record.n / MOST_BINS)


def _fitted(record: Record, field: Survey | None = None) -> FittedRecord:
    """Return the record with the smooth trend that the survey of the `field` chose, if any."""
    if field is None or field.patterns is None:
        return FittedRecord(record, steps_at((), record.n))
    curve = field.patterns.curve
    # The field's best step in the mean must not pass for a kink.
    splits = [curve.split] if record.options.change.kink else []
    curved = sizes.with_curve(field.record.in_bins(0), curve.degree)
    return FittedRecord(curved, steps_at(splits, record.n))


def fit(run: Runner, frame: Frame, context: Context, options: Options) -> Handle:
    """Return a handle to the `FittedRecord`. Only a smooth trend or a kink needs a survey."""
    record = find_record(run, frame, context, options)
    if options.trend != "smooth" and not options.change.kink:
        return run.each("fit", _fitted, record)
    return run.each("fit", _fitted, record, survey(run, run.each("bins", in_bins, record)))


def test(run: Runner, frame: Frame, context: Context, options: Options) -> Handle:
    """Return a handle to the `Outcome` of the permutation test."""
    fitted = fit(run, frame, context, options)
    sums = run.reduce("survey", _diagnose, fitted)
    scored = run.reduce("resample", _score, fitted, run.each("draw", _draw, fitted))
    change = run.each("date", _date, scored, fitted)
    changed = run.each("changed", _changed_cells, scored)
    shifts = run.reduce("shifts", _shifts, fitted, change, changed)
    rest = sums
    if options.trend or options.season is not None:
        # Removing those smears a step over the record, where it would pass for memory.
        rest = run.reduce("survey", _diagnose, fitted, sums)
    bends = run.each("bends", _no_flag, fitted)
    if options.trend is True and options.change.plain:
        projected = run.reduce("project", _project, fitted, sums, change)
        bends = run.each("bends", bend_flag, projected, fitted, change)
    return run.each(
        "pvalues", _conclude, fitted, sums, rest, scored, change, shifts, bends, frame=frame
    )


def _diagnose(
    block: Block, fitted: FittedRecord, earlier: Diagnostics | None = None
) -> Diagnostics:
    """Return a block's diagnostics, less the field's best step if an `earlier` pass gives it."""
    if earlier is None or not earlier.noise.census.used:
        return diagnose(block, fitted.record)
    split = int(first_peak(earlier.noise.step_gains))
    return diagnose(block, fitted.record, (split,))


def _draw(fitted: FittedRecord) -> _Resampling | None:
    """Return the shuffles and the one window, or None if the record cannot be tested."""
    record = fitted.record
    if not is_testable(record):
        return None
    trim = scores.trim_of(record.options, record.n)
    return _Resampling(fitted.shuffles(), fitted.window(0, record.n, trim))


def _score(block: Block, fitted: FittedRecord, resampling: _Resampling | None) -> Scores | None:
    """Return a block's scores in the whole record."""
    if resampling is None:
        return None
    windows = [resampling.window]
    return shuffling.score(block, fitted.record, resampling.shuffles, windows, maps=True)


def _date(scored: Scores | None, fitted: FittedRecord) -> Change | None:
    """Return a step at the best split of whichever statistic is the more extreme."""
    if scored is None:
        return None
    tails = ranks.fit_tails(scored.statistics(0), fitted.record.options.combine, symmetric=False)
    split = paper.locate(scored.profiles, tails.of_max[0], tails.of_sum[0])
    return Change.step(split, fitted.record.n)


def _changed_cells(scored: Scores | None) -> Array:
    """Return the sorted positions of the cells whose q-value is significant."""
    if scored is None:
        return np.empty(0, int)
    cells = scored.findings(0)
    qvalues = ranks.cell_maps(cells.statistic, scored, 0)["cell_qvalue"]
    return np.sort(cells.position[qvalues <= LEVEL])


def _shifts(
    block: Block, fitted: FittedRecord, change: Change | None, changed: Array
) -> sizes.Sizes | None:
    """Return the size of the field's change in each cell of a block."""
    request = None if change is None else sizes.OneChange(fitted.record, change, changed)
    return sizes.of_block(block, request)


def _project(
    block: Block, fitted: FittedRecord, sums: Diagnostics, change: Change | None
) -> projection.ProjectionSums | None:
    """Return a block's share of the field's series along the pattern of its change."""
    if change is None:
        return None
    return projection.add_up(block, fitted.record, [change], sums.noise.census.used)


def _no_flag(_fitted: FittedRecord) -> Flag:
    """Return no flag. As a task, this gives a handle like that of `bend_flag`."""
    return Flag(0)


def bend_flag(
    projected: projection.ProjectionSums | None, fitted: FittedRecord, change: Change
) -> Flag:
    """Return a flag if a bend away from the trend describes the field better than the step."""
    if projected is None:
        return Flag(0)
    record = in_bins(fitted.record)
    window = Window.of(record, np.ones(record.bins.sizes.size, bool))
    best = dating.of_series(window, projection.of_changes(projected, record, [change])[0].series)
    return shape_flags(best.shape, record) if best else Flag(0)


def describe(
    record: Record, sums: Diagnostics, frame: Frame, rest: Diagnostics | None
) -> dict[str, Any]:
    """Return the result variables that say what was tested and what to distrust.

    Shuffles model neither memory nor shared modes, so both counts are 0.
    """
    values = diagnostics.describe(record, sums, frame, rest)
    values["flags"] |= paper_checks.broken(diagnostics.noise_to_check(sums, rest), record.options)
    return values | {"ar_order": 0, "n_shared_modes": 0}


def _field_values(statistics: Array, sums: Diagnostics, combine: str) -> dict[str, Any]:
    """Return the field's p-values and statistics, from (max² or sum, data then shuffles)."""
    maxima, totals = statistics
    pvalue = rank_first(-ranks.fit_tails(statistics, combine, symmetric=True).both)
    by_shuffles_alone = ranks.fit_tails(statistics, combine, symmetric=False).both
    return {
        "pvalue": pvalue,
        "log_pvalue": ranks.log_pvalue(pvalue, by_shuffles_alone),
        "pvalue_max": rank_first(maxima),
        "pvalue_sum": rank_first(totals),
        "max_statistic": np.sqrt(maxima[0]),
        "sum_statistic": totals[0] * sums.noise.weight_scale,
        "z_sum": (totals[0] - totals[1:].mean()) / (totals[1:].std() or np.nan),
    }


def _conclude(
    fitted: FittedRecord,
    sums: Diagnostics,
    rest: Diagnostics,
    scored: Scores,
    change: Change,
    shifts: sizes.Sizes,
    bends: Flag,
    frame: Frame,
) -> Outcome:
    """Return the test's outcome. `rest` is `sums`, perhaps with the field's step taken out."""
    record, options = fitted.record, fitted.record.options
    if failed := diagnostics.untestable(record, sums):
        return failed
    cells = scored.findings(0)
    values = describe(record, sums, frame, rest) | ranks.cell_maps(cells.statistic, scored, 0)
    values |= _field_values(scored.statistics(0), sums, options.combine)
    significant = values["pvalue"] <= LEVEL
    request = sizes.OneChange(record, change, _changed_cells(scored))
    values |= of_sizes(shifts, request, [change] if significant else [], frame)
    if options.change.plain:  # the check for a trend is one of the mean
        values["flags"] |= paper.trend_flag(sums.noise, options, values)
    if significant:
        values["flags"] |= bends
    return finish(sums.noise, frame, scored.profiles, change.split, cells, values)
