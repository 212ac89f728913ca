"""The paper's squared CUSUMs, in each cell's regression on the design.

    C²(k) = (Σ_{t<k} residual(t))² / (information(k) · σ²)

with σ² from differences, and information(k) the sum of squares that the design leaves of a step at
k. With a constant as the only regressor that is k(n − k)/n, as in Wang and Feng (2023).
"""

from typing import NamedTuple

import numpy as np

from .._series.record import Record
from .._series.regression import COLLINEAR, dot, narrow, previous, ratio, span, sum_before
from .._shared.options import Options
from .._shared.types import Array
from .types import ShuffleWindow

#: Stands for the information of a split that cannot be tested, which makes its score vanish.
_UNTESTABLE = 1e100


def trim_of(options: Options, length: int) -> int:
    """Return the steps that the max test leaves out at each end of a window of that length."""
    return max(1, min(options.trim(length), (length - 1) // 2))


def make_window(record: Record, start: int, stop: int, trim: int, more: Array) -> ShuffleWindow:
    """Return the regression for some steps. `more` holds further columns that are no change."""
    m, time = stop - start, record.time[start:stop]
    # A window fits the seasonal cycle again only if it has over four steps for each term of that.
    cycle = record.cycle[start:stop] if 4 * record.cycle.shape[1] < m else np.empty((m, 0))
    columns = np.hstack([record.tested.columns(start, stop), cycle, more[start:stop]])
    basis = span(ratio(columns, np.sqrt(dot(columns, columns))))
    basis = np.hstack([np.full((m, 1), m**-0.5), basis])
    scaled = (time - time[0]) * np.sqrt(m) / np.ptp(time) if record.options.change.kink else None
    return ShuffleWindow(start, stop, trim, basis, scaled, unweighted=not record.options.gamma)


def _onsets(window: ShuffleWindow, values: Array) -> Array:
    """Return, at each split, the product of (step, ...) `values` with a change there.

    The change is taken to lie before the split, which differs from one after it only by the design.
    """
    if window.time is None:
        return sum_before(values)
    time = window.time.reshape(-1, *[1] * (values.ndim - 1))
    return time * sum_before(values) - sum_before(time * values)


class Gaps(NamedTuple):
    """What a window needs of the cells' gaps. Without any, one cell stands for all."""

    observed: Array  # (step, cell)
    #: (term, term, cell): column k mixes the terms up to k into one that is orthonormal here.
    mix: Array
    information: Array  # (split, cell): see the formula at the top
    weight: Array  # (split, cell): of a score in the max test, wherever the split lies
    inside: Array  # (split, cell): whether it lies within the boundary


def _orthonormal_mix(basis: Array, seen: Array) -> Array:
    """Return `Gaps.mix`, by Gram-Schmidt on each cell's steps. `seen` is 1 at those, and else 0."""
    m, size = basis.shape
    gram = (basis[:, :, None] * basis[:, None]).reshape(m, -1).T @ seen
    gram, mix = gram.reshape(size, size, -1), np.zeros((size, size, seen.shape[1]))
    for k in range(size):
        overlap = np.einsum("abc,ac->bc", mix[:, :k], gram[:, k])
        remainder = gram[k, k] - (overlap**2).sum(axis=0)
        mix[:, k] = -np.einsum("abc,bc->ac", mix[:, :k], overlap)
        mix[k, k] = 1
        mix[:, k] *= np.sqrt(ratio(1.0, remainder, np.sqrt(COLLINEAR) * gram[k, k]))
    return mix


def _information(window: ShuffleWindow, seen: Array, mix: Array) -> Array:
    """Return the sum of squares that the design leaves of a change, as (split, cell)."""
    whole = _onsets(window, seen)
    if window.time is not None:
        whole = window.time[:, None] * whole - _onsets(window, window.time[:, None] * seen)
    terms = (window.basis @ mix[:, k] * seen for k in range(len(mix)))
    information = whole - sum(_onsets(window, term) ** 2 for term in terms)
    rounding = np.sqrt(COLLINEAR) * np.minimum(whole, 1) + COLLINEAR * seen.sum(axis=0)
    return np.where(information > rounding, information, _UNTESTABLE)


def find_gaps(window: ShuffleWindow, observed: Array) -> Gaps:
    """Return the window's `Gaps`, from a (step, cell) mask over the whole record."""
    observed = narrow(observed[window.start : window.stop])
    seen = observed.astype(float)
    mix = _orthonormal_mix(window.basis, seen)
    left, count = sum_before(seen), seen.sum(axis=0)
    weight = ratio(left * (count - left), count**2) if window.unweighted else np.ones_like(left)
    inside = np.minimum(left, count - left) * len(seen) >= window.trim * count
    return Gaps(observed, mix, _information(window, seen, mix), weight, inside)


def squared_cusums(values: Array, window: ShuffleWindow, gaps: Gaps) -> Array:
    """Return C² as (split, shuffle, cell), from the record's (step, shuffle, cell) values."""
    values = values[window.start : window.stop]
    basis, observed = window.basis, gaps.observed[:, None]
    terms = np.einsum("abc,arc->brc", gaps.mix, np.tensordot(basis.T, values, 1))
    residuals = values - np.tensordot(basis, np.einsum("abc,brc->arc", gaps.mix, terms), 1)
    residuals = residuals if observed.all() else residuals * observed
    floor = COLLINEAR * (dot(residuals, residuals) + dot(terms, terms)) + COLLINEAR**2
    jumps = previous(residuals, observed) - residuals
    precision = ratio(2.0 * (gaps.observed.sum(axis=0) - 1), dot(jumps, jumps), floor)
    squares = np.square(_onsets(window, residuals), out=jumps)
    squares /= gaps.information[:, None]
    squares *= precision
    return squares


def largest_inside(squares: Array, window: ShuffleWindow, gaps: Gaps) -> Array:
    """Return each cell's largest C² within the boundary, as (shuffle, cell)."""
    if gaps.inside.shape[1] == 1 and not window.unweighted:
        return squares[window.trim : len(squares) - window.trim + 1].max(axis=0)
    return (squares * (gaps.weight * gaps.inside)[:, None]).max(axis=0)
