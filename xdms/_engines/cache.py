"""Make numba's cache optional. numba has no public way to, so its internals are used only here."""

from contextlib import suppress
from typing import Any

from .._shared import progress


class _Tolerant:
    """A kernel's cache, for which a full disk or a damaged file only means compiling again."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def _forget(self) -> None:
        with suppress(Exception):
            self._cache.flush()

    def load_overload(self, *arguments: Any) -> Any:
        try:
            found = self._cache.load_overload(*arguments)
        except Exception:  # unpickling a damaged file can raise anything
            found = None
            self._forget()
        if found is None:
            progress.note("compiling the fast engine, which is needed only once")
        return found

    def save_overload(self, *arguments: Any) -> None:
        try:
            self._cache.save_overload(*arguments)
        except Exception:
            self._forget()  # the index is written first, and may now name a stale file


def enable(kernel: Any) -> None:
    """Cache the kernel on disk, as far as that works."""
    if hasattr(kernel, "_cache"):  # a plain function has none, under NUMBA_DISABLE_JIT
        with suppress(RuntimeError, OSError):  # there is nowhere to write
            kernel.enable_caching()
        kernel._cache = _Tolerant(kernel._cache)


def signatures(kernel: Any) -> list[Any]:
    """The argument types for which the cache holds the kernel, for this source and processor."""
    try:
        processor = kernel.targetctx.codegen().magic_tuple()
        return [key[0] for key in kernel._cache._cache_file._load_index() if key[1] == processor]
    except Exception:
        return []
