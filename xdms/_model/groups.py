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


def _sums(cells: Measured, weights: Array, record: Record, splits: Array) -> Array:
    """After the record's steps comes one more row, for the cells' means."""
    area, without_season = weights.sum(axis=0), kinds.of(record).without_season
    if cells.observed.all():  # the mean's cycle is then the mean of the cycles
        cover = np.ones((record.n, area.size), bool)
        sums = without_season(Measured(area, cells.centred @ weights, cover), record, splits)
        cover = cover * area
    else:
        sums, cover = without_season(cells, record, splits) @ weights, cells.observed @ weights
    return np.array(
        [np.vstack([sums, np.nan_to_num(cells.mean) @ weights]), np.vstack([cover, area])]
    )


def add_up(
    cells: Measured, weights: Array, signs: Array, record: Record, splits: Array, variable: int
) -> GroupTotals:
    sums = [_sums(cells, membership(signs, weights), record, splits)]
    if further := kinds.of(record).further_series(cells, record, np.abs(signs) > 0):
        sums.append(_sums(further[0], (weights * further[1])[:, None], record, splits))
    return GroupTotals({variable: np.concatenate(sums, axis=2)})


def _means(sums: Array, record: Record) -> Array:
    (total, cover), level = sums[:, :-1], ratio(*sums[:, -1])
    if (edges := kinds.of(record).periods(record)) is not None:
        starts, sizes = edges[:-1], np.diff(edges)
        total, cover = (
            np.repeat(np.add.reduceat(x, starts), sizes, axis=0) for x in (total, cover)
        )
    return level + total / np.where(cover > 0, cover, np.nan)


def on_time(
    totals: GroupTotals, fit: Callable[[Array, Array], Array], record: Record, frame: Frame
) -> dict[str, Array]:
    means = {key: _means(own, record) for key, own in totals.sums.items()}
    return mean_variables(means, fit, record.present, frame, record.options.change.series)
