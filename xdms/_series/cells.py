"""Whole series of some cells, made ready for testing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._execute import Handle, Runner
from .._shared.census import Census
from .._shared.constant_cells import is_constant
from .._shared.fill_values import refuse_infinite, without_fill
from .._shared.options import LEAST_CONTROL, MIN_STEPS, Options
from .._shared.types import Array, Block, Frame
from . import bad_values, kinds, members, missing_codes, residue
from .anomalies import anomalies
from .record import Context, Record, make_record
from .regression import dot, narrow, ratio
from .robust import RESTING

_TILE = 2**16  # values, which with their temporaries fit the cache
#: A tile of a long record still has this many cells, to hide Python's cost, up to this size.
_FEWEST_CELLS, _LARGEST_TILE = 384, 2**20


class Series(NamedTuple):
    """Usable cells. Arrays are (time, cell), and 0 where not observed."""

    mean: Array
    centred: Array  # in the data's units
    observed: Array
    #: What is tested, and where that is known: less the design, and of unit variance.
    values: Array
    known: Array
    weights: Array
    position: Array
    #: One unit of the anomalies, in the data's units.
    scale: Array
    #: Runs of the noise: a control run, or each member's departure from the ensemble.
    runs: tuple["Series", ...] = ()
    #: An ensemble's (member, time, cell) values, with NaN for gaps.
    members: Array | None = None

    def cut(self, cells: Array) -> Self:
        if cells.all():
            return self
        parts: list[Any] = [part.compress(cells, axis=-1) for part in self[:-2]]
        parts.append(tuple(run.cut(cells) for run in self.runs))
        parts.append(None if self.members is None else self.members.compress(cells, axis=-1))
        return type(self)(*parts)

    def spread(self) -> Array:
        """The standard deviation about the design. For an ensemble, that of a member."""
        if self.members is None:
            return self.scale
        departures = np.array([run.scale**2 for run in self.runs])
        count = np.count_nonzero(departures, axis=0)
        return np.sqrt(self.scale**2 + ratio(departures.sum(axis=0) * (count - 1), count**2))


def _without_fill(tile: Block) -> Block:
    return tile._replace(values=without_fill(tile.values))


def tiles(block: Block) -> Iterator[Block]:
    """Yield the cells that have weight, a few at a time, with NaN for NetCDF's default fill."""
    return map(_without_fill, _raw_tiles(block))


def _raw_tiles(block: Block) -> Iterator[Block]:
    n = len(block.values)
    width = 16 * max(1, min(max(_TILE // n, _FEWEST_CELLS), _LARGEST_TILE // n) // 16)
    for first in range(0, block.weights.size, width):
        tile = block.cut(slice(first, first + width))
        tile = tile if tile.weights.all() else tile.cut(tile.weights > 0)
        if tile.weights.size:
            yield tile


@dataclass(frozen=True)
class Sampling:
    """The steps at which any cell has a value, and for each variable its cells' sizes."""

    present: Array
    sizes: dict[int, Array]  # as `residue.count_sizes` returns them

    def merge(self, other: Self) -> Self:
        both = {key: self.sizes.get(key, 0) + counts for key, counts in other.sizes.items()}
        return type(self)(self.present | other.present, self.sizes | both)


def _sample(block: Block) -> Sampling:
    sampling = Sampling(np.zeros(len(block.values), bool), {})
    for tile in tiles(block):
        refuse_infinite(tile.values)
        present = np.asarray(~np.isnan(tile.values).all(axis=1))
        sizes = {block.variable: residue.count_sizes(tile.values)}
        sampling = sampling.merge(Sampling(present, sizes))
    return sampling


def _record(sampling: Sampling, frame: Frame, context: Context, options: Options) -> Record:
    usual = {key: residue.usual_size(counts) for key, counts in sampling.sizes.items()}
    record = make_record(sampling.present, frame.clock, context, options)
    return replace(record, magnitudes=usual) if options.calibration == "bootstrap" else record


def find_record(run: Runner, frame: Frame, context: Context, options: Options) -> Handle:
    """Which steps hold data, and how they are binned."""
    sampling = run.reduce("sampling", _sample)
    record = run.each("record", _record, sampling, frame=frame, context=context, options=options)
    return kinds.named(options.kind).learn(run, record)


def _set_aside(x: Array, precision: float, record: Record) -> Array:
    """Make bad values missing, in place. Returns (enormous or filled, step, cell)."""
    found = np.zeros((2, *x.shape), bool)
    if record.options.calibration == "bootstrap":
        codes = missing_codes.certain_codes(x)
        x[codes] = np.nan
        masks = bad_values.enormous(x), bad_values.filled(x, record.clock.time, precision)
        for row, mask in enumerate(masks):
            found[row] = False if mask is None else mask
        found[0] |= codes
        x[found[0] | found[1] & kinds.of(record).sets_fills_aside] = np.nan
    return found


def _good_values(x: Array, record: Record) -> tuple[Array, Array]:
    """A copy of the record's steps, and what `_set_aside` returns."""
    own = np.array(x if record.present.all() else x[record.present], float, order="C")
    return own, _set_aside(own, float(np.finfo(x.dtype).eps), record)


def _adjust(x: Array, tile: Block, record: Record) -> Series:
    """`x` is used up."""
    dtype = tile.values.dtype
    precision = float(np.finfo(dtype).eps)
    observed, low, high = ~np.isnan(x), np.fmin.reduce(x, axis=0), np.fmax.reduce(x, axis=0)
    usual = record.magnitudes.get(tile.variable, 0.0)
    is_zero = residue.is_residue(x, np.fmax(high, -low), precision, usual)
    x -= low
    mask = narrow(observed)
    if not mask.all():
        x[~observed] = 0
    x[:, is_zero | is_constant(low, high, tile.resolution, dtype)] = 0
    mean = ratio(x.sum(axis=0), mask.sum(axis=0))
    x -= mean * mask

    kind = kinds.of(record)
    values, known = x * np.sqrt(ratio(mask.sum(axis=0), dot(x, x))), observed
    scale = np.sqrt(ratio(dot(x, x), mask.sum(axis=0)))
    more = kind.nuisance(record)
    resting = np.zeros(x.shape[1], bool)
    if record.seasonal and record.options.calibration == "bootstrap":
        # Such a cell has too few events to show each season's spread.
        resting = ((x[1:] != x[:-1]) & mask[1:] & mask[:-1]).sum(axis=0) < RESTING * mask.sum(
            axis=0
        )
    if record.seasonal or record.degree or record.covariates.size or more.size:
        values, known, unit = anomalies(values, observed, record, more, resting)
        scale *= unit
    if record.options.change.derived:
        values, known = kind.derive(values, known, x, record)
        resting = np.resize(resting, values.shape[1])
        values, known, _ = anomalies(values, known, record.tested.in_bins(0), resting=resting)
    own = (low + mean, x, observed, values, known, tile.weights, tile.position, scale)
    parts: list[Any] = [_for_each_series(part, values) for part in own]
    return Series(*parts)


def _for_each_series(cells: Any, series: Any) -> Array:
    """What belongs to cells, for a kind of change that makes several series of each."""
    times = series.shape[-1] // cells.shape[-1]
    return cells if times == 1 else np.tile(cells, times)


def _one_record(tile: Block, record: Record) -> tuple[Series, Array, Array]:
    """The series, their bad values, and whether each has the runs of noise that it needs."""
    x, bad = _good_values(tile.values[: record.present.size], record)
    series = _adjust(x, tile, record)
    if record.control is None:
        return series, bad, np.array(True)
    x, odd = _good_values(tile.values[record.present.size :], record.control)
    control = _adjust(x, tile, record.control)
    needed = series.observed.sum(axis=0) if record.options.gaps == "keep" else record.control.n
    given = (control.observed | _for_each_series(odd.any(axis=0), control.values)).sum(axis=0)
    return series._replace(runs=(control,)), bad, control.values.any(axis=0) & (given >= needed)


def _ensemble(tile: Block, record: Record, rows: Array) -> tuple[Series, Array, Array]:
    """The same for the members' mean."""
    x, bad = map(
        np.array, zip(*(_good_values(tile.values[own], record) for own in rows), strict=True)
    )
    shared, departures = members.split(x, float(np.finfo(tile.values.dtype).eps))
    series = _adjust(shared, tile, record)
    runs = tuple(_adjust(own, tile, record) for own in departures)
    spread = sum(run.values.any(axis=0) & (run.known.sum(axis=0) >= MIN_STEPS) for run in runs)
    whole = record.options.gaps != "raise" or (~np.isnan(x) | bad.any(axis=1)).all(axis=(0, 1))
    series = series._replace(runs=runs, members=_for_each_series(x, series.values))
    return series, np.max(bad, axis=0), (np.array(spread) > 1) & np.resize(whole, series.mean.size)


class Cleaning(NamedTuple):
    """A tile as it was given, and the masks of its bad values that `_set_aside` returns."""

    tile: Block
    bad: Array

    def given(self, record: Record) -> Iterator[Array]:
        """Yield the values at the record's steps before cleaning, for each member if it has any."""
        whole_field = [np.arange(record.present.size)]
        for rows in whole_field if record.members is None else record.members:
            yield np.asarray(self.tile.values[rows[record.present]], float)

    def removed(self, record: Record) -> Array:
        """Return a (step, cell) mask of the values that were made missing."""
        enormous, filled = self.bad
        return np.asarray(enormous | filled if kinds.of(record).sets_fills_aside else enormous)


def prepare(tile: Block, record: Record) -> tuple[Series, Census, Cleaning]:
    """Return the usable cells of a tile, the count of the others, and what cleaning did."""
    series, bad, has_noise = (
        _one_record(tile, record)
        if record.members is None
        else _ensemble(tile, record, record.members)
    )
    varies = series.values.any(axis=0)
    given = (series.observed | _for_each_series(bad[0] | bad[1], varies)).sum(axis=0)
    enough = given >= (MIN_STEPS if record.options.gaps == "keep" else record.n)
    # With gaps, a cell that the design flattens had too few values for it.
    enough &= varies | (given == record.n) | ~series.centred.any(axis=0)
    enough &= ~varies | has_noise
    used, tested, seen = (
        own.reshape(-1, tile.weights.size).any(axis=0)
        for own in (enough & varies, enough, np.isfinite(series.mean))
    )
    counts = (int(own.sum()) for own in (used, tested & ~used, seen & ~tested))
    return series.cut(enough & varies), Census(record.present, *counts), Cleaning(tile, bad)


def is_testable(record: Record) -> bool:
    """Whether the record, and any control run, is long enough."""
    short_control = record.control is not None and record.control.n < LEAST_CONTROL * record.n
    return not (short_control or record.options.length_fault(record.n))


#: The arrays of a `Series` that later passes get from the store.
_KEPT = Series._fields[:-2]


def _key(block: Block, record: Record, number: int) -> str | None:
    """Return the name under which a tile's series are kept, unless they are not.

    Within one call, only these parts of the record change what is prepared. Runs of the noise
    would take several times the room.
    """
    if block.store is None or record.has_noise_runs:
        return None
    learned = record.learned is not None
    bends = () if record.width else (record.further_degrees, record.knots)
    return repr((number, record.options.kind, record.degree, record.width, bends, learned))


def prepared(block: Block, record: Record) -> Iterator[tuple[Series, Census, Cleaning]]:
    """Yield what `prepare` gives for each tile of a block, and keep the series for later passes."""
    for number, tile in enumerate(tiles(block) if is_testable(record) else ()):
        series, census, cleaning = prepare(tile, record)
        if block.store and (key := _key(block, record, number)):
            block.store.put(key, _packed(series))
        yield series, census, cleaning


def _packed(series: Series) -> dict[str, Array]:
    arrays = {name: getattr(series, name) for name in _KEPT}
    return arrays | {name: narrow(arrays[name]) for name in ("observed", "known")}


def _unpacked(arrays: dict[str, Array]) -> Series:
    shape = arrays["values"].shape
    masks = {name: np.broadcast_to(arrays[name], shape).copy() for name in ("observed", "known")}
    return Series(**(arrays | masks))  # type: ignore[arg-type]


def usable(block: Block, record: Record) -> Iterator[Series]:
    """Yield the block's usable cells, in tiles small enough to copy freely."""
    for number, tile in enumerate(_raw_tiles(block) if is_testable(record) else ()):
        key = _key(block, record, number)
        if block.store and key and (kept := block.store.get(key, _KEPT)):
            series = _unpacked(kept)
        else:
            series, _, _ = prepare(_without_fill(tile), record)
        if series.weights.size:
            yield series
