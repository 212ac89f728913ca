"""The sums from which a resampled test diagnoses its assumptions, and what it says of them."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._paper import diagnostics as paper
from .._paper import outcome
from .._paper.scan import examine
from .._paper.types import PaperEvidence
from .._shared.census import Census
from .._shared.flags import Flag
from .._shared.options import LEAST_CONTROL
from .._shared.types import Array, Block, Frame, Outcome, merge
from .anomalies import anomalies
from .blocks import prepared
from .cells import CellSeries, Cleaning
from .record import Record
from .regression import best_split, dot, group_means, narrow, ratio, steps_at
from .screening import Screening

#: The largest jumps of a field are changes, and say nothing about its noise. Those up to this
#: quantile are taken for noise. A judgement.
_QUANTILE_OF_NOISE = 0.98


class BadCounts(NamedTuple):
    """The number of cells at each step that have a bad value of either sort: see `BadValues`."""

    enormous: Array
    filled: Array

    def merge(self, other: Self) -> Self:
        return type(self)(self.enormous + other.enormous, self.filled + other.filled)


class JumpSums(NamedTuple):
    """Weighted sums over cells, for each step but the first."""

    #: Of the squared jump into the step, as a share of the cell's mean squared jump.
    squares: Array
    #: Of 1 for each cell that has a jump there.
    weights: Array

    def merge(self, other: Self) -> Self:
        return type(self)(self.squares + other.squares, self.weights + other.weights)


@dataclass(frozen=True)
class Diagnostics:
    """Sums over some cells, from which the result's flags and counts follow."""

    #: The paper's sums for the tested series.
    evidence: PaperEvidence
    jumps: JumpSums
    set_aside: BadCounts
    #: Only the bootstrap screens the values.
    screening: Screening | None = None

    def merge(self, other: Self) -> Self:
        """Return the sums of both sets of cells together."""
        return type(self)(
            evidence=self.evidence.merge(other.evidence),
            jumps=self.jumps.merge(other.jumps),
            set_aside=self.set_aside.merge(other.set_aside),
            screening=merge(self.screening, other.screening),
        )

    @classmethod
    def blank(cls, record: Record) -> Self:
        """Return the sums over no cells."""
        jumps = JumpSums(*np.zeros((2, max(record.n - 1, 0))))
        set_aside = BadCounts(*np.zeros((2, record.n), int))
        return cls(PaperEvidence(Census(record.present)), jumps, set_aside)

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
    squares = np.diff(values, axis=0) ** 2 * has_jump
    inverse_mean = ratio(has_jump.sum(axis=0), squares.sum(axis=0))
    return JumpSums(
        squares=dot(squares.T, inverse_mean * series.weights),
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
    is_clear = explained * known.sum(axis=0) > paper.CLEAR_STEP * (dot(values, values) - explained)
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
    screening = None
    if record.options.calibration == "bootstrap" and not splits:
        screening = Screening.of(series, cleaning, record)
    if not census.used:
        no_jumps = Diagnostics.blank(record).jumps
        return Diagnostics(PaperEvidence(census), no_jumps, set_aside, screening)

    values = _less_steps(series, record, splits) if splits else _with_gaps_filled(series)
    options = replace(record.options, gamma=0.5, boundary=1, variance="difference", bandwidth=None)
    evidence = examine(Block(values, series.weights, series.position), record.clock, options)
    if not evidence.census.used:
        # A cell that is nothing but the steps at `splits` has no noise to diagnose.
        census = replace(census, used=0)
    evidence = replace(evidence, census=census, cells=())
    return Diagnostics(evidence, _jump_sums(values, series), set_aside, screening)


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
    failed = outcome.untestable(sums.evidence.census, record.options)
    if failed is None:
        return None
    return failed._replace(fault=_explained(failed.fault, record))


def describe(
    record: Record, sums: Diagnostics, frame: Frame, rest: Diagnostics | None, memory: float = 1.0
) -> dict[str, Any]:
    """Return the result variables that say what was tested, and the flags of what to distrust.

    `rest`, if given, are the same sums with the field's steps taken out. The noise is then judged
    by those. `memory` is passed on to the paper's `describe`.
    """
    options, of_noise = record.options, rest or sums
    variables = outcome.describe(sums.evidence, frame, options, of_noise.evidence, memory)
    members_come_and_go = record.attendance is not None and np.ptp(record.attendance) > 0
    if options.change.derived or members_come_and_go:
        variables["flags"] &= ~Flag.CHANGING_SPREAD
    elif options.gaps == "keep" and paper.spread_changes(of_noise.spread):
        variables["flags"] |= Flag.CHANGING_SPREAD
    return variables | {"bin_steps": round(float(np.median(record.bins.sizes)))}
