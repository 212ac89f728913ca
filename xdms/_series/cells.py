"""Prepare the cells of one tile for testing. `prepare` is the whole job:

1. Bad values become gaps.
2. An ensemble is split into its mean and the members' departures.
3. Each cell loses its mean and its design, and gets unit variance.
4. The kind of change may derive another series from that.
5. Cells that are constant, or have too few values, are counted and left out.

A kind may derive several series from each cell. The last axis of all arrays, which is called
"cell" here, then holds every cell's first series, followed by every cell's second.
"""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple, Self

import numpy as np

from .._shared.census import Census
from .._shared.constant_cells import is_constant
from .._shared.options import MIN_STEPS
from .._shared.types import Array, Block
from . import bad_values, kinds, members, missing_codes, residue
from .anomalies import anomalies
from .record import Record
from .regression import dot, narrow, ratio
from .robust import RESTING


class CellSeries(NamedTuple):
    """The series of some cells. Each (step, cell) array of numbers is 0 in its gaps."""

    #: (cell): the mean, in the data's units. It is NaN for a cell without values.
    mean: Array
    #: (step, cell): the data less that mean, and a mask of where the cell has data.
    centred: Array
    observed: Array
    #: (step, cell): what is tested, less the design and of unit variance, and where that is known.
    values: Array
    known: Array
    #: (cell): as in `Block`.
    weights: Array
    position: Array
    #: (cell): one unit of the anomalies, in the data's units.
    scale: Array
    #: Runs of the noise: a control run, or each member's departure from the ensemble's mean.
    runs: tuple["CellSeries", ...] = ()
    #: (member, step, cell): an ensemble's values, with NaN for gaps.
    members: Array | None = None

    def arrays(self) -> dict[str, Array]:
        """Return the fields that every record has, by name."""
        return {name: getattr(self, name) for name in SERIES_ARRAYS}

    def cut(self, cells: Array) -> Self:
        """Return the cells that a mask selects."""
        if cells.all():
            return self
        arrays = {name: array.compress(cells, axis=-1) for name, array in self.arrays().items()}
        return type(self)(
            **arrays,
            runs=tuple(run.cut(cells) for run in self.runs),
            members=None if self.members is None else self.members.compress(cells, axis=-1),
        )

    def spread(self) -> Array:
        """Return each cell's standard deviation about the design, or that of one of its members."""
        if self.members is None:
            return self.scale
        variances = np.array([run.scale**2 for run in self.runs])
        n_members = np.count_nonzero(variances, axis=0)
        about_the_mean = ratio(variances.sum(axis=0) * (n_members - 1), n_members**2)
        return np.sqrt(self.scale**2 + about_the_mean)


#: The fields of `CellSeries` that every record has.
SERIES_ARRAYS = tuple(name for name in CellSeries._fields if name not in ("runs", "members"))


class BadValues(NamedTuple):
    """Two (step, cell) masks of values that are no data."""

    #: Values far beyond all others, and codes for missing values.
    enormous: Array
    #: Values in a constant or straight stretch.
    filled: Array

    def either(self) -> Array:
        """Return a mask of the values that are bad in either way."""
        return self.enormous | self.filled

    def removed(self, record: Record) -> Array:
        """Return a mask of those that become gaps, which depends on the kind of change."""
        return self.either() if kinds.of(record).sets_fills_aside else self.enormous

    def union(self, other: "BadValues") -> "BadValues":
        """Return the masks of the places that are bad here or in `other`."""
        return BadValues(self.enormous | other.enormous, self.filled | other.filled)


class Cleaning(NamedTuple):
    """A tile as it was given, and which of its values are bad."""

    tile: Block
    bad: BadValues

    def given(self, record: Record) -> Iterator[Array]:
        """Yield the (step, cell) values before cleaning, for each member if the record has any."""
        whole_field = [np.arange(record.present.size)]
        for rows in whole_field if record.members is None else record.members:
            yield np.asarray(self.tile.values[rows[record.present]], float)


def _precision(values: Array) -> float:
    """Return the relative rounding error of the type that the values are stored in."""
    return float(np.finfo(values.dtype).eps)


def _clean(given: Array, record: Record) -> tuple[Array, BadValues]:
    """Return a copy of the values at the record's steps with NaN for bad ones, and their masks.

    Only the bootstrap looks for bad values.
    """
    values = np.array(given if record.present.all() else given[record.present], float, order="C")
    if record.options.calibration != "bootstrap":
        return values, BadValues(np.zeros(values.shape, bool), np.zeros(values.shape, bool))
    codes = missing_codes.certain_codes(values)
    values[codes] = np.nan
    bad = BadValues(
        enormous=codes | bad_values.enormous(values),
        filled=bad_values.filled(values, record.clock.time, _precision(given)),
    )
    values[bad.removed(record)] = np.nan
    return values, bad


def less_mean(values: Array, observed: Array, mean: Array) -> Array:
    """Return (step, cell) values less each cell's mean, with 0 where they are not `observed`."""
    centred = np.subtract(values, mean, dtype=float, order="C")
    if not observed.all():
        centred[~observed] = 0
    return centred


def _mean_and_centred(
    values: Array, observed: Array, tile: Block, record: Record
) -> tuple[Array, Array]:
    """Return each cell's mean, and its values less that. They are 0 if only rounding moves them."""
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    usual_size = record.usual_sizes.get(tile.variable, 0.0)
    is_zero = residue.is_residue(values, np.fmax(high, -low), _precision(tile.values), usual_size)
    is_flat = is_zero | is_constant(low, high, tile.resolution, tile.values.dtype)
    # The sum is taken above the lowest value, so that a large offset costs it no digits.
    above_low = less_mean(values, observed, low).sum(axis=0)
    mean = low + np.where(is_flat, 0, ratio(above_low, narrow(observed).sum(axis=0)))
    centred = less_mean(values, observed, mean)
    centred[:, is_flat] = 0
    return mean, centred


def _resting_cells(centred: Array, mask: Array, record: Record) -> Array:
    """Return which cells move too seldom to show each season's spread."""
    if not record.seasonal or record.options.calibration != "bootstrap":
        return np.zeros(centred.shape[1], bool)
    moves = (centred[1:] != centred[:-1]) & mask[1:] & mask[:-1]
    return moves.sum(axis=0) < RESTING * mask.sum(axis=0)


def _for_each_series(of_cells: Array, n_series: int) -> Array:
    """Repeat an array along its last axis, the cells, if each cell has several series."""
    series_in_a_cell = n_series // of_cells.shape[-1]
    return of_cells if series_in_a_cell == 1 else np.tile(of_cells, series_in_a_cell)


def _to_series(cleaned: Array, tile: Block, record: Record) -> CellSeries:
    """Return the series of (step, cell) values with NaN for gaps."""
    observed = ~np.isnan(cleaned)
    mean, centred = _mean_and_centred(cleaned, observed, tile, record)
    mask = narrow(observed)
    squares, count = dot(centred, centred), mask.sum(axis=0)
    values, known = centred * np.sqrt(ratio(count, squares)), observed
    scale = np.sqrt(ratio(squares, count))

    kind = kinds.of(record)
    nuisance = kind.nuisance(record)
    resting = _resting_cells(centred, mask, record)
    if record.seasonal or record.degree or record.covariates.size or nuisance.size:
        values, known, unit = anomalies(values, observed, record, nuisance, resting)
        scale *= unit
    if record.options.change.derived:
        values, known = kind.derive(values, known, centred, record)
        resting = _for_each_series(resting, values.shape[1])
        values, known, _ = anomalies(values, known, record.tested.in_bins(0), resting=resting)

    n_series = values.shape[1]
    return CellSeries(
        mean=_for_each_series(mean, n_series),
        centred=_for_each_series(centred, n_series),
        observed=_for_each_series(observed, n_series),
        values=values,
        known=known,
        weights=_for_each_series(tile.weights, n_series),
        position=_for_each_series(tile.position, n_series),
        scale=_for_each_series(scale, n_series),
    )


class _Candidates(NamedTuple):
    """The series of all cells of a tile, before those that cannot be tested are left out."""

    series: CellSeries
    bad: BadValues
    #: (cell): whether its control run or its members show its noise. True if there are neither.
    has_its_runs: Array | bool


def _of_one_field(tile: Block, record: Record) -> _Candidates:
    """Return the series of a field, with those of any control run."""
    n_rows = record.present.size
    cleaned, bad = _clean(tile.values[:n_rows], record)
    series = _to_series(cleaned, tile, record)
    if record.control is None:
        return _Candidates(series, bad, has_its_runs=True)

    cleaned, bad_in_control = _clean(tile.values[n_rows:], record.control)
    control = _to_series(cleaned, tile, record.control)
    n_needed = series.observed.sum(axis=0) if record.options.gaps == "keep" else record.control.n
    has_its_runs = control.values.any(axis=0) & (_count_given(control, bad_in_control) >= n_needed)
    return _Candidates(series._replace(runs=(control,)), bad, has_its_runs)


def _of_ensemble(tile: Block, record: Record, rows_of_members: Array) -> _Candidates:
    """Return the series of the members' mean, with their departures as runs of the noise."""
    of_members = [_clean(tile.values[rows], record) for rows in rows_of_members]
    cleaned = np.array([values for values, _ in of_members])
    bad_of_members = [bad for _, bad in of_members]
    del of_members  # frees the members' separate copies
    shared, departures = members.split(cleaned, _precision(tile.values))
    series = _to_series(shared, tile, record)
    runs = tuple(_to_series(departure, tile, record) for departure in departures)

    n_series = series.mean.size
    shows_noise = [run.values.any(axis=0) & (run.known.sum(axis=0) >= MIN_STEPS) for run in runs]
    has_its_runs = np.count_nonzero(shows_noise, axis=0) > 1
    if record.options.gaps == "raise":
        for values, bad in zip(cleaned, bad_of_members, strict=True):
            is_complete = (~np.isnan(values) | bad.either()).all(axis=0)
            has_its_runs &= _for_each_series(is_complete, n_series)
    series = series._replace(runs=runs, members=_for_each_series(cleaned, n_series))
    return _Candidates(series, reduce(BadValues.union, bad_of_members), has_its_runs)


def _count_given(series: CellSeries, bad: BadValues) -> Array:
    """Return the number of values that each cell was given with, bad ones included."""
    return (series.observed | _for_each_series(bad.either(), series.mean.size)).sum(axis=0)


def _has_enough_values(candidates: _Candidates, varies: Array, record: Record) -> Array:
    """Return which cells have values enough to be tested, or else to be called constant."""
    n_given = _count_given(candidates.series, candidates.bad)
    enough = n_given >= (MIN_STEPS if record.options.gaps == "keep" else record.n)
    # With gaps, a cell that the design flattens had too few values for it.
    enough &= varies | (n_given == record.n) | ~candidates.series.centred.any(axis=0)
    return enough & (~varies | candidates.has_its_runs)


class PreparedTile(NamedTuple):
    """The cells of a tile that can be tested, the count of all, and what cleaning did."""

    series: CellSeries
    census: Census
    cleaning: Cleaning


def prepare(tile: Block, record: Record) -> PreparedTile:
    """Return the cells of a tile, made ready for testing."""
    if record.members is None:
        candidates = _of_one_field(tile, record)
    else:
        candidates = _of_ensemble(tile, record, record.members)
    series = candidates.series
    varies = np.asarray(series.values.any(axis=0))
    enough = _has_enough_values(candidates, varies, record)

    def in_any_series(mask: Array) -> Array:
        return np.asarray(mask.reshape(-1, tile.weights.size).any(axis=0))

    is_used, has_enough = in_any_series(enough & varies), in_any_series(enough)
    has_data = in_any_series(np.isfinite(series.mean))
    census = Census(
        record.present,
        used=int(is_used.sum()),
        constant=int((has_enough & ~is_used).sum()),
        gappy=int((has_data & ~has_enough).sum()),
    )
    return PreparedTile(series.cut(enough & varies), census, Cleaning(tile, candidates.bad))
