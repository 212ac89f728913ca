"""The paper's squared CUSUMs, in each cell's regression on the design.

    C²(k) = (Σ_{t<k} residual(t))² / (information(k) · σ²)

with σ² from differences, and information(k) the sum of squares that the design leaves of a step at
k. With a constant as the only regressor that is k(n − k)/n, as in Wang and Feng (2023).
"""

from typing import NamedTuple

import numpy as np

from .._series.record import Record
from .._series.regression import COLLINEAR, dot, narrow, previous, ratio, span, sum_before
from .._shared.types import Array
from .types import ShuffleWindow

#: Stands for the information of a split that cannot be tested, which makes its score vanish.
_UNTESTABLE = 1e100


def window(record: Record, start: int, stop: int, trim: int, more: Array) -> ShuffleWindow:
    """`more` holds further columns that are no change."""
    m, time = stop - start, record.time[start:stop]
    cycle = record.cycle[start:stop] if 4 * record.cycle.shape[1] < m else time[:, None][:, :0]
    columns = np.hstack([record.tested.columns(start, stop), cycle, more[start:stop]])
    basis = span(ratio(columns, np.sqrt(dot(columns, columns))))
    basis = np.hstack([np.full((m, 1), m**-0.5), basis])
    scaled = (time - time[0]) * np.sqrt(m) / np.ptp(time) if record.options.change.kink else None
    return ShuffleWindow(start, stop, trim, basis, scaled, not record.options.gamma)


def _onsets(window: ShuffleWindow, values: Array) -> Array:
    """At each split, the product of `values` with a change there, up to the design."""
    if window.time is None:
        return sum_before(values)
    time = window.time.reshape(-1, *[1] * (values.ndim - 1))
    return time * sum_before(values) - sum_before(time * values)


class Gaps(NamedTuple):
    """What a window needs of the cells' gaps. Without any, one cell stands for all."""

    observed: Array  # (step, cell)
    #: (term, term, cell): column k mixes the terms up to k into one that is orthonormal here.
    mix: Array
    information: Array  # (split, cell)
    weight: Array  # (split, cell): of a score in the max test, wherever the split lies
    inside: Array  # (split, cell): whether it lies within the boundary


def gaps(window: ShuffleWindow, observed: Array) -> Gaps:
    observed = narrow(observed[window.start : window.stop])
    seen, basis, (m, size) = observed.astype(float), window.basis, window.basis.shape
    gram = (basis[:, :, None] * basis[:, None]).reshape(m, -1).T @ seen
    gram, mix = gram.reshape(size, size, -1), np.zeros((size, size, seen.shape[1]))
    for k in range(size):
        overlap = np.einsum("abc,ac->bc", mix[:, :k], gram[:, k])
        left = gram[k, k] - (overlap**2).sum(axis=0)
        mix[:, k] = -np.einsum("abc,bc->ac", mix[:, :k], overlap)
        mix[k, k] = 1
        mix[:, k] *= np.sqrt(ratio(1.0, left, np.sqrt(COLLINEAR) * gram[k, k]))

    whole = _onsets(window, seen)
    if window.time is not None:
        whole = window.time[:, None] * whole - _onsets(window, window.time[:, None] * seen)
    information = whole - sum(_onsets(window, basis @ mix[:, k] * seen) ** 2 for k in range(size))
    left, count = sum_before(seen), seen.sum(axis=0)
    testable = information > np.sqrt(COLLINEAR) * np.minimum(whole, 1) + COLLINEAR * count
    weight = ratio(left * (count - left), count**2) if window.unweighted else np.ones_like(left)
    inside = np.minimum(left, count - left) * m >= window.trim * count
    return Gaps(observed, mix, np.where(testable, information, _UNTESTABLE), weight, inside)


def squared_cusums(values: Array, window: ShuffleWindow, own: Gaps) -> Array:
    """Of (step, shuffle, cell) values over the whole record, as (split, shuffle, cell)."""
    values, basis, observed = (
        values[window.start : window.stop],
        window.basis,
        own.observed[:, None],
    )
    terms = np.einsum("abc,arc->brc", own.mix, np.tensordot(basis.T, values, 1))
    rest = values - np.tensordot(basis, np.einsum("abc,brc->arc", own.mix, terms), 1)
    rest = rest if observed.all() else rest * observed
    floor = COLLINEAR * (dot(rest, rest) + dot(terms, terms)) + COLLINEAR**2
    jumps = previous(rest, observed) - rest
    precision = ratio(2.0 * (own.observed.sum(axis=0) - 1), dot(jumps, jumps), floor)
    squares = np.square(_onsets(window, rest), out=jumps)
    squares /= own.information[:, None]
    squares *= precision
    return squares


def largest_inside(squares: Array, window: ShuffleWindow, own: Gaps) -> Array:
    """Each cell's max statistic, squared."""
    if own.inside.shape[1] == 1 and not window.unweighted:
        return squares[window.trim : len(squares) - window.trim + 1].max(axis=0)
    return (squares * (own.weight * own.inside)[:, None]).max(axis=0)
