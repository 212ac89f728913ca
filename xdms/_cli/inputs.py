"""Open the files named on the command line."""

import glob
import warnings
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from .._extras import require
from .._input.dimensions import find_time
from .._input.geography import find_coordinate, with_geography
from .._output.reading import is_result
from .classic import expected_size


def expand(patterns: list[str]) -> list[Path]:
    """The paths that the patterns match, each once."""
    paths: dict[Path, Path] = {}
    for pattern in patterns:
        literal = Path(pattern).expanduser()
        matches = (
            [literal]
            if literal.exists()
            else sorted(map(Path, glob.glob(str(literal), recursive=True)))
        )
        if not matches:
            raise FileNotFoundError(f"{pattern}: no such file. Check the path.")
        paths.update({path.resolve(): path for path in matches})
    return list(paths.values())


def _open(path: Path) -> xr.Dataset:
    """Open one file, leaving its time undecoded."""
    engine = "zarr" if path.is_dir() else "netcdf4"
    require("zarr" if path.is_dir() else "netCDF4", "io", f"Reading {path}")
    try:
        if not path.is_dir() and path.stat().st_size < expected_size(path):
            raise EOFError("it is shorter than its header says")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
            return xr.open_dataset(
                path,
                engine=engine,
                chunks={} if path.is_dir() else "auto",
                decode_times=False,
                decode_timedelta=False,
            )
    except Exception as error:
        kind = "a Zarr store" if path.is_dir() else "NetCDF"
        raise OSError(
            f"{path} cannot be read as {kind} ({getattr(error, 'strerror', None) or error}). "
            "Check that it is the right file, and complete."
        ) from error


def _decode_time(parts: list[xr.Dataset]) -> list[xr.Dataset]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            return [xr.decode_cf(part, decode_timedelta=False) for part in parts]
    except (ValueError, OverflowError):
        units = {
            str(part[dim].attrs["units"])
            for part in parts
            for dim in part.dims
            if " since " in str(part[dim].attrs.get("units"))
        }
    if len(parts) > 1 and len(units) > 1:
        raise ValueError(
            f"The files' times cannot be decoded, and their units differ: {sorted(units)}. "
            "Give them the same time units."
        )
    warnings.warn(
        f"Time cannot be decoded, so its raw values are used ({', '.join(units)}).", stacklevel=1
    )
    return parts


def _with_time_dim(part: xr.Dataset, time_dim: str | None) -> xr.Dataset:
    """A file of one step may hold its time as a scalar."""
    name = time_dim or "time"
    return part.expand_dims(name) if name in part.coords and not part[name].ndim else part


def _places_cells(part: xr.Dataset, name: Hashable, dim: Hashable) -> bool:
    """Whether a variable says where the cells are: a coordinate, a station's name, a height."""
    variable = part.variables[name]
    if not variable.ndim:
        dated = variable.dtype.kind in "mMO" or "forecast" in str(name)
        return name in part.coords and not (dated or " since " in str(variable.attrs.get("units")))
    cells = {d for record in _records(part, dim) for d in part[record].dims}
    return dim not in variable.dims and (name in part.coords or bool(cells & set(variable.dims)))


def _records(part: xr.Dataset, dim: Hashable) -> frozenset[Hashable]:
    return frozenset(name for name in part.data_vars if dim in part[name].dims)


def _check_alike(paths: list[Path], parts: list[xr.Dataset], dim: Hashable) -> None:
    """Joining files with other units, or with their cells in another order, would fake a change."""
    first: dict[Hashable, tuple[Path, xr.Variable]] = {}
    for path, part in zip(paths, parts, strict=True):
        if dim in part.dims and dim not in part.indexes:
            raise ValueError(f"{path} has no {dim!r} coordinate to order the files by. Add one.")
        for name, variable in part.variables.items():
            # Different variables may each have their own height.
            key = name if variable.ndim else (name, _records(part, dim))
            origin, expected = first.setdefault(key, (path, variable))
            if _places_cells(part, name, dim) and not variable.equals(expected):
                raise ValueError(
                    f"{name} differs between {origin} and {path}, which must share their grid."
                )
            units = [own.attrs.get("units") for own in (expected, variable)]
            if units[0] != units[1]:
                raise ValueError(
                    f"{name} is in {units[0]} in {origin} and {units[1]} in {path}. Convert one."
                )


@contextmanager
def _as_one_record() -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"The files do not make one record: they must share their grid, calendar and "
            f"variables ({error})"
        ) from error


def open_inputs(
    paths: list[Path], time_dim: str | None, keep: list[str] | None, stack: ExitStack
) -> xr.Dataset:
    """Join the files. If there are several, variables not in `keep` need not match."""
    parts = _decode_time([stack.enter_context(_open(path)) for path in paths])
    for path, part in zip(paths, parts, strict=True):
        if is_result(part):
            raise ValueError(f"{path} is a result of xdms, not data. Leave it out.")
    parts = [with_geography(part) for part in parts]
    if len(parts) == 1:
        return parts[0]
    parts = [_with_time_dim(part, time_dim) for part in parts]
    dim = find_time(max(parts, key=lambda part: len(part.dims)), time_dim)
    if keep and all(any(name in part for part in parts) for name in keep):
        parts = [part.drop_vars(_records(part, dim) - set(keep)) for part in parts]
    _check_alike(paths, parts, dim)
    by_variables: dict[frozenset[Hashable], list[xr.Dataset]] = {}
    for part in parts:
        if names := _records(part, dim):
            by_variables.setdefault(names, []).append(part)
    with _as_one_record():
        joined = [
            xr.concat(
                sorted(group, key=lambda part: part.indexes[dim].min()),
                dim,
                data_vars="minimal",
                coords="minimal",
                compat="override",
                join="exact",
            )
            for group in by_variables.values()
        ]
    for record in joined:
        if (times := record.indexes[dim]).has_duplicates:
            raise ValueError(
                f"The files hold {times[times.duplicated()][0]} more than once. Leave out those "
                "that overlap."
            )
    static = [part for part in parts if dim not in part.dims]
    with _as_one_record():
        return xr.merge(
            [*joined, *static], compat="override", join="exact", combine_attrs="override"
        )


def choose_variables(dataset: xr.Dataset, names: list[str] | None) -> xr.Dataset:
    for name in names or ():
        if name not in dataset.data_vars:
            raise ValueError(
                f"--var {name}: no such variable. Choose from {list(dataset.data_vars)}."
            )
    return dataset[list(dict.fromkeys(names))] if names else dataset


def choose_weights(dataset: xr.Dataset, name: str | None) -> xr.DataArray | None:
    if name is None or name in dataset.variables:
        return None if name is None else dataset[name]
    latitude = find_coordinate(dataset, "latitude")
    if name == "coslat" and latitude is not None:
        return xr.apply_ufunc(np.cos, latitude.astype(float).compute() * (np.pi / 180))
    raise ValueError(
        f"--weights {name}: use 'coslat' (with a latitude) or one of {list(dataset.variables)}."
    )
