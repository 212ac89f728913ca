"""The time steps that a field is tested on, and what is fitted to every cell."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._shared.options import Options
from .._shared.types import Array, Clock
from .bins import Bins, make_bins
from .regression import centre, kinks_at, polynomials

#: Bins in a bootstrap. With this many, a step loses under 1% of its signal to the bin that it cuts.
MOST_BINS = 256
#: Bins where fast variations or short windows matter. The null's cost grows with the square.
FINEST_BINS = 1024
#: Of a longer control run, the last bins are used: it has drifted least there.
MOST_CONTROL_BINS = 1280


class Context(NamedTuple):
    """What a call brings besides the field."""

    #: (time, covariate), in order of time.
    covariates: Array | None = None
    #: The control run's time axis. Its steps follow the field's in every block.
    control: Clock | None = None
    #: The unit of time that slopes are given in, in the clock's numbers.
    time_unit: float = 1.0


@dataclass(frozen=True)
class Record:
    present: Array  # which steps of the input are used
    clock: Clock  # of those steps
    options: Options
    covariates: Array  # (step, covariate), less their mean or their seasonal cycle
    #: Of the polynomial in time that is no change: 1 for a linear trend.
    degree: int = 0
    #: The fewest steps in a bin.
    width: float = 1.0
    control: "Record | None" = None
    time_unit: float = 1.0
    #: The times at which a smooth trend has a kink.
    knots: tuple[float, ...] = ()

    @property
    def n(self) -> int:
        return self.clock.time.size

    @cached_property
    def time(self) -> Array:
        """From 0 to 1."""
        return (self.clock.time - self.clock.time[0]) / np.ptp(self.clock.time)

    @property
    def ramp(self) -> Array | None:
        """The regressor for each season's trend, if one is to be removed."""
        return self.time if self.degree else None

    def columns(self, start: int = 0, stop: int | None = None) -> Array:
        """The regressors that are no change, within a window. A short one bends less."""
        time = self.time[start:stop]
        degree = min(self.degree, 1 + int(np.ceil(self.degree * time.size / self.n)))
        kinks = kinks_at(self.clock.time[start:stop], self.knots)
        return np.hstack([polynomials(time, degree), kinks, self.covariates[start:stop]])

    @cached_property
    def bins(self) -> Bins:
        return make_bins(self.n, self.clock.phase, self.width)

    @cached_property
    def binned(self) -> Self:
        """The record that is resampled: its steps are the bins."""
        bins = self.bins
        plain = self.options.change.derived  # what is fitted has left with the mean
        return replace(
            self,
            clock=Clock(bins.mean(self.clock.time), phase=bins.phase),
            covariates=bins.mean(self.covariates[:, :0] if plain else self.covariates),
            degree=0 if plain else self.degree,
            width=1.0,
            control=self.control and self.control.binned,
        )

    def window(self, start: int, stop: int) -> Array:
        """The start, stop and boundary of a window, in bins, given the first two."""
        steps = int(self.bins.edges[stop] - self.bins.edges[start])
        trim = round(self.options.trim(steps) * (stop - start) / steps)
        return np.array([start, stop, max(1, min(trim, (stop - start - 1) // 2))])


def with_finer_bins(record: Record, width: float) -> Record:
    """The record in bins of `width` steps, if its own are wider."""
    width = min(record.width, max(width, record.n / FINEST_BINS))
    return replace(
        record, width=width, control=record.control and replace(record.control, width=width)
    )


def make_record(present: Array, clock: Clock, context: Context, options: Options) -> Record:
    """`present` says which steps have data, in the field and then in any control run."""
    own, rest = present[: clock.time.size], present[clock.time.size :]
    n, width = int(own.sum()), 1.0
    if options.calibration == "bootstrap":
        width = n / (FINEST_BINS if options.change.driven else MOST_BINS)
    covariates = np.empty((own.size, 0)) if context.covariates is None else context.covariates
    control = None
    if context.control is not None:
        kept = rest & (np.cumsum(rest[::-1])[::-1] <= MOST_CONTROL_BINS * max(width, 1))
        none = np.empty((int(kept.sum()), 0))
        control = Record(kept, context.control.select(kept), options, none, 1, width)
    degree = int(bool(options.trend) or options.change.kink)
    clock = clock.select(own) if n else Clock(np.empty(0))
    anomalies = centre(covariates[own], np.ones((n, 1), bool), clock.phase)
    return Record(own, clock, options, anomalies, degree, width, control, context.time_unit)
