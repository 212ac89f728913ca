"""The result variables of one test, from its sums."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._shared import outcome
from .._shared.flags import LEVEL, Flag
from .._shared.noise_sums import NoiseSums
from .._shared.options import Options
from .._shared.outcome import CellFindings, finish, untestable
from .._shared.qvalues import step_up
from .._shared.types import Array, Frame, Outcome, first_peak
from . import diagnostics, laws
from .types import PaperEvidence, Profile

#: Cells whose p-values are computed at once, so that the temporaries fit the cache. A judgement.
_PIECE = 2**14


def describe(noise: NoiseSums, frame: Frame, options: Options) -> dict[str, Any]:
    """Return the result variables that say what was tested and what to distrust."""
    values = outcome.describe(noise.census, noise, frame, options)
    values["flags"] |= diagnostics.broken(noise, options)
    return values


def peak_split(profile: Array) -> int:
    """Return the split at which a non-negative (split,) profile peaks. Split 0 is no split."""
    return 1 + int(first_peak(profile[1:]))


def locate(profiles: Array, log_max: float, log_sum: float) -> int:
    """Return the best split of the test that has the smaller p-value. The max test wins a tie."""
    sum_is_stronger = log_sum < log_max - 1e-9
    return peak_split(profiles[Profile.SUM if sum_is_stronger else Profile.MAX])


def trend_flag(noise: NoiseSums, options: Options, values: dict[str, Any]) -> Flag:
    """Return the flag that the change may be a trend, given the p-values among the `values`."""
    pvalue = values["pvalue_sum" if options.variance == "difference" else "pvalue"]
    if not options.trend and diagnostics.drifts(noise, significant=pvalue <= LEVEL):
        return Flag.TREND
    return Flag(0)


class SumTest(NamedTuple):
    """The sum statistic S, its variance V if nothing changed, and z = (S − (n + 2) p) / √V."""

    statistic: float
    variance: float
    z: float
    fell_back: bool  # see `laws.SumVariance`


def sum_test(noise: NoiseSums) -> SumTest:
    """Return the sum test of the whole record."""
    n, p = noise.census.n_steps, noise.census.used
    statistic = noise.step_gains.sum() * noise.weight_scale
    variance, fell_back = laws.sum_variance(n, p, *diagnostics.trace_and_fourth(noise))
    return SumTest(statistic, variance, (statistic - (n + 2) * p) / np.sqrt(variance), fell_back)


def cell_maps(statistic: Array, gamma: float, n: int, trim: int) -> dict[str, Array]:
    """Return `cell_pvalue` and `cell_qvalue` by the limit laws, from each cell's max statistic.

    The p-value allows for having searched all cells.
    """
    p = statistic.size
    adjusted, expected = np.empty(p), np.empty(p)
    for first in range(0, p, _PIECE):
        cells = slice(first, first + _PIECE)
        normed = laws.gumbel_argument(statistic[cells], gamma, n, trim, p)
        exceedances = np.exp(np.minimum(-normed, 36))  # with more, the p-value is 1 anyway
        adjusted[cells] = -np.expm1(-exceedances)
        expected[cells] = laws.cell_tail(statistic[cells], gamma, n, trim) * p
    return {"cell_pvalue": adjusted, "cell_qvalue": step_up(expected)}


class FieldTest(NamedTuple):
    """The findings about the whole field, by the limit laws."""

    max_statistic: float
    sum_test: SumTest
    log_max: float  # the max test's log p-value
    log_sum: float  # the sum test's, or NaN if it is not run
    split: int


def judge_field(evidence: PaperEvidence, options: Options) -> FieldTest:
    """Return both tests of the whole field, and its best split."""
    n, p = evidence.census.n_steps, evidence.census.used
    largest = np.max([cells.statistic.max() for cells in evidence.cells])
    total = sum_test(evidence.noise)
    log_max = float(laws.log_max_tail(largest, options.gamma, n, options.trim(n), p))
    log_sum = special.log_ndtr(-total.z) if options.variance == "difference" else np.nan
    return FieldTest(largest, total, log_max, log_sum, locate(evidence.profiles, log_max, log_sum))


def by_limit_laws(evidence: PaperEvidence, frame: Frame, options: Options) -> Outcome:
    """Return the outcome of the paper's test. With the Bartlett scale, only the max test counts."""
    if failed := untestable(evidence.census, options):
        return failed
    n, cells = evidence.census.n_steps, CellFindings.joined(evidence.cells)
    test, values = judge_field(evidence, options), describe(evidence.noise, frame, options)
    z, log_p = np.nan, test.log_max
    if options.variance == "difference":
        z = test.sum_test.z
        log_p = float(laws.combine(test.log_max, test.log_sum, options.combine))
        if test.sum_test.fell_back:
            values["flags"] |= Flag.SUM_VARIANCE_FALLBACK
    values |= cell_maps(cells.statistic, options.gamma, n, options.trim(n)) | {
        "pvalue": np.exp(log_p),
        "log_pvalue": log_p,
        "pvalue_max": np.exp(test.log_max),
        "pvalue_sum": np.exp(test.log_sum),
        "max_statistic": test.max_statistic,
        "sum_statistic": test.sum_test.statistic,
        "z_sum": z,
    }
    values["flags"] |= trend_flag(evidence.noise, options, values)
    return finish(evidence.noise, frame, evidence.profiles, test.split, cells, values)
