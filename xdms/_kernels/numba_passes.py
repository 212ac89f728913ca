"""The two passes of the paper's test, fused.

Tiles of the input are copied to a float64 buffer with cells along its rows, and every inner loop
runs across cells, where it vectorises.
"""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .._types import TIE, Array, Profile
from .interface import HALO, HUGE, LEAVE_OUT_FLOOR, Scaling, State, Step
from .jit import finite, strict

_Layout = tuple[int, int, int, int]  # steps, cells, and their strides in the flat array

_WIDTH = 512
# Rows of a constant length let the compiler see that they do not overlap. The padding keeps them
# from sharing cache sets.
_ROW = _WIDTH + 8
_CUSUM, _BEST, _WHERE, _SIGNED, _JUMP, _INSIDE, _SQUARES, _COS, _SIN, _RAMP = (
    int(row) * _ROW for row in State
)
_GAIN, _WEIGHT = len(State) * _ROW, (len(State) + 1) * _ROW
_N_STATE = len(State)


def _flatten(x: Array) -> tuple[Array, _Layout]:
    """One flat read-only view for any layout, so that numba compiles once for each dtype."""
    rows, cells = (stride // x.itemsize for stride in x.strides)
    if min(rows, cells) < 0 or 1 not in (rows, cells) or not x.flags.aligned:
        x, rows, cells = np.array(x, order="C"), x.shape[1], 1
    span = (x.shape[0] - 1) * rows + (x.shape[1] - 1) * cells + 1
    return as_strided(x, (span,), (x.itemsize,), writeable=False), (len(x), x.shape[1], rows, cells)


@strict
def _tile_shape(layout: _Layout) -> tuple[int, int]:
    return (8, _WIDTH) if layout[3] == 1 else (128, 256)


@strict
def _load(
    flat: Array, layout: _Layout, start: int, rows: int, first: int, width: int, out: Array
) -> None:
    row_stride, cell_stride = layout[2], layout[3]
    if cell_stride == 1:
        for t in range(rows):
            source, target = flat[(start + t) * row_stride + first :], out[t]
            for j in range(width):
                target[j] = source[j]
        return
    for j in range(0, width - 3, 4):
        at = (first + j) * cell_stride + start
        a, b = flat[at:], flat[at + cell_stride :]
        c, d = flat[at + 2 * cell_stride :], flat[at + 3 * cell_stride :]
        for t in range(rows):
            out[t, j], out[t, j + 1], out[t, j + 2], out[t, j + 3] = a[t], b[t], c[t], d[t]
    for j in range(width - width % 4, width):
        source = flat[(first + j) * cell_stride + start :]
        for t in range(rows):
            out[t, j] = source[t]


@strict
def _sum_row(row: Array, width: int, work: Array) -> tuple[bool, bool]:
    """The rows of `work` are count, total, squared differences, origin, last value, active."""
    found = huge = False
    for j in range(width):
        value, active = row[j], work[5 * _ROW + j] > 0
        work[j] += 1.0 if value == value else 0.0
        work[_ROW + j] += value - work[3 * _ROW + j]
        work[2 * _ROW + j] += (value - work[4 * _ROW + j]) ** 2
        work[4 * _ROW + j] = value
        found |= (value == value) & active
        huge |= (abs(value) > HUGE) & active
    return found, huge


@strict
def _sum_tiles(flat: Array, layout: _Layout, active: Array, sums: Array, present: Array) -> bool:
    n, p = layout[0], layout[1]
    depth, span = _tile_shape(layout)
    tile, work = np.empty((depth, _ROW)), np.empty(6 * _ROW)
    any_huge = False
    for first in range(0, p, span):
        width = min(span, p - first)
        for start in range(0, n, depth):
            rows = min(depth, n - start)
            _load(flat, layout, start, rows, first, width, tile)
            if start == 0:
                for j in range(width):
                    work[j] = work[_ROW + j] = work[2 * _ROW + j] = 0.0
                    work[3 * _ROW + j] = work[4 * _ROW + j] = tile[0, j]
                    work[5 * _ROW + j] = active[first + j]
            for t in range(rows):
                found, huge = _sum_row(tile[t], width, work)
                present[start + t] |= found
                any_huge |= huge
        for row in range(3):
            _copy(work[row * _ROW :], sums[row, first:], width)
    return any_huge


def sum_steps(x: Array, active: Array) -> tuple[Array, Array, bool]:
    sums, present = np.empty((3, x.shape[1])), np.zeros(len(x), bool)
    return sums, present, _sum_tiles(*_flatten(x), active, sums, present)


@strict
def _copy(source: Array, target: Array, width: int) -> None:
    for j in range(width):
        target[j] = source[j]


@strict
def _standardise(row: Array, width: int, origin: Array, mean: Array, inverse: Array) -> None:
    for j in range(width):
        value = (row[j] - origin[j] - mean[j]) * inverse[j]
        row[j] = value if inverse[j] > 0 else 0.0


@finite
def _cusum_row(z: Array, last: Array, width: int, step: Array, work: Array, out: Array) -> None:
    number, factor, inside = step[Step.NUMBER.value], step[Step.MAX.value], step[Step.INSIDE.value]
    cos, sin = step[Step.COS.value], step[Step.SIN.value]
    largest, total = np.int64(0), 0.0
    for j in range(width):
        value, cusum = z[j], work[_CUSUM + j]
        square = cusum * cusum * work[_GAIN + j]
        total += square * work[_WEIGHT + j]
        # Non-negative floats sort like their bits, and only the integer maximum vectorises.
        largest = max(largest, np.float64(square).view(np.int64))
        work[_INSIDE + j] = max(work[_INSIDE + j], square * inside)
        work[_CUSUM + j] = cusum + value
        work[_RAMP + j] += cusum
        work[_SQUARES + j] += value * value
        work[_COS + j] += value * cos
        work[_SIN + j] += value * sin
        # Arithmetic, not a branch: masked stores are slow on many processors.
        better = 1.0 if square * factor > work[_BEST + j] * (1 + TIE) else 0.0
        stays = 1.0 - better
        work[_BEST + j] = max(work[_BEST + j], better * square * factor)
        work[_WHERE + j] = max(work[_WHERE + j], better * number)
        work[_SIGNED + j] = stays * work[_SIGNED + j] + better * cusum
        work[_JUMP + j] = stays * work[_JUMP + j] + better * (value - last[j])
    out[Profile.MAX.value] = max(
        out[Profile.MAX.value], np.int64(largest).view(np.float64) * factor
    )
    out[Profile.SUM.value] += total * step[Step.SUM.value]


@finite
def _difference_row(z: Array, width: int, step: Array, weights: Array, out: Array) -> None:
    """`z` is flat, and starts `HALO` rows before the step."""
    n, join3, join4 = step[Step.LENGTH.value], step[Step.JOIN3.value], step[Step.JOIN4.value]
    whole = 2 * (n - 1)
    floor = LEAVE_OUT_FLOOR * whole
    trace = fourth = memory = square = quartic = 0.0
    for j in range(width):
        z5, z4, z3 = z[j], z[_ROW + j], z[2 * _ROW + j]
        z2, z1, z0 = z[3 * _ROW + j], z[4 * _ROW + j], z[5 * _ROW + j]
        d1, d2, d3 = z1 - z2, z2 - z3, z3 - z4
        kept = whole - (z0 - z1) ** 2 - d1 * d1 - d2 * d2 - d3 * d3
        left3 = kept + join3 * (z0 - z4) ** 2
        left4 = kept - (z4 - z5) ** 2 + join4 * (z0 - z5) ** 2
        weighted = weights[j] * d1
        safe3, safe4 = max(left3, floor), max(left4, floor)
        shared = weighted / (safe3 * safe4)  # one division serves both
        fourth += shared * safe4 * (d2 if left3 > floor else 0.0)
        trace += shared * safe3 * (d3 if left4 > floor else 0.0)
        memory += weighted * (z0 - z3)
        square += weighted * d1
        quartic += weighted * d1 * (d1 * d1)
    out[Profile.TRACE.value] += trace * 2 * (n - 5)
    out[Profile.FOURTH.value] += fourth * 2 * (n - 4)
    out[Profile.MEMORY.value] += memory
    out[Profile.SQUARE.value] += square
    out[Profile.QUARTIC.value] += quartic


@strict
def _scan_tiles(
    flat: Array,
    layout: _Layout,
    halo: Array,
    halo_layout: _Layout,
    scaling: Scaling,
    steps: Array,
    state: Array,
    profiles: Array,
) -> None:
    n, p = layout[0], layout[1]
    depth, span = _tile_shape(layout)
    depth = max(depth, 32)
    tile, work = np.empty((HALO + depth + 1, _ROW)), np.empty((_N_STATE + 2) * _ROW)
    z, weights = tile.reshape(-1), work[_WEIGHT:]
    for first in range(0, p, span):
        width = min(span, p - first)
        origin, mean = scaling.origin[first:], scaling.mean[first:]
        inverse = scaling.inverse[first:]
        for row in range(_N_STATE):
            _copy(state[row, first:], work[row * _ROW :], width)
        _copy(scaling.gain[first:], work[_GAIN:], width)
        _copy(scaling.weights[first:], weights, width)
        _load(halo, halo_layout, 0, HALO, first, width, tile)
        for t in range(HALO):
            _standardise(tile[t], width, origin, mean, inverse)
        for start in range(0, n, depth):
            rows = min(depth, n - start)
            _load(flat, layout, start, rows, first, width, tile[HALO:])
            for t in range(rows):
                step, out = steps[start + t], profiles[start + t]
                _standardise(tile[HALO + t], width, origin, mean, inverse)
                _cusum_row(tile[HALO + t], tile[HALO + t - 1], width, step, work, out)
                _difference_row(z[t * _ROW :], width, step, weights, out)
            for t in range(HALO):
                _copy(tile[rows + t], tile[t], width)
        if len(steps) > n:
            _copy(tile[HALO - 1], tile[HALO], width)
            _difference_row(z, width, steps[n], weights, profiles[n])
        for row in range(_N_STATE):
            _copy(work[row * _ROW :], state[row, first:], width)


def scan_steps(x: Array, before: Array, scaling: Scaling, steps: Array, state: Array) -> Array:
    profiles = np.zeros((len(steps), len(Profile)))
    # Arrays that crossed a network arrive read-only, which numba would compile anew for.
    scaling = Scaling(*(np.require(part, float, ["C", "W"]) for part in scaling))
    steps = np.require(steps, float, ["C", "W"])
    _scan_tiles(*_flatten(x), *_flatten(before), scaling, steps, state, profiles)
    return profiles.T
