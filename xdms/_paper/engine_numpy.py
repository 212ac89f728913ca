"""The two passes in vectorised NumPy, on tiles that fit the processor's cache."""

from collections.abc import Iterator

import numpy as np

from .._shared.cumulative import running_sum
from .._shared.fill_values import VAST
from .._shared.types import TIE, Array, first_peak
from .interface import HALO, LEAVE_OUT_FLOOR, Scaling, State, Step, StepSums
from .types import Profile

_TILE = 2**17  # values


def _tiles(x: Array) -> Iterator[tuple[slice, slice]]:
    """Rows and cells of each tile, earlier rows first."""
    n, p = x.shape
    rows = min(n, max(128, _TILE // p))
    cells = _TILE // rows
    for first in range(0, p, cells):
        for start in range(0, n, rows):
            yield slice(start, min(start + rows, n)), slice(first, first + cells)


class _Scratch:
    """Buffers that tiles reuse. Fresh ones would each cost page faults, which threads queue for."""

    def __init__(self) -> None:
        self._buffers: dict[str, Array] = {}

    def __call__(self, name: str, rows: int, cells: int) -> Array:
        if name not in self._buffers or self._buffers[name].size < rows * cells:
            self._buffers[name] = np.empty((rows + 1) * cells)
        return self._buffers[name][: rows * cells].reshape(rows, cells)


def sum_steps(x: Array, active: Array) -> StepSums:
    sums, present, huge = np.zeros((3, x.shape[1])), np.zeros(len(x), bool), False
    scratch = _Scratch()
    with np.errstate(invalid="ignore", over="ignore"):
        for rows, cells in _tiles(x):
            part, own = x[max(rows.start - 1, 0) : rows.stop, cells], x[rows, cells]
            tile = scratch("tile", *part.shape)
            np.subtract(part, x[0, cells], out=tile, dtype=float)
            d = np.subtract(tile[1:], tile[:-1], out=scratch("d", len(tile) - 1, tile.shape[1]))
            total, squares = tile[-len(own) :].sum(axis=0), np.einsum("tc,tc->c", d, d)
            sums[1, cells] += total
            sums[2, cells] += squares
            if squares.max() + float(np.abs(own[0]).max()) <= VAST / 2:  # nor any NaN
                sums[0, cells] += len(own)
                present[rows] |= active[cells].any()
            else:
                found = ~np.isnan(own)
                sums[0, cells] += found.sum(axis=0)
                present[rows] |= (found & active[cells]).any(axis=1)
                size = np.abs(own, out=tile[-len(own) :])
                huge |= bool(((size >= VAST) & active[cells]).any())
    return StepSums(sums, present, huge)


def sum_about(x: Array, origin: Array) -> Array:
    sums, scratch = np.zeros(x.shape[1]), _Scratch()
    for rows, cells in _tiles(x):
        part = x[rows, cells]
        sums[cells] += np.subtract(part, origin[cells], out=scratch("x", *part.shape)).sum(axis=0)
    return sums


def scan_steps(x: Array, before: Array, scaling: Scaling, steps: Array, state: Array) -> Array:
    profiles, scratch = np.zeros((len(Profile), len(steps))), _Scratch()
    for rows, cells in _tiles(x):
        own = Scaling(*(part[cells] for part in scaling))
        used = own.inverse > 0
        if not used.any():
            continue
        parts = [before[rows.start :, cells], x[max(0, rows.start - HALO) : rows.stop, cells]]
        padded = slice(rows.start, len(steps) if rows.stop == len(x) else rows.stop)
        if padded != rows:
            parts.append(x[-1:, cells])
        z = np.concatenate(parts, out=scratch("z", HALO + padded.stop - padded.start, used.size))
        z[:, ~used] = 0
        z -= np.where(used, own.origin, 0)
        z -= np.where(used, own.mean, 0)
        z *= own.inverse
        real = z[HALO - 1 : HALO + rows.stop - rows.start]
        _cusums(real, own, steps[rows], state[:, cells], profiles[:, rows], scratch)
        _differences(z, own.weights, steps[padded], profiles[:, padded], scratch)
    return profiles


def _cusums(
    values: Array, scaling: Scaling, steps: Array, state: Array, out: Array, scratch: _Scratch
) -> None:
    """`values` starts one step early."""
    z, earlier = values[1:], values[:-1]
    sums = scratch("a", *z.shape)
    sums[0], sums[1:] = state[State.CUSUM], z[:-1]
    running_sum(sums)
    state[State.CUSUM] = sums[-1] + z[-1]
    state[State.RAMP] += sums.sum(axis=0)
    state[State.SQUARES] += np.einsum("tc,tc->c", z, z)
    if steps[:, Step.COS].any():
        state[State.COS] += np.einsum("tc,t->c", z, steps[:, Step.COS])
        state[State.SIN] += np.einsum("tc,t->c", z, steps[:, Step.SIN])
    squares = np.square(sums, out=scratch("b", *z.shape))
    if (scaling.gain != 1).any():
        squares *= scaling.gain
    out[Profile.SUM] += np.einsum("tc,c->t", squares, scaling.weights) * steps[:, Step.SUM]
    squares *= steps[:, Step.MAX, None]
    np.maximum(out[Profile.MAX], squares.max(axis=1), out=out[Profile.MAX])
    inside = np.flatnonzero(steps[:, Step.INSIDE])
    if inside.size:
        largest = squares[inside[0] : inside[-1] + 1].max(axis=0)
        np.maximum(state[State.INSIDE], largest, out=state[State.INSIDE])
    peak = first_peak(squares), np.arange(z.shape[1])
    found = [squares[peak], steps[peak[0], Step.NUMBER], sums[peak], z[peak] - earlier[peak]]
    better = squares[peak] > state[State.BEST] * (1 + TIE)
    np.copyto(state[State.BEST : State.INSIDE], found, where=better)


def _differences(z: Array, weights: Array, steps: Array, out: Array, scratch: _Scratch) -> None:
    def back(values: Array, lag: int) -> Array:
        return values[len(values) - len(steps) - lag : len(values) - lag]

    def add(row: Profile, a: Array, b: Array, factor: float = 1) -> None:
        if (weights == 1).all():
            out[row] += factor * np.einsum("tc,tc->t", a, b)
        else:
            out[row] += factor * np.einsum("tc,tc,c->t", a, b, weights)

    n, width = steps[0, Step.LENGTH], z.shape[1]
    d = np.subtract(z[1:], z[:-1], out=scratch("a", len(z) - 1, width))
    whole, squares = 2 * (n - 1), np.square(d, out=scratch("b", *d.shape))
    kept, terms = scratch("c", len(steps), width), scratch("d", len(steps), width)
    np.subtract(whole, back(squares, 0), out=kept)
    kept -= back(squares, 1)
    kept -= back(squares, 2)
    for row, size, join in ((Profile.FOURTH, 3, Step.JOIN3), (Profile.TRACE, 4, Step.JOIN4)):
        kept -= back(squares, size)
        left_out = np.subtract(back(z, 0), back(z, size + 1), out=terms)
        left_out[steps[:, join] == 0] = 0
        left_out *= left_out
        left_out += kept
        if left_out.min() <= LEAVE_OUT_FLOOR * whole:
            left_out[left_out <= LEAVE_OUT_FLOOR * whole] = np.inf
        add(row, np.divide(back(d, 1), left_out, out=terms), back(d, size - 1), 2 * (n - size - 1))
    add(Profile.MEMORY, np.subtract(back(z, 0), back(z, 3), out=terms), back(d, 1))
    add(Profile.SQUARE, back(d, 1), back(d, 1))
    add(Profile.QUARTIC, back(squares, 1), back(squares, 1))
