"""A step in the link to a covariate x.

    cell(t) = design(t) + β x(t) + size · x(t) · [t ≥ date] + noise(t)

The mean of residual(t) · x / √(1 + x²) steps with the link, and is what is tested. The divisor
keeps a few extreme values of the standardised x from setting the date. A cubic in time and a cubic
in x are taken out first, so that neither warming nor a steady curved link passes for a change.
"""

import numpy as np

from ..._shared.types import Array
from ..record import Record
from ..regression import residuals, steps_at
from .mean import Derived
from .slope import SlopeChange

#: The degree of the steady link, a polynomial in x, that is no change. A judgement.
_LINK_DEGREE = 3
#: This keeps the variance above 0 at a step where x is 0.
_LEAST_VARIANCE = 1e-9


def _cubic_and_cycle(record: Record) -> Array:
    return np.hstack([record.cubic(), record.cycle])


def _damped_covariate(record: Record) -> Array:
    """Return x / √(1 + x²), as (step, 1), for the covariate less its cubic in time and cycle."""
    x = residuals(record.covariates, np.ones((record.n, 1), bool), None, _cubic_and_cycle(record))
    x /= record.covariates.std()
    return x / np.sqrt(1 + x * x)


class CoefficientChange(SlopeChange):
    """The arithmetic of kind="coefficient". Its levels are slopes on x, and not on time."""

    def nuisance(self, record: Record) -> Array:
        """Return the cubic in time, with x² and x³."""
        x = record.covariates / record.covariates.std()
        return np.hstack([record.cubic(), x ** np.arange(2, _LINK_DEGREE + 1)])

    def derive(self, values: Array, known: Array, centred: Array, record: Record) -> Derived:
        """Return the anomalies times the damped covariate."""
        return Derived(values * _damped_covariate(record), known)

    def known_variance(self, record: Record) -> Array:
        """Return the square of the damped covariate."""
        return _damped_covariate(record)[:, 0] ** 2 + _LEAST_VARIANCE

    def onsets(self, record: Record, splits: Array) -> Array:
        """Return x from each split on, and 0 before it, as (step, split)."""
        return steps_at(splits, record.n) * record.covariates

    def fitted_with_slopes(self, record: Record) -> Array:
        return _cubic_and_cycle(record)

    def fitted_with_change(self, record: Record) -> Array:
        return np.hstack([record.covariates, _cubic_and_cycle(record)])
