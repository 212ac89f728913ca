"""The changes that a field shows so clearly that they must not be taken for its noise.

All of this works on the field's Gram matrix: the weighted sum over cells of x(s)·x(t).
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._paper.diagnostics import CLEAR_STEP
from .._series.kinds import CURVE
from .._series.record import Record
from .._series.regression import COLLINEAR, before, polynomials, product, ratio, span, steps_at
from .._types import Array, first_peak
from .memory import Whittle

_PATTERNS = 3  # that are searched for steps
_MOST_STEPS = 5  # in each
_SHORTEST_REGIME = 4  # anything shorter is an outlier
_DEGREES = (3, 4, 6, 8, 12, 16, 24)
_FLEXIBLE = 8  # a degree at which no ordinary curve passes for a staircase
_STEPS_PER_TERM = 8  # a polynomial may not use up more of a record than this
_TERM_COST = 3.0  # what one more term must add to twice the log likelihood
#: How many times the power of the next terms some terms must have to be clearly more than memory.
_CLEAR_CURVE = 4.0
#: The same for being removed as a smooth trend, where a needless term only costs a little power.
_POSSIBLE_CURVE = 1.5


class Shape(NamedTuple):
    """What is taken out of each cell before its noise is fitted."""

    degree: int = 0
    splits: tuple[int, ...] = ()

    def columns(self, record: Record) -> Array:
        curve = polynomials(record.time, max(self.degree, record.degree))
        return np.hstack([curve, record.covariates, steps_at(self.splits, record.n)])


def plain_shape(record: Record) -> Shape:
    """The curve that is always taken out, since it is tested for."""
    return Shape(max(1, min(CURVE, record.n // _STEPS_PER_TERM)))


def leading(gram: Array, count: int) -> Array:
    """The series of up to `count` leading patterns, strongest first."""
    n = len(gram)
    values, vectors = linalg.eigh(gram, subset_by_index=[max(n - count, 0), n - 1])
    return vectors[:, values > np.sqrt(COLLINEAR) * max(values[-1], 0)][:, ::-1]


def _misfit(series: Array, record: Record, shape: Shape, whittle: Whittle) -> tuple[float, Array]:
    """Twice the negative log likelihood of the best noise for what `shape` leaves, and that."""
    basis = span(shape.columns(record))
    rest = series - basis @ (basis.T @ series)
    return -2 * float(whittle(rest[:, None]).log.max()), rest


def _next_step(rest: Array, record: Record, shape: Shape) -> int | None:
    """The split that explains most of the innovations, in which even a reverting step is sharp."""
    n, phi = record.n, float(ratio(rest[1:] @ rest[:-1], rest @ rest, COLLINEAR**2))

    def filtered(values: Array) -> Array:
        return np.concatenate([np.sqrt(1 - phi**2) * values[:1], values[1:] - phi * values[:-1]])

    def with_steps(values: Array) -> Array:
        """The products with a filtered step at each split."""
        return values + (1 - phi) * (values.sum(axis=0) - np.cumsum(values, axis=0))

    basis = np.linalg.qr(filtered(span(shape.columns(record))))[0]
    innovations = filtered(rest)
    innovations -= basis @ (basis.T @ innovations)
    size = 1 + (1 - phi) ** 2 * np.arange(n)[::-1] - (with_steps(basis) ** 2).sum(axis=1)
    room = np.abs(np.arange(n)[:, None] - [0, *shape.splits, n]).min(axis=1)
    gains = ratio(with_steps(innovations) ** 2, size, COLLINEAR) * (room >= _SHORTEST_REGIME)
    return int(first_peak(gains)) if gains.max() > COLLINEAR**2 else None


def _clear_steps(series: Array, record: Record, known: Shape, whittle: Whittle) -> tuple[int, ...]:
    """The known steps, and any more that describe a series far better than memory or a curve."""
    costs: dict[Shape, float] = {}
    flexible = min(_FLEXIBLE, record.n // _STEPS_PER_TERM)
    for degree in sorted({0, known.degree, max(flexible, known.degree)}):
        shape, history = known._replace(degree=degree), []
        for added in range(_MOST_STEPS + 1):
            misfit, rest = _misfit(series, record, shape, whittle)
            history.append(misfit + CLEAR_STEP * added + _TERM_COST * degree)
            costs[shape] = history[-1]
            # One end of a shift that reverts may not pay for itself, but both must.
            if min(history[-2:]) > min(history) or not (split := _next_step(rest, record, shape)):
                break
            shape = shape._replace(splits=tuple(sorted((*shape.splits, split))))
    return min(costs, key=costs.__getitem__).splits


def _degree(gram: Array, record: Record, splits: tuple[int, ...], cells: float, by: float) -> int:
    """The least degree beyond which the terms' power stays within a factor `by` of the next."""
    others = np.hstack([record.covariates, steps_at(splits, record.n)])
    top = min(2 * _DEGREES[-1], record.n // 3)
    terms = span(np.hstack([others, polynomials(record.time, top)]))[:, 1 + others.shape[1] :]
    power, degree = np.einsum("tk,tk->k", terms, product(gram, terms)), plain_shape(record).degree
    for lower, higher in pairwise(_DEGREES):
        first, beyond = power[lower : lower + 4], power[lower + 4 : 2 * lower + 12]
        if higher > record.n // _STEPS_PER_TERM or not beyond.size:
            break
        chance = 1 + 2 * np.sqrt(2 / (first.size * cells))
        if first.mean() > by * chance * beyond.mean() + COLLINEAR * np.trace(gram):
            degree = higher
    return degree


def find_shape(gram: Array, record: Record, cells: float, known: tuple[int, ...] = ()) -> Shape:
    """The clear steps and curves of a field that is worth `cells` independent ones."""
    shape, whittle = (
        plain_shape(record)._replace(splits=known),
        Whittle(record.n, record.covariates),
    )
    if record.n >= 4 * _SHORTEST_REGIME:
        for series in leading(gram, _PATTERNS).T:
            shape = shape._replace(splits=_clear_steps(series, record, shape, whittle))
    return shape._replace(degree=_degree(gram, record, shape.splits, cells, _CLEAR_CURVE))


def trend_degree(gram: Array, record: Record, shape: Shape, cells: float) -> int:
    """How flexible a smooth trend must be. The likeliest step is kept from raising it."""
    splits = shape.splits
    if not splits:
        basis = span(Shape(min(6, record.n // _STEPS_PER_TERM)).columns(record))
        rest = np.eye(record.n) - product(basis, basis.T)
        steps = before(rest)
        gains = np.einsum("kt,kt->k", steps, product(steps, gram))
        splits = (int(first_peak(ratio(np.abs(gains), (steps**2).sum(axis=1), COLLINEAR))),)
    least = min(_DEGREES[1], max(record.n // _STEPS_PER_TERM, 2))
    return max(least, _degree(gram, record, splits, cells, _POSSIBLE_CURVE))
