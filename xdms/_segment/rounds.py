"""The rounds of the search for several changes."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from .._execute import Immediate
from .._null.method import fit_noise, score, suspect_step
from .._null.outcome import resampled_maps
from .._null.series import Record, survey
from .._null.types import Noise, Scores
from .._paper.outcome import asymptotic_maps, join
from .._types import Array
from . import search
from .windows import cusums, project

_MOST_ROUNDS = 4
#: The first round only proposes changes for the null model to allow for, so it can be generous.
_PROPOSAL_LEVEL = 0.2
_SAME_DATE = 2  # steps

Found = dict[int, search.Finding]


class Search:
    """The changes of one entry of the batch. Splits count the steps that are used."""

    def __init__(
        self, run: Immediate, record: Record, alpha: float, say: Callable[[str], None]
    ) -> None:
        self.run, self.record, self.alpha, self.say = run, record, alpha, say
        self.n, self.options = record.n, record.options
        self.evidence = run.reduce("survey", survey, record)
        self.noise, self.profiles = Noise(), np.empty(0)
        #: Whether the only change shows in its own window and not in the whole record.
        self.brief = False

    def judge(
        self, spans: list[tuple[int, int]], splits: tuple[int, ...] = ()
    ) -> tuple[Array, Scores, search.Verdicts]:
        """Test the spans. Given a split in each, map the cells too."""
        windows, maps = np.array([self.record.window(*span) for span in spans]), bool(splits)
        if maps:  # a boundary that hid the change would hide its cells
            room = np.abs(windows[:, :2] - np.array(splits)[:, None]).min(axis=1)
            windows[:, 2] = np.minimum(windows[:, 2], room)
        if self.options.resampled:
            scores = score(self.run, self.record, self.noise, windows, maps)
            return windows, scores, search.by_resamples(scores, windows, self.options)
        scores = self.run.reduce("cusums", cusums, self.record, windows=windows, maps=maps)
        return windows, scores, search.by_limit_laws(scores, windows, self.evidence, self.options)

    def detect(self, shortest: int) -> Found:
        tested = search.seeded_windows(self.n, shortest)
        bootstrap = self.options.calibration == "bootstrap"

        def scan(level: float, known: tuple[int, ...]) -> Found:
            # Windows stay once added. Else a change that one of them showed could be lost again.
            tested.extend(search.flanks(known, self.n, shortest))
            tested.extend((a, b) for a, b in pairwise((0, *known, self.n)) if b - a >= shortest)
            spans = list(dict.fromkeys(tested))
            self.say(f"testing {len(spans)} windows")
            windows, scores, verdicts = self.judge(spans)
            self.profiles = scores.profiles[:, : self.n]  # the first window is the whole record
            return search.pick(verdicts, windows, level)

        # Changes look like memory to the null model, and memory looks like changes to the test.
        # So fit and search in turn, until the model allows for just the changes that it shows.
        self.noise = Noise(order=int(bootstrap))
        found = scan(max(self.alpha, _PROPOSAL_LEVEL * bootstrap), ())
        for _ in range(_MOST_ROUNDS if found or bootstrap else 0):
            known = tuple(found)
            if bootstrap:
                self.say("fitting the null model")
                model = Noise(splits=known) if known else suspect_step(self.evidence)
                self.noise = fit_noise(self.run, self.record, self.evidence, model)
            found = scan(self.alpha, known)
            settled = len(found) == len(known) and all(
                abs(new - old) <= _SAME_DATE for new, old in zip(found, known, strict=True)
            )
            if settled or not found:
                break
        return found

    def date(self, found: Found, first: int, last: int) -> tuple[Found, list[search.Location]]:
        """Date each change between its neighbours, again while the dates move."""
        locations: dict[int, search.Location] = {}
        for _ in range(_MOST_ROUNDS):
            self.say(f"dating {len(found)} change(s)")
            splits, moved = tuple(found), Found()
            bounds, p = (first, *splits, last), self.evidence.census.used
            series = self.run.reduce(
                "project", project, self.record, bounds=bounds, n_cells=p
            ).arrays
            for start, split, projections in zip((first, *splits), splits, series, strict=False):
                location = search.pinpoint(projections, start, split, found[split])
                locations[location.split] = location
                moved[location.split] = min(found[split], moved.get(location.split, found[split]))
            found = dict(sorted(moved.items()))
            if tuple(found) == splits:
                break
        return found, [locations[split] for split in found]

    def confirm(self, found: Found) -> tuple[Found, list[search.Location], list[dict[str, Array]]]:
        """Drop, weakest first, changes that their neighbours explain. Also returns cell maps."""
        while found:
            found, locations = self.date(found, 0, self.n)
            self.say(f"confirming {len(found)} change(s)")
            spans = search.between_neighbours(tuple(found), self.n)
            windows, scores, verdicts = self.judge(spans, tuple(found))
            weakest = int(np.lexsort((verdicts.strength, -verdicts.pvalue))[0])
            confirmed = verdicts.pvalue[weakest] <= self.alpha
            if confirmed or len(found) == 1:
                if not confirmed:
                    self.brief, (only,) = True, found.values()
                    found, locations = self.date({only.split: only}, only.start, only.stop)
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
