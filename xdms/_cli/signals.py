"""End the command on a signal, in a way that lets it clean up."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

#: The signals that end the command. Windows lacks SIGHUP.
_ENDING = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


class Ended(KeyboardInterrupt):
    """A signal asked the command to end."""

    def __init__(self, number: int) -> None:
        self.status = 128 + number  # the exit status that a shell gives for that signal


@contextmanager
def _handled(handler: Callable[..., None]) -> Iterator[None]:
    """Send the ending signals to `handler`. A signal that is ignored, as under nohup, stays so."""
    earlier = {}
    if threading.current_thread() is threading.main_thread():  # no other may set handlers
        for number in _ENDING:
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                earlier[number] = signal.signal(number, handler)
    try:
        yield
    finally:
        for number, earlier_handler in earlier.items():
            signal.signal(number, earlier_handler)


@contextmanager
def raised() -> Iterator[None]:
    """Raise `Ended` as soon as an ending signal comes."""

    def end(number: int, _frame: object) -> None:
        raise Ended(number)

    with _handled(end):
        yield


@contextmanager
def held_back() -> Iterator[Callable[[], None]]:
    """Put off `Ended` until the block is left, or until it calls the function that is yielded.

    An exception within the NetCDF library would leave its lock taken, and the command would hang.
    """
    received: list[int] = []

    def check() -> None:
        if received:
            raise Ended(received[0])

    with _handled(lambda number, _frame: received.append(number)):
        yield check
    check()
