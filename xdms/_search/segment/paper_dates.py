"""Dates and intervals beside the paper's statistics: least squares in the projected field."""

from typing import NamedTuple

import numpy as np

from ..._model.dating import LIKELIHOOD_95
from ..._series.blocks import usable
from ..._series.cells import CellSeries
from ..._series.record import Record
from ..._series.regression import COLLINEAR, Regression, dot, previous, ratio, residuals
from ..._shared.ranks import rank_first
from ..._shared.types import TIE, Array, Block, Sums, first_peak, merge
from .paper_scores import Answer
from .windows import Candidate, Found

#: A rough AR(1) coefficient is capped here, since the long-run variance has no bound near 1.
_LARGEST_PHI = 0.9
#: Of the heaviest step: the floor that keeps divisions finite, and the least that shows the noise.
_LEAST_WEIGHT, _SEEN_WEIGHT = 1e-6, 1e-3


def project(block: Block, record: Record, bounds: tuple[int, ...], n_cells: int) -> Sums | None:
    """For each change, two series between its neighbours that say which regime a step resembles.

    One weighs all cells by their shift, and the other only cells whose shift stands out. Each
    comes with the weights of its steps. `bounds` is the start, the changes and the stop.
    """
    parts = [
        Sums(
            tuple(
                _project(series, record, *bounds[i : i + 3], n_cells=n_cells)
                for i in range(len(bounds) - 2)
            )
        )
        for series in usable(block, record)
    ]
    return merge(*parts)


def _project(
    series: CellSeries, record: Record, start: int, split: int, stop: int, *, n_cells: int
) -> Array:
    values, observed = series.values[start:stop], series.known[start:stop]
    m, k = stop - start, split - start
    sides, columns = 1 * (np.arange(m) >= k), record.tested.columns(start, stop)
    noise = residuals(values, observed, sides, columns)
    if columns.size:
        # Taking the fitted trend out leaves each side's mean, plus the noise.
        step = Regression(observed, None, columns).beside(1.0 * sides[:, None], values)
        values = (noise + np.nan_to_num(step) * sides[:, None]) * observed
    squares = dot(noise, noise)
    spread = np.sqrt(np.maximum(ratio(squares, observed.sum(axis=0) - 2.0), COLLINEAR))
    memory = np.clip(
        ratio(dot(noise, previous(noise, observed)), squares, COLLINEAR), 0, _LARGEST_PHI
    )

    # The means leave out the steps around the one that they are compared with. Otherwise that
    # step's own noise, summed over many cells, would vouch for the regime that it was put in.
    reach, steps = min(k // 6, (m - k) // 6, 5), np.arange(m)
    near = np.maximum(steps - reach, 0), np.minimum(steps + reach + 1, m)
    means, counts = [], []
    for side in (0, 1):
        inside = observed & (sides == side)[:, None]
        running = np.zeros((2, m + 1, values.shape[1]))
        np.cumsum([values * inside, inside], axis=1, out=running[:, 1:])
        total, count = running[:, -1:] - running[:, near[1]] + running[:, near[0]]
        means.append(ratio(total, count))
        counts.append(count)
    score = (
        (means[1] - means[0])
        / spread
        * np.sqrt(ratio(counts[0] * counts[1], counts[0] + counts[1]))
    )
    centred = (values - (means[0] + means[1]) / 2) * observed / spread
    threshold = np.sqrt(2 * np.log(n_cells) * (1 + memory) / (1 - memory))
    sparse = score - np.clip(score, -threshold, threshold)
    patterns = np.array([score * series.weights, sparse])
    projections = np.einsum("ptc,tc->pt", patterns, centred)
    # With gaps, a step says only as much as the changed cells that it has.
    strengths = np.einsum("ptc,tc->pc", patterns, score)
    return np.array([projections, np.einsum("pc,tc->pt", strengths, observed.astype(float))])


class Location(NamedTuple):
    split: int
    lower: int
    upper: int
    gradual: bool = False  # a straight line fits better than the step


def _fit_rise(sums: Array, weights: Array, allowed: Array) -> tuple[float, Location] | None:
    """How clear the best rise in a weighted series is, and where it lies among the splits."""
    m, k = sums.size, np.arange(1, sums.size)
    weights = np.maximum(weights / weights.max(), _LEAST_WEIGHT)
    sums = sums - weights * sums.sum() / weights.sum()
    left, right = np.cumsum(weights)[:-1], np.cumsum(weights[::-1])[-2::-1]
    explained = np.minimum(np.cumsum(sums)[:-1], 0) ** 2 * (1 / left + 1 / right) * allowed
    if not explained.any():
        return None
    split, best = 1 + int(first_peak(explained)), explained.max()
    levels = np.where(np.arange(m) < split, 1 / left[split - 1], -1 / right[split - 1])
    noise = ((sums - weights * levels * sums[:split].sum()) / np.sqrt(weights))[
        weights > _SEEN_WEIGHT
    ]
    squares = max(np.sum(noise**2), TIE * best)
    memory = np.clip(np.sum(noise[1:] * noise[:-1]) / squares + 3 / noise.size, 0, 0.95)
    variance = squares / max(noise.size - 3, 1) * (1 + memory) / (1 - memory)
    plausible = k[allowed & (explained >= best - LIKELIHOOD_95 * variance)]
    ramp = np.arange(m) - np.average(np.arange(m), weights=weights)
    line = np.sum(ramp * sums) ** 2 / np.sum(weights * ramp**2)
    return best / variance, Location(split, plausible[0], plausible[-1], line > best + 2 * variance)


def pinpoint(projections: Array, start: int, fallback: int, finding: Candidate) -> Location:
    """Date a rise by least squares in the clearer of two series, with a likelihood interval.

    The date stays within the window that showed the change.
    """
    splits = start + np.arange(1, projections.shape[-1])
    allowed = (finding.start < splits) & (splits < finding.stop)
    series = zip(*projections, strict=True)
    fits = [_fit_rise(sums, own, allowed) for sums, own in series if own.any()]
    if not any(fits):
        return Location(fallback, max(start, finding.start) + 1, min(splits[-1], finding.stop - 1))
    place = max(filter(None, fits), key=lambda fit: fit[0])[1]
    return Location(start + place.split, start + place.lower, start + place.upper, place.gradual)


def with_peaks(place: Location, answer: Answer, alpha: float) -> Location:
    """Widen an interval to where each significant test's evidence peaks: a fair date too."""
    for statistics, profile in zip(answer.statistics, answer.profile, strict=False):
        peak = answer.start + 1 + int(first_peak(profile[1:]))
        significant = statistics.size > 1 and rank_first(statistics) <= alpha
        if significant and not place.lower <= peak <= place.upper:
            place = place._replace(lower=min(place.lower, peak), upper=max(place.upper, peak))
    return place


def kinks(answers: list[Answer], found: Found, cells: float) -> list[Location]:
    """Date changes of slope by the peak of their evidence, in a field worth that many cells."""
    locations = []
    for answer, (known, finding) in zip(answers, found.items(), strict=True):
        statistics, profile = answer.statistics, answer.profile
        spread = np.maximum(statistics[:, 1:].std(axis=1), COLLINEAR)
        dense = int(np.argmax((statistics[:, 0] - statistics[:, 1:].mean(axis=1)) / spread))
        # What one independent cell adds to the profile where there is only noise.
        noise = statistics[1, 1:].mean() / profile.shape[1] / cells if dense else spread[0] / 2
        splits = answer.start + np.arange(profile.shape[1])
        allowed = (max(finding.start, splits[0]) < splits) & (splits < finding.stop)
        evidence = profile[dense] * allowed
        if not evidence.any():
            locations.append(Location(known, splits[1], splits[-1]))
            continue
        plausible = splits[allowed & (evidence >= evidence.max() - LIKELIHOOD_95 * noise)]
        split = int(splits[first_peak(evidence)])
        locations.append(Location(split, plausible[0], plausible[-1]))
    return locations
