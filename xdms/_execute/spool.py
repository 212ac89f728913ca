"""Keep arrays on disk between tasks. A cluster's workers do that themselves; threads do not."""

import math
import tempfile
import threading
import weakref
from collections.abc import Callable
from typing import Any

import dask
import numpy as np

from .._types import Array
from .resources import on_worker

#: Arrays share files of about this size, since a process may hold only so many open.
_FILE_BYTES = 2**30


class _File:
    """It has no name, so the system frees it even if the process is killed."""

    def __init__(self, directory: str) -> None:
        self.size, self.lock = 0, threading.Lock()
        self.handle = tempfile.TemporaryFile(dir=directory, buffering=0)  # noqa: SIM115
        weakref.finalize(self, self.handle.close)

    def append(self, values: Array) -> int:
        with self.lock:
            start = self.handle.seek(self.size)
            self.size += values.nbytes
            values.tofile(self.handle)
        return start


_latest: weakref.WeakValueDictionary[str, _File] = weakref.WeakValueDictionary()


class Parked:
    """An array on disk. The space is freed when nothing refers to its file any more."""

    def __init__(self, values: Array) -> None:
        self.shape, self.dtype = values.shape, values.dtype
        directory = str(dask.config.get("temporary-directory", None) or tempfile.gettempdir())
        try:
            file = _latest.get(directory)
            if file is None or file.size >= _FILE_BYTES:
                file = _latest[directory] = _File(directory)
            self._file, self._start = file, file.append(values)
        except OSError as error:
            raise OSError(
                f"Regrouping the data into whole series needs room for a copy of it in "
                f"{directory}, and writing there failed ({error}). Name another place with "
                "dask.config.set({'temporary-directory': ...}), or store the data in chunks of "
                "whole series."
            ) from error

    def load(self) -> Array:
        with self._file.lock:
            self._file.handle.seek(self._start)
            return np.fromfile(self._file.handle, self.dtype, math.prod(self.shape)).reshape(
                self.shape
            )

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Array]]:
        return park, (self.load(),)


def park(values: Array) -> Parked | Array:
    return values if on_worker() else Parked(values)


def join(*pieces: Parked | Array) -> Array:
    """Consecutive runs of steps, each shaped (entry, time, cell), as one array."""
    entries, _, cells = pieces[0].shape
    joined = np.empty((entries, sum(piece.shape[1] for piece in pieces), cells), pieces[0].dtype)
    start = 0
    for piece in pieces:
        stop = start + piece.shape[1]
        joined[:, start:stop] = piece.load() if isinstance(piece, Parked) else piece
        start = stop
    return joined
