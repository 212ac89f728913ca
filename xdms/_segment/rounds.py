"""The rounds of the search for several changes."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._execute import Immediate
from .._null import method as null
from .._null import noise, resample
from .._null.draws import draw
from .._null.outcome import Fitted, resampled_maps
from .._null.scores import ask
from .._null.types import Scores
from .._null.verdict import nuisance
from .._paper.diagnostics import effective_features
from .._paper.outcome import asymptotic_maps, join
from .._series.record import with_finer_bins
from .._types import Array
from . import dating, search
from .dating import Location
from .windows import cusums

_MOST_ROUNDS = 4
#: The first round only proposes changes for the null model to allow for, so it can be generous.
_PROPOSAL_LEVEL = 0.1
_DATES = 16  # in a window, for the bootstrap's sum test. Each takes memory in every resample
_SAME_DATE = 2  # bins
_BINS_PER_WINDOW = 8  # the fewest that a regression on the last value can do with

Found = dict[int, search.Finding]


class Search:
    """The changes of one entry of the batch. Splits count the steps that are used."""

    def __init__(
        self,
        run: Immediate,
        fitted: Fitted,
        shortest: int,
        alpha: float,
        say: Callable[[str], None],
    ) -> None:
        self.run, self.alpha, self.say = run, alpha, say
        self.record = with_finer_bins(fitted.record, shortest / _BINS_PER_WINDOW)
        self.n, self.options, self.fitted = self.record.n, self.record.options, fitted
        self.shortest = max(
            shortest, _BINS_PER_WINDOW * int(np.median(self.record.bins.sizes)) // 2
        )
        self.profiles, self._sketch = np.empty(0), None
        #: Whether the only change shows in its own window and not in the whole record.
        self.brief = False
        if self.record.binned.n != fitted.record.binned.n:
            self._refit(())

    def _refit(self, known: tuple[int, ...]) -> None:
        """Fit the null model anew, allowing for steps at `known`."""
        self.say("fitting the null model")
        self._sketch = self._sketch or self.run.reduce("sketch", noise.sketch, self.record)
        splits = tuple(sorted({int(self.record.bins.nearest(split)) for split in known}))
        model = null.add_memory(
            self.run, self.record, noise.outline(self._sketch, self.record, splits)
        )
        self.fitted = self.fitted._replace(record=self.record, noise=model)

    def _window(self, start: int, stop: int) -> Array:
        """In bins, of which there are at least two."""
        first, last = self.record.bins.nearest(np.array([start, stop]))
        first = min(first, self.record.binned.n - 2)
        return self.record.window(first, max(last, first + 2))

    def judge(
        self, spans: list[tuple[int, int]], splits: tuple[int, ...] = ()
    ) -> tuple[Array, Scores, search.Verdicts]:
        """Test the spans. Given a split in each, map the cells too."""
        record, maps = self.record, bool(splits)
        windows = np.array([self._window(*span) for span in spans])
        if maps:  # a boundary that hid the change would hide its cells
            room = np.abs(windows[:, :2] - record.bins.nearest(np.array(splits))[:, None])
            windows[:, 2] = np.clip(room.min(axis=1), 1, windows[:, 2])
        if not self.options.resampled:
            scores = self.run.reduce("cusums", cusums, record, windows=windows, maps=maps)
            evidence = self.fitted.survey.evidence
            return windows, scores, search.by_limit_laws(scores, windows, evidence, self.options)
        model = self.fitted.noise
        dates = _DATES if self.options.calibration == "bootstrap" else 1
        questions = [
            ask(record.binned, w, fixed=nuisance(record, model, w), dates=dates) for w in windows
        ]
        inputs = record, model, draw(record, model), questions
        scores = self.run.reduce("resample", resample.score, *inputs, maps=maps)
        lengths = windows[:, 1] - windows[:, 0]
        own = zip(
            np.split(scores.profiles, np.cumsum(lengths[:-1]), axis=1), windows, spans, strict=True
        )
        profiles = [
            resample.in_steps(profile, record, window, *span) for profile, window, span in own
        ]
        scores, windows = (
            replace(scores, profiles=np.hstack(profiles)),
            np.column_stack([spans, windows[:, 2]]),
        )
        return windows, scores, search.by_resamples(scores, windows, lengths, self.options)

    def _are_near(self, ours: tuple[int, ...], theirs: tuple[int, ...]) -> bool:
        """Whether each of our splits is one of theirs, give or take a bin or two."""
        bins = self.record.bins.nearest(np.array(ours, int))[:, None]
        away = np.abs(bins - self.record.bins.nearest(np.array(theirs, int)))
        return bool((away <= _SAME_DATE).any(axis=1).all())

    def detect(self, of_record: search.Finding | None) -> Found:
        """`of_record` is what the test of the whole record found, if that could be a step."""
        tested = search.seeded_windows(self.n, self.shortest)
        bootstrap = self.options.calibration == "bootstrap"

        def scan(known: tuple[int, ...]) -> tuple[search.Verdicts, Array]:
            # Windows stay once added. Else a change that one of them showed could be lost again.
            tested.extend(search.flanks(known, self.n, self.shortest))
            tested.extend(
                (a, b) for a, b in pairwise((0, *known, self.n)) if b - a >= self.shortest
            )
            spans = list(dict.fromkeys(tested))
            self.say(f"testing {len(spans)} windows")
            windows, scores, verdicts = self.judge(spans)
            self.profiles = scores.profiles[:, : self.n]  # the first window is the whole record
            return verdicts, windows

        # Changes look like memory to the null model, and memory looks like changes to the test.
        # So fit and search in turn, until the model allows for just the changes that it shows.
        fallback = {of_record.split: of_record} if of_record else {}
        found = search.pick(*scan(()), max(self.alpha, _PROPOSAL_LEVEL * bootstrap)) or fallback
        for _ in range(_MOST_ROUNDS if found else 0):
            known = tuple(found)
            allowed = tuple(self.record.bins.edges[list(self.fitted.noise.shape.splits)])
            stepped = bootstrap and self.options.kind in ("mean", "variance")
            if stepped and not self._are_near(known, allowed):
                self._refit(known)
            found = search.pick(*scan(known), self.alpha)
            if not found or (len(found) == len(known) and self._are_near(tuple(found), known)):
                break
        return found or fallback

    def date(self, found: Found, first: int, last: int) -> tuple[Found, list[Location]]:
        """Date each change between its neighbours, again while the dates move."""
        locations: dict[int, Location] = {}
        evidence = self.fitted.survey.evidence
        for _ in range(_MOST_ROUNDS):
            self.say(f"dating {len(found)} change(s)")
            splits, moved = tuple(found), Found()
            bounds = (first, *splits, last)
            if self.options.kind == "slope":
                spans = list(zip(bounds, bounds[2:], strict=False))
                windows, scores, _ = self.judge(spans, splits)
                places = dating.kinks(scores, windows, found, effective_features(evidence))
            else:
                sums = self.run.reduce(
                    "project",
                    dating.project,
                    self.record,
                    bounds=bounds,
                    n_cells=evidence.census.used,
                )
                rows = zip(sums.arrays, bounds, splits, strict=False)
                memory = self.fitted.noise.long_memory
                places = [dating.pinpoint(own, at, k, found[k], memory) for own, at, k in rows]
            for split, location in zip(splits, places, strict=True):
                locations[location.split] = location
                moved[location.split] = min(found[split], moved.get(location.split, found[split]))
            found = dict(sorted(moved.items()))
            if tuple(found) == splits:
                break
        return found, [locations[split] for split in found]

    def confirm(
        self, found: Found, gradual: bool
    ) -> tuple[Found, list[Location], list[dict[str, Array]]]:
        """Drop, weakest first, changes that their neighbours explain. Also returns cell maps.

        In a record whose change is `gradual`, a change must also be clearly abrupt.
        """
        while found:
            found, locations = self.date(found, 0, self.n)
            if gradual and not all(place.abrupt for place in locations):
                found = {place.split: found[place.split] for place in locations if place.abrupt}
                continue
            self.say(f"confirming {len(found)} change(s)")
            spans = search.between_neighbours(tuple(found), self.n)
            windows, scores, verdicts = self.judge(spans, tuple(found))
            weakest = int(np.lexsort((verdicts.strength, -verdicts.pvalue))[0])
            confirmed = verdicts.pvalue[weakest] <= self.alpha
            confirmed |= [(own.start, own.stop) for own in found.values()] == [(0, self.n)]
            if confirmed or len(found) == 1:
                if not confirmed:
                    self.brief, (only,) = True, found.values()
                    found, locations = self.date({only.split: only}, only.start, only.stop)
                else:
                    slack = int(self.record.bins.sizes.max()) - 1
                    peaks = zip(locations, verdicts.split, strict=True)
                    locations = [dating.with_peak(own, int(peak), slack) for own, peak in peaks]
                self.profiles = search.local_profiles(scores, windows, tuple(found))
                return found, locations, [self._maps(scores, windows, w) for w in range(len(spans))]
            del found[list(found)[weakest]]
        return {}, [], []

    def _maps(self, scores: Scores, windows: Array, window: int) -> dict[str, Array]:
        cells = join(scores.cells[window])
        if self.options.resampled:
            maps = resampled_maps(cells.statistic, scores, window)
        else:
            start, stop, trim = windows[window]
            maps = asymptotic_maps(cells.statistic, self.options.gamma, stop - start, trim)
        return maps | {"position": cells.position}
