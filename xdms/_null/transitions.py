"""A cell's own large transitions, which must not be taken for its noise.

The field's clear changes miss what only some cells do, and fit a swift but smooth rise poorly. What
they leave would pass for memory, and the larger the change, the better it would hide.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from .._series.regression import (
    COLLINEAR,
    dot,
    less,
    narrow,
    orthonormal,
    previous,
    product,
    ratio,
    steps_at,
    unit_beside,
)
from .._shared.types import Array, first_peak

#: With a lower lag-1 autocorrelation than this, a cell hides nothing.
_SLOW = 0.8
_MOST, _FEWEST_STEPS = 4, 24  # transitions in a cell, and steps in a record
#: The share of what is left that the first and each later transition must explain.
_FIRST_SHARE, _LATER_SHARE = 0.4, 0.2
#: What they must add to twice the log likelihood, together and each. Of random walks and of smooth
#: Gaussian noise, a few series in 10,000 do.
_BASE_COST, _COST = 20.0, 25.0
#: The most that they may leave of a cell. A smaller change does not hide itself.
_MOST_LEFT = 1 / 4
#: The share of steps that the remaining noise must be spread over. In a cell that is still but for
#: one episode, as at the edge of sea ice, that episode may be its noise.
_EVEN = 0.6
_LAGS = 3  # of the noise that they must beat, which may so be smooth or oscillate
#: The widest transition, as a share of the record. Beside a trend, only a swift one is a change.
_WIDEST, _WIDEST_SWIFT = 1 / 12, 1 / 40


@lru_cache(maxsize=2)
def _candidates(n: int, widest: float) -> Array:
    """(candidate, step): steps, and smooth rises, ramps and bumps of each width."""
    time = np.arange(n)
    rows = [steps_at(range(1, n), n).T]
    for width in n * widest * 0.5 ** (np.arange(8) / 2):
        away = (time - np.arange(0, n, max(width / 2, 1))[:, None]) / width
        rows += [special.expit(away), np.clip(away, -2, 2), np.exp(-(away[::2] ** 2) / 4)]
    return np.vstack(rows)


def _surprise(values: Array, observed: Array) -> tuple[Array, Array]:
    """The squares that the last few values leave, and how many steps those are spread over."""
    lag, basis, counted = values, list[Array](), observed.cumsum(axis=0) > _LAGS
    for _ in range(_LAGS):
        lag = previous(lag, observed)
        seen = lag * counted
        basis.append(unit_beside(seen, basis, seen))
    squares = less(values * counted, basis) ** 2
    total = squares.sum(axis=0)
    return total, ratio(3 * total**2, dot(squares, squares), COLLINEAR**2)


def _fit(values: Array, observed: Array, columns: Array, candidates: Array) -> Array:
    """Add the best transition in turn, and keep as many as pay for themselves."""
    basis = [observed / np.sqrt(observed.sum(axis=0)), *orthonormal(columns, observed, None)]
    whole = product(candidates**2, 1.0 * observed)
    sizes = whole - sum(product(candidates, vector) ** 2 for vector in basis)
    best, rest, cells = values.copy(), values, np.arange(values.shape[1])
    plain, record = _surprise(values, observed)[0], np.full(cells.size, _BASE_COST)
    allowed = _MOST_LEFT * dot(values, values)
    for count in range(1, _MOST + 1):
        gains = ratio(product(candidates, rest) ** 2, sizes, np.sqrt(COLLINEAR) * whole)
        share = _FIRST_SHARE if count == 1 else _LATER_SHARE
        if not (going := gains.max(axis=0) > share * dot(rest, rest) + COLLINEAR).any():
            break
        cells = cells[going]
        rest, gains, observed, whole, sizes, *basis = (
            part[:, going] if part.shape[1] == going.size else part
            for part in (rest, gains, observed, whole, sizes, *basis)
        )
        chosen = candidates[first_peak(gains)].T * observed
        basis.append(unit_beside(chosen, basis, chosen))
        rest, sizes = less(rest, basis[-1:]), sizes - product(candidates, basis[-1]) ** 2
        left, steps = _surprise(rest, observed)
        seen = observed.sum(axis=0)
        free = np.clip(seen - len(basis) - 2 * count - _LAGS, 0, steps) * (steps > _EVEN * seen)
        worth = free * np.log(np.maximum(ratio(plain[cells], left), 1)) - _COST * count
        better = (worth > record[cells]) & (dot(rest, rest) < allowed[cells])
        best[:, cells[better]], record[cells[better]] = rest[:, better], worth[better]
    return best


def less_transitions(values: Array, observed: Array, columns: Array, swift: bool) -> Array:
    """(step, cell) values that have lost `columns`, less their clear transitions."""
    slow = dot(values, previous(values, observed)) > _SLOW * dot(values, values)
    if len(values) < _FEWEST_STEPS or not slow.any():
        return values
    candidates = _candidates(len(values), _WIDEST_SWIFT if swift else _WIDEST)
    values = values.copy()
    values[:, slow] = _fit(values[:, slow], narrow(observed[:, slow]), columns, candidates)
    return values
