"""Bring a warning to the user, from whichever process finds its cause.

`distributed.warn` alone ignores the caller's filters, and dask's process pool has nothing like it.
"""

import inspect
import multiprocessing
import os
import re
import socket
import warnings
from typing import Any, NamedTuple

from . import cluster


def warn_caller(warning: Warning | None) -> None:
    """Warn at the first line outside this package."""
    if warning is not None:
        frame, level = inspect.currentframe(), 1
        while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "xdms":
            frame, level = frame.f_back, level + 1
        warnings.warn(warning, stacklevel=level)


class _Process(NamedTuple):
    host: str
    pid: int


def _here() -> _Process:
    return _Process(socket.gethostname(), os.getpid())


class _Filter(NamedTuple):
    action: str
    message: re.Pattern[str] | None


def _filters(category: type[Warning]) -> tuple[_Filter, ...]:
    """This process's filters that bear on a warning from this module."""
    return tuple(
        _Filter(action, message)
        for action, message, kind, module, line in warnings.filters
        if issubclass(category, kind) and not line and (not module or re.match(module, __name__))
    )


class _Sender(NamedTuple):
    """The process that asked for the computation, and its filters at the time."""

    process: _Process
    filters: tuple[_Filter, ...]


class Courier:
    """Travels in a task. It is pickled as the computation starts, and notes the filters then."""

    def __init__(self, category: type[Warning], sender: _Sender | None = None) -> None:
        self._category, self._sender = category, sender

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy that a cluster's scheduler passes on keeps its sender.
        sender = self._sender or _Sender(_here(), _filters(self._category))
        return Courier, (self._category, sender)

    def __deepcopy__(self, _memo: Any) -> "Courier":
        return self

    def __dask_tokenize__(self) -> str:
        return self._category.__name__

    def deliver(self, warning: Warning) -> Any:
        """Warn, or raise if the user's filters say so. The task must return what this does."""
        sender = self._sender
        away = cluster.worker() or multiprocessing.parent_process()
        if sender is None or sender.process == _here() or not away:
            return warnings.warn(warning, stacklevel=1)
        if not cluster.worker():
            return _Parcel(sender.process, warning)
        matching = (f for f in sender.filters if not f.message or f.message.match(str(warning)))
        action = next((f.action for f in matching), "default")
        if action == "error":
            raise warning
        if action != "ignore":
            cluster.warn_clients(warning)
        return None


class _Parcel(NamedTuple):
    """Dask's process pool brings each task's result home, where unpickling this one warns."""

    home: _Process
    warning: Warning

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, tuple(self)


def _unpack(home: _Process, warning: Warning) -> _Parcel | None:
    if home != _here():
        return _Parcel(home, warning)
    warnings.warn(warning, stacklevel=1)
    return None
