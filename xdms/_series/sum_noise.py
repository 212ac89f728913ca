"""Compute the `NoiseSums` of a tile, from its whole series.

`_shared.noise_sums` defines each sum, and the symbols z and d. Both are (step, cell) here.
"""

from dataclasses import replace

import numpy as np

from .._shared.census import Census
from .._shared.noise_sums import (
    LEAVE_OUT_FLOOR,
    CellSums,
    NoiseSums,
    add_up_cells,
    line_gain,
    seasonal_frequency,
)
from .._shared.types import Array, Clock, first_peak
from .regression import dot, ratio, sum_before


def sum_noise(
    values: Array, weights: Array, census: Census, clock: Clock, for_bootstrap: bool
) -> NoiseSums:
    """Return the sums of (step, cell) values that have no gaps. Constant cells add nothing.

    With `for_bootstrap`, the sums that only the paper's statistics need are left out.
    """
    n = len(values)
    d = np.diff(values, axis=0)
    variance = dot(d, d) / (2 * (n - 1))
    varies = variance > 0
    if not varies.any():
        return NoiseSums(replace(census, used=0))
    if not varies.all():
        return sum_noise(values[:, varies], weights[varies], census, clock, for_bootstrap)
    inverse_sigma = variance**-0.5
    d *= inverse_sigma
    z = values - values.mean(axis=0)
    z *= inverse_sigma

    cusums, k = sum_before(z), np.arange(n)
    step_gains = np.square(cusums)
    step_gains *= ratio(n, k * (n - k))[:, None]
    cells = _cell_sums(z, cusums, first_peak(step_gains), clock)

    d_squared = np.square(d)
    square = d_squared[1:-1] @ weights
    # z(t + 3) − z(t) = d(t) + d(t + 1) + d(t + 2)
    neighbours = (d[:-1] * d[1:]) @ weights
    sums = replace(
        add_up_cells(census, cells, weights, seasonal_frequency(clock)),
        square=square,
        memory=neighbours[:-1] + square + neighbours[1:],
        trace=_leave_out_products(z, d, d_squared, length=4) @ weights,
    )
    if for_bootstrap:
        return sums
    return replace(
        sums,
        fourth=_leave_out_products(z, d, d_squared, length=3) @ weights,
        quartic=np.square(d_squared[1:-1]) @ weights,
        step_gains=step_gains @ weights,
        line_gain=line_gain(cusums.sum(axis=0), weights, n),
    )


def _cell_sums(z: Array, cusums: Array, split: Array, clock: Clock) -> CellSums:
    """Return what each cell shows, given its (split, cell) CUSUMs and its best split."""
    cell = np.arange(split.size)
    cosine, sine = clock.harmonics() @ z
    return CellSums(
        squares=dot(z, z),
        split=split,
        cusum=cusums[split, cell],
        jump=z[split, cell] - z[split - 1, cell],
        cycle_power=cosine**2 + sine**2,
    )


def _leave_out_products(z: Array, d: Array, d_squared: Array, length: int) -> Array:
    """Return, for each run of `length` steps, its first difference times its last, divided by v.

    v is σ² of the series without the run. Its sum of squared differences is the whole one, less
    those within the run and at its two ends, plus the one across the hole that the run leaves.
    The result is (run, cell), and is 0 where nothing varies outside the run.
    """
    n = len(z)
    n_runs, whole = n - length + 1, 2 * (n - 1)
    left = np.zeros((n_runs, z.shape[1]))
    # The first run and the last leave no hole.
    across = np.subtract(z[length + 1 :], z[: -length - 1], out=left[1:-1])
    np.square(across, out=across)
    left += whole
    left[1:] -= d_squared[: n_runs - 1]  # into the run
    for within in range(length - 1):
        left -= d_squared[within : within + n_runs]
    left[:-1] -= d_squared[length - 1 :]  # out of the run
    if left.min() <= LEAVE_OUT_FLOOR * whole:
        left[left <= LEAVE_OUT_FLOOR * whole] = np.inf

    products = np.divide(d[:n_runs], left, out=left)
    products *= d[length - 2 :]
    products *= 2 * (n - length - 1)
    return products
