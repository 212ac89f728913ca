"""The design: all that is fitted to each cell and is no change.

    design(t) = level + season(t) + trend · t + Σ βᵢ covariateᵢ(t)
    season(t) = Σₖ aₖ cos(2πkt / year) + bₖ sin(2πkt / year) + the same for the day

or else a mean for each month, day of the year or step of a period. The season is fitted together
with the change, since either would otherwise leak into the other (Lund et al., J. Climate 36,
2023).
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from .._shared.options import Options
from .._shared.types import Array, Clock, first_peak
from .bins import Bins, make_bins, whole_cycles
from .regression import (
    COLLINEAR,
    Regression,
    before,
    centre,
    dot,
    group_means,
    narrow,
    polynomials,
    ratio,
    residuals,
    span,
    unit_spread,
)

#: Bins in a bootstrap. With this many, a step loses under 1% of its signal to the bin that it cuts.
MOST_BINS = 256
#: Bins where short windows are asked for.
FINEST_BINS = 1024
#: Of a longer control run, the last bins are used: it has drifted least there.
MOST_CONTROL_BINS = 1280
#: Beside a drift, whose cosines are flat at both ends: it takes a parabola to give them any slope.
SMOOTH_DEGREE = 2
#: Harmonics of the year: this many for each year of the record, up to the most.
_HARMONICS_A_YEAR, _MOST_HARMONICS = 3, 6
_HARMONICS_OF_THE_DAY = 3
#: In fewer, the fitted spread is so noisy that dividing by it puts jumps into a slow series.
_CYCLES_FOR_SPREAD = 8
#: Of the mean variance. Harmonics would go below 0 in a dry season.
_LEAST_VARIANCE = 0.1


class Context(NamedTuple):
    """What a call brings besides the field."""

    #: (time, covariate), in order of time.
    covariates: Array | None = None
    #: The control run's time axis. Its steps follow the field's in every block.
    control: Clock | None = None
    #: The unit of time that slopes are given in, in the clock's numbers.
    time_unit: float = 1.0
    #: (member, step): the rows of every block that hold an ensemble.
    members: Array | None = None


def _waves(cycles: Array, count: int) -> Array:
    angles = 2 * np.pi * (cycles % 1)[:, None] * np.arange(1, count + 1)
    return np.hstack([np.cos(angles), np.sin(angles)])


@dataclass(frozen=True)
class Record:
    """The time steps that a field is tested on, and its design."""

    present: Array  # which steps of the input are used
    clock: Clock  # of those steps
    options: Options
    covariates: Array  # (step, covariate), less their mean or their seasonal cycle
    #: Of the polynomial in time that is no change: 1 for a linear trend.
    degree: int = 0
    #: The fewest steps in a bin, or 0 if steps are never averaged.
    width: float = 0.0
    control: "Record | None" = None
    time_unit: float = 1.0
    #: The steps at which a smooth trend has a kink.
    knots: tuple[int, ...] = ()
    #: By `Block.variable`: the size of a usual value.
    magnitudes: dict[int, float] = field(default_factory=dict)
    #: As in `Context`, and the number of members that have data at each step.
    members: Array | None = None
    attendance: Array | None = None
    #: Whether its bins are whole cycles.
    cyclic: bool = False
    #: What the kind of change has found out about the field.
    learned: Any = None

    @property
    def n(self) -> int:
        return self.clock.time.size

    @property
    def has_noise_runs(self) -> bool:
        """Whether a control run or an ensemble's spread shows the noise."""
        return self.control is not None or self.members is not None

    @property
    def details(self) -> tuple[str, ...]:
        """The maps that describe a change besides its shift."""
        return self.options.change.details + ("member_agreement",) * (self.members is not None)

    @property
    def alone(self) -> Self:
        """For one series, without those."""
        return replace(self, control=None, members=None, attendance=None)

    @property
    def cycle_steps(self) -> int:
        assert self.clock.cycles is not None
        return round(1 / np.median(np.diff(self.clock.cycles))) if self.n > 1 else 1

    @cached_property
    def time(self) -> Array:
        """From 0 to 1."""
        return (self.clock.time - self.clock.time[0]) / np.ptp(self.clock.time)

    @property
    def ramp(self) -> Array | None:
        """The regressor for each season's trend, if one is to be removed."""
        return self.time if self.degree else None

    @property
    def years(self) -> float:
        """The record's length in years, if it has harmonics of the year."""
        return 0.0 if self.clock.years is None else float(np.ptp(self.clock.years))

    def harmonics(self, most: int = _MOST_HARMONICS) -> Array:
        """An orthonormal basis, as (step, term). It may have none."""
        years, days, parts = self.clock.years, self.clock.days, [np.empty((self.n, 0))]
        if years is not None:
            count = min(max(int(_HARMONICS_A_YEAR * self.years), 1), most, self.n // 8)
            parts.append(_waves(years, count))
        if days is not None:
            parts.append(_waves(days, min(_HARMONICS_OF_THE_DAY, most)))
        if years is not None and days is not None:  # the day's cycle varies over the year
            parts += [_waves(days, 1) * wave[:, None] for wave in _waves(years, 1).T]
        return span(np.hstack(parts), 1e-4 * self.n)

    @cached_property
    def cycle(self) -> Array:
        return self.harmonics()

    @property
    def seasonal(self) -> bool:
        return self.clock.phase is not None or bool(self.cycle.size)

    @property
    def kinks(self) -> Array:
        return np.maximum(self.time[:, None] - self.time[list(self.knots)], 0)

    def columns(self, start: int = 0, stop: int | None = None) -> Array:
        """The trend and the covariates, within a window. A short one bends less."""
        time = self.time[start:stop]
        degree = min(self.degree, 1 + int(np.ceil(self.degree * time.size / self.n)))
        return np.hstack(
            [polynomials(time, degree), self.covariates[start:stop], self.kinks[start:stop]]
        )

    @cached_property
    def tested(self) -> Self:
        """For the series that is tested. A derived one has lost the trend and the covariates."""
        if not self.options.change.derived:
            return self
        return replace(self, degree=0, knots=(), covariates=self.covariates[:, :0])

    @property
    def seeks_step(self) -> bool:
        """Whether the question is a step on top of a trend or of covariates."""
        return bool(self.tested.degree or self.tested.covariates.size)

    @cached_property
    def bins(self) -> Bins:
        if self.width and self.cyclic and self.clock.cycles is not None:
            return whole_cycles(self.clock.cycles, math.ceil(self.width / self.cycle_steps))
        return make_bins(self.clock, self.width)

    def in_bins(self, width: float) -> Self:
        return replace(self, width=width, control=self.control and self.control.in_bins(width))


def make_record(present: Array, clock: Clock, context: Context, options: Options) -> Record:
    """`present` says which steps have data, in the field and then in any control run."""
    own, rest = present[: clock.time.size], present[clock.time.size :]
    attendance = None
    if context.members is not None:
        attendance = present[context.members].sum(axis=0)
        own, attendance = attendance > 1, attendance[attendance > 1]
    n = int(own.sum())
    width = n / MOST_BINS * (options.calibration == "bootstrap")
    covariates = np.empty((own.size, 0)) if context.covariates is None else context.covariates
    control, cyclic = None, options.change.cyclic
    if context.control is not None:
        kept = rest & (np.cumsum(rest[::-1])[::-1] <= MOST_CONTROL_BINS * max(width, 1))
        none = np.empty((int(kept.sum()), 0))
        control = Record(kept, context.control.select(kept), options, none, 1, width, cyclic=cyclic)
    degree = (
        SMOOTH_DEGREE if options.trend == "smooth" else int(options.trend or options.change.kink)
    )
    clock = clock.select(own) if n else Clock(np.empty(0))
    anomalies = centre(covariates[own], np.ones((n, 1), bool), clock.phase)
    record = Record(own, clock, options, anomalies, degree, width, control, context.time_unit)
    return replace(record, members=context.members, attendance=attendance, cyclic=cyclic)


def _own_change(rest: Array, observed: Array, design: Regression, record: Record) -> Array:
    """What the design took of each cell's best line and step."""
    basis = span(np.hstack([record.cycle, polynomials(record.time, 1)]))
    k = np.arange(record.n)
    information = k * (record.n - k) / record.n - (before(basis) ** 2).sum(axis=1)
    line = record.time[:, None] * narrow(observed)
    tilt = design.residuals(line)

    def slope(values: Array) -> Array:
        return ratio(dot(tilt, values), dot(tilt, tilt), COLLINEAR)

    gains = ratio(before(rest - tilt * slope(rest)) ** 2, information[:, None], 0.1)
    step = (k[:, None] >= first_peak(gains)) * observed
    left = design.residuals(step)
    own = left - tilt * slope(left)
    size = ratio(dot(own, rest), dot(own, own), 0.1)
    taken = (step - left) * size + (line - tilt) * slope(rest - left * size)
    return centre(taken, observed, None)


def _even_spread(values: Array, observed: Array, record: Record) -> Array:
    """Divide by the seasonal cycle of the spread, if the record has cycles enough to show it."""
    phase = record.clock.phase
    if phase is not None and record.width:
        # A bin averages the errors of the spreads that it holds.
        cycles = record.n / np.unique(phase).size * max(record.width, 1)
        phase = phase if cycles >= _CYCLES_FOR_SPREAD else None
    values = unit_spread(values, observed, phase)
    if record.years < _CYCLES_FOR_SPREAD:
        return values
    squares = values * values
    variance = squares - residuals(squares, observed, None, record.harmonics(2))
    return unit_spread(values / np.sqrt(np.maximum(variance, _LEAST_VARIANCE)), observed, None)


def anomalies(
    values: Array,
    observed: Array,
    record: Record,
    more: Array | None = None,
    resting: Array | bool = False,
) -> tuple[Array, Array, Array]:
    """Values of about unit variance, less the design and any `more` columns, at even spread.

    Also returns where they are known, which leaves out a season in which a cell never varies,
    and one unit of them in those of the input. `resting` cells keep all their seasons, at the
    spread that they have.
    """
    phase, ramp = record.clock.phase, record.ramp
    # The patterns came before the knots, and must stay those of these series.
    slow = (replace(record, knots=()) if record.width else record).columns()
    columns = [slow[:, bool(record.degree) :], record.cycle]
    columns += [] if more is None else [more]
    if phase is not None:
        flat = Regression(observed, phase, columns[0][:, :0], ramp).residuals(values)
        observed = observed & (
            (group_means(flat * flat, narrow(observed), phase) > COLLINEAR**2) | resting
        )
    design = Regression(observed, phase, np.hstack(columns), ramp)
    plain = design.residuals(values)
    rest = _even_spread(plain, observed, record)
    if np.any(resting):
        rest = np.where(resting, unit_spread(plain, observed, None), rest)
    unit = ratio(dot(plain, rest), dot(rest, rest))
    if record.seasonal and record.width:
        rest += _own_change(rest, observed, design, record)
    return rest, observed, unit
