"""The paper's statistics in windows of time, judged by its limit laws or by shuffles."""

from typing import NamedTuple

import numpy as np

from ..._execute import Immediate
from ..._paper import diagnostics, laws, outcome
from ..._paper.moments import measure, standardise
from ..._permutation import ranks, shuffling
from ..._permutation.method import FittedRecord
from ..._permutation.scores import trim_of
from ..._permutation.types import Scores, Tally
from ..._series.blocks import usable
from ..._series.cells import CellSeries
from ..._series.record import Record
from ..._series.regression import step_gains
from ..._shared.assumptions import effective_features
from ..._shared.noise_sums import NoiseSums
from ..._shared.options import Options
from ..._shared.outcome import CellFindings
from ..._shared.ranks import rank_first, rank_pvalue
from ..._shared.types import Array, Block, merge
from .paper_windows import Candidate, Span


class TrimmedSpan(NamedTuple):
    """A window, and the steps that the max test leaves out at each of its ends."""

    start: int
    stop: int
    trim: int


class WindowScores(NamedTuple):
    """What the field shows in one window."""

    start: int
    stop: int
    trim: int
    statistics: Array  # (max² or sum, data then any shuffles)
    profiles: Array  # (max² or sum, step)
    #: The cells' positions, p-values and q-values, if they were asked for.
    maps: dict[str, Array]


def examine(
    run: Immediate, fitted: FittedRecord, spans: list[Span], splits: tuple[int, ...] = ()
) -> list[WindowScores]:
    """Return the scores in each span, from one pass. Given a split in each, map the cells too."""
    record, options, maps = fitted.record, fitted.record.options, bool(splits)
    windows = [TrimmedSpan(start, stop, trim_of(options, stop - start)) for start, stop in spans]
    if splits:
        windows = [_reaching(window, split) for window, split in zip(windows, splits, strict=True)]
    if options.resampled:
        regressions = [fitted.window(window.start, window.stop, window.trim) for window in windows]
        scores = run.reduce(
            "resample", shuffling.score, record, fitted.shuffles(), regressions, maps=maps
        )
    else:
        scores = run.reduce("cusums", _score_block, record, windows=windows, maps=maps)

    ends = np.cumsum([window.stop - window.start for window in windows])
    profiles = np.split(scores.profiles, ends[:-1], axis=1)
    return [
        WindowScores(
            start=window.start,
            stop=window.stop,
            trim=window.trim,
            statistics=scores.statistics(number),
            profiles=profiles[number],
            maps=_cell_maps(scores, number, window, options) if maps else {},
        )
        for number, window in enumerate(windows)
    ]


def _reaching(window: TrimmedSpan, split: int) -> TrimmedSpan:
    """Return the window trimmed by no more than leaves the split in reach of the max test."""
    room = min(abs(split - window.start), abs(window.stop - split))
    return window._replace(trim=max(1, min(room, window.trim)))


def _cell_maps(
    scores: Scores, number: int, window: TrimmedSpan, options: Options
) -> dict[str, Array]:
    """Return the cells' positions, p-values and q-values in the window of that number."""
    cells = scores.findings(number)
    if options.resampled:
        maps = ranks.cell_maps(cells.statistic, scores, number)
    else:
        length = window.stop - window.start
        maps = outcome.cell_maps(cells.statistic, options.gamma, length, window.trim)
    return {"position": cells.position} | maps


def _score_block(
    block: Block, record: Record, windows: list[TrimmedSpan], maps: bool
) -> Scores | None:
    """Return a block's scores in each window, with no shuffles."""
    return merge(*(_score_tile(series, record, windows, maps) for series in usable(block, record)))


def _score_tile(
    series: CellSeries, record: Record, windows: list[TrimmedSpan], maps: bool
) -> Scores:
    """Return some cells' scores, with each cell's scale taken from the whole record.

    Short windows could not estimate the scale well enough for the limit laws.
    """
    options, tile = record.options, Block(series.values, series.weights, series.position)
    scaling = standardise(measure(tile, options, record.n), series.weights, options)
    scaled = series.values * (scaling.inverse * np.sqrt(scaling.gain))
    maxima, totals = np.zeros((2, 1, len(windows)))
    profiles, cells = [], []
    for number, (start, stop, trim) in enumerate(windows):
        values, m = scaled[start:stop], stop - start
        # C² for γ = 0.5 is the sum of squares that a step explains.
        for_sum = step_gains(values - values.mean(axis=0), np.ones((m, 1), bool))
        share = np.arange(m)[:, None] / m
        for_max = for_sum if options.gamma else for_sum * (share * (1 - share))
        largest = for_max[trim : m - trim + 1].max(axis=0)
        sum_profile = np.einsum("tc,c->t", for_sum, series.weights)
        maxima[0, number], totals[0, number] = largest.max(), sum_profile.sum()
        profiles.append([for_max.max(axis=1), sum_profile])
        if maps:
            unused = np.empty(0)
            cells.append((CellFindings(series.position, np.sqrt(largest), unused, unused),))
    tally = Tally(maxima, totals, histogram=np.empty(0))
    return Scores(tally, np.concatenate(profiles, axis=1), tuple(cells))


class WindowTests(NamedTuple):
    """The tests of several windows."""

    pvalues: Array  # (window,): of each as if it were the only one
    candidates: list[Candidate]  # with p-values that allow for all of them


def _log_shares(windows: list[WindowScores]) -> Array:
    """Return the log of each window's share of the level. It is in proportion to its length.

    So the halves together get about as much as the quarters together, and so on.
    """
    lengths = np.array([window.stop - window.start for window in windows])
    return np.log(lengths / lengths.sum())


def _candidates(
    windows: list[WindowScores], adjusted: Array, strength: Array, log_max: Array, log_sum: Array
) -> list[Candidate]:
    """Return each window with its best split.

    The arrays are (window,): the adjusted p-value, the strength, and each statistic's log p-value.
    """
    return [
        Candidate(
            pvalue=float(adjusted[i]),
            start=window.start,
            split=window.start + outcome.locate(window.profiles, log_max[i], log_sum[i]),
            stop=window.stop,
            strength=strength[i],
        )
        for i, window in enumerate(windows)
    ]


def by_shuffles(windows: list[WindowScores], options: Options) -> WindowTests:
    """Return the windows' tests, adjusted by ranking among each shuffle's strongest window."""
    statistics = np.stack([window.statistics for window in windows], axis=-1)
    tails = ranks.fit_tails(statistics, options.combine, symmetric=True)
    strength = _log_shares(windows) - tails.both  # (data then shuffles, window)
    adjusted = rank_pvalue(strength[0], strength[1:].max(axis=1))
    candidates = _candidates(windows, adjusted, strength[0], tails.of_max[0], tails.of_sum[0])
    return WindowTests(np.array([rank_first(-log_p) for log_p in tails.both.T]), candidates)


def by_limit_laws(windows: list[WindowScores], noise: NoiseSums, options: Options) -> WindowTests:
    """Return the windows' tests, adjusted by Bonferroni's rule.

    That goes far into the tails, where the sum's normal law is too thin, so a gamma law with the
    skewness of a sum of squared Brownian bridges takes its place.
    """
    n_steps, n_cells = noise.census.n_steps, noise.census.used
    trace, fourth = diagnostics.trace_and_fourth(noise)
    gamma_shape = effective_features(noise) / 3
    log_max, log_sum = np.empty(len(windows)), np.full(len(windows), np.nan)
    for i, window in enumerate(windows):
        length = window.stop - window.start
        max_squared, total = window.statistics[:, 0]
        log_max[i] = laws.log_max_tail(
            np.sqrt(max_squared), options.gamma, length, window.trim, n_cells
        )
        if options.variance == "difference":
            expected = n_cells * (length - 1) * (n_steps + 2) / (n_steps - 1)
            excess = total * noise.weight_scale - expected
            z = excess / np.sqrt(laws.sum_variance(length, n_cells, trace, fourth).value)
            log_sum[i] = laws.log_gamma_tail(gamma_shape + z * np.sqrt(gamma_shape), gamma_shape)
    log_p = log_max
    if options.variance == "difference":
        log_p = laws.combine(log_max, log_sum, options.combine)
    strength = _log_shares(windows) - log_p
    adjusted = np.exp(np.minimum(-strength, 0))
    return WindowTests(np.exp(log_p), _candidates(windows, adjusted, strength, log_max, log_sum))
