"""The members of an ensemble, put together along time so that each block of cells has them all."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from .._execute.layout import Layout, arrange
from .._execute.resources import budget
from .._shared.types import Array
from .field import Field, in_chunks


class Members(NamedTuple):
    #: As if it had one member.
    field: Field
    layout: Layout
    #: (member, step in order of time): where the layout has it.
    rows: Array


def _folded(block: Array, axis: int) -> Array:
    return block.reshape(*block.shape[:axis], -1, *block.shape[axis + 2 :])


def _end_to_end(array: Any, axis: int, chunks: tuple[tuple[int, ...], ...]) -> Any:
    """Fold the members at `axis` into time, within each of the `chunks` of the two."""
    if not isinstance(array, da.Array):
        return _folded(array, axis)
    array, parts = array.rechunk(dict(enumerate(chunks, axis))), []
    for number, size in enumerate(chunks[0]):
        part = array.blocks[(slice(None),) * axis + (number,)]
        sizes = (*part.chunks[:axis], tuple(size * n for n in chunks[1]), *part.chunks[axis + 2 :])
        meta = np.empty((0,) * len(sizes), array.dtype)
        parts.append(part.map_blocks(_folded, axis, drop_axis=axis, chunks=sizes, meta=meta))
    return da.concatenate(parts, axis)


def _rows(chunks: tuple[tuple[int, ...], ...]) -> Array:
    blocks, first = list[list[Array]](), 0
    for size in chunks[0]:
        blocks.append([])
        for n in chunks[1]:
            blocks[-1].append(first + np.arange(size * n).reshape(size, n))
            first += size * n
    return np.block(blocks)


def read_members(field: Field, dim: Hashable) -> Members:
    """The `field` was read with the members as a batch."""
    if lacking := [own for own in field.selection.features if dim not in field.dataset[own].dims]:
        raise ValueError(
            f"{lacking[0]!r} has no members along {dim!r}, so it has no spread. Drop that "
            "variable, or test it by itself."
        )
    if field.dataset.sizes[dim] < 2:
        raise ValueError(
            f"An ensemble takes at least two members, whose spread is the noise, and {dim!r} has "
            "one. Leave member_dim out to test that one record."
        )
    layout, axis = field.layout, field.layout.n_batch - 1
    source = field.selection.batch.index(dim)
    arrays = [np.moveaxis(array, source, axis) for array in layout.arrays]
    if not layout.lazy and layout.nbytes > budget("hold-bytes"):  # it is not copied whole
        sides = (1,) * axis + (-1, -1)
        arrays = [in_chunks(own, sides + ("auto",) * (own.ndim - axis - 2)) for own in arrays]
    whole = [(n,) for n in arrays[0].shape]
    chunks = tuple(tuple(filter(None, own)) for own in getattr(arrays[0], "chunks", whole))
    chunks = chunks[axis : axis + 2]

    def arranged(arrays: list[Any]) -> Layout:
        return arrange(arrays, axis, layout.weights, layout.resolutions)

    batch = tuple(own for own in field.selection.batch if own != dim)
    one = arranged([own[(slice(None),) * axis + (0,)] for own in arrays])
    return Members(
        replace(field, layout=one, selection=field.selection._replace(batch=batch)),
        arranged([_end_to_end(own, axis, chunks) for own in arrays]),
        _rows(chunks),
    )
