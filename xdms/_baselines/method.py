"""The tests that the paper compares itself with, each named by its authors' initials.

`xdms.baselines` gives their references.
"""

import numpy as np
from scipy import special

from .._execute import Handle, Runner
from .._paper.method import gather_evidence
from .._paper.outcome import describe, sum_test
from .._paper.types import PaperEvidence
from .._series.diagnostics import Diagnostics, diagnose
from .._series.first_pass import find_record
from .._series.record import Context
from .._shared.flags import Flag
from .._shared.noise_sums import NoiseSums
from .._shared.options import Options
from .._shared.outcome import untestable
from .._shared.ranks import rank_pvalue
from .._shared.types import Array, Frame, Outcome
from . import multiplier
from .multiplier import Peaks


def wzwy(run: Runner, frame: Frame, options: Options) -> Handle:
    """Return a handle to the outcome of the sum test with a boost for one strong cell."""
    evidence = gather_evidence(run, frame.clock, options)
    return run.each("pvalues", _conclude_wzwy, evidence, frame=frame, options=options)


def yc(run: Runner, frame: Frame, options: Options) -> Handle:
    """Return a handle to the outcome of the max test under a multiplier bootstrap."""
    record = find_record(run, frame, Context(), options)
    draws = run.each("draw", multiplier.multipliers, record)
    sums = run.reduce("survey", diagnose, record)
    peaks = run.reduce("yc", multiplier.yc, record, draws)
    return run.each("pvalues", _conclude_yc, sums, peaks, frame=frame, options=options)


def lzzl(run: Runner, frame: Frame, options: Options) -> Handle:
    """Return a handle to the outcome of the test that adapts among several norms over cells."""
    record = find_record(run, frame, Context(), options)
    field = run.reduce("gather", multiplier.gather, record)  # one task sees all cells
    sums = run.reduce("survey", diagnose, record)
    norms = run.each("lzzl", multiplier.lzzl, field, record)
    return run.each("pvalues", _conclude_lzzl, sums, norms, frame=frame, options=options)


def _conclude_wzwy(evidence: PaperEvidence, frame: Frame, options: Options) -> Outcome:
    """Return the sum test's outcome, with z boosted if any cell passes a threshold.

    The boost is 100 √V, and the threshold on C² is (2 log(np))^1.1.
    """
    if failed := untestable(evidence.census, options):
        return failed
    values, total = describe(evidence.noise, frame, options), sum_test(evidence.noise)
    largest = max(cells.statistic.max() for cells in evidence.cells)
    threshold = np.sqrt((2 * np.log(values["n_times"] * values["n_features"])) ** 1.1)
    z = total.z
    if largest > threshold:
        z += 100 * np.sqrt(total.variance)
    if total.fell_back:
        values["flags"] |= Flag.SUM_VARIANCE_FALLBACK
    tail = {"pvalue": special.ndtr(-z), "log_pvalue": special.log_ndtr(-z)}
    return Outcome(values | tail | {"statistic": z})


def _outcome(
    noise: NoiseSums, frame: Frame, options: Options, pvalue: float, statistic: float
) -> Outcome:
    """Return the outcome of a resampled test that has this p-value and statistic."""
    values = describe(noise, frame, options)
    return Outcome(
        values | {"pvalue": pvalue, "log_pvalue": np.log(pvalue), "statistic": statistic}
    )


def _conclude_yc(sums: Diagnostics, peaks: Peaks, frame: Frame, options: Options) -> Outcome:
    """Return the outcome from ranking the data's largest CUSUM among the resamples'."""
    if failed := untestable(sums.noise.census, options):
        return failed
    relative = peaks.values / (peaks.values.max() or 1)  # these are in the data's units
    pvalue = float(rank_pvalue(relative[0], relative[1:]))
    return _outcome(sums.noise, frame, options, pvalue, peaks.values[0])


def _conclude_lzzl(sums: Diagnostics, norms: Array, frame: Frame, options: Options) -> Outcome:
    """Return the outcome from ranking the data's smallest p-value over the norms.

    `norms` is (data then resamples, norm). Each resample has its smallest p-value too.
    """
    if failed := untestable(sums.noise.census, options):
        return failed
    beaten_by = np.min([np.searchsorted(np.sort(-q), -q, side="right") for q in norms.T], axis=0)
    smallest = beaten_by / len(norms)
    pvalue = float(np.mean(smallest <= smallest[0]))
    return _outcome(sums.noise, frame, options, pvalue, smallest[0])
