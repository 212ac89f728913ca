"""The result variables of one test, from its sums."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._shared.census import Census
from .._shared.flags import Flag
from .._shared.options import MIN_STEPS, Options
from .._shared.qvalues import step_up
from .._shared.scatter import Scatter
from .._shared.types import Array, Frame, Outcome, first_peak
from . import diagnostics, laws
from .types import CellFindings, PaperEvidence, Profile

_PIECE = 2**14  # cells whose temporaries fit the cache
_LEVEL = 0.05  # flags about a change matter only if a reader would call it significant
_EDGE = 2  # steps: a change this near an end of the record may be an outlier


def counts(census: Census) -> dict[str, Any]:
    return {
        "n_times": np.count_nonzero(census.present),
        "n_features": census.used,
        "n_features_dropped": census.gappy,
        "flags": Flag.FEATURES_DROPPED if census.gappy else 0,
    }


def untestable(census: Census, options: Options) -> Outcome | None:
    """The outcome of an entry that cannot be tested. Raises for gaps that were ruled out."""
    n = int(np.count_nonzero(census.present))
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
    values = counts(census)
    return Outcome(values | {"flags": values["flags"] | Flag.NO_USABLE_DATA}, fault)


def describe(
    evidence: PaperEvidence,
    frame: Frame,
    options: Options,
    rest: PaperEvidence | None = None,
    memory: float = 1.0,
) -> dict[str, Any]:
    """What was tested, and what to distrust. `rest` may have the field's steps taken out."""
    rest = rest if rest and rest.census.used else evidence
    return counts(evidence.census) | {
        "lag1_autocorrelation": diagnostics.lag1_autocorrelation(rest),
        "effective_features": diagnostics.effective_features(rest),
        "flags": diagnostics.diagnose(rest, memory, frame.clock, options) | frame.flags,
    }


def join(pieces: tuple[CellFindings, ...]) -> CellFindings:
    return (
        CellFindings(*map(np.concatenate, zip(*pieces, strict=True))) if pieces[1:] else pieces[0]
    )


def locate(profiles: Array, log_max: float, log_sum: float) -> int:
    """The best split of the statistic that has the stronger evidence."""
    return 1 + int(first_peak(profiles[int(log_sum < log_max - 1e-9), 1:]))


def on_time(profiles: Array, evidence: PaperEvidence, frame: Frame) -> dict[str, Array]:
    """The two profiles on the input's time axis."""
    steps = frame.order[evidence.census.present]
    scatter = Scatter(steps[1:], frame.order.size)
    return {
        "max_profile": scatter(np.sqrt(profiles[0, 1 : steps.size])),
        "sum_profile": scatter(profiles[1, 1 : steps.size] * diagnostics.weight_scale(evidence)),
    }


def finish(
    evidence: PaperEvidence,
    frame: Frame,
    options: Options,
    profiles: Array,
    split: int,
    cells: CellFindings,
    values: dict[str, Any],
) -> Outcome:
    steps = frame.order[evidence.census.present]
    on_grid = Scatter(cells.position, frame.n_cells)
    significant = values["pvalue_sum" if options.variance == "difference" else "pvalue"] <= _LEVEL
    if not options.trend and diagnostics.drifts(evidence, significant):
        values["flags"] |= Flag.TREND
    room = min(split - values.get("ar_order", 0), steps.size - split)
    if values["pvalue"] <= _LEVEL and room <= _EDGE:
        values["flags"] |= Flag.DATE_AT_EDGE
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
    statistic: float
    variance: float
    z: float
    fell_back: bool


def sum_test(evidence: PaperEvidence) -> SumTest:
    n, p = int(np.count_nonzero(evidence.census.present)), evidence.census.used
    statistic = evidence.profiles[Profile.SUM].sum() * diagnostics.weight_scale(evidence)
    variance, fell_back = laws.sum_variance(n, p, *diagnostics.trace_and_fourth(evidence))
    return SumTest(statistic, variance, (statistic - (n + 2) * p) / np.sqrt(variance), fell_back)


def asymptotic_maps(statistic: Array, gamma: float, n: int, trim: int) -> dict[str, Array]:
    law, p = (gamma, n, trim), statistic.size
    adjusted, expected = np.empty(p), np.empty(p)
    for first in range(0, p, _PIECE):
        cells = slice(first, first + _PIECE)
        exceedances = np.exp(np.minimum(-laws.gumbel_argument(statistic[cells], *law, p), 36))
        adjusted[cells] = -np.expm1(-exceedances)
        expected[cells] = laws.cell_tail(statistic[cells], *law) * p
    return {"cell_pvalue": adjusted, "cell_qvalue": step_up(expected)}


class FieldTest(NamedTuple):
    """The findings about the whole field, by the limit laws."""

    largest: float
    total: SumTest
    log_max: float
    log_sum: float  # NaN if the sum test is not run
    split: int


def verdict(evidence: PaperEvidence, options: Options) -> FieldTest:
    n, p = int(np.count_nonzero(evidence.census.present)), evidence.census.used
    largest, total = np.max([own.statistic.max() for own in evidence.cells]), sum_test(evidence)
    log_max = float(laws.log_max_tail(largest, options.gamma, n, options.trim(n), p))
    log_sum = special.log_ndtr(-total.z) if options.variance == "difference" else np.nan
    return FieldTest(largest, total, log_max, log_sum, locate(evidence.profiles, log_max, log_sum))


def asymptotic(evidence: PaperEvidence, frame: Frame, options: Options) -> Outcome:
    if failed := untestable(evidence.census, options):
        return failed
    n, cells = int(np.count_nonzero(evidence.census.present)), join(evidence.cells)
    largest, total, log_max, log_sum, split = verdict(evidence, options)
    z, log_p = np.nan, log_max
    if options.variance == "difference":
        z, log_p = total.z, float(laws.combine(log_max, log_sum, options.combine))
    values = describe(evidence, frame, options)
    if total.fell_back and options.variance == "difference":
        values["flags"] |= Flag.SUM_VARIANCE_FALLBACK
    values |= asymptotic_maps(cells.statistic, options.gamma, n, options.trim(n)) | {
        "pvalue": np.exp(log_p),
        "log_pvalue": log_p,
        "pvalue_max": np.exp(log_max),
        "pvalue_sum": np.exp(log_sum),
        "max_statistic": largest,
        "sum_statistic": total.statistic,
        "z_sum": z,
    }
    return finish(evidence, frame, options, evidence.profiles, split, cells, values)
