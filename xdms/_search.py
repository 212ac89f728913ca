"""The rounds of the search for several changes."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ._graph.probe import Probe
from ._inference import outcome, search
from ._types import Array, Noise, Scores

_MOST_ROUNDS = 4
#: The first round only proposes changes for the null model to allow for, so it can be generous.
_PROPOSAL_LEVEL = 0.2


class Search:
    """The changes of one entry of the batch. Splits count the steps that are used."""

    def __init__(self, probe: Probe, alpha: float, say: Callable[[str], None]) -> None:
        self.probe, self.alpha, self.say = probe, alpha, say
        self.n, self.options = probe.record.n, probe.record.options
        self.evidence = probe.survey()
        self.noise, self.profiles = Noise(), np.empty(0)

    def judge(
        self, spans: list[tuple[int, int]], maps: bool
    ) -> tuple[Array, Scores, search.Verdicts]:
        windows = np.array([self.probe.record.window(*span) for span in spans])
        scores = self.probe.score(self.noise, windows, maps)
        if self.options.resampled:
            return windows, scores, search.by_resamples(scores, windows, self.options)
        return windows, scores, search.by_limit_laws(scores, windows, self.evidence, self.options)

    def detect(self, shortest: int) -> dict[int, float]:
        """Changes and their adjusted p-values."""
        seeded = search.seeded_windows(self.n, shortest)
        bootstrap = self.options.calibration == "bootstrap"

        def scan(level: float, known: tuple[int, ...]) -> dict[int, float]:
            between = (
                span for span in pairwise((0, *known, self.n)) if span[1] - span[0] >= shortest
            )
            spans = list(dict.fromkeys([*seeded, *between]))
            self.say(f"testing {len(spans)} windows")
            windows, scores, verdicts = self.judge(spans, maps=False)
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
                self.noise = self.probe.fit_noise(self.evidence, known)
            found = scan(self.alpha, known)
            if len(found) in (0, len(known)):
                break
        return found

    def date(self, found: dict[int, float]) -> tuple[dict[int, float], list[search.Location]]:
        """Date each change between its neighbours, again while the dates move."""
        locations: dict[int, search.Location] = {}
        for _ in range(_MOST_ROUNDS):
            self.say(f"dating {len(found)} change(s)")
            splits, moved = tuple(found), dict[int, float]()
            series = self.probe.project(splits, self.evidence.census.used).arrays
            for start, split, projections in zip((0, *splits), splits, series, strict=False):
                location = search.pinpoint(projections, start, split)
                locations[location.split] = location
                moved[location.split] = min(found[split], moved.get(location.split, 1.0))
            found = dict(sorted(moved.items()))
            if tuple(found) == splits:
                break
        return found, [locations[split] for split in found]

    def confirm(
        self, found: dict[int, float]
    ) -> tuple[dict[int, float], list[search.Location], list[dict[str, Array]]]:
        """Drop, weakest first, changes that their neighbours explain. Also returns cell maps."""
        while found:
            found, locations = self.date(found)
            self.say(f"confirming {len(found)} change(s)")
            spans = search.between_neighbours(tuple(found), self.n)
            windows, scores, verdicts = self.judge(spans, maps=True)
            weakest = int(np.lexsort((verdicts.strength, -verdicts.pvalue))[0])
            if len(found) == 1 or verdicts.pvalue[weakest] <= self.alpha:
                self.profiles = search.local_profiles(scores, windows, tuple(found))
                return found, locations, [self._maps(scores, windows, w) for w in range(len(spans))]
            del found[list(found)[weakest]]
        return {}, [], []

    def _maps(self, scores: Scores, windows: Array, window: int) -> dict[str, Array]:
        cells = outcome.join(scores.cells[window])
        if self.options.resampled:
            maps = outcome.resampled_maps(cells.statistic, scores, window)
        else:
            start, stop, trim = windows[window]
            maps = outcome.asymptotic_maps(cells.statistic, self.options.gamma, stop - start, trim)
        return maps | {"position": cells.position}
