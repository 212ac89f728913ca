"""An unforced run of the same cells, checked against the field and put after it in time."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from .._execute.layout import Layout, arrange
from .._execute.resources import budget
from .._shared.options import LEAST_CONTROL
from .._shared.types import Clock
from . import stacked
from .cf import numbers, units
from .cf.calendar import usual_step
from .dimensions import find_time
from .field import Field, in_chunks, read_values
from .geography import with_fixed_positions, with_geography
from .grids import on_grid
from .steps import read_steps, same_step, step_in_words, step_in_years
from .time import TimeAxis, read_time


class Control(NamedTuple):
    clock: Clock
    #: The field's steps, then those of the control run.
    layout: Layout
    lazy: bool
    #: The flags that the control run's values set.
    flags: int


def _as_dataset(control: Any, field: Field) -> xr.Dataset:
    """The control, with its variables under the field's names."""
    names = list(field.selection.features)
    if isinstance(control, xr.DataArray):
        if names[1:]:
            raise ValueError(f"control is one array, and the field has {names}. Pass a Dataset.")
        return control.to_dataset(name=names[0])
    if not isinstance(control, xr.Dataset):
        raise TypeError(
            f"control must be a DataArray or Dataset like the field, not {type(control).__name__}."
        )
    if missing := [name for name in names if name not in control.data_vars]:
        raise ValueError(
            f"The control run has no variable {missing[0]!r}, only {list(control.data_vars)}. "
            "Rename it, or pass that variable as a DataArray."
        )
    return with_geography(control)


def _check_values(control: xr.Dataset, field: Field) -> None:
    for name in field.selection.features:
        ours, theirs = field.dataset.variables[name], control.variables[name]
        if theirs.dtype.kind not in "biuf":
            raise ValueError(f"The control run has dtype {theirs.dtype}. Pass real numbers.")
        if units.of(ours) and units.of(theirs) and not units.same(ours, theirs):
            raise ValueError(
                f"The control run has other units: {units.of(theirs)}, and the field "
                f"{units.of(ours)}. Convert one, and set its attrs['units']."
            )


def _find_time(control: xr.Dataset, field: Field) -> Hashable:
    if field.time.dim in control.dims:
        return field.time.dim
    tested = control[list(field.selection.features)]
    new = [dim for dim in tested.dims if dim not in field.dataset.dims]
    try:
        return new[0] if len(new) == 1 else find_time(tested, None)
    except ValueError as error:
        raise ValueError(
            f"The control run has no clear time dimension among {list(tested.dims)}. Rename it "
            f"to {field.time.dim!r}."
        ) from error


def _check_step(control: xr.Dataset, time: TimeAxis, field: Field) -> None:
    ours = step_in_years(read_steps(field.dataset, field.time.dim))
    theirs = step_in_years(read_steps(control, time.dim))
    ours, theirs = (
        step or (axis.year and usual_step(axis.clock.time) / axis.year)
        for step, axis in ((ours, field.time), (theirs, time))
    )
    if ours and theirs and not same_step(theirs, ours):
        raise ValueError(
            f"The control run has another time step: {step_in_words(theirs)}, and the field "
            f"{step_in_words(ours)}. Resample one to the other's step."
        )


def _read_time(control: xr.Dataset, dim: Hashable, field: Field) -> TimeAxis:
    def read(season: str | int | None) -> TimeAxis:
        try:
            return read_time(control, dim, season, trend=True)
        except ValueError as error:
            raise ValueError(f"In the control run: {error}") from error

    n, needed = control.sizes[dim], math.ceil(LEAST_CONTROL * field.time.labels.size)
    if n > 1:
        _check_step(control, read(None), field)
    if n < needed:
        raise ValueError(
            f"The control run is too short: it has {n} time steps, and a field of "
            f"{field.time.labels.size} needs at least {needed}. Pass a longer run, test a shorter "
            "period, or leave control out."
        )
    time = read(field.time.season)
    ours, theirs = (set(np.asarray(own.clock.phase).flat) for own in (field.time, time))
    if field.time.season == "month" and ours != theirs:
        raise ValueError(
            "The control run covers other months of the year than the field. Select the same "
            "months in both."
        )
    return time


def _join(first: Any, second: Any, axis: int) -> Any:
    """The two along time. `second` may have length 1 along the batch, and then serves all of it."""
    shape = (*first.shape[:axis], *second.shape[axis:])
    lazy = [own for own in (first, second) if isinstance(own, da.Array)]
    size = first.nbytes + np.prod(shape) * max(first.dtype.itemsize, second.dtype.itemsize)
    if not lazy and size <= budget("hold-bytes"):
        return np.concatenate([first, np.broadcast_to(second, shape)], axis)
    # What is in memory is cut to fit the other's cells, and a piece is copied only when it is read.
    if lazy:
        cells = lazy[0].chunks[axis + 1 :]
    else:
        whole = (*(1,) * axis, -1, *("auto",) * (len(shape) - axis - 1))
        cells = da.core.normalize_chunks(whole, shape, budget("step-bytes"), second.dtype)
        cells = cells[axis + 1 :]
    first, second = (
        own if isinstance(own, da.Array) else in_chunks(own, (*(1,) * axis, "auto", *cells))
        for own in (first, second)
    )
    batch = [
        own if second.shape[i] > 1 else first.chunks[i]
        for i, own in enumerate(second.chunks[:axis])
    ]
    return da.concatenate(
        [first, da.broadcast_to(second, shape, (*batch, *second.chunks[axis:]))], axis
    )


def read_control(control: Any, field: Field) -> Control:
    dataset = numbers.plain(_as_dataset(control, field))
    _check_values(dataset, field)
    dim = _find_time(dataset, field)
    dataset = stacked.with_dates(dataset, dim)
    dataset = on_grid(with_fixed_positions(dataset, dim), dim, field)
    time, layout = _read_time(dataset, dim, field), field.layout
    joined, resolutions, lazy, flags = [], [], False, 0
    for i, (name, features) in enumerate(field.selection.features.items()):
        variable = dataset.variables[name]
        batch = {own: variable.sizes.get(own, 1) for own in field.selection.batch}
        values = read_values(
            dataset, name, time, batch, features, source=control.encoding.get("source")
        )
        flags |= values.flags
        joined.append(_join(layout.arrays[i], values.array, layout.n_batch))
        resolutions.append(max(field.resolutions[i], values.resolution))
        lazy |= variable.chunks is not None
    layout = arrange(joined, layout.n_batch, layout.weights, tuple(resolutions))
    return Control(time.clock, layout, lazy, int(flags))
