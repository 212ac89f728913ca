"""Whole series of some cells, less all that is no change."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from .._paper.constants import is_constant
from .._paper.moments import refuse_infinite, without_fill
from .._paper.types import Census
from .._shared.options import LEAST_CONTROL, MIN_STEPS
from .._shared.types import Array, Block
from . import kinds
from .record import Record
from .regression import dot, narrow, ratio, standardise

_TILE = 2**16  # values, which with their temporaries fit the cache
#: A tile of a long record still has this many cells, to hide Python's cost, up to this size.
_FEWEST_CELLS, _LARGEST_TILE = 384, 2**20


class Binned(NamedTuple):
    """What is resampled: standardised series over (bin, cell), and 0 where not observed."""

    values: Array
    observed: Array


class Series(NamedTuple):
    """Usable cells. Arrays are (time, cell), and 0 where not observed."""

    mean: Array
    centred: Array  # in the units that a change is given in
    values: Array  # without season, trend and covariates, and of unit variance
    observed: Array
    weights: Array
    position: Array
    control: "Series | None" = None

    def cut(self, cells: Array) -> Self:
        if cells.all():
            return self
        parts: list[Any] = [part.compress(cells, axis=-1) for part in self[:-1]]
        parts.append(self.control and self.control.cut(cells))
        return type(self)(*parts)

    def binned(self, record: Record) -> Binned:
        if record.bins.are_steps:
            return Binned(self.values, self.observed)
        values, observed = record.bins.average(self.values, self.observed)
        phase = record.bins.phase
        ramp = None if phase is None else record.binned.ramp
        return Binned(standardise(values, observed, phase, ramp), observed)


def tiles(block: Block) -> Iterator[Block]:
    """The cells that have weight, a few at a time."""
    n = len(block.values)
    width = 16 * max(1, min(max(_TILE // n, _FEWEST_CELLS), _LARGEST_TILE // n) // 16)
    for first in range(0, block.weights.size, width):
        tile = block.cut(slice(first, first + width))
        tile = tile if tile.weights.all() else tile.cut(tile.weights > 0)
        yield tile._replace(values=without_fill(tile.values))


def find_steps(block: Block) -> Census:
    """The steps at which any of these cells has a value."""
    present = np.zeros(len(block.values), bool)
    for tile in tiles(block):
        refuse_infinite(tile.values)
        present |= ~np.isnan(tile.values).all(axis=1)
    return Census(present)


def _centre(x: Array, tile: Block) -> tuple[Array, Array, Array]:
    """Each cell's mean, its values about that, and its mask. Constant cells become 0."""
    dtype, x = x.dtype, np.array(x, float, order="C")
    observed, low = ~np.isnan(x), np.fmin.reduce(x, axis=0)
    constant = is_constant(low, np.fmax.reduce(x, axis=0), tile.resolution, dtype)
    x -= low
    mask = narrow(observed)
    if not mask.all():
        x[~observed] = 0
    x[:, constant] = 0
    mean = ratio(x.sum(axis=0), mask.sum(axis=0))
    x -= mean * mask
    return low + mean, x, observed


def _unit(centred: Array, observed: Array) -> Array:
    return centred * np.sqrt(ratio(narrow(observed).sum(axis=0), dot(centred, centred)))


def _adjust(x: Array, tile: Block, record: Record) -> Series:
    mean, centred, observed = _centre(x if record.present.all() else x[record.present], tile)
    values, phase = _unit(centred, observed), record.clock.phase
    if phase is not None or record.degree or record.covariates.size:
        beyond_ramp = record.columns()[:, bool(record.degree) :]
        values = standardise(values, observed, phase, record.ramp, beyond_ramp)
    tested = kinds.tested(mean, centred, values, observed, record)
    return Series(*tested, tile.weights, tile.position)


def prepare(tile: Block, record: Record) -> tuple[Series, Census]:
    """The usable cells of a tile, and the count of the others."""
    series = _adjust(tile.values[: record.present.size], tile, record)
    count, varies = narrow(series.observed).sum(axis=0), series.values.any(axis=0)
    enough = count >= (MIN_STEPS if record.options.gaps == "keep" else record.n)
    # With gaps, a cell that the adjustment flattens had too few values for it.
    enough = enough & (varies | (count == record.n) | ~series.centred.any(axis=0))
    if record.control is not None:
        control = _adjust(tile.values[record.present.size :], tile, record.control)
        needed = count if record.options.gaps == "keep" else record.control.n
        enough &= ~varies | control.values.any(axis=0) & (control.observed.sum(axis=0) >= needed)
        series = series._replace(control=control)
    used, gappy = enough & varies, ~enough & np.isfinite(series.mean)
    census = Census(record.present, int(used.sum()), int((enough & ~used).sum()), int(gappy.sum()))
    return series.cut(used), census


def is_testable(record: Record) -> bool:
    """Whether the record, and any control run, is long enough."""
    short_control = record.control is not None and record.control.n < LEAST_CONTROL * record.n
    return not (short_control or record.options.length_fault(record.n))


def usable(block: Block, record: Record) -> Iterator[Series]:
    """The block's usable cells, in tiles small enough to copy freely."""
    for tile in tiles(block) if is_testable(record) else ():
        if tile.weights.size:
            series, census = prepare(tile, record)
            if census.used:
                yield series
