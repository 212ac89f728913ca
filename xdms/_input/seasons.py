"""Assign each time step to its season."""

import contextlib
from typing import Any

import numpy as np
import xarray as xr

from .._types import Array
from .cf.dates import YEAR_OF, time_unit


def _calendar_phase(index: Any, coordinate: xr.Variable | None, season: str) -> Array:
    if coordinate is not None and " since " in str(coordinate.attrs.get("units")):
        if time_unit(coordinate.attrs) == "month" and season == "month":
            values = np.asarray(index, float)
            if np.median(np.diff(np.sort(values))) < 0.75:  # several steps a month
                return np.floor(values + 1e-6).astype(int) % 12
            return np.rint(values - values.min()).astype(int) % 12
        with contextlib.suppress(ValueError, OverflowError):
            raw = xr.Dataset(coords={"time": ("time", coordinate.values, coordinate.attrs)})
            index = xr.decode_cf(raw).indexes["time"]
    if not hasattr(index, "month"):
        raise ValueError(
            f"season={season!r} needs dates, and the time coordinate has none. Decode it, or give "
            "the period in steps, such as season=12."
        )
    month, day = np.asarray(index.month), np.asarray(index.day)
    if season == "month":
        return month
    # Dates, not day numbers, so that leap years line up. A leap day joins 28 February.
    if YEAR_OF.get(getattr(index, "calendar", "")) not in (360, 366):
        day = np.where(month == 2, np.minimum(day, 28), day)
    return month * 32 + day


def _check_phase(phase: Array, season: str | int, trend: bool) -> None:
    least = 5 if trend else 3
    counts = np.unique(phase, return_counts=True)[1]
    if counts.size < 2:
        raise ValueError(
            f"season={season!r} puts all time steps in one season, so there is no cycle to "
            "remove. Leave season out."
        )
    # A season with no more values than are fitted to it would vanish from the record.
    if counts.min() <= 1 + trend or counts[counts < least].sum() > phase.size / 10:
        raise ValueError(
            f"season={season!r} leaves {np.count_nonzero(counts < least)} of {counts.size} seasons "
            f"with as few as {counts.min()} value(s), and a cycle takes at least {least}. Use a "
            "longer record, coarser seasons or a period in steps, or drop those steps."
        )


def find_phase(
    index: Any, coordinate: xr.Variable | None, order: Array, season: str | int, trend: bool
) -> Array:
    """The season of each step, in order of time."""
    if isinstance(season, str):
        phase = _calendar_phase(index, coordinate, season)[order]
    else:
        phase = np.arange(order.size) % int(season)
    _check_phase(phase, season, trend)
    return phase
