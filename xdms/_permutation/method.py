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
from .._paper import outcome as paper
from .._paper.diagnostics import weight_scale
from .._paper.types import Profile
from .._series import diagnostics
from .._series.diagnostics import Diagnostics, diagnose
from .._series.first_pass import find_record
from .._series.record import MOST_BINS, Context, Record, is_testable
from .._series.regression import steps_at
from .._shared.flags import LEVEL, Flag
from .._shared.options import Options
from .._shared.ranks import rank_first
from .._shared.types import Array, Block, Frame, Outcome, Sums, first_peak
from . import ranks, scores, shuffling
from .types import Scores, Shuffles, ShuffleWindow


class FittedRecord(NamedTuple):
    """The record, now with any smooth trend, and the steps in the mean that are fitted too."""

    record: Record
    steps: Array

    def window(self, start: int, stop: int, trim: int | None = None) -> ShuffleWindow:
        trim = self.record.options.trim(stop - start) if trim is None else trim
        trim = max(1, min(trim, (stop - start - 1) // 2))
        return scores.window(self.record, start, stop, trim, self.steps)

    def shuffles(self) -> Shuffles:
        return shuffling.draw(self.record, self.record.clock.phase, self.record.n)


def job(papers: Workload, options: Options) -> Workload:
    """The work of the test, given that of the paper's, by which to choose an engine."""
    # With NumPy, a shuffle takes about as long as the paper's test. That sees float64 here.
    kernels = frozenset({Kernels(__package__), Kernels("xdms._paper")})
    return Workload(kernels, papers.numpy_seconds * (1 + options.n_resamples), papers.lazy)


def in_bins(record: Record) -> Record:
    return record.in_bins(record.n / MOST_BINS)


def _fitted(record: Record, field: Survey | None = None) -> FittedRecord:
    """The field's best step in the mean must not pass for a kink."""
    if field is None or field.patterns is None:
        return FittedRecord(record, steps_at((), record.n))
    steps = steps_at([field.patterns.curve.split] * record.options.change.kink, record.n)
    return FittedRecord(
        sizes.with_curve(field.record.in_bins(0), field.patterns.curve.degree), steps
    )


def fit(run: Runner, frame: Frame, context: Context, options: Options) -> Handle:
    record = find_record(run, frame, context, options)
    if options.trend != "smooth" and not options.change.kink:
        return run.each("fit", _fitted, record)
    return run.each("fit", _fitted, record, survey(run, run.each("bins", in_bins, record)))


def test(run: Runner, frame: Frame, context: Context, options: Options) -> Handle:
    fitted = fit(run, frame, context, options)
    sums = rest = run.reduce("survey", _diagnose, fitted)
    found = run.reduce("resample", _score, fitted, run.each("draw", _draw, fitted))
    change = run.each("date", _date, found, fitted)
    shifts = run.reduce("shifts", _shifts, fitted, change, run.each("changed", _changed, found))
    if options.trend or options.season is not None:
        # Removing those smears a step over the record, where it would pass for memory.
        rest = run.reduce("survey", _diagnose, fitted, sums)
    bends = run.each("bends", _no_flag, fitted)
    if options.trend is True and options.change.plain:
        projected = run.reduce("project", _project, fitted, sums, change)
        bends = run.each("bends", bend_flag, projected, fitted, change)
    return run.each(
        "pvalues", _conclude, fitted, sums, rest, found, change, shifts, bends, frame=frame
    )


def _diagnose(
    block: Block, fitted: FittedRecord, earlier: Diagnostics | None = None
) -> Diagnostics:
    stepped = earlier is not None and earlier.evidence.census.used
    splits = (
        (int(first_peak(earlier.evidence.profiles[Profile.SUM])),) if earlier and stepped else ()
    )
    return diagnose(block, fitted.record, splits)


def _draw(fitted: FittedRecord) -> tuple[Shuffles, list[ShuffleWindow]] | None:
    record = fitted.record
    return (fitted.shuffles(), [fitted.window(0, record.n)]) if is_testable(record) else None


def _score(
    block: Block, fitted: FittedRecord, drawn: tuple[Shuffles, list[ShuffleWindow]] | None
) -> Scores | None:
    return drawn and shuffling.score(block, fitted.record, *drawn, maps=True)


def _date(found: Scores | None, fitted: FittedRecord) -> Change | None:
    if found is None:
        return None
    tails = ranks.fit_tails(found.statistics[..., 0], fitted.record.options.combine, False)
    split = paper.locate(found.profiles, tails.of_max[0], tails.of_sum[0])
    return Change.step(split, fitted.record.n)


def _changed(found: Scores | None) -> Array:
    if found is None:
        return np.empty(0, int)
    cells = paper.join(found.cells[0])
    rates = ranks.cell_maps(cells.statistic, found, 0)["cell_qvalue"]
    return np.sort(cells.position[rates <= LEVEL])


def _shifts(
    block: Block, fitted: FittedRecord, change: Change | None, changed: Array
) -> sizes.Sizes | None:
    return sizes.of_block(block, change and sizes.OneChange(fitted.record, change, changed))


def _project(
    block: Block, fitted: FittedRecord, sums: Diagnostics, change: Change | None
) -> Sums | None:
    return change and projection.add_up(block, fitted.record, [change], sums.evidence.census.used)


def _no_flag(_fitted: FittedRecord) -> Flag:
    return Flag(0)


def bend_flag(projected: Sums | None, fitted: FittedRecord, change: Change) -> Flag:
    """Whether a bend away from the trend describes the field better than the step."""
    if projected is None:
        return Flag(0)
    record = in_bins(fitted.record)
    window = Window.of(record, np.ones(record.bins.sizes.size, bool))
    found = dating.of_series(window, projection.of_changes(projected, record, [change])[0].series)
    return shape_flags(found.shape, record) if found else Flag(0)


def describe(
    record: Record, sums: Diagnostics, frame: Frame, rest: Diagnostics | None
) -> dict[str, Any]:
    return diagnostics.describe(record, sums, frame, rest) | {"ar_order": 0, "n_shared_modes": 0}


def _conclude(
    fitted: FittedRecord,
    sums: Diagnostics,
    rest: Diagnostics,
    found: Scores,
    change: Change,
    shifts: sizes.Sizes,
    bends: Flag,
    frame: Frame,
) -> Outcome:
    record, options = fitted.record, fitted.record.options
    if failed := diagnostics.untestable(record, sums):
        return failed
    statistics, cells = found.statistics[..., 0], paper.join(found.cells[0])
    exact, plain = (ranks.fit_tails(statistics, options.combine, own).both for own in (True, False))
    (maxima, totals), pvalue = statistics, rank_first(-exact)
    values = describe(record, sums, frame, rest) | ranks.cell_maps(cells.statistic, found, 0)
    values |= {
        "pvalue": pvalue,
        "log_pvalue": ranks.log_pvalue(pvalue, plain),
        "pvalue_max": rank_first(maxima),
        "pvalue_sum": rank_first(totals),
        "max_statistic": np.sqrt(maxima[0]),
        "sum_statistic": totals[0] * weight_scale(sums.evidence),
        "z_sum": (totals[0] - totals[1:].mean()) / (totals[1:].std() or np.nan),
    }
    request = sizes.OneChange(record, change, _changed(found))
    values |= of_sizes(shifts, request, [change] if pvalue <= LEVEL else [], frame)
    done = paper.finish(sums.evidence, frame, options, found.profiles, change.split, cells, values)
    flags = done.values["flags"] & ~(Flag.TREND * (not options.change.plain))
    return Outcome(done.values | {"flags": flags | bends * (pvalue <= LEVEL)})
