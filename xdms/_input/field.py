"""The labelled input of a test, reduced to arrays and what is needed to label the result."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from .._execute.layout import Layout, arrange
from .._execute.resources import budget
from .._shared.flags import Flag
from .._shared.options import Options, check_batch
from .._shared.types import Array, Frame
from . import areas, new_year, stacked
from .cf import absent, numbers, packing, roles, validity
from .cf.dates import YEAR
from .dimensions import find_time
from .geography import with_fixed_positions, with_geography
from .time import TimeAxis, read_time
from .variables import Selection, select
from .weights import lay_out

Dims = Hashable | Iterable[Hashable] | None


@dataclass(frozen=True)
class Field:
    """The input of one call: its values as plain arrays, and the labels that the result needs."""

    #: The input, in its original order. A DataArray has become a Dataset of one variable.
    dataset: xr.Dataset
    time: TimeAxis
    selection: Selection
    #: The values of the tested variables, in order of time, with their weights.
    layout: Layout
    #: Whether the input was a Dataset, whose per-cell outputs carry their variable's name.
    prefixed: bool
    #: Whether the result should be lazy. A large file opened without chunks is streamed at once.
    lazy: bool
    #: For each tested variable, the largest range (max minus min, in its units) that packing or
    #: declared quantisation could give a constant cell, or 0. Rounding of floats comes on top.
    resolutions: tuple[float, ...] = ()
    #: The flags that are known before the test reads the data.
    flags: int = 0
    #: Whether the weights are the areas of a grid's cells, which the user did not pass.
    weighted_by_area: bool = False

    @property
    def frame(self) -> Frame:
        """Return what a method needs to know of the input, apart from its values."""
        cell_counts = [math.prod(shape) for shape in self.layout.cell_shapes]
        first_cells = tuple(accumulate(cell_counts[:-1], initial=0))
        return Frame(self.time.clock, self.time.order, self.layout.n_cells, self.flags, first_cells)


class _SliceReader:
    """A wrapper through which dask reads slices of an array, or of a variable that is on disk."""

    def __init__(self, variable: xr.Variable | Array) -> None:
        self.variable = variable
        self.shape, self.dtype, self.ndim = variable.shape, variable.dtype, variable.ndim

    def __getitem__(self, key: Any) -> Array:
        return np.asarray(self.variable[key])


def in_chunks(values: xr.Variable | Array, chunks: Any) -> da.Array:
    """Return the values as a dask array. Unlike `da.from_array`, this neither copies nor hashes."""
    chunks = da.core.normalize_chunks(chunks, values.shape, budget("step-bytes"), values.dtype)
    meta = np.empty((0,) * values.ndim, values.dtype)
    return da.from_array(_SliceReader(values), chunks, name=False, meta=meta)


def _is_loaded(variable: xr.Variable) -> bool:
    """Say whether a variable is in memory: only then do two reads of a value share their memory."""
    corner = (slice(0, 1),) * variable.ndim
    return np.shares_memory(variable[corner].values, variable[corner].values)


def _array_of(variable: xr.Variable) -> Any:
    """Return the values: as a dask array if they are chunked, or too large to load from disk."""
    if variable.chunks is not None:
        return variable.data
    if variable.nbytes <= budget("hold-bytes") or _is_loaded(variable):
        return variable[...].values  # indexing first keeps xarray from caching in the input
    # Chunks are multiples of the file's. A file without any is stored row by row.
    one_row = dict(variable.sizes) | {variable.dims[0]: 1}
    preferred = variable.encoding.get("preferred_chunks", {})
    file_chunks = tuple(preferred.get(dim, one_row[dim]) for dim in variable.dims)
    chunks = da.core.normalize_chunks(
        "auto", variable.shape, budget("step-bytes"), variable.dtype, file_chunks
    )
    return in_chunks(variable, chunks)


class VariableValues(NamedTuple):
    """One variable, ready to be tested."""

    #: Shaped (batch…, time, cell…), in order of time, with NaN for what is not data.
    array: Any
    #: The largest range that storage could have given a constant cell.
    resolution: float
    flags: Flag


def read_values(
    dataset: xr.Dataset,
    name: Hashable,
    time: TimeAxis,
    batch: dict[Hashable, int],
    features: tuple[Hashable, ...],
    member_dim: Hashable | None = None,
    source: Any = None,
) -> VariableValues:
    """Return one variable unpacked, masked and in order of time. Lazy values stay lazy.

    `batch` gives the size of each batch dimension, and `features` are the dimensions of the cells.
    `source` is the path that the Dataset was opened from, if that is known.
    """
    variable = packing.unpack(dataset.variables[name])
    written = absent.written(_array_of(variable), variable, name, source)
    data = validity.masked(written.data, variable, dataset.variables.get("band"))
    flags = Flag(0)
    if written.in_doubt:
        flags |= Flag.AMBIGUOUS_FILL
    if roles.is_circular(name, variable):
        flags |= Flag.CIRCULAR_QUANTITY
    if roles.is_day_of_year(name, variable):
        axes = tuple(i for i, dim in enumerate(variable.dims) if dim in (time.dim, member_dim))
        data = new_year.unwrapped(data, axes, round(time.year or YEAR))
    plain = xr.Variable(variable.dims, data)
    if not time.in_order:
        plain = plain.isel({time.dim: time.sorter})
    arranged = plain.set_dims(batch | {dim: plain.sizes[dim] for dim in (time.dim, *features)})
    return VariableValues(arranged.data, packing.resolution(variable), flags)


def _as_dataset(obj: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Return the input as a Dataset, with any positions of its cells as coordinates."""
    if isinstance(obj, xr.Dataset):
        return with_geography(obj)
    if not isinstance(obj, xr.DataArray):
        raise TypeError(
            f"Expected an xarray Dataset or DataArray, not {type(obj).__name__}. "
            "Wrap an array as xr.DataArray(values, dims=['time', 'cell'])."
        )
    name = "values" if obj.name is None else obj.name
    if name in (*obj.coords, *obj.dims):
        name = f"{name} values"
    return obj.to_dataset(name=name)


def _input_flags(time: TimeAxis, variables: list[VariableValues]) -> int:
    """Return the flags that reading the time axis and the variables has raised."""
    flags = Flag.UNREAD_DATES if time.unread_dates else Flag(0)
    for variable in variables:
        flags |= variable.flags
    return int(flags)


def read_field(
    obj: xr.Dataset | xr.DataArray,
    time_dim: Hashable | None,
    feature_dim: Dims,
    weights: xr.DataArray | None,
    options: Options,
    member_dim: Hashable | None = None,
    by_area: bool = False,
) -> Field:
    """Check the input of a call, and return it as a `Field`. Any members are a batch.

    With `by_area`, a latitude-longitude grid that has no weights is weighted by its areas.
    """
    dataset = numbers.plain(_as_dataset(obj))
    dim = find_time(dataset, time_dim)
    dataset = with_fixed_positions(stacked.with_dates(dataset, dim), dim)
    if fault := options.length_fault(dataset.sizes[dim]):
        raise ValueError(fault)
    selection = select(dataset, dim, feature_dim, member_dim)
    time = read_time(dataset, dim, options.season, bool(options.trend))
    batch = {name: dataset.sizes[name] for name in selection.batch}
    check_batch(batch)

    variables = [
        read_values(dataset, name, time, batch, features, member_dim, obj.encoding.get("source"))
        for name, features in selection.features.items()
    ]
    arrays = [variable.array for variable in variables]
    resolutions = tuple(variable.resolution for variable in variables)

    grid_areas = None
    if by_area and weights is None:
        weights = grid_areas = areas.of_grid(dataset, selection.features.values())
    weighted = lay_out(weights, dataset, dim, list(selection.features.values()), arrays)
    return Field(
        dataset=dataset,
        time=time,
        selection=selection,
        layout=arrange(weighted.arrays, len(batch), weighted.weights, resolutions),
        prefixed=isinstance(obj, xr.Dataset),
        lazy=any(dataset.variables[name].chunks is not None for name in selection.features),
        resolutions=resolutions,
        flags=_input_flags(time, variables),
        weighted_by_area=grid_areas is not None,
    )
