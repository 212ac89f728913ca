"""A change in how the cells vary together.

    jumpⱼ(t) = Σₖ loadingⱼₖ · uₖ(t) + residualⱼ(t)

The uₖ are the leading patterns of the cells' standardised jumps from step to step, which carry
hardly any of a change in the mean. The covariance that they span changes if and only if the mean of
some product does. So the p-value is the model's, for the few series

    uₖ(t) · uₗ(t) / r²(t),    k ≤ l

where r² is the cells' mean squared jump, which cancels a change in the whole field's spread (as in
Tyler, Ann. Stat. 15, 1987). Each cell's series is jumpⱼ · uₖ / r², for the pattern k whose products
change most. `covariance_patterns.py` finds the patterns, and leaves them in `Record.covariance`.
"""

import numpy as np

from ..._shared.types import Array
from ..record import CovariancePatterns, Record
from ..regression import centre, dot, polynomials, ratio, residuals
from ..robust import Binned, tamed
from .mean import Derived, FurtherSeries, MeanChange, Measured

#: A figure shows the correlation in this many periods. A judgement.
_PERIODS = 24
#: With fewer values, two series that have lost their lines always have a correlation of ±1.
_FEWEST_VALUES = 4


def standardised_jumps(values: Array, known: Array) -> Derived:
    """Return each cell's jump into each step, at unit variance. The first step has none."""
    has_jump = np.concatenate([np.zeros_like(known[:1]), known[1:] & known[:-1]])
    jumps = np.diff(values, axis=0, prepend=0) * has_jump
    return Derived(jumps * np.sqrt(ratio(has_jump.sum(axis=0), dot(jumps, jumps))), has_jump)


def _patterns(record: Record) -> CovariancePatterns:
    assert record.covariance is not None, "A field without patterns has no usable cell."
    return record.covariance


def _less_curve(values: Array, observed: Array, curve: Array) -> Array:
    """Return residuals on a curve, at each cell's observed steps. `values` may be one column."""
    return residuals(values * observed, observed, None, curve)


def _correlation(values: Array, observed: Array, pattern: Array, time: Array) -> Array:
    """Return each cell's correlation with the pattern, both less their lines, or else NaN."""
    line = polynomials(time, 1)
    x, u = _less_curve(values, observed, line), _less_curve(pattern, observed, line)
    lengths = np.sqrt(dot(x, x) * dot(u, u))
    is_defined = (observed.sum(axis=0) >= _FEWEST_VALUES) & (lengths > 0)
    return dot(x, u) / np.where(is_defined, lengths, np.nan)


class CovarianceChange(MeanChange):
    """The arithmetic of kind="covariance". "The pattern" is the one that changes most."""

    def derive(self, values: Array, known: Array, centred: Array, record: Record) -> Derived:
        """Return jumpⱼ · uₖ / r² for each cell, or zeros if the field has no patterns."""
        jumps, has_jump = standardised_jumps(values, known)
        if record.covariance is None:
            return Derived(np.zeros_like(jumps), has_jump)
        return Derived(jumps * record.covariance.jumps, has_jump & record.covariance.known)

    def field_series(self, record: Record) -> Binned:
        """Return the products of the patterns, binned and tamed."""
        patterns = _patterns(record)
        known = np.broadcast_to(patterns.known, patterns.products.shape)
        means, has_mean = record.bins.average(patterns.products, known)
        return tamed(means, has_mean, record.bins.phase).series

    def measure(self, cells: Measured, record: Record) -> Measured:
        """Return a series whose mean is the cell's correlation with the pattern."""
        observed, count = cells.observed, cells.observed.sum(axis=0)
        anomalies, cubic = cells.less_design(record), record.cubic()
        x = _less_curve(anomalies, observed, cubic)
        u = _less_curve(_patterns(record).anomalies, observed, cubic)
        products = x * u * ratio(count, np.sqrt(dot(x, x) * dot(u, u)))
        correlation = ratio(products.sum(axis=0), count)
        return Measured(correlation, centre(products, observed, None), observed, source=anomalies)

    def levels(self, cells: Measured, record: Record, splits: Array) -> Array:
        """Return the correlations with the pattern, as (segment, cell)."""
        assert cells.source is not None
        pattern, correlations = _patterns(record).anomalies, []
        for segment in record.segments(splits):
            values, observed = cells.source[segment], cells.observed[segment]
            time = record.time[segment]
            correlations.append(_correlation(values, observed, pattern[segment], time))
        return np.array(correlations)

    def shifts(self, cells: Measured, record: Record, splits: Array) -> Array:
        """Return the changes in those correlations, as (split, cell)."""
        return np.diff(self.levels(cells, record, splits), axis=0)

    def details(self, cells: Measured, record: Record, splits: Array) -> list[Array]:
        """Return the correlations before each split, and those after it."""
        correlations = self.levels(cells, record, splits)
        return [correlations[:-1], correlations[1:]]

    def further_series(self, cells: Measured, record: Record, changed: Array) -> FurtherSeries:
        """Return a series whose mean is the size of the correlation, whatever its sign."""
        sign = np.sign(cells.mean)
        strength = Measured(cells.mean * sign, cells.centred * sign, cells.observed)
        return FurtherSeries(strength, weights=np.abs(sign))

    def periods(self, record: Record) -> Array:
        """Return the edges of even periods, since one step shows no correlation."""
        return np.unique(np.linspace(0, record.n, _PERIODS + 1).astype(int))
