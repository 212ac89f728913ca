"""Series over time that each cell is regressed on, put on the field's own steps."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._types import Array
from . import labels
from .cf import packing, units, validity
from .field import Field
from .time import read_time

#: A covariate with no more than this share of its variance left says nothing of its own.
_COLLINEAR = 1e-8


class Covariates(NamedTuple):
    names: tuple[str, ...]
    units: tuple[str, ...]
    values: Array  # (step, covariate), in order of time


def _series(covariates: Any) -> dict[str, xr.DataArray]:
    if isinstance(covariates, list) and covariates:
        return {name: own for part in covariates for name, own in _series(part).items()}
    if isinstance(covariates, xr.DataArray):
        name = "covariate" if covariates.name is None else str(covariates.name)
        plain = units.without_pint(covariates.to_dataset(name="the covariate"))
        return {name: plain["the covariate"]}
    if not isinstance(covariates, xr.Dataset):
        raise TypeError(
            "covariates must be a DataArray or Dataset over time, not "
            f"{type(covariates).__name__}. For example: "
            "xr.DataArray(values, coords={'time': obj.time})."
        )
    plain = units.without_pint(covariates)
    bounds = {(own.encoding | own.attrs).get("bounds") for own in plain.variables.values()}
    found = {str(name): own for name, own in plain.items() if name not in bounds and own.ndim}
    if not found:
        raise ValueError("covariates holds no variable over time. Pass at least one, or None.")
    return found


def _dates(times: Array) -> Any:
    index = xr.Variable("time", times).to_index()
    return index if hasattr(index, "month") else None


def _periods(times: Array) -> list[Callable[[], Array]]:
    """The day, the month and the year of each label, as far as they are known."""
    if (dates := _dates(times)) is None:
        whole = times.dtype.kind in "iuf" and (times == np.floor(times)).all()
        return [lambda: times.astype(int)] if whole else []
    months = np.asarray(dates.year) * 12 + np.asarray(dates.month)
    return [lambda: np.asarray(dates.year), lambda: months, lambda: months * 32 + dates.day]


def _look_up(own: Array, wanted: Array) -> Array:
    """Where each wanted label lies among those of the covariate, or -1."""
    index = xr.Variable("time", own).to_index()
    if own.dtype.kind == wanted.dtype.kind or {own.dtype.kind, wanted.dtype.kind} <= set("iuf"):
        try:
            found = index.get_indexer(xr.Variable("time", wanted).to_index())
        except TypeError:  # two calendars
            found = np.full(wanted.size, -1)
        if found.min() >= 0:
            return found
    else:
        found = np.full(wanted.size, -1)
    if labels.agree(wanted, own):
        return np.arange(own.size)
    # Means of the same period may be stamped at its start or its middle, in any calendar.
    for mine, theirs in zip(_periods(own), _periods(wanted), strict=False):
        keys = [xr.Variable("time", np.asarray(key())).to_index() for key in (mine, theirs)]
        if keys[0].is_unique and keys[1].is_unique:
            return keys[0].get_indexer(keys[1])
        if keys[0].is_unique or keys[1].is_unique:
            break
    return found


def _aligned(name: str, array: xr.DataArray, field: Field) -> Array:
    array = array.squeeze([dim for dim in array.dims if array.sizes[dim] == 1])
    if array.ndim != 1 or array.dtype.kind not in "biuf":
        raise ValueError(
            f"The covariate {name!r} must be one series of numbers over time, and has the "
            f"dimensions {array.dims} and dtype {array.dtype}. Average or select the others, or "
            "pass several series as a Dataset."
        )
    dim: Hashable = array.dims[0]
    variable = packing.unpack(array.variable.to_base_variable())
    values = np.array(validity.masked(variable.values, variable), float)
    time = field.time
    if not any(own.dims == (dim,) for own in array.coords.values()):
        if values.size != time.labels.size:
            raise ValueError(
                f"The covariate {name!r} has {values.size} steps and no time labels, and the field "
                f"has {time.labels.size}. Give it a time coordinate."
            )
        return values[time.order]
    own = read_time(array.to_dataset(name="the covariate"), dim, None, False).labels
    found = _look_up(own, time.labels)[time.order]
    if (found < 0).any():
        raise ValueError(
            f"The covariate {name!r} lacks {np.count_nonzero(found < 0)} of the field's time "
            f"labels, the first being {time.labels[time.order][found < 0][0]}. Test the period "
            "that both cover, or resample the covariate to the field's steps."
        )
    return values[found]


def _check(names: tuple[str, ...], values: Array, field: Field, trend: bool) -> None:
    clock = field.time.clock
    phase = np.zeros(len(values), int) if clock.phase is None else clock.phase
    phase = np.unique(phase, return_inverse=True)[1]

    def anomalies(series: Array) -> Array:
        return series - (np.bincount(phase, series) / np.bincount(phase))[phase]

    earlier = {"the trend": anomalies(clock.time)} if trend else {}
    for name, series in zip(names, values.T, strict=True):
        if (missing := ~(np.abs(series) < validity.FLOAT_FILL)).any():
            raise ValueError(
                f"The covariate {name!r} has gaps: {missing.sum()} value(s) are missing or "
                f"infinite, the first at {field.time.labels[field.time.order][missing][0]}. Fill "
                "them, for example with interpolate_na, or leave those steps out of the field."
            )
        rest = anomalies(series)
        if rest.std() <= 1e-7 * np.abs(series).max():
            apart = "" if clock.phase is None else ", apart from a seasonal cycle"
            raise ValueError(f"The covariate {name!r} is constant{apart}. Leave it out.")
        if earlier:
            others = np.column_stack([own / own.std() for own in earlier.values()])
            left = rest - others @ np.linalg.lstsq(others, rest)[0]
            if left.var() <= _COLLINEAR * rest.var():
                raise ValueError(
                    f"The covariate {name!r} is collinear with {', '.join(earlier)}: it says "
                    "nothing of its own. Leave one of them out."
                )
        earlier[repr(name)] = rest
    if len(values) < 4 * len(names) + 4:
        raise ValueError(
            f"{len(names)} covariates need at least {4 * len(names) + 4} time steps, and the field "
            f"has {len(values)}. Pass fewer."
        )


def read_covariates(covariates: Any, field: Field, trend: bool) -> Covariates:
    """Lazy covariates are computed here, since they must be checked."""
    series = _series(covariates)
    values = np.column_stack([_aligned(name, own, field) for name, own in series.items()])
    _check(tuple(series), values, field, trend)
    return Covariates(
        tuple(series), tuple(units.of(own.variable) for own in series.values()), values
    )
