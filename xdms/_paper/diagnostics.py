"""Check the assumptions of the p-values, from the sums that the test gathers anyway.

`diagnose` returns the flags. The thresholds below set flags and change no p-value of the paper's
test. Each is a judgement, for the reason given beside it. In the checks, `steps` are the columns of
the profiles to use, and `n_effective` is the `effective_features`.
"""

from typing import NamedTuple

import numpy as np

from .._shared.flags import Flag
from .._shared.options import Options
from .._shared.types import Array, Clock
from .types import PaperEvidence, Profile, Total

#: A step is not put down to chance if it adds this much to twice the log likelihood.
CLEAR_STEP = 14.0
_ZERO = 1e-9  # standardised sums below this are rounding errors
_JUMP = 7  # median deviations, or 4.7 sigma: noise alone hardly ever gets there
_MEMORY_Z, _LAG1_Z = 2.3, 2.5  # standard errors: a normal law passes each 1% of the time or less
_CYCLE_POWER = 2  # times that of red noise, before a margin for the number of cells
_SPREAD_CYCLE = 0.3  # of the mean spread: a weaker cycle does not distort the sum
_SPREAD_Z = 3.5  # standard errors: high, because the thirds are compared in several ways
_SPREAD_DRIFT, _SPREAD_ENDS = 0.4, 0.05  # shares of the spread: see `spread_changes`
_STEPS_FOR_THIRDS = 18  # fewer than six steps cannot give a third's variance
_LINE_WINS = 1.05  # a line must beat the step by a margin, since noise can tip a near tie
_UNEVEN = 1.5  # longest over shortest step: months pass, and a missing step does not
_FEW_MISSING = 0.012  # of the steps: so few holes barely move a date or an estimate of memory,
_SHORT_HOLE, _SHORT_HOLE_SHARE = 3, 0.002  # if none is over this many steps, or share of them
_FEWEST_INDEPENDENT = 6  # steps' worth of data, below which memory cannot be estimated
_FEWEST_BESIDE_SEASONS = 20  # the same in under `_FEW_CYCLES`, if `_SLOW` steps are worth one
_FEW_CYCLES, _SLOW = 9.9, 3
_MISSED_VARIANCE = 0.12  # a scale that is too small by more than this raises false alarms
_SQUARED_STEPS_PER_CELL = 50  # the sum's law needs far fewer cells than n²
_SHORT_RECORD = 60  # steps: below this, false alarms are near 10% with any number of cells
_FEW_CELLS = 15  # effective cells: with fewer, the sum is too skewed for its normal law
_HEAVY_KURTOSIS = 6  # twice the Gaussian value: single outliers then decide the max


def _cell_mean(evidence: PaperEvidence, total: Total) -> float:
    """Return the weighted mean over cells of one of the totals."""
    return float(evidence.totals[total] / evidence.totals[Total.WEIGHT])


def _n_steps(evidence: PaperEvidence) -> int:
    """Return the number of steps that the profiles cover."""
    return int(evidence.profiles.shape[1] - 1)


def weight_scale(evidence: PaperEvidence) -> float:
    """Return the factor that gives the weights a mean of 1 over the cells used."""
    return float(evidence.census.used / evidence.totals[Total.WEIGHT])


class TraceAndFourth(NamedTuple):
    """The paper's two estimates of how the noise ε depends across cells.

    R is the correlation matrix of the cells.
    """

    trace: float  # T, which estimates tr R²
    fourth: float  # F, which estimates E(εᵀRε)²


def trace_and_fourth(evidence: PaperEvidence) -> TraceAndFourth:
    """Return T and F: the means over time of their squared inner sums."""
    scale = weight_scale(evidence)
    trace = np.mean((scale * evidence.profiles[Profile.TRACE, 4:]) ** 2) / 4
    fourth = np.mean((scale * evidence.profiles[Profile.FOURTH, 3:]) ** 2) - 3 * trace
    return TraceAndFourth(float(trace), float(fourth))


def effective_features(evidence: PaperEvidence) -> float:
    """Return how many independent cells would make the sum as variable: p² / tr R²."""
    p = evidence.census.used
    return max(p * p / max(trace_and_fourth(evidence).trace, p), 1.0)


def lag1_autocorrelation(evidence: PaperEvidence) -> float:
    """Return the cells' mean lag-1 autocorrelation r, plus its bias (1 + 3r) / n."""
    r = _cell_mean(evidence, Total.LAG1)
    return float(np.clip(r + (1 + 3 * r) / _n_steps(evidence), -1, 1))


def _ordinary_steps(evidence: PaperEvidence) -> Array:
    """Return the profiles' columns, less the few at which the field jumps."""
    n = _n_steps(evidence)
    memory = evidence.profiles[Profile.MEMORY, 3:n]
    distance = np.abs(memory - np.median(memory))
    ordered = np.sort(distance)
    limit = max(_JUMP * ordered[len(ordered) // 2], ordered[-2 - n // 20])
    return 3 + np.flatnonzero(distance <= limit)


def _has_memory(
    evidence: PaperEvidence, steps: Array, n_effective: float, detrended: bool = False
) -> bool:
    """Return whether either of two estimates of the lag-1 autocorrelation is clearly above 0.

    The first uses differences: (x₂ - x₁)(x₃ - x₀) averages φ times (x₂ - x₁)² under an AR(1), and
    a step touches it only once. It misses slow noise under white noise, which the second sees.
    """
    n = _n_steps(evidence)
    memory, square = (
        evidence.profiles[Profile.MEMORY, steps],
        evidence.profiles[Profile.SQUARE, steps],
    )
    error = memory.std() * np.sqrt(2 / steps.size)
    if memory.mean() - square.mean() / n > max(_MEMORY_Z * error, _ZERO):
        return True
    # A trend and the field's step are already out, and each cell's own step would take too much.
    if detrended:
        second = _cell_mean(evidence, Total.LAG1) + 1 / n
    else:
        second = _cell_mean(evidence, Total.RESIDUAL_LAG1)
    return second > _LAG1_Z / np.sqrt(n * n_effective)


def _has_cycle(evidence: PaperEvidence, steps: Array, n_effective: float, clock: Clock) -> bool:
    """Return whether the cells' mean or their spread follows the seasons."""
    if clock.period is None:
        return False
    if _cell_mean(evidence, Total.CYCLE) > _CYCLE_POWER + 4 / np.sqrt(n_effective):
        return True
    if clock.phase is not None or clock.years is not None:
        # The seasons were removed, so the spread is even and only the memory can still cycle.
        return False
    square = evidence.profiles[Profile.SQUARE, steps]
    wave = np.hypot(*(clock.harmonics()[:, steps - 1] * (square - square.mean())).mean(axis=1))
    by_chance = 6 * square.std() / np.sqrt(steps.size)
    return bool(2 * wave > max(_SPREAD_CYCLE * square.mean(), by_chance))


def _exceeds(high: Array, low: Array, share: float) -> bool:
    """Return whether `high` has a mean above that of `low`, by `share` and beyond chance."""
    # Neighbouring differences share a value, which adds half to the variance of their mean.
    error = np.sqrt(1.5 * (low.var(ddof=1) / low.size + high.var(ddof=1) / high.size))
    return bool(high.mean() - low.mean() > max(_SPREAD_Z * error, share * low.mean(), _ZERO))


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


def _kurtosis(evidence: PaperEvidence, steps: Array) -> float:
    """Return the kurtosis of the differences, which is 3 for Gaussian data."""
    square, quartic = evidence.profiles[[Profile.SQUARE, Profile.QUARTIC]][:, steps].mean(axis=1)
    return float(quartic * evidence.totals[Total.WEIGHT] / square**2) if square > _ZERO else np.inf


def _is_uneven(time: Array, allow_holes: bool = True) -> bool:
    """Return whether the steps differ in length, apart from a few short holes."""
    spacing = np.diff(time)
    hole = spacing > _UNEVEN * spacing.min()
    if not hole.any() or not allow_holes:
        return bool(hole.any())
    missing = np.maximum(np.rint(spacing[hole] / np.median(spacing[~hole])) - 1, 1)
    longest = max(_SHORT_HOLE, _SHORT_HOLE_SHARE * time.size)
    return bool(missing.sum() > _FEW_MISSING * time.size or missing.max() > longest)


def drifts(evidence: PaperEvidence, significant: bool) -> bool:
    """Return whether a straight line explains more of the field than the best common step.

    The bootstrap can take a smooth drift for memory, so a line far too steep for red noise counts
    even if the test checks nothing.
    """
    if evidence.totals[Total.TREND] <= _LINE_WINS * evidence.profiles[Profile.SUM].max():
        return False
    r = float(np.clip(_cell_mean(evidence, Total.RESIDUAL_LAG1), 0, 0.9))
    limit = (3 + 8 / np.sqrt(effective_features(evidence))) * (1 + r) / (1 - r) ** 2
    return significant or _cell_mean(evidence, Total.TREND) > limit


def _is_too_slow(memory: float, n_steps: int, clock: Clock) -> bool:
    """Return whether a record holds too few independent steps, if `memory` steps are worth one.

    It takes more where the seasons have to be estimated from a few cycles.
    """
    few_cycles = clock.cycles is not None and np.ptp(clock.cycles) < _FEW_CYCLES
    if few_cycles and memory > _SLOW:
        return memory > n_steps / _FEWEST_BESIDE_SEASONS
    return memory > n_steps / _FEWEST_INDEPENDENT


def diagnose(evidence: PaperEvidence, memory: float, clock: Clock, options: Options) -> Flag:
    """Return the flags of the broken assumptions that matter to the chosen calibration.

    `memory` is the number of steps that are worth one independent step.
    """
    n, p, n_effective = _n_steps(evidence), evidence.census.used, effective_features(evidence)
    # A period in steps is counted along the axis, so one absent step shifts all later seasons.
    counted = options.season is not None and not isinstance(options.season, str)
    slips = counted and _is_uneven(clock.time, allow_holes=False)
    clock, steps = clock.select(evidence.census.present), _ordinary_steps(evidence)
    checks = {
        Flag.FEATURES_DROPPED: evidence.census.gappy > 0,
        Flag.UNEVEN_TIME_STEPS: slips or _is_uneven(clock.time),
        Flag.SEASONAL_CYCLE: _has_cycle(evidence, steps, n_effective, clock),
        # Kept gaps are filled for these sums, so a change of coverage would look the same.
        Flag.CHANGING_SPREAD: options.gaps != "keep"
        and spread_changes(evidence.profiles[Profile.SQUARE, steps]),
    }
    if options.calibration == "bootstrap":
        checks[Flag.STRONG_PERSISTENCE] = _is_too_slow(memory, n, clock)
    elif options.variance == "bartlett":
        # The share of an AR(1)'s long-run variance that the Bartlett window misses.
        r = min(lag1_autocorrelation(evidence), 0.99)
        matters = 2 * r / (1 - r * r) / (options.lags(n) + 1) > _MISSED_VARIANCE
        checks[Flag.SERIAL_CORRELATION] = matters and _has_memory(evidence, steps, n_effective)
    else:
        checks[Flag.SERIAL_CORRELATION] = _has_memory(
            evidence, steps, n_effective, bool(options.trend)
        )
    if not options.resampled:
        short = n < _SHORT_RECORD and n_effective >= _FEW_CELLS
        checks[Flag.TOO_MANY_FEATURES] = p > n * n / _SQUARED_STEPS_PER_CELL or short
        checks[Flag.FEW_EFFECTIVE_FEATURES] = n_effective < _FEW_CELLS
        checks[Flag.HEAVY_TAILS] = _kurtosis(evidence, steps) > _HEAVY_KURTOSIS
    return Flag(sum(flag for flag, broken in checks.items() if broken))
