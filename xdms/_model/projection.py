"""The field as one series, along its pattern of change.

    series(t) = shape(t) + Σⱼ aⱼ · residualⱼ(t) / Σⱼ aⱼ · sizeⱼ

where aⱼ is the cell's weight, times its size over its variance, times the chance that it changed.
Where a change shows in few cells, that chance keeps the noise of the many out of the series.
"""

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
from .._shared.types import Array, Block, Sums, merge
from . import dating
from .dating import Change

#: A step at which the cells have less than this share of their usual weight is not seen.
_LEAST_WEIGHT = 1e-3
#: The log odds against a cell's having changed, beyond those for the number of cells.
_DOUBT = 2.0
#: A cell's variance is at most this many squared mean jumps. More is a misfit of the shape.
_MOST_JUMPS = 25.0


class Projection(NamedTuple):
    #: It rises at the change.
    series: dating.OneSeries
    #: Whether the cells mostly rise too.
    rises: bool


def _sums(series: CellSeries, record: Record, change: Change, n_cells: int) -> Array:
    """Return Σ a · residual, Σ a · size and Σ a as three rows over the record's steps.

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
    sums = np.zeros((3, record.n))
    sums[0, steps] = rest @ share
    sums[1, steps] = np.einsum("tc,c->t", series.known[steps], share * size)
    sums[2] = share.sum()
    return sums


def add_up(block: Block, record: Record, changes: list[Change], n_cells: int) -> Sums | None:
    """Return the sums over a block's cells that `of_changes` takes."""
    total = None
    for series in usable(block, record) if changes else ():
        parts = (_sums(series, record, change, n_cells) for change in changes)
        total = merge(total, Sums(tuple(parts)))
    return total


def of_changes(sums: Sums, record: Record, changes: list[Change]) -> list[Projection]:
    """Return the field along each of the changes."""
    projections = []
    for (rest, weight, direction), change in zip(sums.arrays, changes, strict=True):
        seen = weight > _LEAST_WEIGHT * weight.max()
        values = (change.column(record)[:, 0] + ratio(rest, weight)) * seen
        projections.append(Projection(dating.OneSeries(values, seen), bool(direction[0] >= 0)))
    return projections
