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
from .sources import Source

_RAW_TIME: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
_CLASSIC, _HDF5, _ZIP = (b"CDF\x01", b"CDF\x02"), b"\x89HDF", b"PK\x03\x04"
#: A GRIB message may follow the heading of a bulletin.
_HEAD_BYTES = 256
#: What OPeNDAP servers answer when asked for a dataset as a file, besides 404.
_NO_FILE = (400, 405, 406, 415)


def _has(module: str) -> bool:
    return find_spec(module) is not None


def _chunked(target: Any, engine: str | None, group: str | None) -> xr.Dataset:
    options: dict[str, Any] = _RAW_TIME | ({"group": group} if group else {})
    # Characters are joined when time is decoded: dask cannot choose chunks for text.
    return xr.open_dataset(target, engine=engine, chunks="auto", concat_characters=False, **options)


def _zarr(store: Any, group: str | None, **options: Any) -> xr.Dataset:
    require("zarr", "io", "Reading a Zarr store")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
        return xr.open_dataset(store, engine="zarr", group=group, chunks={}, **_RAW_TIME, **options)


def _zipped_zarr(path: Path, group: str | None, stack: ExitStack) -> xr.Dataset:
    with zipfile.ZipFile(path) as archive:
        names = [PurePosixPath(name) for name in archive.namelist()]
    roots = [name.parent for name in names if name.name in ("zarr.json", ".zgroup")]
    if not roots:
        raise ValueError(f"it holds no Zarr store: name the files in it as 'zip://*.nc::{path}'")
    root = min(roots, key=lambda folder: len(folder.parts))  # the folder may have been zipped too
    store = require("zarr.storage", "io", "Reading a Zarr store").ZipStore(path, mode="r")
    inside = "/".join((root / (group or "").strip("/")).parts)
    dataset = _zarr(store, inside or None, consolidated=False)
    stack.callback(store.close)
    return dataset


def _netcdf_engine(head: bytes, path: Path) -> str | None:
    """The best engine that is installed. None leaves the choice to xarray and its plugins."""
    if not head.startswith((b"CDF", _HDF5)):
        return None
    if not _has("netCDF4"):
        if head.startswith(_CLASSIC):
            return "scipy"
        if head.startswith(_HDF5) and _has("h5netcdf"):
            return "h5netcdf"
    require("netCDF4", "io", f"Reading {path}")
    return "netcdf4"


def _local(path: Path, group: str | None, stack: ExitStack) -> list[xr.Dataset]:
    if path.is_dir():
        # xarray notes a dataset's source only if it is given the path.
        dataset = _zarr(saved.local_store(path) if "::" in str(path) else path, group)
        dataset.encoding.setdefault("source", str(path))
        return [dataset]
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(_ZIP):
        return [_zipped_zarr(path, group, stack)]
    if path.stat().st_size < expected_size(path):
        raise EOFError("it is shorter than its header says")
    engine = _netcdf_engine(head, path)
    if engine is None and b"GRIB" in head:
        return grib.open_all(path, chunks="auto", **_RAW_TIME)
    return [_chunked(path, engine, group)]


def _remote(url: str, group: str | None, stack: ExitStack) -> list[xr.Dataset]:
    try:
        system, path = url_to_fs(url)
    except ImportError:
        if url.startswith("http") and _has("netCDF4"):  # which speaks OPeNDAP by itself
            with suppress(OSError):
                return [_chunked(url, "netcdf4", group)]
        raise
    if path.rstrip("/").endswith(".zarr") or any(
        system.isfile(posixpath.join(path, name)) for name in ("zarr.json", ".zgroup")
    ):
        return [_zarr(url, group)]
    if not url.startswith("http"):
        if not system.isfile(path):
            raise FileNotFoundError("no such file")
        file = stack.enter_context(system.open(path, "rb"))
        # Only h5netcdf reads in place.
        if (
            isinstance(file, AbstractBufferedFile)
            and _has("h5netcdf")
            and file.read(len(_HDF5)) == _HDF5
        ):
            file.seek(0)
            return [_chunked(file, "h5netcdf", group)]
    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="xdms-"))
    copy = Path(folder, PurePosixPath(path.partition("?")[0]).name or "copy")
    try:
        system.get_file(path, str(copy))  # in one request: a web server may not send parts
    except Exception as error:
        if url.startswith("http") and (
            isinstance(error, FileNotFoundError) or _status(error) in _NO_FILE
        ):
            return [_chunked(url, None, group)]  # an OPeNDAP server has no file at the address
        raise
    return _local(copy, group, stack)


def _status(error: BaseException) -> int | None:
    """The HTTP status of an error from aiohttp."""
    return getattr(error, "status", None)


def open_source(source: Source, group: str | None, stack: ExitStack) -> list[xr.Dataset]:
    """One dataset, or several for a GRIB file whose fields do not make one."""
    try:
        if isinstance(source, Path):
            datasets = _local(source.absolute(), group, stack)
        else:
            datasets = _remote(source, group, stack)
    except ImportError:
        raise
    except Exception as error:
        if status := _status(error):
            busy = status >= 500 or status == 429
            raise OSError(
                f"The server answered {status} ({getattr(error, 'message', '')}) for {source}. "
                + ("Try again later." if busy else "Check your access to it.")
            ) from error
        cause = str(getattr(error, "strerror", None) or error)
        cause = "its format is unknown" if "IO backends" in cause else cause
        raise OSError(
            f"{source} cannot be read as NetCDF, GRIB or Zarr ({cause}). Check that it is the "
            "right file, and complete."
        ) from error
    return [stack.enter_context(dataset) for dataset in datasets]
