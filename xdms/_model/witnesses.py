"""The few series that speak for a field when several changes are looked for.

They are the field's mean, its leading patterns, the principal components of its levels, and the
cells with the sharpest jumps. Each has a prior weight, so that the sum of their Bayes factors is
one for the field.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._series.regression import narrow, ratio
from .._series.robust import Binned, Tamed
from .._shared.cumulative import running_sum
from .._shared.types import Array
from .evidence import log_sum
from .examiner import Examiner, side_by_side
from .patterns import Cells, Patterns
from .several import Move, SeriesSearch
from .window import Window

#: The fewest bins between two changes that `test` looks for. Anything briefer is an event.
SHORTEST = 4
#: The leading patterns, and the cells, that are searched.
_PATTERNS, _CELLS = 2, 4
#: A series with less trust has episodes, which would pass for changes.
_LEAST_TRUST = 0.25
#: The probability from which a witness is taken to drift.
_SURE_OF_DRIFT = 0.9


@dataclass(frozen=True)
class SharpestCells:
    """The cells whose means over a few bins jump most, beside their usual such jump."""

    sharpness: Array
    binned: Binned
    trust_amid_episodes: Array

    def _sharpest(self) -> Self:
        kept = np.argsort(-self.sharpness, kind="stable")[:_CELLS]
        cautious = self.trust_amid_episodes[kept]
        return type(self)(self.sharpness[kept], self.binned.take(kept), cautious)

    @classmethod
    def of(cls, tamed: Tamed) -> Self:
        series = tamed.series
        width = max(min(SHORTEST, (len(series.values) - 1) // 2), 1)
        running = running_sum(series.values.copy())
        sums = running[width:] - running[:-width]
        jumps = np.abs(sums[width:] - sums[:-width])
        sharpness = ratio(jumps.max(axis=0, initial=0), jumps.sum(axis=0))
        sharpness *= narrow(series.observed).mean(axis=0)
        # Rounding must not decide among cells that are alike.
        sharpness = np.where(series.trust >= _LEAST_TRUST, sharpness.round(9), 0)
        return cls(sharpness, series, tamed.trust_amid_episodes)._sharpest()

    def merge(self, other: Self) -> Self:
        return type(self)(
            np.append(self.sharpness, other.sharpness),
            side_by_side([self.binned, other.binned]),
            np.append(self.trust_amid_episodes, other.trust_amid_episodes),
        )._sharpest()

    def series(self, field_has_episodes: bool) -> Binned:
        if field_has_episodes:
            return self.binned._replace(trust=self.trust_amid_episodes)
        return self.binned


class Witnesses(NamedTuple):
    """The series that speak for a field, as (bin, witness), and the log prior of each."""

    series: Binned
    log_prior: Array

    @classmethod
    def of(cls, patterns: Patterns, cells: Binned, n_cells: int) -> Self:
        """`cells` are the sharpest of the field's `n_cells`."""
        if n_cells == 1:  # which may still have several series, as a seasonal cycle does
            return cls(cells, np.full(cells.trust.size, -np.log(cells.trust.size)))
        leading = patterns.as_cells().series.take(np.arange(1 + min(patterns.count, _PATTERNS)))
        levels = patterns.levels_as_cells().series
        n_others = leading.trust.size - 1 + levels.trust.size
        # The mean, the other patterns and all cells of the field have a third each. So a cell
        # that is searched has 1 / (3 · cells).
        counts = np.concatenate(
            [[1], np.full(n_others, n_others), np.full(cells.trust.size, n_cells)]
        )
        return cls(side_by_side([leading, levels, cells]), -np.log(3 * counts))


class Account(NamedTuple):
    """The changes that one witness shows."""

    #: In the window's bins.
    moves: list[Move]
    #: The log Bayes factor, with the witness's prior, against noise that may also drift.
    evidence: float
    #: The same against noise alone.
    against_no_drift: float
    #: The log Bayes factor against the best explanation by one change of any shape.
    beyond_one_change: float
    #: Whether the series drifts beside these changes.
    drifts: bool
    #: For unrefined steps: the score of the strongest at each bin near it.
    scores_by_date: dict[int, float]


def least_spacing(window: Window) -> int:
    """Return the fewest bins between two changes that are evidence for `test`.

    Harmonics follow a seasonal cycle only down to a sixth of a year, and may leave sharper edges.
    """
    years = window.record.years
    return max(SHORTEST, round(window.n_bins / years / 6)) if years else SHORTEST


def _score_of_steps(window: Window, one: Binned, shortest: int) -> float:
    """Return the score of the best set of steps in one series, which is 0 for none."""
    search = SeriesSearch(window, one, shortest, kinks=False)
    steps = search.prune(search.propose())
    return search.score(steps).total if steps else 0.0


def _evidence_of_one_change(window: Window, witness: Binned) -> float | None:
    """Return the log Bayes factor of one change of any shape, unless the series is too short."""
    view = Examiner(window).of_series(Cells(witness))
    if view is None:
        return None
    return float(log_sum(view.max_profile(view.posterior) + window.shapes.log_prior))


def _changes(search: SeriesSearch, refine: bool) -> list[Move]:
    """Return the best set of changes. Without `refine`, that is two steps or more, or else none."""
    proposed = search.propose()
    if refine:
        return search.refine(search.prune(proposed))
    steps = search.prune(proposed) if len(proposed) > 1 else []
    return steps if len(steps) > 1 else []


def _account(
    window: Window, witness: Binned, log_prior: float, shortest: int, refine: bool
) -> Account | None:
    """Return the account of one witness, given over the record's bins, if it shows any change."""
    in_window, has_kinks = window.select(witness), window.record.options.change.kink
    search = SeriesSearch(window, in_window, shortest, has_kinks)
    moves = _changes(search, refine)
    if not moves or (of_one_change := _evidence_of_one_change(window, witness)) is None:
        return None

    score = search.score(moves)
    log_factor = score.total + math.lgamma(len(moves) + 1)  # the dates may come in any order
    if has_kinks:  # two kinks can also be one step, which is no change of slope
        log_factor -= _score_of_steps(window, in_window, shortest)
    of_drift = 0 if window.drift_is_no_change else search.drift_evidence
    dates = {} if refine else search.dates_of_strongest(moves)
    bin_of = search.rows.tolist()  # the search counts only the bins that it uses
    return Account(
        moves=[Move(bin_of[move.start], bin_of[move.end]) for move in moves],
        evidence=log_factor + log_prior,
        against_no_drift=log_factor + of_drift + log_prior,
        beyond_one_change=log_factor + of_drift - of_one_change,
        drifts=score.drift > _SURE_OF_DRIFT,
        scores_by_date={bin_of[date]: value for date, value in dates.items()},
    )


def accounts(window: Window, witnesses: Witnesses, shortest: int, refine: bool) -> list[Account]:
    """Return the account of each witness that shows any change, the strongest first.

    Changes are `shortest` bins apart or more. Unless they are refined, all are steps, and a
    witness with a single one is left out.
    """
    given = []
    for number in np.flatnonzero(witnesses.series.trust >= _LEAST_TRUST):
        witness = witnesses.series.take(np.array([number]))
        if account := _account(window, witness, witnesses.log_prior[number], shortest, refine):
            given.append(account)
    return sorted(given, key=lambda account: -account.evidence)
