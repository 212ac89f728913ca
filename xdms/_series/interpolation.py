"""Recognise series that were interpolated from coarser time steps.

Such a series has fewer independent values than steps, in a way that the noise model cannot follow.
All arrays are (time, cell), with NaN for gaps.
"""

import numpy as np

from .._shared.types import Array
from .bad_values import off_both_lines
from .regression import ratio

#: The fewest bends or jumps, all of different sizes, that count. A line, a ramp or a pulse has
#: fewer, and the jumps of a coarse instrument have only a few sizes.
_FEWEST_SIZES = 5
#: At least this share of the steps lies on a straight stretch, or repeats the step before.
_LEAST_SHARE_FILLED = 0.3
#: A bend under this share of the cell's root mean square bend is put down to rounded values.
_SLIGHT_BEND = 0.1
#: Single precision can bend a straight line by this share of the values' size.
_ROUNDING = 3 * float(np.finfo(np.float32).eps)
#: The share of the bends or jumps that may break the pattern.
_EXCEPTIONS = 0.1
#: Coarse steps differ in length by up to this share, as months do, and most of them must agree.
_LENGTH_TOLERANCE, _SHARE_OF_USUAL_LENGTH = 0.15, 0.7
#: Whether a long record can be interpolated at all is judged from about this many of its steps.
_SCREENED_STEPS = 192


def _has_many_sizes(changes: Array) -> Array:
    """Return whether each cell's changes, which are 0 where there is none, vary in size."""
    sizes = np.sort(np.abs(changes), axis=0)
    return np.asarray((np.diff(sizes, axis=0) > 1e-3 * sizes[-1]).sum(axis=0) >= _FEWEST_SIZES)


def _slight(bends: Array) -> Array:
    """Return the size up to which each cell's bends count as none."""
    mean_square = ratio(np.nansum(bends**2, axis=0), (~np.isnan(bends)).sum(axis=0))
    return np.asarray(_SLIGHT_BEND * np.sqrt(mean_square))


def _is_often(condition: Array, values: Array, share: float = _LEAST_SHARE_FILLED) -> Array:
    return np.asarray(condition.sum(axis=0) >= share * (~np.isnan(values)).sum(axis=0))


def _is_linear(x: Array, time: Array) -> Array:
    """Return whether each cell consists of straight stretches that meet at many corners."""
    by_count, by_time = off_both_lines(x, time, np.arange(1, len(x) - 1))
    bends = np.where(np.abs(by_count) < np.abs(by_time), by_count, by_time)
    slight = np.maximum(_slight(bends), _ROUNDING * np.fmax.reduce(np.abs(x), axis=0))
    bent = np.abs(bends) > slight
    corners = np.where(bent, bends, 0)
    # A corner bends one step, or the two around it the same way. Jumps and noise bend both ways.
    zigzags = (corners[1:] * corners[:-1] < 0).sum(axis=0)
    curves = (bent[2:] & bent[1:-1] & bent[:-2]).sum(axis=0)
    n_corners = (bent[1:] & ~bent[:-1]).sum(axis=0) + bent[0]
    linear = _is_often(np.abs(bends) <= slight, bends) & (n_corners >= _FEWEST_SIZES)
    linear &= zigzags + curves <= _EXCEPTIONS * n_corners
    linear[linear] = _has_many_sizes(corners[:, linear])
    return linear


def _is_repeated(x: Array) -> Array:
    """Return whether each cell holds its value for the same number of steps, time after time."""
    jumps = np.diff(x, axis=0)
    moves = np.abs(jumps) > 0
    repeated = _is_often(jumps == 0, jumps) & (moves.sum(axis=0) >= _FEWEST_SIZES)
    repeated &= (moves[1:] & moves[:-1]).sum(axis=0) <= _EXCEPTIONS * moves.sum(axis=0)
    repeated[repeated] = _has_many_sizes(np.nan_to_num(jumps[:, repeated]))
    for cell in np.flatnonzero(repeated):
        lengths = np.diff(np.flatnonzero(moves[:, cell]))
        usual = np.sort(lengths)[lengths.size // 2]
        agree = np.abs(lengths - usual) <= np.rint(_LENGTH_TOLERANCE * usual)
        repeated[cell] = agree.mean() >= _SHARE_OF_USUAL_LENGTH
    return repeated


def count_interpolated(x: Array, time: Array) -> int:
    """Return the number of cells that look interpolated, linearly or by repeating values."""
    if len(x) < 2 * _FEWEST_SIZES:
        return 0
    # Three steps in a row, so that the sample cannot fall on the corners alone.
    stride = max(3, 3 * len(x) // _SCREENED_STEPS)
    steps = (np.arange(1, len(x) - 3, stride)[:, None] + np.arange(3)).ravel()
    by_count, by_time = off_both_lines(x, time, steps)
    bends = np.minimum(np.abs(by_count), np.abs(by_time))
    filled = (bends <= _slight(bends)) | (x[steps] == x[steps - 1])
    candidates = x[:, _is_often(filled, bends, 0.8 * _LEAST_SHARE_FILLED)]
    if not candidates.size:
        return 0
    return int((_is_linear(candidates, time) | _is_repeated(candidates)).sum())
