"""Gather the evidence of all cells in some windows, and rank each window among its resamples."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple, Self

import numpy as np

from .._execute import Handle, Runner
from .._series import kinds
from .._series.blocks import usable
from .._series.cells import CellSeries
from .._shared import progress
from .._shared.qvalues import step_up
from .._shared.ranks import log_tail, rank_pvalue
from .._shared.types import Array, Block, CellMaps, ForEach, merge
from . import dating, sizes, witnesses
from .dating import Change
from .evidence import View, log_normalised, log_sum, over_classes
from .examiner import CellEvidence, Examiner
from .likelihood import PENALTY
from .patterns import Cells, cells_of
from .ranking import Ranking, rank
from .survey import Survey
from .window import Window
from .witnesses import Account

#: The log odds by which several changes must beat none and any one, for the result to say so.
_CLEARLY_SEVERAL = 3.0
#: The prior weight of several steps in T, where each test has 1. With more, they raise false alarms
#: in fields whose spread grows, or whose cells share a slow pattern.
_PRIOR_OF_SEVERAL = 0.25
#: The share of the dates that a step which is just significant cannot tell apart.
_SHARE_OF_DATES = 0.1


class Purpose(Enum):
    """What a window is judged for, which decides what is gathered."""

    #: The result of `test`: both p-values, several changes, and each cell's own date and shift.
    TEST = auto()
    #: The same for the whole record in `segment`, without the cells' dates and shifts.
    WHOLE_RECORD = auto()
    #: One change among several: a p-value, and each cell's evidence.
    ONE_OF_SEVERAL = auto()


@dataclass(frozen=True)
class WindowEvidence:
    """What some cells show in one window."""

    cells: View | None
    residuals: View | None
    maps: CellMaps
    #: As in `CellEvidence`.
    max_profile: Array
    sum_profile: Array

    def merge(self, other: Self) -> Self:
        return type(self)(
            merge(self.cells, other.cells),
            merge(self.residuals, other.residuals),
            self.maps.merge(other.maps),
            np.maximum(self.max_profile, other.max_profile),
            self.sum_profile + other.sum_profile,
        )


class Judged(NamedTuple):
    """One window's rank among its resamples, with what its cells show."""

    ranking: Ranking
    #: The same under short memory. It is None for one change among several.
    short_ranking: Ranking | None
    cells: View
    evidence: WindowEvidence
    #: The witnesses that show several steps, the strongest first.
    accounts: list[Account]

    @property
    def window(self) -> Window:
        return self.ranking.window

    def significant(self, level: float) -> Ranking | None:
        """Return the ranking by which the window shows a change, if either does.

        Runs of the noise show its memory, so short memory is then no longer an open question.
        """
        if self.ranking.pvalue <= level:
            return self.ranking
        if self.short_ranking and not self.window.record.has_noise_runs:
            return self.short_ranking if self.short_ranking.pvalue <= level else None
        return None

    @property
    def several(self) -> Account | None:
        """The strongest account that no single change explains.

        An ensemble has none, since its witnesses do not show whether the members agree.
        """
        if self.window.record.members is not None:
            return None
        clear = (
            account
            for account in self.accounts
            if min(account.evidence, account.beyond_one_change) > _CLEARLY_SEVERAL
        )
        return next(clear, None)

    def locate(self, level: float) -> Change:
        """Return the change that fits best, whether it is significant or not.

        Where several steps explain the window best, it is the strongest of those.
        """
        ranking, shapes = self.significant(level) or self.ranking, self.window.shapes
        posterior, several = ranking.posterior, self.several
        if several and several.evidence > log_sum(ranking.totals.tested[:, 0]):
            scores = np.array(
                [several.scores_by_date.get(date, -np.inf) for date in shapes.start.tolist()]
            )
            if np.isfinite(scores[shapes.dated]).any():
                posterior = log_normalised(np.where(shapes.dated, scores, -np.inf))
        return dating.locate(self.window, posterior, ranking.shows_in_single_cells)

    def cell_maps(self) -> dict[str, Array]:
        """Rank each cell among single series of noise, and adjust that for their number."""
        maps, position = self.evidence.maps.joined(), self.evidence.maps.position
        evidence = over_classes(self.cells.posterior_if_changed, maps.pop("evidence"))
        expected = np.exp(log_tail(evidence, self.ranking.of_series)) * evidence.size
        order = np.lexsort((-evidence, position))  # a cell with several series has its strongest's
        kept = order[np.unique(position[order], return_index=True)[1]]
        least_pvalue = 1 / (self.window.record.options.n_resamples + 1)
        return {name: values[kept] for name, values in maps.items()} | {
            "position": position[kept],
            "cell_pvalue": np.clip(expected[kept], least_pvalue, 1),
            "cell_qvalue": step_up(expected[kept]),
        }

    def needed_z_score(self, level: float) -> float:
        """Return the z-score at which a step in one cell, at mid-record, is significant by itself.

        Its evidence is z²/2 − penalty, less the log of the prior of that cell and of its dates.
        """
        window = self.window
        needed = np.quantile(self.ranking.statistic[1:], 1 - level)
        prior = np.sort(window.prior_of_cells(self.cells.sums.count)[window.shapes.dated])
        of_dates = log_sum(prior[-max(1, round(_SHARE_OF_DATES * prior.size)) :])
        half_square = needed + PENALTY - of_dates + np.log(self.cells.sums.count)
        return float(np.sqrt(2 * max(half_square, 0)))

    def profiles(self) -> Array:
        """Return the max and the sum profile at each time step of the window, as two rows."""
        steps = np.arange(self.window.start, self.window.stop)
        rows = self.evidence.max_profile, self.evidence.sum_profile
        return np.array([np.interp(steps, self.window.edges[:-1], row) for row in rows])

    def rests_on_memory(self, level: float) -> bool:
        """Return whether more memory, which the record cannot rule out, would undo the finding."""
        ranking = self.ranking
        if_much_memory = np.logaddexp(ranking.statistic_if_much_memory, ranking.log_factor_of_steps)
        return bool(rank_pvalue(if_much_memory, ranking.statistic[1:]) > level)


def _cell_maps(
    table: CellEvidence, series: CellSeries, survey: Survey, window: Window, purpose: Purpose
) -> CellMaps:
    maps = {"evidence": table.evidence, "statistic": table.statistic}
    if purpose is Purpose.TEST and survey.patterns:
        record = survey.record
        maps["split"] = splits = sizes.dates_of_cells(series, record, window.edges[table.split])
        bent = sizes.with_curve(record, survey.patterns.curve.degree)
        maps["shift"] = kinds.of(record).shifts_at_cell_dates(
            sizes.measured(series, record), bent, splits
        )
    return CellMaps.of(series.position, maps)


def _examine(
    block: Block, survey: Survey, windows: list[Window], purpose: Purpose
) -> ForEach[WindowEvidence] | None:
    """Return a `WindowEvidence` for each window."""
    record, patterns, total = survey.record, survey.patterns, None
    if patterns is None or not windows:
        return None
    short_memory = purpose is not Purpose.ONE_OF_SEVERAL
    examiners = [Examiner(window, survey.n_cells, short_memory) for window in windows]
    for series in usable(block, record):
        cells, by_window = cells_of(block, series, record), []
        views = [cells, patterns.residuals(cells)] if patterns.count else [cells]
        for examine in examiners:
            (of_cells, *of_residuals), table = examine(views, series.weights, maps=True)
            assert table is not None
            maps = _cell_maps(table, series, survey, examine.window, purpose)
            profiles = table.max_profile, table.sum_profile
            by_window.append(WindowEvidence(of_cells, merge(*of_residuals), maps, *profiles))
        total = merge(total, ForEach(by_window))
        progress.advance(series.weights.size / block.weights.size)
    return total


def _views(examine: Examiner, evidence: WindowEvidence, survey: Survey) -> list[View]:
    """Return the views that give the p-value. There are none if no series has enough values."""
    patterns = survey.patterns
    if evidence.cells is None or patterns is None:
        return []
    if derived := kinds.of(survey.record).field_series(survey.record):
        views = [examine.of_series(Cells(derived))]
    elif patterns.count:
        max_weights = patterns.max_weights * patterns.max_weights.size
        views = [
            evidence.cells,
            examine.of_series(patterns.as_cells(), max_weights),
            evidence.residuals,
        ]
    else:
        views = [evidence.cells]
    return [view for view in views if view]


def _judge_one(
    evidence: WindowEvidence, survey: Survey, window: Window, purpose: Purpose
) -> Judged | None:
    is_whole = purpose is not Purpose.ONE_OF_SEVERAL
    views = _views(Examiner(window, short_memory=is_whole), evidence, survey)
    if not views or evidence.cells is None:
        return None
    if not is_whole:
        return Judged(rank(window, [views])[0], None, evidence.cells, evidence, [])
    accounts = []
    if survey.witnesses and not kinds.of(survey.record).field_series(survey.record):
        accounts = witnesses.accounts(
            window, survey.witnesses, witnesses.least_spacing(window), refine=False
        )
    # Runs of the noise fix its memory, so steps cannot pass for that, and the runs must decide.
    factors = [] if survey.record.has_noise_runs else [account.evidence for account in accounts]
    log_factor_of_steps = float(np.logaddexp.reduce(factors) + np.log(_PRIOR_OF_SEVERAL))
    rankings = rank(window, [views, [view.under_short_memory() for view in views]])
    ranking, short_ranking = (
        replace(ranked, log_factor_of_steps=log_factor_of_steps) for ranked in rankings
    )
    return Judged(ranking, short_ranking, evidence.cells, evidence, accounts)


def _judge(
    sums: ForEach[WindowEvidence] | None, survey: Survey, windows: list[Window], purpose: Purpose
) -> list[Judged | None]:
    judged = []
    for window, evidence in zip(windows, sums.items if sums else [], strict=False):
        judged.append(_judge_one(evidence, survey, window, purpose))
        progress.advance(0)
    return judged


def judge(run: Runner, survey: Handle, windows: Handle, purpose: Purpose) -> Handle:
    """Return a `Judged` for each window, or None where no cell has enough values."""
    sums = run.reduce("evidence", _examine, survey, windows, purpose=purpose)
    return run.each("resample", _judge, sums, survey, windows, purpose=purpose)
