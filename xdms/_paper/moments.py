"""The first pass: each cell's mean and scale, from runs of time steps that merge."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .. import _engines
from .._shared.census import Census
from .._shared.fill_values import refuse_infinite, without_fill
from .._shared.options import Options
from .._shared.types import Array, Block
from .extremes import Extremes
from .interface import HALO, Engine, Scaling

#: Values that `_lagged_sums` copies at once, so that they fit the processor's cache. A judgement.
_TILE = 2**16


@dataclass(frozen=True)
class Moments:
    """Sums over a run of steps, skipping those at which none of the cells has a value.

    A cell that misses any other step has NaN sums.
    """

    present: Array  # (step,)
    count: Array  # (cell,): of values
    total: Array  # (cell,): about the first value, which keeps large offsets out of the sum
    differences: Array  # (lag - 1, cell): sums of squared differences
    squares: Array | None  # (cell,): about the mean; only for the Bartlett scale
    head: Array  # (step, cell): the first and last few steps, for terms that straddle two runs
    tail: Array
    extremes: Extremes

    @property
    def n(self) -> int:
        """The number of steps that hold data."""
        return int(np.count_nonzero(self.present))

    @cached_property
    def used(self) -> Array:
        """Whether each cell has every step, and varies."""
        used = (self.count == self.n) & (self.differences[0] > 0)
        used[self.extremes.constant_cells()] = False
        return used

    def merge(self, later: Self) -> Self:
        """Return the moments of this run followed by a `later` one."""
        present = np.concatenate([self.present, later.present])
        n, m, lags = self.n, later.n, len(self.differences)
        if not (n and m):
            return replace(self if n else later, present=present)
        later_total = later.total + m * np.subtract(later.head[0], self.head[0], dtype=float)
        differences = self.differences + later.differences
        for lag in range(1, lags + 1):
            for after in range(max(0, lag - n), min(lag, m)):
                across = np.subtract(later.head[after], self.tail[after - lag], dtype=float)
                differences[lag - 1] += across**2
        squares = None
        if self.squares is not None and later.squares is not None:
            between = (later_total / m - self.total / n) ** 2 * (n * m / (n + m))
            squares = self.squares + later.squares + between
        head = self.head if n >= lags else np.concatenate([self.head, later.head])[:lags]
        tail = last_steps(self.tail, later.tail, max(lags, HALO))
        count, total = self.count + later.count, self.total + later_total
        extremes = self.extremes.merge(later.extremes)
        return type(self)(present, count, total, differences, squares, head, tail, extremes)


def last_steps(earlier: Array, later: Array, count: int) -> Array:
    """Return a copy of the last `count` steps of two runs, which keeps neither alive."""
    spare = max(0, count - len(later))
    return np.concatenate([earlier[max(0, len(earlier) - spare) :], later[-count:]])


def measure(block: Block, options: Options, n_total: int) -> Moments:
    """Return the moments of one block of a record with `n_total` steps."""
    engine: Engine = _engines.load(__package__, options.engine)
    x, active = block.values, block.weights > 0
    sums = engine.sum_steps(x, active)
    if sums.huge:
        refuse_infinite(x, active)
        x = without_fill(x)
        sums = engine.sum_steps(x, active)
    present = sums.present
    if not present.all():
        x = x[present]
        if len(x):
            sums = engine.sum_steps(x, active)

    # A cell of weight 0 may hold anything, so it is made to look empty.
    count = np.where(active, sums.n_values, 0).astype(np.int32)
    total = np.where(active, sums.total, np.nan)
    lag1_differences = np.where(active, sums.differences, np.nan)
    if options.variance == "bartlett":
        lags = max(1, options.lags(n_total))
        differences, squares = _lagged_sums(x, active, lags)
    else:
        lags, differences, squares = 1, lag1_differences[None], None
    head = np.where(active, x[:lags], np.nan)
    tail = np.where(active, x[-max(lags, HALO) :], np.nan)
    extremes = Extremes.of(block._replace(values=x), lag1_differences)
    return Moments(present, count, total, differences, squares, head, tail, extremes)


def extend(earlier: Moments | None, block: Block, options: Options, n_total: int) -> Moments:
    """Return the moments of the `earlier` steps followed by one more block."""
    moments = measure(block, options, n_total)
    return moments if earlier is None else earlier.merge(moments)


def _lagged_sums(x: Array, active: Array, lags: int) -> tuple[Array, Array]:
    """Return the `differences` and the `squares` of `Moments`, for `lags` lags."""
    differences, squares = np.zeros((lags, x.shape[1])), np.zeros(x.shape[1])
    if not len(x):
        return differences, squares
    width = max(16, _TILE // len(x))
    for start in range(0, x.shape[1], width):
        cells = slice(start, start + width)
        tile = np.where(active[cells], x[:, cells], np.nan).astype(float)
        tile -= tile[0].copy()
        squares[cells] = tile.var(axis=0) * len(x)
        for lag in range(1, min(lags + 1, len(x))):
            step = tile[lag:] - tile[:-lag]
            differences[lag - 1, cells] = np.einsum("tc,tc->c", step, step)
    return differences, squares


def _bartlett_variance(moments: Moments, lags: int) -> Array:
    """Return each cell's long-run variance, from its autocovariances c(lag).

        σ² = c(0) + 2 Σ (1 − lag / (lags + 1)) · c(lag)

    The products in c(lag) follow from the squared differences, as 2ab = a² + b² − (a − b)².
    """
    assert moments.squares is not None
    n, origin = moments.n, moments.head[0].astype(float)
    variance, ends = moments.squares.copy(), np.zeros_like(origin)
    for lag in range(1, lags + 1):
        for end in (moments.head[lag - 1], moments.tail[-lag]):
            ends += (end - origin - moments.total / n) ** 2
        products = moments.squares - (ends + moments.differences[lag - 1]) / 2
        variance += 2 * (1 - lag / (lags + 1)) * products
    return variance / n


def take_census(moments: Moments) -> Census:
    """Return how many of the cells are used, constant and gappy."""
    n = moments.n
    complete = (moments.count == n) & (n > 0)
    used = int(np.count_nonzero(complete & moments.used))
    n_complete, n_with_data = int(np.count_nonzero(complete)), int(np.count_nonzero(moments.count))
    return Census(moments.present, used, constant=n_complete - used, gappy=n_with_data - n_complete)


def standardise(moments: Moments, weights: Array, options: Options) -> Scaling:
    """Return the scaling of cells, from the moments of their whole record.

    The variance is σ² = Σ (x(t) − x(t − 1))² / (2 (n − 1)), which a step barely inflates.
    """
    n, used = moments.n, moments.used
    variance = np.where(used, moments.differences[0] / (2 * (n - 1)), np.inf)
    gain = np.ones_like(variance)
    if options.variance == "bartlett":
        np.divide(variance, _bartlett_variance(moments, options.lags(n)), out=gain, where=used)
    return Scaling(moments.head[0].astype(float), moments.total / n, variance**-0.5, gain, weights)
