"""What the likelihood works out once for a window, and then uses for every series.

Series that have values in the same bins share a *mask*. A *spectrum* is one pair of a class and a
fast part, and they are numbered class by class. With Q the design, made orthonormal under a
spectrum's Σ, the engines score a shape s in a series y by

    z(s) = sᵀPy / √(sᵀPs),    P = Σ⁻¹ − Σ⁻¹Q QᵀΣ⁻¹

The *trend* here is no part of the design. It is what a "step on a trend" fits beside its step.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._series.regression import COLLINEAR, ratio
from .._shared.types import Array
from . import noise
from .shapes import FADING_TIME, Form
from .whitening import WhitenedColumns, cosine_basis, cosines
from .window import Window

#: A shape with no more than this share of its length left beside the design cannot be fitted.
_LEAST_SHARE_LEFT = 1e-7


class Tables(NamedTuple):
    """All that the engines' `least_squares` needs and that does not depend on the series."""

    #: (mask, value): the window's bin that each value of a series lies in.
    bins: Array

    #: (spectrum, cosine): 1 / f(ω). The spectra of the noise come first, then those of any drifts.
    inverse_spectra: Array
    #: (class of the noise, value, cosine): turns cosine terms into the series over slow(ω).
    slow_filters: Array
    #: (fast part, lag): `noise.fast_weights`.
    fast_weights: Array

    #: (mask, spectrum, term, cosine): gives the scores QᵀΣ⁻¹y, and last the score on the trend.
    to_scores: Array
    #: (mask, spectrum of the noise, value, term of the design): Σ⁻¹Q.
    weighted_design: Array

    #: (bin, shape): the shapes that are one column each: steps, fading steps, and then ramps.
    columns: Array
    #: The same shapes in brief: each bin's time, and the consecutive dates of the steps.
    time: Array
    dates: Array
    #: (bin): the share of a fading step that lasts to the next bin. Empty without fading steps.
    retained: Array
    #: (ramp): it rises from 0 at the first of these bins to 1 at the second.
    ramp_before: Array
    ramp_end: Array

    #: (mask, spectrum of the noise, term of the design, shape): QᵀΣ⁻¹s.
    overlap: Array
    #: (mask, spectrum of the noise, shape): 1 / √(sᵀPs), or 0 if the series cannot show the shape.
    inverse_norm: Array
    #: (mask, spectrum of the noise, step): its correlation r with the trend, and 1 / (1 − r²).
    #: They have no steps if the window has no steps on a trend.
    trend_correlation: Array
    inflation: Array

    @property
    def n_design(self) -> int:
        """The number of the design's terms."""
        return self.overlap.shape[2]

    def spectra_of(self, memory_class: int) -> slice:
        """Return the numbers of one class's spectra."""
        n_fast = len(self.fast_weights)
        return slice(memory_class * n_fast, (memory_class + 1) * n_fast)


@lru_cache(maxsize=16)
def _slow_filters(classes: tuple[int, ...], n_values: int) -> Array:
    slow = noise.slow_parts(n_values, n_values)[list(classes)]
    return np.ascontiguousarray(cosine_basis(n_values).T / slow[:, None])


def make_tables(
    window: Window, bins: Array, design: WhitenedColumns, classes: tuple[int, ...]
) -> Tables:
    """Return the tables for series with values in the (mask, value) `bins`.

    `design` holds the window's design and its trend, under the spectra of the noise's `classes`
    and then of any drifts.
    """
    shapes, time = window.shapes, window.time
    (n_masks, n_values), n_spectra = bins.shape, len(classes) * len(noise.FAST)
    to_scores, inverse_spectra = design.to_scores[:, :n_spectra], design.inverse_spectra[:n_spectra]

    columns = cosines(window.columns[bins])
    scores = to_scores.reshape(n_masks, -1, n_values - 1) @ columns
    scores = scores.reshape(*to_scores.shape[:3], -1)
    overlap, on_trend = scores[:, :, :-1], scores[:, :, -1]
    length = inverse_spectra @ columns**2
    information = length - np.einsum("...qs,...qs->...s", overlap, overlap)
    inverse_norm = np.sqrt(ratio(1.0, information, _LEAST_SHARE_LEFT * length + COLLINEAR**2))
    trend_correlation = (on_trend * inverse_norm)[
        ..., : np.count_nonzero(shapes.form == Form.STEP_ON_TREND)
    ].copy()

    weighted_design = to_scores[:, :, :-1].reshape(-1, n_values - 1) @ cosine_basis(n_values)
    weighted_design = weighted_design.reshape(n_masks, n_spectra, -1, n_values).swapaxes(2, 3)
    to_next_bin = np.diff(time, append=time[-1]) / np.ptp(time)
    ramps = shapes.have_form(Form.RAMP, Form.HINGE, Form.LINE)
    return Tables(
        bins=np.ascontiguousarray(bins),
        inverse_spectra=design.inverse_spectra,
        slow_filters=_slow_filters(classes, n_values),
        fast_weights=noise.fast_weights(),
        to_scores=design.to_scores,
        weighted_design=weighted_design.copy(),
        columns=window.columns,
        time=time,
        dates=shapes.start[shapes.form == Form.STEP],
        retained=np.exp(-to_next_bin / FADING_TIME) if Form.FADING in shapes.form else time[:0],
        ramp_before=shapes.start[ramps] - 1,
        ramp_end=shapes.end[ramps],
        overlap=overlap.copy(),
        inverse_norm=inverse_norm,
        trend_correlation=trend_correlation,
        inflation=ratio(1.0, 1 - trend_correlation**2, _LEAST_SHARE_LEFT),
    )
