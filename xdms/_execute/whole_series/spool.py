"""Keep arrays on disk between tasks. A cluster's workers do that themselves; threads do not.

A temporary Zarr store in its place takes nearly twice as long, is left behind if the process is
killed, and would make zarr a required dependency.
"""

import math
import os
import tempfile
import threading
import weakref
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import dask
import numpy as np

from ..._shared.types import Array
from .. import cluster

#: Arrays share files of about this size, since a process may hold only so many open. A judgement.
_FILE_BYTES = 2**30


class _File:
    """A temporary file. It has no name, so the system frees it even if the process is killed.

    A forked process shares the file and its position. So only the process that made it appends,
    and nothing relies on the position where the system offers a way not to.
    """

    def __init__(self, directory: str) -> None:
        self.size, self._lock = 0, threading.Lock()
        self.handle = tempfile.TemporaryFile(dir=directory, buffering=0)  # noqa: SIM115
        weakref.finalize(self, self.handle.close)

    def append(self, data: memoryview) -> int:
        """Write `data` at the end of the file, and return where it starts."""
        with self._lock:
            start = self.handle.seek(self.size)
            self.size += len(data)
            while data:  # a write may take only a part
                if not (written := self.handle.write(data)):
                    raise OSError("nothing could be written")
                data = data[written:]
        return start

    def read(self, start: int, size: int) -> bytes:
        """Return up to `size` bytes from `start` on."""
        if hasattr(os, "pread"):
            return os.pread(self.handle.fileno(), size, start)
        with self._lock:  # Windows, which does not fork
            self.handle.seek(start)
            return self.handle.read(size)


class _Writer(NamedTuple):
    process: int
    thread: int
    folder: str


#: The file that each writer is filling.
_open_files: weakref.WeakValueDictionary[_Writer, _File] = weakref.WeakValueDictionary()


def _file_with_room(folder: str) -> _File:
    """Return the file that this thread is filling in a folder, or a new one if that is full.

    Threads that shared a file would have to take turns at writing.
    """
    writer = _Writer(os.getpid(), threading.get_ident(), folder)
    file = _open_files.get(writer)
    if file is None or file.size >= _FILE_BYTES:
        file = _open_files[writer] = _File(folder)
    return file


def directory() -> str:
    """Return the folder for temporary files."""
    return str(dask.config.get("temporary-directory", None) or tempfile.gettempdir())


def _checksum(data: Array) -> int:
    """Return the sum of an array of bytes, taken eight at a time. A CRC is slower than the read."""
    whole_words = data.size - data.size % 8
    return int(data[:whole_words].view(np.uint64).sum()) + int(data[whole_words:].sum())


class Parked:
    """An array on disk. The space is freed when nothing refers to its file any more."""

    def __init__(self, values: Array) -> None:
        self.shape, self.dtype = values.shape, values.dtype
        # The order in memory is kept, since the rounding of a sum can depend on it.
        self._order: Literal["C", "F"] = "F" if values.flags.f_contiguous else "C"
        data, folder = values.ravel(self._order).view(np.uint8), directory()
        self._checksum = _checksum(data)
        try:
            self._file = _file_with_room(folder)
            self._start = self._file.append(data.data)
        except OSError as error:
            raise OSError(
                f"Regrouping the data into whole series needs room for a copy of it in "
                f"{folder}, and writing there failed ({error}). Name another place with "
                "dask.config.set({'temporary-directory': ...}), or store the data in chunks of "
                "whole series and set 'xdms.spill-bytes' to 0."
            ) from error

    def load(self) -> Array:
        """Return the array, read-only. Raise `OSError` if it is not as it was written."""
        data, size = b"", math.prod(self.shape) * self.dtype.itemsize
        while more := self._file.read(self._start + len(data), size - len(data)):
            data += more
        if len(data) != size or _checksum(np.frombuffer(data, np.uint8)) != self._checksum:
            raise OSError(
                "The temporary copy of the data was damaged on disk. Name another place for it "
                "with dask.config.set({'temporary-directory': ...})."
            )
        return np.frombuffer(data, self.dtype).reshape(self.shape, order=self._order)

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Array]]:
        return park, (self.load(),)  # another process cannot open the file, so it gets the values


def park(values: Array) -> Parked | Array:
    """Return the array parked on disk, or as it is on a worker, which spills it if need be."""
    return values if cluster.worker() else Parked(values)


def load(values: Parked | Array) -> Array:
    """Return an array, from disk if it was parked there."""
    return values.load() if isinstance(values, Parked) else values


def join(*pieces: Parked | Array) -> Array:
    """Return consecutive runs of steps, each shaped (entry, time, cell), as one array."""
    n_entries, _, n_cells = pieces[0].shape
    n_steps = sum(piece.shape[1] for piece in pieces)
    joined = np.empty((n_entries, n_steps, n_cells), pieces[0].dtype)
    start = 0
    for piece in pieces:
        stop = start + piece.shape[1]
        joined[:, start:stop] = load(piece)
        start = stop
    return joined
