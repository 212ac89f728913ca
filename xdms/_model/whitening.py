"""Generalised least squares under each spectrum of the noise, for series with any gaps.

The noise's covariance Σ is diagonal after a cosine transform. Across a gap, values count as
consecutive. Series that have values in the same bins are said to share a mask, and share all work
that depends on the design alone.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

from .._series.regression import COLLINEAR
from .._shared.types import Array

#: A Fourier transform beats the product with `cosine_basis` from about this many values on, if
#: their number has only small factors. At 200 values it was 2.5 times as fast.
_FEWEST_FOR_FOURIER = 120


@lru_cache(maxsize=64)
def cosine_basis(n: int) -> Array:
    """Return the orthonormal cosines of `n` values, as (cosine, value), but not the constant."""
    return np.sqrt(2 / n) * np.cos(np.pi / n * np.outer(np.arange(1, n), np.arange(n) + 0.5))


def cosines(values: Array) -> Array:
    """Return the cosine transform of (…, value, series) `values`, as (…, cosine, series)."""
    n_values = values.shape[-2]
    if n_values >= _FEWEST_FOR_FOURIER and fft.next_fast_len(n_values) == n_values:
        return np.asarray(fft.dct(values, axis=-2, norm="ortho")[..., 1:, :])
    return cosine_basis(n_values) @ values


class MaskGroup(NamedTuple):
    """Some masks that have equally many values, and equally many series."""

    #: (mask, series): the numbers of the series that have each mask.
    series: Array
    #: (mask, value): the bins in which they have a value.
    rows: Array

    @property
    def n_values(self) -> int:
        return self.rows.shape[1]

    def terms(self, values: Array) -> Array:
        """Return the cosine terms of the group's series, as (mask, series, cosine).

        `values` holds all series, as (bin, series).
        """
        if len(self.rows) == 1:  # which spares looking up each value by itself
            series = values.take(self.series[0], axis=1)
            seen = series if self.n_values == len(values) else series[self.rows[0]]
            return cosines(seen).T[None]
        return values[self.rows[:, None], self.series[..., None]] @ cosine_basis(self.n_values).T


def by_mask(observed: Array, most_masks: int) -> Iterator[MaskGroup]:
    """Divide series into groups, given where each is `observed`, as (bin, series)."""
    n_bins, n_series = observed.shape
    if observed.all():
        yield MaskGroup(np.arange(n_series)[None], np.arange(n_bins)[None])
        return
    packed = np.ascontiguousarray(np.packbits(observed, axis=0).T)
    as_bytes = packed.view(f"V{packed.shape[1]}")[:, 0]
    _, mask_of, n_sharing = np.unique(as_bytes, return_inverse=True, return_counts=True)
    order = np.argsort(mask_of, kind="stable")
    group_of = observed.sum(axis=0) * n_series + n_sharing[mask_of]
    for group in np.unique(group_of):
        members = order[group_of[order] == group]
        all_masks = members.reshape(-1, n_sharing[mask_of[members[0]]])
        for series in np.array_split(all_masks, -(-len(all_masks) // most_masks)):
            rows = np.nonzero(observed[:, series[:, 0]].T)[1]
            yield MaskGroup(series, rows.reshape(len(series), -1))


class Projected(NamedTuple):
    """Some series, fitted by a design under each spectrum."""

    #: (mask, series, spectrum, term): the series' score on each orthonormal term.
    scores: Array
    #: (mask, series, spectrum): the generalised residual sum of squares about the design.
    rss: Array


def project(terms: Array, to_scores: Array, inverse_spectra: Array, n_design: int) -> Projected:
    """Project (mask, series, cosine) terms. The other arguments are as in `WhitenedColumns`."""
    n_masks, n_spectra, n_terms, n_cosines = to_scores.shape
    # With the spectra last in memory, sums over the few terms are several times faster.
    rows = to_scores.swapaxes(1, 2).reshape(n_masks, n_terms * n_spectra, n_cosines)
    scores = (terms @ rows.swapaxes(1, 2)).reshape(n_masks, terms.shape[1], n_terms, n_spectra)
    on_design = scores[:, :, :n_design]
    rss = (terms * terms) @ inverse_spectra.T - np.einsum("msqf,msqf->msf", on_design, on_design)
    return Projected(scores.swapaxes(2, 3), np.maximum(rss, COLLINEAR))


class WhitenedColumns(NamedTuple):
    """Some columns, made orthonormal one after another under each spectrum.

    The first `n_design` columns are the design X. Any further ones only get their scores.
    """

    #: (mask, spectrum, term, cosine): what turns a series' cosine terms into its scores.
    to_scores: Array
    #: (spectrum, cosine): 1 / f(ω).
    inverse_spectra: Array
    #: (mask, 1, spectrum): −½ log |Σ| − ½ log |XᵀΣ⁻¹X|.
    determinants: Array
    n_design: int

    @classmethod
    def of(cls, columns: Array, spectra: Array, n_design: int) -> Self:
        """`columns` is (mask, cosine, term), and `spectra` is (spectrum, cosine)."""
        n_masks, n_cosines, n_terms = columns.shape
        inverse_spectra = 1 / spectra
        pairs = (columns[..., None] * columns[..., None, :]).reshape(n_masks, n_cosines, -1)
        gram = (inverse_spectra @ pairs).reshape(n_masks, len(spectra), n_terms, n_terms)
        # The small additions let a design through whose columns are collinear within a mask.
        root = np.linalg.cholesky(gram * (1 + 1e-10 * np.eye(n_terms)) + 1e-200 * np.eye(n_terms))
        lengths = np.diagonal(root, axis1=2, axis2=3)[..., :n_design]
        to_scores = np.linalg.inv(root) @ columns.swapaxes(1, 2)[:, None] * inverse_spectra[:, None]
        determinants = 0.5 * np.log(inverse_spectra).sum(axis=1) - np.log(lengths).sum(axis=-1)
        return cls(to_scores, inverse_spectra, determinants[:, None], n_design)

    def project(self, terms: Array) -> Projected:
        """Project series, given their (mask, series, cosine) terms."""
        return project(terms, self.to_scores, self.inverse_spectra, self.n_design)
