"""Dates and intervals for the changes that the paper's statistics detect.

The field is projected on the pattern of a change, which gives one series that rises at its date.
A step is fitted to that by least squares. The noise is taken for an AR(1), whereas the bootstrap's
`_model.dating` uses its fitted spectra.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._model.dating import LIKELIHOOD_95
from ..._paper.outcome import peak_split
from ..._paper.types import Profile
from ..._series.blocks import usable
from ..._series.cells import CellSeries
from ..._series.record import Record
from ..._series.regression import (
    COLLINEAR,
    Regression,
    dot,
    previous,
    ratio,
    residuals,
    step_gains,
    sum_before,
)
from ..._shared.ranks import rank_first
from ..._shared.types import TIE, Additive, Array, Block, ForEach, first_peak, merge
from .paper_scores import WindowScores
from .paper_windows import Candidate

# All of these are judgements.
#: Caps on the AR(1) coefficient of a cell and of the projected series, since the long-run variance
#: has no bound near 1.
_LARGEST_CELL_PHI, _LARGEST_SERIES_PHI = 0.9, 0.95
#: Of the heaviest step: the floor that keeps divisions finite, and the least that shows the noise.
_LEAST_WEIGHT, _SEEN_WEIGHT = 1e-6, 1e-3
#: A side's mean leaves out this many steps each way, or this part of the shorter side if fewer.
_MOST_LEFT_OUT, _LEFT_OUT_PART = 5, 6
#: A change is gradual if a line explains more than the step does, by this many noise variances.
_LINE_MARGIN = 2


class Location(NamedTuple):
    """The first step after a change, and the ends of its 95% interval."""

    split: int
    lower: int
    upper: int
    gradual: bool = False  # a straight line fits better than the step


@dataclass(frozen=True)
class SideSums(Additive):
    """Sums over cells that say which side of a change each step resembles.

    Both arrays are (pattern, step). The dense pattern weighs all cells by their shift, and the
    sparse one only those whose shift stands out among all cells.
    """

    #: The field along each pattern, times the weight that the step has.
    projections: Array
    weights: Array


def project(
    block: Block, record: Record, bounds: tuple[int, ...], n_cells: int
) -> ForEach[SideSums] | None:
    """Return a block's sums for each change, between the change's neighbours.

    `bounds` is the start, the changes and the stop. `n_cells` is the whole field's.
    """
    stretches = list(zip(bounds, bounds[1:], bounds[2:], strict=False))
    tiles = (
        ForEach([_project(series, record, *stretch, n_cells=n_cells) for stretch in stretches])
        for series in usable(block, record)
    )
    return merge(*tiles)


class _SideMean(NamedTuple):
    """The mean of one side of a split as each step sees it. Both fields are (step, cell)."""

    mean: Array
    n_values: Array


def _side_mean(values: Array, on_side: Array, reach: int) -> _SideMean:
    """Return, for each step, the mean of the values `on_side` that are beyond `reach` of it.

    Otherwise a step's noise, summed over many cells, would vouch for the side that it was put on.
    """
    m, steps = len(values), np.arange(len(values))
    first, stop = np.maximum(steps - reach, 0), np.minimum(steps + reach + 1, m)
    running = np.zeros((2, m + 1, values.shape[1]))
    np.cumsum([values * on_side, on_side], axis=1, out=running[:, 1:])
    total, count = running[:, -1:] - running[:, stop] + running[:, first]
    return _SideMean(ratio(total, count), count)


class _StepFit(NamedTuple):
    """Some cells' series less any trend and covariates, and their noise about a step."""

    values: Array  # (step, cell)
    spread: Array  # (cell,): the noise's standard deviation
    phi: Array  # (cell,): its AR(1) coefficient


def _fit_step(values: Array, observed: Array, after: Array, design: Array) -> _StepFit:
    """Fit a step and the `design` to (step, cell) values. `after` is (step, 1): past the split."""
    noise = residuals(values, observed, after[:, 0].astype(int), design)
    if design.size:
        # Taking the fitted trend out leaves each side's mean, plus the noise.
        step = Regression(observed, None, design).beside(after.astype(float), values)
        values = (noise + np.nan_to_num(step) * after) * observed
    squares = dot(noise, noise)
    spread = np.sqrt(np.maximum(ratio(squares, observed.sum(axis=0) - 2.0), COLLINEAR))
    phi = ratio(dot(noise, previous(noise, observed)), squares, COLLINEAR)
    return _StepFit(values, spread, np.clip(phi, 0, _LARGEST_CELL_PHI))


def _project(
    series: CellSeries, record: Record, start: int, split: int, stop: int, *, n_cells: int
) -> SideSums:
    """Return the sums over some cells for the change at `split`, from `start` to `stop`."""
    values, observed = series.values[start:stop], series.known[start:stop]
    after = np.arange(start, stop)[:, None] >= split
    values, spread, phi = _fit_step(values, observed, after, record.tested.columns(start, stop))

    reach = min(min(split - start, stop - split) // _LEFT_OUT_PART, _MOST_LEFT_OUT)
    early = _side_mean(values, observed & ~after, reach)
    late = _side_mean(values, observed & after, reach)
    information = ratio(early.n_values * late.n_values, early.n_values + late.n_values)
    score = (late.mean - early.mean) / spread * np.sqrt(information)
    # About the largest score that noise with this memory gives in any of the cells.
    threshold = np.sqrt(2 * np.log(n_cells) * (1 + phi) / (1 - phi))
    dense, sparse = score * series.weights, score - np.clip(score, -threshold, threshold)
    patterns = np.array([dense, sparse])  # (pattern, step, cell)

    centred = (values - (early.mean + late.mean) / 2) * observed / spread
    projections = np.einsum("ptc,tc->pt", patterns, centred)
    # With gaps, a step says only as much as the changed cells that it has.
    strengths = np.einsum("ptc,tc->pc", patterns, score)
    return SideSums(projections, weights=strengths @ observed.T)


class _Rise(NamedTuple):
    """The best upward step in a series."""

    clarity: float  # the sum of squares that it explains, over the noise's long-run variance
    location: Location


def _noise_variance(sums: Array, weights: Array, split: int, floor: float) -> float:
    """Return the long-run variance σ² (1 + φ) / (1 − φ) about a step at `split`.

    The sum of squares is no less than `floor`, and φ is corrected for its bias in a short series.
    """
    # The sums add up to 0, so those after the split are the negative of those before it.
    early, before = np.arange(sums.size) < split, sums[:split].sum()
    levels = np.where(early, before / weights[:split].sum(), -before / weights[split:].sum())
    noise = ((sums - weights * levels) / np.sqrt(weights))[weights > _SEEN_WEIGHT]
    squares = max(np.sum(noise**2), floor)
    phi = np.clip(np.sum(noise[1:] * noise[:-1]) / squares + 3 / noise.size, 0, _LARGEST_SERIES_PHI)
    return float(squares / max(noise.size - 3, 1) * (1 + phi) / (1 - phi))


def _fit_rise(sums: Array, weights: Array, splits: Array, allowed: Array) -> _Rise | None:
    """Return the best rise at an `allowed` split, or None if the series rises at none.

    All arrays are (step,). `sums` is the series times its `weights`. `splits` numbers the steps.
    """
    weights = np.maximum(weights / weights.max(), _LEAST_WEIGHT)
    sums = sums - weights * sums.sum() / weights.sum()
    rises = sum_before(sums) < 0
    gains = step_gains(sums[:, None], weights[:, None])[:, 0]
    explained = np.where(allowed & rises, gains, 0)
    if not explained.any():
        return None
    peak, best = peak_split(explained), explained.max()
    variance = _noise_variance(sums, weights, peak, floor=TIE * best)
    plausible = splits[allowed & (explained >= best - LIKELIHOOD_95 * variance)]
    ramp = np.arange(sums.size) - np.average(np.arange(sums.size), weights=weights)
    by_a_line = np.sum(ramp * sums) ** 2 / np.sum(weights * ramp**2)
    gradual = by_a_line > best + _LINE_MARGIN * variance
    location = Location(int(splits[peak]), plausible[0], plausible[-1], gradual)
    return _Rise(clarity=best / variance, location=location)


def _within(splits: Array, shown_by: Candidate) -> Array:
    """Return which of a stretch's splits lie inside both it and the window that showed a change."""
    return (max(shown_by.start, splits[0]) < splits) & (splits < shown_by.stop)


def of_step(sides: SideSums, start: int, fallback: int, shown_by: Candidate) -> Location:
    """Return the date of a step, in the clearer of the two projections, which begin at `start`.

    If neither rises, the date is `fallback` and any split is plausible.
    """
    splits = start + np.arange(sides.weights.shape[1])
    allowed = _within(splits, shown_by)
    rises = [
        rise
        for sums, weights in zip(sides.projections, sides.weights, strict=True)
        if weights.any() and (rise := _fit_rise(sums, weights, splits, allowed))
    ]
    if not rises:
        lower, upper = max(start, shown_by.start) + 1, min(splits[-1], shown_by.stop - 1)
        return Location(fallback, lower, upper)
    return max(rises, key=lambda rise: rise.clarity).location


def of_kink(
    window: WindowScores, fallback: int, shown_by: Candidate, n_effective: float
) -> Location:
    """Return the date of a change of slope: the peak of the more extreme statistic's profile.

    The field is worth `n_effective` independent cells.
    """
    data, shuffled = window.statistics[:, 0], window.statistics[:, 1:]
    spread = np.maximum(shuffled.std(axis=1), COLLINEAR)
    stronger = int(np.argmax((data - shuffled.mean(axis=1)) / spread))
    splits = np.arange(window.start, window.stop)
    # What one independent cell adds to the profile where there is only noise.
    if stronger == Profile.SUM:
        noise = shuffled[Profile.SUM].mean() / splits.size / n_effective
    else:
        noise = spread[Profile.MAX] / 2
    allowed = _within(splits, shown_by)
    evidence = np.where(allowed, window.profiles[stronger], 0)
    if not evidence.any():
        return Location(fallback, splits[1], splits[-1])
    plausible = splits[allowed & (evidence >= evidence.max() - LIKELIHOOD_95 * noise)]
    return Location(int(splits[first_peak(evidence)]), plausible[0], plausible[-1])


def with_peaks(location: Location, window: WindowScores, alpha: float) -> Location:
    """Return the location, its interval widened to the peak of each significant statistic."""
    for statistics, profile in zip(window.statistics, window.profiles, strict=True):
        has_shuffles = statistics.size > 1
        if has_shuffles and rank_first(statistics) <= alpha:
            peak = window.start + peak_split(profile)
            lower, upper = min(location.lower, peak), max(location.upper, peak)
            location = location._replace(lower=lower, upper=upper)
    return location
