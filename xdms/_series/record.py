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
from .._shared.types import Array, Clock
from .bins import Bins, make_bins, whole_cycles
from .regression import (
    centre,
    polynomials,
    span,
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
    #: What a smooth trend has beyond its parabola: further degrees, and kinks at some steps.
    further_degrees: int = 0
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
    #: Whether most of the field's resting cells come and go in episodes: see `robust`.
    has_episodes: bool = False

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

    @cached_property
    def cycle_of_spread(self) -> Array:
        """The harmonics that the spread may follow."""
        return self.harmonics(2)

    @property
    def seasonal(self) -> bool:
        return self.clock.phase is not None or bool(self.cycle.size)

    @property
    def bends(self) -> Array:
        """The columns of a smooth trend beyond the polynomial of `degree`."""
        highest = SMOOTH_DEGREE + self.further_degrees if self.further_degrees else 0
        kinks = np.maximum(self.time[:, None] - self.time[list(self.knots)], 0)
        return np.hstack([polynomials(self.time, highest)[:, self.degree :], kinks])

    @property
    def without_bends(self) -> Self:
        return replace(self, further_degrees=0, knots=())

    def columns(self, start: int = 0, stop: int | None = None) -> Array:
        """The trend and the covariates, within a window. A short one bends less."""
        time = self.time[start:stop]
        degree = min(self.degree, 1 + int(np.ceil(self.degree * time.size / self.n)))
        return np.hstack(
            [polynomials(time, degree), self.covariates[start:stop], self.bends[start:stop]]
        )

    @cached_property
    def tested(self) -> Self:
        """For the series that is tested. A derived one has lost the trend and the covariates."""
        if not self.options.change.derived:
            return self
        return replace(self.without_bends, degree=0, covariates=self.covariates[:, :0])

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
