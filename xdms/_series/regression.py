"""Per-cell least squares on series with gaps.

Values are (time, cell), and 0 where not observed. What is the same in all cells, such as the mask
of complete series, may have a single column.
"""

from collections.abc import Iterable

import numpy as np

from .._paper.engine_numpy import running_sum
from .._shared.types import Array, first_peak

#: A regressor with no more than this share of its sum of squares left explains nothing new.
COLLINEAR = 1e-9
#: OpenBLAS does up to this many multiplications without starting threads, which would fight dask's.
_ONE_THREAD = 2**18


def dot(a: Array, b: Array) -> Array:
    """Products summed over time."""
    return np.einsum("t...,t...->...", a, b)


def product(a: Array, b: Array, out: Array | None = None) -> Array:
    """``a @ b``, in pieces that BLAS does in the calling thread."""
    (rows, inner), columns = a.shape, b.shape[1]
    if rows * inner * columns <= _ONE_THREAD:
        return np.matmul(a, b, out=out)
    width = min(columns, max(32, _ONE_THREAD // (rows * inner)))
    height = min(rows, max(1, _ONE_THREAD // (inner * width)))
    out = np.empty((rows, columns)) if out is None else out
    for own_rows, tall in _pieces(rows, height):
        for own_columns, wide in _pieces(columns, width):
            left = a[own_rows].reshape(-1, 1, tall, inner)
            right = b[:, own_columns].reshape(inner, -1, wide).swapaxes(0, 1)
            target = out[own_rows, own_columns].reshape(len(left), tall, len(right), wide)
            np.matmul(left, right, out=target.swapaxes(1, 2))
    return out


def _pieces(length: int, size: int) -> list[tuple[slice, int]]:
    """The stretch that holds whole pieces of `size`, and any rest, each with its pieces' size."""
    whole = length - length % size
    return [(slice(whole), size), *[(slice(whole, length), length - whole)] * (whole < length)]


def ratio(top: Array | float, bottom: Array | float, floor: Array | float = 0.0) -> Array:
    """`top / bottom`, and 0 where `bottom` is not above `floor`."""
    return top / np.where(bottom > floor, bottom, np.inf)


def narrow(observed: Array) -> Array:
    """The mask as one column, if it has no gap."""
    return observed[:, :1] if observed.all() else observed


def group_means(values: Array, observed: Array, groups: Array | None) -> Array:
    """The mean of each step's group, at every step. Groups are numbered from 0."""
    if groups is None:
        return ratio(values.sum(axis=0), observed.sum(axis=0))[None]
    order = np.argsort(groups, kind="stable")
    starts = np.searchsorted(groups[order], np.arange(groups.max() + 1))
    sums = np.add.reduceat(values[order], starts)
    return ratio(sums, np.add.reduceat(observed[order], starts, dtype=float))[groups]


def centre(values: Array, observed: Array, groups: Array | None) -> Array:
    """Take out a mean for each group."""
    return (values - group_means(values, observed, groups)) * observed


def less(values: Array, basis: Iterable[Array]) -> Array:
    """Take out what orthonormal regressors explain."""
    for vector in basis:
        values = values - vector * dot(vector, values)
    return values


def beside(basis: Array, values: Array) -> Array:
    """The same for orthonormal columns that all cells share."""
    return values - product(basis, product(basis.T, values))


def unit_beside(vector: Array, basis: Iterable[Array], original: Array) -> Array:
    """What `basis` leaves of `vector`, at unit length. It is 0 if next to nothing of `original`."""
    rest = less(vector, basis)
    return rest * np.sqrt(ratio(1.0, dot(rest, rest), COLLINEAR * dot(original, original)))


def orthonormal(
    columns: Array, observed: Array, groups: Array | None, time: Array | None = None
) -> list[Array]:
    """For each cell, a basis of the (time, regressor) `columns`, net of what `flatten` takes."""
    basis: list[Array] = []
    for column in columns.T:
        seen = column[:, None] * observed
        basis.append(unit_beside(flatten(seen, observed, groups, time), basis, seen))
    return basis


def residuals(values: Array, observed: Array, groups: Array | None, columns: Array) -> Array:
    """Take out a mean for each group, and the (time, regressor) `columns`."""
    observed = narrow(observed)
    return less(centre(values, observed, groups), orthonormal(columns, observed, groups))


def coefficient(
    regressor: Array, values: Array, observed: Array, groups: Array | None, columns: Array
) -> Array:
    """The coefficient of `regressor`, fitted with the groups' means and `columns`, or else NaN."""
    seen = regressor * narrow(observed)
    own = residuals(seen, observed, groups, columns)
    size = dot(own, own)
    return dot(own, values) / np.where(size > COLLINEAR * dot(seen, seen), size, np.nan)


def polynomials(time: Array, degree: int) -> Array:
    """Legendre polynomials of degree 1 to `degree` over the span of `time`, as columns."""
    scaled = 2 * (time - time[0]) / (np.ptp(time) or 1) - 1
    return np.polynomial.legendre.legvander(scaled, degree)[:, 1:]


def steps_at(splits: Iterable[int], n: int) -> Array:
    """A column for each split, which is 0 before it and 1 from it on."""
    return 1.0 * (np.arange(n)[:, None] >= np.array(list(splits), int))


def kinks_at(time: Array, knots: Iterable[float]) -> Array:
    """A column for each knot, which is 0 until that time and then rises steadily."""
    return np.maximum(time[:, None] - np.array(list(knots), float), 0) / (np.ptp(time) or 1)


def span(columns: Array) -> Array:
    """Orthonormal columns, in order, for a constant and `columns`. Needless ones are 0."""
    columns = np.hstack([np.ones((len(columns), 1)), columns])
    floors, basis = COLLINEAR * dot(columns, columns), np.zeros(columns.shape)
    needed = np.flatnonzero(floors)
    while True:
        vectors, triangle = np.linalg.qr(columns[:, needed[: len(columns)]])
        sizes = np.diag(triangle)
        needless = np.flatnonzero(sizes**2 <= floors[needed[: sizes.size]])
        if not needless.size:
            basis[:, needed[: sizes.size]] = vectors * np.sign(sizes)
            return basis
        needed = np.delete(needed, needless[0])


def unit_ramp(time: Array, observed: Array, phase: Array | None) -> Array:
    """Time, standardised within each season."""
    ramp = centre(time[:, None] * observed, observed, phase)
    return ratio(ramp, np.sqrt(group_means(ramp * ramp, observed, phase)), COLLINEAR)


def flatten(values: Array, observed: Array, phase: Array | None, time: Array | None) -> Array:
    """Take out each season's mean and, given `time`, its own trend.

    A shared trend would put a ramp into seasons that have none, such as those in which sea ice is
    always absent.
    """
    values = centre(values, observed, phase)
    if time is not None:
        ramp = unit_ramp(time, observed, phase)
        values -= ramp * group_means(ramp * values, observed, phase)
    return values


def standardise(
    values: Array,
    observed: Array,
    phase: Array | None,
    time: Array | None,
    columns: Array | None = None,
) -> Array:
    """`flatten` values of about unit variance, and give them unit variance in every season.

    Any `columns` are fitted together with the cycle and the trend, and taken out too.
    """
    observed = narrow(observed)
    values = flatten(values, observed, phase, time)
    if columns is not None and columns.size:
        # A season in which a cell never varies must not be given the shape of a regressor.
        live = narrow(observed & (group_means(values * values, observed, phase) > COLLINEAR**2))
        values = less(values, orthonormal(columns, live, phase, time))
    return ratio(values, np.sqrt(group_means(values * values, observed, phase)), COLLINEAR)


def segments(splits: tuple[int, ...], n: int) -> Array:
    """The number of the segment that each step lies in."""
    return np.searchsorted(splits, np.arange(n), side="right")


def previous(values: Array, observed: Array) -> Array:
    """At each step, the value at the last observed step before it. The first is its own."""
    if observed.all():
        return np.concatenate([values[:1], values[:-1]])
    steps = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    last = np.maximum(np.maximum.accumulate(steps * observed, axis=0), observed.argmax(axis=0))
    return np.take_along_axis(values, np.concatenate([last[:1], last[:-1]]), axis=0) * observed


def before(values: Array) -> Array:
    """The sum over earlier steps."""
    sums = np.empty(values.shape)
    sums[0], sums[1:] = 0, values[:-1]
    return running_sum(sums)


def step_gains(centred: Array, observed: Array) -> Array:
    """The sum of squares that a step at each split explains."""
    k, count = before(observed), observed.sum(axis=0)
    return ratio(before(centred) ** 2 * count, k * (count - k))


def best_split(centred: Array, observed: Array) -> Array:
    """Each cell's least-squares step."""
    return first_peak(step_gains(centred, observed))
