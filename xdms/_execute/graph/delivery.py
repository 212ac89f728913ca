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

from .. import cluster


def warn_caller(warning: Warning | None) -> None:
    """Give the warning, if there is one, as from the first line outside this package."""
    if warning is not None:
        frame, level = inspect.currentframe(), 1
        while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "xdms":
            frame, level = frame.f_back, level + 1
        warnings.warn(warning, stacklevel=level)


class _Process(NamedTuple):
    host: str
    pid: int


def _this_process() -> _Process:
    return _Process(socket.gethostname(), os.getpid())


class _Filter(NamedTuple):
    """One of Python's warning filters. With no `message`, it applies to all."""

    action: str
    message: re.Pattern[str] | None


def _filters(category: type[Warning]) -> tuple[_Filter, ...]:
    """Return this process's filters that bear on a warning from this module."""
    return tuple(
        _Filter(action, message)
        for action, message, kind, module, line in warnings.filters
        if issubclass(category, kind) and not line and (not module or re.match(module, __name__))
    )


class _Caller(NamedTuple):
    """The process that asked for the computation, and its filters at the time."""

    process: _Process
    filters: tuple[_Filter, ...]

    def action_for(self, warning: Warning) -> str:
        """Return what the first filter that applies says to do, such as "ignore" or "error"."""
        for action, message in self.filters:
            if not message or message.match(str(warning)):
                return action
        return "default"


class Courier:
    """Delivers a warning from a task to the process that asked for the computation.

    It travels in the task. If that runs elsewhere, the courier is pickled as the computation
    starts, and notes the caller and its filters then.
    """

    def __init__(self, category: type[Warning], caller: _Caller | None = None) -> None:
        self._category, self._caller = category, caller

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy that a cluster's scheduler passes on keeps its caller.
        caller = self._caller or _Caller(_this_process(), _filters(self._category))
        return Courier, (self._category, caller)

    def __deepcopy__(self, _memo: Any) -> "Courier":
        return self

    def __dask_tokenize__(self) -> str:
        return self._category.__name__

    def deliver(self, warning: Warning) -> Any:
        """Warn, or raise if the user's filters say so. The task must return this call's value.

        In a process pool, that value is what carries the warning back.
        """
        caller = self._caller
        in_worker_or_pool = cluster.worker() or multiprocessing.parent_process()
        if caller is None or caller.process == _this_process() or not in_worker_or_pool:
            warnings.warn(warning, stacklevel=1)
            return None
        if not cluster.worker():  # so this is a process pool
            return _Parcel(caller.process, warning)
        action = caller.action_for(warning)
        if action == "error":
            raise warning
        if action != "ignore":
            cluster.warn_clients(warning)
        return None


class _Parcel(NamedTuple):
    """A task's result that warns when it is unpickled at `home`, where a process pool sends it."""

    home: _Process
    warning: Warning

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self.home, self.warning)


def _unpack(home: _Process, warning: Warning) -> _Parcel | None:
    """Give the warning if this process is `home`, or else return the parcel to be sent on."""
    if home != _this_process():
        return _Parcel(home, warning)
    warnings.warn(warning, stacklevel=1)
    return None
