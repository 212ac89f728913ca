"""Compute the `NoiseSums` of a tile, from its whole series.

`_shared.noise_sums` defines each sum in terms of values that are divided by each cell's σ. Here
the sums are divided instead, which saves going over the (step, cell) arrays. Each function holds at
most three of those arrays, since asking the system for more memory costs more than the arithmetic.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._shared.census import Census
from .._shared.cumulative import running_sum, split_factor
from .._shared.noise_sums import (
    LEAVE_OUT_FLOOR,
    CellSums,
    NoiseSums,
    add_up_cells,
    line_gain,
    seasonal_frequency,
)
from .._shared.types import Array, Clock, first_peak
from .regression import dot


def sum_noise(
    values: Array, weights: Array, census: Census, clock: Clock, for_bootstrap: bool
) -> NoiseSums:
    """Return the sums of (step, cell) values that have no gaps. Constant cells add nothing.

    With `for_bootstrap`, the sums that only the paper's statistics need are left out.
    """
    d = np.diff(values, axis=0)
    variance = dot(d, d) / (2 * len(d))
    varies = variance > 0
    if not varies.any():
        return NoiseSums(replace(census, used=0))
    if not varies.all():
        return sum_noise(values[:, varies], weights[varies], census, clock, for_bootstrap)
    of_differences = _sum_differences(values, d, variance, weights, for_bootstrap)
    del d
    of_levels = _sum_levels(values, variance, weights, census, clock, for_bootstrap)
    return replace(of_levels, **of_differences)


def _sum_levels(
    values: Array,
    variance: Array,
    weights: Array,
    census: Census,
    clock: Clock,
    for_bootstrap: bool,
) -> NoiseSums:
    """Return the sums that come from the values and their CUSUMs. `variance` is each cell's σ²."""
    n, sigma, cell = len(values), np.sqrt(variance), np.arange(weights.size)
    centred = values - values.mean(axis=0)
    squares = dot(centred, centred)
    cosine, sine = clock.harmonics() @ centred

    # Row k − 1 of these two describes split k.
    cusums = running_sum(centred[:-1])
    gains = np.square(cusums)
    gains *= split_factor(np.arange(1, n), n)[:, None]
    split = 1 + first_peak(gains)

    cells = CellSums(
        squares=squares / variance,
        split=split,
        cusum=cusums[split - 1, cell] / sigma,
        jump=(values[split, cell] - values[split - 1, cell]) / sigma,
        cycle_power=(cosine**2 + sine**2) / variance,
    )
    sums = add_up_cells(census, cells, weights, seasonal_frequency(clock))
    if for_bootstrap:
        return sums
    return replace(
        sums,
        step_gains=np.append(0, gains @ (weights / variance)),
        line_gain=line_gain(cusums.sum(axis=0) / sigma, weights, n),
    )


def _sum_differences(
    values: Array, d: Array, variance: Array, weights: Array, for_bootstrap: bool
) -> dict[str, Any]:
    """Return, by name, the fields of `NoiseSums` that come from the values' differences `d`."""
    neighbours = (d[:-1] * d[1:]) @ (weights / variance)
    d_squared = np.square(d)
    square = d_squared[1:-1] @ (weights / variance)

    def leave_out_products(length: int) -> Array:
        """Return the sum over cells of each run's first difference times its last, over its v."""
        left = _squares_without_runs(values, d_squared, variance, length)
        products = np.divide(d[: len(left)], left, out=left)
        products *= d[length - 2 :]
        return (products @ weights) * 2 * (len(d) - length)

    sums = {
        "square": square,
        # z(t + 3) − z(t) = d(t) + d(t + 1) + d(t + 2)
        "memory": neighbours[:-1] + square + neighbours[1:],
        "trace": leave_out_products(length=4),
    }
    if not for_bootstrap:
        sums["fourth"] = leave_out_products(length=3)
        sums["quartic"] = np.square(d_squared[1:-1]) @ (weights / variance**2)
    return sums


def _squares_without_runs(values: Array, d_squared: Array, variance: Array, length: int) -> Array:
    """Return the sum of squared differences without each run of `length` steps, as (run, cell).

    That is the whole sum, less the differences within the run and at its two ends, plus the one
    across the hole that the run leaves. It is infinite where nothing varies outside the run.
    """
    n_runs, whole = len(values) - length + 1, 2 * len(d_squared) * variance
    left = np.empty((n_runs, whole.size))
    left[0] = left[-1] = 0  # the first run and the last leave no hole
    across = np.subtract(values[length + 1 :], values[: -length - 1], out=left[1:-1])
    across *= across
    left += whole
    left[1:] -= d_squared[: n_runs - 1]  # into the run
    for within in range(length - 1):
        left -= d_squared[within : within + n_runs]
    left[:-1] -= d_squared[length - 1 :]  # out of the run
    floor = LEAVE_OUT_FLOOR * whole
    if left.min() <= floor.max():
        left[left <= floor] = np.inf
    return left
