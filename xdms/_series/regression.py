"""Per-cell least squares on series with gaps.

Values are (time, cell), and 0 where not observed. What is the same in all cells, such as the mask
of complete series, may have a single column.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy import sparse

from .._shared.cumulative import running_sum
from .._shared.types import Array, first_peak

#: A regressor with no more than this share of its sum of squares left explains nothing new.
COLLINEAR = 1e-9


def dot(a: Array, b: Array) -> Array:
    """Products summed over time."""
    return np.einsum("t...,t...->...", a, b)


def ratio(top: Array | float, bottom: Array | float, floor: Array | float = 0.0) -> Array:
    """`top / bottom`, and 0 where `bottom` is not above `floor`."""
    return top / np.where(bottom > floor, bottom, np.inf)


def narrow(observed: Array) -> Array:
    """The mask as one column, if it has no gap."""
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
    """Take out a mean for each group."""
    return masked(values - group_means(values, observed, groups), observed)


def unit_ramp(time: Array, observed: Array, groups: Array | None) -> Array:
    """Time, standardised within each group."""
    ramp = centre(time[:, None] * observed, observed, groups)
    return ratio(ramp, np.sqrt(group_means(ramp * ramp, observed, groups)), COLLINEAR)


class Regression:
    """Each cell on a mean for each group, and on (time, regressor) `columns`.

    Given `time`, each group has a trend of its own too. A shared one would put a ramp into seasons
    that have none, such as those in which sea ice is always absent.
    """

    def __init__(
        self, observed: Array, groups: Array | None, columns: Array, time: Array | None = None
    ) -> None:
        self._observed, self._groups = narrow(observed), groups
        self._ramp = None if time is None else unit_ramp(time, self._observed, groups)
        self._lengths = np.sqrt(dot(columns, columns)) + COLLINEAR**2
        self._columns = columns / self._lengths
        gram = np.empty((self._observed.shape[1], *[columns.shape[1]] * 2))
        for own, column in enumerate(self._columns.T):
            gram[:, own] = self._flatten(column[:, None] * self._observed).T @ self._columns
        strengths, axes = np.linalg.eigh(gram)
        self._inverse = axes * ratio(1.0, strengths, COLLINEAR)[:, None] @ axes.swapaxes(1, 2)
        self._identified = np.einsum("cke,ce->kc", axes**2, strengths > COLLINEAR) > 0.99

    def _flatten(self, values: Array) -> Array:
        values = centre(values, self._observed, self._groups)
        if self._ramp is not None:
            values -= self._ramp * group_means(self._ramp * values, self._observed, self._groups)
        return values

    def _solve(self, flat: Array) -> Array:
        return (self._inverse @ (flat.T @ self._columns)[..., None])[..., 0].T

    def coefficients(self, values: Array) -> Array:
        """Over (regressor, cell). NaN where the cell's steps cannot tell one from the others."""
        found = self._solve(self._flatten(values)) / self._lengths[:, None]
        return np.where(self._identified, found, np.nan)

    def fit(self, values: Array) -> tuple[Array, Array]:
        """Return the `coefficients` and the `residuals`."""
        flat = self._flatten(values)
        solution = self._solve(flat)
        coefficients = np.where(self._identified, solution / self._lengths[:, None], np.nan)
        return coefficients, flat - self._fitted(solution)

    def _fitted(self, solution: Array) -> Array:
        if self._observed.shape[1] == 1:
            return self._flatten(self._columns * self._observed) @ solution
        return self._flatten(self._columns @ solution * self._observed)

    def residuals(self, values: Array) -> Array:
        flat = self._flatten(masked(values, self._observed))
        if not self._columns.size:
            return flat
        return flat - self._fitted(self._solve(flat))

    def beside(self, regressor: Array, values: Array) -> Array:
        """The coefficient of one more regressor, which may differ by cell, or else NaN."""
        seen = regressor * self._observed
        own = self.residuals(seen)
        size = dot(own, own)
        return dot(own, values) / np.where(size > COLLINEAR * dot(seen, seen), size, np.nan)


def residuals(values: Array, observed: Array, groups: Array | None, columns: Array) -> Array:
    return Regression(observed, groups, columns).residuals(values)


def unit_spread(values: Array, observed: Array, groups: Array | None) -> Array:
    """Residuals of about unit variance, at unit variance in every group."""
    mask = narrow(observed)
    if groups is None:
        return ratio(values, np.sqrt(ratio(dot(values, values), mask.sum(axis=0))), COLLINEAR)
    spreads = np.sqrt(ratio(group_sums(values * values, groups), group_sums(mask, groups)))
    return values * ratio(1.0, spreads, COLLINEAR).take(groups, axis=0)


def polynomials(time: Array, degree: int) -> Array:
    """Legendre polynomials of degree 1 to `degree` over the span of `time`, as columns."""
    scaled = 2 * (time - time[0]) / (np.ptp(time) or 1) - 1
    return np.polynomial.legendre.legvander(scaled, degree)[:, 1:]


def steps_at(splits: Iterable[int], n: int) -> Array:
    """A column for each split, which is 0 before it and 1 from it on."""
    return 1.0 * (np.arange(n)[:, None] >= np.array(list(splits), int))


def span(columns: Array, least: float = COLLINEAR) -> Array:
    """Orthonormal columns for what `columns` add to a constant, down to a `least` sum of
    squares.
    """
    vectors, sizes, _ = np.linalg.svd(columns - columns.mean(axis=0), full_matrices=False)
    return vectors[:, sizes**2 > least]


def previous(values: Array, observed: Array) -> Array:
    """At each step, the value at the last observed step before it. The first is its own."""
    if observed.all():
        return np.concatenate([values[:1], values[:-1]])
    steps = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    last = np.maximum(np.maximum.accumulate(steps * observed, axis=0), observed.argmax(axis=0))
    return np.take_along_axis(values, np.concatenate([last[:1], last[:-1]]), axis=0) * observed


def long_run_variance(rest: Array, observed: Array) -> Array:
    """σ² (1 + φ) / (1 − φ) of residuals that are taken for an AR(1), with φ from 0 to 0.95."""
    squares = dot(rest, rest)
    phi = np.clip(ratio(dot(rest, previous(rest, observed)), squares), 0, 0.95)
    return ratio(squares, observed.sum(axis=0)) * (1 + phi) / (1 - phi)


def before(values: Array) -> Array:
    """The sum over earlier steps."""
    sums = np.empty(values.shape)
    sums[0], sums[1:] = 0, values[:-1]
    return running_sum(sums)


def step_gains(centred: Array, observed: Array) -> Array:
    """The sum of squares that a step at each split explains."""
    observed = narrow(observed)
    k, count = before(observed), observed.sum(axis=0)
    sums = before(centred)
    sums *= sums
    return sums * ratio(count, k * (count - k))


def best_split(centred: Array, observed: Array) -> Array:
    """Each cell's least-squares step."""
    return first_peak(step_gains(centred, observed))
