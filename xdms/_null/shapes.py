"""The changes that a field shows so clearly that they must not be taken for its noise.

All of this works on the field's Gram matrix: the weighted sum over cells of x(s)·x(t).
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._paper.diagnostics import CLEAR_STEP
from .._series.kinds import CURVE
from .._series.record import Record
from .._series.regression import (
    COLLINEAR,
    beside,
    dot,
    flatten,
    kinks_at,
    polynomials,
    product,
    ratio,
    span,
    steps_at,
)
from .._shared.types import Array, first_peak
from .memory import Whittle

_PATTERNS = 3  # that are searched for steps
_MOST_STEPS = 5  # in each
_LESSER_PATTERN = 6.0  # more that a step must bring in a pattern other than the first
_MOST_KNOTS, _PLACES = 2, 128  # kinks in a curve, and about how many dates are tried for each
SHORTEST_REGIME = 4  # anything shorter is an outlier
_FEWEST_FOR_STEPS = 4 * SHORTEST_REGIME  # a shorter record cannot tell a step from its noise
_DEGREES = (3, 4, 6, 8, 12, 16, 24)
_FLEXIBLE = 8  # a degree at which no ordinary curve passes for a staircase
#: A polynomial may not use up more of a record than this, or than that if it is clearly needed.
_STEPS_PER_TERM, _STEPS_PER_CLEAR_TERM = 8, 5
_TERM_COST = 3.0  # what one more term must add to twice the log likelihood
#: How many times the power of the next terms some terms must have to be clearly more than memory.
_CLEAR_CURVE = 4.0
#: The same for being removed as a smooth trend, where a needless term only costs a little power.
_POSSIBLE_CURVE, _POSSIBLE_KINK = 1.5, 1.0


class Shape(NamedTuple):
    """What is taken out of each cell before its noise is fitted."""

    degree: int = 0
    splits: tuple[int, ...] = ()
    #: The times at which the curve has a kink.
    knots: tuple[float, ...] = ()

    def columns(self, record: Record) -> Array:
        curve = polynomials(record.time, max(self.degree, record.degree))
        kinks = kinks_at(record.clock.time, sorted({*self.knots, *record.knots}))
        steps = steps_at(self.splits, record.n)
        if self.splits and record.clock.phase is not None:  # part of a step left with the seasons
            steps = flatten(steps, np.ones((record.n, 1), bool), record.clock.phase, record.ramp)
        return np.hstack([curve, kinks, record.covariates, steps])


def plain_shape(record: Record) -> Shape:
    """The curve that is always taken out, since it is tested for."""
    return Shape(max(1, min(CURVE, record.n // _STEPS_PER_TERM)))


def leading(gram: Array, count: int) -> Array:
    """The series of up to `count` leading patterns, strongest first."""
    n = len(gram)
    values, vectors = linalg.eigh(gram, subset_by_index=[max(n - count, 0), n - 1])
    return vectors[:, values > np.sqrt(COLLINEAR) * max(values[-1], 0)][:, ::-1]


def _next_step(rest: Array, fitted: Array, splits: tuple[int, ...]) -> int | None:
    """The split that explains most of the innovations, in which even a reverting step is sharp.

    `rest` is a series less the orthonormal columns `fitted`, which hold steps at `splits`.
    """
    n, phi = rest.size, float(ratio(rest[1:] @ rest[:-1], rest @ rest, COLLINEAR**2))

    def filtered(values: Array) -> Array:
        return np.concatenate([np.sqrt(1 - phi**2) * values[:1], values[1:] - phi * values[:-1]])

    def with_steps(values: Array) -> Array:
        """The products with a filtered step at each split."""
        return values + (1 - phi) * (values.sum(axis=0) - np.cumsum(values, axis=0))

    basis = np.linalg.qr(filtered(fitted))[0]
    innovations = filtered(rest)
    innovations -= basis @ (basis.T @ innovations)
    size = 1 + (1 - phi) ** 2 * np.arange(n)[::-1] - (with_steps(basis) ** 2).sum(axis=1)
    room = np.abs(np.arange(n)[:, None] - [0, *splits, n]).min(axis=1)
    gains = ratio(with_steps(innovations) ** 2, size, COLLINEAR) * (room >= SHORTEST_REGIME)
    return int(first_peak(gains)) if gains.max() > COLLINEAR**2 else None


def _strongest(gram: Array, record: Record, shape: Shape, candidates: Array) -> tuple[int, float]:
    """Which column explains most of the field beside `shape`, and how much.

    One series, as a single row, may stand in for the Gram matrix.
    """
    rest = beside(span(shape.columns(record)), candidates)
    mapped = product(gram, rest)
    explained = mapped[0] ** 2 if len(gram) == 1 else np.abs(dot(rest, mapped))
    gains = ratio(explained, dot(rest, rest), COLLINEAR * dot(candidates, candidates))
    return int(first_peak(gains)), float(gains.max())


def _with_knot(gram: Array, record: Record, shape: Shape) -> tuple[Shape, float]:
    """With one more kink, where that explains most, and how much it does."""
    stride = 1 + record.n // _PLACES
    places = record.clock.time[SHORTEST_REGIME:-SHORTEST_REGIME:stride]
    best, gain = _strongest(gram, record, shape, kinks_at(record.clock.time, places))
    return shape._replace(knots=(*shape.knots, float(places[best]))), gain


def _clear_steps(
    series: Array, record: Record, known: Shape, whittle: Whittle, cost: float
) -> tuple[int, ...]:
    """The known steps, and any more that describe a series far better than memory or a curve."""
    costs: dict[Shape, float] = {}
    flexible = max(known.degree, min(_FLEXIBLE, record.n // _STEPS_PER_TERM))
    curves = [(known.degree, 0), (known.degree, 1), (flexible, 0)]  # degree and kinks
    if record.options.trend != "smooth":
        curves.insert(0, (0, 0))
    for degree, kinked in dict.fromkeys(curves):
        steps, history = known._replace(degree=degree), []
        for added in range(_MOST_STEPS + 1):
            shape = _with_knot(series[None], record, steps)[0] if kinked else steps
            basis = span(shape.columns(record))
            rest = beside(basis, series[:, None])
            misfit = -2 * float(whittle(rest).log.max())  # under the best noise
            history.append(misfit + cost * added + _TERM_COST * (degree + 2 * kinked))
            costs[shape] = history[-1]
            # One end of a shift that reverts may not pay for itself, but both must.
            if min(history[-2:]) > min(history) or added == _MOST_STEPS:
                break
            if not (split := _next_step(rest[:, 0], basis, shape.splits)):
                break
            steps = steps._replace(splits=tuple(sorted((*steps.splits, split))))
    return min(costs, key=costs.__getitem__).splits


def _powers(gram: Array, record: Record, shape: Shape) -> Array:
    """The field's power in polynomials of each degree from 1, beside steps and kinks."""
    others = shape._replace(degree=0).columns(replace(record, degree=0))
    top = min(2 * _DEGREES[-1], record.n // 3)
    terms = span(np.hstack([others, polynomials(record.time, top)]))[:, 1 + others.shape[1] :]
    return dot(terms, product(gram, terms)) + COLLINEAR * np.trace(gram)


def _add_knots(gram: Array, record: Record, shape: Shape, cells: float, by: float) -> Shape:
    """While a kink has `by` times the power of the next polynomials, beyond chance."""
    for _ in range(_MOST_KNOTS if record.n >= 4 * _STEPS_PER_TERM else 0):
        kinked, gain = _with_knot(gram, record, shape)
        noise = _powers(gram, record, kinked)[shape.degree : shape.degree + 12].mean()
        if gain <= by * (1 + 2 * np.sqrt(2 / cells)) * noise:
            break
        shape = kinked
    return shape


def _raise_degree(gram: Array, record: Record, shape: Shape, cells: float, by: float) -> Shape:
    """To where no polynomials have `by` times the power of the next ones, beyond chance."""
    power = _powers(gram, record, shape)
    for lower, higher in pairwise(_DEGREES):
        first, beyond = power[lower : lower + 4], power[lower + 4 : 2 * lower + 12]
        if higher > record.n // _STEPS_PER_CLEAR_TERM or not beyond.size:
            break
        # Each look is a chance of error, so a leap over lower degrees takes clear evidence.
        modest = lower <= shape.degree and higher <= record.n // _STEPS_PER_TERM
        factor = by if modest else _CLEAR_CURVE
        if first.mean() > factor * (1 + 2 * np.sqrt(2 / (first.size * cells))) * beyond.mean():
            shape = shape._replace(degree=higher)
    return shape


def find_shape(gram: Array, record: Record, cells: float, known: tuple[int, ...] = ()) -> Shape:
    """The clear steps and curves of a field that is worth `cells` independent ones."""
    shape = plain_shape(record)._replace(splits=known)
    if record.n >= _FEWEST_FOR_STEPS:
        whittle = Whittle(record.n, record.covariates)
        for rank, series in enumerate(leading(gram, _PATTERNS).T):
            cost = CLEAR_STEP + _LESSER_PATTERN * bool(rank)
            shape = shape._replace(splits=_clear_steps(series, record, shape, whittle, cost))
    kinked = _add_knots(gram, record, shape, cells, _CLEAR_CURVE)
    # A kink at the top of a smooth bump leaves a remainder that no longer stands out as a curve.
    degrees = [
        _raise_degree(gram, record, own, cells, _CLEAR_CURVE).degree for own in {kinked, shape}
    ]
    return kinked._replace(degree=max(degrees))


def with_steps_of(series: Array, record: Record, shape: Shape, cells: float) -> Shape:
    """With the clear steps of one series, which was picked from that many independent ones."""
    if record.n < _FEWEST_FOR_STEPS or not series.any():
        return shape
    cost = CLEAR_STEP + _LESSER_PATTERN + 2 * np.log(cells)
    whittle = Whittle(record.n, record.covariates)
    return shape._replace(splits=_clear_steps(series, record, shape, whittle, cost))


def find_curve(gram: Array, record: Record, shape: Shape, cells: float) -> Shape:
    """A curve that follows the field's gradual change closely, but not its likeliest step."""
    curve = plain_shape(record)._replace(splits=shape.splits)
    # A step that is in doubt gets no say in the kinks, since it might be one.
    curve = _add_knots(gram, record, curve, cells, _POSSIBLE_KINK)
    if not curve.splits and record.n >= _FEWEST_FOR_STEPS:
        flexible = curve._replace(degree=max(shape.degree, min(6, record.n // _STEPS_PER_TERM)))
        places = np.arange(SHORTEST_REGIME, record.n - SHORTEST_REGIME)
        best = _strongest(gram, record, flexible, steps_at(places, record.n))[0]
        curve = curve._replace(splits=(places[best],))
    return _raise_degree(gram, record, curve, cells, _POSSIBLE_CURVE)._replace(splits=())
