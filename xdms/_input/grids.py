"""Put a control run's cells in the field's order, or say how its grid differs."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from . import labels
from .cf import clocks, places
from .field import Field
from .geography import find_coordinate, in_degrees

#: The usual names of a scalar that says at which height or depth a field lies.
_LEVELS = ("height", "depth", "lev", "level", "plev", "pressure_level", "altitude")


def _another_grid(cause: str) -> ValueError:
    """Return the error for a control run whose cells are not the field's."""
    return ValueError(
        f"The control run is on another grid: {cause}. Select or regrid it to the field's cells."
    )


def _with_same_dims(control: xr.Dataset, time: Hashable, field: Field) -> xr.Dataset:
    """Return the control without spare dimensions of length 1. Refuse any other difference."""
    batch, features = field.selection.batch, field.selection.features
    wanted = {dim for dims in features.values() for dim in dims}
    control_dims = {dim for name in features for dim in control[name].dims} - {time}
    # A run of one member serves a whole batch.
    single = [dim for dim in control_dims - wanted if control.sizes[dim] == 1]
    control = control.isel(dict.fromkeys(single, 0))
    for name, dims in features.items():
        if not {time, *dims} <= set(control[name].dims) <= {time, *dims, *batch}:
            raise _another_grid(f"its dimensions are {control[name].dims}, not {(time, *dims)}")
    return control


def _in_same_order(control: xr.Dataset, dim: Hashable, grid: xr.Dataset) -> xr.Dataset:
    """Return the control with its labels along `dim` in the order of the field's `grid`."""
    if control.sizes[dim] != grid.sizes[dim]:
        raise _another_grid(f"{dim!r} has length {control.sizes[dim]}, not {grid.sizes[dim]}")
    offered, wanted = control.indexes.get(dim), grid.indexes.get(dim)
    if offered is None or wanted is None or labels.agree(wanted.values, offered.values):
        return control
    if (
        offered.nlevels != wanted.nlevels
        or (positions := labels.positions(offered, wanted)) is None
    ):
        raise _another_grid(f"its {dim!r} has other labels")
    reverse = (np.diff(positions) == -1).all()  # a slice copies nothing
    return control.isel({dim: slice(None, None, -1) if reverse else positions})


def _places_cells(name: Hashable, grid: xr.Dataset, cells: set[Hashable]) -> bool:
    """Say whether a variable tells which cells these are, as a station's name or a height does."""
    variable = grid.variables[name]
    if not variable.ndim:
        position = any(places.marks(axis, name, variable.set_dims("x")) for axis in places.DEGREES)
        return position or name in _LEVELS or variable.attrs.get("axis") == "Z"
    names = variable.dtype.kind in "OSU" or "cf_role" in variable.attrs
    described = (name in grid.coords or names) and set(variable.dims) <= cells
    return described and not clocks.holds_dates(name, variable)


def _check_places(control: xr.Dataset, grid: xr.Dataset, cells: set[Hashable]) -> None:
    """Refuse a control that places its cells elsewhere. `cells` are their dimensions."""
    pairs: dict[Hashable, tuple[xr.Variable, xr.Variable]] = {
        name: (grid.variables[name], control.variables[name])
        for name in grid.variables
        if name in control.variables and _places_cells(name, grid, cells)
    }
    for axis in places.DEGREES:  # whatever their names and units
        on_field, on_control = find_coordinate(grid, axis), find_coordinate(control, axis)
        if on_field is not None and on_control is not None and set(on_field.dims) <= cells:
            pairs[on_field.name] = (in_degrees(on_field).variable, in_degrees(on_control).variable)
    for name, (wanted, offered) in pairs.items():
        comparable = set(wanted.dims) == set(offered.dims)
        if comparable and not labels.agree(wanted.values, offered.transpose(*wanted.dims).values):
            raise _another_grid(f"its {name!r} differs, or is in another order")


def on_grid(control: xr.Dataset, time: Hashable, field: Field) -> xr.Dataset:
    """Return the control, with its cells and any batch in the field's order."""
    control = _with_same_dims(control, time, field)
    cells = {dim for name in field.selection.features for dim in control[name].dims} - {time}
    for dim in sorted(cells, key=str):
        control = _in_same_order(control, dim, field.dataset)
    _check_places(control, field.dataset, cells)
    return control
