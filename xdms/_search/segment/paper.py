"""Several changes by the paper's statistics, under its limit laws or the permutation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._execute import Immediate
from ..._model import projection
from ..._model.dating import Change
from ..._paper.diagnostics import drifts
from ..._permutation import method as permutation
from ..._permutation.method import FittedRecord
from ..._series import diagnostics
from ..._series.diagnostics import Diagnostics
from ..._shared.assumptions import effective_features
from ..._shared.flags import Flag
from ..._shared.types import Frame
from . import paper_dates, paper_scores, paper_windows
from .paper_dates import Location
from .paper_scores import WindowScores, WindowTests
from .paper_windows import Candidate, Detections, Span
from .segmentation import ChangeProfiles, Segmentation, join_profiles


class _Confirmed(NamedTuple):
    """The changes that stand, in order of time."""

    detections: Detections
    locations: list[Location]
    scores: list[WindowScores]  # of each change, between its neighbours
    #: Whether the only change shows in its window and not in the whole record.
    brief: bool = False


def _weakest(tests: WindowTests) -> int:
    """Return the number of the window with the largest p-value, and of those the least strength."""
    strengths = np.array([candidate.strength for candidate in tests.candidates])
    return int(np.lexsort((strengths, -tests.pvalues))[0])


class PaperSearch:
    """One search of one field: detect changes in windows, date them, and confirm each.

    `segment` runs it. `sums` has the whole record's diagnostics, and `say` is given a line of
    progress.
    """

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
        self._scanned: dict[Span, WindowScores] = {}

    def segment(self, shortest: int, frame: Frame) -> Segmentation:
        """Return the changes that windows of at least `shortest` steps show."""
        detections = paper_windows.detect(self._scan, self.n, shortest, self.alpha)
        confirmed = self._confirm(detections)
        splits = tuple(confirmed.detections)
        changes = [
            Change.step(location.split, self.n)._replace(lower=location.lower, upper=location.upper)
            for location in confirmed.locations
        ]
        profiles, rest = self._scanned[0, self.n].profiles, None
        if splits:
            by_change = [
                ChangeProfiles(split, window.start, window.profiles)
                for split, window in zip(splits, confirmed.scores, strict=True)
            ]
            profiles = join_profiles(self.n, by_change)
            rest = self.run.reduce("survey", diagnostics.diagnose, self.record, splits=splits)
        values = permutation.describe(self.record, self.sums, frame, rest)
        values["flags"] |= self._shape_flags(changes, confirmed.locations)
        if confirmed.brief:
            values["flags"] |= Flag.BRIEF_CHANGE
        pvalues = [candidate.pvalue for candidate in confirmed.detections.values()]
        maps = [window.maps for window in confirmed.scores]
        return Segmentation(changes, pvalues, maps, profiles, values)

    def _judge(self, scores: list[WindowScores]) -> WindowTests:
        """Return the windows' tests under the chosen calibration."""
        if self.options.resampled:
            return paper_scores.by_shuffles(scores, self.options)
        return paper_scores.by_limit_laws(scores, self.sums.noise, self.options)

    def _scan(self, spans: list[Span]) -> list[Candidate]:
        """Return a candidate for each window. Only new windows cost a pass over the data."""
        self.say(f"testing {len(spans)} windows")
        if new := [span for span in spans if span not in self._scanned]:
            self._scanned |= zip(new, paper_scores.examine(self.run, self.fitted, new), strict=True)
        return self._judge([self._scanned[span] for span in spans]).candidates

    def _locate(self, detections: Detections, first: int, stop: int) -> list[Location]:
        """Return the date of each change between its neighbours, from one pass over the data."""
        noise, splits = self.sums.noise, tuple(detections)
        bounds = (first, *splits, stop)
        if self.options.change.kink:
            spans = paper_windows.between_neighbours(bounds)
            scores = paper_scores.examine(self.run, self.fitted, spans, splits)
            n_effective = effective_features(noise)
            return [
                paper_dates.of_kink(window, split, detections[split], n_effective)
                for window, split in zip(scores, splits, strict=True)
            ]
        sums = self.run.reduce(
            "project", paper_dates.project, self.record, bounds=bounds, n_cells=noise.census.used
        )
        return [
            paper_dates.of_step(sides, start, split, detections[split])
            for sides, start, split in zip(sums.items, bounds[:-2], splits, strict=True)
        ]

    def _date(
        self, detections: Detections, first: int, stop: int
    ) -> tuple[Detections, list[Location]]:
        """Return the changes at their best dates, and their locations, once the dates stay put.

        Changes that move to the same date become one, with the smaller p-value.
        """
        locations: dict[int, Location] = {}
        for _ in range(paper_windows.MOST_ROUNDS):
            self.say(f"dating {len(detections)} change(s)")
            splits, moved = tuple(detections), Detections()
            for split, location in zip(splits, self._locate(detections, first, stop), strict=True):
                candidate = detections[split]
                locations[location.split] = location
                moved[location.split] = min(candidate, moved.get(location.split, candidate))
            detections = dict(sorted(moved.items()))
            if tuple(detections) == splits:
                break
        return detections, [locations[split] for split in detections]

    def _confirm(self, detections: Detections) -> _Confirmed:
        """Return the changes that are significant between their neighbours.

        The weakest is dropped, and the rest are dated again, until all are. The last one is kept
        even if it fails: it is then a brief change, and is dated in the window that showed it.
        """
        while detections:
            detections, locations = self._date(detections, 0, self.n)
            self.say(f"confirming {len(detections)} change(s)")
            spans = paper_windows.between_neighbours((0, *detections, self.n))
            scores = paper_scores.examine(self.run, self.fitted, spans, tuple(detections))
            tests = self._judge(scores)
            weakest = _weakest(tests)
            shown_in = [(candidate.start, candidate.stop) for candidate in detections.values()]
            is_lone_change_of_test = shown_in == [(0, self.n)]
            if is_lone_change_of_test or tests.pvalues[weakest] <= self.alpha:
                widened = [
                    paper_dates.with_peaks(location, window, self.alpha)
                    for location, window in zip(locations, scores, strict=True)
                ]
                return _Confirmed(detections, widened, scores)
            if len(detections) == 1:
                (only,) = detections.values()
                detections, locations = self._date({only.split: only}, only.start, only.stop)
                return _Confirmed(detections, locations, scores, brief=True)
            del detections[list(detections)[weakest]]
        return _Confirmed({}, [], [])

    def _shape_flags(self, changes: list[Change], locations: list[Location]) -> Flag:
        """Return the flag that a trend, or a bend in one, describes the field better than steps."""
        if not self.options.change.plain:
            return Flag(0)
        if self.options.trend is True and len(changes) == 1:
            count = self.sums.noise.census.used
            projected = self.run.reduce("project", projection.add_up, self.record, changes, count)
            return permutation.bend_flag(projected, self.fitted, changes[0])
        if self.options.trend:
            return Flag(0)
        # The field-wide check compares a line with a single step, so it cannot judge a staircase.
        field_drifts = len(changes) < 2 and drifts(self.sums.noise, bool(changes))
        if field_drifts or any(location.gradual for location in locations):
            return Flag.TREND
        return Flag(0)
