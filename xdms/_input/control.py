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
    """A control run, joined to the field that it serves."""

    #: The times and seasons of the control run alone.
    clock: Clock
    #: The field's steps, then those of the control run.
    layout: Layout
    #: Whether the control run was passed in chunks.
    lazy: bool
    #: The flags that the control run's values set.
    flags: int


def _as_dataset(control: Any, field: Field) -> xr.Dataset:
    """Return the control as a Dataset, with its variables under the field's names."""
    names = list(field.selection.features)
    if isinstance(control, xr.DataArray):
        if len(names) > 1:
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
    """Refuse a control run that is not numeric, or has other units than the field."""
    for name in field.selection.features:
        in_field, in_control = field.dataset.variables[name], control.variables[name]
        if in_control.dtype.kind not in "biuf":
            raise ValueError(f"The control run has dtype {in_control.dtype}. Pass real numbers.")
        if units.of(in_field) and units.of(in_control) and not units.same(in_field, in_control):
            raise ValueError(
                f"The control run has other units: {units.of(in_control)}, and the field "
                f"{units.of(in_field)}. Convert one, and set its attrs['units']."
            )


def _find_time(control: xr.Dataset, field: Field) -> Hashable:
    """Return the control run's time dimension, which need not be named as the field's."""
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


def _step_of(dataset: xr.Dataset, time: TimeAxis) -> float | None:
    """Return the usual step in years, from the calendar or else from the units, or None."""
    if step := step_in_years(read_steps(dataset, time.dim)):
        return step
    return usual_step(time.clock.time) / time.year if time.year else None


def _check_step(control: xr.Dataset, time: TimeAxis, field: Field) -> None:
    """Refuse a control run whose time step is known to differ from the field's."""
    field_step, control_step = _step_of(field.dataset, field.time), _step_of(control, time)
    if field_step and control_step and not same_step(control_step, field_step):
        raise ValueError(
            f"The control run has another time step: {step_in_words(control_step)}, and the field "
            f"{step_in_words(field_step)}. Resample one to the other's step."
        )


def _read_control_time(control: xr.Dataset, dim: Hashable, field: Field) -> TimeAxis:
    """Return the control run's time axis, with the field's seasons. Refuse an unfit one."""

    def read(season: str | int | None) -> TimeAxis:
        try:
            return read_time(control, dim, season, trend=True)
        except ValueError as error:
            raise ValueError(f"In the control run: {error}") from error

    n_steps, needed = control.sizes[dim], math.ceil(LEAST_CONTROL * field.time.labels.size)
    if n_steps > 1:
        _check_step(control, read(None), field)
    if n_steps < needed:
        raise ValueError(
            f"The control run is too short: it has {n_steps} time steps, and a field of "
            f"{field.time.labels.size} needs at least {needed}. Pass a longer run, test a shorter "
            "period, or leave control out."
        )
    time = read(field.time.season)
    field_months, control_months = (
        set(np.asarray(axis.clock.phase).flat) for axis in (field.time, time)
    )
    if field.time.season == "month" and field_months != control_months:
        raise ValueError(
            "The control run covers other months of the year than the field. Select the same "
            "months in both."
        )
    return time


def _join(field: Any, control: Any, axis: int) -> Any:
    """Return two arrays over (batch…, time, cell…) joined along time, which is at `axis`.

    The control may have length 1 along the batch, and then serves all of it.
    """
    shape = (*field.shape[:axis], *control.shape[axis:])  # of the control, for the whole batch
    lazy = [array for array in (field, control) if isinstance(array, da.Array)]
    n_bytes = field.nbytes + np.prod(shape) * max(field.dtype.itemsize, control.dtype.itemsize)
    if not lazy and n_bytes <= budget("hold-bytes"):
        return np.concatenate([field, np.broadcast_to(control, shape)], axis)

    # What is in memory is cut to fit the other's cells, and a piece is copied only when it is read.
    one_entry = (1,) * axis
    if lazy:
        chunks = lazy[0].chunks
    else:
        whole_series = (*one_entry, -1) + ("auto",) * (len(shape) - axis - 1)
        chunks = da.core.normalize_chunks(whole_series, shape, budget("step-bytes"), control.dtype)
    fitting = (*one_entry, "auto", *chunks[axis + 1 :])
    if not isinstance(field, da.Array):
        field = in_chunks(field, fitting)
    if not isinstance(control, da.Array):
        control = in_chunks(control, fitting)
    batch = [control.chunks[i] if control.shape[i] > 1 else field.chunks[i] for i in range(axis)]
    control = da.broadcast_to(control, shape, (*batch, *control.chunks[axis:]))
    return da.concatenate([field, control], axis)


def read_control(control: Any, field: Field) -> Control:
    """Check the argument ``control`` against the field, and return the two joined in time."""
    dataset = numbers.plain(_as_dataset(control, field))
    _check_values(dataset, field)
    dim = _find_time(dataset, field)
    dataset = stacked.with_dates(dataset, dim)
    dataset = on_grid(with_fixed_positions(dataset, dim), dim, field)
    time, layout = _read_control_time(dataset, dim, field), field.layout
    joined, resolutions, lazy, flags = [], [], False, 0
    for i, (name, features) in enumerate(field.selection.features.items()):
        variable = dataset.variables[name]
        batch = {batch_dim: variable.sizes.get(batch_dim, 1) for batch_dim in field.selection.batch}
        values = read_values(
            dataset, name, time, batch, features, source=control.encoding.get("source")
        )
        flags |= values.flags
        joined.append(_join(layout.arrays[i], values.array, layout.n_batch))
        resolutions.append(max(field.resolutions[i], values.resolution))
        lazy |= variable.chunks is not None
    layout = arrange(joined, layout.n_batch, layout.weights, tuple(resolutions))
    return Control(time.clock, layout, lazy, int(flags))
