"""The rounds of the search for several changes."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ..._execute import Immediate
from ..._null import method as null
from ..._null import modes
from ..._null.outcome import Fitted
from ..._paper.diagnostics import effective_features
from ..._series.record import with_finer_bins
from ..._shared.types import Array
from . import dating, search
from .dating import Location
from .windows import Span, examine

_MOST_ROUNDS = 4
#: The first round only proposes changes for the null model to allow for, so it can be generous.
_PROPOSAL_LEVEL = 0.1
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
        self._known: dict[Span, search.Answer] = {}  # under the present null model
        if self.record.binned.n != fitted.record.binned.n:
            self._refit(())

    def _refit(self, known: tuple[int, ...]) -> None:
        """Fit the null model anew, allowing for steps at `known`."""
        self.say("fitting the null model")
        self._sketch = self._sketch or self.run.reduce("sketch", modes.sketch, self.record)
        splits = tuple(sorted({int(self.record.bins.nearest(split)) for split in known}))
        model = null.add_memory(
            self.run, self.record, modes.outline(self._sketch, self.record, splits)
        )
        self.fitted = self.fitted._replace(record=self.record, noise=model)
        self._known.clear()

    def judge(
        self, spans: list[Span], splits: tuple[int, ...] = ()
    ) -> tuple[search.Verdicts, list[search.Answer]]:
        """Test the spans. Given a split in each, map the cells too."""
        if splits:
            answers = examine(self.run, self.fitted, spans, splits)
        else:
            if new := [span for span in spans if span not in self._known]:
                self._known |= zip(new, examine(self.run, self.fitted, new), strict=True)
            answers = [self._known[span] for span in spans]
        if self.options.resampled:
            return search.by_resamples(answers, self.options), answers
        return search.by_limit_laws(answers, self.fitted.survey.evidence, self.options), answers

    def _are_near(self, ours: tuple[int, ...], theirs: tuple[int, ...]) -> bool:
        """Whether each of our splits is one of theirs, give or take a bin or two."""
        bins = self.record.bins.nearest(np.array(ours, int))[:, None]
        away = np.abs(bins - self.record.bins.nearest(np.array(theirs, int)))
        return bool((away <= _SAME_DATE).any(axis=1).all())

    def detect(self, of_record: search.Finding | None) -> Found:
        """`of_record` is what the test of the whole record found, if that could be a step."""
        tested = search.seeded_windows(self.n, self.shortest)
        bootstrap = self.options.calibration == "bootstrap"

        def scan(known: tuple[int, ...]) -> tuple[search.Verdicts, list[search.Answer]]:
            # Windows stay once added. Else a change that one of them showed could be lost again.
            tested.extend(search.flanks(known, self.n, self.shortest))
            tested.extend(
                (a, b) for a, b in pairwise((0, *known, self.n)) if b - a >= self.shortest
            )
            spans = list(dict.fromkeys(tested))
            self.say(f"testing {len(spans)} windows")
            verdicts, answers = self.judge(spans)
            self.profiles = answers[0].profile  # the first window is the whole record
            return verdicts, answers

        # Changes look like memory to the null model, and memory looks like changes to the test.
        # So fit and search in turn, until the model allows for just the changes that it shows.
        fallback = {of_record.split: of_record} if of_record else {}
        found = search.pick(*scan(()), max(self.alpha, _PROPOSAL_LEVEL * bootstrap)) or fallback
        for _ in range(_MOST_ROUNDS if found else 0):
            known = tuple(found)
            allowed = tuple(self.record.bins.edges[list(self.fitted.noise.shape.splits)])
            stepped = bootstrap and self.options.change.level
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
            if self.options.change.kink:
                answers = self.judge(search.between_neighbours(bounds), splits)[1]
                places = dating.kinks(answers, found, effective_features(evidence))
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
            spans = search.between_neighbours((0, *found, self.n))
            verdicts, answers = self.judge(spans, tuple(found))
            weakest = int(np.lexsort((verdicts.strength, -verdicts.pvalue))[0])
            confirmed = verdicts.pvalue[weakest] <= self.alpha
            confirmed |= [(own.start, own.stop) for own in found.values()] == [(0, self.n)]
            if confirmed or len(found) == 1:
                if not confirmed:
                    self.brief, (only,) = True, found.values()
                    found, locations = self.date({only.split: only}, only.start, only.stop)
                else:
                    slack = int(self.record.bins.sizes.max()) - 1
                    pairs = zip(locations, answers, strict=True)
                    locations = [dating.with_peaks(*pair, slack, self.alpha) for pair in pairs]
                self.profiles = search.local_profiles(answers, tuple(found))
                return found, locations, [answer.maps for answer in answers]
            del found[list(found)[weakest]]
        return {}, [], []
