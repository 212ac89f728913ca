"""The verbs that methods are written in, and the two runners that carry them out.

A *verb* is a method of a runner, such as `fold`, `reduce` or `each`, which applies a function to
every *entry* of the batch: every separate test of the call. It returns a *handle*, which stands for
the results. `Deferred` only builds a graph, so its results can be lazy. `Immediate` computes at
once, so a search can decide on its next step from them.

Every verb takes a `name`, which labels its tasks and its line of progress. The `inputs` of a verb
are handles to earlier results, and its `fixed` keywords are the same for all entries of the batch.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from functools import cached_property, partial
from itertools import groupby
from typing import Any, Self

import numpy as np

from .._shared.types import Spec
from . import cluster
from .graph import outputs
from .graph.outputs import Review
from .graph.tasks import Graph
from .layout import Layout
from .over_time.fold import Fold, Trail, add_fold
from .over_time.revisit import Revisit, add_revisit
from .resources import budget
from .whole_series.bands import Bands
from .whole_series.checksums import check_unchanged, verified, with_checksum
from .whole_series.regroup import Regrouped, regroup
from .whole_series.store import Allowance, EntryStore, StoreLimits

#: A value for each entry of the batch. A method only hands it to the next verb.
Handle = Any


def _keys(handles: Sequence[Handle]) -> list[Any]:
    """Return the keys of the tasks behind each handle of a `Deferred` runner."""
    return [[ref.key for ref in handle] for handle in handles]


class Deferred:
    """Builds one graph for the whole batch, which `collect` turns into arrays.

    Its handles are lists with one task for each chunk of the batch. `regrouped` and `store` are for
    an `Immediate` runner, whose graphs share them.
    """

    def __init__(
        self, layout: Layout, regrouped: Regrouped | None = None, store: EntryStore | None = None
    ) -> None:
        self.graph = Graph(layout)
        self._layout, self._regrouped, self._store = layout, regrouped, store
        self._supplied: dict[str, Handle] = {}
        #: Where each pass reads the input anew, later passes must match the checksum of this one.
        self._first_pass: Handle = None

    @cached_property
    def bands(self) -> Bands:
        """The input as whole series. It is added to the graph only if a verb needs it."""
        return Bands(self.graph, self._layout, self._regrouped, self._store)

    @property
    def is_small(self) -> bool:
        """Whether a fold keeps all blocks, so that a `revisit` of them reads nothing."""
        return self._layout.nbytes <= budget("series-bytes")

    def fold(self, name: str, fold: Fold, trail: Trail | None = None) -> Handle:
        """Make two passes over time, which never need whole series, and return their result."""
        trail_settings = None if trail is None else (trail.digest, trail.keeps_blocks)
        self.graph.add_to_token("fold", name, fold, trail_settings)
        return add_fold(self.graph, self._layout, name, fold, trail)

    def trail(self, digest: Callable[[Any], Any]) -> Trail:
        """Return a place for a fold to leave a `digest` of each stretch of time, for `revisit`."""
        return Trail(digest, keeps_blocks=self._layout.lazy and self.is_small)

    def revisit(self, name: str, trail: Trail, work: Revisit, target: Handle) -> Handle:
        """Go over a fold's stretches once more, reading only the blocks that `work` asks for."""
        digests = [stretch.digest for column in trail.stretches.values() for stretch in column]
        self.graph.add_to_token("revisit", name, work, _keys([target, digests]))
        return add_revisit(self.graph, self._layout, name, trail, work, target)

    def supply(self, names: Sequence[str], outcomes: Handle) -> None:
        """Have `collect` take the variables `names` from these `outcomes`, not from its argument.

        The other variables can then be computed without the work that only these need.
        """
        self._supplied |= dict.fromkeys(names, outcomes)

    def reduce(
        self, name: str, function: Callable[..., Any], *inputs: Handle, **fixed: Any
    ) -> Handle:
        """Return the merge of ``function(block, *inputs, **fixed)`` over blocks of whole series."""
        by_batch_chunk = self.map_bands(name, function, *inputs, **fixed)
        merged = [self.graph.merge(f"merge-{name}", by_band) for by_band in by_batch_chunk]
        if not self.bands.reads_anew:
            return merged
        if self._first_pass is None:
            self._first_pass = merged
        return self.each("verify", verified, merged, self._first_pass)

    def map_bands(
        self, name: str, function: Callable[..., Any], *inputs: Handle, **fixed: Any
    ) -> list[list[Any]]:
        """Return the tasks that `reduce` merges: for each chunk of the batch, one for each band.

        Where the input is read anew for each pass, their results are `Checked`.
        """
        self.graph.add_to_token("reduce", name, function, _keys(inputs), fixed)
        if self.bands.reads_anew:
            function = partial(with_checksum, function)
        return self.bands.map(name, partial(function, **fixed), inputs)

    def each(
        self, name: str, function: Callable[..., Any], *inputs: Handle, **fixed: Any
    ) -> Handle:
        """Return ``function(*inputs, **fixed)`` for each entry, without reading the data."""
        self.graph.add_to_token("each", name, function, _keys(inputs), fixed)
        return [
            self.graph.each(name, partial(function, **fixed), *refs)
            for refs in zip(*inputs, strict=True)
        ]

    def collect(
        self, outcomes: Handle, specs: Mapping[str, Spec], lazy: bool, review: Review
    ) -> dict[str, Any]:
        """Return an array over the batch for each variable in `specs`: a dask array if `lazy`."""
        sources: dict[str, Handle] = dict.fromkeys(specs, outcomes) | self._supplied
        variables = {name: outputs.OutputVariable(specs[name], sources[name]) for name in specs}
        return outputs.collect(self.graph, self._layout, outcomes, variables, lazy, review)


def _last_as_keywords(
    function: Callable[..., Any], names: tuple[str, ...], *values: Any, **fixed: Any
) -> Any:
    """Call `function`, passing the last of `values` as the keywords `names`."""
    n_positional = len(values) - len(names)
    keywords = dict(zip(names, values[n_positional:], strict=True))
    return function(*values[:n_positional], **keywords, **fixed)


def _held_if_it_fits(layout: Layout) -> Layout:
    """Return the layout with its data read into memory, or unchanged if it is too large."""
    return layout.held() if layout.fits_in_memory else layout


class Immediate:
    """Runs each verb at once on one entry of the batch, so its handles are plain values.

    Each verb builds and computes a graph, through a `Deferred` runner that lasts only that long.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = _held_if_it_fits(layout)
        regrouped = None if layout.fits_in_memory else regroup(layout)
        self._regrouped = regrouped.persist() if regrouped else None
        self._store = EntryStore(Allowance(StoreLimits.of(layout)))
        #: Where each pass reads the input anew, later passes must match this checksum.
        self._first_checksum: int | None = None

    @classmethod
    def of_batch(cls, layout: Layout) -> Iterator[Self]:
        """Yield a runner for each entry, in order. Entries that share chunks share one read."""
        if layout.fits_in_memory:
            held = layout.held()
            yield from (cls(held.entry(entry)) for entry in np.ndindex(layout.batch_shape))
            return
        # Consecutive entries in one chunk of the batch are read together, if that chunk fits.
        for slices, entries in groupby(np.ndindex(layout.batch_shape), key=layout.chunk_of):
            chunk = _held_if_it_fits(layout.entries(slices))
            for entry in entries:
                within_chunk = tuple(i - side.start for i, side in zip(entry, slices, strict=True))
                yield cls(chunk.entry(within_chunk))

    def fold(self, name: str, fold: Fold) -> Any:
        """Make two passes over time, which never need whole series, and return their result."""
        deferred = Deferred(self._layout)
        [result] = _results_of_only_entry(deferred, deferred.fold(name, fold))
        return result

    def reduce(self, name: str, function: Callable[..., Any], *inputs: Any, **fixed: Any) -> Any:
        """Return the merge of ``function(block, *inputs, **fixed)`` over blocks of whole series."""
        if self._layout.lazy and cluster.can_be_waited_for():
            return self._reduce_on_cluster(name, function, inputs, fixed)
        return self._reduce(name, function, inputs, fixed)

    def gather(self, name: str, function: Callable[..., list[Any]], *inputs: Any) -> list[Any]:
        """Return the lists that ``function(block, *inputs)`` gives, joined in this process."""
        deferred = Deferred(self._layout, self._regrouped, self._store)
        [by_band] = deferred.map_bands(name, function, *_as_handles(deferred, inputs))
        return [item for items in self._compute(deferred, by_band) for item in items]

    def each(self, name: str, function: Callable[..., Any], *inputs: Any, **fixed: Any) -> Any:
        """Return ``function(*inputs, **fixed)``."""
        return function(*inputs, **fixed)

    def _reduce(
        self, name: str, function: Callable[..., Any], inputs: Sequence[Any], fixed: dict[str, Any]
    ) -> Any:
        deferred = Deferred(self._layout, self._regrouped, self._store)
        [by_band] = deferred.map_bands(name, function, *_as_handles(deferred, inputs), **fixed)
        [merged] = self._compute(deferred, [deferred.graph.merge(f"merge-{name}", by_band)])
        return merged

    def _reduce_on_cluster(
        self, name: str, function: Callable[..., Any], inputs: Sequence[Any], fixed: dict[str, Any]
    ) -> Any:
        """Reduce, with large arguments sent straight to the workers and not inside the graph."""
        large = {key: value for key, value in fixed.items() if cluster.is_large(value)}
        small = {key: value for key, value in fixed.items() if key not in large}
        # Only inputs can be futures, so large keywords travel as inputs and become keywords again.
        function = partial(_last_as_keywords, function, tuple(large))
        inputs = [*inputs, *large.values()]
        sent = {i: cluster.send(value) for i, value in enumerate(inputs) if cluster.is_large(value)}
        with_futures = [sent.get(i, value) for i, value in enumerate(inputs)]
        try:
            return self._reduce(name, function, with_futures, small)
        except CancelledError:
            # What was sent dies with its workers, whereas the scheduler keeps what is in a graph.
            if all(future.status == "finished" for future in sent.values()):
                raise
            return self._reduce(name, function, inputs, small)

    def _compute(self, deferred: Deferred, tasks: list[Any]) -> list[Any]:
        """Return the results of tasks that cover all bands, or raise if the input has changed."""
        results = _results_of_only_entry(deferred, tasks)
        if not deferred.bands.reads_anew:
            return results
        checksum = sum(result.checksum for result in results)
        if self._first_checksum is None:
            self._first_checksum = checksum
        check_unchanged(checksum, self._first_checksum)
        return [result.value for result in results]


def _results_of_only_entry(deferred: Deferred, tasks: list[Any]) -> list[Any]:
    """Compute tasks of a runner whose batch has one entry, and return that entry's results."""
    return [result for [result] in deferred.graph.compute(tasks)]


def _as_handles(deferred: Deferred, values: Sequence[Any]) -> list[Handle]:
    """Return plain values as handles of a `Deferred` runner whose batch has one entry."""
    return [[deferred.graph.constant(value)] for value in values]


Runner = Deferred | Immediate
