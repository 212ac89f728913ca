"""The comparison tests: the passes of each, then its p-value."""

import numpy as np
from scipy import special

from .._execute import Handle, Runner
from .._paper.method import gather_evidence
from .._paper.outcome import describe, sum_test, untestable
from .._paper.types import PaperEvidence
from .._series.diagnostics import Diagnostics, diagnose
from .._series.first_pass import find_record
from .._series.record import Context
from .._shared.flags import Flag
from .._shared.options import Options
from .._shared.ranks import rank_pvalue
from .._shared.types import Array, Frame, Outcome
from . import multiplier
from .multiplier import Peaks


def wzwy(run: Runner, frame: Frame, options: Options) -> Handle:
    evidence = gather_evidence(run, frame.clock, options)
    return run.each("pvalues", _wzwy, evidence, frame=frame, options=options)


def yc(run: Runner, frame: Frame, options: Options) -> Handle:
    record = find_record(run, frame, Context(), options)
    draws = run.each("draw", multiplier.multipliers, record)
    evidence = run.reduce("survey", diagnose, record)
    peaks = run.reduce("yc", multiplier.yc, record, draws)
    return run.each("pvalues", _yc, evidence, peaks, frame=frame, options=options)


def lzzl(run: Runner, frame: Frame, options: Options) -> Handle:
    record = find_record(run, frame, Context(), options)
    field = run.reduce("gather", multiplier.gather, record)  # one task sees all cells
    evidence = run.reduce("survey", diagnose, record)
    norms = run.each("lzzl", multiplier.lzzl, field, record)
    return run.each("pvalues", _lzzl, evidence, norms, frame=frame, options=options)


def _wzwy(evidence: PaperEvidence, frame: Frame, options: Options) -> Outcome:
    if failed := untestable(evidence.census, options):
        return failed
    values, total = describe(evidence, frame, options), sum_test(evidence)
    largest = max(cells.statistic.max() for cells in evidence.cells)
    threshold = np.sqrt((2 * np.log(values["n_times"] * values["n_features"])) ** 1.1)
    z = total.z + 100 * np.sqrt(total.variance) * (largest > threshold)
    values["flags"] |= Flag.SUM_VARIANCE_FALLBACK * total.fell_back
    tail = {"pvalue": special.ndtr(-z), "log_pvalue": special.log_ndtr(-z)}
    return Outcome(values | tail | {"statistic": z})


def _resampled(
    evidence: PaperEvidence, frame: Frame, options: Options, pvalue: float, statistic: float
) -> Outcome:
    values = describe(evidence, frame, options)
    return Outcome(
        values | {"pvalue": pvalue, "log_pvalue": np.log(pvalue), "statistic": statistic}
    )


def _yc(sums: Diagnostics, peaks: Peaks, frame: Frame, options: Options) -> Outcome:
    evidence = sums.evidence
    if failed := untestable(evidence.census, options):
        return failed
    relative = peaks.values / (peaks.values.max() or 1)  # these are in the data's units
    pvalue = float(rank_pvalue(relative[0], relative[1:]))
    return _resampled(evidence, frame, options, pvalue, peaks.values[0])


def _lzzl(sums: Diagnostics, norms: Array, frame: Frame, options: Options) -> Outcome:
    """The smallest p-value over the norms, ranked among those of the resamples."""
    evidence = sums.evidence
    if failed := untestable(evidence.census, options):
        return failed
    beaten_by = np.min([np.searchsorted(np.sort(-q), -q, side="right") for q in norms.T], axis=0)
    smallest = beaten_by / len(norms)
    pvalue = float(np.mean(smallest <= smallest[0]))
    return _resampled(evidence, frame, options, pvalue, smallest[0])
