"""The two passes in vectorised NumPy, on tiles that fit the processor's cache.

`interface.Engine` says what the public functions take and return. `z` stands for standardised
values, and `d` for the differences of neighbouring steps. Both are (step, cell).
"""

from collections.abc import Iterator

import numpy as np

from .._shared.cumulative import running_sum
from .._shared.fill_values import VAST
from .._shared.noise_sums import LEAVE_OUT_FLOOR
from .._shared.types import TIE, Array, first_peak
from .interface import HALO, Scaling, State, Step, StepSums
from .types import Profile

#: The values in a tile, which is 1 MB of float64. A judgement, which affects only the speed.
_TILE = 2**17


def _tiles(x: Array) -> Iterator[tuple[slice, slice]]:
    """Yield the rows and the cells of each tile, earlier rows first."""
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
        """Return the buffer of that name as (rows, cells), with arbitrary contents."""
        if name not in self._buffers or self._buffers[name].size < rows * cells:
            self._buffers[name] = np.empty((rows + 1) * cells)
        return self._buffers[name][: rows * cells].reshape(rows, cells)


def sum_steps(x: Array, active: Array) -> StepSums:
    """Return the first pass's sums."""
    n_values, total, differences = np.zeros((3, x.shape[1]))
    present, huge, scratch = np.zeros(len(x), bool), False, _Scratch()
    with np.errstate(invalid="ignore", over="ignore"):
        for rows, cells in _tiles(x):
            values = x[rows, cells]
            with_previous = x[max(rows.start - 1, 0) : rows.stop, cells]
            shifted = scratch("tile", *with_previous.shape)
            np.subtract(with_previous, x[0, cells], out=shifted, dtype=float)
            d = scratch("d", len(shifted) - 1, shifted.shape[1])
            np.subtract(shifted[1:], shifted[:-1], out=d)
            squares = np.einsum("tc,tc->c", d, d)
            total[cells] += shifted[-len(values) :].sum(axis=0)
            differences[cells] += squares
            # This fails if any value is NaN or vast, so most tiles need no look at each value.
            if squares.max() + float(np.abs(values[0]).max()) <= VAST / 2:
                n_values[cells] += len(values)
                present[rows] |= active[cells].any()
            else:
                observed = ~np.isnan(values)
                n_values[cells] += observed.sum(axis=0)
                present[rows] |= (observed & active[cells]).any(axis=1)
                size = np.abs(values, out=shifted[-len(values) :])
                huge |= bool(((size >= VAST) & active[cells]).any())
    return StepSums(n_values, total, differences, present, huge)


def sum_about(x: Array, origin: Array) -> Array:
    """Return each cell's sum of ``x - origin``."""
    sums, scratch = np.zeros(x.shape[1]), _Scratch()
    for rows, cells in _tiles(x):
        tile = x[rows, cells]
        sums[cells] += np.subtract(tile, origin[cells], out=scratch("x", *tile.shape)).sum(axis=0)
    return sums


def scan_steps(x: Array, before: Array, scaling: Scaling, steps: Array, state: Array) -> Array:
    """Run the second pass, and return the block's profiles."""
    profiles, scratch = np.zeros((len(Profile), len(steps))), _Scratch()
    for rows, cells in _tiles(x):
        tile_scaling = Scaling(*(field[cells] for field in scaling))
        used = tile_scaling.inverse > 0
        if not used.any():
            continue
        pieces = [before[rows.start :, cells], x[max(0, rows.start - HALO) : rows.stop, cells]]
        padded = slice(rows.start, len(steps) if rows.stop == len(x) else rows.stop)
        if padded != rows:  # the record's last step is repeated, to close the last differences
            pieces.append(x[-1:, cells])
        z = np.concatenate(pieces, out=scratch("z", HALO + padded.stop - padded.start, used.size))
        z[:, ~used] = 0
        z -= np.where(used, tile_scaling.origin, 0)
        z -= np.where(used, tile_scaling.mean, 0)
        z *= tile_scaling.inverse
        unpadded = z[HALO - 1 : HALO + rows.stop - rows.start]
        _add_cusums(
            unpadded, tile_scaling, steps[rows], state[:, cells], profiles[:, rows], scratch
        )
        _add_differences(z, tile_scaling.weights, steps[padded], profiles[:, padded], scratch)
    return profiles


def _add_cusums(
    values: Array, scaling: Scaling, steps: Array, state: Array, out: Array, scratch: _Scratch
) -> None:
    """Add a tile's C² to the MAX and SUM profiles in `out`, and update the cells' `state`.

    `values` is standardised, and starts one step before the tile.
    """
    z, earlier = values[1:], values[:-1]
    sums = scratch("a", *z.shape)
    sums[0], sums[1:] = state[State.CUSUM], z[:-1]
    running_sum(sums)
    state[State.CUSUM] = sums[-1] + z[-1]
    state[State.CUSUM_TOTAL] += sums.sum(axis=0)
    state[State.SQUARES] += np.einsum("tc,tc->c", z, z)
    if steps[:, Step.COS].any():
        state[State.COS] += np.einsum("tc,t->c", z, steps[:, Step.COS])
        state[State.SIN] += np.einsum("tc,t->c", z, steps[:, Step.SIN])
    squares = np.square(sums, out=scratch("b", *z.shape))
    if (scaling.gain != 1).any():
        squares *= scaling.gain
    out[Profile.SUM] += np.einsum("tc,c->t", squares, scaling.weights) * steps[:, Step.SUM_FACTOR]
    squares *= steps[:, Step.MAX_FACTOR, None]
    np.maximum(out[Profile.MAX], squares.max(axis=1), out=out[Profile.MAX])
    inside = np.flatnonzero(steps[:, Step.INSIDE_FACTOR])
    if inside.size:
        largest = squares[inside[0] : inside[-1] + 1].max(axis=0)
        np.maximum(state[State.INSIDE], largest, out=state[State.INSIDE])
    split = first_peak(squares)
    peak = split, np.arange(z.shape[1])
    # The rows PEAK, PEAK_SPLIT, PEAK_CUSUM and PEAK_JUMP of the state.
    at_peak = [squares[peak], steps[split, Step.NUMBER], sums[peak], z[peak] - earlier[peak]]
    better = squares[peak] > state[State.PEAK] * (1 + TIE)
    np.copyto(state[State.PEAK : State.INSIDE], at_peak, where=better)


def _add_differences(z: Array, weights: Array, steps: Array, out: Array, scratch: _Scratch) -> None:
    """Add a tile's products of differences to the other five profiles in `out`.

    `z` starts `HALO` steps before the tile. T and F divide each product by the cell's variance
    without the three or four steps that the product uses. That is the whole sum of squared
    differences, less those that touch these steps, plus the one across the hole that they leave.
    """

    def back(values: Array, lag: int) -> Array:
        """Return, for each step of the tile, the row that lies `lag` steps before it."""
        return values[len(values) - len(steps) - lag : len(values) - lag]

    def add(row: Profile, a: Array, b: Array, factor: float = 1) -> None:
        """Add the weighted sum over cells of `factor` · a · b to a profile."""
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
