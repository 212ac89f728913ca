"""The search for several changes, from labelled input to labelled result."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from ._flags import Flag
from ._graph.outputs import judge, warn_caller
from ._graph.probe import Probe
from ._inference import diagnostics, outcome, search
from ._input.field import Field
from ._options import MIN_STEPS, Options, is_count
from ._output import schema
from ._output.result import dms_settings, label
from ._progress import is_watched, progress_line
from ._types import Array, Frame, Noise, Outcome, Scores

_MOST_ROUNDS = 4
#: The first round only proposes changes for the null model to allow for, so it can be generous.
_PROPOSAL_LEVEL = 0.2

_ALONG = dict.fromkeys(
    ("change_index", "change_time", "change_time_lower", "change_time_upper", "pvalue"), "change"
)
_ALONG |= dict.fromkeys(("cell_shift", "cell_pvalue", "cell_qvalue"), "change")
_ALONG |= dict.fromkeys(("segment_start", "segment_end", "segment_mean"), "segment")
_ONCE = (
    "n_changes",
    "lag1_autocorrelation",
    "effective_features",
    *schema.COUNTS,
    *schema.PER_STEP,
)


class _Search:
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
        seeded, bootstrap = (
            search.seeded_windows(self.n, shortest),
            self.options.calibration == "bootstrap",
        )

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


def _find(
    probe: Probe, frame: Frame, alpha: float, min_window: int | None, say: Callable[[str], None]
) -> Outcome:
    state, options = _Search(probe, alpha, say), probe.record.options
    if failed := outcome.untestable(state.evidence.census, options):
        return failed
    shortest = max(20, state.n // 64) if min_window is None else min_window
    if options.gamma and is_count(options.boundary, 1):
        shortest = max(shortest, 2 * int(options.boundary) + 1)
    found, locations, maps = state.confirm(state.detect(shortest))

    say("averaging the segments")
    splits, steps = tuple(found), frame.order[probe.record.present]
    rest = probe.survey(splits) if splits else state.evidence
    rest = rest if rest.census.used else state.evidence
    values = outcome.describe(rest, frame, options, state.noise)
    values["n_features"] = state.evidence.census.used
    # The field-wide check compares a line with a single step, so it cannot judge a staircase.
    drifts = len(splits) < 2 and diagnostics.drifts(state.evidence, bool(splits))
    if (drifts or any(place.gradual for place in locations)) and not options.trend:
        values["flags"] |= Flag.TREND
    means = probe.describe_segments(splits)
    on_grid = outcome.Scatter(np.concatenate(means.positions), frame.n_cells)
    rows = [on_grid(row) for row in np.concatenate(means.values, axis=1)]
    for name in ("cell_pvalue", "cell_qvalue"):
        values[name] = [outcome.Scatter(m["position"], frame.n_cells)(m[name]) for m in maps]
    values |= outcome.on_time(state.profiles, state.evidence, frame)
    return Outcome(
        values
        | {
            "n_changes": len(splits),
            "pvalue": list(found.values()),
            "change_index": steps[list(splits)],
            "change_time": steps[list(splits)],
            "change_time_lower": [steps[location.lower] for location in locations],
            "change_time_upper": [steps[location.upper] for location in locations],
            "segment_start": steps[[0, *splits]],
            "segment_end": steps[[*(split - 1 for split in splits), -1]],
            "segment_mean": rows[: len(splits) + 1],
            "cell_shift": rows[len(splits) + 1 :],
        }
    )


def _gather(outcomes: list[Outcome], name: str, field: Field) -> Array:
    """One variable over the batch. Entries with fewer changes than others are padded."""
    spec = schema.spec(name, field)
    most = max(entry.values.get("n_changes", 0) for entry in outcomes)
    length = {"change": (most,), "segment": (most + 1,), None: ()}[_ALONG.get(name)]
    array = np.full((len(outcomes), *length, *spec.shape), spec.fill, spec.dtype)
    for i, entry in enumerate(outcomes):
        if np.size(value := entry.values.get(name, ())):
            array[(i, slice(len(value))) if length else i] = value
    return array.reshape(field.layout.batch_shape + array.shape[1:])


def _check(alpha: Any, min_window: Any, options: Options) -> None:
    if not (isinstance(alpha, Real) and 0 < float(alpha) < 1):
        raise ValueError(f"alpha={alpha!r} is not a level. Pass a number between 0 and 1.")
    if options.resampled and alpha < 1 / (options.n_resamples + 1):
        raise ValueError(
            f"{options.n_resamples} resamples cannot give a p-value of {alpha}, so nothing could "
            f"be found. Pass n_resamples={round(5 / float(alpha)) - 1} or more."
        )
    if min_window is not None and not is_count(min_window, MIN_STEPS):
        raise ValueError(
            f"min_window={min_window!r} is not valid. Pass an int of at least {MIN_STEPS}."
        )


def run(
    field: Field, options: Options, alpha: float, min_window: int | None, progress: bool | None
) -> xr.Dataset:
    _check(alpha, min_window, options)
    layout, outcomes = field.layout, []
    with progress_line(is_watched() if progress is None else progress) as say:
        for entry in np.ndindex(layout.batch_shape):
            say("reading the field")
            probe = Probe(layout.entry(entry), field.time.clock, options)
            outcomes.append(_find(probe, field.frame, alpha, min_window, say))
    warn_caller(judge(outcomes))
    names = (*_ALONG, *_ONCE, *(schema.NOISE if options.resampled else ()))
    arrays = {name: _gather(outcomes, name, field) for name in names}
    attrs = dms_settings(options, field, "segment") | {"alpha": float(alpha)}
    attrs["min_window"] = "auto" if min_window is None else int(min_window)
    return label(arrays, replace(field, lazy=False), attrs, _ALONG)
