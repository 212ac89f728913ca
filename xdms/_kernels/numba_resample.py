"""Draw resamples and score them, fused. `engine_numpy.resample` is the plain version of this.

Cells are taken `_W` at a time, and every inner loop runs across them.
"""

import numpy as np

from .._types import Array
from .interface import BURN_IN, COLLINEAR, Recipe, blank_tally, tally, window_order
from .jit import finite
from .regression import dot, ratio, residuals

_W = 32


@finite
def _shuffle(values: Array, seen: Array, draw: Array, slots: Array, gaps: bool, out: Array) -> None:
    n = len(slots)
    if not gaps:
        for i in range(n):
            source, target = draw[i], slots[i]
            for j in range(_W):
                out[target, j] = values[source, j]
        return
    queue = np.zeros(n + 1)
    for j in range(_W):
        k = 0
        for i in range(n):
            queue[k] = values[draw[i], j]
            k += int(seen[draw[i], j])
        k = 0
        for i in range(n):
            out[slots[i], j] = queue[k] * seen[slots[i], j]
            k += int(seen[slots[i], j])


@finite
def _recurse(earlier: Array, current: Array, seen: Array, coefficients: Array, out: Array) -> None:
    """Run the autoregressions over the observed steps, burning in on `earlier` innovations."""
    n, order = len(out), len(coefficients)
    lags = np.zeros((order + 1, _W))
    for step in range(-min(BURN_IN, n) if order else 0, n):
        t, innovations = (step + n, earlier) if step < 0 else (step, current)
        for j in range(_W):
            lags[0, j] = innovations[t, j]
        for lag in range(order, 0, -1):
            for j in range(_W):
                lags[0, j] += coefficients[lag - 1, j] * lags[lag, j]
        for lag in range(order, 0, -1):
            for j in range(_W):
                lags[lag, j] += seen[t, j] * (lags[lag - 1, j] - lags[lag, j])
        for j in range(_W):
            out[t, j] = lags[0, j] * seen[t, j]


@finite
def _adjust(y: Array, seen: Array, phase: Array, share: Array, ramp: Array) -> None:
    """`regression.remove_cycle_and_trend`, given 1/count of each season and the unit ramp."""
    means, scales, slope = np.zeros(share.shape), np.zeros(share.shape), np.zeros(_W)
    for t in range(len(y)):
        s = phase[t]
        for j in range(_W):
            means[s, j] += y[t, j] * share[s, j]
            slope[j] += y[t, j] * ramp[t, j]
    for t in range(len(y)):
        s = phase[t]
        for j in range(_W):
            value = (y[t, j] - means[s, j]) * seen[t, j] - slope[j] * ramp[t, j]
            y[t, j] = value
            scales[s, j] += value * value * share[s, j]
    for s in range(len(share)):
        for j in range(_W):
            spread = np.sqrt(scales[s, j])
            scales[s, j] = 1 / max(spread, COLLINEAR) if spread > COLLINEAR else 0.0
    for t in range(len(y)):
        s = phase[t]
        for j in range(_W):
            y[t, j] *= scales[s, j]


@finite
def _regressors(y: Array, seen: Array, time: Array, order: int, columns: Array) -> Array:
    """Fill `columns` with the constant, the trend if `time` is given, the lags, and `y`.

    Returns each cell's count of observations and sum of squared differences.
    """
    last = len(columns) - 1
    lags, totals = np.zeros((max(order, 1), _W)), np.zeros((2, _W))
    for t in range(len(y)):
        for j in range(_W):
            use = seen[t, j] if totals[0, j] >= order else 0.0
            columns[0, t, j] = use
            columns[last, t, j] = use * y[t, j]
        if len(time):
            for j in range(_W):
                columns[1, t, j] = columns[0, t, j] * (time[t] - time[0])
        for lag in range(order):
            column = last - order + lag
            for j in range(_W):
                columns[column, t, j] = columns[0, t, j] * lags[lag, j]
        for lag in range(order - 1, 0, -1):
            for j in range(_W):
                lags[lag, j] += seen[t, j] * (lags[lag - 1, j] - lags[lag, j])
        for j in range(_W):
            difference = seen[t, j] * (y[t, j] - lags[0, j])
            totals[1, j] += min(totals[0, j], 1.0) * difference * difference
            totals[0, j] += seen[t, j]
            lags[0, j] += difference
    return totals


@finite
def _factorise(columns: Array, n: int) -> tuple[Array, Array, Array]:
    """LDLᵀ of the columns' Gram matrix: L, 1/D (0 for a collinear column), and the diagonal."""
    size = len(columns)
    lower, inverse = np.zeros((size, size, _W)), np.zeros((size, _W))
    scaled, norms = np.zeros((size, _W)), np.zeros((size, _W))
    for a in range(size):
        for b in range(a + 1):
            product, left, right = scaled[b], columns[a], columns[b]
            product[:] = 0.0
            for t in range(n):
                for j in range(_W):
                    product[j] += left[t, j] * right[t, j]
            for j in range(_W):
                norms[a, j] = product[j]
            for c in range(b):
                for j in range(_W):
                    product[j] -= scaled[c, j] * lower[b, c, j]
            if b < a:
                for j in range(_W):
                    lower[a, b, j] = product[j] * inverse[b, j]
        for j in range(_W):
            inverse[a, j] = 1 / scaled[a, j] if scaled[a, j] > COLLINEAR * norms[a, j] else 0.0
    return lower, inverse, norms


@finite
def _score(
    y: Array, seen: Array, time: Array, order: int, trim: int, unweighted: bool, columns: Array
) -> Array:
    """`regression.step_scores`: each cell's largest score and sum of scores, as two rows."""
    n, last = len(y), len(columns) - 1
    totals = _regressors(y, seen, time, order, columns)
    lower, inverse, norms = _factorise(columns, n)
    precision = np.zeros(_W)
    for j in range(_W):
        if order:
            precision[j] = norms[0, j] * inverse[last, j]
        elif totals[1, j] > COLLINEAR * norms[last, j]:
            precision[j] = 2 * (totals[0, j] - 1) / totals[1, j]
    # Running sums of the columns, each made orthogonal to those before it.
    sums, orthogonal = np.zeros((last + 1, _W)), np.zeros((last + 1, _W))
    out, count, information = np.zeros((2, _W)), np.zeros(_W), np.zeros(_W)
    for t in range(n - 1):
        for a in range(last + 1):
            for j in range(_W):
                sums[a, j] += columns[a, t, j]
                orthogonal[a, j] = sums[a, j]
        for j in range(_W):
            information[j] = sums[0, j]
            count[j] += seen[t, j]
        for b in range(last):
            for j in range(_W):
                information[j] -= orthogonal[b, j] ** 2 * inverse[b, j]
            for a in range(b + 1, last + 1):
                for j in range(_W):
                    orthogonal[a, j] -= lower[a, b, j] * orthogonal[b, j]
        for j in range(_W):
            defined = precision[j] if information[j] > COLLINEAR * norms[0, j] else 0.0
            score = orthogonal[last, j] ** 2 * defined / max(information[j], COLLINEAR)
            out[1, j] += score
            share = sums[0, j] * inverse[0, j]
            score *= share * (1 - share) if unweighted else 1.0
            inside = min(count[j], totals[0, j] - count[j]) * n >= trim * totals[0, j]
            out[0, j] = max(out[0, j], score if inside else 0.0)
    return out


@finite
def _draw_modes(innovations: Array, coefficients: Array, draws: Array, slots: Array) -> Array:
    """The modes' series in each resample, as (resample, time, mode)."""
    n, size = innovations.shape
    order, burn = len(coefficients), min(BURN_IN, n)
    paths = np.zeros((len(draws) - 1, n, size))
    shuffled, series = np.zeros(2 * n), np.zeros(order + burn + n)
    for b in range(len(paths)):
        for mode in range(size):
            for i in range(n):
                shuffled[slots[i]] = innovations[draws[b, i], mode]
                shuffled[n + slots[i]] = innovations[draws[b + 1, i], mode]
            for t in range(burn + n):
                value = shuffled[n - burn + t]
                for lag in range(order):
                    value += coefficients[lag, mode] * series[order + t - lag - 1]
                series[order + t] = value
            for t in range(n):
                paths[b, t, mode] = series[order + burn + t]
    return paths


@finite
def _resample_tile(
    tile: tuple[Array, ...],
    gaps: bool,
    paths: Array,
    draws: Array,
    slots: Array,
    phase: Array,
    time: Array,
    windows: Array,
    unweighted: bool,
    out: Array,
) -> None:
    innovations, coefficients, loadings, seen, share, ramp = tile
    n, fixed = len(seen), 3 if len(time) else 2
    earlier, current, y = np.zeros((n, _W)), np.zeros((n, _W)), np.zeros((n, _W))
    columns = np.zeros((fixed + len(coefficients), n, _W))
    _shuffle(innovations, seen, draws[0], slots, gaps, current)
    for b in range(len(draws) - 1):
        earlier, current = current, earlier
        _shuffle(innovations, seen, draws[b + 1], slots, gaps, current)
        _recurse(earlier, current, seen, coefficients, y)
        for mode in range(len(loadings)):
            for t in range(n):
                value = paths[b, t, mode]
                for j in range(_W):
                    y[t, j] += value * loadings[mode, j] * seen[t, j]
        if len(phase):
            _adjust(y, seen, phase, share, ramp)
        for w in range(len(windows)):
            start, stop, trim, order = windows[w, 0], windows[w, 1], windows[w, 2], windows[w, 3]
            scores = _score(
                y[start:stop],
                seen[start:stop],
                time[start:stop],
                order,
                trim,
                unweighted,
                columns[: fixed + order],
            )
            for j in range(_W):
                out[0, b, w, j], out[1, b, w, j] = scores[0, j], scores[1, j]


def _per_cell(recipe: Recipe, phase: Array) -> list[Array]:
    """The arrays that `_resample_tile` takes a slice of."""
    seen = recipe.observed.astype(float)
    counts = np.zeros((phase.max(initial=0) + 1, seen.shape[1]))
    ramp = np.zeros_like(seen)
    if phase.size:
        np.add.at(counts, phase, seen)
    if recipe.statistic.trend:
        ramp = residuals(recipe.statistic.time[:, None] * seen, seen, phase, None)
        ramp *= np.sqrt(ratio(1.0, dot(ramp, ramp), COLLINEAR**2))
    return [*recipe.cells, recipe.loadings, seen, ratio(1.0, counts), ramp]


def resample(recipe: Recipe) -> tuple[Array, Array]:
    statistic, (n, p) = recipe.statistic, recipe.observed.shape
    phase = np.zeros(n) if statistic.trend and not recipe.phase.size else recipe.phase
    orders = [window_order(statistic.order, stop - start) for start, stop, _ in recipe.windows]
    draws, slots, phase, windows = (
        np.require(part, np.int32, "CW")
        for part in (recipe.draws, recipe.slots, phase, np.column_stack([recipe.windows, orders]))
    )
    time, *modes = (
        np.require(part, float, "CW")
        for part in (statistic.time if statistic.trend else np.empty(0), *recipe.modes)
    )
    paths = _draw_modes(modes[0], modes[1], draws, slots)
    arrays = _per_cell(recipe, phase)
    statistics, counts = blank_tally(recipe)
    out = np.empty((*statistics.shape, _W))
    for first in range(0, p, _W):
        cells, width = slice(first, first + _W), min(_W, p - first)
        tile = tuple(np.zeros((len(array), _W)) for array in arrays)
        for target, array in zip(tile, arrays, strict=True):
            target[:, :width] = array[:, cells]
        gaps = not recipe.observed[:, cells].all()
        _resample_tile(
            tile, gaps, paths, draws, slots, phase, time, windows, statistic.unweighted, out
        )
        tally(out[..., :width], recipe.weights[cells], statistics, counts)
    return statistics, counts
