"""An unforced run of the same cells, checked against the field and put after it in time."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from .._execute.layout import Layout, arrange
from .._options import Options
from .._types import Clock
from . import labels
from .cf import units
from .dimensions import find_time
from .field import Field, read_field
from .geography import find_coordinate

#: With less, the run says no more about slow noise than the field does itself.
_TIMES_AS_LONG = 2
_SAME_STEP = 0.1  # months and years differ by less between calendars


class Control(NamedTuple):
    clock: Clock
    #: The field's steps, then those of the control run.
    layout: Layout
    lazy: bool


def _as_dataset(control: Any, field: Field) -> xr.Dataset:
    """The control's variables, under the field's names."""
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
    return control[names]


def _another_grid(cause: str) -> ValueError:
    return ValueError(
        f"The control run is on another grid: {cause}. Select or regrid it to the field's cells."
    )


def _on_grid(control: xr.Dataset, time: Hashable, field: Field) -> xr.Dataset:
    """The control with its cells in the field's order, and with every batch dimension."""
    grid, batch = field.dataset, field.selection.batch
    for name, dims in field.selection.features.items():
        if not set(dims) <= set(control[name].dims) - {time} <= {*dims, *batch}:
            raise _another_grid(f"{name} has the dimensions {control[name].dims}, not {dims}")
        spellings = [units.spelling(each.variables[name]) for each in (grid, control)]
        if all(spellings) and spellings[0] != spellings[1]:
            raise ValueError(
                f"The control run has other units: {name} is in {spellings[1]}, and in "
                f"{spellings[0]} in the field. Convert one."
            )
    for dim in set(control.dims) - {time}:
        if control.sizes[dim] != grid.sizes[dim]:
            raise _another_grid(f"{dim!r} has length {control.sizes[dim]}, not {grid.sizes[dim]}")
        own, wanted = control.indexes.get(dim), grid.indexes.get(dim)
        if own is not None and wanted is not None and not own.equals(wanted):
            if (positions := labels.positions(own, wanted)) is None:
                raise _another_grid(f"its {dim!r} has other labels")
            control = control.isel({dim: positions})
    for name in ("longitude", "latitude"):
        ours, theirs = (find_coordinate(each, name) for each in (grid, control))
        if ours is None or theirs is None or set(ours.dims) != set(theirs.dims):
            continue
        if not labels.agree(ours.values, theirs.transpose(*ours.dims).values):
            raise _another_grid(f"its {name} differs")
    missing = {dim: grid.sizes[dim] for dim in batch}
    return control.assign(
        {
            name: control.variables[name].set_dims(
                missing | {dim: control.sizes[dim] for dim in (time, *dims)}
            )
            if not set(batch) <= set(control[name].dims)
            else control.variables[name].transpose(*batch, time, *dims)
            for name, dims in field.selection.features.items()
        }
    )


def _check_time(control: Field, field: Field) -> None:
    ours, theirs = field.time, control.time
    if theirs.labels.size < _TIMES_AS_LONG * ours.labels.size:
        raise ValueError(
            f"The control run is too short: it has {theirs.labels.size} time steps, and a field of "
            f"{ours.labels.size} needs at least {_TIMES_AS_LONG * ours.labels.size}. Pass a longer "
            "run, test a shorter period, or leave control out."
        )
    if ours.year and theirs.year:
        steps = [np.median(np.diff(own.clock.time)) / own.year for own in (ours, theirs)]
        if abs(steps[1] / steps[0] - 1) > _SAME_STEP:
            raise ValueError(
                f"The control run has another time step: {steps[1]:.3g} years, and the field "
                f"{steps[0]:.3g}. Resample one to the other's step."
            )


def read_control(control: Any, field: Field, options: Options) -> Control:
    dataset = units.without_pint(_as_dataset(control, field))
    time = find_time(dataset, field.time.dim if field.time.dim in dataset.dims else None)
    dataset = _on_grid(dataset, time, field)
    features = dict.fromkeys(dim for dims in field.selection.features.values() for dim in dims)
    try:
        own = read_field(dataset, time, features, None, replace(options, trend=True))
    except ValueError as error:
        raise ValueError(f"In the control run, which may be too short: {error}") from error
    _check_time(own, field)
    layout, axis = field.layout, field.layout.n_batch
    joined = [
        da.concatenate([first, second], axis)
        if isinstance(first, da.Array) or isinstance(second, da.Array)
        else np.concatenate([first, second], axis)
        for first, second in zip(layout.arrays, own.layout.arrays, strict=True)
    ]
    resolutions = tuple(map(max, field.resolutions, own.resolutions))
    return Control(own.time.clock, arrange(joined, axis, layout.weights, resolutions), own.lazy)
