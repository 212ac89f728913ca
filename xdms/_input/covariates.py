"""Series over time that each cell is regressed on, put on the field's own steps."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._execute import cluster
from .._shared.fill_values import VAST
from .._shared.types import Array, Clock
from . import stacked
from .cf import numbers, packing, roles, units, validity
from .cf.absent import written
from .field import Field
from .matching import match
from .steps import read_steps
from .time import read_time

#: A covariate is collinear if the others leave no more than this share of its variance. It is a
#: judgement.
_COLLINEAR = 1e-8
#: A spread of no more than this share of the values is the rounding of float32.
_CONSTANT = 1e-7
#: The fewest time steps for each fitted term, the mean included. It is a judgement.
_STEPS_FOR_EACH = 4


class Covariates(NamedTuple):
    """The covariates of a call, on the field's time steps."""

    names: tuple[str, ...]
    units: tuple[str, ...]
    values: Array  # (step, covariate), in order of time


class _GivenCovariate(NamedTuple):
    """One covariate as the user gave it, before it is put on the field's steps."""

    name: str
    #: It holds the series under `key`, with its coordinates and any time bounds.
    dataset: xr.Dataset
    key: Hashable


def _split(covariates: Any) -> list[_GivenCovariate]:
    """Return each series that the argument ``covariates`` holds, without bounds or flags."""
    if isinstance(covariates, list | tuple) and all(
        isinstance(item, xr.DataArray | xr.Dataset) for item in covariates
    ):
        return [series for item in covariates for series in _split(item)]
    if isinstance(covariates, xr.DataArray):
        name = "covariate" if covariates.name is None else str(covariates.name)
        key = "the covariate"  # its own name may be that of a coordinate
        return [_GivenCovariate(name, numbers.plain(covariates.to_dataset(name=key)), key)]
    if not isinstance(covariates, xr.Dataset):
        raise TypeError(
            "covariates must be a DataArray or Dataset over time, or a list of those, not "
            f"{type(covariates).__name__}. For example: ds['nino34'], or "
            "xr.DataArray(values, coords={'time': obj.time})."
        )
    plain = numbers.plain(covariates)
    series = {key: plain.variables[key] for key in plain if key not in roles.structure(plain)}
    series = {key: variable for key, variable in series.items() if variable.size > 1}
    companions = roles.companions(series) if len(series) > 1 else {}
    return [_GivenCovariate(str(key), plain, key) for key in series if key not in companions]


def _locate(dataset: xr.Dataset, dim: Hashable, field: Field) -> Array:
    """Return the position along `dim` of each step of the field, in order of time, or -1."""
    time, n_steps = field.time, field.time.labels.size
    if dim != time.dim and any(dim in dims for dims in field.selection.features.values()):
        raise ValueError(f"lies along {dim!r}, and not along time. Pass a series over time")
    dataset = stacked.with_dates(dataset, dim)
    try:
        order = read_time(dataset, dim, season=None, trend=False).order
    except ValueError as error:
        raise ValueError(f"has faulty time labels: {str(error).rstrip('.')}") from error
    offered, wanted = read_steps(dataset, dim), read_steps(field.dataset, time.dim)
    if offered and wanted:
        return match(offered, wanted)[time.order]
    if order.size != n_steps or (order != np.arange(n_steps)).any():
        raise ValueError(
            f"has {order.size} steps and the field {n_steps}, and without time labels on both "
            "they must be the same steps in the same order. Give both a time coordinate"
        )
    return time.order


def _is_empty(field: Field, steps: Array) -> bool:
    """Say whether the field is missing everywhere at these steps.

    One step is read first, since that is usually enough to say no.
    """
    whole_batch = (slice(None),) * field.layout.n_batch
    for some in (steps[:1], steps[1:]):
        has_data = [
            (abs(array[(*whole_batch, some)]) < np.float64(VAST)).any()
            for array in field.layout.arrays
        ]
        if any(cluster.compute(*has_data)):
            return False
    return True


def _check_complete(values: Array, positions: Array, field: Field) -> None:
    """Refuse a covariate that lacks a step, or has a gap, where the field has data."""
    labels = field.time.labels[field.time.order]
    if (absent := np.flatnonzero(positions < 0)).size and not _is_empty(field, absent):
        raise ValueError(
            f"lacks {absent.size} of the field's time steps, the first being {labels[absent[0]]}. "
            "Test the period that both cover, or, if they are only stamped differently, give it "
            "the field's own time labels with assign_coords"
        )
    if (gaps := np.flatnonzero(np.isnan(values))).size and not _is_empty(field, gaps):
        raise ValueError(
            f"has gaps: {gaps.size} value(s) are missing or infinite, the first at "
            f"{labels[gaps[0]]}. Fill them, for example with interpolate_na, or leave those steps "
            "out of the field"
        )


def _aligned(covariate: _GivenCovariate, field: Field) -> Array:
    """Return the values at the field's steps, in order of time: NaN only where the field is empty.

    Errors are the end of a sentence that starts with the covariate's name.
    """
    variable = covariate.dataset.variables[covariate.key].to_base_variable()
    dims = [dim for dim, size in variable.sizes.items() if size != 1]
    if len(dims) != 1 or variable.dtype.kind not in "biuf":
        raise ValueError(
            f"must be one series of numbers over time, and has the dimensions {variable.dims} and "
            f"dtype {variable.dtype}. Average or select the others, or pass several series as a "
            "Dataset"
        )
    positions = _locate(covariate.dataset, dims[0], field)
    variable = packing.unpack(variable)
    data = written(variable.values, variable).data
    values = np.array(validity.masked(data, variable), float).ravel()[positions]
    values[(positions < 0) | ~(np.abs(values) < VAST)] = np.nan
    _check_complete(values, positions, field)
    return values


def _check_usable(names: tuple[str, ...], values: Array, clock: Clock, trend: bool) -> None:
    """Refuse covariates, over (step, covariate), that are too many, constant or collinear."""
    if len(values) < (least := _STEPS_FOR_EACH * (len(names) + 1)):
        raise ValueError(
            f"{len(names)} covariate(s) need at least {least} time steps with data, and the field "
            f"has {len(values)}. Pass fewer, or a longer record."
        )
    phase = np.zeros(len(values), int) if clock.phase is None else clock.phase

    def anomalies(series: Array) -> Array:
        """Return the series less the mean of each season."""
        return series - (np.bincount(phase, series) / np.bincount(phase))[phase]

    # Each covariate is regressed on the terms before it, which errors name by these keys.
    earlier = {"the trend": anomalies(clock.time)} if trend else {}
    for name, series in zip(names, values.T, strict=True):
        anomaly = anomalies(series)
        if anomaly.std() <= _CONSTANT * np.abs(series).max():
            apart = "" if clock.phase is None else ", apart from a seasonal cycle"
            raise ValueError(f"The covariate {name!r} is constant{apart}. Leave it out.")
        if earlier:
            others = np.column_stack([column / column.std() for column in earlier.values()])
            coefficients, *_ = np.linalg.lstsq(others, anomaly)
            unexplained = anomaly - others @ coefficients
            if unexplained.var() <= _COLLINEAR * anomaly.var():
                raise ValueError(
                    f"The covariate {name!r} is collinear with {', '.join(earlier)}: it says "
                    "nothing of its own. Leave one of them out."
                )
        earlier[repr(name)] = anomaly


def read_covariates(covariates: Any, field: Field, trend: bool) -> Covariates:
    """Check the argument ``covariates``, and return them on the field's steps.

    Lazy ones are computed here. `trend` says whether one is fitted, which they must not repeat.
    """
    if not (series := _split(covariates)):
        raise ValueError("covariates holds no variable over time. Pass at least one, or None.")
    given = [covariate.name for covariate in series]
    names = tuple(
        f"{name} {i}" if given.count(name) > 1 else name for i, name in enumerate(given, 1)
    )
    columns = []
    for name, covariate in zip(names, series, strict=True):
        try:
            columns.append(_aligned(covariate, field))
        except ValueError as error:
            raise ValueError(f"The covariate {name!r} {error}.") from error
    values = np.column_stack(columns)
    complete = ~np.isnan(values).any(axis=1)
    _check_usable(names, values[complete], field.time.clock.select(complete), trend)
    values[~complete] = values[complete].mean(axis=0)  # these steps are left out of the test
    return Covariates(
        names,
        tuple(units.of(covariate.dataset.variables[covariate.key]) for covariate in series),
        values,
    )
