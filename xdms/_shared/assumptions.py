"""Check the assumptions that every calibration makes, from the field's `NoiseSums`.

`broken` returns the flags. The thresholds below set flags and change no p-value. Each is a
judgement, for the reason given beside it.
"""

import numpy as np

from .flags import Flag
from .noise_sums import NoiseSums
from .options import Options
from .types import Array, Clock

ZERO = 1e-9  # standardised sums below this are rounding errors
_JUMP = 7  # median deviations, or 4.7 sigma: noise alone hardly ever gets there
_CYCLE_POWER = 2  # times that of red noise, before a margin for the number of cells
_SPREAD_CYCLE = 0.3  # of the mean spread: a weaker cycle does not distort the sum
_SPREAD_Z = 3.5  # standard errors: high, because the thirds are compared in several ways
_SPREAD_DRIFT, _SPREAD_ENDS = 0.4, 0.05  # shares of the spread: see `spread_changes`
_STEPS_FOR_THIRDS = 18  # fewer than six steps cannot give a third's variance
_UNEVEN = 1.5  # longest over shortest step: months pass, and a missing step does not
_FEW_MISSING = 0.012  # of the steps: so few holes barely move a date or an estimate of memory,
_SHORT_HOLE, _SHORT_HOLE_SHARE = 3, 0.002  # if none is over this many steps, or share of them


def correlation_trace(noise: NoiseSums) -> float:
    """Return the paper's T, which estimates tr R², where R is the cells' correlation matrix."""
    return float(np.mean((noise.weight_scale * noise.trace) ** 2) / 4)


def effective_features(noise: NoiseSums) -> float:
    """Return how many independent cells would make the sum as variable: p² / tr R²."""
    p = noise.census.used
    return max(p * p / max(correlation_trace(noise), p), 1.0)


def lag1_autocorrelation(noise: NoiseSums) -> float:
    """Return the cells' mean lag-1 autocorrelation r, plus its bias (1 + 3r) / n."""
    r = noise.lag1 / noise.weight
    return float(np.clip(r + (1 + 3 * r) / noise.census.n_steps, -1, 1))


def ordinary_steps(noise: NoiseSums) -> Array:
    """Return the positions in `noise.square` and its like, less the few where the field jumps."""
    distance = np.abs(noise.memory - np.median(noise.memory))
    ordered = np.sort(distance)
    most_left_out = 1 + noise.census.n_steps // 20
    limit = max(_JUMP * ordered[len(ordered) // 2], ordered[-1 - most_left_out])
    return np.flatnonzero(distance <= limit)


def _has_cycle(noise: NoiseSums, clock: Clock) -> bool:
    """Return whether the cells' mean or their spread follows the seasons."""
    if clock.period is None:
        return False
    if noise.cycle / noise.weight > _CYCLE_POWER + 4 / np.sqrt(effective_features(noise)):
        return True
    if clock.phase is not None or clock.years is not None:
        # The seasons were removed, so the spread is even and only the memory can still cycle.
        return False
    steps = ordinary_steps(noise)
    square = noise.square[steps]
    harmonics = clock.harmonics()[:, steps + 2]  # at the later step of each difference
    amplitude = 2 * np.hypot(*(harmonics * (square - square.mean())).mean(axis=1))
    by_chance = 6 * square.std() / np.sqrt(steps.size)
    return bool(amplitude > max(_SPREAD_CYCLE * square.mean(), by_chance))


def _exceeds(high: Array, low: Array, share: float) -> bool:
    """Return whether `high` has a mean above that of `low`, by `share` and beyond chance."""
    # Neighbouring differences share a value, which adds half to the variance of their mean.
    error = np.sqrt(1.5 * (low.var(ddof=1) / low.size + high.var(ddof=1) / high.size))
    return bool(high.mean() - low.mean() > max(_SPREAD_Z * error, share * low.mean(), ZERO))


def spread_changes(squares: Array) -> bool:
    """Return whether the field's (step,) squared differences vary among the thirds of the record.

    A steady rise or fall mostly cancels in the sum. Ends that are noisier than the middle do not.
    """
    if squares.size < _STEPS_FOR_THIRDS:
        return False
    first, middle, last = np.array_split(squares, 3)
    low, _, high = sorted((first, middle, last), key=np.mean)
    ends = np.concatenate([first, last])
    return _exceeds(high, low, _SPREAD_DRIFT) or _exceeds(ends, middle, _SPREAD_ENDS)


def _is_uneven(time: Array, allow_holes: bool = True) -> bool:
    """Return whether the steps differ in length, apart from a few short holes."""
    spacing = np.diff(time)
    hole = spacing > _UNEVEN * spacing.min()
    if not hole.any() or not allow_holes:
        return bool(hole.any())
    missing = np.maximum(np.rint(spacing[hole] / np.median(spacing[~hole])) - 1, 1)
    longest = max(_SHORT_HOLE, _SHORT_HOLE_SHARE * time.size)
    return bool(missing.sum() > _FEW_MISSING * time.size or missing.max() > longest)


def broken(noise: NoiseSums, clock: Clock, options: Options) -> Flag:
    """Return the flags of the broken assumptions. `clock` has all steps, with data or not."""
    flags, clock_of_data = Flag(0), clock.select(noise.census.present)
    # A period in steps is counted along the axis, so one absent step shifts all later seasons.
    is_counted = options.season is not None and not isinstance(options.season, str)
    seasons_slip = is_counted and _is_uneven(clock.time, allow_holes=False)
    if seasons_slip or _is_uneven(clock_of_data.time):
        flags |= Flag.UNEVEN_TIME_STEPS
    if _has_cycle(noise, clock_of_data):
        flags |= Flag.SEASONAL_CYCLE
    # Kept gaps are filled for these sums, so a change of coverage would look the same.
    if options.gaps != "keep" and spread_changes(noise.square[ordinary_steps(noise)]):
        flags |= Flag.CHANGING_SPREAD
    return flags
