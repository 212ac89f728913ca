"""Several changes by the model: its test in each window, adjusted for the search.

A window w with share αw of the level has the strength T(w) + log αw. Its adjusted p-value is its
rank among the resamples' largest strengths. The whole record has half of the level, and the other
windows share the rest by their lengths.
"""

from collections.abc import Callable

import numpy as np

from ..._execute import Immediate
from ..._model import method as model
from ..._model import outcome
from ..._model.dating import Change
from ..._model.diagnostics import diagnose
from ..._model.outcome import Field, Judged
from ..._model.resampling import rank_pvalue
from ..._model.shapes import Window
from ..._shared.flags import LEVEL, ChangeShape, Flag
from ..._shared.options import MIN_STEPS
from ..._shared.types import Frame
from . import windows
from .windows import Candidate, Found, Segmentation, Span

#: A step that is this sure in its own window stands, though a drift is larger around it.
_ABRUPT = 0.99
#: The strongest windows with a gradual change that are looked into.
_MOST_RAMPS = 8


class Search:
    def __init__(
        self, run: Immediate, field: Field, alpha: float, say: Callable[[str], None]
    ) -> None:
        self.run, self.field, self.alpha, self.say = run, field, alpha, say
        self.record, self.n = field.record, field.record.n
        #: A change within a bin shows in the bins on both of its sides.
        self.slack = 0 if self.record.bins.are_steps else int(np.median(self.record.bins.sizes))
        self._known: dict[Span, Judged | None] = {}
        self._mapped: set[Span] = set()
        self._seeded: list[Span] = []

    def judge(self, spans: list[Span], maps: bool = False) -> list[Judged | None]:
        assert self.field.patterns is not None
        new = [span for span in spans if span not in (self._mapped if maps else self._known)]
        asked = {span: Window.of(self.record, self.field.patterns.usable, *span) for span in new}
        asked = {span: window for span, window in asked.items() if window.m >= MIN_STEPS - 1}
        self._known |= dict.fromkeys(new)
        if asked:
            judged = model.judge(self.run, self.field, list(asked.values()), maps)
            self._known |= zip(asked, judged, strict=False)
        self._mapped.update(new * maps)
        return [self._known[span] for span in spans]

    def _candidates(self, spans: list[Span]) -> list[tuple[Candidate, Change]]:
        others = sum(stop - start for start, stop in self._seeded[1:])
        strengths = {
            (a, b): own.verdict.statistic + (np.log((b - a) / others) if b - a < self.n else 0)
            for (a, b), own in zip(spans, self.judge(spans), strict=True)
            if own
        }
        largest = np.max(
            [strengths[span][1:] for span in self._seeded if span in strengths], axis=0
        )
        found = []
        for span, (strength, *_) in strengths.items():
            change = model.locate(self._judged(span), 1)
            pvalue = float(rank_pvalue(strength, largest))
            found.append((Candidate(pvalue, span[0], change.split, span[1], strength), change))
        return found

    def _judged(self, span: Span) -> Judged:
        judged = self._known[span]
        assert judged is not None
        return judged

    def _scan(self, spans: list[Span]) -> list[Candidate]:
        self.say(f"testing {len(spans)} windows")
        self._seeded = self._seeded or list(spans)
        return [own for own, change in self._candidates(spans) if not change.gradual]

    def _is_abrupt(self, span: Span) -> bool:
        verdict = self._judged(span).verdict
        return bool(np.exp(verdict.posterior[~verdict.window.shapes.gradual]).sum() > _ABRUPT)

    def _confirm(self, found: Found) -> list[tuple[Candidate, Span]]:
        """Each change with the window that dates it: that between its neighbours, if it can.

        Changes that their neighbours explain, or that are slices of a drift, go, the weakest first.
        """
        kept: list[tuple[Candidate, Span]] = []
        while found:
            self.say(f"confirming {len(found)} change(s)")
            bounds = (-self.slack, *found, self.n + self.slack)
            spans = [
                (a + self.slack, b - self.slack) for a, b in windows.between_neighbours(bounds)
            ]
            kept, failed = [], []
            for own, span, judged in zip(
                found.values(), spans, self.judge(spans, True), strict=True
            ):
                change = judged and model.locate(judged, self.alpha)
                shows = change and change.shape != ChangeShape.NONE
                if shows and change and not change.gradual and own.start < change.split < own.stop:
                    kept.append((own, span))
                elif self._is_abrupt((own.start, own.stop)) if shows else len(found) == 1:
                    kept.append((own, (own.start, own.stop)))
                else:
                    failed.append(own)
            if not failed:
                return kept
            del found[min(failed, key=lambda own: own.strength).split]
        return []

    def _ramps(self, steps: list[int]) -> list[tuple[Candidate, Span]]:
        """The strongest windows with a gradual change, and without a step."""
        found = [
            (own, (own.start, own.stop))
            for own, change in self._candidates(list(self._known))
            if change.gradual
            and own.pvalue <= self.alpha
            and not any(own.start - self.slack < k < own.stop + self.slack for k in steps)
        ]
        return sorted(found, key=lambda pair: -pair[0].strength)[:_MOST_RAMPS]

    def _date(
        self, found: list[tuple[Candidate, Span]]
    ) -> tuple[Change, list[tuple[Change, float, Span]]]:
        """The whole record's change, and those to list: a gradual one if it lies within its
        window.
        """
        self.say(f"dating {len(found)} change(s)")
        spans = list(dict.fromkeys([(0, self.n), *(span for _, span in found)]))
        findings = model.date(self.run, self.field, list(map(self._judged, spans)), 1)
        changes = {span: own.change for span, own in zip(spans, findings, strict=True)}
        listed, taken = dict[int, tuple[Change, float, Span]](), list[Change]()
        for own, span in found:
            change = changes[span]
            if change.gradual:
                overlaps = any(old.start <= change.end and change.start <= old.end for old in taken)
                taken.append(change)
                if (
                    overlaps
                    or change.end == change.stop - 1
                    or change.start <= change.first + self.slack + 1
                ):
                    continue
            if all(abs(change.split - split) > 2 * self.slack + 1 for split in listed):
                listed[change.split] = change, own.pvalue, span
        return changes[0, self.n], [listed[split] for split in sorted(listed)]

    def __call__(self, shortest: int, frame: Frame) -> Segmentation:
        whole = self._judged((0, self.n))
        found = self._confirm(windows.detect(self._scan, self.n, shortest, self.alpha, self.slack))
        found += self._ramps([own.split for own, _ in found])
        level = max(self.alpha, LEVEL)
        overall, listed = self._date(found)
        changes, spans = [own[0] for own in listed], [own[2] for own in listed]
        judged = [own for own in self.judge(spans, maps=True) if own]

        profiles, values = whole.in_steps(), outcome.describe(self.field, whole.cells, frame)
        if changes:
            pieces = [(own.verdict.window.start, own.in_steps()) for own in judged]
            profiles = windows.local_profiles(self.n, [own.split for own in changes], pieces)
            # The other changes would pass for memory in the whole record.
            calmest = min(judged, key=lambda own: own.cells.memory / own.cells.weight)
            splits = tuple(own.split for own in changes)
            rest = self.run.reduce("survey", diagnose, self.record, splits=splits)
            values = outcome.describe(self.field, calmest.cells, frame, rest)
        shape = overall.shape if whole.verdict.pvalue <= level else ChangeShape.NONE
        flags = outcome.shape_flags(shape, self.record)
        flags |= Flag.MEMORY_SENSITIVE * any(own.rests_on_memory(level) for own in judged)
        flags |= Flag.BRIEF_CHANGE * (len(changes) == 1 and whole.verdict.pvalue > self.alpha)
        values |= {
            "flags": values["flags"] | flags,
            "pvalue_record": whole.verdict.pvalue,
            "pvalue_gradual": outcome.gradual_pvalue(whole.verdict),
            "change_shape": shape or (ChangeShape.STEP if changes else shape),
        }
        values |= outcome.detectable(self.field, whole, overall._replace(shape=shape))
        maps = [own.cell_maps() for own in judged]
        return Segmentation(changes, [own[1] for own in listed], maps, profiles, values)
