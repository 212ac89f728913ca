"""Check the assumptions of the p-values, from the sums that the test gathers anyway."""

import numpy as np

from .._flags import Flag
from .._options import Options
from .._types import Array, Clock, Evidence, Noise, Profile, Total


def _mean(evidence: Evidence, total: Total) -> float:
    return float(evidence.totals[total] / evidence.totals[Total.WEIGHT])


def _length(evidence: Evidence) -> int:
    return int(evidence.profiles.shape[1] - 1)


def weight_scale(evidence: Evidence) -> float:
    """The factor that gives the weights a mean of 1 over the cells used."""
    return float(evidence.census.used / evidence.totals[Total.WEIGHT])


def trace_and_fourth(evidence: Evidence) -> tuple[float, float]:
    """The estimates T of tr R² and F of E(εᵀRε)². Sums over cells are squared only here."""
    scale = weight_scale(evidence)
    trace = np.mean((scale * evidence.profiles[Profile.TRACE, 4:]) ** 2) / 4
    fourth = np.mean((scale * evidence.profiles[Profile.FOURTH, 3:]) ** 2) - 3 * trace
    return float(trace), float(fourth)


def effective_features(evidence: Evidence) -> float:
    """The number of independent cells that would make the sum as variable: p² / tr R²."""
    p = evidence.census.used
    return max(p * p / max(trace_and_fourth(evidence)[0], p), 1.0)


def lag1_autocorrelation(evidence: Evidence) -> float:
    r = _mean(evidence, Total.LAG1)
    return float(np.clip(r + (1 + 3 * r) / _length(evidence), -1, 1))


def _ordinary_steps(evidence: Evidence) -> Array:
    """Columns of the difference profiles, less the few at which the field jumps."""
    n = _length(evidence)
    memory = evidence.profiles[Profile.MEMORY, 3:n]
    distance = np.abs(memory - np.median(memory))
    ordered = np.sort(distance)
    limit = max(7 * ordered[len(ordered) // 2], ordered[-2 - n // 20])
    return 3 + np.flatnonzero(distance <= limit)


def _has_memory(evidence: Evidence, steps: Array, cells: float, detrended: bool = False) -> bool:
    """Two estimates of the lag-1 autocorrelation, neither of which a step inflates.

    The first uses differences: (x₂ - x₁)(x₃ - x₀) averages φ times (x₂ - x₁)² under an AR(1), and
    a step touches it only once. It misses slow noise under white noise, which the second sees.
    """
    n = _length(evidence)
    memory, square = (
        evidence.profiles[Profile.MEMORY, steps],
        evidence.profiles[Profile.SQUARE, steps],
    )
    error = memory.std() * np.sqrt(2 / steps.size)
    if memory.mean() - square.mean() / n > max(2.3 * error, 1e-9):
        return True
    # A trend and the field's step are already out, and each cell's own step would take too much.
    second = _mean(evidence, Total.LAG1 if detrended else Total.RESIDUAL_LAG1)
    return second + detrended / n > 2.5 / np.sqrt(n * cells)


def _has_cycle(evidence: Evidence, steps: Array, cells: float, clock: Clock) -> bool:
    if clock.period is None:
        return False
    if _mean(evidence, Total.CYCLE) > 2 + 4 / np.sqrt(cells):
        return True
    if clock.phase is not None:  # the spread is even now, and only the memory can still cycle
        return False
    square = evidence.profiles[Profile.SQUARE, steps]
    wave = np.hypot(*(clock.harmonics()[:, steps - 1] * (square - square.mean())).mean(axis=1))
    return bool(2 * wave > max(0.3 * square.mean(), 6 * square.std() / np.sqrt(steps.size)))


def _exceeds(high: Array, low: Array, share: float) -> bool:
    # Neighbouring differences share a value, which adds half to the variance of their mean.
    error = np.sqrt(1.5 * (low.var(ddof=1) / low.size + high.var(ddof=1) / high.size))
    return bool(high.mean() - low.mean() > max(3.5 * error, share * low.mean(), 1e-9))


def _spread_changes(evidence: Evidence, steps: Array) -> bool:
    """Compare the field's squared differences between the thirds of the record.

    A steady rise or fall mostly cancels in the sum. Ends that are noisier than the middle do not.
    """
    if steps.size < 18:
        return False
    first, middle, last = np.array_split(evidence.profiles[Profile.SQUARE, steps], 3)
    low, _, high = sorted((first, middle, last), key=np.mean)
    return _exceeds(high, low, 0.4) or _exceeds(np.concatenate([first, last]), middle, 0.05)


def _kurtosis(evidence: Evidence, steps: Array) -> float:
    """Of the differences: 3 for Gaussian data."""
    square, quartic = evidence.profiles[[Profile.SQUARE, Profile.QUARTIC]][:, steps].mean(axis=1)
    return float(quartic * evidence.totals[Total.WEIGHT] / square**2) if square > 1e-9 else np.inf


def drifts(evidence: Evidence, significant: bool) -> bool:
    """Whether a straight line explains more of the field than the best common step.

    The bootstrap can take a smooth drift for memory, so a line far too steep for red noise counts
    even if the test found nothing.
    """
    if evidence.totals[Total.TREND] <= 1.05 * evidence.profiles[Profile.SUM].max():
        return False
    r = float(np.clip(_mean(evidence, Total.RESIDUAL_LAG1), 0, 0.9))
    limit = (3 + 8 / np.sqrt(effective_features(evidence))) * (1 + r) / (1 - r) ** 2
    return significant or _mean(evidence, Total.TREND) > limit


def diagnose(evidence: Evidence, noise: Noise, clock: Clock, options: Options) -> Flag:
    """The broken assumptions that matter to the chosen calibration."""
    n, p, cells = _length(evidence), evidence.census.used, effective_features(evidence)
    clock, steps = clock.select(evidence.census.present), _ordinary_steps(evidence)
    spacing = np.diff(clock.time)
    found = {
        Flag.FEATURES_DROPPED: evidence.census.gappy > 0,
        Flag.UNEVEN_TIME_STEPS: spacing.max() > 1.5 * spacing.min(),
        Flag.SEASONAL_CYCLE: _has_cycle(evidence, steps, cells, clock),
        # Kept gaps are filled for these sums, so a change of coverage would look the same.
        Flag.CHANGING_SPREAD: options.gaps != "keep" and _spread_changes(evidence, steps),
    }
    if options.calibration == "bootstrap":
        found[Flag.STRONG_PERSISTENCE] = noise.memory > n / 6
    elif options.variance == "bartlett":
        # The share of an AR(1)'s long-run variance that the Bartlett window misses.
        r = min(lag1_autocorrelation(evidence), 0.99)
        missed = 2 * r / (1 - r * r) / (options.lags(n) + 1)
        found[Flag.SERIAL_CORRELATION] = missed > 0.12 and _has_memory(evidence, steps, cells)
    else:
        found[Flag.SERIAL_CORRELATION] = _has_memory(evidence, steps, cells, options.trend)
    if not options.resampled:
        # Below 60 steps false alarms are near 10% with any number of cells.
        found[Flag.TOO_MANY_FEATURES] = p > n * n / 50 or (n < 60 and cells >= 15)
        found[Flag.FEW_EFFECTIVE_FEATURES] = cells < 15
        found[Flag.HEAVY_TAILS] = _kurtosis(evidence, steps) > 6
    return Flag(sum(flag for flag, broken in found.items() if broken))
