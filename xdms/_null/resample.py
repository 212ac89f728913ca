"""Put questions to the data and to its resamples."""

import numpy as np

from .. import _engines
from .._paper.types import Cells
from .._series import kinds
from .._series.record import Record
from .._series.regression import narrow, step_gains
from .._series.series import Binned, Series, usable
from .._shared import progress
from .._shared.types import Array, Block, first_peak, merge
from .noise import Noise
from .recipes import CellFitter
from .scores import Design, add_up, design, largest_inside, score_cells
from .types import Question, Recipe, Scores, Setting, Tally


def describe_cells(
    series: Series, record: Record, start: int, stop: int, split: Array, largest: Array
) -> Cells:
    """Each cell's statistic, split and shift in a window of bins. Its split becomes a step."""
    edges = record.bins.edges
    first, last, step = edges[start], edges[stop], edges[split]
    if not record.bins.are_steps and record.options.change.level:
        steps = np.arange(first, last)[:, None]
        near = (edges[np.maximum(split - 1, 0)] < steps) & (steps < edges[split + 1])
        values, observed = series.values[first:last], series.observed[first:last]
        centred = (values - values.sum(axis=0) / np.maximum(observed.sum(axis=0), 1)) * observed
        gains = step_gains(centred, narrow(observed)) * near * observed
        step = np.where(gains.any(axis=0), first + first_peak(gains), step)
    shift = kinds.shift(series.centred, series.observed, record, first, step, last)
    return Cells(series.position, np.sqrt(largest), step, shift)


class Scorer:
    """Scores tile after tile, and keeps what they have in common."""

    def __init__(
        self, record: Record, setting: Setting, questions: list[Question], maps: bool = False
    ) -> None:
        self.record, self.setting, self.questions, self.maps = record, setting, questions, maps
        self._complete: list[Design] = []

    def _designs(self, observed: Array) -> list[Design]:
        if not observed.all():
            return [design(question, observed) for question in self.questions]
        self._complete = self._complete or [design(q, observed) for q in self.questions]
        return self._complete

    def __call__(
        self, series: Series, own: Binned, recipe: Recipe, largest_variance: Array | float = np.inf
    ) -> Scores:
        questions, designs = self.questions, self._designs(own.observed)
        tally = Tally.blank(1 + len(self.setting.draws.level), questions, self.maps)
        totals, profiles, cells = [], [], []
        for number, (question, plan) in enumerate(zip(questions, designs, strict=True)):
            # In a window, a variance above the record's is no sign of a change in the mean.
            whole = question.stop - question.start == len(own.values)
            limit = largest_variance if whole else np.inf
            scores = score_cells(own.values[:, None], question, plan, recipe.largest_phi, limit)
            largest, abrupt = largest_inside(scores, question, plan)[0], scores.abrupt[:, 0]
            tally.maxima[:, 0, number] = largest.max(), scores.gradual.max()
            totals.append(add_up(scores, question, series.weights)[0])
            for_max = abrupt * plan.weight
            profiles.append([for_max.max(axis=1), np.einsum("tc,c->t", abrupt, series.weights)])
            if self.maps:
                window = question.start, question.stop
                split = question.start + first_peak(for_max * plan.observed)
                cells.append((describe_cells(series, self.record, *window, split, largest),))
        tally.totals[0] = np.concatenate(totals)
        resampled = Tally(tally.maxima[:, 1:], tally.totals[1:], tally.counts)
        engine = _engines.load(__package__, self.record.options.engine)
        engine.resample(recipe, self.setting, questions, designs, resampled)
        starts = np.cumsum([0, *map(len, totals[:-1])])
        return Scores(tally, starts, np.concatenate(profiles, axis=1), tuple(cells))


def score(
    block: Block,
    record: Record,
    noise: Noise,
    setting: Setting,
    questions: list[Question],
    maps: bool,
) -> Scores | None:
    """`maps` asks for each cell's findings too."""
    total, fit, scorer = None, None, Scorer(record, setting, questions, maps)
    for series in usable(block, record):
        fit = fit or CellFitter(record, noise, setting.draws.rungs)
        own = series.binned(record)
        total = merge(total, scorer(series, own, *fit(series, own)))
        progress.advance(series.weights.size / block.weights.size)
    return total


def in_steps(profile: Array, record: Record, window: Array, start: int, stop: int) -> Array:
    """The two profiles of a window of bins, interpolated to the steps from `start` to `stop`."""
    edges = record.bins.edges[window[0] : window[1]]
    return np.array([np.interp(np.arange(start, stop), edges, row) for row in profile])
