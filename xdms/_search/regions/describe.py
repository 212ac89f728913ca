"""Each region's series, and from it the shape, the date and the size of its change."""

from dataclasses import dataclass, replace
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
from ..._shared.types import Additive, Array, Block, CellMaps, merge
from .search import DatedRegion


class Means(NamedTuple):
    """One region's weighted means, each (step,), which are 0 where it has no data."""

    data: Array  # in the data's units, less any seasonal cycle
    observed: Array  # where `data` has a value
    tested: Array  # of the series that were tested, such as squares for a change of variance
    known: Array  # where `tested` has a value


@dataclass(frozen=True)
class RegionSums(Additive):
    """Weighted sums over the cells of each region."""

    #: (region, step): of the anomalies and of having one, and the same for the tested series.
    anomalies: Array
    observed: Array
    tested: Array
    known: Array
    #: (region): of the cells' means, and of 1.
    level: Array
    area: Array


def add_up(block: Block, record: Record, region_id: Array, count: int) -> RegionSums | None:
    """Return a block's weighted sums over the cells of each of `count` regions, for `means`.

    Anomalies are averaged, so that a cell that comes or goes does not move the series.
    """
    total = None
    for series in usable(block.cut(region_id[block.position] > 0), record):
        cells = sizes.measured(series, record)
        anomalies = kinds.of(record).without_season(cells, record, np.empty(0, int))
        in_region = region_id[series.position, None] == np.arange(1, count + 1)
        weights = np.where(in_region, series.weights[:, None], 0.0)  # (cell, region)
        sums = RegionSums(
            anomalies=(anomalies @ weights).T,
            observed=(series.observed @ weights).T,
            tested=(series.values @ weights).T,
            known=(series.known @ weights).T,
            level=cells.mean @ weights,
            area=weights.sum(axis=0),
        )
        total = merge(total, sums)
    return total


def means(sums: RegionSums) -> list[Means]:
    """Return each region's means, from the sums of `add_up` over all blocks."""
    observed, known, level = sums.observed > 0, sums.known > 0, sums.level / sums.area
    data = np.where(observed, ratio(sums.anomalies, sums.observed) + level[:, None], 0.0)
    return list(map(Means, data, observed, ratio(sums.tested, sums.known), known))


def changes(means: list[Means], regions: list[DatedRegion], window: Window) -> list[Change]:
    """Return each region's change, as `test` would give it for the region's series alone."""
    alone = replace(window, record=window.record.alone)
    return [
        dating.of_series(alone, dating.OneSeries(mean.tested, mean.known))
        or Change.step(int(window.edges[region.split]), window.record.n)
        for mean, region in zip(means, regions, strict=True)
    ]


def shifts(
    block: Block, record: Record, region_id: Array, splits: Array, sizing: Sizing | None
) -> Sizes | None:
    """Return each cell's shift and trend, and the sums for the mean of all cells.

    A cell's shift is at ``splits[region_id]``, so the first split serves the cells in no region.
    """
    total = None
    for series in usable(block, record):
        cells = sizes.measured(series, record, sizing.wrong if sizing else None)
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
