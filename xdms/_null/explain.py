"""A closer look once the verdict is in: the change's size and shape, and what it rests on."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from .._paper.outcome import locate
from .._series import kinds
from .._series.record import Record
from .._series.regression import COLLINEAR, dot, polynomials, ratio, span, steps_at
from .._series.series import Binned, Series, usable
from .._shared.types import Array, Block, Maps, merge
from . import ranks
from .draws import draw
from .noise import Noise
from .recipes import CellFitter
from .resample import Scorer
from .scores import ask
from .shapes import Shape, plain_shape
from .types import Question, Recipe, Scores, Setting
from .verdict import LEVEL, Verdict, log_pvalues, main_question, tests_gradual

#: Resamples for each follow-up question, which is only asked at the 5% level.
_FEWEST, _MOST = 39, 99
#: One shape shows beside the other by chance at `LEVEL`, so claiming both takes more.
_BOTH_LEVEL = 0.005
_NEAR = 0.05  # of the record
#: The probability at which a random walk is ruled out. Of many walks, some look much faster.
_NO_WALK = 0.001


class ChangeShape(IntEnum):
    """Saved results hold these values, so they never change."""

    NONE = 0
    STEP = 1
    GRADUAL = 2
    BOTH = 3
    UNDECIDED = 4


class Row(IntEnum):
    """Of `Details.maps`."""

    SHIFT = 0
    DRIFT = 1
    DRIFT_BESIDE_STEP = 2
    SHIFTS_BESIDE_CURVE = 3  # and on, one for each of `FollowUp.dates`


class Probe(NamedTuple):
    setting: Setting
    questions: list[Question]


class FollowUp(NamedTuple):
    """What to ask of the cells in the last pass."""

    split: int
    degree: int  # of the curve that is fitted, or 0 for none
    #: A step beside a curve, and a curve beside a step.
    shape: Probe | None = None
    #: The main question under more memory.
    memory: Probe | None = None
    #: Where a step beside a curve may lie, and that curve. A drift pulls `split` away from it.
    dates: tuple[int, ...] = ()
    bend: Shape = Shape()


@dataclass(frozen=True)
class Details:
    maps: Maps
    #: (sum or weight, pattern, step): the field along its mean, its shifts and its drifts.
    series: Array
    signs: Array  # the weighted sums of those patterns
    shape: Scores | None = None
    #: Under more memory: without the evidence of the cells that may be random walks, and with them
    #: resampled as such. Either can confirm a finding, so that they cast no doubt on other cells.
    memory: Scores | None = None
    walks: Scores | None = None

    def merge(self, other: Self) -> Self:
        return type(self)(
            self.maps.merge(other.maps),
            self.series + other.series,
            self.signs + other.signs,
            merge(self.shape, other.shape),
            merge(self.memory, other.memory),
            merge(self.walks, other.walks),
        )


def _shape_questions(record: Record, noise: Noise, split: int) -> list[Question]:
    binned, edges = record.binned, record.bins.edges
    window, curve = record.window(0, binned.n), plain_shape(binned).degree
    # A step within a bin shows on both of its sides.
    around = {int(np.searchsorted(edges, split)), int(np.searchsorted(edges, split, "right")) - 1}
    splits = sorted({*noise.shape.splits, *around})
    steps = Shape(0, tuple(splits)).columns(binned)
    bend = noise.curve if noise.curve.degree else plain_shape(binned)
    step = ask(binned, window, fixed=bend.columns(binned), dates=binned.n)
    # The date is roughly known by now, and not searching the whole record gains power.
    near = np.abs(np.arange(binned.n)[:, None] - splits).min(axis=1) <= _NEAR * binned.n + 1
    return [
        step._replace(totals=np.where(near & (step.totals > 0), step.totals, -1))
        if (near & (step.totals > 0)).any()
        else step,
        ask(binned, window, fixed=steps, curve=max(curve, binned.degree + 1)),
    ]


def follow_up(record: Record, noise: Noise, verdict: Verdict | None) -> FollowUp | None:
    if verdict is None:
        return None
    options, found = record.options, verdict.pvalue <= LEVEL
    bootstrap = options.calibration == "bootstrap"
    curved = bootstrap and options.change.level
    plan = FollowUp(verdict.split, max(noise.shape.degree, record.binned.degree) * curved)
    count = int(np.clip(options.n_resamples, _FEWEST, _MOST))
    if tests_gradual(record) and (found or verdict.pvalue_gradual <= LEVEL):
        questions = _shape_questions(record, noise, verdict.split)
        dates = (verdict.split, *map(int, record.bins.edges[list(noise.shape.splits)]))
        plan = plan._replace(shape=Probe(draw(record, noise, count), questions))
        plan = plan._replace(dates=dates, bend=noise.curve) if curved else plan
    if found and bootstrap:
        setting = draw(record, noise, count, much_memory=True)
        plan = plan._replace(memory=Probe(setting, main_question(record, noise)))
    return plan


def _describe(series: Series, record: Record, plan: FollowUp) -> Details:
    centred, observed, n = series.centred, series.observed, record.n
    rows = [kinds.shift(centred, observed, record, 0, plan.split, n)]
    if not plan.degree:
        return Details(Maps((series.position,), (np.array(rows),)), np.zeros(0), np.zeros(0))
    for splits in ((), plan.dates[1:] or (plan.split,)):
        rows.append(kinds.drift(centred, observed, record, plan.degree, steps_at(splits, n)))
    bent = replace(record, degree=plan.bend.degree, knots=plan.bend.knots)
    rows += [kinds.shift(centred, observed, bent, 0, date, n) for date in plan.dates]
    # One over each cell's spread, net of what is fitted.
    scale = ratio(observed.sum(axis=0), np.abs(dot(series.values, centred)))
    changes = np.nan_to_num(rows[: Row.DRIFT + 1]) * scale
    # Squaring lets a few cells that changed outweigh the many that did not.
    patterns = np.vstack([np.ones_like(scale), changes * np.abs(changes)]) * series.weights
    sums = np.einsum("tc,pc->pt", series.values, patterns)
    weights = np.einsum("tc,pc->pt", 1.0 * observed, np.abs(patterns))
    maps = Maps((series.position,), (np.array(rows),))
    return Details(maps, np.array([sums, weights]), patterns.sum(axis=1))


def _doubt(
    scorer: Scorer, series: Series, own: Binned, recipe: Recipe, largest_variance: Array
) -> tuple[Scores, Scores]:
    """`Details.memory` and `Details.walks`."""
    walks = scorer(series, own, recipe.as_walks(), largest_variance)
    if (fast := recipe.walk < _NO_WALK).all():
        return walks, walks
    others = own._replace(values=own.values * fast)
    return scorer(series, others, recipe, largest_variance), walks


def explain(block: Block, record: Record, noise: Noise, plan: FollowUp | None) -> Details | None:
    if plan is None:
        return None
    probes = {name: probe for name in ("shape", "memory") if (probe := getattr(plan, name))}
    scorers = {name: Scorer(record, *probe) for name, probe in probes.items()}
    rungs = [probe.setting.draws.rungs for probe in probes.values()]
    total, fit = None, CellFitter(record, noise, np.concatenate(rungs)) if probes else None
    for series in usable(block, record):
        found = _describe(series, record, plan)
        if fit:
            own = series.binned(record)
            recipe, limit = fit.doubting_bends(*fit(series, own))
            if scorer := scorers.get("shape"):
                found = replace(found, shape=scorer(series, own, recipe.at(slice(rungs[0].size))))
            if scorer := scorers.get("memory"):  # which has one rung, the last
                memory, walks = _doubt(scorer, series, own, recipe.at(slice(-1, None)), limit)
                found = replace(found, memory=memory, walks=walks)
        total = merge(total, found)
    return total


class Evidence(NamedTuple):
    """What is left of each shape once the other is allowed for."""

    step: bool
    curve: bool

    @property
    def shape(self) -> ChangeShape:
        if self.step:
            return ChangeShape.BOTH if self.curve else ChangeShape.STEP
        return ChangeShape.GRADUAL if self.curve else ChangeShape.UNDECIDED


def weigh_shapes(details: Details, record: Record) -> Evidence:
    if details.shape is None:
        return Evidence(step=True, curve=False)
    statistics = details.shape.statistics
    tails = ranks.fit_tails(statistics, record.options, record.binned.n, symmetric=True)
    step, curve = tails.abrupt[:, 0], tails.gradual[:, 1]
    found = [ranks.rank_first(log_pvalues) <= LEVEL for log_pvalues in (step, curve)]
    if all(found):
        found = [log_pvalues[0] <= np.log(_BOTH_LEVEL) for log_pvalues in (step, curve)]
    return Evidence(*found)


def step_beside_curve(details: Details, record: Record, plan: FollowUp) -> tuple[int, int] | None:
    """Its date, and which of `plan.dates` that is near. None if it is near none."""
    assert details.shape is not None
    n, edges = record.binned.n, record.bins.edges
    tails = ranks.fit_tails(details.shape.statistics[..., 0], record.options, n, symmetric=False)
    away = np.abs(np.arange(n)[:, None] - record.bins.nearest(np.array(plan.dates)))
    near = away.min(axis=1) <= _NEAR * n + 1
    profiles = details.shape.profiles[:, :n] * [np.ones(n), near]  # as the two tests searched
    peak = locate(profiles, tails.of_max[0], tails.of_sum[0])
    nearest = int(away[peak].argmin())
    date = int(edges[peak]) if away[peak, nearest] else plan.dates[nearest]
    return (date, nearest) if near[peak] else None


def rests_on_memory(details: Details, record: Record) -> bool:
    return all(
        scores is not None
        and ranks.rank_first(log_pvalues(scores.statistics[..., 0], record, symmetric=True)) > LEVEL
        for scores in (details.memory, details.walks)
    )


def series_and_fit(
    details: Details, record: Record, plan: FollowUp, shape: ChangeShape
) -> tuple[Array, Array]:
    """The field along its pattern of change, and the step or the curve in that."""
    curved = shape in (ChangeShape.GRADUAL, ChangeShape.BOTH)
    stepped = shape not in (ChangeShape.NONE, ChangeShape.GRADUAL)
    pattern = 0 if shape == ChangeShape.NONE else 1 + (Row.DRIFT if curved else Row.SHIFT)
    sums, weights = details.series[:, pattern]
    seen = weights > COLLINEAR * weights.max()
    series = ratio(sums, weights) * (1 if details.signs[pattern] >= 0 else -1)
    series = np.where(seen, ratio(series, series[seen].std() if seen.any() else 0.0), np.nan)
    # The series has lost these. A step lost its part of them too, but a drift is what they leave.
    columns = [] if record.options.change.derived or curved else [record.columns()]
    columns += [polynomials(record.time, plan.degree * curved)]
    columns += [steps_at([plan.split] * stepped, record.n)]
    basis = span(np.hstack(columns))
    return series, basis @ np.linalg.lstsq(basis[seen], series[seen])[0]
