"""Whole series of some cells, made ready for resampling."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._options import MIN_STEPS, Options
from .._paper.moments import refuse_infinite, without_fill
from .._paper.scan import examine
from .._paper.types import Census, Evidence
from .._types import Array, Block, Clock, merge
from .autoregression import CLEAR_STEP
from .regression import (
    best_split,
    dot,
    group_means,
    ratio,
    remove_cycle_and_trend,
    residuals,
    segments,
    step_size,
)
from .types import Statistic

_TILE = 2**16


class Draws(NamedTuple):
    """Shuffles of time steps, the same for all cells: ``orders[b, i]`` goes to ``slots[i]``."""

    orders: Array
    slots: Array


@dataclass(frozen=True)
class Record:
    """The time steps that the whole field is tested on."""

    present: Array
    clock: Clock  # of those steps
    options: Options

    @property
    def n(self) -> int:
        return self.clock.time.size

    @cached_property
    def time(self) -> Array:
        """From 0 to 1."""
        return (self.clock.time - self.clock.time[0]) / np.ptp(self.clock.time)

    @property
    def ramp(self) -> Array | None:
        """The regressor for a trend, if one is to be removed."""
        return self.time if self.options.trend else None

    @property
    def period(self) -> int:
        """How many seasonal means are fitted."""
        return 1 if self.clock.phase is None else int(self.clock.phase.max()) + 1

    def shuffle(self, count: int, stream: int) -> Draws:
        """A step stays within its season, which keeps each season's distribution."""
        rng = np.random.default_rng([self.options.seed, stream])
        phase = np.zeros(self.n, int) if self.clock.phase is None else self.clock.phase
        orders = np.empty((count, self.n), np.int32)
        for order in orders:
            shuffled = rng.permutation(self.n)
            order[:] = shuffled[np.argsort(phase[shuffled], kind="stable")]
        return Draws(orders, np.argsort(phase, kind="stable"))

    def without_steps(self, values: Array, observed: Array, splits: tuple[int, ...]) -> Array:
        parts = segments(splits, self.n)
        values = residuals(values, observed, parts, self.ramp)
        if splits and self.clock.phase is not None:  # a step leaks into the seasonal means
            values = residuals(values, observed, self.clock.phase, None)
            values = residuals(values, observed, parts, self.ramp)
        return values

    def statistic(self, order: int) -> Statistic:
        return Statistic(self.time, bool(self.options.trend), order, not self.options.gamma)

    def window(self, start: int, stop: int) -> Array:
        trim = min(self.options.trim(stop - start), max(1, (stop - start - 1) // 2))
        return np.array([start, stop, trim])


class Series(NamedTuple):
    """Usable cells. Arrays are (time, cell), and 0 where not observed."""

    mean: Array
    centred: Array  # in the data's units
    values: Array  # without season and trend, and of unit variance
    observed: Array
    weights: Array
    position: Array

    def shift(self, record: Record, start: int, split: Array | int, stop: int) -> Array:
        """The size of a step at `split` within a window, in the data's units."""
        steps = slice(start, stop)
        phase = record.clock.select(steps).phase
        time = None if record.ramp is None else record.ramp[steps]
        return step_size(self.centred[steps], self.observed[steps], split - start, phase, time)


def _tiles(block: Block) -> Iterator[Block]:
    width = max(64, _TILE // len(block.values) // 64 * 64)
    for first in range(0, block.weights.size, width):
        cells = first + np.flatnonzero(block.weights[first : first + width] > 0)
        yield Block(
            without_fill(block.values[:, cells]), block.weights[cells], block.position[cells]
        )


def find_steps(block: Block) -> Census:
    """The steps at which any of these cells has a value."""
    present = np.zeros(len(block.values), bool)
    for tile in _tiles(block):
        refuse_infinite(tile.values)
        present |= ~np.isnan(tile.values).all(axis=1)
    return Census(present)


def make_record(census: Census, clock: Clock, options: Options) -> Record:
    return Record(census.present, clock.select(census.present), options)


def _prepare(tile: Block, record: Record) -> tuple[Series, Census]:
    x = np.ascontiguousarray(tile.values[record.present], dtype=float)
    observed = ~np.isnan(x)
    count = observed.sum(axis=0)
    enough = count >= (MIN_STEPS if record.options.gaps == "keep" else record.n)
    origin = x[observed.argmax(axis=0), np.arange(x.shape[1])]
    centred = np.where(observed, x - origin, 0)
    mean = ratio(centred.sum(axis=0), count)
    centred -= mean * observed
    values = ratio(centred, np.sqrt(ratio(dot(centred, centred), count)))
    if record.clock.phase is not None or record.options.trend:
        values = remove_cycle_and_trend(values, observed, record.clock.phase, record.ramp)
    # With gaps, a cell that the adjustment flattens had too few values for it.
    enough &= values.any(axis=0) | (count == record.n) | ~centred.any(axis=0)
    used = enough & values.any(axis=0)
    census = Census(
        record.present,
        int(used.sum()),
        int((enough & ~used).sum()),
        int((~enough & (count > 0)).sum()),
    )
    parts = (origin + mean, centred, values, observed, tile.weights, tile.position)
    return Series(*(part.compress(used, axis=-1) for part in parts)), census


def usable(block: Block, record: Record) -> Iterator[Series]:
    """The block's usable cells, in tiles small enough to copy freely."""
    if not record.options.length_fault(record.n):
        for tile in _tiles(block):
            series, census = _prepare(tile, record)
            if census.used:
                yield series


def survey(block: Block, record: Record, splits: tuple[int, ...] = ()) -> Evidence:
    """The paper's sums for the adjusted series, less any steps at `splits`, for diagnosis."""
    parts = [Evidence(Census(record.present))]
    if record.options.length_fault(record.n):
        return parts[0]
    options = replace(record.options, gamma=0.5, boundary=1, variance="difference", bandwidth=None)
    for tile in _tiles(block):
        series, census = _prepare(tile, record)
        if not census.used:
            parts.append(Evidence(census))
            continue
        values = _less_steps(series, record, splits) if splits else _fill_gaps(series, record)
        filled = Block(values, series.weights, series.position)
        evidence = examine(filled, record.clock, options)
        # A cell that is nothing but the steps at `splits` has no noise to diagnose.
        census = census if evidence.census.used else replace(census, used=0)
        parts.append(replace(evidence, census=census, cells=()))
    return merge(*parts)


def _less_steps(series: Series, record: Record, splits: tuple[int, ...]) -> Array:
    """Adjust the series anew, since a large step distorts the seasonal spreads in `values`."""
    values = ratio(series.centred, np.abs(series.centred).max(axis=0))
    return remove_cycle_and_trend(values, series.observed, record.clock.phase, record.ramp, splits)


def _fill_gaps(series: Series, record: Record) -> Array:
    """Fill with the cell's mean, or with the mean on that side of a clear step.

    The first would add memory to a cell that has a step, and the second a step to one that has not.
    """
    values, observed = series.values, series.observed
    if observed.all():
        return values
    after = np.arange(record.n)[:, None] >= best_split(values, observed)
    means = [group_means(values * side, observed & side, None) for side in (after, ~after)]
    step = np.where(after, *means)
    explained = dot(step, values)
    clear = explained * observed.sum(axis=0) > CLEAR_STEP * (dot(values, values) - explained)
    return np.where(observed, values, step * clear)
