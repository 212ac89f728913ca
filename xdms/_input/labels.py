"""Compare labels that may have been rounded, or stored in another precision."""

from typing import Any

import numpy as np
import xarray as xr

from .._shared.types import Array

#: Labels agree within this share of their size, which is five digits or a hundred times float32's,
_OF_SIZE = 1e-5
#: or within this share of the smallest step of an axis,
_OF_STEP = 0.01
#: but never by more than this share of the usual distance between neighbours.
_OF_NEIGHBOUR = 0.1


def _tolerance(labels: Array) -> float:
    tolerance = _OF_SIZE * np.abs(labels[np.isfinite(labels)]).max(initial=0)
    steps = [np.diff(labels, axis=axis) for axis in range(labels.ndim)]
    if labels.ndim == 1 and labels.size > 1 and ((steps[0] > 0).all() or (steps[0] < 0).all()):
        tolerance = max(tolerance, _OF_STEP * np.abs(steps[0]).min())
    usual = [np.median(sizes[sizes > 0]) for sizes in map(np.abs, steps) if (sizes > 0).any()]
    return min(tolerance, _OF_NEIGHBOUR * max(usual)) if usual else tolerance


def _is_time(labels: Array) -> bool:
    return labels.dtype.kind in "mM" or (labels.size > 0 and hasattr(labels.flat[0], "calendar"))


def agree(own: Array, other: Array) -> bool:
    """Whether two arrays hold the same labels in the same order, but for rounding."""
    own, other = np.asarray(own), np.asarray(other)
    if own.shape != other.shape:
        return False
    if own.ndim == 1 and own.size > 1 and _is_time(own) and _is_time(other):
        try:
            own, other = ((x - own[0]).astype("m8[us]").astype(float) for x in (own, other))
        except TypeError:  # two calendars
            return False
        return bool((np.abs(own - other) <= _OF_STEP * np.abs(np.diff(own)).min()).all())
    kinds = {own.dtype.kind, other.dtype.kind}
    if "f" in kinds and kinds <= set("iuf"):
        own, other = own.astype(float), other.astype(float)
        return np.allclose(own, other, rtol=0, atol=_tolerance(own), equal_nan=True)
    if kinds == {"S", "U"} or kinds == {"S", "O"}:  # NetCDF-3 holds names as bytes
        own, other = (
            np.char.decode(x, "utf-8") if x.dtype.kind == "S" else x for x in (own, other)
        )
    dims = [f"axis {axis}" for axis in range(own.ndim)]
    return xr.Variable(dims, own).equals(xr.Variable(dims, other))


def positions(own: Any, grid: Any) -> Array | None:
    """Where each label of the index `grid` lies in the index `own`, if all are there."""
    if own.has_duplicates or grid.has_duplicates:
        return None
    if (exact := own.get_indexer(grid)).min() >= 0:
        return exact
    if own.dtype.kind not in "iuf" or grid.dtype.kind not in "iuf":
        return None
    by_rank = np.argsort(own.values)[np.argsort(np.argsort(grid.values))]
    return by_rank if agree(grid.values, own.values[by_rank]) else None
