"""End the command on a signal, in a way that lets it clean up."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_ENDING = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


class Ended(KeyboardInterrupt):
    """A signal asked the command to end."""

    def __init__(self, number: int) -> None:
        self.status = 128 + number


@contextmanager
def _handled(handler: Callable[..., None]) -> Iterator[None]:
    """A signal that is ignored, as under nohup, stays so."""
    main = threading.current_thread() is threading.main_thread()
    numbers = [
        own for own in _ENDING if main and signal.getsignal(own) not in (signal.SIG_IGN, None)
    ]
    earlier = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, own in earlier.items():
            signal.signal(number, own)


@contextmanager
def raised() -> Iterator[None]:
    def end(number: int, _frame: object) -> None:
        raise Ended(number)

    with _handled(end):
        yield


@contextmanager
def held_back() -> Iterator[Callable[[], None]]:
    """Yields a function that raises `Ended` if a signal has come, as leaving does too.

    An exception within the NetCDF library would leave its lock taken, and the command would hang.
    """
    received: list[int] = []

    def check() -> None:
        if received:
            raise Ended(received[0])

    with _handled(lambda number, _frame: received.append(number)):
        yield check
    check()
