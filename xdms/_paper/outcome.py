"""The result variables of one test, from its sums."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._shared.census import Census
from .._shared.flags import LEVEL, Flag
from .._shared.options import MIN_STEPS, Options
from .._shared.qvalues import step_up
from .._shared.scatter import Scatter
from .._shared.types import Array, Frame, Outcome, first_peak
from . import diagnostics, laws
from .types import CellFindings, PaperEvidence, Profile

#: Cells whose p-values are computed at once, so that the temporaries fit the cache. A judgement.
_PIECE = 2**14
#: A date with no more steps than this on one side may be set by an outlier. A judgement.
EDGE_STEPS = 2


def _counts(census: Census) -> dict[str, Any]:
    """Return the result variables that count steps and cells."""
    return {
        "n_times": census.n_steps,
        "n_features": census.used,
        "n_features_dropped": census.gappy,
        "flags": Flag.FEATURES_DROPPED if census.gappy else 0,
    }


def untestable(census: Census, options: Options) -> Outcome | None:
    """Return the outcome of an entry that cannot be tested, or None if it can be.

    Raises if there are gaps and the options rule them out.
    """
    n = census.n_steps
    if options.gaps == "raise" and n and (census.gappy or n < census.present.size):
        raise ValueError(
            f"The data has gaps: {census.gappy} cell(s) miss some steps, and "
            f"{census.present.size - n} time step(s) are missing everywhere. Use gaps='drop' to "
            "leave them out, or gaps='keep' with calibration='bootstrap' or 'permutation'."
        )
    fault = options.length_fault(n) if n else None
    if not fault and not census.used:
        remedy = "Check the selection, the mask and the weights."
        if census.gappy and options.gaps == "keep":
            remedy = f"A cell needs at least {MIN_STEPS} values."
        elif census.gappy:
            remedy = "Use gaps='keep' with calibration='bootstrap' or 'permutation'."
        fault = (
            f"There is no usable cell: {census.gappy} have gaps, {census.constant} are constant, "
            f"and the rest are empty or have weight 0. {remedy}"
        )
    if not fault:
        return None
    values = _counts(census)
    return Outcome(values | {"flags": values["flags"] | Flag.NO_USABLE_DATA}, fault)


def describe(
    evidence: PaperEvidence,
    frame: Frame,
    options: Options,
    rest: PaperEvidence | None = None,
    memory: float = 1.0,
) -> dict[str, Any]:
    """Return the result variables that say what was tested and what to distrust.

    The assumptions are checked on `rest`, if given: the evidence with the field's steps taken out.
    `memory` is the number of steps that are worth one independent step.
    """
    rest = rest if rest and rest.census.used else evidence
    return _counts(evidence.census) | {
        "lag1_autocorrelation": diagnostics.lag1_autocorrelation(rest),
        "effective_features": diagnostics.effective_features(rest),
        "flags": diagnostics.diagnose(rest, memory, frame.clock, options) | frame.flags,
    }


def peak_split(profile: Array) -> int:
    """Return the split at which a non-negative (split,) profile peaks. Split 0 is no split."""
    return 1 + int(first_peak(profile[1:]))


def locate(profiles: Array, log_max: float, log_sum: float) -> int:
    """Return the best split of the test that has the smaller p-value. The max test wins a tie."""
    sum_is_stronger = log_sum < log_max - 1e-9
    return peak_split(profiles[Profile.SUM if sum_is_stronger else Profile.MAX])


def on_time(profiles: Array, evidence: PaperEvidence, frame: Frame) -> dict[str, Array]:
    """Return the result variables `max_profile` and `sum_profile`, on the input's time axis."""
    steps = frame.order[evidence.census.present]
    scatter, splits = Scatter(steps[1:], frame.order.size), slice(1, steps.size)
    return {
        "max_profile": scatter(np.sqrt(profiles[Profile.MAX, splits])),
        "sum_profile": scatter(profiles[Profile.SUM, splits] * diagnostics.weight_scale(evidence)),
    }


def _flags_of_change(
    evidence: PaperEvidence, options: Options, split: int, values: dict[str, Any]
) -> Flag:
    """Return the flags that doubt the change itself: it may be a trend, or an outlier at an end."""
    flags = Flag(0)
    pvalue = values["pvalue_sum" if options.variance == "difference" else "pvalue"]
    if not options.trend and diagnostics.drifts(evidence, significant=pvalue <= LEVEL):
        flags |= Flag.TREND
    room = min(split - values.get("ar_order", 0), evidence.census.n_steps - split)
    if values["pvalue"] <= LEVEL and room <= EDGE_STEPS:
        flags |= Flag.DATE_AT_EDGE
    return flags


def finish(
    evidence: PaperEvidence,
    frame: Frame,
    options: Options,
    profiles: Array,
    split: int,
    cells: CellFindings,
    values: dict[str, Any],
) -> Outcome:
    """Return a test's outcome, on the input's own axes, whichever calibration gave it.

    `values` holds the p-values and flags so far, with `cell_pvalue` and `cell_qvalue` in the order
    of `cells`. It is updated in place. `split` is the field's, among the steps used.
    """
    steps = frame.order[evidence.census.present]
    on_grid = Scatter(cells.position, frame.n_cells)
    values["flags"] |= _flags_of_change(evidence, options, split, values)
    values |= {
        "change_index": steps[split],
        **on_time(profiles, evidence, frame),
        "cell_statistic": on_grid(cells.statistic),
        "cell_pvalue": on_grid(values["cell_pvalue"]),
        "cell_qvalue": on_grid(values["cell_qvalue"]),
        "cell_change_index": on_grid(steps.astype(float)[cells.split]),
        "cell_shift": on_grid(cells.shift),
    }
    return Outcome(values)


class SumTest(NamedTuple):
    """The sum statistic S, its variance V if nothing changed, and z = (S − (n + 2) p) / √V."""

    statistic: float
    variance: float
    z: float
    fell_back: bool  # see `laws.SumVariance`


def sum_test(evidence: PaperEvidence) -> SumTest:
    """Return the sum test of the whole record."""
    n, p = evidence.census.n_steps, evidence.census.used
    statistic = evidence.profiles[Profile.SUM].sum() * diagnostics.weight_scale(evidence)
    variance, fell_back = laws.sum_variance(n, p, *diagnostics.trace_and_fourth(evidence))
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
    total = sum_test(evidence)
    log_max = float(laws.log_max_tail(largest, options.gamma, n, options.trim(n), p))
    log_sum = special.log_ndtr(-total.z) if options.variance == "difference" else np.nan
    return FieldTest(largest, total, log_max, log_sum, locate(evidence.profiles, log_max, log_sum))


def by_limit_laws(evidence: PaperEvidence, frame: Frame, options: Options) -> Outcome:
    """Return the outcome of the paper's test. With the Bartlett scale, only the max test counts."""
    if failed := untestable(evidence.census, options):
        return failed
    n, cells = evidence.census.n_steps, CellFindings.joined(evidence.cells)
    test, values = judge_field(evidence, options), describe(evidence, frame, options)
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
    return finish(evidence, frame, options, evidence.profiles, test.split, cells, values)
