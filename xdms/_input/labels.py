"""Compare labels that may have been rounded, or stored in another precision."""

from typing import Any

import numpy as np
import xarray as xr

from .._shared.types import Array

#: Labels agree within this share of their size, which is five digits or a hundred times float32's,
_OF_SIZE = 1e-5
#: or within this share of the smallest step of an axis,
_OF_STEP = 0.01
#: but never by more than this share of the usual distance between neighbours. All three
#: shares are judgements.
_OF_NEIGHBOUR = 0.1


def _tolerance(labels: Array) -> float:
    """Return by how much other numbers may differ from these labels, and still be the same ones."""
    tolerance = _OF_SIZE * np.abs(labels[np.isfinite(labels)]).max(initial=0)
    steps = [np.diff(labels, axis=axis) for axis in range(labels.ndim)]
    if labels.ndim == 1 and labels.size > 1 and ((steps[0] > 0).all() or (steps[0] < 0).all()):
        tolerance = max(tolerance, _OF_STEP * np.abs(steps[0]).min())
    usual = [np.median(sizes[sizes > 0]) for sizes in map(np.abs, steps) if (sizes > 0).any()]
    return min(tolerance, _OF_NEIGHBOUR * max(usual)) if usual else tolerance


def _is_time(labels: Array) -> bool:
    """Say whether the labels are dates or durations."""
    return labels.dtype.kind in "mM" or (labels.size > 0 and hasattr(labels.flat[0], "calendar"))


def agree(reference: Array, other: Array) -> bool:
    """Say whether two arrays hold the same labels in the same order, but for rounding."""
    reference, other = np.asarray(reference), np.asarray(other)
    if reference.shape != other.shape:
        return False
    if reference.ndim == 1 and reference.size > 1 and _is_time(reference) and _is_time(other):
        try:
            reference, other = (
                (labels - reference[0]).astype("m8[us]").astype(float)
                for labels in (reference, other)
            )
        except TypeError:  # two calendars
            return False
        return bool(
            (np.abs(reference - other) <= _OF_STEP * np.abs(np.diff(reference)).min()).all()
        )
    kinds = {reference.dtype.kind, other.dtype.kind}
    if "f" in kinds and kinds <= set("iuf"):
        reference, other = reference.astype(float), other.astype(float)
        return np.allclose(reference, other, rtol=0, atol=_tolerance(reference), equal_nan=True)
    if kinds == {"S", "U"} or kinds == {"S", "O"}:  # NetCDF-3 holds names as bytes
        reference, other = (
            np.char.decode(labels, "utf-8") if labels.dtype.kind == "S" else labels
            for labels in (reference, other)
        )
    dims = [f"axis {axis}" for axis in range(reference.ndim)]
    return xr.Variable(dims, reference).equals(xr.Variable(dims, other))


def positions(offered: Any, wanted: Any) -> Array | None:
    """Return where each label of the index `wanted` lies in `offered`, or None if any is absent."""
    if offered.has_duplicates or wanted.has_duplicates:
        return None
    if (exact := offered.get_indexer(wanted)).min() >= 0:
        return exact
    if offered.dtype.kind not in "iuf" or wanted.dtype.kind not in "iuf":
        return None
    by_rank = np.argsort(offered.values)[np.argsort(np.argsort(wanted.values))]
    return by_rank if agree(wanted.values, offered.values[by_rank]) else None
