"""Per-cell least squares on series with gaps. Values are (time, cell), and 0 where not observed."""

from typing import NamedTuple

import numpy as np

from .._paper.engine_numpy import running_sum
from .._types import Array, first_peak
from .types import COLLINEAR, Statistic, window_order


def dot(a: Array, b: Array) -> Array:
    """Products summed over time. Unlike BLAS, einsum starts no threads of its own."""
    return np.einsum("tc,tc->c", a, b)


def ratio(top: Array | float, bottom: Array, floor: Array | float = 0.0) -> Array:
    """`top / bottom`, and 0 where `bottom` is not above `floor`."""
    return top / np.where(bottom > floor, bottom, np.inf)


def group_means(values: Array, observed: Array, groups: Array | None) -> Array:
    """The mean of each step's group, at every step. Groups are numbered from 0."""
    if groups is None:
        return ratio(values.sum(axis=0), observed.sum(axis=0))[None]
    order = np.argsort(groups, kind="stable")
    starts = np.searchsorted(groups[order], np.arange(groups.max() + 1))
    sums = np.add.reduceat(values[order], starts)
    return ratio(sums, np.add.reduceat(observed[order], starts, dtype=float))[groups]


def residuals(values: Array, observed: Array, groups: Array | None, time: Array | None) -> Array:
    """Take out a mean for each group and, given `time`, one linear trend."""
    values = (values - group_means(values, observed, groups)) * observed
    if time is not None:
        ramp = residuals(time[:, None] * observed, observed, groups, None)
        values -= ramp * ratio(dot(ramp, values), dot(ramp, ramp), COLLINEAR**2)
    return values


def unit_ramp(time: Array, observed: Array, phase: Array | None) -> Array:
    """Time, standardised within each season."""
    ramp = residuals(time[:, None] * observed, observed, phase, None)
    return ratio(ramp, np.sqrt(group_means(ramp * ramp, observed, phase)), COLLINEAR)


def _flatten(values: Array, observed: Array, phase: Array | None, time: Array | None) -> Array:
    """Take out each season's mean and, given `time`, its own trend.

    A shared trend would put a ramp into seasons that have none, such as those in which sea ice is
    always absent.
    """
    values = residuals(values, observed, phase, None)
    if time is not None:
        ramp = unit_ramp(time, observed, phase)
        values -= ramp * group_means(ramp * values, observed, phase)
    return values


def remove_cycle_and_trend(
    values: Array,
    observed: Array,
    phase: Array | None,
    time: Array | None,
    splits: tuple[int, ...] = (),
) -> Array:
    """Residuals of unit variance in every season. The input has about unit variance.

    Steps at `splits` are fitted together with the cycle and the trend, and taken out too.
    """
    values, steps = _flatten(values, observed, phase, time), list[Array]()
    for split in splits:
        after = (np.arange(len(values))[:, None] >= split) & observed
        step = _flatten(after.astype(float), observed, phase, time)
        for earlier in steps:
            step -= earlier * dot(earlier, step)
        steps.append(step * np.sqrt(ratio(1.0, dot(step, step), COLLINEAR)))
        values -= steps[-1] * dot(steps[-1], values)
    return ratio(values, np.sqrt(group_means(values * values, observed, phase)), COLLINEAR)


def segments(splits: tuple[int, ...], n: int) -> Array:
    """The number of the segment that each step lies in."""
    return np.searchsorted(splits, np.arange(n), side="right")


def step_size(
    values: Array, observed: Array, split: Array | int, phase: Array | None, time: Array | None
) -> Array:
    """After minus before, fitted together with the seasonal means and the trend."""
    after = (np.arange(len(values))[:, None] >= split) & observed
    step = residuals(after.astype(float), observed, phase, time)
    size = dot(step, step)
    return dot(step, values) / np.where(size > COLLINEAR, size, np.nan)


def previous(values: Array, observed: Array) -> Array:
    """At each step, the value at the last observed step before it, or 0."""
    lagged = np.zeros_like(values)
    if observed.all():
        lagged[1:] = values[:-1]
    else:
        last = np.maximum.accumulate(np.arange(len(values))[:, None] * observed, axis=0)
        lagged[1:] = np.take_along_axis(values * observed, last[:-1], axis=0)
    return lagged


def _before(values: Array) -> Array:
    """The sum over earlier steps."""
    sums = np.zeros(values.shape)
    sums[1:] = values[:-1]
    return running_sum(sums)


def best_split(centred: Array, observed: Array) -> Array:
    """Each cell's least-squares step."""
    k = _before(observed)
    return first_peak(ratio(_before(centred) ** 2, k * (observed.sum(axis=0) - k)))


class StepScores(NamedTuple):
    """Squared scores of a step before each time step of a window."""

    for_sum: Array
    for_max: Array
    largest: Array  # each cell's, within the boundary


def step_scores(values: Array, observed: Array, statistic: Statistic, window: Array) -> StepScores:
    """Score a step in each cell's regression on a constant, a trend and its own past.

    Whitening first and looking for a step afterwards would filter a large step out. The score
    allows for the share of the step that the other regressors explain. With a constant alone it
    is the paper's C².
    """
    start, stop, trim = window
    values, observed = values[start:stop], observed[start:stop]
    order = window_order(statistic.order, stop - start)
    seen, count = _before(observed), observed.sum(axis=0)
    use = observed & (seen >= order)
    k, m = _before(use), use.sum(axis=0)
    columns = [statistic.time[start:stop, None] - statistic.time[start]] if statistic.trend else []
    lagged = values
    for _ in range(order):
        lagged = previous(lagged, observed)
        columns.append(lagged)

    basis: list[Array] = []
    information = ratio(k * (m - k), m)
    for column in [*columns, values]:
        vector = column * use
        floor = COLLINEAR * dot(vector, vector)
        vector = residuals(vector, use, None, None)
        for earlier in basis:
            vector -= earlier * dot(earlier, vector)
        size = dot(vector, vector)
        if column is not values:
            basis.append(vector * np.sqrt(ratio(1.0, size, floor)))
            information -= _before(basis[-1]) ** 2
    if order:
        precision = ratio(m, size, floor)
    else:
        differences = (values - previous(values, observed)) * (observed & (seen > 0))
        precision = ratio(2.0 * (count - 1), dot(differences, differences), floor)

    for_sum = ratio(_before(vector) ** 2 * precision, information, COLLINEAR * m)
    for_max = for_sum * ratio(k * (m - k), m * m) if statistic.unweighted else for_sum
    inside = np.minimum(seen, count - seen) * (stop - start) >= trim * count
    return StepScores(for_sum, for_max, (for_max * inside).max(axis=0))
