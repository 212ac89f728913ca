"""The two passes of the paper's test, compiled. `engine_numpy` is the plain version: read it first.

Each pass takes a tile of cells through all time steps, with their state in the cache. Every inner
loop runs across cells, where it vectorises. To keep it so, the loops multiply by 0 or 1 where plain
code would branch, and the working arrays are flat: cell `j` of a row is at ``work[_ROW_NAME + j]``.
A tile starts at cell `first`, and has `width` cells.

The first pass is `sum_steps`. The second is `scan_steps`, in which `_cusum_rows` updates the cells'
`State`. The sums of differences are written twice, and must be changed together: `_difference_pair`
is the fast way, and `_difference_row` serves where that cannot.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .._engines.jit import aligned, entry, finite, prefetch, strict
from .._shared.fill_values import VAST
from .._shared.noise_sums import LEAVE_OUT_FLOOR
from .._shared.types import TIE, Array
from .interface import HALO, Scaling, State, Step, StepSums
from .types import Profile

# These sizes suit the caches of common processors. They are judgements, and affect only the speed.

_WIDTH = 512  # cells in a tile
_BUFFERED = 32  # standardised steps that are kept before the buffer starts over
_DEPTH = 128  # steps that are transposed at once
_AHEAD = 4  # steps that are prefetched
# Rows of a constant length let the compiler see that they do not overlap. The padding keeps them
# from sharing cache sets.
_ROW = _WIDTH + 8
_LONG_ROW = 4096 + 8  # the first pass does little work, and gains more from long runs of memory

# Where each row starts in the first pass's working array. The first three are those of `StepSums`.
_COUNT, _TOTAL, _DIFFERENCES, _ORIGIN, _LAST, _ACTIVE = (row * _LONG_ROW for row in range(6))

# The same for the second pass's working array, which holds the `State` and two rows of `Scaling`.
_N_STATE = len(State)
_CUSUM = State.CUSUM * _ROW
_PEAK = State.PEAK * _ROW
_PEAK_SPLIT = State.PEAK_SPLIT * _ROW
_PEAK_CUSUM = State.PEAK_CUSUM * _ROW
_PEAK_JUMP = State.PEAK_JUMP * _ROW
_INSIDE = State.INSIDE * _ROW
_SQUARES = State.SQUARES * _ROW
_COS = State.COS * _ROW
_SIN = State.SIN * _ROW
_CUSUM_TOTAL = State.CUSUM_TOTAL * _ROW
_GAIN, _WEIGHT = _N_STATE * _ROW, (_N_STATE + 1) * _ROW

# The same for `scales`, which holds the rest of a tile's `Scaling`.
_SCALE_ORIGIN, _SCALE_MEAN, _SCALE_INVERSE = 0, _ROW, 2 * _ROW


class _Strides(NamedTuple):
    """The shape of (step, cell) values, and how far apart neighbours lie in their flat view."""

    n_steps: int
    n_cells: int
    row_stride: int
    cell_stride: int


def _flatten(x: Array) -> tuple[Array, _Strides]:
    """Return a flat read-only view of any layout, so that numba compiles once for each dtype."""
    rows, cells = (stride // x.itemsize for stride in x.strides)
    if min(rows, cells) < 0 or 1 not in (rows, cells) or not x.flags.aligned:
        x, rows, cells = np.array(x, order="C"), x.shape[1], 1
    span = (x.shape[0] - 1) * rows + (x.shape[1] - 1) * cells + 1
    flat = as_strided(x, (span,), (x.itemsize,), writeable=False)
    return flat, _Strides(len(x), x.shape[1], rows, cells)


@strict
def _transpose(
    flat: Array, cell_stride: int, start: int, rows: int, first: int, width: int, out: Array
) -> None:
    """Copy `rows` steps from `start` into (step, cell) `out`, where time is the last axis."""
    for j in range(0, width - 3, 4):
        at = (first + j) * cell_stride + start
        for ahead in range(8, 12):
            prefetch(flat, at + ahead * cell_stride, rows)
        a, b = flat[at:], flat[at + cell_stride :]
        c, d = flat[at + 2 * cell_stride :], flat[at + 3 * cell_stride :]
        for t in range(rows):
            out[t, j], out[t, j + 1], out[t, j + 2], out[t, j + 3] = a[t], b[t], c[t], d[t]
    for j in range(width - width % 4, width):
        source = flat[(first + j) * cell_stride + start :]
        for t in range(rows):
            out[t, j] = source[t]


@strict
def _sum_rows(
    flat: Array, first: int, stride: int, rows: int, width: int, work: Array, present: Array
) -> bool:
    """Add up to four steps to `work`, mark those `present`, and return if any value is huge.

    The steps are a, b, c and d, and a starts at ``flat[first]``. Four at a time keep more loads in
    flight. If there are fewer, the last is repeated with a weight (wb, wc, wd) of 0.
    """
    a, b = flat[first:], flat[first + min(1, rows - 1) * stride :]
    c, d = flat[first + min(2, rows - 1) * stride :], flat[first + min(3, rows - 1) * stride :]
    wb, wc, wd = 1.0 * (rows > 1), 1.0 * (rows > 2), 1.0 * (rows > 3)
    seen_bits = np.int64(0)  # a bit for each step that has a value, and a fifth for a huge one
    for j in range(width):
        xa, xb, xc, xd = np.float64(a[j]), np.float64(b[j]), np.float64(c[j]), np.float64(d[j])
        origin, last = work[_ORIGIN + j], work[_LAST + j]
        count = (1.0 if xa == xa else 0.0) + (wb if xb == xb else 0.0)
        work[_COUNT + j] += count + (wc if xc == xc else 0.0) + (wd if xd == xd else 0.0)
        total = (xa - origin) + wb * (xb - origin)
        work[_TOTAL + j] += total + (wc * (xc - origin) + wd * (xd - origin))
        squares = (xa - last) ** 2 + (xb - xa) ** 2
        work[_DIFFERENCES + j] += squares + ((xc - xb) ** 2 + (xd - xc) ** 2)
        work[_LAST + j] = xd
        huge = (abs(xa) >= VAST) | (abs(xb) >= VAST) | (abs(xc) >= VAST) | (abs(xd) >= VAST)
        bits = (xa == xa) + 2 * (xb == xb) + 4 * (xc == xc) + 8 * (xd == xd) + 16 * huge
        seen_bits |= bits if work[_ACTIVE + j] > 0 else 0
    for t in range(rows):
        present[t] |= bool(seen_bits >> t & 1)
    return bool(seen_bits >= 16)


@entry
@strict
def _sum_tiles(flat: Array, strides: _Strides, active: Array, sums: Array, present: Array) -> bool:
    """Fill `sums` with the three sums of `StepSums`, and return whether any value is huge."""
    n, p, row_stride, cell_stride = strides
    buffer, work = aligned(0 if cell_stride == 1 else _DEPTH * _ROW), aligned(6 * _LONG_ROW)
    huge, span = False, _LONG_ROW - 8 if cell_stride == 1 else _WIDTH // 2
    for first in range(0, p, span):
        width = min(span, p - first)
        for j in range(width):
            work[_COUNT + j] = work[_TOTAL + j] = work[_DIFFERENCES + j] = 0.0
            work[_ORIGIN + j] = work[_LAST + j] = flat[(first + j) * cell_stride]
            work[_ACTIVE + j] = active[first + j]
        for t in range(0, n, 4):
            rows, seen = min(4, n - t), present[t:]
            if cell_stride == 1:
                huge |= _sum_rows(flat, t * row_stride + first, row_stride, rows, width, work, seen)
                continue
            if t % _DEPTH == 0:
                tile = buffer.reshape(-1, _ROW)
                _transpose(flat, cell_stride, t, min(_DEPTH, n - t), first, width, tile)
            huge |= _sum_rows(buffer, t % _DEPTH * _ROW, _ROW, rows, width, work, seen)
        for row in range(3):
            _copy(work[row * _LONG_ROW :], sums[row, first:], width)
    return huge


def sum_steps(x: Array, active: Array) -> StepSums:
    """Return the first pass's sums."""
    sums, present = np.empty((3, x.shape[1])), np.zeros(len(x), bool)
    huge = _sum_tiles(*_flatten(x), active, sums, present)
    n_values, total, differences = sums
    return StepSums(n_values, total, differences, present, huge)


@entry
@strict
def _sum_about(flat: Array, strides: _Strides, origin: Array, sums: Array) -> None:
    """Fill `sums`, which starts at 0, with each cell's sum about its origin."""
    n, p, row_stride, cell_stride = strides
    if cell_stride != 1:
        for j in range(p):
            series, total = flat[j * cell_stride :], 0.0
            for t in range(n):
                total += series[t] - origin[j]
            sums[j] = total
        return
    # Four steps at a time keep more loads in flight.
    for t in range(0, n - 3, 4):
        a, b = flat[t * row_stride :], flat[(t + 1) * row_stride :]
        c, d = flat[(t + 2) * row_stride :], flat[(t + 3) * row_stride :]
        for j in range(p):
            zero = origin[j]
            sums[j] += ((a[j] - zero) + (b[j] - zero)) + ((c[j] - zero) + (d[j] - zero))
    for t in range(n - n % 4, n):
        a = flat[t * row_stride :]
        for j in range(p):
            sums[j] += a[j] - origin[j]


def sum_about(x: Array, origin: Array) -> Array:
    """Return each cell's sum of ``x - origin``."""
    sums = np.zeros(x.shape[1])
    _sum_about(*_flatten(x), np.require(origin, float, ["C", "W"]), sums)
    return sums


@strict
def _copy(source: Array, target: Array, width: int) -> None:
    """Copy the first `width` values."""
    for j in range(width):
        target[j] = source[j]


@strict
def _standardise(source: Array, width: int, scales: Array, z: Array) -> None:
    """Write one step's standardised values to `z`, with 0 for cells that are not used."""
    for j in range(width):
        inverse = scales[_SCALE_INVERSE + j]
        value = (source[j] - scales[_SCALE_ORIGIN + j] - scales[_SCALE_MEAN + j]) * inverse
        z[j] = value if inverse > 0 else 0.0


@finite
def _cusum_rows(z: Array, rows: int, width: int, steps: Array, work: Array, out: Array) -> None:
    """Add the C² of one or two steps to (step, `Profile`) `out`, and update `work`.

    Taking two steps, a and b, halves the loads and stores of the state. `z` is flat, and starts one
    row before step a. With one step, `has_b` is 0, which cancels all terms of step b. The CUSUM
    of a step is that of the split before it, so it leaves the step itself out.
    """
    has_b, step_a, step_b = 1.0 * (rows - 1), steps[0], steps[rows - 1]
    number = step_a[Step.NUMBER.value]
    factor_a, factor_b = step_a[Step.MAX_FACTOR.value], has_b * step_b[Step.MAX_FACTOR.value]
    inside_a, inside_b = step_a[Step.INSIDE_FACTOR.value], has_b * step_b[Step.INSIDE_FACTOR.value]
    cos_a, cos_b = step_a[Step.COS.value], has_b * step_b[Step.COS.value]
    sin_a, sin_b = step_a[Step.SIN.value], has_b * step_b[Step.SIN.value]
    if cos_a != 0 or sin_a != 0:  # there is a cycle
        for j in range(width):
            a, b = z[_ROW + j], z[2 * _ROW + j]
            work[_COS + j] += a * cos_a + b * cos_b
            work[_SIN + j] += a * sin_a + b * sin_b
    largest_a = largest_b = np.int64(0)
    total_a = total_b = 0.0
    for j in range(width):
        last, a, b = z[j], z[_ROW + j], has_b * z[2 * _ROW + j]
        cusum_a = work[_CUSUM + j]
        cusum_b = cusum_a + a
        square_a, square_b = cusum_a**2 * work[_GAIN + j], cusum_b**2 * work[_GAIN + j]
        total_a += square_a * work[_WEIGHT + j]
        total_b += square_b * work[_WEIGHT + j]
        # Non-negative floats sort like their bits, and only the integer maximum vectorises.
        largest_a = max(largest_a, np.float64(square_a).view(np.int64))
        largest_b = max(largest_b, np.float64(square_b).view(np.int64))
        work[_INSIDE + j] = max(work[_INSIDE + j], max(square_a * inside_a, square_b * inside_b))
        work[_CUSUM + j] = cusum_b + b
        work[_CUSUM_TOTAL + j] += cusum_a + has_b * cusum_b
        work[_SQUARES + j] += a * a + b * b
        b_wins = square_b * factor_b > square_a * factor_a * (1 + TIE)
        peak = square_b * factor_b if b_wins else square_a * factor_a
        split = number + 1 if b_wins else number
        cusum = cusum_b if b_wins else cusum_a
        jump = b - a if b_wins else a - last
        # Arithmetic, not a branch: masked stores are slow on many processors.
        better = 1.0 if peak > work[_PEAK + j] * (1 + TIE) else 0.0
        stays = 1.0 - better
        # The peak and its split only ever grow, so a maximum with 0 leaves them as they are.
        work[_PEAK + j] = max(work[_PEAK + j], better * peak)
        work[_PEAK_SPLIT + j] = max(work[_PEAK_SPLIT + j], better * split)
        work[_PEAK_CUSUM + j] = stays * work[_PEAK_CUSUM + j] + better * cusum
        work[_PEAK_JUMP + j] = stays * work[_PEAK_JUMP + j] + better * jump
    for t in range(rows):
        largest = np.int64(largest_b if t else largest_a).view(np.float64)
        largest *= steps[t, Step.MAX_FACTOR.value]
        out[t, Profile.MAX.value] = max(out[t, Profile.MAX.value], largest)
        out[t, Profile.SUM.value] += (total_b if t else total_a) * steps[t, Step.SUM_FACTOR.value]


@finite
def _difference_row(z: Array, width: int, step: Array, weights: Array, out: Array) -> None:
    """Add one step's products of differences to its (`Profile`,) `out`.

    `z` is flat, and starts `HALO` rows before the step. Below, zk is the value k steps back and dk
    the difference that ends there. `left3` and `left4` are the sums of squared differences without
    three and four steps.
    """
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


@finite
def _difference_pair(z: Array, width: int, steps: Array, weights: Array, out: Array) -> bool:
    """Do `_difference_row` for two steps, which share most terms, and return whether it was done.

    It adds nothing and returns False near the record's start, or if a leave-out sum may be zero.
    `kept3` and `kept4` are `left3` and `left4` before the difference across the hole is added.
    """
    if not steps[0, Step.JOIN4.value]:
        return False
    n = steps[0, Step.LENGTH.value]
    whole = 2 * (n - 1)
    floor, vanishes = LEAVE_OUT_FLOOR * whole, False
    trace_a = fourth_a = memory_a = square_a = quartic_a = 0.0
    trace_b = fourth_b = memory_b = square_b = quartic_b = 0.0
    for j in range(width):
        # Step a ends at z1, and step b at z0.
        z6, z5, z4, z3 = z[j], z[_ROW + j], z[2 * _ROW + j], z[3 * _ROW + j]
        z2, z1, z0 = z[4 * _ROW + j], z[5 * _ROW + j], z[6 * _ROW + j]
        d1, d2, d3, d4 = z1 - z2, z2 - z3, z3 - z4, z4 - z5
        both = whole - d1 * d1 - d2 * d2 - d3 * d3
        kept3_a, kept3_b = both - d4 * d4, both - (z0 - z1) ** 2
        kept4_a, kept4_b = kept3_a - (z5 - z6) ** 2, kept3_b - d4 * d4
        vanishes |= min(kept4_a, kept4_b) <= floor
        left3_a, left4_a = kept3_a + (z1 - z5) ** 2, kept4_a + (z1 - z6) ** 2
        left3_b, left4_b = kept3_b + (z0 - z4) ** 2, kept4_b + (z0 - z5) ** 2
        weighted_a, weighted_b = weights[j] * d2, weights[j] * d1
        shared_a, shared_b = weighted_a / (left3_a * left4_a), weighted_b / (left3_b * left4_b)
        fourth_a += shared_a * left4_a * d3
        fourth_b += shared_b * left4_b * d2
        trace_a += shared_a * left3_a * d4
        trace_b += shared_b * left3_b * d3
        memory_a += weighted_a * (z1 - z4)
        memory_b += weighted_b * (z0 - z3)
        square_a += weighted_a * d2
        square_b += weighted_b * d1
        quartic_a += weighted_a * d2 * (d2 * d2)
        quartic_b += weighted_b * d1 * (d1 * d1)
    if vanishes:
        return False
    for t in range(2):
        out[t, Profile.TRACE.value] += (trace_b if t else trace_a) * 2 * (n - 5)
        out[t, Profile.FOURTH.value] += (fourth_b if t else fourth_a) * 2 * (n - 4)
        out[t, Profile.MEMORY.value] += memory_b if t else memory_a
        out[t, Profile.SQUARE.value] += square_b if t else square_a
        out[t, Profile.QUARTIC.value] += quartic_b if t else quartic_a
    return True


@strict
def _load_tile(
    scaling: Scaling, state: Array, first: int, width: int, work: Array, scales: Array
) -> None:
    """Copy a tile's state and scaling into the flat arrays `work` and `scales`."""
    for row in range(_N_STATE):
        _copy(state[row, first:], work[row * _ROW :], width)
    _copy(scaling.gain[first:], work[_GAIN:], width)
    _copy(scaling.weights[first:], work[_WEIGHT:], width)
    _copy(scaling.origin[first:], scales[_SCALE_ORIGIN:], width)
    _copy(scaling.mean[first:], scales[_SCALE_MEAN:], width)
    _copy(scaling.inverse[first:], scales[_SCALE_INVERSE:], width)


@entry
@strict
def _scan_tiles(
    flat: Array,
    strides: _Strides,
    halo: Array,
    scaling: Scaling,
    steps: Array,
    state: Array,
    profiles: Array,
) -> None:
    """Run the second pass: update `state`, and add to the (step, `Profile`) `profiles`.

    Each step is standardised into a short buffer `z`, and every second step the last two are
    scanned. When the buffer is full, its last `HALO` rows move to its start.
    """
    n, p, row_stride, cell_stride = strides
    z, work = aligned((HALO + _BUFFERED) * _ROW), aligned((_N_STATE + 2) * _ROW)
    tile, weights = z.reshape(-1, _ROW), work[_WEIGHT:]
    scales = aligned(3 * _ROW)
    transposed = aligned(0 if cell_stride == 1 else _DEPTH * _ROW).reshape(-1, _ROW)
    for first in range(0, p, _WIDTH):
        width = min(_WIDTH, p - first)
        _load_tile(scaling, state, first, width, work, scales)
        for t in range(HALO):
            _standardise(halo[t * p + first :], width, scales, tile[t])
        for start in range(0, n, _BUFFERED):
            rows = min(_BUFFERED, n - start)
            for i in range(rows):
                t, now = start + i, tile[HALO + i]
                # Asking for a whole row at once would stall, so it is fetched in thirds.
                ahead, third = (t + _AHEAD) * row_stride + first, width // 3 + 1
                prefetch(flat, ahead, third)
                if cell_stride == 1:
                    _standardise(flat[t * row_stride + first :], width, scales, now)
                else:
                    if t % _DEPTH == 0:
                        depth = min(_DEPTH, n - t)
                        _transpose(flat, cell_stride, t, depth, first, width, transposed)
                    _standardise(transposed[t % _DEPTH], width, scales, now)
                prefetch(flat, ahead + third, third)
                if not i % 2 and i < rows - 1:  # wait for the second step of the pair
                    prefetch(flat, ahead + 2 * third, third)
                    continue
                count = i % 2 + 1
                window = z[(i + 1 - count) * _ROW :]
                factors, out = steps[t + 1 - count :], profiles[t + 1 - count :]
                if count == 1 or not _difference_pair(window, width, factors, weights, out):
                    for k in range(count):
                        _difference_row(window[k * _ROW :], width, factors[k], weights, out[k])
                prefetch(flat, ahead + 2 * third, third)
                _cusum_rows(window[(HALO - 1) * _ROW :], count, width, factors, work, out)
            for i in range(HALO):
                _copy(tile[rows + i], tile[i], width)
        if len(steps) > n:  # the record's last step is repeated, to close the last differences
            _copy(tile[HALO - 1], tile[HALO], width)
            _difference_row(z, width, steps[n], weights, profiles[n])
        for row in range(_N_STATE):
            _copy(work[row * _ROW :], state[row, first:], width)


def scan_steps(x: Array, before: Array, scaling: Scaling, steps: Array, state: Array) -> Array:
    """Run the second pass, and return the block's profiles."""
    profiles = np.zeros((len(steps), len(Profile)))
    # Arrays that crossed a network arrive read-only, which numba would compile anew for.
    scaling = Scaling(*(np.require(field, float, ["C", "W"]) for field in scaling))
    steps = np.require(steps, float, ["C", "W"])
    halo, _ = _flatten(np.array(before, order="C"))
    _scan_tiles(*_flatten(x), halo, scaling, steps, state, profiles)
    return profiles.T
