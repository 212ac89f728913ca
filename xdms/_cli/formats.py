"""Open one file or store lazily, whatever its format. Time is left undecoded."""

import posixpath
import tempfile
import warnings
import zipfile
from contextlib import ExitStack, suppress
from importlib.util import find_spec
from pathlib import Path, PurePosixPath
from typing import Any

import xarray as xr
from fsspec.core import url_to_fs
from fsspec.spec import AbstractBufferedFile

from .._shared.extras import require
from . import grib, saved
from .classic import expected_size
from .sources import PathOrUrl

#: Time is decoded later, for all files together.
_RAW_TIME: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
#: The bytes with which each kind of file begins.
_CLASSIC, _HDF5, _ZIP = (b"CDF\x01", b"CDF\x02"), b"\x89HDF", b"PK\x03\x04"
#: The bytes that are read to tell the format. A GRIB message may follow the heading of a bulletin.
_HEAD_BYTES = 256
#: What OPeNDAP servers answer when asked for a dataset as a file, besides 404.
_NO_FILE = (400, 405, 406, 415)


def _is_installed(module: str) -> bool:
    """Say whether a module could be imported."""
    return find_spec(module) is not None


def _open_chunked(target: Any, engine: str | None, group: str | None) -> xr.Dataset:
    """Open a path, a URL or an open file with xarray, in chunks."""
    options: dict[str, Any] = _RAW_TIME | ({"group": group} if group else {})
    # Characters are joined when time is decoded: dask cannot choose chunks for text.
    return xr.open_dataset(target, engine=engine, chunks="auto", concat_characters=False, **options)


def _open_zarr(store: Any, group: str | None, **options: Any) -> xr.Dataset:
    """Open a Zarr store, in the chunks that it has."""
    require("zarr", "io", "Reading a Zarr store")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
        return xr.open_dataset(store, engine="zarr", group=group, chunks={}, **_RAW_TIME, **options)


def _open_zipped_zarr(path: Path, group: str | None, stack: ExitStack) -> xr.Dataset:
    """Open the Zarr store in a zip file, which stays open until `stack` closes."""
    with zipfile.ZipFile(path) as archive:
        names = [PurePosixPath(name) for name in archive.namelist()]
    roots = [name.parent for name in names if name.name in ("zarr.json", ".zgroup")]
    if not roots:
        raise ValueError(f"it holds no Zarr store: name the files in it as 'zip://*.nc::{path}'")
    root = min(roots, key=lambda folder: len(folder.parts))  # the folder may have been zipped too
    store = require("zarr.storage", "io", "Reading a Zarr store").ZipStore(path, mode="r")
    inside = "/".join((root / (group or "").strip("/")).parts)
    dataset = _open_zarr(store, inside or None, consolidated=False)
    stack.callback(store.close)
    return dataset


def _netcdf_engine(head: bytes, path: Path) -> str | None:
    """Return the best installed engine for a file that begins with `head`. None means no NetCDF."""
    if not head.startswith((b"CDF", _HDF5)):
        return None
    if not _is_installed("netCDF4"):
        if head.startswith(_CLASSIC):
            return "scipy"
        if head.startswith(_HDF5) and _is_installed("h5netcdf"):
            return "h5netcdf"
    require("netCDF4", "io", f"Reading {path}")
    return "netcdf4"


def _open_local(path: Path, group: str | None, stack: ExitStack) -> list[xr.Dataset]:
    """Return the datasets in a file or a folder of this machine, whose contents tell its format."""
    if path.is_dir():
        # xarray notes a dataset's source only if it is given the path.
        dataset = _open_zarr(saved.local_store(path) if "::" in str(path) else path, group)
        dataset.encoding.setdefault("source", str(path))
        return [dataset]
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(_ZIP):
        return [_open_zipped_zarr(path, group, stack)]
    if path.stat().st_size < expected_size(path):
        raise EOFError("it is shorter than its header says")
    engine = _netcdf_engine(head, path)
    if engine is None and b"GRIB" in head:
        return grib.open_all(path, chunks="auto", **_RAW_TIME)
    return [_open_chunked(path, engine, group)]


def _is_remote_store(system: Any, path: str) -> bool:
    """Say whether a path of an fsspec file system is a Zarr store, by its name or its files."""
    if path.rstrip("/").endswith(".zarr"):
        return True
    return any(system.isfile(posixpath.join(path, name)) for name in ("zarr.json", ".zgroup"))


def _open_in_place(
    system: Any, path: str, group: str | None, stack: ExitStack
) -> xr.Dataset | None:
    """Open a remote file without copying it, which only h5netcdf can. Otherwise return None."""
    if not system.isfile(path):
        raise FileNotFoundError("no such file")
    file = stack.enter_context(system.open(path, "rb"))
    if not (isinstance(file, AbstractBufferedFile) and _is_installed("h5netcdf")):
        return None
    if file.read(len(_HDF5)) != _HDF5:
        return None
    file.seek(0)
    return _open_chunked(file, "h5netcdf", group)


def _open_remote(url: str, group: str | None, stack: ExitStack) -> list[xr.Dataset]:
    """Return the datasets at a URL: read in place where that is possible, and else from a copy."""
    on_the_web = url.startswith("http")
    try:
        system, path = url_to_fs(url)
    except ImportError:
        if on_the_web and _is_installed("netCDF4"):  # which speaks OPeNDAP by itself
            with suppress(OSError):
                return [_open_chunked(url, "netcdf4", group)]
        raise
    if _is_remote_store(system, path):
        return [_open_zarr(url, group)]
    if not on_the_web and (dataset := _open_in_place(system, path, group, stack)) is not None:
        return [dataset]
    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="xdms-"))
    copy = Path(folder, PurePosixPath(path.partition("?")[0]).name or "copy")
    try:
        system.get_file(path, str(copy))  # in one request: a web server may not send ranges
    except Exception as error:
        if on_the_web and (isinstance(error, FileNotFoundError) or _status(error) in _NO_FILE):
            return [_open_chunked(url, None, group)]  # an OPeNDAP server has no file at the address
        raise
    return _open_local(copy, group, stack)


def _status(error: BaseException) -> int | None:
    """Return the HTTP status of an error from aiohttp, or None for any other error."""
    return getattr(error, "status", None)


def _unreadable(source: PathOrUrl, error: Exception) -> OSError:
    """Return an error that says why a source could not be opened, and what to do."""
    if status := _status(error):
        busy = status >= 500 or status == 429
        remedy = "Try again later." if busy else "Check your access to it."
        return OSError(
            f"The server answered {status} ({getattr(error, 'message', '')}) for {source}. {remedy}"
        )
    cause = str(getattr(error, "strerror", None) or error)
    if "IO backends" in cause:
        cause = "its format is unknown"
    return OSError(
        f"{source} cannot be read as NetCDF, GRIB or Zarr ({cause}). Check that it is the "
        "right file, and complete."
    )


def open_source(source: PathOrUrl, group: str | None, stack: ExitStack) -> list[xr.Dataset]:
    """Return the one dataset of a source, or several for GRIB fields that do not make one.

    They stay open until `stack` closes.
    """
    try:
        if isinstance(source, Path):
            datasets = _open_local(source.absolute(), group, stack)
        else:
            datasets = _open_remote(source, group, stack)
    except ImportError:
        raise
    except Exception as error:
        raise _unreadable(source, error) from error
    return [stack.enter_context(dataset) for dataset in datasets]
