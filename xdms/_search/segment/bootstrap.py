"""Several changes by the model: propose their dates, and then judge each beside all the others.

1. The test of the whole record says whether anything changed. That keeps the promise of `alpha`.
   A shift too brief for that test passes on a Bayes factor of 10 / `alpha`.
2. A few series that speak for the field propose a set of changes: see `_model/witnesses`.
3. One pass over the cells tests each change between its neighbours, with the others in the design,
   so the noise is fitted to the whole record, net of all of them. The same pass asks whether any
   step is left, which is then proposed too.

A change's p-value is that of its own test, times the record's length over that of its stretch, and
doubled beside a drift. It is never smaller than the p-value of step 1.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._execute import Immediate
from ..._model import dating, outcome, projection, witnesses
from ..._model import method as model
from ..._model.dating import Change
from ..._model.evidence import log_sum
from ..._model.judging import Judged, Purpose, judge
from ..._model.outcome import Finding
from ..._model.ranking import Test
from ..._model.several import Move
from ..._model.survey import Survey
from ..._series.diagnostics import diagnose
from ..._shared.flags import LEVEL, ChangeShape, Flag
from ..._shared.ranks import log_tail
from ..._shared.types import Frame
from .beside import BesideOthers
from .windows import Segmentation, local_profiles

#: The most passes over the cells that judge the proposals.
_MOST_ROUNDS = 6
#: The share of `alpha` for a shift too brief for the whole record's test, and for a step that no
#: witness has proposed.
_SHARE_OF_BRIEF, _SHARE_OF_REST = 0.1, 0.2
#: In bins: the briefest shift that is looked for.
_BRIEFEST = 2
#: Proposals of two witnesses are one change if they lie within a twentieth of the record.
_PARTS_OF_RECORD = 20
#: A witness is heard unless the log odds against its changes exceed this, which is what the prior
#: of the field's mean costs it. The changes are judged later.
_BENEFIT_OF_DOUBT = np.log(3)
#: The log odds that it takes instead for a link to a covariate, whose series comes in bursts.
_DOUBT_OF_PRODUCTS = 3.0


class Tested(NamedTuple):
    """A proposed change, as it was judged beside the others."""

    move: Move
    judged: Judged | None
    pvalue: float


class Search:
    """The search in one field. Moves are in the bins of the whole record's window."""

    def __init__(
        self, run: Immediate, survey: Survey, whole: Judged, alpha: float, shortest: int
    ) -> None:
        """Changes under `shortest` bins apart are reported as one."""
        self.run, self.survey, self.whole, self.window = run, survey, whole, whole.window
        self.alpha, self.level, self.shortest = alpha, max(alpha, LEVEL), shortest
        self.record = survey.record
        self._least_pvalue = 1 / (self.record.options.n_resamples + 1)
        self.finding: Finding = model.date(run, survey, [whole], self.level)
        assert survey.witnesses is not None
        accounts = witnesses.accounts(self.window, survey.witnesses, _BRIEFEST, refine=True)
        least = _DOUBT_OF_PRODUCTS if self.record.options.change.driven else -_BENEFIT_OF_DOUBT
        self.accounts = [account for account in accounts if account.evidence > least]

    @property
    def pvalue_of_any(self) -> float:
        """The p-value for any change. One over a Bayes factor is a p-value, by Markov's bound."""
        of_brief = [
            np.exp(-account.evidence) / _SHARE_OF_BRIEF
            for account in self.accounts
            if len(account.moves) == 2
            and account.moves[1].start - account.moves[0].end < witnesses.least_spacing(self.window)
        ]
        return max(min([self.whole.ranking.pvalue, *of_brief]), self._least_pvalue)

    def _lies_inside(self, move: Move) -> bool:
        """Return whether a move is a step, or a ramp that has both of its ends in the record."""
        margin = max(2, self.window.n_bins // 20)
        return (
            move.start == move.end or margin < move.start < move.end < self.window.n_bins - margin
        )

    @property
    def _move_of_test(self) -> Move | None:
        """The change that `test` finds, unless that is none or a drift."""
        change, edges = self.finding.change, self.window.edges
        if self.whole.ranking.pvalue > self.alpha:
            return None
        if not change.gradual:
            date = int(np.clip(np.abs(edges - change.split).argmin(), 1, self.window.n_bins - 1))
            return Move(date, date)
        move = Move(*map(int, np.searchsorted(edges, [change.start, change.end], "right") - 1))
        return move if move.start < move.end and self._lies_inside(move) else None

    def _apart(self, move: Move, others: list[Move], gap: int) -> bool:
        return all(
            move.start >= other.end + gap or other.start >= move.end + gap for other in others
        )

    def _propose(self) -> list[Move]:
        """Join the moves of all accounts that one change of any shape does not explain better."""
        proposals = [
            [move for move in account.moves if self._lies_inside(move)]
            for account in self.accounts
            if len(account.moves) == 1 or account.beyond_one_change > 0
        ]
        if (of_test := self._move_of_test) is not None:
            has_several = any(len(proposal) > 1 for proposal in proposals)
            proposals.insert(len(proposals) if has_several else 0, [of_test])
        moves: list[Move] = []
        # Two witnesses may date one change differently.
        gap = max(witnesses.SHORTEST, self.window.n_bins // _PARTS_OF_RECORD)
        for proposal in proposals:
            moves += [move for move in proposal if self._apart(move, moves, gap)]
        return sorted(moves)

    @property
    def _drifts(self) -> bool:
        """Whether the field drifts beside its changes."""
        strongest = self.accounts[0] if self.accounts and self.accounts[0].evidence > 0 else None
        if strongest and (strongest.drifts or not all(map(self._lies_inside, strongest.moves))):
            return True
        # Steps that explain the field as well as any one change does need no drift.
        of_one_change = self.whole.ranking.totals.tested[Test.CELLS :, 0].max()
        if any(account.against_no_change > of_one_change for account in self.accounts):
            return False
        if not self.finding.is_significant:
            return False
        if self.finding.change.gradual:
            return self._move_of_test is None
        return self.finding.change.shape == ChangeShape.BOTH

    def _pvalue(self, judged: Judged | None) -> float:
        if judged is None or not isinstance(judged.window, BesideOthers):
            return 1.0
        statistic = judged.ranking.statistic
        share = len(judged.window.dates) / len(self.window.dates)
        if judged.window.drift_degree:  # the search had two chances: with a drift, and without
            share /= 2
        return min(float(np.exp(log_tail(statistic[0], statistic[1:]))) / share, 1)

    def _further_steps(self, rest: Judged | None, moves: list[Move]) -> list[Move]:
        """Return the steps that are left beside the `moves`: at most one between any two."""
        if rest is None or not isinstance(rest.window, BesideOthers):
            return []
        ranking, further = rest.ranking, list[Move]()
        dates = rest.window.in_whole_record(rest.window.shapes.start)
        stretch = np.searchsorted([move.start for move in moves], dates)
        for number in np.unique(stretch):
            posterior = ranking.posterior[stretch == number]
            statistic = ranking.statistic[0] + log_sum(posterior)
            date = int(dates[stretch == number][posterior.argmax()])
            is_clear = log_tail(statistic, ranking.statistic[1:]) <= np.log(
                _SHARE_OF_REST * self.alpha
            )
            if is_clear and self._apart(Move(date, date), moves + further, witnesses.SHORTEST):
                further.append(Move(date, date))
        return further

    def _judge(self, moves: list[Move]) -> tuple[list[Tested], list[Move]]:
        """Judge each move beside the others, and look for further steps, in one pass."""
        is_the_test = moves == [self._move_of_test]
        assert self.survey.patterns is not None
        degree = self.survey.patterns.curve.degree if self._drifts else 0
        windows = [BesideOthers.for_the_rest(self.window, moves, degree)]
        if not is_the_test:
            windows += [BesideOthers.for_one(self.window, moves, move, degree) for move in moves]
        usable = [window for window in windows if window.dates]
        results = iter(judge(self.run, self.survey, usable, Purpose.ONE_OF_SEVERAL))
        rest, *judged = (next(results, None) if window.dates else None for window in windows)
        if is_the_test:
            tested = [Tested(moves[0], self.whole, self.whole.ranking.pvalue)]
        else:
            tested = [
                Tested(move, verdict, self._pvalue(verdict))
                for move, verdict in zip(moves, judged, strict=True)
            ]
        return tested, self._further_steps(rest, moves)

    def _confirm(self, say: Callable[[str], None]) -> list[Tested]:
        """Return the changes that stand beside each other."""
        moves, tried = self._propose(), set[Move]()
        for _ in range(_MOST_ROUNDS):
            say(f"judging {len(moves)} change(s)")
            tried.update(moves)
            tested, further = self._judge(moves)
            kept = [change for change in tested if change.pvalue <= self.alpha]
            # Two neighbours that both fail may be one change, which each hides from the other.
            hidden = [
                min(pair, key=lambda change: change.pvalue).move
                for pair in pairwise(tested)
                if all(change.pvalue > self.alpha for change in pair)
            ]
            again = [*hidden[:1], *(move for move in further if move not in tried)]
            # A proposal that failed has moved its neighbours' dates, and taken from their noise.
            if not again and (len(kept) == len(tested) or len(kept) < 2):
                break
            moves = sorted([change.move for change in kept] + again)
        # A lone change is the one that `test` finds, so that the two calls agree on its date.
        of_test = self._move_of_test
        if of_test is not None and len(kept) <= 1:
            return [Tested(of_test, self.whole, self.whole.ranking.pvalue)]
        return kept

    def _date(self, confirmed: list[Tested]) -> list[Change]:
        """Place each change by its own posterior, and then by the field's series along it."""
        if any(change.judged is self.whole for change in confirmed):
            return [self.finding.change]
        changes = []
        for _, judged, _ in confirmed:
            assert judged is not None and isinstance(judged.window, BesideOthers)
            first, stop = judged.window.stretch
            change = judged.locate(level=1)._replace(first=first, stop=stop)
            is_on_drift = self._drifts and self.window.shapes.gradual.any() and not change.gradual
            changes.append(change._replace(shape=ChangeShape.BOTH) if is_on_drift else change)
        if not changes:
            return []
        sums = self.run.reduce("project", model.project, self.survey, changes)
        projections = projection.of_changes(sums, self.record, changes)
        return [
            dating.with_exact_dates(change, self.window.part(change.first, change.stop), series)
            for change, (series, _) in zip(changes, projections, strict=True)
        ]

    def _listed(self, changes: list[Change]) -> list[int]:
        """Return the numbers of the changes to report, in order, less those too near the last."""
        listed: list[int] = []
        nearest = (self.shortest - 0.5) * self.record.n / self.window.n_bins
        for number in np.argsort([change.split for change in changes], kind="stable"):
            if not listed or changes[number].split - changes[listed[-1]].split >= nearest:
                listed.append(int(number))
        return listed

    def _of_the_record(self, n_listed: int, n_changes: int, judged: list[Judged]) -> dict:
        """Return the result variables that are about the whole record."""
        whole, shape = self.whole, self.finding.change.shape
        is_found = whole.ranking.pvalue <= self.level
        flags = outcome.shape_flags(shape, self.record) if is_found else Flag(0)
        if any(change.rests_on_memory(self.level) for change in judged):
            flags |= Flag.MEMORY_SENSITIVE
        if n_listed < n_changes or (n_listed == 1 and whole.ranking.pvalue > self.alpha):
            flags |= Flag.BRIEF_CHANGE
        if not is_found:
            shape = ChangeShape.STEP if n_listed else ChangeShape.NONE
        return outcome.detectable(self.survey, whole, self.finding, self.level) | {
            "flags": flags,
            "pvalue_record": whole.ranking.pvalue,
            "pvalue_short_memory": whole.short_ranking and whole.short_ranking.pvalue,
            "pvalue_gradual": outcome.gradual_pvalue(whole.ranking),
            "change_shape": shape,
            "fitted_shape": self.finding.change.shape,
        }

    def __call__(self, frame: Frame, say: Callable[[str], None]) -> Segmentation:
        """Return the changes, and what is known of the record as a whole."""
        confirmed = self._confirm(say) if self.pvalue_of_any <= self.alpha else []
        say(f"dating {len(confirmed)} change(s)")
        dated = self._date(confirmed)
        listed = self._listed(dated)
        changes = [dated[number] for number in listed]
        judged = [change for number in listed if (change := confirmed[number].judged)]

        profiles, noise, rest = self.whole.profiles(), self.whole.cells, None
        if changes:
            splits = [change.split for change in changes]
            profiles = local_profiles(self.record.n, splits, [(0, j.profiles()) for j in judged])
            # The changes would pass for memory in the whole record.
            noise = min((j.cells for j in judged), key=lambda view: view.sums.log_persistence)
            rest = self.run.reduce("survey", diagnose, self.record, splits=tuple(splits))
        values = outcome.describe(self.survey, noise, frame, rest)
        of_record = self._of_the_record(len(listed), len(dated), judged)
        return Segmentation(
            changes,
            pvalues=[max(confirmed[number].pvalue, self.pvalue_of_any) for number in listed],
            maps=[change.cell_maps() for change in judged],
            profiles=profiles,
            values=values | of_record | {"flags": values["flags"] | of_record["flags"]},
            class_posterior=noise.posterior_if_changed,
        )
