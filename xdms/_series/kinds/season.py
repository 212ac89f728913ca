"""A change in the seasonal cycle's size or timing.

    cell(t) = design(t) + c(t) + (a · c(t) + b · c′(t)) · [t ≥ date] + noise(t)

where c is the cell's mean cycle. A cycle that grows adds a multiple of c, and one that moves a
multiple of its derivative c′. So each cell has two series, anomaly · c and anomaly · c′, whose
yearly means step. The anomalies first lose their running annual mean, whatever that does.

A cycle is held as complex *harmonics* hₖ, on the axes (harmonic, cell). With t in cycles,

    c(t) = Re Σₖ hₖ · exp(2πikt)

so a derivative or a delay is a factor on each. The design's season cannot serve here: it is a mean
for each month, or an orthonormal basis that mixes the harmonics.

A cycle's amplitude is √2 times its standard deviation: for a sine, half of its range. Its timing is
the delay at which the cycles before and after agree best.
"""

import numpy as np
from scipy import ndimage

from ..._shared.types import Array
from ..record import Record
from ..regression import COLLINEAR, Regression, dot, narrow, ratio, waves
from .mean import Derived, FurtherSeries, MeanChange, Measured

#: The most harmonics of a cycle. A judgement.
_MOST_HARMONICS = 3
#: The delays that are tried, in cycles. For a year, they are about six hours apart.
_DELAYS = np.arange(-720, 720) / 1440
#: The weight of the cells that did not change, which thus count only if none did.
_WEIGHT_IF_UNCHANGED = 1e-30


def _orders(record: Record) -> Array:
    """Return k = 1, 2, … for the harmonics that the record's time steps resolve."""
    resolved = max((record.cycle_steps - 1) // 2, 1)
    return np.arange(1, min(_MOST_HARMONICS, resolved) + 1)


def _waves(record: Record) -> Array:
    assert record.clock.cycles is not None
    return waves(record.clock.cycles, _orders(record).size)


def _fit_harmonics(values: Array, observed: Array, columns: Array) -> Array:
    """Return the harmonics of each cell's cycle, given the `_waves` at the same steps."""
    cosines, sines = np.split(Regression(observed, None, columns).coefficients(values), 2)
    return cosines - 1j * sines


def _cycle(harmonics: Array, record: Record) -> Array:
    """Return c(t), as (step, cell). A harmonic that could not be fitted counts as 0."""
    harmonics = np.nan_to_num(harmonics)
    return _waves(record) @ np.vstack([harmonics.real, -harmonics.imag])


def _amplitude(harmonics: Array) -> Array:
    return np.sqrt((np.abs(harmonics) ** 2).sum(axis=0))


def _unit_cycle(harmonics: Array, record: Record) -> Array:
    """Return c(t) with an amplitude of 1, as (step, cell)."""
    harmonics = np.nan_to_num(harmonics)
    return _cycle(ratio(harmonics, _amplitude(harmonics)), record)


def _less_annual_mean(values: Array, observed: Array, record: Record) -> Array:
    """Return the values less their running mean over one cycle."""

    def smoothed(array: Array) -> Array:
        return ndimage.uniform_filter1d(1.0 * array, record.cycle_steps, axis=0, mode="constant")

    return (values - ratio(smoothed(values), smoothed(narrow(observed)), COLLINEAR)) * observed


def _seasonal_swings(centred: Array, observed: Array, record: Record) -> Array:
    """Return the values with their cycle, but less whatever their annual mean does.

    The mean cycle is set aside meanwhile, since it would bias the running mean near gaps and ends.
    """
    cycle = _cycle(_fit_harmonics(centred, observed, _waves(record)), record) * observed
    return cycle + _less_annual_mean(centred - cycle, observed, record)


def _harmonics_of_segments(cells: Measured, record: Record, splits: Array) -> Array:
    """Return the harmonics between the splits, as (harmonic, segment, cell)."""
    assert cells.source is not None
    columns = _waves(record)
    harmonics = [
        _fit_harmonics(cells.source[segment], cells.observed[segment], columns[segment])
        for segment in record.segments(splits)
    ]
    return np.stack(harmonics, axis=1)


class SeasonChange(MeanChange):
    """The arithmetic of kind="season"."""

    def derive(self, values: Array, known: Array, centred: Array, record: Record) -> Derived:
        """Return anomaly · c for every cell, and then anomaly · c′."""
        harmonics = _fit_harmonics(centred, known, _waves(record))
        of_derivative = 1j * _orders(record)[:, None] * harmonics
        anomalies = _less_annual_mean(values, known, record)
        of_size = anomalies * _unit_cycle(harmonics, record)
        of_timing = anomalies * _unit_cycle(of_derivative, record)
        return Derived(np.hstack([of_size, of_timing]), np.tile(known, 2))

    def measure(self, cells: Measured, record: Record) -> Measured:
        """Return a series whose mean over a year is that year's amplitude."""
        observed = cells.observed
        swings = _seasonal_swings(cells.centred, observed, record)
        harmonics = _fit_harmonics(swings, observed, _waves(record))
        amplitude = np.nan_to_num(_amplitude(harmonics))
        unit = _unit_cycle(harmonics, record) * observed
        excess = (swings - amplitude * unit) * unit * ratio(observed.sum(axis=0), dot(unit, unit))
        return Measured(amplitude, excess, observed, source=swings)

    def levels(self, cells: Measured, record: Record, splits: Array) -> Array:
        """Return the amplitudes, as (segment, cell)."""
        return _amplitude(_harmonics_of_segments(cells, record, splits))

    def shifts(self, cells: Measured, record: Record, splits: Array) -> Array:
        """Return the changes in amplitude, as (split, cell)."""
        return np.diff(self.levels(cells, record, splits), axis=0)

    def details(self, cells: Measured, record: Record, splits: Array) -> list[Array]:
        """Return one map: the days by which the cycle comes later after each split."""
        harmonics = _harmonics_of_segments(cells, record, splits)
        overlap = harmonics[:, 1:] * harmonics[:, :-1].conj()
        rotations = np.exp(2j * np.pi * np.outer(_DELAYS, _orders(record)))
        agreement = np.tensordot(rotations, overlap, 1).real  # (delay, split, cell)
        delay = _DELAYS[np.nan_to_num(agreement).argmax(axis=0)] * record.clock.cycle_days
        return [np.where(np.isnan(agreement[0]), np.nan, delay)]

    def further_series(self, cells: Measured, record: Record, changed: Array) -> FurtherSeries:
        """Return −anomaly · c′ / mean(c′²), whose mean over a year is that year's delay in days."""
        assert cells.source is not None
        observed = cells.observed
        harmonics = np.nan_to_num(_fit_harmonics(cells.source, observed, _waves(record)))
        per_day = 2j * np.pi * _orders(record)[:, None] / record.clock.cycle_days
        cycle = _cycle(harmonics, record) * observed
        derivative = _cycle(per_day * harmonics, record) * observed
        steepness = ratio(dot(derivative, derivative), observed.sum(axis=0))
        delay = ratio((cycle - cells.source) * derivative, steepness)
        weights = steepness * np.where(changed, 1, _WEIGHT_IF_UNCHANGED)
        return FurtherSeries(Measured(np.zeros_like(steepness), delay, observed), weights)

    def periods(self, record: Record) -> Array:
        """Return the edges of the bins, which are whole cycles."""
        return record.bins.edges
