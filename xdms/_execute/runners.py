"""The verbs that methods are written in, and two ways to carry them out."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from .._shared.types import Spec
from . import cluster
from .bands import Bands, store_limits
from .checksums import Checked, checked, verified
from .fold import Fold, Trail, add_fold
from .layout import Layout
from .outputs import Review, collect
from .regroup import Regrouped, regroup
from .revisit import Revisit, add_revisit, is_small
from .store import Allowance, EntryStore
from .tasks import Graph

#: A value for each entry of the batch. A method only hands it to the next verb.
Handle = Any


def _keys(handles: Sequence[Handle]) -> list[Any]:
    return [[ref and ref.key for ref in handle] for handle in handles]


def _by_name(fn: Callable[..., Any], names: tuple[str, ...], *values: Any, **fixed: Any) -> Any:
    """Call `fn`, with the last of `values` as keywords."""
    first = len(values) - len(names)
    return fn(*values[:first], **dict(zip(names, values[first:], strict=True)), **fixed)


class Deferred:
    """Builds one graph for the whole batch, which `collect` turns into arrays."""

    def __init__(
        self, layout: Layout, regrouped: Regrouped | None = None, store: EntryStore | None = None
    ) -> None:
        self._store = store
        self.graph, self._layout, self._regrouped = Graph(layout), layout, regrouped
        self._supplied: dict[str, Handle] = {}
        self._first: Handle = None  # the first pass over input that is read anew

    @cached_property
    def bands(self) -> Bands:
        return Bands(self.graph, self._layout, self._regrouped, self._store)

    @property
    def is_small(self) -> bool:
        """Whether a `revisit` may go over all blocks at no cost in reads."""
        return is_small(self._layout)

    def fold(self, name: str, fold: Fold, trail: Trail | None = None) -> Handle:
        """Two passes over time, which never need whole series in memory."""
        self.graph.depend_on("fold", name, fold, trail and (trail.digest, trail.keeps_blocks))
        return add_fold(self.graph, self._layout, name, fold, trail)

    def trail(self, digest: Callable[[Any], Any]) -> Trail:
        """Somewhere for a fold to leave a `digest` of each stretch of time, for `revisit`."""
        return Trail(digest, self._layout.lazy and self.is_small)

    def revisit(self, name: str, trail: Trail, work: Revisit, target: Handle) -> Handle:
        """Go over a fold's stretches once more, reading only the blocks that `work` asks for."""
        ends = [own.digest for lanes in trail.stretches.values() for own in lanes]
        self.graph.depend_on("revisit", name, work, _keys([target, ends]))
        return add_revisit(self.graph, self._layout, name, trail, work, target)

    def supply(self, names: Sequence[str], outcomes: Handle) -> None:
        """Take some variables from outcomes of their own, which the others need not wait for."""
        self._supplied |= dict.fromkeys(names, outcomes)

    def reduce(self, name: str, fn: Callable[..., Any], *inputs: Handle, **fixed: Any) -> Handle:
        """Merge ``fn(block, *inputs, **fixed)`` over blocks that hold whole series."""
        parts = self.apart(name, fn, *inputs, **fixed)
        merged = [self.graph.merge(f"merge-{name}", own) for own in parts]
        if not self.bands.reread:
            return merged
        self._first = self._first or merged
        return self.each("verify", verified, merged, self._first)

    def apart(self, name: str, fn: Callable[..., Any], *inputs: Handle, **fixed: Any) -> list[Any]:
        """The same without merging. Where the input is read anew, each part is `Checked`."""
        self.graph.depend_on("reduce", name, fn, _keys(inputs), fixed)
        return self.bands.map(
            name, partial(checked, fn) if self.bands.reread else fn, *inputs, **fixed
        )

    def each(self, name: str, fn: Callable[..., Any], *inputs: Handle, **fixed: Any) -> Handle:
        """``fn(*inputs, **fixed)``, without reading the data."""
        self.graph.depend_on("each", name, fn, _keys(inputs), fixed)
        return [self.graph.each(name, fn, *refs, **fixed) for refs in zip(*inputs, strict=True)]

    def collect(
        self, outcomes: Handle, specs: Mapping[str, Spec], lazy: bool, review: Review
    ) -> dict[str, Any]:
        return collect(self.graph, self._layout, outcomes, specs, lazy, review, self._supplied)


class Immediate:
    """Runs each verb at once on one entry of the batch, so handles are plain values."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout.held() if layout.fits_in_memory else layout
        self._first: Checked | None = None
        regrouped = None if layout.fits_in_memory else regroup(layout)
        self._regrouped = regrouped.persist() if regrouped else None
        self._store = EntryStore(Allowance(store_limits(layout)))

    @classmethod
    def of_batch(cls, layout: Layout) -> Iterator[Self]:
        """A runner for each entry, in order. Entries that share their chunks share one read."""
        layout = layout.held() if layout.fits_in_memory else layout
        part, sides = layout, None
        for entry in np.ndindex(layout.batch_shape):
            if not layout.fits_in_memory and sides != (own := layout.chunk_of(entry)):
                part, sides = layout.entries(own), own
                part = part.held() if part.fits_in_memory else part
            first = [side.start for side in sides] if sides else [0] * len(entry)
            yield cls(part.entry(tuple(i - start for i, start in zip(entry, first, strict=True))))

    def fold(self, name: str, fold: Fold) -> Any:
        run = Deferred(self._layout)
        return run.graph.compute(run.fold(name, fold))[0][0]

    def reduce(self, name: str, fn: Callable[..., Any], *inputs: Any, **fixed: Any) -> Any:
        client = cluster.client() if self._layout.lazy else None
        if client is None or client.asynchronous:
            return self._reduce(name, fn, inputs, fixed)
        large = {key: fixed.pop(key) for key in list(fixed) if cluster.is_large(fixed[key])}
        fn, inputs = partial(_by_name, fn, tuple(large)), (*inputs, *large.values())
        sent = {i: cluster.send(value) for i, value in enumerate(inputs) if cluster.is_large(value)}
        try:
            return self._reduce(name, fn, [sent.get(i, v) for i, v in enumerate(inputs)], fixed)
        except CancelledError:
            # What was sent dies with its workers, whereas the scheduler keeps what is in a graph.
            if all(future.status == "finished" for future in sent.values()):
                raise
            return self._reduce(name, fn, inputs, fixed)

    def gather(self, name: str, fn: Callable[..., list[Any]], *inputs: Any) -> list[Any]:
        """Join the lists that ``fn(block, *inputs)`` returns, here and in no one task."""
        run, parts = self._apart(name, fn, inputs, {})
        return [item for part in self._computed(run, parts) for item in part]

    def _reduce(
        self, name: str, fn: Callable[..., Any], inputs: Sequence[Any], fixed: dict[str, Any]
    ) -> Any:
        run, parts = self._apart(name, fn, inputs, fixed)
        return self._computed(run, [run.graph.merge(f"merge-{name}", parts)])[0]

    def _apart(
        self, name: str, fn: Callable[..., Any], inputs: Sequence[Any], fixed: dict[str, Any]
    ) -> tuple[Deferred, list[Any]]:
        run = Deferred(self._layout, self._regrouped, self._store)
        handles = [[run.graph.constant(value)] for value in inputs]
        return run, run.apart(name, fn, *handles, **fixed)[0]

    def _computed(self, run: Deferred, parts: list[Any]) -> list[Any]:
        found = [part for (part,) in run.graph.compute(parts)]
        if not run.bands.reread:
            return found
        own = Checked([part.value for part in found], sum(part.checksum for part in found))
        self._first = self._first or Checked(None, own.checksum)
        return verified(own, self._first)

    def each(self, name: str, fn: Callable[..., Any], *inputs: Any, **fixed: Any) -> Any:
        return fn(*inputs, **fixed)


Runner = Deferred | Immediate
