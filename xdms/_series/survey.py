"""The sums from which a resampled test diagnoses its assumptions."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._paper.diagnostics import CLEAR_STEP
from .._paper.scan import examine
from .._paper.types import Census, Evidence
from .._shared.types import Array, Block, merge
from .record import Record
from .regression import best_split, dot, group_means, narrow, ratio, standardise, steps_at
from .series import Series, is_testable, prepare, tiles


@dataclass(frozen=True)
class Survey:
    #: The paper's sums for the adjusted series.
    evidence: Evidence
    #: Weighted sums over cells at each step: of relative squared jumps, and of having a jump.
    jumps: Array

    def merge(self, other: Self) -> Self:
        return type(self)(self.evidence.merge(other.evidence), self.jumps + other.jumps)

    @property
    def spread(self) -> Array:
        """The mean squared jump to each step that has any, whichever cells have data there."""
        squares, coverage = self.jumps
        spread = squares[coverage > 0] / coverage[coverage > 0]
        # The few steps at which the field jumps say nothing about its noise.
        return spread[spread <= np.quantile(spread, 0.98)] if spread.size else spread


def survey(block: Block, record: Record, splits: tuple[int, ...] = ()) -> Survey:
    """Of the adjusted series, less any steps at `splits`."""
    none = np.zeros((2, max(record.n - 1, 0)))
    parts = [Survey(Evidence(Census(record.present)), none)]
    for tile in tiles(block) if is_testable(record) else ():
        if tile.weights.size:
            series, census = prepare(tile, record)
            found = _survey_tile(series, census, record, splits) if census.used else None
            parts.append(found or Survey(Evidence(census), none))
    return merge(*parts)


def _survey_tile(series: Series, census: Census, record: Record, splits: tuple[int, ...]) -> Survey:
    options = replace(record.options, gamma=0.5, boundary=1, variance="difference", bandwidth=None)
    values = _less_steps(series, record, splits) if splits else _fill_gaps(series)
    evidence = examine(Block(values, series.weights, series.position), record.clock, options)
    # A cell that is nothing but the steps at `splits` has no noise to diagnose.
    census = census if evidence.census.used else replace(census, used=0)
    return Survey(replace(evidence, census=census, cells=()), _jumps(values, series))


def _jumps(values: Array, series: Series) -> Array:
    """Only jumps between neighbouring steps count, since those across a gap are larger."""
    paired = narrow(series.observed[1:] & series.observed[:-1])
    squares = np.diff(values, axis=0) ** 2 * paired
    scale = ratio(paired.sum(axis=0), squares.sum(axis=0))
    return np.array(
        [dot(squares.T, scale * series.weights), dot(1.0 * paired.T, (scale > 0) * series.weights)]
    )


def _less_steps(series: Series, record: Record, splits: tuple[int, ...]) -> Array:
    """Adjust the series anew, since a large step distorts the seasonal spreads in `values`."""
    values, steps = series.values, steps_at(splits, record.n)
    if record.options.change.derived:
        return standardise(values, series.observed, record.clock.phase, None, steps)
    values = ratio(series.centred, np.abs(series.centred).max(axis=0))
    columns = np.hstack([record.columns(), steps])
    return standardise(values, series.observed, record.clock.phase, record.ramp, columns)


def _fill_gaps(series: Series) -> Array:
    """Fill with the cell's mean, or with the mean on that side of a clear step.

    The first would add memory to a cell that has a step, and the second a step to one that has not.
    """
    values, observed = series.values, series.observed
    if observed.all():
        return values
    after = np.arange(len(values))[:, None] >= best_split(values, observed)
    means = [group_means(values * side, observed & side, None) for side in (after, ~after)]
    step = np.where(after, *means)
    explained = dot(step, values)
    clear = explained * observed.sum(axis=0) > CLEAR_STEP * (dot(values, values) - explained)
    return np.where(observed, values, step * clear)
