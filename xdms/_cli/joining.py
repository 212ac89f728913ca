"""Make one record of several files."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import xarray as xr

from .._input import labels
from .._input.cf import clocks, links, packing, roles, units, validity
from .._input.dimensions import find_time, time_coordinate
from .._input.geography import with_fixed_positions


class Part(NamedTuple):
    #: The file, as messages name it.
    origin: str
    data: xr.Dataset


def _records(data: xr.Dataset, dim: Hashable) -> frozenset[Hashable]:
    return frozenset(name for name in data.data_vars if dim in data.variables[name].dims)


def describers(data: xr.Dataset) -> set[Hashable]:
    """The variables that a choice among the data keeps: bounds, grid mappings and dates."""
    dates = {name for dim in data.dims for name in clocks.auxiliary_names(data, dim)}
    return (roles.structure(data) | dates) & set(data.data_vars)


def _with_time_dim(parts: list[Part], time_dim: str | None) -> list[Part]:
    """A file of one step may hold its time as a scalar. Steps of one forecast share `time`."""
    name = time_dim or "time"
    scalar = [data for _, data in parts if name in data.coords and not data[name].ndim]
    if time_dim is None and scalar:
        if any("valid_time" in data.coords and data["valid_time"].ndim for data in scalar):
            return parts
        if all("valid_time" in data.coords for data in scalar):
            starts, ends = ({str(d[key].values) for d in scalar} for key in (name, "valid_time"))
            name = "valid_time" if len(ends) > len(starts) else name
    return [
        Part(
            origin, data.expand_dims(name) if name in data.coords and not data[name].ndim else data
        )
        for origin, data in parts
    ]


def _is_a_date(name: Hashable, variable: xr.Variable) -> bool:
    dated = clocks.holds_dates(name, variable) or clocks.has_time_attributes(variable)
    return dated or clocks.is_lead_time(name, variable)


def _places_cells(data: xr.Dataset, name: Hashable, dim: Hashable) -> bool:
    """Whether a variable says where the cells are: a coordinate, a station's name, a height."""
    variable = data.variables[name]
    if not variable.ndim:
        return name in data.coords and not _is_a_date(name, variable)
    cells = {d for record in _records(data, dim) for d in data.variables[record].dims}
    return dim not in variable.dims and (name in data.coords or bool(cells & set(variable.dims)))


def _agree(own: xr.Variable, other: xr.Variable) -> bool:
    if set(own.dims) != set(other.dims):
        return False
    values = other.transpose(*own.dims).values
    # Areas or heights that were packed anew in each file differ by a step of the packing.
    slack = max(packing.resolution(own), packing.resolution(other))
    if slack and own.shape == values.shape and own.dtype.kind == values.dtype.kind == "f":
        values = own.where(abs(own - values) <= slack, values).values
    return labels.agree(own.values, values)


def _on_one_grid(parts: list[Part], dim: Hashable) -> list[xr.Dataset]:
    """Joining files with other units, or with their cells in another order, would fake a change."""
    first: dict[Hashable, tuple[str, xr.Variable]] = {}
    snapped = []
    for path, data in parts:
        if dim in data.dims and time_coordinate(data, dim) is None:
            raise ValueError(f"{path} has no {dim!r} coordinate to order the files by. Add one.")
        axes = {}
        for name, variable in data.variables.items():
            # Different variables may each have their own height.
            key = name if variable.ndim else (name, _records(data, dim))
            origin, expected = first.setdefault(key, (path, variable))
            if variable is not expected and _places_cells(data, name, dim):
                if not _agree(expected, variable):
                    raise ValueError(
                        f"{name} differs between {origin} and {path}, which must share their grid."
                    )
                if name in data.dims:
                    axes[name] = expected
            if units.spelling(expected) != units.spelling(variable):
                before, after = (units.of(own) or "no units" for own in (expected, variable))
                raise ValueError(
                    f"{name} is in {before} in {origin} and {after} in {path}. Convert one."
                )
        snapped.append(data.assign_coords(axes))
    return snapped


def _masked(data: xr.Dataset, names: frozenset[Hashable]) -> xr.Dataset:
    """Apply what this file says of its own values, which joining would forget."""
    variables = {}
    for name in names:
        own = data.variables[name]
        if own.dtype.kind in "biuf":
            attrs = {k: v for k, v in own.attrs.items() if k not in validity.ATTRIBUTES}
            kept = (*links.KEYS, "preferred_chunks")
            encoding = {k: v for k, v in own.encoding.items() if k in kept}
            if roles.is_flag(name, own):  # it may be known by its stored type alone
                attrs.setdefault("standard_name", "status_flag")
            variables[name] = xr.Variable(own.dims, validity.masked(own.data, own), attrs, encoding)
    return data.assign(variables)


def _with_shared(group: list[xr.Dataset], dim: Hashable) -> list[xr.Dataset]:
    """Drop the bounds that only some of the files have."""
    shared = frozenset.intersection(*(_records(data, dim) for data in group))
    return [data.drop_vars(_records(data, dim) - shared) for data in group]


def _along_time(group: list[xr.Dataset], dim: Hashable) -> xr.Dataset:
    names, time = _records(group[0], dim), time_coordinate(group[0], dim)
    steps = group[0].variables[time].to_index()
    falling = steps.size > 1 and steps.is_monotonic_decreasing  # as ages do
    group = sorted(group, key=lambda data: data.variables[time].to_index().min(), reverse=falling)
    # A forecast's start or step that differs between the files holds for none but its own.
    scalars = [name for name, own in group[0].coords.items() if not own.ndim]
    passing = [
        name
        for name in scalars
        if _is_a_date(name, group[0].variables[name])
        and not group[0].variables[name].equals(group[-1].variables.get(name))
    ]
    joined = xr.concat(
        [_masked(data, names).drop_vars(passing, errors="ignore") for data in group],
        dim,
        data_vars="minimal",
        coords="minimal",
        compat="override",
        join="exact",
    )
    for name in names:
        if joined.variables[name].dtype.kind in "biuf":
            lattices = [packing.lattices(data.variables[name]) for data in group]
            joined.variables[name].encoding[packing.LATTICES] = set().union(*lattices)
    return joined


def _on_one_axis(records: list[xr.Dataset], dim: Hashable) -> Iterator[xr.Dataset]:
    for record in records:
        own = record.variables[time_coordinate(record, dim)]
        times = own.to_index()
        if times.has_duplicates:
            raise ValueError(
                f"The files hold {times[times.duplicated()][0]} more than once. Leave out those "
                "that overlap."
            )
        first = records[0].variables[time_coordinate(records[0], dim)]
        if not labels.agree(first.values, own.values):
            raise ValueError(
                f"The files do not make one record: {sorted(map(str, _records(record, dim)))} and "
                f"{sorted(map(str, _records(records[0], dim)))} have different times. Choose with "
                "--var, or give files that cover the same steps."
            )
        yield record.assign_coords({dim: first}) if dim in record.indexes else record


@contextmanager
def _as_one_record() -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"The files do not make one record: they must share their grid, calendar and "
            f"variables ({error})"
        ) from error


def join(parts: list[Part], time_dim: str | None, keep: list[str] | None) -> xr.Dataset:
    """Join along time, and then merge. Variables that are not in `keep` need not match."""
    parts = _with_time_dim(parts, time_dim)
    dim = find_time(max((data for _, data in parts), key=lambda data: len(data.dims)), time_dim)
    parts = [Part(origin, with_fixed_positions(data, dim)) for origin, data in parts]
    if keep and all(any(name in data for _, data in parts) for name in keep):
        parts = [
            Part(origin, data.drop_vars(_records(data, dim) - {*keep, *describers(data)}))
            for origin, data in parts
        ]
    datasets = _on_one_grid(parts, dim)
    by_variables: dict[frozenset[Hashable], list[xr.Dataset]] = {}
    for data in datasets:
        if names := _records(data, dim) - describers(data):
            by_variables.setdefault(names, []).append(data)
    with _as_one_record():
        records = [_along_time(_with_shared(group, dim), dim) for group in by_variables.values()]
    records = list(_on_one_axis(records, dim))
    static = [data for data in datasets if dim not in data.dims]
    with _as_one_record():
        return xr.merge(
            [*records, *static], compat="override", join="exact", combine_attrs="override"
        )
