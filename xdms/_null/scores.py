"""The evidence for a change in each cell: squared scores in a regression on its own past.

Whitening first and looking for a step afterwards would filter a large step out. A score allows for
the share of the change that the other regressors explain. With a constant as the only regressor it
is the paper's C².
"""

from typing import NamedTuple

import numpy as np

from .._series import kinds
from .._series.record import Record
from .._series.regression import (
    COLLINEAR,
    before,
    dot,
    narrow,
    polynomials,
    previous,
    product,
    ratio,
    span,
)
from .._shared.types import Array
from .types import LEAST_INFORMATION, UNTESTABLE, Question

#: The sum test's peak is not sought within this share of either end, where outliers would set it.
_ENDS = 0.05


def ask(
    record: Record,
    window: Array,
    *,
    fixed: Array | None = None,
    curve: int = 0,
    dates: int = 1,
    lean: float = 0.0,
) -> Question:
    """Ask for a change of the record's kind, and for a gradual one up to the degree `curve`.

    `fixed` holds more regressors that are no change. The sum test adds up the splits near each of
    up to `dates` dates and takes the largest total. With one date it is the paper's.
    """
    start, stop, trim = map(int, window)
    m, time = stop - start, record.time[start:stop]
    columns = record.columns(start, stop)
    columns = columns if fixed is None else np.hstack([columns, fixed[start:stop]])
    basis = span(np.hstack([columns, polynomials(time, curve)[:, record.degree :]]))
    needed = np.abs(basis).max(axis=0) > 0
    totals = np.ones(m, int)
    if dates > 1:
        end = max(1, min(int(_ENDS * m), trim))
        inner = np.arange(end, m - end + 1)
        totals = np.full(m, -1)
        totals[inner] = 1 + (inner - end) // -(-inner.size // dates)
    return Question(
        start,
        stop,
        trim,
        basis[:, needed],
        int(needed[: 1 + columns.shape[1]].sum()),
        kinds.driver(record, start, stop),
        record.options.change.kink,
        totals,
        lagged=record.options.calibration == "bootstrap",
        lean=lean,
        unweighted=not record.options.gamma,
    )


def _onsets(question: Question, values: Array) -> Array:
    """At each split, the product of `values` with a change there, up to fixed regressors."""
    driver = question.driver.reshape(-1, *[1] * (values.ndim - 1))
    if question.kink:
        return driver * before(values) - before(driver * values)
    return before(values if (driver == 1).all() else driver * values)


class Design(NamedTuple):
    """What a question needs of the cells' gaps. Without any, one cell stands for all."""

    observed: Array  # (step, cell)
    #: (term, term, cell): column k mixes the terms up to k into one that is orthonormal here.
    mix: Array
    information: Array  # (split, cell): the change's sum of squares, net of the fixed terms
    weight: Array  # (split, cell): of a score in the max test, wherever the split lies
    inside: Array  # (split, cell): whether it lies within the boundary


def design(question: Question, observed: Array) -> Design:
    observed = narrow(observed[question.start : question.stop])
    seen, basis, (m, size) = observed.astype(float), question.basis, question.basis.shape
    gram = product((basis[:, :, None] * basis[:, None]).reshape(m, -1).T, seen)
    gram, mix = gram.reshape(size, size, -1), np.zeros((size, size, seen.shape[1]))
    for k in range(size):
        overlap = np.einsum("abc,ac->bc", mix[:, :k], gram[:, k])
        left = gram[k, k] - (overlap**2).sum(axis=0)
        mix[:, k] = -np.einsum("abc,bc->ac", mix[:, :k], overlap)
        mix[k, k] = 1
        mix[:, k] *= np.sqrt(ratio(1.0, left, np.sqrt(COLLINEAR) * gram[k, k]))

    driver = question.driver[:, None]
    whole = _onsets(question, driver * seen)
    if question.kink:
        whole = driver * _onsets(question, seen) - whole
    information = whole.copy()
    for k in range(question.fixed):
        information -= _onsets(question, product(basis, mix[:, k]) * seen) ** 2
    left, count = before(seen), seen.sum(axis=0)
    testable = information > np.sqrt(COLLINEAR) * np.minimum(whole, 1) + COLLINEAR * count
    weight = ratio(left * (count - left), count**2) if question.unweighted else np.ones_like(left)
    inside = np.minimum(left, count - left) * m >= question.trim * count
    return Design(observed, mix, np.where(testable, information, UNTESTABLE), weight, inside)


class CellScores(NamedTuple):
    onsets: Array  # (split, resample, cell): the products of the residuals with a change
    unscaled: Array  # (split, resample, cell)
    precision: Array  # (resample, cell): of the noise, which scales those
    gradual: Array  # (resample, cell)

    @property
    def abrupt(self) -> Array:
        return self.unscaled * self.precision

    def signed(self, question: Question, splits: Array) -> Array:
        """The scores themselves, positive for a rise, as (resample, split, cell)."""
        rise = self.onsets[splits] if question.kink else -self.onsets[splits]
        return np.copysign(np.sqrt(self.unscaled[splits] * self.precision), rise).swapaxes(0, 1)


class _Terms:
    """Projects (step, resample, cell) values on a question's terms."""

    def __init__(self, question: Question, plan: Design) -> None:
        self.basis, self.fixed = question.basis, question.fixed
        self.mix = None if plan.observed.all() else plan.mix
        self.observed = plan.observed[:, None]

    def coordinates(self, values: Array) -> Array:
        raw = product(self.basis.T, values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
        return raw if self.mix is None else np.einsum("abc,arc->brc", self.mix, raw)

    def less_fixed(self, values: Array, coordinates: Array) -> Array:
        own = coordinates[: self.fixed]
        if self.mix is None and self.fixed == 1:
            return values - own * self.basis[0, 0]
        if self.mix is not None:
            own = np.einsum("abc,brc->arc", self.mix[: self.fixed, : self.fixed], own)
        fit = product(self.basis[:, : self.fixed], own.reshape(self.fixed, -1))
        rest = values - fit.reshape(values.shape)
        return rest if self.mix is None else rest * self.observed


class _Past(NamedTuple):
    """Each step's last value, less the fixed terms."""

    curve: Array  # its coordinates along the other terms
    cross: Array  # its product with the present
    squares: Array
    onsets: Array


def _past(question: Question, terms: _Terms, rest: Array) -> _Past:
    lag = previous(rest, terms.observed)
    coordinates = terms.coordinates(lag)
    lag = terms.less_fixed(lag, coordinates)
    return _Past(
        coordinates[question.fixed :], dot(rest, lag), dot(lag, lag), _onsets(question, lag)
    )


def _shifted_past(question: Question, rest: Array, squares: Array, onsets: Array) -> _Past:
    """The same for a step in complete series, whose sums are nearly those of the present."""
    basis, flat = question.basis, rest.reshape(len(rest), -1)
    coordinates = product(basis[1:].T, flat[:-1]) + basis[:1].T * flat[0]
    fixed = coordinates[: question.fixed]
    first = np.arange(len(rest))[:, None] > 0
    lagged = product(
        np.hstack([first, -before(basis[:, : question.fixed])]), np.vstack([flat[:1], fixed])
    ).reshape(rest.shape)
    lagged[1:] += onsets[:-1]
    return _Past(
        coordinates[question.fixed :].reshape(-1, *squares.shape),
        rest[0] ** 2 + dot(rest[1:], rest[:-1]),
        squares + rest[0] ** 2 - rest[-1] ** 2 - dot(fixed, fixed).reshape(squares.shape),
        lagged,
    )


def score_cells(
    values: Array,
    question: Question,
    plan: Design,
    largest_phi: Array,
    largest_variance: Array | float = np.inf,
) -> CellScores:
    """Of (step, resample, cell) values over the whole record."""
    values, terms = values[question.start : question.stop], _Terms(question, plan)
    count, information = plan.observed.sum(axis=0), plan.information[:, None]
    coordinates = terms.coordinates(values)
    rest, curve = terms.less_fixed(values, coordinates), coordinates[question.fixed :]
    squares = dot(rest, rest)
    floor = COLLINEAR * (squares + dot(coordinates, coordinates)) + COLLINEAR**2
    if not question.lagged:
        lag = previous(rest, terms.observed) - rest
        precision = ratio(2.0 * (count - 1), dot(lag, lag), floor)
        onsets = _onsets(question, rest)
        unscaled = np.square(onsets, out=lag)
        unscaled /= information
        return CellScores(onsets, unscaled, precision, dot(curve, curve) * precision)

    onsets = _onsets(question, rest)
    if plan.observed.all() and not question.kink and (question.driver == 1).all():
        lag_curve, cross, lag_squares, unexplained = _shifted_past(question, rest, squares, onsets)
    else:
        lag_curve, cross, lag_squares, unexplained = _past(question, terms, rest)
    inverse = ratio(1.0, lag_squares, floor)
    inverse_beyond = ratio(1.0, lag_squares - dot(lag_curve, lag_curve), floor)
    phi = (1 - question.lean) * cross * inverse
    phi += question.lean * (cross - dot(curve, lag_curve)) * inverse_beyond
    phi = np.minimum(phi, largest_phi)
    left = squares - phi * (2 * cross - phi * lag_squares)
    precision = np.maximum(ratio(count, left, floor), (left > floor) / largest_variance)
    curve = curve - phi * lag_curve
    gradual = (dot(curve, curve) + dot(curve, lag_curve) ** 2 * inverse_beyond) * precision

    onsets -= np.multiply(unexplained, phi, out=rest)
    unexplained *= unexplained
    unexplained *= inverse
    np.subtract(information, unexplained, out=unexplained)
    np.maximum(unexplained, LEAST_INFORMATION * information, out=unexplained)
    unscaled = np.square(onsets, out=rest)
    unscaled /= unexplained
    return CellScores(onsets, unscaled, precision, gradual)


def largest_inside(scores: CellScores, question: Question, plan: Design) -> Array:
    """Each cell's max statistic, squared."""
    if plan.inside.shape[1] == 1 and not question.unweighted:
        inside = scores.unscaled[question.trim : len(plan.inside) - question.trim + 1]
    else:
        inside = scores.unscaled * (plan.weight * plan.inside)[:, None]
    return inside.max(axis=0) * scores.precision


def add_up(scores: CellScores, question: Question, weights: Array) -> Array:
    """The question's totals over these cells, as (resample, total)."""
    profile = np.vecdot(scores.unscaled, scores.precision * weights).T
    totals = np.zeros((len(profile), question.n_totals))
    totals[:, 0] = np.einsum("rc,c->r", scores.gradual, weights)
    counted = np.flatnonzero(question.totals > 0)
    places, starts = np.unique(question.totals[counted], return_index=True)
    totals[:, places] = np.add.reduceat(profile[:, counted], starts, axis=1)
    return totals
