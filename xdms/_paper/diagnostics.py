"""Check what only the paper's statistics assume: independent steps, no trend, and the limit laws.

`_shared.assumptions` has the checks that the bootstrap makes too. The thresholds below set flags
and change no p-value. Each is a judgement, for the reason given beside it.
"""

from typing import NamedTuple

import numpy as np

from .._shared.assumptions import (
    ZERO,
    correlation_trace,
    effective_features,
    lag1_autocorrelation,
    ordinary_steps,
)
from .._shared.flags import Flag
from .._shared.noise_sums import NoiseSums
from .._shared.options import Options

_MEMORY_Z, _LAG1_Z = 2.3, 2.5  # standard errors: a normal law passes each 1% of the time or less
_LINE_WINS = 1.05  # a line must beat the step by a margin, since noise can tip a near tie
_MISSED_VARIANCE = 0.12  # a scale that is too small by more than this raises false alarms
_SQUARED_STEPS_PER_CELL = 50  # the sum's law needs far fewer cells than n²
_SHORT_RECORD = 60  # steps: below this, false alarms are near 10% with any number of cells
_FEW_CELLS = 15  # effective cells: with fewer, the sum is too skewed for its normal law
_HEAVY_KURTOSIS = 6  # twice the Gaussian value: single outliers then decide the max


class TraceAndFourth(NamedTuple):
    """The paper's two estimates of how the noise ε depends across cells.

    R is the correlation matrix of the cells.
    """

    trace: float  # T, which estimates tr R²
    fourth: float  # F, which estimates E(εᵀRε)²


def trace_and_fourth(noise: NoiseSums) -> TraceAndFourth:
    """Return T and F: the means over time of their squared inner sums."""
    trace = correlation_trace(noise)
    fourth = np.mean((noise.weight_scale * noise.fourth) ** 2) - 3 * trace
    return TraceAndFourth(trace, float(fourth))


def _has_memory(noise: NoiseSums, detrended: bool) -> bool:
    """Return whether either of two estimates of the lag-1 autocorrelation is clearly above 0.

    The first uses differences: (x₂ - x₁)(x₃ - x₀) averages φ times (x₂ - x₁)² under an AR(1), and
    a step touches it only once. It misses slow noise under white noise, which the second sees.
    """
    n, steps = noise.census.n_steps, ordinary_steps(noise)
    memory, square = noise.memory[steps], noise.square[steps]
    error = memory.std() * np.sqrt(2 / steps.size)
    if memory.mean() - square.mean() / n > max(_MEMORY_Z * error, ZERO):
        return True
    # A trend and the field's step are already out, and each cell's own step would take too much.
    second = noise.lag1 / noise.weight + 1 / n if detrended else noise.residual_lag1 / noise.weight
    return bool(second > _LAG1_Z / np.sqrt(n * effective_features(noise)))


def _memory_matters(noise: NoiseSums, options: Options) -> bool:
    """Return whether the noise has memory that the chosen scale does not allow for."""
    if options.variance != "bartlett":
        return _has_memory(noise, detrended=bool(options.trend))
    # The share of an AR(1)'s long-run variance that the Bartlett window misses.
    r = min(lag1_autocorrelation(noise), 0.99)
    missed = 2 * r / (1 - r * r) / (options.lags(noise.census.n_steps) + 1)
    return missed > _MISSED_VARIANCE and _has_memory(noise, detrended=False)


def _kurtosis(noise: NoiseSums) -> float:
    """Return the kurtosis of the differences, which is 3 for Gaussian data."""
    steps = ordinary_steps(noise)
    square, quartic = noise.square[steps].mean(), noise.quartic[steps].mean()
    return float(quartic * noise.weight / square**2) if square > ZERO else np.inf


def drifts(noise: NoiseSums, significant: bool) -> bool:
    """Return whether a straight line explains more of the field than the best common step.

    If the test is not `significant`, the line must also be far too steep for red noise.
    """
    if noise.line_gain <= _LINE_WINS * noise.step_gains.max():
        return False
    r = float(np.clip(noise.residual_lag1 / noise.weight, 0, 0.9))
    limit = (3 + 8 / np.sqrt(effective_features(noise))) * (1 + r) / (1 - r) ** 2
    return significant or noise.line_gain / noise.weight > limit


def broken(noise: NoiseSums, options: Options) -> Flag:
    """Return the flags of memory in the noise, and of what the limit laws need if they are used."""
    flags = Flag.SERIAL_CORRELATION if _memory_matters(noise, options) else Flag(0)
    if options.resampled:
        return flags
    n, p = noise.census.n_steps, noise.census.used
    has_few_cells = effective_features(noise) < _FEW_CELLS
    if has_few_cells:
        flags |= Flag.FEW_EFFECTIVE_FEATURES
    if p > n * n / _SQUARED_STEPS_PER_CELL or (n < _SHORT_RECORD and not has_few_cells):
        flags |= Flag.TOO_MANY_FEATURES
    if _kurtosis(noise) > _HEAVY_KURTOSIS:
        flags |= Flag.HEAVY_TAILS
    return flags
