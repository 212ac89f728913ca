"""The inner loops of the model, compiled. `engine_numpy` is the plain version and explains them.

`least_squares` takes `WIDTH` series at a time, side by side in the processor's vectors. Their
products with the shapes come from running sums here, and not from a matrix product.
"""

import numpy as np

from .._engines.elementary import exp, log
from .._engines.jit import aligned, entry, finite
from .._engines.simd import WIDTH, full, load, store, where_above
from .._shared.types import Array
from .engine_numpy import LEAST_LOG, Mixing, NullFit, RatioSums, Tables

#: More than any RSS.
_VAST = 1e300


#: The lags of a series that a fast part weighs: 0, 1 and 2.
_LAGS = 3


@finite
def _rows(count: int) -> Array:
    """Return so many rows of zeros, each for `WIDTH` series."""
    return aligned(count * WIDTH).reshape(count, WIDTH)


@finite
def _side_by_side(by_series: Array, first: int, rows: Array) -> None:
    """Copy up to `WIDTH` series from `first` on, from (series, value) to (value, series) `rows`."""
    for lane in range(min(WIDTH, len(by_series) - first)):
        for i in range(len(rows)):
            rows[i, lane] = by_series[first + lane, i]


@finite
def _one_by_one(rows: Array, first: int, by_series: Array) -> None:
    """Undo `_side_by_side`."""
    for lane in range(min(WIDTH, len(by_series) - first)):
        for i in range(len(rows)):
            by_series[first + lane, i] = rows[i, lane]


@finite
def _lags_in_bins(filtered: Array, bins: Array, lags: Array) -> None:
    """Write series at each lag to `lags`, as (bin, lag, series), with 0 in their gaps."""
    lags[:] = 0
    n = len(filtered)
    for i in range(n):
        back_two = i - 2 if i >= 2 else 1 - i
        ahead_two = i + 2 if i + 2 < n else 2 * n - 3 - i
        one = load(filtered, max(i - 1, 0)) + load(filtered, min(i + 1, n - 1))
        two = load(filtered, back_two) + load(filtered, ahead_two)
        store(lags, _LAGS * bins[i], load(filtered, i))
        store(lags, _LAGS * bins[i] + 1, one * 0.5)
        store(lags, _LAGS * bins[i] + 2, two * 0.5)


@finite
def _products(lags: Array, tables: Tables, hinges: Array, products: Array) -> None:
    """Write the products of `lags` with the shapes to `products`, as (shape, lag, series).

    From the end backwards, with w the series at one lag,

        step(τ)   = w(τ) + step(τ + 1)
        fading(τ) = w(τ) + retained(τ) · fading(τ + 1)
        hinge(τ)  = hinge(τ + 1) + (time(τ + 1) − time(τ)) · step(τ + 1)

    and a ramp is the difference of two hinges. `hinges` is scratch space, as (bin, series).
    """
    time, retained = tables.time, tables.retained
    first_date, n_dates, last = tables.dates[0], tables.dates.size, len(lags) - 1
    first_ramp = 2 * n_dates if retained.size else n_dates
    for lag in range(_LAGS):
        step, fading, hinge = full(0.0), full(0.0), full(0.0)
        for t in range(last, -1, -1):
            hinge = hinge + step * (time[min(t + 1, last)] - time[t])
            store(hinges, t, hinge)
            value, date = load(lags, _LAGS * t + lag), t - first_date
            step = step + value
            if retained.size:
                fading = value + fading * retained[t]
            if date >= 0 and date < n_dates:
                store(products, _LAGS * date + lag, step)
                if retained.size:
                    store(products, _LAGS * (n_dates + date) + lag, fading)
        for ramp in range(tables.ramp_end.size):
            before, end = tables.ramp_before[ramp], tables.ramp_end[ramp]
            rise = load(hinges, before) - load(hinges, end)
            store(
                products, _LAGS * (first_ramp + ramp) + lag, rise * (1 / (time[end] - time[before]))
            )


@finite
def _least_over_fast_parts(
    products: Array,
    null: NullFit,
    tables: Tables,
    mask: int,
    c: int,
    by_shape: Array,
    by_fast_part: Array,
) -> None:
    """Do the work of `least_squares` for one mask and class. All arrays end with the series."""
    weights, overlap, unit = tables.fast_weights, tables.overlap[mask, c], tables.unit[mask, c]
    tilt, beyond = tables.tilt[mask, c], tables.beyond_trend[mask, c]
    scores, all_rss, factors = null.scores, null.rss, null.factor
    n_fast, n_design, n_columns = overlap.shape
    by_fast_part[:] = _VAST
    for s in range(n_columns):
        lag0, lag1, lag2 = (
            load(products, _LAGS * s),
            load(products, _LAGS * s + 1),
            load(products, _LAGS * s + 2),
        )
        least, least_with_trend, has_trend = full(_VAST), full(_VAST), s < tilt.shape[1]
        for k in range(n_fast):
            z = lag0 * weights[k, 0] + lag1 * weights[k, 1] + lag2 * weights[k, 2]
            for term in range(n_design):
                z = z - load(scores, k * (n_design + 1) + term) * overlap[k, term, s]
            z = z * unit[k, s]
            rss, factor = load(all_rss, k), load(factors, k)
            left = (rss - z * z) * factor
            least = where_above(least, left, left, least)
            so_far = load(by_fast_part, k)
            store(by_fast_part, k, where_above(so_far, left, left, so_far))
            if has_trend:
                on_trend = load(scores, k * (n_design + 1) + n_design)
                apart = z - on_trend * tilt[k, s]
                left = (rss - on_trend * on_trend - apart * apart * beyond[k, s]) * factor
                least_with_trend = where_above(least_with_trend, left, left, least_with_trend)
        store(by_shape, s, least)
        if has_trend:
            store(by_shape, n_columns + s, least_with_trend)


@entry
@finite
def least_squares(null: NullFit, tables: Tables, by_shape: Array, by_spectrum: Array) -> None:
    n_masks, n_series, n_classes, n_fast, n_terms = null.scores.shape
    n_bins, n_values, n_columns = tables.time.size, tables.rows.shape[1], tables.unit.shape[-1]
    all_scores = null.scores.reshape(n_masks, n_series, n_classes, n_fast * n_terms)
    # The same as `null`, for `WIDTH` series of one class side by side.
    some = NullFit(_rows(n_values), _rows(n_fast * n_terms), _rows(n_fast), _rows(n_fast))
    lags, hinges = _rows(n_bins * _LAGS).reshape(n_bins, _LAGS, WIDTH), _rows(n_bins)
    products, of_fast_parts = _rows(n_columns * _LAGS), _rows(n_fast)
    of_shapes = _rows(n_columns + tables.tilt.shape[-1])
    for mask in range(n_masks):
        for c in range(n_classes):
            for first in range(0, n_series, WIDTH):
                _side_by_side(null.filtered[mask, :, c], first, some.filtered)
                _side_by_side(all_scores[mask, :, c], first, some.scores)
                _side_by_side(null.rss[mask, :, c], first, some.rss)
                _side_by_side(null.factor[mask, :, c], first, some.factor)
                _lags_in_bins(some.filtered, tables.rows[mask], lags)
                _products(lags, tables, hinges, products)
                _least_over_fast_parts(products, some, tables, mask, c, of_shapes, of_fast_parts)
                _one_by_one(of_shapes, first, by_shape[c, mask])
                _one_by_one(of_fast_parts, first, by_spectrum[mask, :, c])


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
    """Return the largest of some values, to rounding, or `LEAST_LOG`. `scratch` has their size.

    Positive floats are ordered as their bits are, and only a search among integers is vectorised.
    """
    for i in range(values.size):
        scratch[i] = max(values[i] - LEAST_LOG, 0.0)
    bits, largest = scratch.view(np.int64), np.int64(0)
    for i in range(bits.size):
        largest = max(largest, bits[i])
    bits[0] = largest
    return float(scratch[0] + LEAST_LOG)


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
