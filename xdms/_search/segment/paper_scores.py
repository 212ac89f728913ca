"""The paper's statistics in windows of time, judged by its limit laws or by shuffles."""

from typing import NamedTuple

import numpy as np

from ..._execute import Immediate
from ..._paper import diagnostics, laws
from ..._paper.moments import measure, standardise
from ..._paper.outcome import asymptotic_maps, join, locate
from ..._paper.types import CellFindings, PaperEvidence
from ..._permutation import ranks, shuffling
from ..._permutation.method import FittedRecord
from ..._permutation.types import Scores, Tally
from ..._series.blocks import usable
from ..._series.cells import CellSeries
from ..._series.record import Record
from ..._series.regression import ratio
from ..._shared.options import Options
from ..._shared.ranks import rank_first, rank_pvalue
from ..._shared.types import Array, Block, merge
from .windows import Candidate, Span


class Answer(NamedTuple):
    """What one window holds."""

    start: int
    stop: int
    trim: int
    statistics: Array  # (max² or sum, data then shuffles)
    profile: Array  # (max² or sum, step)
    #: The cells' positions, p-values and q-values, if they were asked for.
    maps: dict[str, Array]


def examine(
    run: Immediate, fitted: FittedRecord, spans: list[Span], splits: tuple[int, ...] = ()
) -> list[Answer]:
    """One pass serves all spans. Given a split in each, it maps the cells too."""
    record, options, maps = fitted.record, fitted.record.options, bool(splits)
    windows = np.array(
        [(a, b, max(1, min(options.trim(b - a), (b - a - 1) // 2))) for a, b in spans]
    )
    if splits:  # a boundary that hid the change would hide its cells
        room = np.abs(windows[:, :2] - np.array(splits)[:, None])
        windows[:, 2] = np.clip(room.min(axis=1), 1, windows[:, 2])
    if options.resampled:
        asked = [fitted.window(*own) for own in windows.tolist()]
        scores = run.reduce(
            "resample", shuffling.score, record, fitted.shuffles(), asked, maps=maps
        )
    else:
        scores = run.reduce("cusums", cusums, record, windows=windows, maps=maps)
    answers, first = [], 0
    for w, (start, stop, trim) in enumerate(windows.tolist()):
        m, found = stop - start, {}
        if maps:
            cells = join(scores.cells[w])
            found = {"position": cells.position} | (
                ranks.cell_maps(cells.statistic, scores, w)
                if options.resampled
                else asymptotic_maps(cells.statistic, options.gamma, m, trim)
            )
        profile = scores.profiles[:, first : first + m]
        answers.append(Answer(start, stop, trim, scores.statistics[..., w], profile, found))
        first += m
    return answers


def cusums(block: Block, record: Record, windows: Array, maps: bool) -> Scores | None:
    """The paper's statistics in each window, with each cell's scale taken from the whole record.

    Short windows could not estimate the scale well enough for the limit laws.
    """
    parts = [_cusum_tile(series, record, windows, maps) for series in usable(block, record)]
    return merge(*parts)


def _cusum_tile(series: CellSeries, record: Record, windows: Array, maps: bool) -> Scores:
    options, tile = record.options, Block(series.values, series.weights, series.position)
    scaling = standardise(measure(tile, options, record.n), series.weights, options)
    running = np.zeros((record.n + 1, series.weights.size))
    np.cumsum(series.values * (scaling.inverse * np.sqrt(scaling.gain)), axis=0, out=running[1:])
    maxima, totals, profiles, cells = *np.zeros((2, 1, len(windows))), [], []
    for w, (start, stop, trim) in enumerate(windows):
        m = stop - start
        k = np.arange(m)[:, None]
        squares = (
            running[start:stop] - running[start] - k / m * (running[stop] - running[start])
        ) ** 2
        for_sum = ratio(m * squares, k * (m - k))
        for_max = for_sum if options.gamma else squares / m
        largest, sums = (
            for_max[trim : m - trim + 1].max(axis=0),
            np.einsum("tc,c->t", for_sum, series.weights),
        )
        maxima[0, w], totals[0, w] = largest.max(), sums.sum()
        profiles.append([for_max.max(axis=1), sums])
        if maps:
            cells.append((CellFindings(series.position, np.sqrt(largest), *np.empty((2, 0))),))
    return Scores(
        Tally(maxima, totals, np.empty(0)), np.concatenate(profiles, axis=1), tuple(cells)
    )


class Verdicts(NamedTuple):
    pvalues: Array  # of each window on its own
    candidates: list[Candidate]


def _shares(answers: list[Answer]) -> Array:
    """The log of each window's share of the level. Each layer gets about the same."""
    lengths = np.array([own.stop - own.start for own in answers])
    return np.log(lengths / lengths.sum())


def _candidates(answers: list[Answer], *columns: Array) -> list[Candidate]:
    return [
        Candidate(
            float(adjusted), own.start, own.start + locate(own.profile, *tails), own.stop, strength
        )
        for own, adjusted, strength, *tails in zip(answers, *columns, strict=True)
    ]


def by_shuffles(answers: list[Answer], options: Options) -> Verdicts:
    """Adjust by the strongest window of each shuffle."""
    statistics = np.stack([own.statistics for own in answers], axis=-1)
    tails = ranks.fit_tails(statistics, options.combine, symmetric=True)
    weighted = _shares(answers) - tails.both
    adjusted = rank_pvalue(weighted[0], weighted[1:].max(axis=1))
    candidates = _candidates(answers, adjusted, weighted[0], tails.of_max[0], tails.of_sum[0])
    return Verdicts(np.array([rank_first(-own) for own in tails.both.T]), candidates)


def by_limit_laws(answers: list[Answer], evidence: PaperEvidence, options: Options) -> Verdicts:
    """Adjust by Bonferroni's rule.

    That goes far into the tails, where the sum's normal law is too thin, so a gamma law with the
    skewness of a sum of squared Brownian bridges takes its place.
    """
    n, p = int(np.count_nonzero(evidence.census.present)), evidence.census.used
    maxima, sums = np.transpose([own.statistics[:, 0] for own in answers])
    moments = diagnostics.trace_and_fourth(evidence)
    shape = diagnostics.effective_features(evidence) / 3
    log_max, log_sum = np.empty(len(answers)), np.full(len(answers), np.nan)
    for w, answer in enumerate(answers):
        m = answer.stop - answer.start
        log_max[w] = laws.log_max_tail(np.sqrt(maxima[w]), options.gamma, m, answer.trim, p)
        if options.variance == "difference":
            excess = sums[w] * diagnostics.weight_scale(evidence) - p * (m - 1) * (n + 2) / (n - 1)
            z = excess / np.sqrt(laws.sum_variance(m, p, *moments).value)
            log_sum[w] = laws.log_gamma_tail(shape + z * np.sqrt(shape), shape)
    log_p = log_max
    if options.variance == "difference":
        log_p = laws.combine(log_max, log_sum, options.combine)
    strength = _shares(answers) - log_p
    adjusted = np.exp(np.minimum(-strength, 0))
    return Verdicts(np.exp(log_p), _candidates(answers, adjusted, strength, log_max, log_sum))
