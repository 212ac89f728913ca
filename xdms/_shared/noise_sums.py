"""The sums over cells that describe a field's noise, from which `assumptions` sets the flags.

The paper's test gathers them in its scan over time, and a resampled test from whole series.

z is a cell's n values less their mean, divided by σ, where σ² = Σ (x(t) − x(t − 1))² / (2 (n − 1)).
d(t) = z(t + 1) − z(t) are its differences, so Σ d² = 2 (n − 1). A *split* k lies before step k, and
the CUSUM there is z(0) + … + z(k − 1).
"""

from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from .census import Census
from .cumulative import split_factor
from .types import Array, Clock

#: A step is not put down to chance if it adds this much to twice the log likelihood. A judgement.
CLEAR_STEP = 14.0
#: A leave-out sum of squares up to this share of the whole is rounding, and counts as zero.
#: A judgement.
LEAVE_OUT_FLOOR = 1e-8

_nothing = partial(np.empty, 0)


@dataclass(frozen=True)
class NoiseSums:
    """Sums over some cells, in which each cell counts by its weight.

    `NoiseSums(census)` stands for cells of which none is used.
    """

    census: Census
    #: Of 1.
    weight: float = 0.0
    #: Of the lag-1 autocorrelation: about the cell's best step if that is clear, else its mean.
    lag1: float = 0.0
    #: Of the lag-1 autocorrelation about the cell's best step, clear or not.
    residual_lag1: float = 0.0
    #: Of the power at the seasonal frequency, relative to that of red noise.
    cycle: float = 0.0
    #: (n − 3,): of d(t + 1)².
    square: Array = field(default_factory=_nothing)
    #: (n − 3,): of d(t + 1) · (z(t + 3) − z(t)). Over `square`, that is the lag-1 correlation.
    memory: Array = field(default_factory=_nothing)
    #: (n − 3,): of d(t) · d(t + 2) / v, where v is σ² of z without the steps from t to t + 3.
    #: It gives the paper's estimate of tr R².
    trace: Array = field(default_factory=_nothing)

    # Only the paper's statistics need the rest, so the bootstrap leaves it out.

    #: (n − 2,): of d(t) · d(t + 1) / v, where v is σ² of z without the steps from t to t + 2.
    #: It gives the paper's estimate of the fourth moment F.
    fourth: Array = field(default_factory=_nothing)
    #: (n − 3,): of d(t + 1)⁴.
    quartic: Array = field(default_factory=_nothing)
    #: (split,): of the sum of squares that a step there explains, which is C² for γ = 0.5.
    step_gains: Array = field(default_factory=_nothing)
    #: Of the sum of squares that a straight line explains.
    line_gain: float = np.nan

    @property
    def weight_scale(self) -> float:
        """The factor that gives the weights a mean of 1 over the cells used."""
        return self.census.used / self.weight

    def counts_beside(self, other: Self) -> bool:
        """Return whether any of these cells is used in a field that also has the `other` cells."""
        return self.census.given(self.census.present | other.census.present).used > 0

    def merge(self, other: Self) -> Self:
        """Return the sums of both sets of cells.

        A set that lacks a time step which the other has is dropped, as cells with gaps are.
        """
        census = self.census.merge(other.census)
        if not census.used:
            return type(self)(census)
        if not other.counts_beside(self):
            return replace(self, census=census)
        if not self.counts_beside(other):
            return replace(other, census=census)
        names = [entry.name for entry in fields(self) if entry.name != "census"]
        added = {name: getattr(self, name) + getattr(other, name) for name in names}
        return type(self)(census, **added)


class CellSums(NamedTuple):
    """What each cell's z shows over the whole record. Each field is (cell,)."""

    squares: Array  # Σ z²
    split: Array  # where a step fits best
    cusum: Array  # at that split
    jump: Array  # z(split) − z(split − 1)
    cycle_power: Array  # (Σ z cos ωt)² + (Σ z sin ωt)², where ω is the seasonal frequency

    def step_size(self, n: int) -> Array:
        """Return the mean of z after the split, less that before it, in a record of `n` steps."""
        return -self.cusum * split_factor(self.split, n)


def seasonal_frequency(clock: Clock) -> float:
    """Return the frequency ω of the seasonal cycle in radians a step, or 0 if there is none."""
    if clock.period is None:
        return 0.0
    return float(2 * np.pi * np.median(np.diff(clock.time)) / clock.period)


def add_up_cells(census: Census, cells: CellSums, weights: Array, frequency: float) -> NoiseSums:
    """Return the `NoiseSums` with only `weight`, `lag1`, `residual_lag1` and `cycle` filled in.

    A series' lag-1 autocorrelation is r = 1 − (mean squared difference) / (2 · mean square).
    """
    n = census.n_steps
    about_mean = 1 - n / cells.squares

    # Taking the step out lowers the sum of squares, and alters the one difference across it.
    step = cells.step_size(n)
    explained = -step * cells.cusum
    residual = np.maximum(cells.squares - explained, 1e-12 * cells.squares)
    differences = 2 * (n - 1) + step * (step - 2 * cells.jump)
    about_step = np.clip(1 - differences / residual * (n / (2 * (n - 1))), -1, 1)
    # The step is weighed against the residuals' long-run variance, σ² (1 + r) / (1 − r).
    is_clear = n * explained * (1 - about_step) > CLEAR_STEP * residual * (1 + about_step)

    cycle = 0.0
    if frequency:
        r = np.clip(about_mean, 0, 0.999)
        red_noise = cells.squares * (1 - r * r) / (1 + r * (r - 2 * np.cos(frequency)))
        cycle = _weighted_sum(cells.cycle_power / red_noise, weights)
    return NoiseSums(
        census,
        weight=float(weights.sum()),
        lag1=_weighted_sum(np.where(is_clear, about_step, about_mean), weights),
        residual_lag1=_weighted_sum(about_step, weights),
        cycle=cycle,
    )


def line_gain(cusum_totals: Array, weights: Array, n: int) -> float:
    """Return `NoiseSums.line_gain`, from each cell's sum of its CUSUMs over all splits.

    That sum is −Σ t · z(t), and a line explains (Σ t · z(t))² / Σ (t − t̄)².
    """
    return _weighted_sum(cusum_totals**2, weights) * 12 / (n * (n * n - 1.0))


def _weighted_sum(values: Array, weights: Array) -> float:
    return float(np.einsum("c,c->", weights, values))
