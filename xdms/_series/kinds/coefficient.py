"""A step in the link to a covariate x.

    cell(t) = design(t) + β x(t) + size · x(t) · [t ≥ date] + noise(t)

The mean of residual(t) · x / √(1 + x²) steps with the link, and is what is tested. The divisor
keeps a few extreme values of the standardised x from setting the date. A cubic in time and a cubic
in x are taken out first, so that neither warming nor a steady curved link passes for a change.
"""

import numpy as np

from ..._shared.types import Array
from ..record import Record
from ..regression import polynomials, residuals, steps_at
from . import slope

_CURVE = 3


class Arithmetic(slope.Arithmetic):
    def _warming(self, record: Record) -> Array:
        return polynomials(record.time, min(_CURVE, record.n // 16))

    def nuisance(self, record: Record) -> Array:
        x = record.covariates / record.covariates.std()
        return np.hstack([self._warming(record), x ** np.arange(2, _CURVE + 1)])

    def _damped_driver(self, record: Record) -> Array:
        """Return x / √(1 + x²), as (step, 1), for the covariate less its slow curve and cycle."""
        slow = np.hstack([self._warming(record), record.cycle])
        x = residuals(record.covariates, np.ones((record.n, 1), bool), None, slow)
        x /= record.covariates.std()
        return x / np.sqrt(1 + x * x)

    def derive(
        self, values: Array, known: Array, centred: Array, record: Record
    ) -> tuple[Array, Array]:
        return values * self._damped_driver(record), known

    def known_variance(self, record: Record) -> Array:
        return self._damped_driver(record)[:, 0] ** 2 + 1e-9

    def onsets(self, record: Record, splits: Array) -> Array:
        return steps_at(splits, record.n) * record.covariates

    def _beside_the_slope(self, record: Record) -> Array:
        return np.hstack([self._warming(record), record.cycle])

    def fitted_too(self, record: Record) -> Array:
        return np.hstack([record.covariates, self._beside_the_slope(record)])
