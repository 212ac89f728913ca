"""A change in the seasonal cycle's size or timing.

    cell(t) = design(t) + c(t) + (a · c(t) + b · c′(t)) · [t ≥ date] + noise(t)

where c is the cell's mean cycle. A cycle that grows adds a multiple of c, and one that moves a
multiple of its derivative c′. So each cell has two series, anomaly · c and anomaly · c′, whose
yearly means step. The anomalies first lose their running annual mean, whatever that does.

A cycle's amplitude is √2 times its standard deviation: for a sine, half of its range. Its timing is
the delay at which the cycles before and after agree best.
"""

import numpy as np
from scipy import ndimage

from ..._shared.types import Array
from ..record import Record
from ..regression import COLLINEAR, Regression, dot, narrow, ratio
from . import mean

_HARMONICS = 3
#: The delays that are tried, over one cycle.
_DELAYS = np.arange(-720, 720) / 1440
#: The weight of the cells that did not change, which thus count only if none did.
_FAINT = 1e-30


def _orders(record: Record) -> Array:
    return np.arange(1, min(_HARMONICS, max((record.cycle_steps - 1) // 2, 1)) + 1)


def _waves(record: Record) -> Array:
    assert record.clock.cycles is not None
    return np.exp(2j * np.pi * np.outer(record.clock.cycles % 1, _orders(record)))


def _fit(values: Array, observed: Array, waves: Array) -> Array:
    """Complex amplitudes as (harmonic, cell): the cycle is the real part of `waves` times them."""
    found = Regression(observed, None, np.hstack([waves.real, waves.imag])).coefficients(values)
    cosines, sines = np.split(found, 2)
    return cosines - 1j * sines


def _amplitude(cycle: Array) -> Array:
    return np.sqrt((np.abs(cycle) ** 2).sum(axis=0))


def _unit(cycle: Array, record: Record) -> Array:
    """At each step, with an amplitude of 1."""
    cycle = np.nan_to_num(cycle)
    return (_waves(record) @ ratio(cycle, _amplitude(cycle))).real


def _within_years(values: Array, observed: Array, record: Record) -> Array:
    """Less the running mean over one cycle."""
    sums, counts = (
        ndimage.uniform_filter1d(1.0 * own, record.cycle_steps, axis=0, mode="constant")
        for own in (values, narrow(observed))
    )
    return (values - ratio(sums, counts, COLLINEAR)) * observed


def _swings(centred: Array, observed: Array, record: Record) -> tuple[Array, Array]:
    """The values less what their annual mean does, and their mean cycle."""
    waves = _waves(record)
    first = (waves @ np.nan_to_num(_fit(centred, observed, waves))).real * observed
    swings = first + _within_years(centred - first, observed, record)
    return swings, _fit(swings, observed, waves)


def _by_segment(cells: mean.Measured, record: Record, splits: Array) -> Array:
    """The cycles, as (harmonic, segment, cell)."""
    assert cells.source is not None
    parts = (np.split(own, splits) for own in (cells.source, cells.observed, _waves(record)))
    return np.stack([_fit(*own) for own in zip(*parts, strict=True)], axis=1)


class Arithmetic(mean.Arithmetic):
    def derive(
        self, values: Array, known: Array, centred: Array, record: Record
    ) -> tuple[Array, Array]:
        cycle, rest = _fit(centred, known, _waves(record)), _within_years(values, known, record)
        parts = (cycle, 1j * _orders(record)[:, None] * cycle)
        return np.hstack([rest * _unit(own, record) for own in parts]), np.tile(known, 2)

    def measure(self, cells: mean.Measured, record: Record) -> mean.Measured:
        """A series whose mean over a year is that year's amplitude."""
        swings, cycle = _swings(cells.centred, cells.observed, record)
        unit, size = _unit(cycle, record) * cells.observed, np.nan_to_num(_amplitude(cycle))
        excess = (swings - size * unit) * unit * ratio(cells.observed.sum(axis=0), dot(unit, unit))
        return mean.Measured(size, excess, cells.observed, swings)

    def further_series(
        self, cells: mean.Measured, record: Record, changed: Array
    ) -> tuple[mean.Measured, Array]:
        """One whose mean over a year is that year's delay in days: −anomaly · c′ / mean(c′²)."""
        cycle = np.nan_to_num(_fit(np.asarray(cells.source), cells.observed, _waves(record)))
        rate = 2j * np.pi * _orders(record)[:, None] / record.clock.cycle_days
        own, slope = ((_waves(record) @ x).real * cells.observed for x in (cycle, rate * cycle))
        steepness = ratio(dot(slope, slope), cells.observed.sum(axis=0))
        delay = ratio((own - cells.source) * slope, steepness)
        return mean.Measured(0 * steepness, delay, cells.observed), steepness * (changed + _FAINT)

    def periods(self, record: Record) -> Array:
        return record.bins.edges

    def levels(self, cells: mean.Measured, record: Record, splits: Array) -> Array:
        return _amplitude(_by_segment(cells, record, splits))

    def shifts(self, cells: mean.Measured, record: Record, splits: Array) -> Array:
        return np.diff(self.levels(cells, record, splits), axis=0)

    def details(self, cells: mean.Measured, record: Record, splits: Array) -> list[Array]:
        cycles, turns = _by_segment(cells, record, splits), np.outer(_DELAYS, _orders(record))
        overlap = cycles[:, 1:] * cycles[:, :-1].conj()
        agreement = np.tensordot(np.exp(2j * np.pi * turns), overlap, 1).real
        delay = _DELAYS[np.nan_to_num(agreement).argmax(axis=0)] * record.clock.cycle_days
        return [np.where(np.isnan(agreement[0]), np.nan, delay)]
