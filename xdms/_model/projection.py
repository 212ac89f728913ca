"""The field as one series, along its pattern of change.

    series(t) = shape(t) + Σⱼ aⱼ · residualⱼ(t) / Σⱼ aⱼ · sizeⱼ

where aⱼ is the cell's weight, times its size over its variance, times the chance that it changed.
Where a change shows in few cells, that chance keeps the noise of the many out of the series.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .._series.blocks import usable
from .._series.cells import CellSeries
from .._series.record import Record
from .._series.regression import (
    COLLINEAR,
    Regression,
    centre,
    dot,
    long_run_variance,
    masked,
    narrow,
    polynomials,
    previous,
    ratio,
)
from .._shared.flags import ChangeShape
from .._shared.types import Additive, Array, Block, ForEach, merge
from . import dating
from .dating import Change

#: A step at which the cells have less than this share of their usual weight is not seen.
_LEAST_WEIGHT = 1e-3
#: The log odds against a cell's having changed, beyond those for the number of cells.
_DOUBT = 2.0
#: A cell's variance is at most this many squared mean jumps. More is a misfit of the shape.
_MOST_JUMPS = 25.0


class Projection(NamedTuple):
    """The field along one change."""

    #: It rises at the change.
    series: dating.OneSeries
    #: Whether the cells mostly rise too.
    rises: bool


@dataclass(frozen=True)
class _ChangeSums(Additive):
    """The sums over cells in the module's formula, for one change."""

    #: (step): Σ a · residual, and Σ a · size over the cells that have a value.
    residuals: Array
    sizes: Array
    #: Σ a, which is positive if the cells mostly rise.
    direction: float


#: What one pass over the cells gives for some changes.
ProjectionSums = ForEach[_ChangeSums]


def _sums(series: CellSeries, record: Record, change: Change, n_cells: int) -> _ChangeSums:
    """Return the sums over some cells.

    Without a change, a is the weight and the size is 1, which gives the field's mean.
    """
    steps = slice(change.first, change.stop)
    values, known = series.values[steps], narrow(series.known[steps])
    column, size, share = change.column(record)[steps], np.ones(series.weights.size), series.weights
    if change.shape != ChangeShape.NONE:
        line = polynomials(record.time[steps], int(change.shape == ChangeShape.BOTH))
        beside = np.hstack([record.tested.columns(change.first, change.stop), line])
        design = Regression(known, None, beside)
        shape = design.residuals(np.broadcast_to(column, known.shape))
        information = dot(shape, shape)
        size = ratio(dot(shape, values), information, COLLINEAR * dot(column, column))
        rest = design.residuals(values) - shape * size
        mean_jump = ratio(np.abs(rest - previous(rest, known)).sum(axis=0), known.sum(axis=0))
        variance = np.minimum(long_run_variance(rest, known), _MOST_JUMPS * mean_jump**2)
        variance += COLLINEAR
        share = series.weights * size / variance
        if change.sparse:
            evidence = size**2 * information / variance / 2
            share = share * special.expit(evidence - np.log(n_cells) - _DOUBT)
    rest = centre(masked(values - column * size, known), known, None)
    residuals, sizes = np.zeros((2, record.n))
    residuals[steps] = rest @ share
    sizes[steps] = np.einsum("tc,c->t", series.known[steps], share * size)
    return _ChangeSums(residuals, sizes, direction=share.sum())


def add_up(
    block: Block, record: Record, changes: list[Change], n_cells: int
) -> ProjectionSums | None:
    """Return the sums over a block's cells that `of_changes` takes."""
    total = None
    for series in usable(block, record) if changes else ():
        by_change = [_sums(series, record, change, n_cells) for change in changes]
        total = merge(total, ForEach(by_change))
    return total


def of_changes(sums: ProjectionSums, record: Record, changes: list[Change]) -> list[Projection]:
    """Return the field along each of the changes."""
    projections = []
    for total, change in zip(sums.items, changes, strict=True):
        seen = total.sizes > _LEAST_WEIGHT * total.sizes.max()
        values = np.where(
            seen, change.column(record)[:, 0] + ratio(total.residuals, total.sizes), 0
        )
        projections.append(Projection(dating.OneSeries(values, seen), bool(total.direction >= 0)))
    return projections
