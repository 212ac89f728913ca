"""A change in the variance.

    cell(t) = design(t) + σ(t) · noise(t),    σ²(t) = σ² + size · [t ≥ date]

The mean of |cell(t) − cell(t − 1)| changes with σ, and is what is tested. Jumps carry the variance,
but hardly any of a change in the mean, whatever its shape.
"""

import numpy as np

from ..._shared.types import Array
from ..record import Record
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
)
from . import mean

#: In mean jumps, or 2.8 standard deviations. A step in the mean or an outlier counts for no more.
_LARGEST_JUMP = 3.5
#: A step is one move, and an outlier or a shift that reverts is two. Variability takes more.
_FEWEST_MOVES = 3
#: What a curve and a step must explain together, in long-run variances, to be taken out.
_CLEAR_MEAN = 25.0
_CURVE = 3
#: In mean jumps. A lesser rise hardly changes their sizes, and in a still cell would be all of
#: them.
_STEEP = 0.5


class Arithmetic(mean.Arithmetic):
    sets_fills_aside = False  # a cell that falls still has changed in variance

    def derive(
        self, values: Array, known: Array, centred: Array, record: Record
    ) -> tuple[Array, Array]:
        moves = ((centred != previous(centred, known)) & known).sum(axis=0)
        paired = np.concatenate([known[:1], known[1:] & known[:-1]])
        jumps = np.diff(values, axis=0) * narrow(paired[1:]) * (moves >= _FEWEST_MOVES)
        inner, phase = narrow(paired[1:]), record.clock.select(slice(1, None)).phase

        def limit(jumps: Array) -> Array:
            return _LARGEST_JUMP * group_means(np.abs(jumps), inner, phase)

        # Steep warming adds to every jump. Its fit must not be pulled by the one jump of a step.
        tame = np.clip(jumps, -limit(jumps), limit(jumps))
        rise = tame - residuals(tame, inner, None, polynomials(record.time[1:], _CURVE - 1))
        jumps -= rise * (
            np.abs(rise).max(axis=0) > _STEEP * ratio(np.abs(tame).sum(axis=0), inner.sum(axis=0))
        )
        sizes = np.minimum(np.abs(jumps), limit(np.minimum(np.abs(jumps), limit(jumps))))
        sizes = ratio(sizes, sizes.max(axis=0), COLLINEAR)
        first = group_means(sizes, inner, phase)[:1]  # the first step has no jump
        return np.concatenate([first * paired[:1], sizes]), paired

    def measure(self, cells: mean.Measured, record: Record) -> mean.Measured:
        """The squared anomalies about any clear change in the mean."""
        observed, phase = cells.observed, record.clock.phase
        given = np.hstack([record.columns(), record.cycle])
        plain = residuals(cells.centred, observed, phase, given)
        curve = polynomials(record.time, min(_CURVE, record.n // 16))
        design = Regression(observed, phase, np.hstack([given, curve]))
        rest = design.residuals(plain)
        step = design.residuals(1.0 * (np.arange(record.n)[:, None] >= best_split(rest, observed)))
        rest -= step * ratio(dot(step, rest), dot(step, step), COLLINEAR)
        # Fitting noise would take some of its variance, and more where that is large.
        explained = dot(plain, plain) - dot(rest, rest)
        clear = explained > _CLEAR_MEAN * long_run_variance(rest, observed)
        rest, count = np.where(clear, rest, plain), observed.sum(axis=0)
        fitted = (1 if phase is None else phase.max() + 1) + given.shape[1] + clear * (_CURVE + 1)
        squares = rest * rest * (count / np.maximum(count - fitted, 1))
        variance = squares.sum(axis=0) / np.where(count, count, np.nan)
        return mean.Measured(variance, centre(squares, observed, None), observed)
