"""Draw resamples and score them, in vectorised NumPy."""

from collections.abc import Iterator

import numpy as np

from .._series.regression import product, standardise
from .._types import Array
from .scores import Design, add_up, largest_inside, score_cells
from .types import Draws, Filter, Question, Recipe, Setting, Tally

#: Series that are filtered side by side: enough to hide Python's cost for each step.
_WIDE = 2**13
#: The most values that they may have together.
_MOST_VALUES = 2**21
#: Values that are scored at once, which with their temporaries fit the cache.
_TILE = 2**17


def shuffle(values: Array, observed: Array | None, orders: Array, slots: Array) -> Array:
    """Reorder time, as (step, draw, cell).

    Under the mask `observed`, each cell's own values go to its own slots, in the order of the draw.
    """
    if observed is None or observed.all():
        return values[orders.T[np.argsort(slots)]]
    n, width = values.shape
    own = values[orders].transpose(0, 2, 1)[observed[orders].transpose(0, 2, 1)]
    ordered, shuffled = np.zeros((len(orders), width, n)), np.empty((n, len(orders), width))
    ordered[:, observed[slots].T] = own.reshape(len(orders), -1)
    shuffled[slots] = ordered.transpose(2, 0, 1)
    return shuffled


def colour(
    shuffled: Array, filters: Array, observed: Array, poles: Array, echo: float, signs: Array
) -> Array:
    """Noise from all but the first draw of innovations, given (`Filter`, resample, cell).

    The filters warm up on every second step of the draw before, and stand still across gaps.
    """
    n, complete, earlier = len(shuffled), observed.all(), shuffled[1::2, :-1]
    offset = np.einsum("t,trc->rc", signs, earlier) * n / np.maximum(observed.sum(axis=0), 1)
    series, scale = np.empty((n, *offset.shape)), filters[Filter.SCALE]
    # The rows are the running means, the noise's last value, the last innovation and the new one.
    # With those as rows of one array, a step takes two products.
    states, following = np.zeros((2, len(poles) + 3, *offset.shape))
    weights = np.ascontiguousarray(filters[: Filter.SCALE])
    update = np.zeros((len(poles) + 2, len(poles) + 3))
    update[:-2, :-3], update[:-1, -2:], update[-1, -1] = np.diag(poles), (echo, 1), 1
    for t in range(-len(earlier), n):
        step = t if t >= 0 else 2 * (t + len(earlier)) + 1
        np.add(
            shuffled[step, 1:] if t >= 0 else earlier[t], offset if t >= 0 else 0, out=states[-1]
        )
        np.matmul(
            update, states.reshape(len(states), -1), out=following[:-1].reshape(len(update), -1)
        )
        following[-3] += np.einsum("krc,krc->rc", weights, states[:-2], out=series[step])
        np.multiply(following[-3], scale, out=series[step])
        if complete:
            states, following = following, states
        else:
            np.copyto(states, following, where=observed[step])
    return series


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
            values = np.ascontiguousarray(series[:, start : start + few])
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
            largest, maxima = (
                largest_inside(scores.abrupt, question, plan),
                out.maxima[:, own, number],
            )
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
