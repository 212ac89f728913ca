"""Put a method's plain arrays back on the user's dimensions. `build_result` is the way in."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from ..._input.cf import links
from ..._input.field import Field
from ..text import as_written
from . import contents, coordinates, dates, durations, lazy, schema
from .schema import VARIABLES, Axes, Units

Dims = tuple[Hashable, ...]


@dataclass(frozen=True)
class _Labeller:
    """Gives arrays their dimensions and attributes, as their rows of the schema say.

    Each method takes the `dims` that come before the axes in the schema, and returns the result's
    variables by name.
    """

    field: Field
    quantity: schema.Quantity
    calibration: str
    method: str

    def variables(self, name: str, array: Any, dims: Dims) -> dict[str, xr.Variable]:
        """Return the variables that one array of a method becomes."""
        axes = VARIABLES[name].axes
        if axes is Axes.MAP:
            return self._maps(name, array, dims)
        if axes is Axes.SERIES:
            return self._series(name, array, dims)
        # A region lies in one variable, so its sizes are plain numbers.
        if axes is Axes.PER_VARIABLE and self.method != "regions":
            return self._per_variable(name, array, dims)
        if name in schema.TIMES or name == "change_recovery":
            return {name: dates.labelled(name, array, dims, self.field.time, self._attrs(name))}
        if axes is Axes.OVER_TIME:
            dims = (*dims, self.field.time.dim)
        return {name: lazy.saveable(xr.Variable(dims, array, self._attrs(name)), None)}

    def _maps(self, name: str, array: Any, dims: Dims) -> dict[str, xr.Variable]:
        """Split an array (..., cell) into a map on the grid of each tested variable."""
        maps, start = {}, 0
        grids = zip(
            self.field.selection.features.items(), self.field.layout.cell_shapes, strict=True
        )
        for (tested, cell_dims), shape in grids:
            stop = start + math.prod(shape)
            values = array[..., start:stop].reshape(array.shape[:-1] + shape)
            attrs = self._attrs(name) | self._units(name, tested)
            attrs |= links.grid_mapping(self.field.dataset, tested).attrs
            maps[self._full_name(name, tested)] = xr.Variable(dims + cell_dims, values, attrs)
            start = stop
        return maps

    def _series(self, name: str, array: Any, dims: Dims) -> dict[str, xr.Variable]:
        """Split an array (..., variable, time) into a series for each tested variable."""
        series = {}
        for row, tested in enumerate(self.field.selection.features):
            attrs = self._attrs(name)
            if (data_units := self._data_units(tested)) is not None:
                attrs.setdefault("units", self.quantity.of_series.units(data_units))
            variable = xr.Variable((*dims, self.field.time.dim), array[..., row, :], attrs)
            series[self._full_name(name, tested)] = variable
        return series

    def _per_variable(self, name: str, array: Any, dims: Dims) -> dict[str, xr.Variable]:
        """Split an array (..., variable) into a number for each tested variable."""
        numbers = {}
        for column, tested in enumerate(self.field.selection.features):
            attrs = self._attrs(name) | self._units(name, tested)
            numbers[self._full_name(name, tested)] = xr.Variable(dims, array[..., column], attrs)
        return numbers

    def _full_name(self, name: str, tested: Hashable) -> str:
        """Return the name under which the result stores `name` for one tested variable."""
        return f"{tested}_{name}" if self.field.prefixed else name

    def _attrs(self, name: str) -> dict[str, Any]:
        return schema.attributes(name, self.quantity, self.calibration)

    def _data_units(self, tested: Hashable) -> str | None:
        """Return the units of a tested variable in the input, if it has any."""
        attrs = self.field.dataset.variables[tested].attrs
        return str(as_written(attrs["units"])) if "units" in attrs else None

    def _units(self, name: str, tested: Hashable) -> dict[str, str]:
        """Return the attribute for units that follow from those of a tested variable, if any."""
        data_units = self._data_units(tested)
        # A trend is per unit of time even if the data has no units.
        if data_units is None and VARIABLES[name].units is not Units.OF_TREND:
            return {}
        units = self.quantity.units_of(name, data_units or "")
        return {} if units is None else {"units": units}


def _narrowed(name: str, array: Any, field: Field, quantity: schema.Quantity) -> Any:
    """Return a series in a narrower type, if each entry of a batch is a single cell.

    Each series is then as large as the input, and a result holds eight or more. So they are no more
    precise than the data, except variances, since squares can outgrow a float32.
    """
    if not field.selection.batch or any(math.prod(shape) > 1 for shape in field.layout.cell_shapes):
        return array
    if name == "n_bad_values":
        return array.astype(np.int8) if field.layout.n_cells <= np.iinfo(np.int8).max else array
    if name in ("field_series", "field_fit"):  # which are only for drawing
        return array.astype(np.float32)
    is_series = VARIABLES[name].axes is Axes.SERIES
    if name in schema.PROFILES or (is_series and quantity.kind != "variance"):
        dtypes = (field.dataset.variables[tested].dtype for tested in field.selection.features)
        if all(np.can_cast(dtype, np.float32) for dtype in dtypes):
            return array.astype(np.float32)
    return array


def _check_names_are_free(names: set[str], field: Field) -> None:
    """Refuse an input with a dimension that is named like something in the result."""
    dims = {field.time.dim, *field.selection.batch, *chain(*field.selection.features.values())}
    if clashes := dims & names:
        raise ValueError(f"The result needs the name {clashes.pop()!r}. Rename that dimension.")


def _keep_lazy_dates(arrays: Mapping[str, Any], field: Field) -> Mapping[str, Any]:
    """Return the arrays, with any lazy dates of a model's calendar computed at most once."""
    lazy_dates = {
        name: array
        for name, array in arrays.items()
        if name in schema.TIMES and isinstance(array, da.Array)
    }
    if lazy_dates and hasattr(field.time.labels[0], "calendar"):
        return {**arrays, **lazy.kept(lazy_dates)}
    return arrays


def build_result(
    arrays: Mapping[str, Any],
    field: Field,
    attrs: dict[str, Any],
    along: Mapping[str, str] | None = None,
    quantity: schema.Quantity = schema.MEAN,
) -> xr.Dataset:
    """Return the Dataset that a call hands to the user.

    `arrays` are NumPy or dask arrays, by their names in the schema. The axes of each are those of
    the batch, then any dimension that `along` names for it (such as "change"), and then those of
    its row in the schema. Dates come as positions on the input's time axis.
    """
    along = along or {}
    _check_names_are_free({*arrays, *along.values()}, field)
    labeller = _Labeller(field, quantity, attrs["calibration"], attrs["method"])
    variables: dict[Hashable, xr.Variable] = {}
    for name, array in _keep_lazy_dates(arrays, field).items():
        dims = (*field.selection.batch, along[name]) if name in along else field.selection.batch
        narrow = _narrowed(name, array, field, quantity)
        variables.update(labeller.variables(name, narrow, dims).items())
    used_dims = {dim for variable in variables.values() for dim in variable.dims}
    result = xr.Dataset(variables, coordinates.of_result(field, used_dims, set(variables)), attrs)
    return contents.recorded(durations.marked(result))
