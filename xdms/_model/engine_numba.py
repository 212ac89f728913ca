"""The inner loops of the model, compiled. `engine_numpy` is the plain version and explains them.

A series' products with the shapes come from running sums here, and not from a matrix product.
"""

import numpy as np

from .._engines.elementary import exp, log
from .._engines.jit import entry, finite
from .._shared.types import Array
from .engine_numpy import LEAST_LOG, Mixing, NullFit, RatioSums, Tables

#: More than any RSS.
_VAST = 1e300


@finite
def _lags_in_bins(filtered: Array, rows: Array, lags: Array) -> None:
    """Write a series at lags 0, 1 and 2 to `lags`, as (bin, lag), with 0 in its gaps."""
    lags[:] = 0
    n = filtered.size
    for i in range(n):
        back_two = i - 2 if i >= 2 else 1 - i
        ahead_two = i + 2 if i + 2 < n else 2 * n - 3 - i
        row = rows[i]
        lags[row, 0] = filtered[i]
        lags[row, 1] = (filtered[max(i - 1, 0)] + filtered[min(i + 1, n - 1)]) / 2
        lags[row, 2] = (filtered[back_two] + filtered[ahead_two]) / 2


@finite
def _products(lags: Array, tables: Tables, hinges: Array, products: Array) -> None:
    """Write the products of (bin, lag) `lags` with the shapes to `products`, as (lag, shape).

    From the end backwards, with w the series at one lag,

        step(τ)   = w(τ) + step(τ + 1)
        fading(τ) = w(τ) + retained(τ) · fading(τ + 1)
        hinge(τ)  = hinge(τ + 1) + (time(τ + 1) − time(τ)) · step(τ + 1)

    and a ramp is the difference of two hinges. `hinges` is scratch space, as (bin, lag).
    """
    time, first_date, n_dates = tables.time, tables.dates[0], tables.dates.size
    last = len(lags) - 1
    sum0 = sum1 = sum2 = hinge0 = hinge1 = hinge2 = 0.0
    for t in range(last, -1, -1):
        width = time[min(t + 1, last)] - time[t]
        hinge0, hinge1, hinge2 = hinge0 + width * sum0, hinge1 + width * sum1, hinge2 + width * sum2
        hinges[t, 0], hinges[t, 1], hinges[t, 2] = hinge0, hinge1, hinge2
        sum0, sum1, sum2 = sum0 + lags[t, 0], sum1 + lags[t, 1], sum2 + lags[t, 2]
        s = t - first_date
        if s >= 0 and s < n_dates:
            products[0, s], products[1, s], products[2, s] = sum0, sum1, sum2

    offset = n_dates
    retained = tables.retained
    if retained.size:
        sum0 = sum1 = sum2 = 0.0
        for t in range(last, first_date - 1, -1):
            sum0 = lags[t, 0] + retained[t] * sum0
            sum1 = lags[t, 1] + retained[t] * sum1
            sum2 = lags[t, 2] + retained[t] * sum2
            if t - first_date < n_dates:
                s = offset + t - first_date
                products[0, s], products[1, s], products[2, s] = sum0, sum1, sum2
        offset += n_dates

    for ramp in range(tables.ramp_end.size):
        before, end = tables.ramp_before[ramp], tables.ramp_end[ramp]
        slope = 1 / (time[end] - time[before])
        for lag in range(3):
            products[lag, offset + ramp] = (hinges[before, lag] - hinges[end, lag]) * slope


@finite
def _largest(values: Array) -> float:
    """Return the largest of some values, none of them negative. The first is overwritten.

    Such floats are ordered as their bits are, and only the search among integers is vectorised.
    """
    bits, largest = values.view(np.int64), np.int64(0)
    for i in range(bits.size):
        largest = max(largest, bits[i])
    bits[0] = largest
    return values[0]


@entry
@finite
def least_squares(null: NullFit, tables: Tables, by_shape: Array, by_spectrum: Array) -> None:
    n_masks, n_series, n_classes, n_fast = null.rss.shape
    n_columns, n_tilted = tables.unit.shape[-1], tables.tilt.shape[-1]
    lags, hinges = np.empty((tables.time.size, 3)), np.empty((tables.time.size, 3))
    products, z, squares = np.empty((3, n_columns)), np.empty(n_columns), np.empty(n_columns)
    lag0, lag1, lag2 = products[0], products[1], products[2]
    for mask in range(n_masks):
        for c in range(n_classes):
            for j in range(n_series):
                _lags_in_bins(null.filtered[mask, j, c], tables.rows[mask], lags)
                _products(lags, tables, hinges, products)
                least = by_shape[c, mask, j, :n_columns]
                least_with_trend = by_shape[c, mask, j, n_columns : n_columns + n_tilted]
                least[:], least_with_trend[:] = _VAST, _VAST
                for k in range(n_fast):
                    a0, a1, a2 = tables.fast_weights[k]
                    scores = null.scores[mask, j, c, k]
                    for s in range(n_columns):
                        z[s] = a0 * lag0[s] + a1 * lag1[s] + a2 * lag2[s]
                    for term in range(scores.size - 1):
                        score, overlap = scores[term], tables.overlap[mask, c, k, term]
                        for s in range(n_columns):
                            z[s] -= score * overlap[s]

                    rss, factor = null.rss[mask, j, c, k], null.factor[mask, j, c, k]
                    unit = tables.unit[mask, c, k]
                    for s in range(n_columns):
                        z[s] *= unit[s]
                        squares[s] = z[s] * z[s]
                        least[s] = min(least[s], (rss - squares[s]) * factor)
                    by_spectrum[mask, j, c, k] = (rss - _largest(squares)) * factor

                    on_trend = scores[-1]
                    tilt, beyond = tables.tilt[mask, c, k], tables.beyond_trend[mask, c, k]
                    rss -= on_trend * on_trend
                    for s in range(n_tilted):
                        apart = z[s] - on_trend * tilt[s]
                        with_trend = (rss - apart * apart * beyond[s]) * factor
                        least_with_trend[s] = min(least_with_trend[s], with_trend)


@entry
@finite
def log_ratios(by_shape: Array, mixing: Mixing, ratio: Array) -> None:
    n_classes, n_series, n_shapes = ratio.shape
    series_in_a_mask = n_series // len(mixing.offsets)
    elsewhere, half_degrees = np.empty(n_shapes), mixing.half_degrees
    for j in range(n_series):
        floor, offsets = mixing.floor[j], mixing.offsets[j // series_in_a_mask]
        elsewhere[:] = _VAST
        for c in range(n_classes if n_classes > 1 else 0):
            rss, factor = by_shape[mixing.classes[c], j], mixing.elsewhere[c]
            for s in range(n_shapes):
                elsewhere[s] = min(elsewhere[s], max(rss[s], floor) * factor)
        for c in range(n_classes):
            rss, null, out = by_shape[mixing.classes[c], j], mixing.null[c, j], ratio[c, j]
            for s in range(n_shapes):
                least = min(max(rss[s], floor), elsewhere[s])
                out[s] = offsets[s] - null - half_degrees * log(least)


@finite
def _maximum(values: Array, scratch: Array) -> float:
    """Return the largest of some values, to rounding. `scratch` has their size."""
    for i in range(values.size):
        scratch[i] = max(values[i] - LEAST_LOG, 0.0)
    return _largest(scratch) + LEAST_LOG


@entry
@finite
def add_up(ratio: Array, weights: Array, shares: Array, prior: Array, sums: RatioSums) -> None:
    n_classes, n_series, n_shapes = ratio.shape
    largest, relative = np.empty(n_series), np.empty(n_shapes)
    for c in range(n_classes):
        weighted, positive, mixture = sums.weighted[c], sums.positive[c], sums.over_series[c]
        weighted[:], positive[:], mixture[:] = 0, 0, 0
        for j in range(n_series):
            logs, weight = ratio[c, j], weights[j]
            largest[j] = _maximum(logs, relative)
            for s in range(n_shapes):
                weighted[s] += weight * logs[s]
                positive[s] += weight * max(logs[s], 0.0)
        top = largest.max()
        for j in range(n_series):
            logs, peak = ratio[c, j], largest[j]
            for s in range(n_shapes):
                relative[s] = exp(max(logs[s] - peak, LEAST_LOG))
            factor, total = shares[j] * np.exp(peak - top), 0.0
            for s in range(n_shapes):
                mixture[s] += factor * relative[s]
                total += prior[s] * relative[s]
            sums.over_shapes[c, j] = peak + np.log(total)
        for s in range(n_shapes):
            mixture[s] = top + log(mixture[s])


@entry
@finite
def resampled_max(pool: Array, picks: Array, log_posterior: Array, profiles: Array) -> None:
    for resample in range(len(picks)):
        total = profiles[resample]
        total[:] = 0
        for c in range(len(pool)):
            log_chance = log_posterior[resample, c]
            for pick in picks[resample]:
                logs = pool[c, pick]
                for s in range(total.size):
                    total[s] += exp(min(max(logs[s] + log_chance, LEAST_LOG), -LEAST_LOG))
        for s in range(total.size):
            total[s] = log(total[s] / picks.shape[1])


@entry
@finite
def resampled_sum(
    pool: Array, picks: Array, weights: Array, log_posterior: Array, profiles: Array
) -> None:
    n_classes, _, n_shapes = pool.shape
    by_class, top = np.empty((n_classes, n_shapes)), np.empty(n_shapes)
    for resample in range(len(picks)):
        top[:] = -_VAST
        for c in range(n_classes):
            logs = by_class[c]
            logs[:] = log_posterior[resample, c]
            for i in range(weights.size):
                series, weight = pool[c, picks[resample, i]], weights[i]
                for s in range(n_shapes):
                    logs[s] += weight * series[s]
            for s in range(n_shapes):
                top[s] = max(top[s], logs[s])
        total = profiles[resample]
        total[:] = 0
        for c in range(n_classes):
            logs = by_class[c]
            for s in range(n_shapes):
                total[s] += exp(logs[s] - top[s])
        for s in range(n_shapes):
            total[s] = top[s] + log(total[s])


@entry
@finite
def log_sum_of_rows(logs: Array, log_weights: Array, totals: Array) -> None:
    weighted, scratch = np.empty(log_weights.size), np.empty(log_weights.size)
    for row in range(len(logs)):
        for s in range(weighted.size):
            weighted[s] = logs[row, s] + log_weights[s]
        top, total = _maximum(weighted, scratch), 0.0
        for s in range(weighted.size):
            scratch[s] = exp(max(weighted[s] - top, LEAST_LOG))
        for s in range(weighted.size):
            total += scratch[s]
        totals[row] = top + np.log(total)
