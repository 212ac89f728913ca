"""Cumulative sums along time, faster than NumPy's."""

import math

import numpy as np

from .types import Array

#: With fewer series than this, NumPy's cumsum is used as it is. A judgement.
_FEWEST_SERIES = 32


def running_sum(values: Array) -> Array:
    """Replace (step, ...) values by their cumulative sums along time, and return them.

    NumPy's cumsum works through one cell after another. Sums within short runs of steps, taken a
    row at a time and then carried across the runs, vectorise and are several times faster.
    """
    if values[0].size < _FEWEST_SERIES:
        return np.cumsum(values, axis=0, out=values)
    run = math.isqrt(len(values))
    for i in range(1, run):
        values[i::run] += values[i - 1 : -1 : run]
    for start in range(run, len(values), run):
        values[start : start + run] += values[start - 1]
    return values


def split_factor(k: Array, n: int) -> Array:
    """Return n / (k (n − k)), for splits that have 0 < `k` < `n` steps before them.

    If S is the sum of a centred series before the split, a step there has the size −S times this
    factor, and explains a sum of squares of S² times it.
    """
    return n / (k * (n - k))
