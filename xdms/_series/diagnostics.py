"""The sums from which a resampled test diagnoses its assumptions, and what it says of them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._shared import assumptions, outcome
from .._shared.census import Census
from .._shared.flags import Flag
from .._shared.noise_sums import CLEAR_STEP, NoiseSums
from .._shared.options import LEAST_CONTROL
from .._shared.types import Additive, Array, Block, Frame, Outcome, merge
from .anomalies import anomalies
from .blocks import prepared
from .cells import CellSeries, Cleaning
from .record import Record
from .regression import best_split, dot, group_means, masked, narrow, ratio, steps_at
from .screening import Screening
from .sum_noise import sum_noise

#: The largest jumps of a field are changes, and say nothing about its noise. Those up to this
#: quantile are taken for noise. A judgement.
_QUANTILE_OF_NOISE = 0.98


@dataclass(frozen=True)
class BadCounts(Additive):
    """The number of cells at each step that have a bad value of either sort: see `BadValues`."""

    enormous: Array
    filled: Array


@dataclass(frozen=True)
class JumpSums(Additive):
    """Weighted sums over cells, for each step but the first."""

    #: Of the squared jump into the step, as a share of the cell's mean squared jump.
    squares: Array
    #: Of 1 for each cell that has a jump there.
    weights: Array


@dataclass(frozen=True)
class Diagnostics:
    """Sums over some cells, from which the result's flags and counts follow."""

    noise: NoiseSums
    jumps: JumpSums
    set_aside: BadCounts
    #: Only the bootstrap screens the values.
    screening: Screening | None = None

    def merge(self, other: Self) -> Self:
        """Return the sums of both sets of cells together."""
        return type(self)(
            noise=self.noise.merge(other.noise),
            jumps=self.jumps.merge(other.jumps),
            set_aside=self.set_aside.merge(other.set_aside),
            screening=merge(self.screening, other.screening),
        )

    @classmethod
    def blank(cls, record: Record) -> Self:
        """Return the sums over no cells."""
        jumps = JumpSums(*np.zeros((2, max(record.n - 1, 0))))
        set_aside = BadCounts(*np.zeros((2, record.n), int))
        return cls(NoiseSums(Census(record.present)), jumps, set_aside)

    @property
    def spread(self) -> Array:
        """The mean squared jump into each step that has any, less the few largest."""
        has_jump = self.jumps.weights > 0
        spread = self.jumps.squares[has_jump] / self.jumps.weights[has_jump]
        if not spread.size:
            return spread
        return spread[spread <= np.quantile(spread, _QUANTILE_OF_NOISE)]


def _jump_sums(values: Array, series: CellSeries) -> JumpSums:
    """Sum the jumps between neighbouring steps. Those across a gap are larger, and do not count."""
    has_jump = narrow(series.known[1:] & series.known[:-1])
    squares = masked(np.diff(values, axis=0) ** 2, has_jump)
    inverse_mean = ratio(has_jump.sum(axis=0), squares.sum(axis=0))
    return JumpSums(
        squares=squares @ (inverse_mean * series.weights),
        weights=dot(1.0 * has_jump.T, np.where(inverse_mean > 0, series.weights, 0)),
    )


def _less_steps(series: CellSeries, record: Record, splits: tuple[int, ...]) -> Array:
    """Return the tested series less steps at the splits.

    Their anomalies are taken anew, since a large step distorts the seasonal spreads in `values`.
    """
    values = series.values
    if not record.options.change.derived:
        values = ratio(series.centred, np.abs(series.centred).max(axis=0))
    steps = steps_at(splits, record.n)
    return anomalies(values, series.known, record.tested.in_bins(0), nuisance=steps).values


def _with_gaps_filled(series: CellSeries) -> Array:
    """Return the tested series with their mean in the gaps, or that on each side of a clear step.

    The first would add memory to a cell that has a step, and the second a step to one that has not.
    """
    values, known = series.values, series.known
    if known.all():
        return values
    is_after = np.arange(len(values))[:, None] >= best_split(values, known)
    is_before = ~is_after
    mean_before = group_means(values * is_before, known & is_before, None)
    mean_after = group_means(values * is_after, known & is_after, None)
    step = np.where(is_after, mean_after, mean_before)
    explained = dot(step, values)
    is_clear = explained * known.sum(axis=0) > CLEAR_STEP * (dot(values, values) - explained)
    step[:, ~is_clear] = 0
    return np.where(known, values, step)


def of_tile(
    series: CellSeries,
    census: Census,
    cleaning: Cleaning,
    record: Record,
    splits: tuple[int, ...] = (),
) -> Diagnostics:
    """Return the diagnostics of one prepared tile, less any steps at the `splits`."""
    set_aside = BadCounts(cleaning.bad.enormous.sum(axis=1), cleaning.bad.filled.sum(axis=1))
    screening, is_bootstrap = None, record.options.calibration == "bootstrap"
    if is_bootstrap and not splits:
        screening = Screening.of(series, cleaning, record)
    if not census.used:
        no_jumps = Diagnostics.blank(record).jumps
        return Diagnostics(NoiseSums(census), no_jumps, set_aside, screening)

    values = _less_steps(series, record, splits) if splits else _with_gaps_filled(series)
    noise = sum_noise(values, series.weights, census, record.clock, for_bootstrap=is_bootstrap)
    return Diagnostics(noise, _jump_sums(values, series), set_aside, screening)


def diagnose(block: Block, record: Record, splits: tuple[int, ...] = ()) -> Diagnostics:
    """Return the diagnostics of a block's tested series, less any steps at the `splits`."""
    total = Diagnostics.blank(record)
    for series, census, cleaning in prepared(block, record):
        total = total.merge(of_tile(series, census, cleaning, record, splits))
    return total


def _explained(fault: str | None, record: Record) -> str | None:
    """Return the reason why no cell can be tested, with what the record's options ask of a cell."""
    if record.members is not None:
        return f"{fault} A cell also needs two members that differ, at the same time steps."
    if record.options.length_fault(record.n):
        return fault
    if record.options.change.needs_field:
        return f"{fault} {record.options.change.needs_field}"
    if record.control is None:
        return fault
    if record.control.n < LEAST_CONTROL * record.n:
        return (
            f"The control run has {record.control.n} time steps with data, and the field has "
            f"{record.n}. That is too short: pass a run at least {LEAST_CONTROL} times as long."
        )
    return f"{fault} A cell must also vary, and have no more gaps, in the control run."


def untestable(record: Record, sums: Diagnostics) -> Outcome | None:
    """Return an outcome that says why the field cannot be tested, or None if it can."""
    failed = outcome.untestable(sums.noise.census, record.options)
    if failed is None:
        return None
    return failed._replace(fault=_explained(failed.fault, record))


def noise_to_check(sums: Diagnostics, rest: Diagnostics | None) -> NoiseSums:
    """Return the sums of `rest`, the field less its steps, if it has noise. Else the field's."""
    return rest.noise if rest and rest.noise.census.used else sums.noise


def describe(
    record: Record, sums: Diagnostics, frame: Frame, rest: Diagnostics | None
) -> dict[str, Any]:
    """Return the result variables that say what was tested, and the flags that all tests check.

    `rest`, if given, are the same sums with the field's steps taken out. The noise is then judged
    by those.
    """
    options = record.options
    variables = outcome.describe(sums.noise.census, noise_to_check(sums, rest), frame, options)
    members_come_and_go = record.attendance is not None and np.ptp(record.attendance) > 0
    if options.change.derived or members_come_and_go:
        variables["flags"] &= ~Flag.CHANGING_SPREAD
    elif options.gaps == "keep" and assumptions.spread_changes((rest or sums).spread):
        variables["flags"] |= Flag.CHANGING_SPREAD
    return variables | {"bin_steps": round(float(np.median(record.bins.sizes)))}
