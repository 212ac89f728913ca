"""Propose a set of changes, from a few series and without a pass over the cells.

A *witness* is a series that speaks for the field, such as its mean or its sharpest cell. Its
*account* is the set of steps and ramps that fits it best (see `_model/witnesses`). Each step or
ramp is a `Move`.
"""

from typing import NamedTuple

import numpy as np

from ..._model import witnesses
from ..._model.ranking import Test
from ..._model.several import Move
from ..._model.window import Window
from ..._model.witnesses import Account
from ..._shared.flags import ChangeShape
from .whole_record import WholeRecordTest

# All of these are judgements.
#: The share of `alpha` that is spent on a shift too brief for the whole record's test.
_SHARE_OF_BRIEF = 0.1
#: In bins: the briefest shift that is looked for.
_BRIEFEST = 2
#: Moves of two witnesses are one change if they are nearer than the record over this number.
_SAME_CHANGE_PART = 20
#: A ramp is a drift if it comes as near to an end as the record over this number, or as these bins.
_END_PART, _FEWEST_END_BINS = 20, 2
#: The log Bayes factor that an account needs for its moves to be proposed. This is the log prior of
#: the field's mean, so the mean is heard as soon as its own evidence favours its changes. It can be
#: lenient, since every move is tested afterwards.
_LEAST_EVIDENCE = -np.log(3)
#: The same for ``kind="coefficient"``. There the tested series is the data times the covariate, so
#: it comes in bursts where the covariate is large. The witnesses' search assumes a steady spread,
#: and can take a burst for a change. In simulations this bar seldom alters the result.
_LEAST_EVIDENCE_IN_BURSTS = 3.0


class Proposals(NamedTuple):
    """What the witnesses and the whole record's test suggest."""

    #: The p-value for any change at all. The search goes on only if it is at most `alpha`.
    pvalue_of_any: float
    #: The changes to test, in order of time.
    moves: list[Move]
    #: The change that `test` finds, or None if it finds none, or a drift.
    move_of_test: Move | None
    #: Whether the field drifts beside its changes.
    drifts: bool


def propose(whole: WholeRecordTest) -> Proposals:
    """Return the changes that are worth testing, and what is known before they are tested."""
    accounts = _credible_accounts(whole)
    move_of_test = _move_of_test(whole)
    return Proposals(
        pvalue_of_any=_pvalue_of_any(whole, accounts),
        moves=_joined_moves(whole.window, accounts, move_of_test),
        move_of_test=move_of_test,
        drifts=_drifts(whole, accounts, move_of_test),
    )


def is_apart(move: Move, others: list[Move], gap: int) -> bool:
    """Return whether a move is at least `gap` bins from each of the others."""
    return all(move.start >= other.end + gap or other.start >= move.end + gap for other in others)


def _credible_accounts(whole: WholeRecordTest) -> list[Account]:
    """Return the witnesses' accounts that have enough evidence, the strongest first."""
    assert whole.survey.witnesses is not None
    accounts = witnesses.accounts(whole.window, whole.survey.witnesses, _BRIEFEST, refine=True)
    comes_in_bursts = whole.record.options.change.driven
    least = _LEAST_EVIDENCE_IN_BURSTS if comes_in_bursts else _LEAST_EVIDENCE
    return [account for account in accounts if account.evidence > least]


def _is_brief_shift(account: Account, window: Window) -> bool:
    """Return whether an account is two moves, which are too close for the whole record's test."""
    if len(account.moves) != 2:
        return False
    first, second = account.moves
    return second.start - first.end < witnesses.least_spacing(window)


def _pvalue_of_any(whole: WholeRecordTest, accounts: list[Account]) -> float:
    """Return the whole record's p-value, or that of a brief shift if it is smaller.

    One over a Bayes factor is a p-value, by Markov's bound, so a brief shift has

        p = 1 / (Bayes factor · its share of alpha)

    The result is no smaller than the resamples can show.
    """
    of_brief_shifts = [
        np.exp(-account.evidence) / _SHARE_OF_BRIEF
        for account in accounts
        if _is_brief_shift(account, whole.window)
    ]
    least_pvalue = 1 / (whole.record.options.n_resamples + 1)
    return max(min([whole.pvalue, *of_brief_shifts]), least_pvalue)


def _is_open_ramp(move: Move, window: Window) -> bool:
    """Return whether a move is a ramp that the record cuts off, which counts as a drift."""
    if move.start == move.end:
        return False
    margin = max(_FEWEST_END_BINS, window.n_bins // _END_PART)
    return not margin < move.start < move.end < window.n_bins - margin


def _move_of_test(whole: WholeRecordTest) -> Move | None:
    """Return the change that `test` finds, in bins, or None if it finds none, or a drift."""
    if whole.pvalue > whole.alpha:
        return None
    change, window = whole.finding.change, whole.window
    if not change.gradual:
        nearest_edge = np.abs(window.edges - change.split).argmin()
        date = int(np.clip(nearest_edge, 1, window.n_bins - 1))
        return Move(date, date)
    start, end = np.searchsorted(window.edges, [change.start, change.end], "right") - 1
    ramp = Move(int(start), int(end))
    return ramp if start < end and not _is_open_ramp(ramp, window) else None


def _joined_moves(window: Window, accounts: list[Account], move_of_test: Move | None) -> list[Move]:
    """Return the moves of the accounts and of `test`, with each change once, in order of time.

    An account of several moves is left out if one change of any shape explains its witness better.
    Where two sources date one change differently, the stronger account has its way. The move of
    `test` comes before all accounts, but after them if any has several moves.
    """
    by_source = [
        [move for move in account.moves if not _is_open_ramp(move, window)]
        for account in accounts
        if len(account.moves) == 1 or account.beyond_one_change > 0
    ]
    if move_of_test is not None:
        if any(len(moves) > 1 for moves in by_source):
            by_source.append([move_of_test])
        else:
            by_source.insert(0, [move_of_test])
    gap = max(witnesses.SHORTEST, window.n_bins // _SAME_CHANGE_PART)
    joined: list[Move] = []
    for moves in by_source:
        # Moves of one source may lie close together. Only those of earlier sources rule one out.
        joined += [move for move in moves if is_apart(move, joined, gap)]
    return sorted(joined)


def _drifts(whole: WholeRecordTest, accounts: list[Account], move_of_test: Move | None) -> bool:
    """Return whether the field drifts beside its changes.

    The strongest witness is asked first, and then the shape that `test` fits.
    """
    if accounts and (strongest := accounts[0]).evidence > 0:
        has_open_ramp = any(_is_open_ramp(move, whole.window) for move in strongest.moves)
        if strongest.drifts or has_open_ramp:
            return True
    # Steps that explain the field better than any one change does need no drift. The evidence for
    # one change is that of the strongest test but the sum. Column 0 is the data's.
    evidence_of_one_change = whole.judged.ranking.totals.tested[Test.CELLS :, 0].max()
    if any(account.against_no_drift > evidence_of_one_change for account in accounts):
        return False
    if not whole.finding.is_significant:
        return False
    if whole.finding.change.gradual:
        return move_of_test is None
    return whole.finding.change.shape == ChangeShape.BOTH
