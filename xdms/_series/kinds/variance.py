"""A change in the variance.

    cell(t) = design(t) + σ(t) · noise(t),    σ²(t) = σ² + size · [t ≥ date]

The mean of |cell(t) − cell(t − 1)| changes with σ, and is what is tested. Jumps carry the variance,
but hardly any of a change in the mean, whatever its shape.
"""

import numpy as np

from ..._shared.types import Array
from ..record import CUBIC, Record
from ..regression import (
    COLLINEAR,
    Regression,
    best_split,
    centre,
    dot,
    group_means,
    long_run_variance,
    narrow,
    polynomials,
    previous,
    ratio,
    residuals,
    steps_at,
)
from .mean import Derived, MeanChange, Measured

#: The cap on a jump, in mean jumps. A step in the mean or an outlier counts for no more. It is
#: 2.8 standard deviations of Gaussian jumps, and a judgement.
_LARGEST_JUMP = 3.5
#: A step is one move, and an outlier or a shift that reverts is two. Variability takes more.
_FEWEST_MOVES = 3
#: What a cubic and a step must explain together, in long-run variances, to be taken out before
#: the variance is measured. A judgement.
_CLEAR_CHANGE_IN_MEAN = 25.0
#: A steady rise is taken out of the jumps if it reaches this many mean jumps. A lesser one hardly
#: changes their sizes, and in a still cell would be all of them. A judgement.
_STEEP_RISE = 0.5


def _cap(sizes: Array, has_jump: Array, phase: Array | None) -> Array:
    """Return the largest jump that counts in each cell and season, given the jumps' sizes."""
    return _LARGEST_JUMP * group_means(sizes, has_jump, phase)


def _steep_rise(jumps: Array, has_jump: Array, phase: Array | None, time: Array) -> Array:
    """Return what a cubic trend adds to each jump, or 0 in cells where that is slight."""
    cap = _cap(np.abs(jumps), has_jump, phase)
    capped = np.clip(jumps, -cap, cap)  # so that the one jump of a step does not pull the fit
    rise = capped - residuals(capped, has_jump, None, polynomials(time, CUBIC - 1))
    mean_jump = ratio(np.abs(capped).sum(axis=0), has_jump.sum(axis=0))
    rise[:, np.abs(rise).max(axis=0) <= _STEEP_RISE * mean_jump] = 0
    return rise


def _capped_sizes(jumps: Array, has_jump: Array, phase: Array | None) -> Array:
    """Return the capped sizes of the jumps, as shares of each cell's largest."""
    sizes = np.abs(jumps)
    # A huge jump raises the mean jump, and so its cap. Hence the cap is worked out twice.
    capped = np.minimum(sizes, _cap(sizes, has_jump, phase))
    capped = np.minimum(sizes, _cap(capped, has_jump, phase))
    return ratio(capped, capped.max(axis=0), COLLINEAR)


def _less_cubic_and_step(anomalies: Array, observed: Array, record: Record) -> Array:
    """Return the residuals on the design, a cubic in time and each cell's best step."""
    columns = np.hstack([record.design_columns(), record.cubic()])
    design = Regression(observed, record.clock.phase, columns)
    rest = design.residuals(anomalies)
    step = design.residuals(steps_at(best_split(rest, observed), record.n))
    rest -= step * ratio(dot(step, rest), dot(step, step), COLLINEAR)
    return rest


class VarianceChange(MeanChange):
    """The arithmetic of kind="variance"."""

    sets_fills_aside = False  # a cell that falls still has changed in variance

    def derive(self, values: Array, known: Array, centred: Array, record: Record) -> Derived:
        """Return the capped size of the jump into each step. The first step gets a mean one."""
        paired = np.concatenate([known[:1], known[1:] & known[:-1]])
        has_jump, phase = narrow(paired[1:]), record.clock.select(slice(1, None)).phase
        jumps = np.diff(values, axis=0) * has_jump
        n_moves = ((centred != previous(centred, known)) & known).sum(axis=0)
        jumps[:, n_moves < _FEWEST_MOVES] = 0
        jumps -= _steep_rise(jumps, has_jump, phase, record.time[1:])
        sizes = _capped_sizes(jumps, has_jump, phase)
        at_first_step = group_means(sizes, has_jump, phase)[:1] * paired[:1]
        return Derived(np.concatenate([at_first_step, sizes]), paired)

    def measure(self, cells: Measured, record: Record) -> Measured:
        """Return the squared anomalies about any clear change in the mean."""
        observed, phase = cells.observed, record.clock.phase
        anomalies = cells.less_design(record)
        rest = _less_cubic_and_step(anomalies, observed, record)
        # Fitting noise would take some of its variance, and more where that is large.
        explained = dot(anomalies, anomalies) - dot(rest, rest)
        is_clear = explained > _CLEAR_CHANGE_IN_MEAN * long_run_variance(rest, observed)
        rest = np.where(is_clear, rest, anomalies)

        n_means = 1 if phase is None else phase.max() + 1
        n_fitted = n_means + record.design_columns().shape[1] + np.where(is_clear, CUBIC + 1, 0)
        count = observed.sum(axis=0)
        squares = rest * rest * (count / np.maximum(count - n_fitted, 1))
        variance = squares.sum(axis=0) / np.where(count, count, np.nan)
        return Measured(variance, centre(squares, observed, None), observed)
