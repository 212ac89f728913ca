"""Keep the arrays that a pass leaves with its block, for later passes over the same cells.

A call has one `Allowance`, each entry of its batch an `EntryStore`, and each block of an entry a
`BlockStore`, which methods see as ``block.store``. Nothing is global: the arrays are freed with
their `EntryStore`. In a lazy graph that is the result of a task, so each computation starts with an
empty one, and dask drops it after the last pass.
"""

import shutil
import threading
import weakref
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from ..._shared.types import Array, Block
from .. import cluster
from ..layout import Layout
from ..resources import budget
from . import spool

#: The share of the disk's free space that a call may fill with kept arrays. A judgement.
_SHARE_OF_FREE_DISK = 0.5


class StoreLimits(NamedTuple):
    """The sizes, in bytes, that bound what a call keeps."""

    memory: int
    disk: int
    #: What the regrouped input takes of `disk`. It comes first, since a call cannot do without it.
    regrouped: int

    @classmethod
    def of(cls, layout: Layout) -> Self:
        """Return the limits that the settings give to the passes over `layout`."""
        regrouped = 0 if layout.fits_in_memory else layout.nbytes
        return cls(budget("cache-bytes"), budget("spill-bytes"), regrouped)


class _Room:
    """A number of bytes, which threads take from and give back to."""

    def __init__(self, n_bytes: int) -> None:
        # The garbage collector may give bytes back in a thread that is already taking some.
        self._free, self._lock = n_bytes, threading.RLock()

    def take(self, n_bytes: int) -> bool:
        """Take `n_bytes` if that many are free, and return whether they were."""
        with self._lock:
            if n_bytes > self._free:
                return False
            self._free -= n_bytes
            return True

    def give_back(self, n_bytes: int) -> None:
        with self._lock:
            self._free += n_bytes


class _Kept:
    """The arrays of one key. The room that they take is given back when they are dropped."""

    def __init__(self, arrays: Mapping[str, Array | spool.Parked], room: _Room, size: int) -> None:
        self.arrays = arrays
        weakref.finalize(self, room.give_back, size)


def _without_surplus(values: Array) -> Array:
    """Return a read-only, contiguous array that keeps no larger one alive, copying if need be."""
    is_contiguous = values.flags.c_contiguous or values.flags.f_contiguous
    if not is_contiguous or getattr(values.base, "nbytes", 0) > values.nbytes:
        values = values.copy(order="A")
        values.flags.writeable = False
    return values


class Allowance:
    """The memory and the disk space that all stores of one call share."""

    def __init__(self, limits: StoreLimits) -> None:
        self._limits, self._memory = limits, _Room(limits.memory)
        self._disk: _Room | None = None  # measured when it is first needed
        self._disk_failed = False
        self._lock = threading.Lock()

    def keep(self, arrays: Mapping[str, Array]) -> _Kept | None:
        """Hold the arrays in memory, or else on disk. Return None if neither has room."""
        size = sum(values.nbytes for values in arrays.values())
        if self._memory.take(size):
            held = {name: _without_surplus(values) for name, values in arrays.items()}
            return _Kept(held, self._memory, size)
        if self._disk_failed:
            return None
        try:
            disk = self._disk_room()
            if disk.take(size):
                parked = {name: spool.Parked(values) for name, values in arrays.items()}
                return _Kept(parked, disk, size)
        except OSError:
            self._disk_failed = True
        return None

    def _disk_room(self) -> _Room:
        """Return the room on disk, which is what the limits and the regrouped input leave."""
        with self._lock:
            if self._disk is None:
                spare = int(_SHARE_OF_FREE_DISK * shutil.disk_usage(spool.directory()).free)
                self._disk = _Room(min(self._limits.disk, spare) - self._limits.regrouped)
            return self._disk

    def __reduce__(self) -> tuple[Any, ...]:
        return _no_store, ()


class BlockStore:
    """The `Store` of one block."""

    def __init__(self, allowance: Allowance) -> None:
        self._allowance = allowance
        self._kept: dict[str, _Kept] = {}

    def put(self, key: str, arrays: Mapping[str, Array]) -> None:
        self._kept.pop(key, None)
        arrays = {name: np.asarray(values) for name, values in arrays.items()}
        for values in arrays.values():
            if values.dtype.hasobject:
                raise TypeError("A store keeps arrays of numbers, not of Python objects.")
            values.flags.writeable = False
        if kept := self._allowance.keep(arrays):
            self._kept[key] = kept

    def get(self, key: str, names: Iterable[str]) -> dict[str, Array] | None:
        if (kept := self._kept.get(key)) is None:
            return None
        try:
            return {name: spool.load(kept.arrays[name]) for name in names}
        except OSError:  # damaged on disk
            self._kept.pop(key, None)
            return None

    def __reduce__(self) -> tuple[Any, ...]:
        return _no_store, ()


class EntryStore:
    """The stores of all blocks of one entry of the batch."""

    def __init__(self, allowance: Allowance) -> None:
        self._allowance = allowance
        self._blocks: dict[bytes, BlockStore] = {}

    def of_block(self, block: Block) -> BlockStore:
        """Return the store that belongs to exactly the cells of `block`."""
        return self._blocks.setdefault(block.position.tobytes(), BlockStore(self._allowance))

    def __reduce__(self) -> tuple[Any, ...]:
        return _no_store, ()


def _no_store() -> None:
    """Stand for a store that was sent to another process, where it keeps nothing."""


def new_stores(n_entries: int, allowance: Allowance | None) -> list[EntryStore | None]:
    """Return an empty store for each entry, or None for each where nothing can be kept."""
    if allowance is None or cluster.worker():
        return [None] * n_entries
    return [EntryStore(allowance) for _ in range(n_entries)]


def with_stores(blocks: list[Block], stores: list[EntryStore | None]) -> list[Block]:
    """Return the blocks, one for each entry, each with its store."""
    return [
        block if store is None else block._replace(store=store.of_block(block))
        for block, store in zip(blocks, stores, strict=True)
    ]
