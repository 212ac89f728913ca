"""Each region's series, and from it the shape, the date and the size of its change."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._model import dating, groups, sizes
from ..._model.dating import Change
from ..._model.sizes import Sizes
from ..._model.trends import Sizing
from ..._model.window import Window
from ..._series import kinds
from ..._series.blocks import usable
from ..._series.record import Record
from ..._series.regression import ratio
from ..._shared.types import Array, Block, CellMaps, Sums, merge
from .search import DatedRegion


class Means(NamedTuple):
    """One region's weighted means at each step, which are 0 where it has no data."""

    data: Array  # in the data's units, less any seasonal cycle
    observed: Array
    tested: Array
    known: Array


def add_up(block: Block, record: Record, region_id: Array, count: int) -> Sums | None:
    """Weighted sums over each region's cells: the four of `Means`, and then of the cells' means.

    Anomalies are averaged, so that a cell that comes or goes does not move the series.
    """
    total = None
    for series in usable(block.cut(region_id[block.position] > 0), record):
        cells = sizes.measured(series, record)
        anomalies = kinds.of(record).without_season(cells, record, np.empty(0, int))
        weights = series.weights[:, None] * (
            region_id[series.position, None] == np.arange(1, count + 1)
        )
        rows = (anomalies, series.observed, series.values, series.known)
        levels = np.array([cells.mean @ weights, weights.sum(axis=0)])
        total = merge(
            total, Sums((np.array([own @ weights for own in rows]).transpose(2, 0, 1), levels.T))
        )
    return total


def means(sums: Sums) -> list[Means]:
    return [
        Means(
            (ratio(data, cover) + level / area) * (cover > 0),
            cover > 0,
            ratio(tested, known),
            known > 0,
        )
        for (data, cover, tested, known), (level, area) in zip(*sums.arrays, strict=True)
    ]


def change(series: Means, region: DatedRegion, window: Window) -> Change:
    """As `test` would give it for the region's series alone."""
    alone = replace(window, record=window.record.alone)
    found = dating.of_series(alone, dating.Series(series.tested, series.known))
    return found or Change.step(int(window.edges[region.split]), window.record.n)


def shifts(
    block: Block, record: Record, region_id: Array, splits: Array, sizing: Sizing | None
) -> Sizes | None:
    """Measure each cell's shift at its region's split, or else at the first, and its trend."""
    total = None
    for series in usable(block, record):
        cells = sizes.measured(series, record, sizing and sizing.wrong)
        dates = splits[region_id[series.position]]
        shift = partial(kinds.of(record).shifts_at_cell_dates, record=record, splits=dates)
        maps = {"cell_shift": shift(cells)}
        if series.members is not None:
            maps["member_agreement"] = sizes.agreement(series, record, shift)
        if sizing:
            maps |= {name: rows[0] for name, rows in sizing.of_cells(series, cells).items()}
        no_signs, no_splits = np.zeros(dates.size), np.empty(0, int)
        totals = groups.add_up(cells, series.weights, no_signs, record, no_splits, block.variable)
        total = merge(total, Sizes(CellMaps.of(series.position, maps), totals))
    return total
