"""The smooth curve that a field follows, chosen by least squares in all cells at once.

A candidate is a polynomial, perhaps with a kink. It is fitted with and without the field's best
step, so that the curve neither bends to follow a step nor leaves a bend to pass for one. With ν
the number of independent cells and n that of the bins, the choice has the least

    ν · n/2 · log(sum of squares left) + the cost of its terms and of its dates

The sums of squares come from the cells' products Y W Yᵀ, with any lag-1 memory filtered out.
"""

from typing import NamedTuple

import numpy as np

from .._series.record import SMOOTH_DEGREE, Record
from .._series.regression import COLLINEAR, dot, polynomials, ratio, span, steps_at
from .._shared.types import Array, first_peak

#: The degrees that are tried for a polynomial that describes the field's drift.
_DEGREES = (3, 4, 6, 8, 12, 16)
#: The degrees beyond a parabola that are tried for trend="smooth".
_FURTHER_DEGREES = (0, 1, 2)
#: What a term costs in each independent cell, and what a step costs beyond a kink.
_COST_OF_TERM, _DOUBT_OF_STEP = 1.0, 4.0


class Curve(NamedTuple):
    """Positions are time steps of the record."""

    #: The degree of the polynomial that fits best beside a step, and that step.
    degree: int
    split: int
    #: What trend="smooth" adds to its parabola: some further degrees, and any kink.
    further_degrees: int
    knots: tuple[int, ...]


class _Addition(NamedTuple):
    #: The sum of squares that is left, and the number of the column that was chosen.
    left: float
    choice: int


class _FieldRegression:
    """Fits columns to all cells, given their products `gram`, after a (row, bin) `filtering`."""

    def __init__(self, gram: Array, filtering: Array) -> None:
        self._gram, self._filtering = filtering @ gram @ filtering.T, filtering

    def _basis(self, fixed: Array) -> Array:
        level = np.ones((len(fixed), 1))
        return np.linalg.qr(self._filtering @ np.hstack([level, span(fixed)]))[0]

    def left(self, fixed: Array) -> float:
        basis = self._basis(fixed)
        return max(float(np.trace(self._gram) - dot(self._gram @ basis, basis).sum()), COLLINEAR)

    def with_best(self, choices: Array, fixed: Array) -> _Addition:
        """Fit the `fixed` columns and the best of the `choices`."""
        basis, choices = self._basis(fixed), self._filtering @ choices
        rest = choices - basis @ (basis.T @ choices)
        gains = np.maximum(ratio(dot(self._gram @ rest, rest), dot(rest, rest), 1e-6), 0)
        return _Addition(max(self.left(fixed) - gains.max(), COLLINEAR), int(first_peak(gains)))


def _without_memory(gram: Array, fixed: Array) -> Array:
    """Return the filter that takes the lag-1 correlation out of the residuals about `fixed`."""
    n_bins = len(gram)
    basis = span(fixed)
    removal = np.eye(n_bins) - 1 / n_bins - basis @ basis.T
    products = removal @ gram @ removal
    lag1 = np.clip(ratio(np.trace(products, 1), np.trace(products), COLLINEAR), 0, 0.9)
    return np.asarray(np.eye(n_bins)[1:] - lag1 * np.eye(n_bins)[:-1])


def _smooth_trend(
    fit: _FieldRegression, time: Array, steps: Array, n_independent: float
) -> tuple[int, int | None]:
    """Return the further degrees of the best candidate, and the bin of its kink if it has one."""
    n_bins, hinges = time.size, np.maximum(time[:, None] - time, 0)
    of_term, of_date = _COST_OF_TERM * n_independent, np.log(n_bins)
    of_kink, of_step = of_term + of_date, of_term + of_date + _DOUBT_OF_STEP
    costs: dict[tuple[int, int | None], float] = {}

    def enter(further: int, knot: int | None, left: float, has_step: bool) -> None:
        cost = n_independent * n_bins / 2 * np.log(left) + further * of_term
        cost += (0 if knot is None else of_kink) + (of_step if has_step else 0)
        costs[further, knot] = min(round(cost, 6), costs.get((further, knot), np.inf))

    for further in _FURTHER_DEGREES[: max(n_bins // 16, 1)]:
        curve = polynomials(time, SMOOTH_DEGREE + further)
        step, kink = fit.with_best(steps, curve), fit.with_best(hinges, curve)
        enter(further, None, fit.left(curve), has_step=False)
        enter(further, None, step.left, has_step=True)
        enter(further, kink.choice, kink.left, has_step=False)
        for _ in range(2):  # the kink and the step are each placed beside the other
            step = fit.with_best(steps, np.hstack([curve, hinges[:, [kink.choice]]]))
            kink = fit.with_best(hinges, np.hstack([curve, steps[:, [step.choice]]]))
        enter(further, kink.choice, kink.left, has_step=True)
    return min(costs, key=costs.__getitem__)


def find(gram: Array, record: Record, n_independent: float) -> Curve:
    """Return the curve of a field whose binned cells have the products `gram`."""
    n_bins, time, edges = len(gram), record.bins.mean(record.time), record.bins.edges
    steps, fit = steps_at(range(n_bins), n_bins), _FieldRegression(gram, np.eye(n_bins))
    degrees = [degree for degree in _DEGREES if degree <= n_bins // 8] or [n_bins // 8]
    fits = [fit.with_best(steps, polynomials(time, degree)) for degree in degrees]
    cost_of_a_term = 2 + 2 * np.log(n_bins) / np.sqrt(n_independent)
    costs = n_bins * np.log([left for left, _ in fits]) + cost_of_a_term * np.array(degrees)
    degree, split = degrees[int(costs.argmin())], fits[int(costs.argmin())].choice
    if record.options.trend != "smooth":
        return Curve(degree, int(edges[split]), 0, ())

    filtering = _without_memory(gram, np.hstack([polynomials(time, degree), steps[:, [split]]]))
    further, knot = _smooth_trend(_FieldRegression(gram, filtering), time, steps, n_independent)
    knots = () if knot is None else (int(edges[knot : knot + 2].mean() - 0.5),)
    return Curve(degree, int(edges[split]), further, knots)
