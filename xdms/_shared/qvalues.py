"""False discovery rates of the cells of a map."""

import numpy as np
from scipy import stats

from .types import Array

#: The bars of the histogram that spares sorting all cells. It affects only the speed.
_N_BARS = 1024


def step_up(expected: Array) -> Array:
    """Return each cell's q-value, by the rule of Benjamini and Hochberg.

    `expected` is (cell,): how many cells would beat this one if none had changed, which is its
    p-value times the number of cells. With cells ranked by it, q(i) = min over j ≥ i of
    expected(j) / j.
    """
    # Sorting a million cells would take longer than testing them. Beyond the last point at which
    # more cells are seen than expected, every q-value is 1, and a histogram shows where that is.
    width = expected.size / _N_BARS
    seen = np.cumsum(np.bincount((expected / width).astype(np.intp)))
    last_bar = np.flatnonzero(seen > width * np.arange(seen.size)).max(initial=-1)
    candidates = np.flatnonzero(expected < min(width * (last_bar + 1), expected.size))
    qvalues = np.ones(expected.size)
    if candidates.size:
        pvalues = np.minimum(expected[candidates] / candidates.size, 1)
        qvalues[candidates] = stats.false_discovery_control(pvalues)
    return qvalues
