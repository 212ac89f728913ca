"""Several changes in one series, judged together.

Tested one at a time, each of many steps passes for memory in the noise that the others make. So
here the noise is fitted net of all of them (Cho and Fryzlewicz, J. Time Ser. Anal. 45, 2024). With
ℓ(M | f) the log likelihood of `likelihood` under the spectrum f, with a set M of changes fitted,

    score(M) = (1 − |M|/D) · log(Σ prior(f) · exp ℓ(M | f) / the same without M)
               − |M| · (log n + penalty)

The sum is over all spectra, drifts included, and over fitting a line, a parabola or neither. So a
smooth drift is not cut into steps, and the score is a log Bayes factor for M.
A ramp costs log n more than a step, for its second date.

Dynamic programming proposes more dates than are needed (Auger and Lawrence, Bull. Math. Biol. 51,
1989), and `prune` takes them away one at a time. `refine` can then move each, or make it a ramp.
Positions here count the series' values, which skips any gaps.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._series.regression import COLLINEAR, ratio, span
from .._series.robust import Binned, jump_scale
from .._shared.types import Array, first_peak
from . import noise
from .evidence import log_sum
from .likelihood import PENALTY
from .noise import Memory
from .whitening import cosines
from .window import Window

#: A series has at most one change for every so many values, and no more than the most.
_VALUES_EACH, _MOST_CHANGES = 6, 40
#: Dates are proposed while each takes this many variances from the sum of squares.
_LEAST_GAIN = 6.0
#: A line and a parabola may be fitted too. Each costs its penalty, and its prior odds.
_CURVE_TERMS, _COST_OF_TERM = 2, PENALTY + 1.0
#: The columns that follow the moves: those terms, and the series.
_N_TRAILING = _CURVE_TERMS + 1
#: In scales of the noise. A bin inside a larger jump may hold steps from both sides of a change.
_CUT_BY_A_STEP = 8.0
#: The most rounds of `refine`.
_ROUNDS = 3
#: A step's date is scored this many values to either side.
_NEAR = 6
_ALL_CLASSES = Memory(noise.NATURAL_CLASSES + noise.DRIFT_CLASSES)


class Move(NamedTuple):
    """One change of a set, by the first and the last position at which the level moves.

    For a step they are the same.
    """

    start: int
    end: int


class Score(NamedTuple):
    """The score of a set of changes, and the fit of the noise that goes with it."""

    #: score(M) of the module's formula.
    total: float
    #: The probability of a drift, a line or a parabola beside the changes.
    drift: float
    #: The number of the likeliest spectrum, and that of the curve's terms that go with it.
    spectrum: int
    n_curve_terms: int


def _segment_gains(values: Array, time: Array, shortest: int) -> list[Array]:
    """Return the squares that a level, and that a line, explain in each (start, stop) stretch."""

    def sums(terms: Array) -> Array:
        running = np.append(0, np.cumsum(terms))
        return running - running[:, None]

    length = np.maximum(sums(np.ones(values.size)), 1)
    total, mean_time = sums(values), sums(time) / length
    of_level = total**2 / length
    spread = sums(time**2) - length * mean_time**2
    of_slope = ratio((sums(values * time) - total * mean_time) ** 2, spread, COLLINEAR)
    return [
        np.where(length >= shortest, of_level, -np.inf),
        np.where(length >= 2 * shortest, of_level + of_slope, -np.inf),
    ]


def _partition(gains: Array, least_gain: float, most: int) -> list[int]:
    """Return the best dates at which to cut, the last first, given each (start, stop) gain.

    Each date must gain `least_gain`, and there are at most `most`.
    """
    n_values = len(gains) - 1
    by_stop = np.ascontiguousarray(gains.T)
    best, last_cuts, totals = gains[0], list[Array](), [gains[0, -1]]
    while len(last_cuts) < most:
        candidates = by_stop + best
        last_cuts.append(candidates.argmax(axis=1))
        best = candidates[np.arange(n_values + 1), last_cuts[-1]]
        totals.append(best[-1] - least_gain * len(last_cuts))
        if len(totals) - np.argmax(totals) > 2:  # the two ends of a pulse gain only together
            break
    dates = [n_values]
    for cuts in reversed(last_cuts[: np.argmax(totals)]):
        dates.append(int(cuts[dates[-1]]))
    return dates[1:]


def _whole_bins(window: Window, values: Array, observed: Array) -> Array:
    """Return the observed bins, less any that a large step has cut in two."""
    rows = np.flatnonzero(observed)
    if window.n_bins == window.stop - window.start or rows.size < 5:
        return rows
    series = values[rows]
    across = np.pad(np.abs(series[2:] - series[:-2]), 1)
    scale = jump_scale(series[:, None], np.ones((rows.size, 1), bool))
    is_largest = (across > np.roll(across, 1)) & (across >= np.roll(across, -1))
    return rows[~(is_largest & (across > _CUT_BY_A_STEP * scale))]


def move_columns(moves: Sequence[Move], time: Array, *, is_kink: bool) -> Array:
    """Return one regression column for each move, as (time, move).

    A column is 0 before its move. After a kink it rises with time; otherwise it rises evenly to 1
    at the end of the move, and stays there.
    """
    start, end = np.array(moves, int).reshape(-1, 2).T
    rise = np.maximum(time[:, None] - time[start - 1], 0)
    if is_kink:
        return rise
    return np.minimum(rise / (time[end] - time[start - 1]), 1)


class SeriesSearch:
    """Looks for the set of changes that describes one series of a window best."""

    def __init__(self, window: Window, one: Binned, shortest: int, kinks: bool) -> None:
        """`one` holds the series. Changes are steps or `kinks`, `shortest` values apart or more."""
        values, observed, self._trust = one.values[:, 0], one.observed[:, 0], float(one.trust[0])
        self.rows = _whole_bins(window, values, observed)
        self._time, self._shortest = window.time[self.rows], shortest
        self._is_kink = kinks
        self._design = span(window.design[self.rows], 1e-6) if self.rows.size else window.design[:0]
        self._curve = window.next_terms(_CURVE_TERMS)[self.rows]
        series = values[self.rows] - values[self.rows].sum() / max(self.rows.size, 1)
        series = series - self._design @ (self._design.T @ series)
        self._series = ratio(series, np.sqrt(series @ series), COLLINEAR)
        self._degrees = self.rows.size - 1 - self._design.shape[1]
        self._most = min(self._degrees // _VALUES_EACH, _MOST_CHANGES)

    @cached_property
    def _weights(self) -> Array:
        """1 / f(ω), as (spectrum, cosine)."""
        return 1 / noise.spectra_of(_ALL_CLASSES.classes, self.rows.size, self.rows.size)

    def _columns(self, moves: list[Move]) -> Array:
        return move_columns(moves, self._time, is_kink=self._is_kink)

    def _gram(self, moves: list[Move]) -> Array:
        """Return the products of the design, the moves, the curve and the series, by spectrum."""
        table = [self._design, self._columns(moves), self._curve, self._series[:, None]]
        terms = cosines(np.hstack(table))
        n_terms = terms.shape[1]
        pairs = (terms[:, :, None] * terms[:, None, :]).reshape(-1, n_terms**2)
        gram = (self._weights @ pairs).reshape(-1, n_terms, n_terms)
        return gram * (1 + 1e-10 * np.eye(n_terms)) + 1e-200 * np.eye(n_terms)

    @cached_property
    def _constants(self) -> Array:
        """log prior(f) − ½ log |Σ| − ½ log |XᵀΣ⁻¹X|, for each spectrum."""
        n_design = self._design.shape[1]
        of_design = np.linalg.slogdet(self._gram([])[:, :n_design, :n_design])[1]
        log_prior = np.repeat(_ALL_CLASSES.log_prior, len(noise.FAST))
        return log_prior + (np.log(self._weights).sum(axis=1) - of_design) / 2

    def _log_likelihoods(self, rss: Array) -> Array:
        return self._constants - self._degrees / 2 * np.log(np.maximum(rss, 1e-14))

    def _by_curve(self, products: Array) -> Array:
        """Return log likelihoods as (…, number of the curve's terms that are fitted, spectrum).

        `products` is (…, spectrum, column, column): of those terms and the series, net of all else.
        """
        logs = [self._log_likelihoods(products[..., -1, -1])]
        for n_terms in range(1, _CURVE_TERMS + 1):
            term, with_rest = products[..., :1, :1], products[..., :1, 1:]
            products = products[..., 1:, 1:] - ratio(with_rest * with_rest.swapaxes(-1, -2), term)
            logs.append(self._log_likelihoods(products[..., -1, -1]) - n_terms * _COST_OF_TERM)
        return np.stack(logs, axis=-2)

    @cached_property
    def _of_nothing(self) -> Array:
        return self._by_curve(
            _swept(self._gram([]), self._design.shape[1])[:, -_N_TRAILING:, -_N_TRAILING:]
        )

    @property
    def drift_evidence(self) -> float:
        """The log Bayes factor of allowing for a line or a drift, where nothing else changes."""
        natural = self._of_nothing[0, : len(noise.NATURAL_CLASSES) * len(noise.FAST)]
        return float(log_sum(self._of_nothing.ravel()) - log_sum(natural))

    def _total(self, log_likelihoods: Array, n_moves: int) -> Array:
        """Return score(M), for sets of `n_moves` steps."""
        flat = log_likelihoods.reshape(*log_likelihoods.shape[:-2], -1)
        gain = self._trust * (log_sum(flat) - log_sum(self._of_nothing.ravel()))
        return gain * (1 - n_moves / self._degrees) - n_moves * (np.log(self.rows.size) + PENALTY)

    def score(self, moves: list[Move]) -> Score:
        swept = _swept(self._gram(moves), self._design.shape[1] + len(moves))
        logs = self._by_curve(swept[:, -_N_TRAILING:, -_N_TRAILING:])
        n_ramps = sum(move.end > move.start for move in moves)
        natural = logs[0, : len(noise.NATURAL_CLASSES) * len(noise.FAST)]
        return Score(
            total=float(self._total(logs, len(moves))) - n_ramps * np.log(self.rows.size),
            drift=1 - float(np.exp(log_sum(natural) - log_sum(logs.ravel()))),
            spectrum=int(logs.max(axis=0).argmax()),
            n_curve_terms=int(logs.max(axis=1).argmax()),
        )

    def propose(self) -> list[Move]:
        """Return steps that cut the series into levels, or into lines, with some to spare."""
        if self._most < 1 or self.rows.size < 4 * self._shortest or not self._series.any():
            return []
        variance = jump_scale(self._series[:, None], np.ones((self.rows.size, 1), bool))[0] ** 2
        least_gain = _LEAST_GAIN * max(variance, 1e-12)
        dates: list[int] = []
        for gains in _segment_gains(self._series, self._time, self._shortest):
            dates += _partition(gains, least_gain, self._most)
        return [Move(date, date) for date in sorted(set(dates))]

    def prune(self, steps: list[Move]) -> list[Move]:
        """Take away the least useful step again and again, and return the best set on the way."""
        if not steps:
            return []
        n_design = self._design.shape[1]
        swept = _swept(self._gram(steps), n_design + len(steps))[:, n_design:, n_design:]
        kept, best, best_total = list(steps), list[Move](), 0.0
        total = float(
            self._total(self._by_curve(swept[:, -_N_TRAILING:, -_N_TRAILING:]), len(kept))
        )
        while kept:
            too_close = np.diff([step.start for step in kept]) < self._shortest
            if total > best_total and not too_close.any() and len(kept) <= self._most:
                best, best_total = list(kept), total
            # Taking out a term with the coefficients b and the variance v adds b bᵀ / v.
            sizes = swept[:, :-_N_TRAILING, -_N_TRAILING:].swapaxes(0, 1)
            variances = -np.einsum("fkk->kf", swept[:, :-_N_TRAILING, :-_N_TRAILING])[
                ..., None, None
            ]
            without = (
                swept[:, -_N_TRAILING:, -_N_TRAILING:]
                + sizes[..., None] * sizes[..., None, :] / variances
            )
            totals = self._total(self._by_curve(without), len(kept) - 1)
            if too_close.any():
                crowded = np.append(too_close, False) | np.append(False, too_close)
                totals = np.where(crowded, totals, -np.inf)
            weakest = int(first_peak(np.exp(totals - totals.max())))
            total = float(totals[weakest])
            del kept[weakest]
            swept = _without_term(swept, weakest)
        return best

    def dates_of_strongest(self, moves: list[Move]) -> dict[int, float]:
        """Return the score at each date near the step that the set can least do without."""
        without = [self.score(moves[:number] + moves[number + 1 :]) for number in range(len(moves))]
        # Rounding must not decide between steps that are alike.
        number = int(np.argmin([round(score.total, 6) for score in without]))
        before, after, date = moves[:number], moves[number + 1 :], moves[number].start
        first = max(before[-1].end + 1 if before else 2, date - _NEAR)
        stop = min(after[0].start if after else self.rows.size - 1, date + _NEAR + 1)
        dates = range(first, stop)
        return {date: self.score([*before, Move(date, date), *after]).total for date in dates}

    @cached_property
    def _hinges(self) -> Array:
        """The cosine terms of max(t − t₀, 0), as (cosine, position of t₀)."""
        return cosines(np.maximum(self._time[:, None] - self._time, 0))

    def _best_moves(self, others: list[Move], first: int, last: int, fit: Score) -> list[Move]:
        """Return the best step, and the best ramp, between two positions and beside `others`."""
        root = np.sqrt(self._weights[fit.spectrum])[:, None]
        fixed = np.hstack(
            [self._design, self._columns(others), self._curve[:, : fit.n_curve_terms]]
        )
        basis = np.linalg.qr(cosines(fixed) * root)[0]
        hinges = self._hinges[:, first - 1 : last + 1] * root
        hinges -= basis @ (basis.T @ hinges)
        scores, gram = hinges.T @ (cosines(self._series[:, None]) * root)[:, 0], hinges.T @ hinges
        lengths = np.diag(gram)
        if self._is_kink:
            date = first + int(first_peak(ratio(scores**2, lengths, COLLINEAR**2)[:-1]))
            return [Move(date, date)]
        # Any ramp is the difference of two hinges, and a step is that of two neighbours.
        of_ramps = lengths[:, None] + lengths - 2 * gram
        gains = ratio((scores[:, None] - scores) ** 2, of_ramps, 1e-12 * lengths.max())
        date = first + int(first_peak(np.diagonal(gains, 1)))
        origin, end = divmod(int(first_peak(np.triu(gains, 3).ravel())), len(gains))
        ramps = [Move(first + origin, first + end - 1)] if end > origin else []
        return [Move(date, date), *ramps]

    def _alternatives(self, moves: list[Move], number: int, fit: Score) -> list[list[Move]]:
        """Return the sets in which one move, or it and the next, are replaced by one or none."""
        sets = [moves[:number] + moves[number + 1 :]]
        for n_replaced in range(1, min(3, len(moves) - number) + 1):
            before, after = moves[:number], moves[number + n_replaced :]
            first = before[-1].end + self._shortest if before else self._shortest
            last = (after[0].start if after else self.rows.size) - self._shortest
            if first <= last:
                best = self._best_moves(before + after, first, last, fit)
                sets += [[*before, move, *after] for move in best]
        return [candidate for candidate in sets if candidate != moves]

    def refine(self, moves: list[Move]) -> list[Move]:
        """Move, drop or join the changes, one at a time, as long as the score rises."""
        best = self.score(moves) if moves else None
        for _ in range(_ROUNDS):
            at_start, number = moves, 0
            while best and number < len(moves):
                for candidate in self._alternatives(moves, number, best):
                    if (score := self.score(candidate)).total > best.total + 1e-6:
                        moves, best = candidate, score
                number += 1
            if moves == at_start:
                break
        return moves


def _swept(gram: Array, n_terms: int) -> Array:
    """Regress the later columns of (spectrum, column, column) products on the first `n_terms`.

    The result holds −(XᵀX)⁻¹, the coefficients, and the products of the residuals, in the places
    of XᵀX, XᵀY and YᵀY (Goodnight, Am. Stat. 33, 1979).
    """
    fitted, rest = slice(n_terms), slice(n_terms, None)
    swept = np.empty_like(gram)
    swept[:, fitted, fitted] = -np.linalg.inv(gram[:, fitted, fitted])
    swept[:, fitted, rest] = -swept[:, fitted, fitted] @ gram[:, fitted, rest]
    swept[:, rest, fitted] = swept[:, fitted, rest].swapaxes(1, 2)
    swept[:, rest, rest] = gram[:, rest, rest] - gram[:, rest, fitted] @ swept[:, fitted, rest]
    return swept


def _without_term(swept: Array, term: int) -> Array:
    """Return what `_swept` would have given had one of its terms not been there."""
    others = np.delete(np.arange(swept.shape[1]), term)
    column = swept[:, others, term]
    change = column[:, :, None] * column[:, None, :] / swept[:, term, term, None, None]
    return np.asarray(swept[:, others[:, None], others] - change)
