"""Find missing values in disguise: codes such as -999, and the zeros of empty sums.

A real change carries its noise along, whereas a code is the same number each time. Only the
customary codes are set aside, and only where the cell's other values are noisy and far away. Zeros
and other repeated values may be real, so they stay data and are merely reported.

All arrays are (time, cell), with NaN for gaps. Each cell is judged by its values alone.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from .._shared.types import Additive, Array
from .regression import previous, ratio

_NINES = [999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999]
_OF_EITHER_SIGN = [*_NINES, 7777, 8888, 32767, 1e20, 1e30, 1e35, 1e36, 1e37]
#: A positive 99 is left out, because percentages really reach it.
_CUSTOMARY = np.array(
    [-99, -99.9, -99.99, -99.999, -888, -32768, 65535]
    + [sign * code for code in _OF_EITHER_SIGN for sign in (-1, 1)]
)
#: Each code in both precisions, and as it reads when unpacking has left its last digit off by one.
_CODES = np.unique(
    [
        np.nextafter(codes, codes * factor)
        for codes in (_CUSTOMARY, _CUSTOMARY.astype(np.float32))
        for factor in (0, 1, 2)
    ]
)
#: Noise turns between rising and falling at least this often. A pulse or a fading step turns once.
_FEWEST_TURNS = 4
#: Fewer equal values than this may be a coincidence of rounding.
_FEWEST_REPEATS = 3
#: A code that occurs once could be the peak of a fading step, so it must lie this many times the
#: range of the other values away from them.
_RANGES_IF_LONE = 10
#: Any other repeated value must lie this many standard deviations of the noise beyond the rest.
_FAR_FROM_OTHERS = 6.0
#: Zeros are suspect if the mean of the other values is this many standard deviations of their
#: noise away, and at most this share of them lies in the nearer half of that distance.
_FAR_FROM_ZERO, _SHARE_NEAR_ZERO = 4.0, 0.1
#: It takes this many other values, and this share of the cell's values, to tell what is usual.
_FEWEST_OTHERS, _LEAST_SHARE_OF_OTHERS = 12, 0.25
#: The median size of the difference between two independent standard normal values.
_MEDIAN_JUMP = 0.954


def _extremes(x: Array) -> tuple[Array, Array]:
    return np.fmin.reduce(x, axis=0), np.fmax.reduce(x, axis=0)


def _is_code(values: Array) -> Array:
    places = np.searchsorted(_CODES, values).clip(max=_CODES.size - 1)
    return np.asarray(_CODES[places] == values)


def _jumps(x: Array) -> Array:
    """Return each value less the last one before it, across any gaps."""
    return x - previous(x, ~np.isnan(x))


def _turns_often(x: Array) -> Array:
    """Return whether each cell goes up and down as noise does."""
    jumps = _jumps(x)
    direction = np.where(jumps == 0, np.nan, np.sign(jumps))
    return np.asarray((np.abs(_jumps(direction)) > 0).sum(axis=0) >= _FEWEST_TURNS)


def _noise_scale(x: Array) -> Array:
    """Return the noise's standard deviation, which is 0 for a cell that mostly stands still."""
    sizes = np.sort(np.abs(_jumps(x)), axis=0)  # gaps come last
    middle = (~np.isnan(sizes)).sum(axis=0) // 2
    return sizes[middle.clip(max=len(x) - 1), np.arange(x.shape[1])] / _MEDIAN_JUMP


class _Codes(NamedTuple):
    """Masks of the values that equal a customary code and lie beyond the cell's other values."""

    certain: Array
    doubtful: Array


def _customary_codes(x: Array) -> _Codes:
    codes = _Codes(certain=np.zeros(x.shape, bool), doubtful=np.zeros(x.shape, bool))
    low, high = _extremes(x)
    cells = np.flatnonzero(_is_code(low) | _is_code(high))
    if not cells.size:
        return codes
    values = x[:, cells]
    is_code = _is_code(values)
    others = np.where(is_code, np.nan, values)
    low, high = _extremes(others)
    distance = np.where(is_code, np.maximum(low - values, values - high), np.nan)
    beyond = distance > 0
    repeated = beyond.sum(axis=0) >= _FEWEST_REPEATS
    ranges = np.where(beyond.sum(axis=0) > 1, 1, _RANGES_IF_LONE)
    far = (distance > ranges * (high - low)) & (distance > np.abs(values) / 2)
    # Rain and flow can range far more widely than -99 lies below them, but are never negative.
    wrong_sign = beyond & repeated & (values < 0) & (low >= 0)
    apart = repeated & (distance > (high - low) / 4)
    certain = (far | wrong_sign) & _turns_often(others)
    codes.certain[:, cells] = certain
    codes.doubtful[:, cells] = (far | wrong_sign | apart) & ~certain
    return codes


def certain_codes(x: Array) -> Array:
    """Return a mask of the values that can only be a code for a missing value."""
    return _customary_codes(x).certain


def _isolated_repeats(x: Array, extreme: Array) -> Array:
    """Return a mask of a repeated `extreme` that lies further from noisy values than they range."""
    repeats = (x == extreme) & (extreme != 0)
    cells = np.flatnonzero(repeats.sum(axis=0) >= _FEWEST_REPEATS)
    isolated = np.zeros(x.shape[1], bool)
    if cells.size:
        others = np.where(repeats[:, cells], np.nan, x[:, cells])
        low, high = _extremes(others)
        distance = np.maximum(low - extreme[cells], extreme[cells] - high)
        far = distance > high - low
        cells, others, distance = cells[far], others[:, far], distance[far]
        noise = _noise_scale(others)
        beyond_noise = (noise > 0) & (distance > _FAR_FROM_OTHERS * noise)
        isolated[cells] = beyond_noise & _has_enough(others, x[:, cells]) & _turns_often(others)
    return np.asarray(repeats & isolated)


def _has_enough(others: Array, x: Array) -> Array:
    needed = np.maximum(_FEWEST_OTHERS, _LEAST_SHARE_OF_OTHERS * (~np.isnan(x)).sum(axis=0))
    return np.asarray((~np.isnan(others)).sum(axis=0) >= needed)


def _is_seasonal(zeros: Array, cycle_steps: int) -> Array:
    """Return whether most of a cell's zeros come back one cycle later, after other values."""
    if not 1 < cycle_steps < len(zeros):
        return np.zeros(zeros.shape[1], bool)
    others_so_far = np.cumsum(~zeros, axis=0)
    interrupted = others_so_far[cycle_steps:] > others_so_far[:-cycle_steps]
    returning = zeros[cycle_steps:] & zeros[:-cycle_steps] & interrupted
    return np.asarray(2 * returning.sum(axis=0) >= zeros.sum(axis=0))


def _stray_zeros(x: Array, low: Array, high: Array, cycle_steps: int) -> Array:
    """Return a mask of the exact zeros of cells whose other values are noisy and far from zero."""
    stray = np.zeros(x.shape, bool)
    cells = np.flatnonzero((low == 0) != (high == 0))
    sizes = np.abs(x[:, cells])
    n_others = (sizes > 0).sum(axis=0)
    mean = ratio(np.nansum(sizes, axis=0), n_others)
    clear_of_zero = ((sizes > 0) & (sizes < mean / 2)).sum(axis=0) <= _SHARE_NEAR_ZERO * n_others
    cells, sizes, mean = cells[clear_of_zero], sizes[:, clear_of_zero], mean[clear_of_zero]
    if cells.size:
        zeros = sizes == 0
        others = np.where(zeros, np.nan, sizes)
        noise = _noise_scale(others)
        far = (noise > 0) & (mean > _FAR_FROM_ZERO * noise) & _turns_often(others)
        stray[:, cells] = (
            zeros & far & _has_enough(others, sizes) & ~_is_seasonal(zeros, cycle_steps)
        )
    return stray


def _count(values: Array) -> Counter[float]:
    """Count the values to seven digits, so that a code is the same in both precisions."""
    counter = Counter[float]()
    for value, count in zip(*np.unique(values, return_counts=True), strict=True):
        counter[float(f"{value:.7g}") + 0.0] += int(count)
    return counter


@dataclass(frozen=True)
class CodeCounts(Additive):
    """How often each value that looks like a missing one was set aside, and how often kept."""

    set_aside: Counter[float] = field(default_factory=Counter)
    kept: Counter[float] = field(default_factory=Counter)

    @classmethod
    def of(cls, x: Array, set_aside: Array, cycle_steps: int) -> Self:
        """Count in values as they were given. `set_aside` marks those that cleaning removed."""
        codes = _customary_codes(x)
        rest = np.where(codes.certain, np.nan, x) if codes.certain.any() else x
        low, high = _extremes(rest)
        suspect = codes.certain | codes.doubtful | _stray_zeros(rest, low, high, cycle_steps)
        suspect |= _isolated_repeats(rest, low) | _isolated_repeats(rest, high)
        if not suspect.any():
            return cls()
        return cls(_count(x[suspect & set_aside]), _count(x[suspect & ~set_aside]))


def most_common(counts: Counter[float]) -> float:
    """Return the most common value, the lowest of several that tie, or NaN if there is none."""
    return min(counts, key=lambda value: (-counts[value], value), default=np.nan)
