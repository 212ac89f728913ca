"""Put the time axis in order, and express it in numbers."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from .._types import Array, Clock
from .cf import ages, links
from .cf.dates import in_numbers, interpret
from .dimensions import auxiliary_time
from .seasons import find_phase


@dataclass(frozen=True)
class TimeAxis:
    dim: Hashable
    #: In the input's order. Positions stand in where there is no coordinate.
    labels: Array
    #: The input's positions in order of time.
    order: Array
    clock: Clock
    #: Whether larger labels are earlier, as ages are.
    backwards: bool = False
    #: The two ends of each step, over (time, 2), if the input gives them. They may be lazy.
    bounds: xr.Variable | None = None

    @property
    def sorter(self) -> slice | Array:
        """`order` as a slice where possible, which copies nothing."""
        steps = np.diff(self.order)
        if (steps == 1).all():
            return slice(None)
        return slice(None, None, -1) if (steps == -1).all() else self.order


def _period(time: Array, year: float | None) -> float | None:
    """The cycle to watch for. Steps without a calendar are watched as if they were months."""
    step, span = float(np.median(np.diff(time))), float(np.ptp(time))
    cycles = (12 * step,) if year is None else (year, 1.0)
    return next((c for c in cycles if 2.5 * step <= c <= (span + 2 * step) / 2), None)


def read_time(obj: xr.Dataset, dim: Hashable, season: str | int | None, trend: bool) -> TimeAxis:
    n = obj.sizes[dim]
    coordinate = obj.variables.get(dim, auxiliary_time(obj, dim))
    index = None if coordinate is None else coordinate.to_index()
    labels, time, year = np.arange(n), np.arange(float(n)), None
    if index is not None and index.has_duplicates:
        raise ValueError(
            f"{dim!r} holds {index[index.duplicated()][0]} more than once. If files overlap, "
            f"use obj.drop_duplicates({dim!r})."
        )
    if coordinate is not None and index is not None and index.nlevels == 1:
        if index.hasnans:
            raise ValueError(
                f"{dim!r} has a missing label. Drop that step: "
                f"obj.isel({{{dim!r}: obj[{dim!r}].notnull()}})."
            )
        index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
        labels = np.asarray(index.tz_convert(None) if getattr(index, "tz", None) else index)
        if (
            labels.dtype.kind not in "mM"
            and (meant := interpret(labels, coordinate.attrs)) is not None
        ):
            index = xr.Variable("time", meant).to_index()
            if labels.dtype == object and not isinstance(labels[0], str | bytes):
                labels = meant
        time, year = in_numbers(index, coordinate)
    backwards = coordinate is not None and ages.runs_backwards(dim, coordinate)
    time = -time if backwards else time
    ends = links.time_bounds(obj, dim) if dim in obj.variables else None
    bounds = None if ends is None else obj.variables[ends].transpose(dim, ...)
    order = np.argsort(time, kind="stable")
    phase = None if season is None else find_phase(index, coordinate, order, season, trend)
    clock = Clock(time[order], _period(time[order], year), phase)
    return TimeAxis(dim, labels, order, clock, backwards, bounds)
