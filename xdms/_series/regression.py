"""Least squares for each cell, on series with gaps.

`values` are (step, cell), with 0 in the gaps, and `observed` is the mask of the steps with data. A
mask that is the same in all cells may have a single column: see `narrow`. `groups` numbers each
step's season from 0, or is None if all steps are one group. `columns` are (step, regressor).
"""

from collections.abc import Iterable
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from .._shared.cumulative import running_sum
from .._shared.types import Array, first_peak

#: A regressor with no more than this share of its sum of squares left explains nothing new. The
#: value is a judgement: far above rounding, and far below anything that data show.
COLLINEAR = 1e-9
#: A coefficient is reported if a cell's steps determine this share of it. A judgement.
_DETERMINED = 0.99
#: The cap on the autocorrelation in a long-run variance, which keeps that finite. A judgement.
_LARGEST_AUTOCORRELATION = 0.95


def dot(a: Array, b: Array) -> Array:
    """Return the products of two arrays, summed over their first axis, which is time."""
    return np.einsum("t...,t...->...", a, b)


def ratio(top: Array | float, bottom: Array | float, floor: Array | float = 0.0) -> Array:
    """Return `top / bottom`, and 0 where `bottom` is not above `floor`."""
    return top / np.where(bottom > floor, bottom, np.inf)


def narrow(observed: Array) -> Array:
    """Return a mask as one column if it has no gap, which saves work, and else as it is."""
    return observed[:, :1] if observed.all() else observed


@lru_cache(maxsize=16)
def _summing(groups: bytes) -> sparse.csr_array:
    """Return the (group, step) matrix that adds up each group, given the bytes of their numbers."""
    numbers = np.frombuffer(groups, np.int64)
    return sparse.csr_array((np.ones(numbers.size), (numbers, np.arange(numbers.size))))


def group_sums(values: Array, groups: Array) -> Array:
    """Return the sums of (step, …) values over each group of steps. Groups are numbered from 0."""
    return np.asarray(_summing(groups.astype(np.int64).tobytes()) @ values)


def group_means(values: Array, observed: Array, groups: Array | None) -> Array:
    """Return the mean of each step's group, at every step. Without `groups`, there is one row."""
    if groups is None:
        return ratio(values.sum(axis=0), observed.sum(axis=0))[None]
    return ratio(group_sums(values, groups), group_sums(observed, groups)).take(groups, axis=0)


def masked(values: Array, observed: Array) -> Array:
    """Return the values with 0 in the gaps. They are not copied if there are none."""
    is_complete = observed.shape[-1] == 1 and values.ndim == observed.ndim and observed.all()
    return values if is_complete else values * observed


def centre(values: Array, observed: Array, groups: Array | None) -> Array:
    """Return the values less each cell's mean in each group."""
    means = group_means(values, observed, groups)
    spare = means if means.shape == values.shape else None  # which saves making another array
    return masked(np.subtract(values, means, out=spare), observed)


def unit_ramp(time: Array, observed: Array, groups: Array | None) -> Array:
    """Return time as (step, cell), with mean 0 and variance 1 over each group's observed steps."""
    ramp = centre(time[:, None] * observed, observed, groups)
    return ratio(ramp, np.sqrt(group_means(ramp * ramp, observed, groups)), COLLINEAR)


class Regression:
    """A regression of each cell on a mean for each group, and on some `columns`.

    Given `time`, each group has a trend too. A shared one would put a ramp into seasons that have
    none, such as those in which sea ice is always absent.

    The groups' means and trends are taken out of both the values y and the columns X. The
    coefficients are then (XᵀX)⁻¹Xᵀy, where XᵀX depends on the cell's gaps.
    """

    def __init__(
        self, observed: Array, groups: Array | None, columns: Array, time: Array | None = None
    ) -> None:
        self._observed, self._groups = narrow(observed), groups
        self._ramp = None if time is None else unit_ramp(time, self._observed, groups)
        self._lengths = np.sqrt(dot(columns, columns)) + COLLINEAR**2
        self._columns = columns / self._lengths
        eigenvalues, vectors = np.linalg.eigh(self._products_of_columns())
        # (cell, regressor, regressor): the pseudo-inverse of XᵀX.
        self._inverse = (
            vectors * ratio(1.0, eigenvalues, COLLINEAR)[:, None] @ vectors.swapaxes(1, 2)
        )
        # (regressor, cell): whether the cell's steps tell the regressor from the others.
        share_determined = np.einsum("cke,ce->kc", vectors**2, eigenvalues > COLLINEAR)
        self._is_determined = share_determined > _DETERMINED

    def _products_of_columns(self) -> Array:
        """Return XᵀX, as (cell, regressor, regressor). Without gaps, one cell stands for all."""
        n_columns = self._columns.shape[1]
        products = np.empty((self._observed.shape[1], n_columns, n_columns))
        for number, column in enumerate(self._columns.T):
            in_each_cell = self._less_groups(column[:, None] * self._observed)
            products[:, number] = in_each_cell.T @ self._columns
        return products

    def _less_groups(self, values: Array) -> Array:
        """Return the values less each group's mean, and less its trend if groups have one."""
        values = centre(values, self._observed, self._groups)
        if self._ramp is not None:
            values -= self._ramp * group_means(self._ramp * values, self._observed, self._groups)
        return values

    @property
    def _has_one_mask(self) -> bool:
        """Whether all cells have the same gaps, so that one cell's columns stand for all."""
        return self._observed.shape[1] == 1

    @cached_property
    def _shared_columns(self) -> Array:
        """The (step, regressor) columns less the groups, if the regression `_has_one_mask`."""
        return self._less_groups(self._columns * self._observed)

    def _solve(self, centred: Array) -> Array:
        """Return the (regressor, cell) coefficients of the columns at unit length."""
        if self._has_one_mask:
            return self._inverse[0] @ (self._shared_columns.T @ centred)
        return (self._inverse @ (centred.T @ self._columns)[..., None])[..., 0].T

    def _in_given_units(self, solution: Array) -> Array:
        return np.where(self._is_determined, solution / self._lengths[:, None], np.nan)

    def _fitted(self, solution: Array) -> Array:
        if self._has_one_mask:
            # With a single column, `@` takes four times as long.
            return np.dot(self._shared_columns, solution)
        return self._less_groups(self._columns @ solution * self._observed)

    def coefficients(self, values: Array) -> Array:
        """Return (regressor, cell) coefficients, with NaN where a cell's steps leave one open."""
        # Shared columns have lost the groups already, so the values need not.
        centred = values if self._has_one_mask else self._less_groups(values)
        return self._in_given_units(self._solve(centred))

    def residuals(self, values: Array) -> Array:
        """Return what the regression leaves of the values, as (step, cell)."""
        centred = self._less_groups(masked(values, self._observed))
        if not self._columns.size:
            return centred
        centred -= self._fitted(self._solve(centred))
        return centred

    def fit(self, values: Array) -> tuple[Array, Array]:
        """Return both the `coefficients` and the `residuals`."""
        centred = self._less_groups(values)
        solution = self._solve(centred)
        centred -= self._fitted(solution)
        return self._in_given_units(solution), centred

    def beside(self, regressor: Array, values: Array) -> Array:
        """Return each cell's coefficient of one more regressor, fitted beside all the others.

        The (step, cell) `regressor` may differ by cell. The result is NaN where it adds nothing.
        """
        regressor = masked(regressor, self._observed)
        new_part = self.residuals(regressor)
        squares = dot(new_part, new_part)
        is_new = squares > COLLINEAR * dot(regressor, regressor)
        return dot(new_part, values) / np.where(is_new, squares, np.nan)


def residuals(values: Array, observed: Array, groups: Array | None, columns: Array) -> Array:
    """Return what a `Regression` on the groups and the columns leaves of the values."""
    return Regression(observed, groups, columns).residuals(values)


def unit_spread(values: Array, observed: Array, groups: Array | None) -> Array:
    """Return residuals, which must be of about unit size, at unit variance in every group."""
    mask = narrow(observed)
    if groups is None:
        return ratio(values, np.sqrt(ratio(dot(values, values), mask.sum(axis=0))), COLLINEAR)
    spreads = np.sqrt(ratio(group_sums(values * values, groups), group_sums(mask, groups)))
    return values * ratio(1.0, spreads, COLLINEAR).take(groups, axis=0)


@lru_cache(maxsize=16)
def _polynomials(time_bytes: bytes, degree: int) -> Array:
    time = np.frombuffer(time_bytes)
    scaled = 2 * (time - time[0]) / (np.ptp(time) or 1) - 1
    return np.polynomial.legendre.legvander(scaled, degree)[:, 1:]


def polynomials(time: Array, degree: int) -> Array:
    """Return Legendre polynomials of degree 1 to `degree` over the span of `time`, as columns."""
    return _polynomials(np.asarray(time, float).tobytes(), degree).copy()


def waves(cycles: Array, count: int) -> Array:
    """Return the cosines and then the sines of `count` harmonics, given the time in cycles."""
    angles = 2 * np.pi * (cycles % 1)[:, None] * np.arange(1, count + 1)
    return np.hstack([np.cos(angles), np.sin(angles)])


def steps_at(splits: Iterable[int], n: int) -> Array:
    """Return a column of `n` steps for each split, which is 0 before it and 1 from it on."""
    return 1.0 * (np.arange(n)[:, None] >= np.array(list(splits), int))


def span(columns: Array, least: float = COLLINEAR) -> Array:
    """Return an orthonormal basis of what the columns add to a constant.

    Directions whose sum of squares is at most `least` are left out.
    """
    if not columns.shape[1]:
        return columns
    vectors, sizes, _ = np.linalg.svd(columns - columns.mean(axis=0), full_matrices=False)
    return vectors[:, sizes**2 > least]


def previous(values: Array, observed: Array) -> Array:
    """Return, at each step, the value at the last observed step before it. The first repeats."""
    if observed.all():
        return np.concatenate([values[:1], values[:-1]])
    steps = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    last = np.maximum(np.maximum.accumulate(steps * observed, axis=0), observed.argmax(axis=0))
    return np.take_along_axis(values, np.concatenate([last[:1], last[:-1]]), axis=0) * observed


def following(values: Array, observed: Array) -> Array:
    """Return, at each step, the value at the next observed step. The last repeats."""
    return previous(values[::-1], observed[::-1])[::-1]


def long_run_variance(rest: Array, observed: Array) -> Array:
    """Return σ² (1 + φ) / (1 − φ) for each cell's residuals, which are taken for an AR(1)."""
    squares = dot(rest, rest)
    phi = np.clip(ratio(dot(rest, previous(rest, observed)), squares), 0, _LARGEST_AUTOCORRELATION)
    return ratio(squares, observed.sum(axis=0)) * (1 + phi) / (1 - phi)


def sum_before(values: Array) -> Array:
    """Return, at each step, the sum of the values at all earlier steps."""
    sums = np.empty(values.shape)
    sums[0], sums[1:] = 0, values[:-1]
    return running_sum(sums)


def step_gains(centred: Array, observed: Array) -> Array:
    """Return the sum of squares that a step explains, as (split, cell).

    With k of a cell's n values before the split, and S their sum, that is S² · n / (k (n − k)).
    """
    observed = narrow(observed)
    k, n = sum_before(observed), observed.sum(axis=0)
    squares = sum_before(centred)
    squares *= squares
    squares *= ratio(n, k * (n - k))
    return squares


def best_split(centred: Array, observed: Array) -> Array:
    """Return the split at which a step fits each cell best. Of equal ones, it is the first."""
    return first_peak(step_gains(centred, observed))
