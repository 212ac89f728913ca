"""The inner loops of the model, compiled. `engine_numpy` says what each entry point does.

`least_squares` takes `WIDTH` series at a time, side by side in the processor's vectors. An array
of *rows* is (row, series) for those, and `load` and `store` move one row. It forms Py under each
spectrum, and takes the products with all shapes from running sums of that.
"""

from typing import NamedTuple

import numpy as np

from .._engines.elementary import exp, largest, log
from .._engines.jit import aligned, entry, finite
from .._engines.simd import WIDTH, Vector, full, larger, load, smaller, store
from .._series.regression import COLLINEAR
from .._shared.types import Array
from .engine_numpy import GAIN_BY_CHANCE, LEAST_LOG, LeastSquares, Mixing, RatioSums
from .tables import Tables

#: The values of ℓ(s) that are best worked out at once. With fewer, threads wait for Python more.
VALUES_IN_A_FIT = 2**19
#: More than any RSS.
_VAST = 1e300


class _Rows(NamedTuple):
    """The working arrays of `least_squares`. Each is named with what its rows stand for."""

    terms: Array  # (cosine): the series' cosine terms
    squared_terms: Array  # (cosine)
    factors: Array  # (spectrum)
    scores: Array  # (spectrum and term): on the design, and last on the trend
    rss: Array  # (spectrum)
    filtered: Array  # (value, with two more at each end): the series over one slow spectrum
    even: Array  # (value in the first half): the part of that which the even cosines make
    odd: Array  # and the part which the odd ones make
    residuals: Array  # (bin): Py under one spectrum, which is 0 in the gaps
    hinges: Array  # (bin): its product with a hinge that starts there
    least: Array  # (shape): the least factor · RSS(s) over the fast parts so far


@finite
def _rows(count: int) -> Array:
    """Return so many rows of zeros."""
    return aligned(count * WIDTH).reshape(count, WIDTH)


@finite
def _side_by_side(by_series: Array, rows: Array) -> None:
    """Copy up to `WIDTH` series from (series, row) to `rows`."""
    for i in range(len(rows)):
        for series in range(len(by_series)):
            rows[i, series] = by_series[series, i]


@finite
def _one_by_one(rows: Array, by_series: Array) -> None:
    """Undo `_side_by_side`."""
    for i in range(len(rows)):
        for series in range(len(by_series)):
            by_series[series, i] = rows[i, series]


@finite
def _multiply(matrix: Array, rows: Array, used: range, product: Array) -> None:
    """Write `matrix[:, used] @ rows[used]` to `product`.

    It takes four sums at a time to keep the processor's units busy.
    """
    last = len(matrix) - 1
    for a in range(0, len(matrix), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        sum_a, sum_b, sum_c, sum_d = full(0.0), full(0.0), full(0.0), full(0.0)
        for i in used:
            row = load(rows, i)
            sum_a += row * matrix[a, i]
            sum_b += row * matrix[b, i]
            sum_c += row * matrix[c, i]
            sum_d += row * matrix[d, i]
        store(product, a, sum_a)
        store(product, b, sum_b)
        store(product, c, sum_c)
        store(product, d, sum_d)


@finite
def _fit_design(tables: Tables, mask: int, rows: _Rows) -> None:
    """Write the `scores` and the `rss` under every spectrum, as `whitening.project` gives them."""
    _, n_spectra, n_terms, n_cosines = tables.to_scores.shape
    cosines = range(n_cosines)
    for i in cosines:
        store(rows.squared_terms, i, load(rows.terms, i) * load(rows.terms, i))
    _multiply(tables.inverse_spectra, rows.squared_terms, cosines, rows.rss)
    _multiply(tables.to_scores[mask].reshape(-1, n_cosines), rows.terms, cosines, rows.scores)
    for spectrum in range(n_spectra):
        rss = load(rows.rss, spectrum)
        for term in range(n_terms - 1):
            score = load(rows.scores, spectrum * n_terms + term)
            rss -= score * score
        store(rows.rss, spectrum, larger(rss, COLLINEAR))


@finite
def _divide_by_slow_part(slow_filter: Array, rows: _Rows) -> None:
    """Write the `filtered` series, mirrored at both ends as cosines are.

    From the first half to the second, even cosines are mirrored and odd ones also change sign.
    """
    filtered, last = rows.filtered, len(rows.filtered) - 1
    first_half, n_cosines = slow_filter[: len(rows.even)], len(rows.terms)
    _multiply(first_half, rows.terms, range(0, n_cosines, 2), rows.odd)  # the first cosine is odd
    _multiply(first_half, rows.terms, range(1, n_cosines, 2), rows.even)
    for i in range(len(first_half)):
        store(filtered, 2 + i, load(rows.even, i) + load(rows.odd, i))
        store(filtered, last - 2 - i, load(rows.even, i) - load(rows.odd, i))
    for i in range(2):
        store(filtered, 1 - i, load(filtered, 2 + i))
        store(filtered, last - 1 + i, load(filtered, last - 2 - i))


@finite
def _weigh_residuals(tables: Tables, mask: int, spectrum: int, rows: _Rows) -> None:
    """Write the `residuals` Py = Σ⁻¹y − Σ⁻¹Q · scores."""
    weights = tables.fast_weights[spectrum % len(tables.fast_weights)]
    of_lag0, of_lag1, of_lag2 = weights[0], weights[1] / 2, weights[2] / 2
    bins, design, y = tables.bins[mask], tables.weighted_design[mask, spectrum], rows.filtered
    n_values, n_design = design.shape
    first_score = spectrum * (n_design + 1)
    two_before, before, at, after = load(y, 0), load(y, 1), load(y, 2), load(y, 3)
    for i in range(n_values):
        two_after = load(y, i + 4)
        weighted = at * of_lag0 + (before + after) * of_lag1 + (two_before + two_after) * of_lag2
        for term in range(n_design):
            weighted -= load(rows.scores, first_score + term) * design[i, term]
        store(rows.residuals, bins[i], weighted)
        two_before, before, at, after = before, at, after, two_after


@finite
def _keep_least(least: Array, shape: int, rss: Vector) -> Vector:
    """Enter a shape's `rss` if it is the least so far, and return it."""
    store(least, shape, smaller(load(least, shape), rss))
    return rss


@finite
def _try_shapes(tables: Tables, mask: int, spectrum: int, rows: _Rows) -> Vector:
    """Enter each shape's factor · RSS(s) in `least`. Return the best of those of one column.

    With w the `residuals`, their products with the shapes are, from the end backwards,

        step(t)   = w(t) + step(t + 1)
        fading(t) = w(t) + retained(t) · fading(t + 1)
        hinge(t)  = hinge(t + 1) + (time(t + 1) − time(t)) · step(t + 1)

    and a ramp is the difference of two hinges. The rows of `least` are the steps, any fading steps,
    the ramps, any steps on a trend, and any drifts.
    """
    time, retained, least = tables.time, tables.retained, rows.least
    inverse_norm, trend_correlation = (
        tables.inverse_norm[mask, spectrum],
        tables.trend_correlation[mask, spectrum],
    )
    inflation, n_terms = tables.inflation[mask, spectrum], tables.to_scores.shape[2]
    first_date, n_dates, last_bin = tables.dates[0], tables.dates.size, time.size - 1
    rss, factor = load(rows.rss, spectrum), load(rows.factors, spectrum)
    on_trend = load(rows.scores, (spectrum + 1) * n_terms - 1)
    rss_with_trend, best = rss - on_trend * on_trend, full(_VAST)

    step, fading, hinge = full(0.0), full(0.0), full(0.0)
    for t in range(last_bin, -1, -1):
        hinge += step * (time[min(t + 1, last_bin)] - time[t])
        store(rows.hinges, t, hinge)
        step += load(rows.residuals, t)
        if retained.size:
            fading = load(rows.residuals, t) + fading * retained[t]
        date = t - first_date
        if date < 0 or date >= n_dates:
            continue
        z = step * inverse_norm[date]
        best = smaller(best, _keep_least(least, date, (rss - z * z) * factor))
        if trend_correlation.size:
            z -= on_trend * trend_correlation[date]
            left = rss_with_trend - z * z * inflation[date]
            _keep_least(least, inverse_norm.size + date, left * factor)
        if retained.size:
            z = fading * inverse_norm[n_dates + date]
            best = smaller(best, _keep_least(least, n_dates + date, (rss - z * z) * factor))

    first_ramp = inverse_norm.size - tables.ramp_end.size
    for ramp in range(tables.ramp_end.size):
        before, end, shape = tables.ramp_before[ramp], tables.ramp_end[ramp], first_ramp + ramp
        rise = load(rows.hinges, before) - load(rows.hinges, end)
        z = rise * (inverse_norm[shape] / (time[end] - time[before]))
        best = smaller(best, _keep_least(least, shape, (rss - z * z) * factor))
    return best


@finite
def _try_drifts(tables: Tables, rows: _Rows) -> None:
    """Enter each drift's factor · RSS in `least`. It is that without a change, in its spectra."""
    n_of_noise, n_fast = tables.inverse_norm.shape[1], len(tables.fast_weights)
    first_drift = tables.inverse_norm.shape[2] + tables.trend_correlation.shape[2]
    for spectrum in range(n_of_noise, len(rows.rss)):
        rss = load(rows.rss, spectrum) * load(rows.factors, spectrum)
        _keep_least(rows.least, first_drift + (spectrum - n_of_noise) // n_fast, rss)


@entry
@finite
def least_squares(terms: Array, factors: Array, tables: Tables, squares: LeastSquares) -> None:
    n_masks, n_series, n_cosines = terms.shape
    n_classes, _, n_shapes = squares.by_shape.shape
    n_spectra, n_fast, n_bins = factors.shape[2], len(tables.fast_weights), tables.time.size
    n_values = n_cosines + 1
    rows = _Rows(
        terms=_rows(n_cosines),
        squared_terms=_rows(n_cosines),
        factors=_rows(n_spectra),
        scores=_rows(n_spectra * tables.to_scores.shape[2]),
        rss=_rows(n_spectra),
        filtered=_rows(n_values + 4),
        even=_rows((n_values + 1) // 2),
        odd=_rows((n_values + 1) // 2),
        residuals=_rows(n_bins),
        hinges=_rows(n_bins),
        least=_rows(n_shapes),
    )
    best = _rows(n_classes * n_fast)
    for mask in range(n_masks):
        rows.residuals[:] = 0
        for first in range(0, n_series, WIDTH):
            count = min(WIDTH, n_series - first)
            _side_by_side(terms[mask, first : first + count], rows.terms)
            _side_by_side(factors[mask, first : first + count], rows.factors)
            _fit_design(tables, mask, rows)
            place = mask * n_series + first
            for memory_class in range(n_classes):
                rows.least[:] = _VAST
                _divide_by_slow_part(tables.slow_filters[memory_class], rows)
                for spectrum in range(memory_class * n_fast, (memory_class + 1) * n_fast):
                    _weigh_residuals(tables, mask, spectrum, rows)
                    store(best, spectrum, _try_shapes(tables, mask, spectrum, rows))
                _try_drifts(tables, rows)
                _one_by_one(rows.least, squares.by_shape[memory_class, place : place + count])
            for j in range(count):
                for spectrum in range(n_spectra):
                    rss = rows.rss[spectrum, j] * rows.factors[spectrum, j]
                    squares.without_change[spectrum, place + j] = rss
                for spectrum in range(len(best)):
                    squares.with_best_change[spectrum, place + j] = best[spectrum, j]


@entry
@finite
def log_ratios(by_shape: Array, mixing: Mixing, ratio: Array) -> None:
    n_classes, n_series, n_shapes = ratio.shape
    series_in_a_mask = n_series // len(mixing.offsets)
    in_other_class, half_degrees = np.empty(n_shapes), mixing.half_degrees
    for j in range(n_series):
        floor, trust = mixing.floor[j], mixing.trust[j]
        offsets = mixing.offsets[j // series_in_a_mask]
        in_other_class[:] = _VAST
        if n_classes > 1:
            for c in range(n_classes):
                rss, factor = by_shape[mixing.classes[c], j], mixing.elsewhere[c]
                for s in range(n_shapes):
                    in_other_class[s] = min(in_other_class[s], max(rss[s], floor) * factor)
        for c in range(n_classes):
            rss, null, out = by_shape[mixing.classes[c], j], mixing.null[c, j], ratio[c, j]
            for s in range(n_shapes):
                gain = -half_degrees * log(min(max(rss[s], floor), in_other_class[s])) - null
                out[s] = offsets[s] + min(gain, GAIN_BY_CHANCE + (gain - GAIN_BY_CHANCE) * trust)


@entry
@finite
def add_up(ratio: Array, weights: Array, max_weights: Array, prior: Array, sums: RatioSums) -> None:
    n_classes, n_series, n_shapes = ratio.shape
    peaks = np.empty(n_series)
    for c in range(n_classes):
        weighted, positive, mixture = sums.weighted[c], sums.positive[c], sums.over_series[c]
        weighted[:], positive[:], mixture[:] = 0, 0, 0
        for j in range(n_series):
            peaks[j] = largest(ratio[c, j], LEAST_LOG)
        top = peaks.max()
        for j in range(n_series):
            logs, weight, peak = ratio[c, j], weights[j], peaks[j]
            in_max, over_shapes = max_weights[j] * exp(peak - top), 0.0
            for s in range(n_shapes):
                value = logs[s]
                weighted[s] += weight * value
                positive[s] += weight * max(value, 0.0)
                relative = exp(max(value - peak, LEAST_LOG))
                mixture[s] += in_max * relative
                over_shapes += prior[s] * relative
            sums.over_shapes[c, j] = peak + np.log(over_shapes)
        for s in range(n_shapes):
            mixture[s] = top + log(mixture[s])


@entry
@finite
def resampled_sum(
    pool: Array, picks: Array, weights: Array, log_posterior: Array, profiles: Array
) -> None:
    n_classes, _, n_shapes = pool.shape
    logs = np.empty(n_shapes)
    # Classes are the outer loop, since the processor's cache holds the pool of only one.
    for c in range(n_classes):
        for resample in range(len(picks)):
            logs[:] = log_posterior[resample, c]
            for i in range(weights.size):
                series, weight = picks[resample, i], weights[i]
                for s in range(n_shapes):
                    logs[s] += weight * pool[c, series, s]
            profile = profiles[resample]
            for s in range(n_shapes):
                if c == 0:
                    profile[s] = logs[s]
                else:  # log(eᵃ + eᵇ) = max(a, b) + log(1 + e^−|a − b|)
                    a, b = profile[s], logs[s]
                    profile[s] = max(a, b) + log(1 + exp(-abs(a - b)))


@entry
@finite
def log_sum_of_rows(logs: Array, log_weights: Array, totals: Array) -> None:
    weighted = np.empty(log_weights.size)
    for row in range(len(logs)):
        for s in range(weighted.size):
            weighted[s] = logs[row, s] + log_weights[s]
        top, total = largest(weighted, LEAST_LOG), 0.0
        for s in range(weighted.size):
            total += exp(max(weighted[s] - top, LEAST_LOG))
        totals[row] = top + np.log(total)
