"""The means over rising, falling and all cells, less any seasonal cycle, and their fits.

Anomalies are averaged and the cells' mean level is added, so that a cell that comes or goes does
not move the series.
"""

from collections.abc import Callable

import numpy as np

from .._series import kinds
from .._series.kinds.mean import Measured
from .._series.record import Record
from .._series.regression import ratio
from .._shared.group_means import GroupTotals, mean_variables, membership
from .._shared.types import Array, Frame


def _weighted_sums(cells: Measured, weights: Array, record: Record, splits: Array) -> Array:
    """Return the sums of the anomalies and of their (cell, group) weights, as (2, row, group).

    There is a row for each step, and then one more, which holds the same for the cells' means.
    """
    kind, total_weight = kinds.of(record), weights.sum(axis=0)
    if cells.observed.all():
        # The sum's cycle is then the sum of the cells' cycles, so one fit serves a whole group.
        observed = np.ones((record.n, total_weight.size), bool)
        groups = Measured(np.zeros_like(total_weight), cells.centred @ weights, observed)
        of_anomalies = kind.without_season(groups, record, splits)
        of_weights = np.broadcast_to(total_weight, observed.shape)
    else:
        of_anomalies = kind.without_season(cells, record, splits) @ weights
        of_weights = cells.observed @ weights
    of_means = np.nan_to_num(cells.mean) @ weights
    return np.array([np.vstack([of_anomalies, of_means]), np.vstack([of_weights, total_weight])])


def add_up(
    cells: Measured, weights: Array, signs: Array, record: Record, splits: Array, variable: int
) -> GroupTotals:
    """Return some cells' sums for each group, and for any further series of the kind of change.

    A cell's sign is 1 if it rose, -1 if it fell, and 0 if it did not change. The seasonal cycle is
    fitted together with steps at the `splits`.
    """
    sums = [_weighted_sums(cells, membership(signs, weights), record, splits)]
    further = kinds.of(record).further_series(cells, record, changed=np.abs(signs) > 0)
    if further is not None:
        as_one_group = (weights * further.weights)[:, None]
        sums.append(_weighted_sums(further.cells, as_one_group, record, splits))
    return GroupTotals({variable: np.concatenate(sums, axis=2)})


def _summed_over_periods(values: Array, edges: Array) -> Array:
    """Return, at each step, the sum over the period that the step lies in."""
    return np.repeat(np.add.reduceat(values, edges[:-1]), np.diff(edges), axis=0)


def _means(sums: Array, record: Record) -> Array:
    """Return the (step, group) means that follow from `_weighted_sums`, or NaN without data."""
    of_values, of_weights = sums
    level = ratio(of_values[-1], of_weights[-1])
    anomalies, weights = of_values[:-1], of_weights[:-1]
    if (edges := kinds.of(record).periods(record)) is not None:
        anomalies = _summed_over_periods(anomalies, edges)
        weights = _summed_over_periods(weights, edges)
    return level + anomalies / np.where(weights > 0, weights, np.nan)


def on_time(
    totals: GroupTotals, fit: Callable[[Array, Array], Array], record: Record, frame: Frame
) -> dict[str, Array]:
    """Return the result variables of the groups' means and fits, on the input's time axis.

    ``fit(series, observed)`` returns the fitted change of one series.
    """
    means = {variable: _means(sums, record) for variable, sums in totals.sums.items()}
    return mean_variables(means, fit, record.present, frame, record.options.change.series)
