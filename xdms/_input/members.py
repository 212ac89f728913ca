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


class FoldedEnsemble(NamedTuple):
    """An ensemble whose members share one axis with time."""

    #: The field as if it had one member.
    field: Field
    #: All members, over (batch…, row, cell…). A row is one step of one member.
    layout: Layout
    #: Over (member, step in order of time): the row at which the layout has it.
    rows: Array


class _FoldChunks(NamedTuple):
    """The sizes of the chunks along the two axes that are folded into one."""

    members: tuple[int, ...]
    steps: tuple[int, ...]


def _folded(block: Array, axis: int) -> Array:
    """Return the block with `axis` and the next merged into one."""
    return block.reshape(*block.shape[:axis], -1, *block.shape[axis + 2 :])


def _end_to_end(array: Any, axis: int, chunks: _FoldChunks) -> Any:
    """Return the array with the members at `axis` folded into time, within each of the chunks."""
    if not isinstance(array, da.Array):
        return _folded(array, axis)
    array = array.rechunk({axis: chunks.members, axis + 1: chunks.steps})
    folded = []
    for number, n_members in enumerate(chunks.members):
        group = array.blocks[(slice(None),) * axis + (number,)]
        row_chunks = tuple(n_members * n_steps for n_steps in chunks.steps)
        sizes = (*group.chunks[:axis], row_chunks, *group.chunks[axis + 2 :])
        meta = np.empty((0,) * len(sizes), array.dtype)
        folded.append(group.map_blocks(_folded, axis, drop_axis=axis, chunks=sizes, meta=meta))
    return da.concatenate(folded, axis)


def _rows(chunks: _FoldChunks) -> Array:
    """Return, over (member, step), the row at which `_end_to_end` puts each."""
    blocks: list[list[Array]] = []
    first = 0
    for n_members in chunks.members:
        blocks.append([])
        for n_steps in chunks.steps:
            blocks[-1].append(first + np.arange(n_members * n_steps).reshape(n_members, n_steps))
            first += n_members * n_steps
    return np.block(blocks)


def _fold_chunks(array: Any, axis: int) -> _FoldChunks:
    """Return the chunks of the members at `axis` and of time, without any that are empty."""
    if not isinstance(array, da.Array):
        return _FoldChunks(members=(array.shape[axis],), steps=(array.shape[axis + 1],))
    return _FoldChunks(
        members=tuple(size for size in array.chunks[axis] if size),
        steps=tuple(size for size in array.chunks[axis + 1] if size),
    )


def _check_members(field: Field, dim: Hashable) -> None:
    """Refuse a field in which any variable has fewer than two members along `dim`."""
    for name in field.selection.features:
        if dim not in field.dataset[name].dims:
            raise ValueError(
                f"{name!r} has no members along {dim!r}, so it has no spread. Drop that "
                "variable, or test it by itself."
            )
    if field.dataset.sizes[dim] < 2:
        raise ValueError(
            f"An ensemble takes at least two members, whose spread is the noise, and {dim!r} has "
            "one. Leave member_dim out to test that one record."
        )


def read_members(field: Field, dim: Hashable) -> FoldedEnsemble:
    """Return the ensemble of a `field` that was read with its members, along `dim`, as a batch."""
    _check_members(field, dim)
    layout = field.layout
    axis = layout.n_batch - 1  # the members are moved here, just before time
    arrays = [np.moveaxis(array, field.selection.batch.index(dim), axis) for array in layout.arrays]
    if not layout.lazy and layout.nbytes > budget("hold-bytes"):  # it is not copied whole
        leading = (1,) * axis + (-1, -1)  # one entry of the batch, with all members and steps
        arrays = [
            in_chunks(array, leading + ("auto",) * (array.ndim - len(leading))) for array in arrays
        ]
    chunks = _fold_chunks(arrays[0], axis)

    def arranged(arrays: list[Any]) -> Layout:
        return arrange(arrays, axis, layout.weights, layout.resolutions)

    batch = tuple(name for name in field.selection.batch if name != dim)
    first_member = arranged([array[(slice(None),) * axis + (0,)] for array in arrays])
    return FoldedEnsemble(
        field=replace(field, layout=first_member, selection=field.selection._replace(batch=batch)),
        layout=arranged([_end_to_end(array, axis, chunks) for array in arrays]),
        rows=_rows(chunks),
    )
