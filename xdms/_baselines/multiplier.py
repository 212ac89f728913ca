"""The two comparison tests that use a Gaussian multiplier bootstrap: YC and LZZL."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Self

import numpy as np

from .._series.blocks import usable
from .._series.record import Record
from .._series.regression import COLLINEAR
from .._shared.cumulative import running_sum, split_factor
from .._shared.types import Array, Block, CellMaps, merge

#: Resampled values that are held at once, so that they fit the cache. A judgement.
_BATCH = 2**17
#: The orders of LZZL's norms.
NORMS = (1, 2, 3, 4, 5, np.inf)


@dataclass(frozen=True)
class Peaks:
    """The largest absolute CUSUM over some cells and all splits."""

    values: Array  # (data then resamples,)

    def merge(self, other: Self) -> Self:
        """Return the peaks of both sets of cells together."""
        return type(self)(np.maximum(self.values, other.values))


def multipliers(record: Record) -> Array:
    """Return the standard normal multipliers, as (resample, step). All cells share them."""
    rng = np.random.default_rng(record.options.seed)
    return rng.standard_normal((record.options.n_resamples, record.n))


class _Splits:
    """The γ = 0.5 CUSUMs of centred (step, cell) series, in the data's units.

    Only the splits within the boundary are kept. `k` counts the steps before each, as (split, 1).
    `sums_before` holds the sum S of those steps, and `cusums` is S · √(n / (k (n − k))). Both are
    (split, cell).
    """

    def __init__(self, centred: Array, trim: int) -> None:
        self.centred, self.n = centred, len(centred)
        self.inside = slice(trim - 1, self.n - trim)
        self.k = np.arange(trim, self.n - trim + 1.0)[:, None]
        self.sums_before = np.cumsum(centred, axis=0)[self.inside]
        self.cusums = self.sums_before * np.sqrt(split_factor(self.k, self.n))

    def resampled(self, draws: Array) -> Iterator[Array]:
        """Yield the resampled CUSUMs for a few `draws` at a time, as (draw, split, cell).

        A resample multiplies each value x, less the mean on its side of the split, by the step's
        draw e:

            left · Σ_before e (x − mean before) − right · Σ_after e (x − mean after)

        The series are centred, so the two means are S / k and −S / (n − k).
        """
        n, k = self.n, self.k[:, None]
        left, right = np.sqrt((n - k) / (n * k)), np.sqrt(k / (n * (n - k)))
        size = max(1, _BATCH // self.centred.size)
        for first in range(0, len(draws), size):
            batch = draws[first : first + size].T[:, :, None]  # (step, draw, 1)
            sums, draw_sums = running_sum(batch * self.centred[:, None]), np.cumsum(batch, axis=0)
            draws_before = draw_sums[self.inside]
            draws_after = draw_sums[-1] - draws_before
            # The terms in e · x, where the sum after the split is the whole less that before it.
            cusums = sums[self.inside] * (left + right)
            cusums -= right * sums[-1]
            # The terms in the two means.
            of_means = left * draws_before / k + right * draws_after / (n - k)
            cusums -= of_means * self.sums_before[:, None]
            yield cusums.transpose(1, 0, 2)


def yc(block: Block, record: Record, draws: Array) -> Peaks | None:
    """Return the peaks of a block's cells, or None if it has no usable cell."""
    peaks = []
    for series in usable(block, record):
        splits = _Splits(series.centred, record.options.trim(record.n))
        batches = chain([splits.cusums[None]], splits.resampled(draws))
        peaks.append(Peaks(np.concatenate([np.abs(batch).max(axis=(1, 2)) for batch in batches])))
    return merge(*peaks)


def _norms(cusums: Array, count: int) -> Array:
    """Return each of the `NORMS` at the split where it is largest, as (draw, norm).

    A norm is taken over the `count` cells with the largest CUSUMs at that split. `cusums` is
    (draw, split, cell), and is overwritten.
    """
    top = np.abs(cusums, out=cusums)
    top.partition(top.shape[-1] - count, axis=-1)
    top = top[..., -count:]
    square = top * top
    cube = square * top
    powers = [top.sum(axis=-1), square.sum(axis=-1), cube.sum(axis=-1)]
    powers += [np.einsum("rkc,rkc->rk", square, other) for other in (square, cube)]
    finite = [power.max(axis=1) ** (1 / q) for power, q in zip(powers, NORMS[:-1], strict=True)]
    return np.column_stack([*finite, top.max(axis=(1, 2))])


def gather(block: Block, record: Record) -> CellMaps | None:
    """Return the centred series of a block's usable cells."""
    return merge(
        *(CellMaps.of(tile.position, {"centred": tile.centred}) for tile in usable(block, record))
    )


def lzzl(field: CellMaps | None, record: Record) -> Array | None:
    """Return the norms of the larger half of the scaled γ = 0 CUSUMs.

    They are (data then resamples, norm). Each CUSUM is scaled by the spread about a step at its
    split.
    """
    if field is None:
        return None
    centred = field.joined()["centred"]
    splits, (n, p) = _Splits(centred, record.options.trim(record.n)), centred.shape
    squares = np.einsum("tc,tc->c", centred, centred)
    pooled = np.maximum(squares - splits.cusums**2, COLLINEAR * squares) / n
    scale = np.sqrt(splits.k * (n - splits.k) / pooled) / n
    batches = chain([splits.cusums[None].copy()], splits.resampled(multipliers(record)))
    return np.concatenate([_norms(np.multiply(b, scale, out=b), max(1, p // 2)) for b in batches])
