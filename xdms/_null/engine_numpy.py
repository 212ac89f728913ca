"""Draw resamples and score them, in vectorised NumPy."""

from collections.abc import Iterator

import numpy as np

from .._series.regression import product, standardise
from .._shared.types import Array
from .colouring import colour, shuffle
from .scores import Design, add_up, largest_inside, score_cells
from .types import Draws, Question, Recipe, Setting, Tally

#: Series that are filtered side by side: enough to hide Python's cost for each step.
_WIDE = 2**14
#: The most values that they may have together.
_MOST_VALUES = 2**21
#: Values that are scored at once. With fewer, threads would queue for Python's lock.
_TILE = 2**18


def _generate(recipe: Recipe, setting: Setting, draws: Draws) -> Array:
    observed = recipe.observed
    mask = None if setting.borrowed else observed
    series = shuffle(recipe.innovations, mask, draws.orders, draws.slots)
    if not recipe.filters.size:
        series = series[:, 1:]
    else:
        if setting.borrowed:
            series *= observed[:, None]
        filters = recipe.filters[draws.level].transpose(1, 0, 2)
        series = colour(series, filters, observed, setting.poles, setting.echo, draws.signs)
    if len(recipe.loadings):
        paths = draws.paths.transpose(1, 0, 2).reshape(-1, len(recipe.loadings))
        series += product(paths, recipe.loadings).reshape(series.shape)
    if setting.spread.size:
        series *= setting.spread[:, None, None]
    return series if observed.all() else series * observed[:, None]


def resamples(recipe: Recipe, setting: Setting) -> Iterator[tuple[slice, Array]]:
    """A few resamples at a time, as (step, resample, cell), with their numbers."""
    (n, p), total = recipe.observed.shape, len(setting.draws.level)
    wide, few = max(1, min(_WIDE, _MOST_VALUES // n) // p), max(1, _TILE // (n * p))
    for first in range(0, total, wide):
        series = _generate(recipe, setting, setting.draws.cut(first, first + wide))
        for start in range(0, series.shape[1], few):
            values = series[:, start : start + few]
            if setting.phase is not None:
                observed = np.tile(recipe.observed, values.shape[1])
                flat = standardise(values.reshape(n, -1), observed, setting.phase, setting.ramp)
                values = flat.reshape(values.shape)
            yield slice(first + start, first + start + values.shape[1]), values


def resample(
    recipe: Recipe, setting: Setting, questions: list[Question], designs: list[Design], out: Tally
) -> None:
    """Add these cells' scores in each resample to `out`."""
    for own, values in resamples(recipe, setting):
        first = 0
        for number, (question, plan) in enumerate(zip(questions, designs, strict=True)):
            scores = score_cells(values, question, plan, recipe.largest_phi)
            largest, maxima = largest_inside(scores, question, plan), out.maxima[:, own, number]
            np.maximum(maxima, [largest.max(axis=1), scores.gradual.max(axis=1)], out=maxima)
            totals = add_up(scores, question, recipe.weights)
            out.totals[own, first : first + totals.shape[1]] += totals
            out.classify(number, largest)
            first += totals.shape[1]


def signed_scores(
    recipe: Recipe, setting: Setting, question: Question, plan: Design, splits: Array
) -> Array:
    """`CellScores.signed` for each resample."""
    return np.concatenate(
        [
            score_cells(values, question, plan, recipe.largest_phi).signed(question, splits)
            for _, values in resamples(recipe, setting)
        ]
    )
