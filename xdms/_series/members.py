"""An ensemble: its members share the change, and each has noise of its own.

    memberᵢ(t) = offsetᵢ + shared(t) + noiseᵢ(t)

`shared` is what is tested. With M(t) members at a step, each member's departure from it, over
√(M − 1), is a run of its noise without a change, as a control run is. It shows the slow
variability that one record cannot. A step with one member shows nothing shared, and is left out.

A change in one member is in the ensemble's mean too, but no more than in the departures. So with z²
the mean's squared score for a shape, and F the departures' average, what counts is

    z² ← 1 + (z² − F) / √max(F, 1)

where z² − F is made of the products of different members' scores alone.
"""

from typing import NamedTuple

import numpy as np

from .._shared.types import Array
from .regression import ratio

#: A departure is rounding if it stays within this many rounding errors of the cell's largest
#: value, or within this share of that value. Both are judgements.
_ROUNDING_ERRORS, _LEAST_SHARE = 4, 1e-13


class Ensemble(NamedTuple):
    """An ensemble taken apart. Both arrays have NaN for gaps."""

    #: (step, cell): the mean of the members, less their offsets.
    shared: Array
    #: (member, step, cell): the departures from it, scaled to a member's variance on average.
    departures: Array


def _offsets(values: Array, mask: Array, n_members: Array) -> Array:
    """Return the (member, cell) offsets that least squares fits together with `shared`.

    With mᵢ(t) = 1 where member i has a value, and 0 elsewhere, the normal equations are

        Σⱼ (δᵢⱼ Σₜ mᵢ − Σₜ mᵢ mⱼ / M) · offsetⱼ = Σₜ mᵢ · (memberᵢ − the members' plain mean)
    """
    plain_mean = ratio(values.sum(axis=0), n_members)
    by_cell = mask.transpose(2, 0, 1)
    overlaps = (by_cell * ratio(1.0, n_members.T)[:, None]) @ by_cell.swapaxes(1, 2)
    matrix = by_cell.sum(axis=2)[..., None] * np.eye(len(values)) - overlaps
    sums = ((values - plain_mean) * mask).sum(axis=1)
    return (np.linalg.pinv(matrix, 1e-10, hermitian=True) @ sums.T[..., None])[..., 0].T


def split(values: Array, precision: float = 0.0) -> Ensemble:
    """Split (member, step, cell) values, with NaN for gaps, into their mean and the departures.

    The offsets are fitted by least squares, so a member that ends does not move the mean.
    Departures that are only rounding, at the values' relative `precision`, are 0.
    """
    observed = ~np.isnan(values)
    cells_have_same_gaps = (observed == observed[..., :1]).all()
    mask = (observed[..., :1] if cells_have_same_gaps else observed).astype(float)
    n_members, values = mask.sum(axis=0), np.where(observed, values, 0)
    rounding = max(_ROUNDING_ERRORS * precision, _LEAST_SHARE) * np.abs(values).max(axis=(0, 1))
    values = (values - _offsets(values, mask, n_members)[:, None]) * mask
    shared = ratio(values.sum(axis=0), n_members)

    has_several = n_members > 1
    harmonic_mean = ratio(has_several.sum(axis=0), ratio(has_several, n_members).sum(axis=0))
    departures = (values - shared) * np.sqrt(ratio(harmonic_mean, n_members - 1))
    departures *= np.abs(departures * mask).max(axis=1, keepdims=True) > rounding
    return Ensemble(
        shared=np.where(has_several, shared, np.nan),
        departures=np.where(observed & has_several, departures, np.nan),
    )


def beyond_the_spread(squares: Array, spread: Array) -> Array:
    """Return 1 + (z² − F) / √max(F, 1), where z² are the `squares` and F is the `spread`."""
    return 1 + (squares - spread) / np.sqrt(np.maximum(spread, 1))
