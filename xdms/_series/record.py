"""The record: the time steps that a field is tested on, and its design.

The *design* is all that is fitted to each cell and is no change:

    design(t) = level + season(t) + trend · t + Σ βᵢ covariateᵢ(t)
    season(t) = Σₖ aₖ cos(2πkt / year) + bₖ sin(2πkt / year) + the same for the day

or else a mean for each month, day of the year or step of a period. The season is fitted together
with the change, since either would otherwise leak into the other (Lund et al., J. Climate 36,
2023).
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from .._shared.options import LEAST_CONTROL, Options
from .._shared.types import Array, Clock
from .bins import Bins, make_bins, whole_cycles
from .regression import centre, polynomials, span, waves

#: Bins in a bootstrap. With this many, a step loses under 1% of its signal to the bin that it cuts.
MOST_BINS = 256
#: The most bins where short windows are asked for. A judgement, as are the numbers below.
FINEST_BINS = 1024
#: Of a longer control run, this many of the last bins are used: it has drifted least there.
MOST_CONTROL_BINS = 1280
#: The least degree of a smooth trend. It goes with a drift in the noise, whose cosines are flat at
#: both ends: it takes a parabola to give them any slope.
SMOOTH_DEGREE = 2
#: The degree of `Record.cubic`, and the steps that it takes for each of its terms.
CUBIC, _STEPS_FOR_A_DEGREE = 3, 16
#: Harmonics of the year: this many for each year of the record, up to the most, and no more than
#: one for so many steps.
_HARMONICS_A_YEAR, _MOST_HARMONICS, _STEPS_FOR_A_HARMONIC = 3, 6, 8
#: Harmonics of the day, and those of either cycle that the spread may follow.
_HARMONICS_OF_THE_DAY, _HARMONICS_OF_SPREAD = 3, 2
#: A mix of harmonics with a smaller mean square at the record's steps is not fitted.
_LEAST_MEAN_SQUARE = 1e-4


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


class CovariancePatterns(NamedTuple):
    """What kind="covariance" must know of the whole field. See `kinds/covariance.py`."""

    #: (step, 1): of the pattern that changes most, its jumps over r², and its anomalies.
    jumps: Array
    anomalies: Array
    #: (step, pair of patterns): the products that are tested, at unit variance.
    products: Array
    #: (step, 1): whether enough cells have data to show the patterns.
    known: Array


@dataclass(frozen=True)
class Record:
    """The time steps that a field is tested on, and its design. It holds none of the values."""

    #: (step of the input): whether it is used. All other arrays have only the steps that are.
    present: Array
    clock: Clock
    options: Options
    #: (step, covariate): the covariates, less their mean or the means of their seasons.
    covariates: Array
    #: The degree of the polynomial in time that is no change: 1 for a linear trend.
    degree: int = 0
    #: The fewest steps in a bin, or 0 if steps are never averaged.
    width: float = 0.0
    #: The record of any control run.
    control: "Record | None" = None
    #: As in `Context`.
    time_unit: float = 1.0
    #: The *bends* of a smooth trend beyond its parabola: further degrees, and kinks at some steps.
    further_degrees: int = 0
    knots: tuple[int, ...] = ()
    #: For each `Block.variable`, the size of a usual value: see `residue`.
    usual_sizes: dict[int, float] = field(default_factory=dict)
    #: As in `Context`.
    members: Array | None = None
    #: (step): the number of members that have data.
    attendance: Array | None = None
    #: Whether its bins are whole cycles.
    cyclic: bool = False
    #: Only for kind="covariance", and only if the field has two patterns or more.
    covariance: CovariancePatterns | None = None
    #: Whether most of the field's resting cells come and go in episodes: see `robust`.
    has_episodes: bool = False

    @property
    def n(self) -> int:
        """The number of steps that are used."""
        return self.clock.time.size

    @property
    def has_bins(self) -> bool:
        """Whether steps are averaged where there are many, as they are for the bootstrap."""
        return self.width > 0

    @property
    def has_noise_runs(self) -> bool:
        """Whether a control run or an ensemble's spread shows the noise."""
        return self.control is not None or self.members is not None

    @property
    def details(self) -> tuple[str, ...]:
        """The names of the maps that describe a change besides its shift."""
        if self.members is None:
            return self.options.change.details
        return (*self.options.change.details, "member_agreement")

    @property
    def alone(self) -> Self:
        """The same record without its control run or its members."""
        return replace(self, control=None, members=None, attendance=None)

    @property
    def cycle_steps(self) -> int:
        """The usual number of steps in one seasonal cycle."""
        assert self.clock.cycles is not None
        return round(1 / np.median(np.diff(self.clock.cycles))) if self.n > 1 else 1

    @cached_property
    def time(self) -> Array:
        """The time of each step, scaled to run from 0 to 1."""
        return (self.clock.time - self.clock.time[0]) / np.ptp(self.clock.time)

    @property
    def time_for_trend(self) -> Array | None:
        """The regressor for each season's trend, if one is to be removed."""
        return self.time if self.degree else None

    @property
    def years(self) -> float:
        """The record's length in years, if it has harmonics of the year."""
        return 0.0 if self.clock.years is None else float(np.ptp(self.clock.years))

    def _harmonics(self, most: int) -> Array:
        """Return an orthonormal (step, term) basis of up to `most` harmonics of each cycle."""
        years, days = self.clock.years, self.clock.days
        columns = [np.empty((self.n, 0))]
        if years is not None:
            by_length = max(int(_HARMONICS_A_YEAR * self.years), 1)
            columns.append(waves(years, min(by_length, most, self.n // _STEPS_FOR_A_HARMONIC)))
        if days is not None:
            columns.append(waves(days, min(_HARMONICS_OF_THE_DAY, most)))
        if years is not None and days is not None:  # the day's cycle varies over the year
            columns += [waves(days, 1) * wave[:, None] for wave in waves(years, 1).T]
        return span(np.hstack(columns), _LEAST_MEAN_SQUARE * self.n)

    @cached_property
    def cycle(self) -> Array:
        """The season's harmonics, as (step, term). There are none if each season has a mean."""
        return self._harmonics(_MOST_HARMONICS)

    @cached_property
    def cycle_of_spread(self) -> Array:
        """The harmonics that the spread may follow, as (step, term)."""
        return self._harmonics(_HARMONICS_OF_SPREAD)

    @property
    def seasonal(self) -> bool:
        """Whether the design has a season, as means or as harmonics."""
        return self.clock.phase is not None or bool(self.cycle.size)

    @cached_property
    def bends(self) -> Array:
        """The (step, term) columns of a smooth trend beyond the polynomial of `degree`."""
        highest = SMOOTH_DEGREE + self.further_degrees if self.further_degrees else 0
        kinks = np.maximum(self.time[:, None] - self.time[list(self.knots)], 0)
        return np.hstack([polynomials(self.time, highest)[:, self.degree :], kinks])

    @property
    def without_bends(self) -> Self:
        """The same record with only the polynomial of `degree` for a trend."""
        return replace(self, further_degrees=0, knots=())

    def columns(self, start: int = 0, stop: int | None = None) -> Array:
        """Return the trend, the covariates and the bends between two steps, as (step, term).

        Over a short part of the record, the trend has a lower degree.
        """
        time = self.time[start:stop]
        degree = min(self.degree, 1 + int(np.ceil(self.degree * time.size / self.n)))
        return np.hstack(
            [polynomials(time, degree), self.covariates[start:stop], self.bends[start:stop]]
        )

    def design_columns(self) -> Array:
        """Return all of the design but the level or the seasons' means, as (step, term)."""
        return np.hstack([self.columns(), self.cycle])

    def cubic(self) -> Array:
        """Return a cubic in time, as (step, term), or a lower degree for a short record.

        Kinds of change other than the mean take it out, so that warming does not pass for them.
        """
        return polynomials(self.time, min(CUBIC, self.n // _STEPS_FOR_A_DEGREE))

    def segments(self, splits: Array) -> list[slice]:
        """Return the steps before the first split, between each two, and from the last on."""
        return [slice(start, stop) for start, stop in pairwise([0, *splits, self.n])]

    @cached_property
    def tested(self) -> Self:
        """The record of the tested series. A derived one has lost the trend and the covariates."""
        if not self.options.change.derived:
            return self
        return replace(self.without_bends, degree=0, covariates=self.covariates[:, :0])

    @property
    def seeks_step(self) -> bool:
        """Whether the question is a step on top of a trend or of covariates."""
        return bool(self.tested.degree or self.tested.covariates.size)

    @cached_property
    def bins(self) -> Bins:
        """The runs of steps that are averaged."""
        if self.width and self.cyclic and self.clock.cycles is not None:
            return whole_cycles(self.clock.cycles, math.ceil(self.width / self.cycle_steps))
        return make_bins(self.clock, self.width)

    def in_bins(self, width: float) -> Self:
        """Return the same record, and any control run, with bins of another `width`."""
        control = None if self.control is None else self.control.in_bins(width)
        return replace(self, width=width, control=control)


def is_testable(record: Record) -> bool:
    """Return whether the record, and any control run, is long enough."""
    if record.control is not None and record.control.n < LEAST_CONTROL * record.n:
        return False
    return not record.options.length_fault(record.n)


def _trend_degree(options: Options) -> int:
    if options.trend == "smooth":
        return SMOOTH_DEGREE
    return 1 if options.trend or options.change.kink else 0


def _control_record(present: Array, clock: Clock, options: Options, width: float) -> Record:
    """Return the record of a control run's last steps. Its design has a line, for its drift."""
    steps_to_the_end = np.cumsum(present[::-1])[::-1]
    used = present & (steps_to_the_end <= MOST_CONTROL_BINS * max(width, 1))
    return Record(
        present=used,
        clock=clock.select(used),
        options=options,
        covariates=np.empty((int(used.sum()), 0)),
        degree=1,
        width=width,
        cyclic=options.change.cyclic,
    )


def make_record(present: Array, clock: Clock, context: Context, options: Options) -> Record:
    """Return the record of a field.

    `present` says which rows of the blocks have data: the field's or its members', and then any
    control run's. A step of an ensemble is used if two members or more have data.
    """
    used, attendance = present[: clock.time.size], None
    if context.members is not None:
        n_members = present[context.members].sum(axis=0)
        used = n_members > 1
        attendance = n_members[used]
    n = int(used.sum())
    width = n / MOST_BINS if options.calibration == "bootstrap" else 0.0
    control = None
    if context.control is not None:
        control = _control_record(present[clock.time.size :], context.control, options, width)
    clock = clock.select(used) if n else Clock(np.empty(0))
    covariates = np.empty((n, 0)) if context.covariates is None else context.covariates[used]
    return Record(
        present=used,
        clock=clock,
        options=options,
        covariates=centre(covariates, np.ones((n, 1), bool), clock.phase),
        degree=_trend_degree(options),
        width=width,
        control=control,
        time_unit=context.time_unit,
        members=context.members,
        attendance=attendance,
        cyclic=options.change.cyclic,
    )
