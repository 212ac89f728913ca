"""The result variables of one resampled test, from its sums."""

from typing import Any, NamedTuple

import numpy as np

from .._paper import diagnostics
from .._paper import outcome as paper
from .._series.record import Record
from .._series.survey import Survey
from .._shared.flags import Flag
from .._shared.options import LEAST_CONTROL
from .._shared.types import Array, Frame, Outcome
from . import explain, ranks
from .explain import ChangeShape, Details, FollowUp, Row
from .noise import Noise
from .resample import in_steps
from .shapes import SHORTEST_REGIME
from .types import Scores, Test
from .verdict import LEVEL, Verdict, seeks_step


class Fitted(NamedTuple):
    """All that is known before the first resample."""

    record: Record
    survey: Survey
    noise: Noise


def untestable(record: Record, survey: Survey) -> Outcome | None:
    control, census = record.control, survey.evidence.census
    failed = paper.untestable(census, record.options)
    if failed and control is not None and not record.options.length_fault(record.n):
        fault = (
            f"The control run has {control.n} time steps with data, and the field has {record.n}. "
            f"That is too short: pass a run at least {LEAST_CONTROL} times as long."
            if control.n < LEAST_CONTROL * record.n
            else f"{failed.fault} A cell must also vary, and have no more gaps, in the control run."
        )
        return failed._replace(fault=fault)
    return failed


def describe_fit(fitted: Fitted, frame: Frame, rest: Survey | None) -> dict[str, Any]:
    """What was tested, and what to distrust. `rest` may have the field's steps taken out."""
    record, survey, noise = fitted
    options = record.options
    rest = rest or survey
    values = paper.describe(survey.evidence, frame, options, rest.evidence, noise.memory)
    if options.change.derived:
        values["flags"] &= ~Flag.CHANGING_SPREAD
    elif options.gaps == "keep" and diagnostics.spread_changes(rest.spread):
        values["flags"] |= Flag.CHANGING_SPREAD
    return values | {
        "ar_order": (noise.posterior.size > 0) + (noise.echo != 0),
        "n_shared_modes": noise.modes.shape[1],
        "long_memory": noise.long_memory,
        "bin_steps": round(float(np.median(record.bins.sizes))),
    }


def resampled_maps(statistic: Array, scores: Scores, question: int) -> dict[str, Array]:
    maxima = scores.statistics[Test.MAX, 1:, question]
    return {
        "cell_pvalue": ranks.rank_pvalue(statistic**2, maxima),
        "cell_qvalue": ranks.cell_qvalues(statistic, scores.tally.counts[question], maxima.size),
    }


def _shape(record: Record, verdict: Verdict, details: Details) -> tuple[ChangeShape, Flag]:
    """The change's shape, and the flags that follow from it."""
    evidence, flags = explain.weigh_shapes(details, record), Flag(0)
    shape = evidence.shape if verdict.pvalue <= LEVEL else ChangeShape.NONE
    if seeks_step(record):
        # Either a curve is there whatever the step, or it would explain the step away.
        doubtful = not evidence.step and verdict.pvalue_gradual <= LEVEL
        flags |= Flag.CURVED_TREND * (evidence.curve or doubtful)
    elif shape in (ChangeShape.GRADUAL, ChangeShape.BOTH) and record.options.change.plain:
        flags |= Flag.TREND
    return shape, flags | Flag.MEMORY_SENSITIVE * explain.rests_on_memory(details, record)


def _has_several_steps(record: Record, noise: Noise) -> bool:
    """One large step can take several to describe: within a bin, or across a year's seasons."""
    splits, phase = noise.shape.splits, record.binned.clock.phase
    reach = 0 if record.bins.are_steps else SHORTEST_REGIME
    reach = max(reach, 0 if phase is None else phase.max() + 1)
    return bool(splits) and bool(splits[-1] - splits[0] > reach)


def _pictures(
    record: Record, plan: FollowUp, details: Details, shape: ChangeShape, row: int, frame: Frame
) -> dict[str, Array]:
    on_grid = paper.Scatter(np.concatenate(details.maps.positions), frame.n_cells)
    rows = np.concatenate(details.maps.values, axis=1)
    values = {"field_shift": on_grid(rows[row])}
    if plan.degree:
        stepped = shape in (ChangeShape.STEP, ChangeShape.BOTH)
        on_time = paper.Scatter(frame.order[record.present], frame.order.size)
        series, fit = explain.series_and_fit(details, record, plan, shape)
        values["field_drift"] = on_grid(rows[Row.DRIFT_BESIDE_STEP if stepped else Row.DRIFT])
        values |= {"field_series": on_time(series), "field_fit": on_time(fit)}
    return values


def conclude(
    fitted: Fitted,
    rest: Survey | None,
    scores: Scores,
    verdict: Verdict,
    plan: FollowUp,
    details: Details,
    frame: Frame,
) -> Outcome:
    record, survey, noise = fitted
    if failed := untestable(record, survey):
        return failed
    options, cells = record.options, paper.join(scores.cells[0])
    maxima, sums = scores.statistics[[Test.MAX, Test.SUM], :, 0]
    profiles = in_steps(scores.profiles, record, np.array([0, record.binned.n]), 0, record.n)
    shape, flags = _shape(record, verdict, details)
    row = int(Row.SHIFT)
    if shape == ChangeShape.BOTH and plan.dates:
        if step := explain.step_beside_curve(details, record, plan):
            plan, row = plan._replace(split=step[0]), Row.SHIFTS_BESIDE_CURVE + step[1]
        else:
            shape = ChangeShape.GRADUAL
    values = describe_fit(fitted, frame, rest) | resampled_maps(cells.statistic, scores, 0)
    values |= _pictures(record, plan, details, shape, row, frame) | {
        "pvalue": verdict.pvalue,
        "log_pvalue": verdict.log_pvalue,
        "pvalue_max": ranks.rank_pvalue(maxima[0], maxima[1:]),
        "pvalue_sum": ranks.rank_pvalue(sums[0], sums[1:]),
        "pvalue_gradual": verdict.pvalue_gradual,
        "change_shape": shape,
        "max_statistic": np.sqrt(maxima[0]),
        "sum_statistic": profiles[1].sum() * diagnostics.weight_scale(survey.evidence),
        "z_sum": (sums[0] - sums[1:].mean()) / (sums[1:].std() or np.nan),
    }
    values = paper.finish(
        survey.evidence, frame, options, profiles, plan.split, cells, values
    ).values
    bootstrap = options.calibration == "bootstrap"
    dated = shape not in (ChangeShape.NONE, ChangeShape.GRADUAL)
    several = bootstrap and dated and options.change.level and _has_several_steps(record, noise)
    # The paper's rule of thumb for a drift stands only where nothing better is known.
    if several or not options.change.plain or (bootstrap and shape != ChangeShape.UNDECIDED):
        values["flags"] &= ~Flag.TREND
    values["flags"] |= flags | Flag.SEVERAL_CHANGES * several
    return Outcome(values)
