"""Put a control run's cells in the field's order, or say how its grid differs."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from . import labels
from .cf import clocks, places
from .field import Field
from .geography import find_coordinate, in_degrees

_LEVELS = ("height", "depth", "lev", "level", "plev", "pressure_level", "altitude")


def _another_grid(cause: str) -> ValueError:
    return ValueError(
        f"The control run is on another grid: {cause}. Select or regrid it to the field's cells."
    )


def _with_same_dims(control: xr.Dataset, time: Hashable, field: Field) -> xr.Dataset:
    batch, features = field.selection.batch, field.selection.features
    wanted = {dim for dims in features.values() for dim in dims}
    own = {dim for name in features for dim in control[name].dims} - {time}
    # A run of one member serves a whole batch.
    single = [dim for dim in own - wanted if control.sizes[dim] == 1]
    control = control.isel(dict.fromkeys(single, 0))
    for name, dims in features.items():
        if not {time, *dims} <= set(control[name].dims) <= {time, *dims, *batch}:
            raise _another_grid(f"its dimensions are {control[name].dims}, not {(time, *dims)}")
    return control


def _in_same_order(control: xr.Dataset, dim: Hashable, grid: xr.Dataset) -> xr.Dataset:
    if control.sizes[dim] != grid.sizes[dim]:
        raise _another_grid(f"{dim!r} has length {control.sizes[dim]}, not {grid.sizes[dim]}")
    own, wanted = control.indexes.get(dim), grid.indexes.get(dim)
    if own is None or wanted is None or labels.agree(wanted.values, own.values):
        return control
    if own.nlevels != wanted.nlevels or (positions := labels.positions(own, wanted)) is None:
        raise _another_grid(f"its {dim!r} has other labels")
    reverse = (np.diff(positions) == -1).all()  # a slice copies nothing
    return control.isel({dim: slice(None, None, -1) if reverse else positions})


def _places_cells(name: Hashable, grid: xr.Dataset, cells: set[Hashable]) -> bool:
    """Whether a variable says which cells these are: a coordinate, a station's name, a height."""
    variable = grid.variables[name]
    if not variable.ndim:
        position = any(
            places.evidence(axis, name, variable.set_dims("x")) for axis in places.DEGREES
        )
        return position or name in _LEVELS or variable.attrs.get("axis") == "Z"
    names = variable.dtype.kind in "OSU" or "cf_role" in variable.attrs
    described = (name in grid.coords or names) and set(variable.dims) <= cells
    return described and not clocks.holds_dates(name, variable)


def _agree(own: xr.Variable, other: xr.Variable) -> bool:
    return labels.agree(own.values, other.transpose(*own.dims).values)


def on_grid(control: xr.Dataset, time: Hashable, field: Field) -> xr.Dataset:
    """The control, with its cells and any batch in the field's order."""
    grid, control = field.dataset, _with_same_dims(control, time, field)
    cells = {dim for name in field.selection.features for dim in control[name].dims} - {time}
    for dim in sorted(cells, key=str):
        control = _in_same_order(control, dim, grid)
    pairs: dict[Hashable, list[xr.Variable]] = {
        name: [grid.variables[name], control.variables[name]]
        for name in grid.variables
        if name in control.variables and _places_cells(name, grid, cells)
    }
    for axis in places.DEGREES:  # whatever their names and units
        ours, theirs = find_coordinate(grid, axis), find_coordinate(control, axis)
        if ours is not None and theirs is not None and set(ours.dims) <= cells:
            pairs[ours.name] = [in_degrees(ours).variable, in_degrees(theirs).variable]
    for name, (own, other) in pairs.items():
        if set(own.dims) == set(other.dims) and not _agree(own, other):
            raise _another_grid(f"its {name!r} differs, or is in another order")
    return control
