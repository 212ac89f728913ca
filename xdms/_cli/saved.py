"""Open a result that was saved as NetCDF or Zarr."""

from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from .._output.results import netcdf3, reading
from .._shared.extras import require


def netcdf4_engine() -> Literal["netcdf4", "h5netcdf"] | None:
    """Return the engine for NetCDF-4 that is installed, if any is."""
    with suppress(ImportError):
        import_module("netCDF4")
        return "netcdf4"
    with suppress(ImportError):
        import_module("h5netcdf")
        import_module("h5py")
        return "h5netcdf"
    return None


def local_store(folder: Path, read_only: bool = True) -> Any:
    """Return the Zarr store in a folder. Given a path with "::", Zarr would take it for URLs."""
    storage = require("zarr.storage", "io", "A Zarr store")
    return storage.LocalStore(folder.absolute(), read_only=read_only)


def is_store(folder: Path) -> bool:
    """Return whether a folder is a Zarr store, of format 2 or 3."""
    return any((folder / name).is_file() for name in ("zarr.json", ".zattrs", ".zgroup"))


def open_root(path: Path, **options: Any) -> xr.Dataset:
    """Open the root group of a file or a store, without reading its values."""
    if path.is_dir():
        return xr.open_dataset(local_store(path), engine="zarr", consolidated=False, **options)
    return xr.open_dataset(path.absolute(), engine=netcdf4_engine() or "scipy", **options)


def holds_result(path: Path) -> bool:
    """Return whether the root group of a file or a store is a result."""
    if path.is_dir() and not is_store(path):
        return False
    try:
        with open_root(path, decode_cf=False) as dataset:
            return reading.is_result(dataset)
    except ImportError:
        raise
    except Exception:  # each reader has its own errors for what is not in its format
        return False


def _load(path: Path, decode_times: bool) -> xr.Dataset:
    """Load a result. A shift in days stays a number, and only what was a timedelta becomes one."""
    with open_root(path, decode_times=decode_times, decode_timedelta=False) as result:
        result.load()
    for name, variable in dict(result.variables).items():
        if str(variable.attrs.get("dtype")).startswith("timedelta64"):
            del variable.attrs["dtype"]  # on which xarray 2025.6 fails, and the units suffice
            decoded = xr.decode_cf(xr.Dataset({"durations": variable}), decode_timedelta=True)
            result[name] = decoded.variables["durations"].load()
    return netcdf3.restored(result)


def reopen(path: Path) -> xr.Dataset:
    """Return a saved result, in memory."""
    if not path.exists():
        raise FileNotFoundError(f"{path}: no such file. Check the path.")
    if not holds_result(path):
        raise ValueError(f"{path} is not a result of xdms. Save one with: xdms test FILE -o PATH.")
    try:
        return _load(path, decode_times=True)
    except ValueError:  # the input's time could not be decoded either
        return _load(path, decode_times=False)
