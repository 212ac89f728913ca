"""Several changes by the paper's statistics, under its limit laws or the permutation."""

from collections.abc import Callable

import numpy as np

from ..._execute import Immediate
from ..._model import projection
from ..._model.dating import Change
from ..._paper.diagnostics import drifts, effective_features
from ..._permutation import method as permutation
from ..._permutation.method import FittedRecord
from ..._series import diagnostics
from ..._series.diagnostics import Diagnostics
from ..._shared.flags import ChangeShape, Flag
from ..._shared.types import Frame
from . import paper_dates, paper_scores, windows
from .paper_dates import Location
from .paper_scores import Answer, Verdicts
from .windows import Candidate, Found, Segmentation, Span


class PaperSearch:
    def __init__(
        self,
        run: Immediate,
        fitted: FittedRecord,
        sums: Diagnostics,
        alpha: float,
        say: Callable[[str], None],
    ) -> None:
        self.run, self.fitted, self.sums, self.alpha, self.say = run, fitted, sums, alpha, say
        self.record, self.options, self.n = fitted.record, fitted.record.options, fitted.record.n
        #: Whether the only change shows in its own window and not in the whole record.
        self.brief = False
        self._known: dict[Span, Answer] = {}

    def _judge(self, answers: list[Answer]) -> Verdicts:
        if self.options.resampled:
            return paper_scores.by_shuffles(answers, self.options)
        return paper_scores.by_limit_laws(answers, self.sums.evidence, self.options)

    def _scan(self, spans: list[Span]) -> list[Candidate]:
        self.say(f"testing {len(spans)} windows")
        if new := [span for span in spans if span not in self._known]:
            self._known |= zip(new, paper_scores.examine(self.run, self.fitted, new), strict=True)
        return self._judge([self._known[span] for span in spans]).candidates

    def _date(self, found: Found, first: int, last: int) -> tuple[Found, list[Location]]:
        """Date each change between its neighbours, again while the dates move."""
        locations: dict[int, Location] = {}
        evidence = self.sums.evidence
        for _ in range(windows.MOST_ROUNDS):
            self.say(f"dating {len(found)} change(s)")
            splits, moved = tuple(found), Found()
            bounds = (first, *splits, last)
            if self.options.change.kink:
                spans = windows.between_neighbours(bounds)
                answers = paper_scores.examine(self.run, self.fitted, spans, splits)
                places = paper_dates.kinks(answers, found, effective_features(evidence))
            else:
                sums = self.run.reduce(
                    "project",
                    paper_dates.project,
                    self.record,
                    bounds=bounds,
                    n_cells=evidence.census.used,
                )
                rows = zip(sums.arrays, bounds, splits, strict=False)
                places = [paper_dates.pinpoint(own, at, k, found[k]) for own, at, k in rows]
            for split, location in zip(splits, places, strict=True):
                locations[location.split] = location
                moved[location.split] = min(found[split], moved.get(location.split, found[split]))
            found = dict(sorted(moved.items()))
            if tuple(found) == splits:
                break
        return found, [locations[split] for split in found]

    def _confirm(self, found: Found) -> tuple[Found, list[Location], list[Answer]]:
        """Drop, weakest first, changes that their neighbours explain."""
        while found:
            found, locations = self._date(found, 0, self.n)
            self.say(f"confirming {len(found)} change(s)")
            spans = windows.between_neighbours((0, *found, self.n))
            answers = paper_scores.examine(self.run, self.fitted, spans, tuple(found))
            pvalues, candidates = self._judge(answers)
            weakest = int(np.lexsort((np.array([own.strength for own in candidates]), -pvalues))[0])
            whole = [(own.start, own.stop) for own in found.values()] == [(0, self.n)]
            if whole or pvalues[weakest] <= self.alpha:
                pairs = zip(locations, answers, strict=True)
                return found, [paper_dates.with_peaks(*pair, self.alpha) for pair in pairs], answers
            if len(found) == 1:
                self.brief, (only,) = True, found.values()
                return *self._date({only.split: only}, only.start, only.stop), answers
            del found[list(found)[weakest]]
        return {}, [], []

    def _shape_flags(self, changes: list[Change], locations: list[Location]) -> Flag:
        if not self.options.change.plain:
            return Flag(0)
        if self.options.trend is True and len(changes) == 1:
            count = self.sums.evidence.census.used
            projected = self.run.reduce("project", projection.add_up, self.record, changes, count)
            return permutation.bend_flag(projected, self.fitted, changes[0])
        # The field-wide check compares a line with a single step, so it cannot judge a staircase.
        sloped = len(changes) < 2 and drifts(self.sums.evidence, bool(changes))
        sloped = sloped or any(place.gradual for place in locations)
        return Flag(Flag.TREND * (sloped and not self.options.trend))

    def __call__(self, shortest: int, frame: Frame) -> Segmentation:
        found, locations, answers = self._confirm(
            windows.detect(self._scan, self.n, shortest, self.alpha)
        )
        changes = [
            Change(ChangeShape.STEP, *own[:3], own.split, own.split, 0, self.n) for own in locations
        ]
        profiles, rest = self._known[0, self.n].profile, None
        if found:
            pieces = [(own.start, own.profile) for own in answers]
            profiles = windows.local_profiles(self.n, list(found), pieces)
            rest = self.run.reduce("survey", diagnostics.diagnose, self.record, splits=tuple(found))
        values = permutation.describe(self.record, self.sums, frame, rest)
        values["flags"] |= self._shape_flags(changes, locations) | Flag.BRIEF_CHANGE * self.brief
        pvalues = [own.pvalue for own in found.values()]
        return Segmentation(changes, pvalues, [own.maps for own in answers], profiles, values)
