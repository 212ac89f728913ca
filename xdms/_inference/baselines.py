"""P-values of the comparison tests."""

import numpy as np
from scipy import special

from .._flags import Flag
from .._options import Options
from .._types import Array, Evidence, Frame, Outcome, Peaks
from . import outcome
from .ranks import rank_pvalue


def wzwy(evidence: Evidence, frame: Frame, options: Options) -> Outcome:
    if failed := outcome.untestable(evidence.census, options):
        return failed
    values, total = outcome.describe(evidence, frame, options), outcome.sum_test(evidence)
    largest = max(cells.statistic.max() for cells in evidence.cells)
    threshold = np.sqrt((2 * np.log(values["n_times"] * values["n_features"])) ** 1.1)
    z = total.z + 100 * np.sqrt(total.variance) * (largest > threshold)
    values["flags"] |= Flag.SUM_VARIANCE_FALLBACK * total.fell_back
    tail = {"pvalue": special.ndtr(-z), "log_pvalue": special.log_ndtr(-z)}
    return Outcome(values | tail | {"statistic": z})


def _resampled(
    evidence: Evidence, frame: Frame, options: Options, pvalue: float, statistic: float
) -> Outcome:
    values = outcome.describe(evidence, frame, options)
    return Outcome(
        values | {"pvalue": pvalue, "log_pvalue": np.log(pvalue), "statistic": statistic}
    )


def yc(evidence: Evidence, peaks: Peaks, frame: Frame, options: Options) -> Outcome:
    if failed := outcome.untestable(evidence.census, options):
        return failed
    relative = peaks.values / (peaks.values.max() or 1)  # these are in the data's units
    pvalue = float(rank_pvalue(relative[0], relative[1:]))
    return _resampled(evidence, frame, options, pvalue, peaks.values[0])


def lzzl(evidence: Evidence, norms: Array, frame: Frame, options: Options) -> Outcome:
    """The smallest p-value over the norms, ranked among those of the resamples."""
    if failed := outcome.untestable(evidence.census, options):
        return failed
    beaten_by = np.min([np.searchsorted(np.sort(-q), -q, side="right") for q in norms.T], axis=0)
    smallest = beaten_by / len(norms)
    pvalue = float(np.mean(smallest <= smallest[0]))
    return _resampled(evidence, frame, options, pvalue, smallest[0])
