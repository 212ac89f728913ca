"""Seeded binary segmentation: which windows to test, and which changes they show."""

import itertools
from typing import NamedTuple

import numpy as np

from ..._null import ranks
from ..._null.types import Test
from ..._paper import diagnostics, laws
from ..._paper.outcome import locate
from ..._paper.types import Evidence
from ..._shared.options import Options
from ..._shared.types import Array


def seeded_windows(n: int, shortest: int) -> list[tuple[int, int]]:
    """The whole record, its halves, its quarters and so on, each layer overlapping by half."""
    windows, parts = [(0, n)], 4
    while 2 * n >= shortest * parts:
        windows += [(i * n // parts, (i + 2) * n // parts) for i in range(parts - 1)]
        parts *= 2
    return windows


class Answer(NamedTuple):
    """What one window holds."""

    start: int  # in steps
    stop: int
    n_bins: int
    trim: int  # in bins
    summed: float  # splits in each total of the sum test
    statistics: Array  # (`Test`, data then resamples)
    profile: Array  # (max² or sum, step)
    #: The cells' positions, p-values and q-values, if they were asked for.
    maps: dict[str, Array]


class Verdicts(NamedTuple):
    """One value for each window."""

    pvalue: Array  # on its own
    adjusted: Array  # for having searched all windows
    strength: Array  # orders windows whose p-values are equal
    split: Array


def _splits(answers: list[Answer], log_max: Array, log_sum: Array) -> Array:
    rows = zip(answers, log_max, log_sum, strict=True)
    return np.array([own.start + locate(own.profile, *tails) for own, *tails in rows])


def local_profiles(answers: list[Answer], splits: tuple[int, ...]) -> Array:
    """At each step, the evidence in the window between the nearest change's neighbours."""
    edges = [0, *((a + b + 1) // 2 for a, b in itertools.pairwise(splits)), answers[-1].stop]
    pieces = zip(answers, itertools.pairwise(edges), strict=True)
    return np.hstack([own.profile[:, a - own.start : b - own.start] for own, (a, b) in pieces])


def _shares(answers: list[Answer]) -> Array:
    """The log of each window's share of the level. Each layer gets about the same."""
    lengths = np.array([own.stop - own.start for own in answers])
    return np.log(lengths / lengths.sum())


def by_resamples(answers: list[Answer], options: Options) -> Verdicts:
    """Adjust by the strongest window of each resample."""
    statistics = np.stack([own.statistics for own in answers], axis=-1)
    lengths = np.array([own.n_bins for own in answers])
    tails = ranks.fit_tails(statistics, options, lengths, symmetric=True)
    weighted = _shares(answers) - tails.abrupt
    return Verdicts(
        np.array([ranks.rank_first(column) for column in tails.abrupt.T]),
        ranks.rank_pvalue(weighted[0], weighted[1:].max(axis=1)),
        weighted[0],
        _splits(answers, tails.of_max[0], tails.of_sum[0]),
    )


def by_limit_laws(answers: list[Answer], evidence: Evidence, options: Options) -> Verdicts:
    """Adjust by Bonferroni's rule.

    That goes far into the tails, where the sum's normal law is too thin, so a gamma law with the
    skewness of a sum of squared Brownian bridges takes its place.
    """
    n, p = int(np.count_nonzero(evidence.census.present)), evidence.census.used
    maxima, sums = np.transpose([own.statistics[[Test.MAX, Test.SUM], 0] for own in answers])
    moments = diagnostics.trace_and_fourth(evidence)
    shape = diagnostics.effective_features(evidence) / 3
    log_max, log_sum = np.empty(len(answers)), np.full(len(answers), np.nan)
    for w, answer in enumerate(answers):
        m, trim = answer.n_bins, answer.trim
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
    strength = _shares(answers) - log_p
    splits = _splits(answers, log_max, log_sum)
    return Verdicts(np.exp(log_p), np.exp(np.minimum(-strength, 0)), strength, splits)


class Finding(NamedTuple):
    """The window that shows a change, and its adjusted p-value."""

    pvalue: float
    start: int
    split: int
    stop: int


def pick(verdicts: Verdicts, answers: list[Answer], alpha: float) -> dict[int, Finding]:
    """Take the strongest window's split, set aside the windows that it explains, and go on."""
    found: dict[int, Finding] = {}
    for w in np.argsort(-verdicts.strength, kind="stable"):
        start, stop, own = answers[w].start, answers[w].stop, int(verdicts.split[w])
        edge = (stop - start) // 10  # a change this near the edge hardly affects the window
        explained = any(start + edge < k < stop - edge or abs(k - own) <= edge for k in found)
        if verdicts.adjusted[w] <= alpha and not explained:
            found[own] = Finding(float(verdicts.adjusted[w]), int(start), own, int(stop))
    return dict(sorted(found.items()))


def flanks(splits: tuple[int, ...], n: int, length: int) -> list[tuple[int, int]]:
    """The windows that end and begin at each split. They part the two ends of a brief shift."""
    return [(a, a + length) for k in splits for a in (k - length, k) if 0 <= a <= n - length]


def between_neighbours(bounds: tuple[int, ...]) -> list[tuple[int, int]]:
    """The window around each of `bounds` but the first and the last."""
    return list(zip(bounds, bounds[2:], strict=False))
