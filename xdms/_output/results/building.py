"""Put result arrays back on the user's dimensions and coordinates."""

import json
import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from ... import _engines
from ..._input.cf import links
from ..._input.field import Field
from ..._shared.options import Options
from ..._shared.types import Array
from ..._version import __version__
from ..text import as_written
from . import contents, durations, holes, lazy, schema
from .reading import PERIOD_ENDS


def settings(options: Options, field: Field, method: str) -> dict[str, Any]:
    """Attributes for any result, in types that NetCDF and Zarr can hold."""
    names: dict[str, Mapping[Hashable, Any]] = {
        "variables": field.selection.features,
        "skipped_variables": field.selection.skipped,
        "feature_dims": dict.fromkeys(
            d for dims in field.selection.features.values() for d in dims
        ),
    }
    attrs = {
        "xdms_version": __version__,
        "xdms_format": schema.FORMAT_VERSION,
        "method": method,
        "time_dim": str(field.time.dim),
        **{key: json.dumps([str(name) for name in value]) for key, value in names.items()},
        "boundary": np.asarray(options.boundary).item(),
        "gaps": options.gaps,
        "weighted": int(field.layout.weights is not None),
        "calibration": options.calibration,
    }
    if reasons := {str(name): why for name, why in field.selection.skipped.items()}:
        attrs["skipped_reasons"] = json.dumps(reasons)
    if field.time.backwards:
        attrs["time_runs"] = "backwards"
    if options.resampled:
        # Seeds can exceed what NetCDF's integers hold.
        attrs |= {"n_resamples": int(options.n_resamples), "seed": str(options.seed)}
    return attrs


def _harmonics(field: Field) -> str:
    """Return the cycles whose harmonics are fitted. A short or coarse record may have none."""
    cycles = {"year": field.time.clock.years, "day": field.time.clock.days}
    return " and ".join(name for name, times in cycles.items() if times is not None) or "none"


def dms_settings(options: Options, field: Field, method: str) -> dict[str, Any]:
    attrs = settings(options, field, method) | {
        "gamma": float(options.gamma),
        "combine": options.combine,
        "variance": options.variance,
        "season": "none" if options.season is None else np.asarray(options.season).item(),
        "trend": options.trend if isinstance(options.trend, str) else int(options.trend),
        "kind": options.kind,
        "engine": _engines.choose(options.engine),
    }
    if options.season == "harmonic":
        attrs["harmonics"] = _harmonics(field)
    if field.time.clock.phase is not None:
        attrs["n_seasons"] = np.unique(field.time.clock.phase).size
    if options.variance == "bartlett":
        attrs["bandwidth"] = "auto" if options.bandwidth is None else int(options.bandwidth)
    return attrs


def _look_up(index: Array, labels: Array) -> Array:
    """Labels at `index`. Where that is NaN: NaT, NaN, or else the label of the record's start."""
    missing = np.isnan(index)
    found = np.asarray(labels[np.where(missing, 0, index).astype(int)], labels.dtype)
    if labels.dtype.kind in "mMf":
        return np.where(
            missing, np.array("NaT" if labels.dtype.kind != "f" else "NaN", labels.dtype), found
        )
    return found


def _times(
    name: str, index: Any, dims: tuple[Hashable, ...], field: Field, attrs: dict[str, Any]
) -> xr.Variable:
    """Return the time labels at the positions `index`."""
    is_earliest = name == "change_time_lower"
    labels = _storable(holes.earliest_labels(field.time) if is_earliest else field.time.labels)
    if labels.dtype.kind in "iu" and index.dtype.kind == "f":
        labels = labels.astype(float)
    if isinstance(index, da.Array):
        meta = np.empty((0,) * index.ndim, labels.dtype)
        times = index.map_blocks(_look_up, labels=labels, meta=meta, token="dms-change-time")
    else:
        times = _look_up(index, labels)
    return lazy.saveable(xr.Variable(dims, times, attrs | field.time.attrs), labels)


def _compact(name: str, array: Any, field: Field, quantity: schema.Quantity) -> Any:
    """Return a series in a narrower type, if each entry of a batch is a single cell.

    Each series is then as large as the input, and a result holds eight or more. So they are no more
    precise than the data, except variances, since squares can outgrow a float32.
    """
    if not field.selection.batch or any(math.prod(shape) > 1 for shape in field.layout.cell_shapes):
        return array
    if name == "n_bad_values":
        return array.astype(np.int8) if field.layout.n_cells < 2**7 else array
    if name in ("field_series", "field_fit"):  # which are only for drawing
        return array.astype(np.float32)
    if name in schema.PROFILES or (name in schema.SERIES and quantity.kind != "variance"):
        dtypes = (field.dataset.variables[source].dtype for source in field.selection.features)
        if all(np.can_cast(dtype, np.float32) for dtype in dtypes):
            return array.astype(np.float32)
    return array


def _units(name: str, of_data: Mapping[str, Any], quantity: schema.Quantity) -> dict[str, str]:
    """Return the attribute for a result variable's units, given the data's attributes."""
    if "units" not in of_data and name not in schema.OF_TREND:
        return {}
    units = quantity.units_of(name, str(as_written(of_data.get("units", ""))))
    return {} if units is None else {"units": units}


def _of_each_variable(
    name: str, array: Any, dims: tuple[Hashable, ...], field: Field, quantity: schema.Quantity
) -> Iterator[tuple[str, xr.Variable]]:
    """Split numbers that have the input's variables on their last axis."""
    for column, source in enumerate(field.selection.features):
        attrs = schema.attributes(name) | _units(
            name, field.dataset.variables[source].attrs, quantity
        )
        variable = xr.Variable(dims, array[..., column], attrs)
        yield f"{source}_{name}" if field.prefixed else name, variable


def _recovery(index: Any, dims: tuple[Hashable, ...], field: Field) -> xr.Variable:
    """Return `change_recovery`, in a type that can be missing.

    The dates of a model's calendar cannot, so they become decimal years. Text becomes positions.
    """
    time, attrs = field.time, schema.attributes("change_recovery")
    if time.labels.dtype.kind in "mMiuf":
        return _times("change_recovery", index, dims, field, attrs)
    if hasattr(time.labels[0], "calendar"):
        years = xr.DataArray(time.labels).dt.decimal_year.values
        as_numbers = replace(time, labels=years, attrs={"units": "year"})
    else:
        positions = np.arange(time.labels.size)
        as_numbers = replace(time, labels=positions, attrs={"comment": "position on the time axis"})
    return _times("change_recovery", index, dims, replace(field, time=as_numbers), attrs)


def _maps(
    name: str,
    array: Any,
    dims: tuple[Hashable, ...],
    field: Field,
    quantity: schema.Quantity,
    calibration: str,
) -> Iterator[tuple[str, xr.Variable]]:
    """Split values for all cells into one variable for each of the input's."""
    first = 0
    grids = zip(field.selection.features.items(), field.layout.cell_shapes, strict=True)
    for (source, features), shape in grids:
        attrs = schema.attributes(name, quantity, calibration)
        own = field.dataset.variables[source].attrs
        attrs |= _units(name, own, quantity)
        attrs |= links.grid_mapping(field.dataset, source).attrs
        part = array[..., first : first + math.prod(shape)].reshape(array.shape[:-1] + shape)
        first += math.prod(shape)
        yield (
            f"{source}_{name}" if field.prefixed else name,
            xr.Variable(dims + features, part, attrs),
        )


def _series(
    name: str, array: Any, field: Field, quantity: schema.Quantity
) -> Iterator[tuple[str, xr.Variable]]:
    """Likewise for a series of each variable."""
    for row, source in enumerate(field.selection.features):
        attrs, own = schema.attributes(name), field.dataset.variables[source].attrs
        if "units" in own:
            attrs.setdefault("units", quantity.of_series.units(str(as_written(own["units"]))))
        dims = (*field.selection.batch, field.time.dim)
        variable = xr.Variable(dims, array[..., row, :], attrs)
        yield f"{source}_{name}" if field.prefixed else name, variable


def _storable(labels: Array) -> Array:
    """Labels that no file can hold, such as the intervals of `groupby_bins`, become text."""
    first = labels.flat[0] if labels.size else ""
    plain = labels.dtype != object or isinstance(first, str | bytes) or hasattr(first, "calendar")
    return labels if plain else labels.astype(str)


def _periods(field: Field) -> dict[Hashable, xr.Variable]:
    """The time bounds as two coordinates, which need no dimension of their own."""
    if (bounds := field.time.bounds) is None:
        return {}
    ends = bounds.data.rechunk(-1) if field.lazy and bounds.chunks else np.array(bounds.values)
    encoding = {}
    if ends.dtype.kind in "MO":  # left to itself, xarray saves lazy dates as 64-bit integers
        encoding = {"units": f"seconds since {_first_day(field)}", "dtype": "float64"}
    return {
        name: xr.Variable(
            [field.time.dim], ends[:, side], {"long_name": text} | field.time.attrs, encoding
        )
        for side, (name, text) in enumerate(PERIOD_ENDS.items())
    }


def _first_day(field: Field) -> str:
    return str(field.time.labels[0]).replace("T", " ").partition(" ")[0]


def _coordinates(field: Field, dims: set[Hashable], taken: set[Hashable]) -> xr.Coordinates:
    """The input's coordinates on `dims`, in a form that can be saved."""
    dataset = field.dataset
    stacked = {dim for dim in dims if dim in dataset.indexes and dataset.indexes[dim].nlevels > 1}
    variables = {}
    positional = np.array_equal(field.time.labels, np.arange(field.time.labels.size))
    if field.time.dim in dims and field.time.dim not in dataset.indexes and not positional:
        variables[field.time.dim] = xr.Variable(
            [field.time.dim], field.time.labels, field.time.attrs
        )
    for name in dataset.coords:
        source = dataset.variables[name]
        if name in stacked or not set(source.dims) <= dims:
            continue
        if name in taken:
            raise ValueError(
                f"The coordinate {name!r} has the name of a result variable. Rename or drop it."
            )
        data: Any = field.time.labels
        if name != field.time.dim:
            data = source.data if field.lazy and source.chunks else source.values
        attrs = {k: v for k, v in source.attrs.items() if k not in ("bounds", "climatology")}
        encoding = {k: v for k, v in source.encoding.items() if k in ("units", "calendar", "dtype")}
        data = data.rechunk(-1) if isinstance(data, da.Array) else _storable(np.array(data))
        variables[name] = xr.Variable(
            source.dims, data, attrs, encoding if "units" in encoding else {}
        )
    for tested in field.selection.features:
        for name in links.grid_mapping(dataset, tested).names:
            if name not in taken and (name not in variables or variables[name].ndim):
                # Only its attributes mean anything, so a lazy value need not be read.
                variables[name] = xr.Variable((), np.int32(0), dict(dataset.variables[name].attrs))
    if field.time.dim in dims:
        variables = _periods(field) | variables
    return xr.Coordinates(variables)


def label(
    arrays: Mapping[str, Any],
    field: Field,
    attrs: dict[str, Any],
    along: Mapping[str, str] | None = None,
    quantity: schema.Quantity = schema.MEAN,
) -> xr.Dataset:
    """Build the result. Times come as positions. `along` names any dimension after the batch."""
    variables: dict[Hashable, xr.Variable] = {}
    own = {field.time.dim, *field.selection.batch, *chain(*field.selection.features.values())}
    if clash := own & {*arrays, *(along or {}).values()}:
        raise ValueError(f"The result needs the name {clash.pop()!r}. Rename that dimension.")
    dates = {k: own for k, own in arrays.items() if k in schema.TIMES and isinstance(own, da.Array)}
    if dates and hasattr(field.time.labels[0], "calendar"):
        arrays = {**arrays, **lazy.kept(dates)}
    for name, array in arrays.items():
        dims = field.selection.batch + ((along[name],) if along and name in along else ())
        array = _compact(name, array, field, quantity)
        if name in schema.PER_CELL:
            variables.update(_maps(name, array, dims, field, quantity, attrs["calibration"]))
            continue
        if name in schema.SERIES:
            variables.update(_series(name, array, field, quantity))
            continue
        if name in schema.PER_VARIABLE and attrs["method"] != "regions":
            variables.update(_of_each_variable(name, array, dims, field, quantity))
            continue
        if name == "change_recovery":
            variables[name] = _recovery(array, dims, field)
            continue
        described = schema.attributes(name, quantity, attrs["calibration"])
        if name in schema.TIMES:
            variables[name] = _times(name, array, dims, field, described)
            continue
        dims += (field.time.dim,) if name in schema.PER_STEP else ()
        variables[name] = lazy.saveable(xr.Variable(dims, array, described), None)
    used = {dim for variable in variables.values() for dim in variable.dims}
    result = xr.Dataset(variables, _coordinates(field, used, set(variables)), attrs)
    return contents.recorded(durations.marked(result))
