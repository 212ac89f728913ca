"""Make one record of several files.

Start at `join`. It checks that the files share their grid and units, joins those that have the same
variables along time, and merges the results, which must then have the same times. Throughout, `dim`
is the time dimension.
"""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import xarray as xr

from .._input import labels
from .._input.cf import clocks, links, packing, roles, units, validity
from .._input.dimensions import find_time, time_coordinate
from .._input.geography import with_fixed_positions


class OpenFile(NamedTuple):
    """One dataset of the input, and where it came from."""

    #: The file, as messages name it.
    origin: str
    data: xr.Dataset


def _names_over(data: xr.Dataset, dim: Hashable) -> frozenset[Hashable]:
    """Return the names of the data variables that have the dimension `dim`."""
    return frozenset(name for name in data.data_vars if dim in data.variables[name].dims)


def metadata_variables(data: xr.Dataset) -> set[Hashable]:
    """Return the data variables that only describe others: bounds, grid mappings and dates."""
    dates = {name for dim in data.dims for name in clocks.auxiliary_names(data, dim)}
    return (roles.structure(data) | dates) & set(data.data_vars)


def _has_scalar(data: xr.Dataset, name: str) -> bool:
    """Say whether the coordinate `name` is there, and is a single value."""
    return name in data.coords and not data[name].ndim


def _scalar_time_name(files: list[OpenFile]) -> str | None:
    """Return the scalar coordinate that dates files of one step, or None if it is not to be used.

    In a forecast, "time" is when it began, and "valid_time" is the date of each step.
    """
    datasets = [file.data for file in files if _has_scalar(file.data, "time")]
    valid_times = [data["valid_time"] for data in datasets if "valid_time" in data.coords]
    if any(valid_time.ndim for valid_time in valid_times):  # the files have several steps
        return None
    if len(valid_times) < len(datasets):
        return "time"
    n_starts = len({str(data["time"].values) for data in datasets})
    n_steps = len({str(valid_time.values) for valid_time in valid_times})
    return "valid_time" if n_steps > n_starts else "time"


def _with_time_dim(files: list[OpenFile], time_dim: str | None) -> list[OpenFile]:
    """Return the files with time as a dimension, which a file of one step may hold as a scalar."""
    name = time_dim or _scalar_time_name(files)
    if name is None:
        return files
    return [
        file._replace(data=file.data.expand_dims(name)) if _has_scalar(file.data, name) else file
        for file in files
    ]


def _is_a_date(name: Hashable, variable: xr.Variable) -> bool:
    """Say whether a variable holds dates, times or a forecast's lead times."""
    dated = clocks.holds_dates(name, variable) or clocks.has_time_attributes(variable)
    return dated or clocks.is_lead_time(name, variable)


def _places_cells(data: xr.Dataset, name: Hashable, dim: Hashable) -> bool:
    """Say whether a variable tells where the cells are, as a station's name or a height does."""
    variable = data.variables[name]
    if not variable.ndim:
        return name in data.coords and not _is_a_date(name, variable)
    cells = {d for record in _names_over(data, dim) for d in data.variables[record].dims}
    return dim not in variable.dims and (name in data.coords or bool(cells & set(variable.dims)))


def _agree(expected: xr.Variable, other: xr.Variable) -> bool:
    """Say whether two variables hold the same values, but for rounding and packing."""
    if set(expected.dims) != set(other.dims):
        return False
    values = other.transpose(*expected.dims).values
    # Areas or heights that were packed anew in each file differ by a step of the packing.
    slack = max(packing.resolution(expected), packing.resolution(other))
    if slack and expected.shape == values.shape and expected.dtype.kind == values.dtype.kind == "f":
        values = expected.where(abs(expected - values) <= slack, values).values
    return labels.agree(expected.values, values)


class _FirstSeen(NamedTuple):
    """A variable as the first file that has it holds it, which the others must agree with."""

    origin: str
    variable: xr.Variable


def _check_same_variable(name: Hashable, first: _FirstSeen, file: OpenFile, dim: Hashable) -> None:
    """Refuse a file whose variable `name` places the cells elsewhere, or has other units."""
    variable = file.data.variables[name]
    if variable is first.variable:
        return
    if _places_cells(file.data, name, dim) and not _agree(first.variable, variable):
        raise ValueError(
            f"{name} differs between {first.origin} and {file.origin}, which must share their grid."
        )
    if units.spelling(first.variable) != units.spelling(variable):
        before, after = units.of(first.variable) or "no units", units.of(variable) or "no units"
        raise ValueError(
            f"{name} is in {before} in {first.origin} and {after} in {file.origin}. Convert one."
        )


def _on_one_grid(files: list[OpenFile], dim: Hashable) -> list[xr.Dataset]:
    """Return the files' datasets with the very same labels for their cells. Refuse any that differ.

    Joining files with other units, or with their cells in another order, would fake a change.
    """
    seen: dict[Hashable, _FirstSeen] = {}
    datasets = []
    for file in files:
        data = file.data
        if dim in data.dims and time_coordinate(data, dim) is None:
            raise ValueError(
                f"{file.origin} has no {dim!r} coordinate to order the files by. Add one."
            )
        axes = {}
        for name, variable in data.variables.items():
            # A scalar, such as a height, is compared only among files of the same variables.
            key = name if variable.ndim else (name, _names_over(data, dim))
            first = seen.setdefault(key, _FirstSeen(file.origin, variable))
            _check_same_variable(name, first, file, dim)
            is_axis = name in data.dims and _places_cells(data, name, dim)
            if is_axis and variable is not first.variable:
                axes[name] = first.variable
        datasets.append(data.assign_coords(axes))
    return datasets


def _masked(data: xr.Dataset, names: frozenset[Hashable]) -> xr.Dataset:
    """Return a file's data with NaN for its fill values and for what is outside its valid ranges.

    This comes before joining, which keeps only the first file's attributes.
    """
    variables = {}
    for name in names:
        variable = data.variables[name]
        if variable.dtype.kind in "biuf":
            attrs = {
                key: value
                for key, value in variable.attrs.items()
                if key not in validity.ATTRIBUTES
            }
            kept = (*links.KEYS, "preferred_chunks")
            encoding = {key: value for key, value in variable.encoding.items() if key in kept}
            if roles.is_flag(name, variable):  # it may be known by its stored type alone
                attrs.setdefault("standard_name", "status_flag")
            variables[name] = xr.Variable(
                variable.dims, validity.masked(variable.data, variable), attrs, encoding
            )
    return data.assign(variables)


def _with_shared_variables(group: list[xr.Dataset], dim: Hashable) -> list[xr.Dataset]:
    """Return the datasets without the variables over time, such as bounds, that only some have."""
    shared = frozenset.intersection(*(_names_over(data, dim) for data in group))
    return [data.drop_vars(_names_over(data, dim) - shared) for data in group]


def _in_order_of_time(group: list[xr.Dataset], dim: Hashable) -> list[xr.Dataset]:
    """Return the datasets sorted in the direction in which the first one's time labels run."""
    time = time_coordinate(group[0], dim)
    steps = group[0].variables[time].to_index()
    falling = steps.size > 1 and steps.is_monotonic_decreasing  # as ages do
    return sorted(group, key=lambda data: data.variables[time].to_index().min(), reverse=falling)


def _varying_dates(first: xr.Dataset, last: xr.Dataset) -> list[Hashable]:
    """Return the scalar dates, such as a forecast's start, that differ between two datasets."""
    scalars = {name: first.variables[name] for name in first.coords if not first[name].ndim}
    return [
        name
        for name, variable in scalars.items()
        if _is_a_date(name, variable) and not variable.equals(last.variables.get(name))
    ]


def _along_time(group: list[xr.Dataset], dim: Hashable) -> xr.Dataset:
    """Return datasets that have the same variables joined in order of time."""
    names = _names_over(group[0], dim)
    group = _in_order_of_time(group, dim)
    varying = _varying_dates(group[0], group[-1])
    joined = xr.concat(
        [_masked(data, names).drop_vars(varying, errors="ignore") for data in group],
        dim,
        data_vars="minimal",
        coords="minimal",
        compat="override",
        join="exact",
    )
    # Each file may have been packed differently, so the record notes the packings of all.
    for name in names:
        if joined.variables[name].dtype.kind in "biuf":
            lattices = [packing.lattices(data.variables[name]) for data in group]
            joined.variables[name].encoding[packing.LATTICES] = set().union(*lattices)
    return joined


def _on_one_time_axis(records: list[xr.Dataset], dim: Hashable) -> Iterator[xr.Dataset]:
    """Yield each record with the first one's time labels. Refuse times that repeat or differ."""
    for record in records:
        time = record.variables[time_coordinate(record, dim)]
        times = time.to_index()
        if times.has_duplicates:
            raise ValueError(
                f"The files hold {times[times.duplicated()][0]} more than once. Leave out those "
                "that overlap."
            )
        first = records[0].variables[time_coordinate(records[0], dim)]
        if not labels.agree(first.values, time.values):
            names = sorted(map(str, _names_over(record, dim)))
            first_names = sorted(map(str, _names_over(records[0], dim)))
            raise ValueError(
                f"The files do not make one record: {names} and {first_names} have different "
                "times. Choose with --var, or give files that cover the same steps."
            )
        yield record.assign_coords({dim: first}) if dim in record.indexes else record


@contextmanager
def _explaining_errors() -> Iterator[None]:
    """Turn xarray's errors in joining into one that says what the files must share."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"The files do not make one record: they must share their grid, calendar and "
            f"variables ({error})"
        ) from error


def _only_wanted(files: list[OpenFile], keep: list[str], dim: Hashable) -> list[OpenFile]:
    """Return the files without the variables over time that are neither in `keep` nor metadata.

    If a name is in no file, nothing is dropped, so that a later error can list what there is.
    """
    if not all(any(name in file.data for file in files) for name in keep):
        return files
    trimmed = []
    for file in files:
        unwanted = _names_over(file.data, dim) - {*keep, *metadata_variables(file.data)}
        trimmed.append(file._replace(data=file.data.drop_vars(unwanted)))
    return trimmed


def _grouped_by_variables(datasets: list[xr.Dataset], dim: Hashable) -> list[list[xr.Dataset]]:
    """Return the datasets that have data over time, in groups that have the same variables."""
    groups: dict[frozenset[Hashable], list[xr.Dataset]] = {}
    for data in datasets:
        if names := _names_over(data, dim) - metadata_variables(data):
            groups.setdefault(names, []).append(data)
    return list(groups.values())


def join(files: list[OpenFile], time_dim: str | None, keep: list[str] | None) -> xr.Dataset:
    """Return the files as one Dataset, or refuse them if they do not make one record.

    `keep` names the variables that will be used, if not all will. The others need not match.
    """
    files = _with_time_dim(files, time_dim)
    dim = find_time(max((file.data for file in files), key=lambda data: len(data.dims)), time_dim)
    files = [file._replace(data=with_fixed_positions(file.data, dim)) for file in files]
    if keep:
        files = _only_wanted(files, keep, dim)
    datasets = _on_one_grid(files, dim)
    groups = _grouped_by_variables(datasets, dim)
    with _explaining_errors():
        records = [_along_time(_with_shared_variables(group, dim), dim) for group in groups]
    records = list(_on_one_time_axis(records, dim))
    static = [data for data in datasets if dim not in data.dims]
    with _explaining_errors():
        return xr.merge(
            [*records, *static], compat="override", join="exact", combine_attrs="override"
        )
