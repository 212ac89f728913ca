"""Test each proposed change beside all the others, and keep those that stand.

A round is one pass over the cells. It tests each move between its neighbours, with the others in
the design, so the noise is fitted to the whole record, net of all of them. The same pass asks
whether any step is left. Rounds go on until the set of moves has settled.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._execute import Immediate
from ..._model import witnesses
from ..._model.evidence import log_sum
from ..._model.judging import Judged, Purpose, judge
from ..._model.several import Move
from ..._shared.ranks import log_tail
from .beside import BesideOthers
from .proposals import Proposals, is_apart
from .whole_record import WholeRecordTest

# Both of these are judgements.
#: The most rounds. If the moves have not settled by then, those that passed the last are kept.
_MOST_ROUNDS = 6
#: A step that nothing has proposed joins the next round if it passes this share of `alpha`.
_SHARE_OF_FURTHER = 0.2


class TestedMove(NamedTuple):
    """A proposed change and its test."""

    move: Move
    #: It is None if the move has no room between its neighbours, or no cell has enough values.
    judged: Judged | None
    pvalue: float


class _Round(NamedTuple):
    """What one pass over the cells shows."""

    tested: list[TestedMove]
    #: The steps that are left beside the tested moves.
    further: list[Move]


def confirm(
    run: Immediate, whole: WholeRecordTest, proposals: Proposals, say: Callable[[str], None]
) -> list[TestedMove]:
    """Return the changes that are significant beside each other, in order of time.

    If at most one is, and `test` finds a change, that is returned with the whole record's test, so
    that the two calls agree. `say` is given a line of progress.
    """
    moves, tried = proposals.moves, set[Move]()
    for _ in range(_MOST_ROUNDS):
        say(f"judging {len(moves)} change(s)")
        tried.update(moves)
        latest = _one_round(run, whole, proposals, moves)
        kept = [change for change in latest.tested if change.pvalue <= whole.alpha]
        added = _second_chance(latest.tested, whole.alpha)
        added += [move for move in latest.further if move not in tried]
        # A move that failed has shifted its neighbours' dates, and taken from their noise.
        must_retest = 2 <= len(kept) < len(latest.tested)
        if not added and not must_retest:
            break
        moves = sorted([change.move for change in kept] + added)
    if proposals.move_of_test is not None and len(kept) <= 1:
        return [TestedMove(proposals.move_of_test, whole.judged, whole.pvalue)]
    return kept


def _second_chance(tested: list[TestedMove], alpha: float) -> list[Move]:
    """Return the stronger of the first two neighbours that both failed, or an empty list.

    The two may be one change, which each hides from the other.
    """
    for earlier, later in pairwise(tested):
        if earlier.pvalue > alpha and later.pvalue > alpha:
            return [min(earlier, later, key=lambda change: change.pvalue).move]
    return []


def _one_round(
    run: Immediate, whole: WholeRecordTest, proposals: Proposals, moves: list[Move]
) -> _Round:
    """Test each move beside the others, and look for further steps, in one pass."""
    assert whole.survey.patterns is not None
    drift_degree = whole.survey.patterns.curve.degree if proposals.drifts else 0
    for_further = BesideOthers.for_a_further_step(whole.window, moves, drift_degree)
    if moves == [proposals.move_of_test]:  # the whole record's test has tested this already
        [of_further] = _judge_windows(run, whole, [for_further])
        tested = [TestedMove(moves[0], whole.judged, whole.pvalue)]
    else:
        for_moves = [
            BesideOthers.for_one(whole.window, moves, move, drift_degree) for move in moves
        ]
        of_further, *of_moves = _judge_windows(run, whole, [for_further, *for_moves])
        tested = [
            TestedMove(move, judged, _adjusted_pvalue(judged, window) if judged else 1.0)
            for move, window, judged in zip(moves, for_moves, of_moves, strict=True)
        ]
    if of_further is None:
        return _Round(tested, further=[])
    return _Round(tested, _further_steps(of_further, for_further, whole.alpha))


def _judge_windows(
    run: Immediate, whole: WholeRecordTest, windows: list[BesideOthers]
) -> list[Judged | None]:
    """Return the test of each window, or None for one that has no dates or too few values."""
    with_dates = [window for window in windows if window.dates]
    judged = iter(judge(run, whole.survey, with_dates, Purpose.ONE_OF_SEVERAL))
    return [next(judged, None) if window.dates else None for window in windows]


def _adjusted_pvalue(judged: Judged, window: BesideOthers) -> float:
    """Return the p-value of one move, which allows for the search that chose its window.

        p = the window's own p-value / the window's share of the whole record's dates

    It is doubled beside a drift, since the search had two chances: with a drift, and without.
    """
    statistics = judged.ranking.statistic
    of_data, of_resamples = statistics[0], statistics[1:]
    share = len(window.dates) / len(window.whole.dates)
    if window.drift_degree:
        share /= 2
    return min(float(np.exp(log_tail(of_data, of_resamples))) / share, 1)


def _further_steps(judged: Judged, window: BesideOthers, alpha: float) -> list[Move]:
    """Return the clear steps that are left beside a window's moves: at most one between any two.

    The evidence for a step in one stretch is the window's, times the posterior of that stretch.
    """
    statistics, log_posterior = judged.ranking.statistic, judged.ranking.posterior
    of_data, of_resamples = statistics[0], statistics[1:]
    dates = window.bins_in_whole[window.shapes.start]
    stretch_of_date = np.searchsorted([move.start for move in window.others], dates)
    further: list[Move] = []
    for stretch in np.unique(stretch_of_date):
        inside = stretch_of_date == stretch
        log_pvalue = log_tail(of_data + log_sum(log_posterior[inside]), of_resamples)
        date = int(dates[inside][log_posterior[inside].argmax()])
        step = Move(date, date)
        is_clear = log_pvalue <= np.log(_SHARE_OF_FURTHER * alpha)
        if is_clear and is_apart(step, [*window.others, *further], witnesses.SHORTEST):
            further.append(step)
    return further
