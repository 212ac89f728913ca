"""The cells' own part of the bootstrap's null model: its order, and each cell's fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._types import Array, Block, merge
from .autoregression import (
    CLEAR_STEP,
    limit_memory,
    max_order,
    memory,
    misfit,
    partial_correlations,
    unbias,
    whiten,
)
from .regression import best_split, dot, ratio, residuals
from .series import Record, Series, usable
from .types import COLLINEAR, Noise, Process, Sums


def sum_partials(block: Block, record: Record, noise: Noise) -> Sums | None:
    """Weighted sums over cells of 1, and of the partial correlations and their squared scores."""
    parts = []
    for series in usable(block, record):
        values = record.without_steps(series.values, series.observed, noise.splits)
        count = series.observed.sum(axis=0)
        partials = partial_correlations(values, series.observed, max_order(record.n))
        partials = unbias(partials, count, len(noise.splits), record.period, record.options.trend)
        terms = np.array([np.ones_like(partials), partials, partials**2 * count])
        parts.append(Sums((np.einsum("klc,c->kl", terms, series.weights),)))
    return merge(*parts)


def choose_order(sums: Sums, record: Record, noise: Noise, effective_cells: float) -> Noise:
    """Go up to the last lag whose partial correlation, pooled over cells, stands out."""
    weight, mean, square = sums.arrays[0]
    mean, square, n = mean / weight, square / weight, record.n
    error = 1 / np.sqrt(n * effective_cells)
    # Leaving out a positive lag raises false alarms. Leaving out a negative one only costs power.
    stands_out = (mean > 2 * error + 0.5 / n) | (mean < -3 * error - 2 / n)
    stands_out |= square > 1.25 + 4 * np.sqrt(2 / effective_cells)
    order = 1
    for lag in range(2, len(mean) + 1):
        if stands_out[lag - 1] and (lag <= order + 1 or abs(mean[lag - 1]) > 4 * error + 2 / n):
            order = lag
    # Slow noise has a tail of lags that matter together but are too small to show alone.
    while 1 < order < len(mean) and mean[order] > 0:
        order += 1
    return replace(noise, order=order, memory=max(noise.memory, float(memory(mean[:order]))))


def fit_cells(series: Series, record: Record, noise: Noise) -> tuple[Process, Array]:
    """Each cell's own process, and its loadings on the shared modes."""
    values, observed = series.values, series.observed
    loadings = np.zeros((noise.modes.shape[1], values.shape[1]))
    if not noise.order:
        return Process(values, np.empty((0, values.shape[1]))), loadings
    for number, mode in enumerate(noise.modes.T):
        seen = residuals(mode[:, None] * observed, observed, None, None)
        loadings[number] = ratio(dot(seen, values), dot(seen, seen), COLLINEAR)
        values = values - seen * loadings[number]
        # A resample spreads the mode's variance evenly over time, also where the cell has no data.
        loadings[number] *= np.sqrt(dot(seen, seen) / observed.sum(axis=0))
    count, best = observed.sum(axis=0), np.full(values.shape[1], np.inf)
    partials = np.zeros((noise.order, values.shape[1]))
    for rest, steps, penalty in _step_models(values, observed, record, noise.splits):
        rest = rest * (dot(rest, rest) > COLLINEAR**2)  # rounding errors are not noise to resample
        fit = partial_correlations(rest, observed, noise.order)
        cost = misfit(rest, observed, fit)[-1] + penalty
        fit = unbias(fit, count, steps, record.period, record.options.trend)
        better, best = cost < best, np.minimum(cost, best)
        values, partials = np.where(better, rest, values), np.where(better, fit, partials)
    return whiten(values, observed, limit_memory(partials, count)), loadings


def _step_models(
    values: Array, observed: Array, record: Record, splits: tuple[int, ...]
) -> Iterator[tuple[Array, int, float]]:
    """The series as they are, less the field's steps, and less a step of their own as well.

    A cell that kept a large step would get a long memory, and large scores in every resample.
    Each comes with its number of steps and the improvement that it must bring.
    """
    yield values, 0, 0.0
    rest, by_chance = record.without_steps(values, observed, splits), 2.0 * len(splits)
    yield rest, len(splits), CLEAR_STEP - 2 + by_chance
    after = np.arange(record.n)[:, None] >= best_split(rest, observed)
    step = record.without_steps(1.0 * (after & observed), observed, splits)
    rest = rest - step * ratio(dot(step, rest), dot(step, step), COLLINEAR)
    yield rest, len(splits) + 1, CLEAR_STEP + by_chance
