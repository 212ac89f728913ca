"""The result variables of one bootstrap test."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._series import diagnostics
from .._series.diagnostics import Diagnostics
from .._series.record import Record
from .._series.regression import ratio
from .._shared.flags import LEVEL, ChangeShape, Flag
from .._shared.options import MIN_STEPS
from .._shared.outcome import CellFindings, finish
from .._shared.ranks import log_tail, rank_first
from .._shared.scatter import Scatter
from .._shared.types import Array, Clock, Frame, Outcome
from . import dating, groups, power, sizes, trends
from .dating import Change
from .evidence import View, log_sum
from .judging import Judged
from .projection import Projection
from .ranking import Ranking, Test
from .sizes import OneChange, Sizes
from .survey import Survey

#: Memory cannot be estimated from a record that is worth fewer independent steps than this.
_FEWEST_INDEPENDENT = 6
#: It takes this many if the seasons come from under `_FEW_CYCLES`, and over `_SLOW` steps are
#: worth one. All four numbers are judgements, which set a flag and change no p-value.
_FEWEST_BESIDE_SEASONS, _FEW_CYCLES, _SLOW = 20, 9.9, 3


class Finding(NamedTuple):
    """The change that fits the whole record best."""

    change: Change
    projection: Projection
    #: Whether either p-value shows it. If not, the projection is the field's plain mean.
    is_significant: bool

    @property
    def shown(self) -> list[Change]:
        """The change in a list, which is empty if it is not significant."""
        return [self.change] if self.is_significant else []


def untestable(survey: Survey, fitted: list[Any]) -> Outcome | None:
    """Return the outcome of a field that cannot be tested, given what was `fitted` to it."""
    failed = diagnostics.untestable(survey.record, survey.diagnostics)
    if failed or any(fitted):
        return failed
    values = {"n_times": survey.record.n, "n_features": 0, "n_features_dropped": survey.n_cells}
    fault = (
        f"No cell has enough values beyond what its design fits: it takes about {MIN_STEPS}, "
        "spread over the record. Pass a longer record, or fewer covariates or seasons."
    )
    return Outcome(values | {"flags": Flag.NO_USABLE_DATA}, fault)


def _is_too_slow(memory: float, n_steps: int, clock: Clock) -> bool:
    """Return whether a record holds too few independent steps, if `memory` steps are worth one.

    It takes more where the seasons have to be estimated from a few cycles.
    """
    few_cycles = clock.cycles is not None and np.ptp(clock.cycles) < _FEW_CYCLES
    if few_cycles and memory > _SLOW:
        return memory > n_steps / _FEWEST_BESIDE_SEASONS
    return memory > n_steps / _FEWEST_INDEPENDENT


def describe(
    survey: Survey, cells: View, frame: Frame, rest: Diagnostics | None = None
) -> dict[str, Any]:
    """Return what was tested, the fitted noise and the bad values, with the flags that they set.

    `rest` are the diagnostics of the field less its steps, if those were taken.
    """
    record, patterns, sums = survey.record, survey.patterns, cells.sums
    assert patterns is not None
    classes = np.exp(cells.posterior_if_changed)
    persistence = np.exp(sums.log_persistence / sums.weight) * record.n / record.bins.sizes.size
    values = diagnostics.describe(record, survey.diagnostics, frame, rest)
    if _is_too_slow(persistence, record.n, frame.clock.select(record.present)):
        values["flags"] |= Flag.STRONG_PERSISTENCE
    set_aside = survey.diagnostics.set_aside
    wrong = np.repeat(patterns.wrong, record.bins.sizes)
    if set_aside.enormous.any() or wrong.any():
        values["flags"] |= Flag.OUTLIERS
    if set_aside.filled.any():
        values["flags"] |= Flag.FILLED_VALUES
    if screening := survey.diagnostics.screening:
        values["flags"] |= screening.flags()
        values |= screening.variables(record, frame)
    n_set_aside = set_aside.enormous + set_aside.filled
    n_bad = np.zeros(frame.order.size, int)
    n_bad[frame.order[record.present]] = np.where(wrong, survey.n_cells, n_set_aside)
    return values | {
        "n_bad_values": n_bad,
        "ar_order": 2 if classes[0] < 0.5 else 1,
        "n_shared_modes": patterns.count,
        "long_memory": float(classes @ sums.memory.strength),
    }


def times(changes: list[Change], record: Record, frame: Frame) -> dict[str, Array]:
    """Return the dates of each change, as positions on the input's time axis."""
    steps = frame.order[record.present]
    # A change just after steps that are missing everywhere may have come at any of them.
    following = frame.order[np.flatnonzero(record.present)[:-1] + 1]
    recoveries = [change.recovery(record) for change in changes]
    return {
        "change_index": steps[[change.split for change in changes]],
        "change_time": steps[[change.split for change in changes]],
        "change_time_lower": following[[change.lower - 1 for change in changes]],
        "change_time_upper": steps[[change.upper for change in changes]],
        "change_start": steps[[change.start for change in changes]],
        "change_end": steps[[change.end for change in changes]],
        "change_recovery": np.array([steps[step] if step else np.nan for step in recoveries]),
    }


def shape_flags(shape: ChangeShape, record: Record) -> Flag:
    """Return the flag that a gradual change sets."""
    if shape not in (ChangeShape.GRADUAL, ChangeShape.BOTH) or not record.options.change.plain:
        return Flag(0)
    return Flag.CURVED_TREND if record.seeks_step else Flag.TREND


def gradual_pvalue(ranking: Ranking) -> float:
    """Return the p-value of the gradual shapes alone, if the window has any."""
    if not ranking.window.shapes.gradual.any():
        return np.nan
    return rank_first(log_sum(ranking.totals.gradual, 0))


def _finding_flags(record: Record, judged: Judged, finding: Finding) -> Flag:
    ranking, shape, flags = judged.ranking, finding.change.shape, Flag(0)
    if record.seeks_step and gradual_pvalue(ranking) <= LEVEL:
        flags |= shape_flags(dating.locate(ranking.window, ranking.posterior).shape, record)
    if not finding.is_significant:
        return flags
    if judged.several:
        flags |= Flag.SEVERAL_CHANGES
    # Under a year cannot show its own seasons, whose march is a drift.
    if record.clock.within_a_year and shape != ChangeShape.STEP:
        flags |= Flag.SEASONAL_CYCLE
    if ranking.pvalue > LEVEL:
        return flags
    if judged.rests_on_memory(LEVEL):
        flags |= Flag.MEMORY_SENSITIVE
    return flags | shape_flags(shape, record)


def _pictures(finding: Finding, bent: Record, frame: Frame) -> dict[str, Array]:
    (values, seen), rises = finding.projection
    values = ratio(values - values[seen].mean(), values[seen].std()) * (1 if rises else -1)
    fit = sizes.fitted(values, seen, bent, finding.shown)
    on_time = Scatter(frame.order[bent.present], frame.order.size)
    return {"field_series": on_time(np.where(seen, values, np.nan)), "field_fit": on_time(fit)}


def detectable(survey: Survey, judged: Judged, finding: Finding, level: float) -> dict[str, float]:
    """Return `detectable_shift`, if the kind of change has one.

    It is missing if nothing was found although the field's own level moves by more than that.
    """
    patterns, ranking = survey.patterns, judged.ranking
    if patterns is None or survey.sample is None or not survey.record.options.change.plain:
        return {}
    is_found = ranking.pvalue <= level
    change = finding.change if is_found else None
    size = power.detectable_shift(survey.sample, patterns, judged.cells, ranking, change)
    if not is_found and power.movement(patterns, judged.window) > size:
        size = np.nan
    return {"detectable_shift": size}


def _pvalues(judged: Judged) -> dict[str, Any]:
    ranking = judged.ranking
    statistic, pvalue, totals = ranking.statistic, ranking.pvalue, ranking.totals.tested
    dense = np.isin(np.arange(len(totals)), (Test.SUM, Test.PATTERNS))
    of_max, of_sum = log_sum(totals[~dense], 0), log_sum(totals[dense], 0)
    beyond_all = pvalue * statistic.size < 1.5
    extrapolated = float(log_tail(statistic[0], statistic[1:])) if beyond_all else 0
    return {
        "pvalue": pvalue,
        "pvalue_short_memory": judged.short_ranking and judged.short_ranking.pvalue,
        "evidence_threshold": judged.needed_z_score(LEVEL),
        "log_pvalue": min(np.log(pvalue), extrapolated),
        "pvalue_max": rank_first(of_max),
        "pvalue_sum": rank_first(of_sum),
        "pvalue_gradual": gradual_pvalue(ranking),
        "z_sum": ratio(of_sum[0] - of_sum[1:].mean(), of_sum[1:].std()),
    }


def of_sizes(
    measured: Sizes, request: OneChange, shown: list[Change], frame: Frame
) -> dict[str, Array]:
    """Return the maps, the means over cells with their fits, and the sizes in the field's mean."""
    record, has_both = request.record, request.change.shape == ChangeShape.BOTH
    bent = sizes.with_curve(record, request.degree, has_both and bool(shown))
    fit = partial(sizes.fitted, record=bent, changes=shown)
    values = trends.with_qvalues(measured.maps.on_grid(frame.n_cells))
    values |= groups.on_time(measured.totals, fit, record, frame)
    if request.sizing:
        means = values["overall_mean"][:, frame.order[record.present]]
        values |= {name: rows[0] for name, rows in request.sizing.of_means(means).items()}
    return values


def conclude(
    survey: Survey,
    windows: list[Judged | None],
    finding: Finding,
    maps: dict[str, Array],
    request: OneChange,
    measured: Sizes,
    frame: Frame,
) -> Outcome:
    """Return all result variables of `test`."""
    if failed := untestable(survey, windows):
        return failed
    judged, record, change = windows[0], survey.record, finding.change
    assert judged is not None
    noise, profiles = survey.diagnostics.noise, judged.profiles()
    has_both = finding.is_significant and change.shape == ChangeShape.BOTH

    values = describe(survey, judged.cells, frame) | _pvalues(judged)
    values |= _pictures(finding, sizes.with_curve(record, request.degree, has_both), frame)
    values |= of_sizes(measured, request, finding.shown, frame)
    values |= detectable(survey, judged, finding, LEVEL)
    values |= {name: dates[0] for name, dates in times([change], record, frame).items()}
    values |= {
        "change_shape": change.shape if judged.ranking.pvalue <= LEVEL else ChangeShape.NONE,
        "fitted_shape": change.shape,
        "max_statistic": maps["statistic"].max(),
        "sum_statistic": profiles[1].sum() * noise.weight_scale,
        "cell_pvalue": maps["cell_pvalue"],
        "cell_qvalue": maps["cell_qvalue"],
    }
    cells = CellFindings(maps["position"], maps["statistic"], maps["split"], maps["shift"])
    values["flags"] |= _finding_flags(record, judged, finding)
    return finish(noise, frame, profiles, change.split, cells, values)
