"""The sums from which a resampled test diagnoses its assumptions, and what it says of them."""

from dataclasses import dataclass, replace
from typing import Any, Self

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
from .cells import Cleaning, Series, prepared
from .record import Record
from .regression import best_split, dot, group_means, narrow, ratio, steps_at
from .screening import Screening


@dataclass(frozen=True)
class Diagnostics:
    #: The paper's sums for the tested series.
    evidence: PaperEvidence
    #: Weighted sums over cells at each step: of relative squared jumps, and of having a jump.
    jumps: Array
    #: The cells at each step whose value was set aside, as enormous and as filled.
    set_aside: Array
    #: Only the bootstrap screens the values.
    screening: Screening | None = None

    def merge(self, other: Self) -> Self:
        evidence = self.evidence.merge(other.evidence)
        jumps, set_aside = self.jumps + other.jumps, self.set_aside + other.set_aside
        return type(self)(evidence, jumps, set_aside, merge(self.screening, other.screening))

    @classmethod
    def blank(cls, record: Record) -> Self:
        jumps, counts = np.zeros((2, max(record.n - 1, 0))), np.zeros((2, record.n), int)
        return cls(PaperEvidence(Census(record.present)), jumps, counts)

    @property
    def spread(self) -> Array:
        """The mean squared jump to each step that has any, whichever cells have data there."""
        squares, coverage = self.jumps
        spread = squares[coverage > 0] / coverage[coverage > 0]
        # The few steps at which the field jumps say nothing about its noise.
        return spread[spread <= np.quantile(spread, 0.98)] if spread.size else spread


def of_tile(
    series: Series, census: Census, cleaning: Cleaning, record: Record, splits: tuple[int, ...] = ()
) -> Diagnostics:
    set_aside, screening = cleaning.bad.sum(axis=2), None
    if record.options.calibration == "bootstrap" and not splits:
        screening = Screening.of(series, cleaning, record)
    if not census.used:
        return Diagnostics(
            PaperEvidence(census), Diagnostics.blank(record).jumps, set_aside, screening
        )
    options = replace(record.options, gamma=0.5, boundary=1, variance="difference", bandwidth=None)
    values = _less_steps(series, record, splits) if splits else _fill_gaps(series)
    evidence = examine(Block(values, series.weights, series.position), record.clock, options)
    # A cell that is nothing but the steps at `splits` has no noise to diagnose.
    census = census if evidence.census.used else replace(census, used=0)
    return Diagnostics(
        replace(evidence, census=census, cells=()), _jumps(values, series), set_aside, screening
    )


def diagnose(block: Block, record: Record, splits: tuple[int, ...] = ()) -> Diagnostics:
    """Of the tested series, less any steps at `splits`."""
    parts = (of_tile(*tile, record, splits) for tile in prepared(block, record))
    return merge(Diagnostics.blank(record), *parts)


def _jumps(values: Array, series: Series) -> Array:
    """Only jumps between neighbouring steps count, since those across a gap are larger."""
    paired = narrow(series.known[1:] & series.known[:-1])
    squares = np.diff(values, axis=0) ** 2 * paired
    scale = ratio(paired.sum(axis=0), squares.sum(axis=0))
    return np.array(
        [dot(squares.T, scale * series.weights), dot(1.0 * paired.T, (scale > 0) * series.weights)]
    )


def _less_steps(series: Series, record: Record, splits: tuple[int, ...]) -> Array:
    """Adjust the series anew, since a large step distorts the seasonal spreads in `values`."""
    values = series.values
    if not record.options.change.derived:
        values = ratio(series.centred, np.abs(series.centred).max(axis=0))
    return anomalies(values, series.known, record.tested.in_bins(0), steps_at(splits, record.n))[0]


def _fill_gaps(series: Series) -> Array:
    """Fill with the cell's mean, or with the mean on that side of a clear step.

    The first would add memory to a cell that has a step, and the second a step to one that has not.
    """
    values, observed = series.values, series.known
    if observed.all():
        return values
    after = np.arange(len(values))[:, None] >= best_split(values, observed)
    means = [group_means(values * side, observed & side, None) for side in (after, ~after)]
    step = np.where(after, *means)
    explained = dot(step, values)
    clear = explained * observed.sum(axis=0) > paper.CLEAR_STEP * (dot(values, values) - explained)
    return np.where(observed, values, step * clear)


def untestable(record: Record, sums: Diagnostics) -> Outcome | None:
    control = record.control
    failed = outcome.untestable(sums.evidence.census, record.options)
    remedy = record.options.change.needs_field
    if failed and record.members is not None:
        remedy = "A cell also needs two members that differ, at the same time steps."
        return failed._replace(fault=f"{failed.fault} {remedy}")
    if failed and remedy and not record.options.length_fault(record.n):
        return failed._replace(fault=f"{failed.fault} {remedy}")
    if failed and control is not None and not record.options.length_fault(record.n):
        fault = (
            f"The control run has {control.n} time steps with data, and the field has {record.n}. "
            f"That is too short: pass a run at least {LEAST_CONTROL} times as long."
            if control.n < LEAST_CONTROL * record.n
            else f"{failed.fault} A cell must also vary, and have no more gaps, in the control run."
        )
        return failed._replace(fault=fault)
    return failed


def describe(
    record: Record, sums: Diagnostics, frame: Frame, rest: Diagnostics | None, memory: float = 1.0
) -> dict[str, Any]:
    """What was tested, and what to distrust. `rest` may have the field's steps taken out."""
    options, rest = record.options, rest or sums
    values = outcome.describe(sums.evidence, frame, options, rest.evidence, memory)
    if options.change.derived or (record.attendance is not None and np.ptp(record.attendance)):
        values["flags"] &= ~Flag.CHANGING_SPREAD
    elif options.gaps == "keep" and paper.spread_changes(rest.spread):
        values["flags"] |= Flag.CHANGING_SPREAD
    return values | {"bin_steps": round(float(np.median(record.bins.sizes)))}
