"""Seeded binary segmentation: which windows to test, and which changes they show."""

import itertools
from typing import NamedTuple

import numpy as np

from .._null import ranks
from .._null.types import Scores, Test
from .._options import Options
from .._paper import diagnostics, laws
from .._paper.outcome import locate
from .._paper.types import Evidence
from .._types import Array


def seeded_windows(n: int, shortest: int) -> list[tuple[int, int]]:
    """The whole record, its halves, its quarters and so on, each layer overlapping by half."""
    windows, parts = [(0, n)], 4
    while 2 * n >= shortest * parts:
        windows += [(i * n // parts, (i + 2) * n // parts) for i in range(parts - 1)]
        parts *= 2
    return windows


class Verdicts(NamedTuple):
    """One value for each window."""

    pvalue: Array  # on its own
    adjusted: Array  # for having searched all windows
    strength: Array  # orders windows whose p-values are equal
    split: Array


def window_profiles(scores: Scores, windows: Array) -> list[Array]:
    return np.split(scores.profiles, np.cumsum(windows[:-1, 1] - windows[:-1, 0]), axis=1)


def _splits(scores: Scores, windows: Array, log_max: Array, log_sum: Array) -> Array:
    rows = zip(window_profiles(scores, windows), log_max, log_sum, strict=True)
    return windows[:, 0] + [locate(*row) for row in rows]


def local_profiles(scores: Scores, windows: Array, splits: tuple[int, ...]) -> Array:
    """At each step, the evidence in the window between the nearest change's neighbours."""
    edges = [0, *((a + b + 1) // 2 for a, b in itertools.pairwise(splits)), windows[-1, 1]]
    pieces = zip(
        window_profiles(scores, windows), windows[:, 0], itertools.pairwise(edges), strict=True
    )
    return np.hstack([profile[:, a - start : b - start] for profile, start, (a, b) in pieces])


def _shares(windows: Array) -> Array:
    """The log of each window's share of the level. Each layer gets about the same."""
    lengths = windows[:, 1] - windows[:, 0]
    return np.log(lengths / lengths.sum())


def by_resamples(scores: Scores, windows: Array, lengths: Array, options: Options) -> Verdicts:
    """Adjust by the strongest window of each resample. `lengths` are in bins."""
    tails = ranks.fit_tails(scores.statistics, options, lengths, symmetric=True)
    ranked = -tails.abrupt
    weighted = ranked + _shares(windows)
    return Verdicts(
        np.array([ranks.rank_pvalue(column[0], column[1:]) for column in ranked.T]),
        ranks.rank_pvalue(weighted[0], weighted[1:].max(axis=1)),
        weighted[0],
        _splits(scores, windows, tails.of_max[0], tails.of_sum[0]),
    )


def by_limit_laws(scores: Scores, windows: Array, evidence: Evidence, options: Options) -> Verdicts:
    """Adjust by Bonferroni's rule.

    That goes far into the tails, where the sum's normal law is too thin, so a gamma law with the
    skewness of a sum of squared Brownian bridges takes its place.
    """
    n, p = int(np.count_nonzero(evidence.census.present)), evidence.census.used
    maxima, sums = scores.statistics[[Test.MAX, Test.SUM], 0]
    moments = diagnostics.trace_and_fourth(evidence)
    shape = diagnostics.effective_features(evidence) / 3
    log_max, log_sum = np.empty(len(windows)), np.full(len(windows), np.nan)
    for w, (start, stop, trim) in enumerate(windows):
        m = stop - start
        log_max[w] = laws.log_max_tail(np.sqrt(maxima[w]), options.gamma, m, trim, p)
        if options.variance == "difference":
            excess = sums[w] * diagnostics.weight_scale(evidence) - p * (m - 1) * (n + 2) / (n - 1)
            z = excess / np.sqrt(laws.sum_variance(m, p, *moments).value)
            log_sum[w] = laws.log_gamma_tail(shape + z * np.sqrt(shape), shape)
    log_p = (
        log_max
        if options.variance == "bartlett"
        else laws.combine(log_max, log_sum, options.combine)
    )
    strength = _shares(windows) - log_p
    splits = _splits(scores, windows, log_max, log_sum)
    return Verdicts(np.exp(log_p), np.exp(np.minimum(-strength, 0)), strength, splits)


class Finding(NamedTuple):
    """The window that shows a change, and its adjusted p-value."""

    pvalue: float
    start: int
    split: int
    stop: int


def pick(verdicts: Verdicts, windows: Array, alpha: float) -> dict[int, Finding]:
    """Take the strongest window's split, set aside the windows that it explains, and go on."""
    found: dict[int, Finding] = {}
    for w in np.argsort(-verdicts.strength, kind="stable"):
        (start, stop, _), own = windows[w], int(verdicts.split[w])
        edge = (stop - start) // 10  # a change this near the edge hardly affects the window
        explained = any(start + edge < k < stop - edge or abs(k - own) <= edge for k in found)
        if verdicts.adjusted[w] <= alpha and not explained:
            found[own] = Finding(float(verdicts.adjusted[w]), int(start), own, int(stop))
    return dict(sorted(found.items()))


def flanks(splits: tuple[int, ...], n: int, length: int) -> list[tuple[int, int]]:
    """The windows that end and begin at each split. They part the two ends of a brief shift."""
    return [(a, a + length) for k in splits for a in (k - length, k) if 0 <= a <= n - length]


def between_neighbours(splits: tuple[int, ...], n: int) -> list[tuple[int, int]]:
    bounds = (0, *splits, n)
    return list(zip(bounds, bounds[2:], strict=False))
