"""Draw resamples and score them, fused. `engine_numpy.resample` is the plain version of this.

Cells are taken `_W` at a time, and every inner loop runs across them. A loop that wrote one row
of an array and read another would not be vectorised, hence the small scratch arrays.
"""

import numpy as np

from .._engines.jit import finite
from .._types import Array
from .regression import ratio, unit_ramp
from .types import BURN_IN, COLLINEAR, Recipe, blank_tally, tally, window_order

_W = 64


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
    lags, forecast, carried = np.zeros((order, _W)), np.zeros(_W), np.zeros(_W)
    for step in range(-min(BURN_IN, n) if order else 0, n):
        t, innovations = (step + n, earlier) if step < 0 else (step, current)
        for j in range(_W):
            carried[j] = (innovations[t, j] + forecast[j]) * seen[t, j]
            out[t, j], forecast[j] = carried[j], 0.0
        for lag in range(order):
            for j in range(_W):
                old = lags[lag, j]
                new = old + seen[t, j] * (carried[j] - old)
                lags[lag, j], carried[j] = new, old
                forecast[j] += coefficients[lag, j] * new


@finite
def _adjust(y: Array, seen: Array, phase: Array, share: Array, ramp: Array) -> None:
    """`regression.remove_cycle_and_trend`, given 1/count of each season and the unit ramp."""
    means, scales, slope = np.zeros(share.shape), np.zeros(share.shape), np.zeros(share.shape)
    for t in range(len(y)):
        s = phase[t]
        for j in range(_W):
            means[s, j] += y[t, j] * share[s, j]
            slope[s, j] += y[t, j] * ramp[t, j] * share[s, j]
    for t in range(len(y)):
        s = phase[t]
        for j in range(_W):
            value = (y[t, j] - means[s, j]) * seen[t, j] - slope[s, j] * ramp[t, j]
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
def _regressors(
    y: Array, seen: Array, time: Array, order: int, columns: Array
) -> tuple[Array, Array]:
    """Fill `columns` with the constant, the trend if `time` is given, the lags, and `y`.

    Returns each cell's count of observations and, without lags, its sum of squared differences.
    """
    last = len(columns) - 1
    lags, carried = np.zeros((max(order, 1), _W)), np.zeros(_W)
    use, count, squares = np.zeros(_W), np.zeros(_W), np.zeros(_W)
    constant, response = columns[0], columns[last]
    for t in range(len(y)):
        for j in range(_W):
            observed = seen[t, j]
            use[j] = observed if count[j] >= order else 0.0
            constant[t, j], response[t, j], carried[j] = use[j], use[j] * y[t, j], y[t, j]
            count[j] += observed
        if len(time):
            for j in range(_W):
                columns[1, t, j] = use[j] * (time[t] - time[0])
        for lag in range(order):
            column = columns[last - order + lag]
            for j in range(_W):
                old = lags[lag, j]
                column[t, j] = use[j] * old
                lags[lag, j], carried[j] = old + seen[t, j] * (carried[j] - old), old
        if not order:
            for j in range(_W):
                difference = use[j] * (carried[j] - lags[0, j])
                squares[j] += difference * difference if count[j] > 1 else 0.0
                lags[0, j] += difference
    return count, squares


@finite
def _dot(left: Array, right: Array, n: int, out: Array) -> None:
    out[:] = 0.0
    for t in range(0, n - 1, 2):
        for j in range(_W):
            out[j] += left[t, j] * right[t, j] + left[t + 1, j] * right[t + 1, j]
    if n % 2:
        for j in range(_W):
            out[j] += left[n - 1, j] * right[n - 1, j]


@finite
def _orthogonalise(columns: Array, n: int) -> tuple[Array, Array, Array]:
    """Gram-Schmidt on the Gram matrix.

    Returns the mixtures of columns 0 to `a` that are orthogonal to all before `a`, the inverses of
    their sums of squares (0 for a collinear column), and the columns' own sums of squares.
    """
    size = len(columns)
    mix, inverse, norms = np.zeros((size, size, _W)), np.zeros((size, _W)), np.zeros((size, _W))
    gram, own, overlap, left = (
        np.zeros((size, _W)),
        np.zeros((size, _W)),
        np.zeros(_W),
        np.zeros(_W),
    )
    for a in range(size):
        for b in range(a + 1):
            _dot(columns[a], columns[b], n, gram[b])
        own[:] = 0.0
        for j in range(_W):
            norms[a, j], left[j], own[a, j] = gram[a, j], gram[a, j], 1.0
        for b in range(a):
            overlap[:] = 0.0
            for c in range(b + 1):
                for j in range(_W):
                    overlap[j] += mix[b, c, j] * gram[c, j]
            for j in range(_W):
                left[j] -= overlap[j] ** 2 * inverse[b, j]
            for c in range(b + 1):
                for j in range(_W):
                    own[c, j] -= overlap[j] * inverse[b, j] * mix[b, c, j]
        for c in range(a + 1):
            for j in range(_W):
                mix[a, c, j] = own[c, j]
        for j in range(_W):
            inverse[a, j] = 1 / left[j] if left[j] > COLLINEAR * norms[a, j] else 0.0
    return mix, inverse, norms


@finite
def _score(
    y: Array, seen: Array, time: Array, order: int, trim: int, unweighted: bool, columns: Array
) -> tuple[Array, Array]:
    """`regression.step_scores`: each cell's largest score and sum of scores."""
    n, last = len(y), len(columns) - 1
    total, squares = _regressors(y, seen, time, order, columns)
    mix, inverse, norms = _orthogonalise(columns, n)
    precision = np.zeros(_W)
    for j in range(_W):
        if order:
            precision[j] = norms[0, j] * inverse[last, j]
        elif squares[j] > COLLINEAR * norms[last, j]:
            precision[j] = 2 * (total[j] - 1) / squares[j]
    running, mixed, information = np.zeros((last + 1, _W)), np.zeros(_W), np.zeros(_W)
    largest, summed, count, k = np.zeros(_W), np.zeros(_W), np.zeros(_W), np.zeros(_W)
    for t in range(n - 1):
        for j in range(_W):
            k[j] += columns[0, t, j]
            information[j], mixed[j] = k[j] * (1 - k[j] * inverse[0, j]), 0.0
        for a in range(1, last + 1):
            for j in range(_W):
                # What `mixed` holds is the running sum of the orthogonal column before this one.
                information[j] -= mixed[j] ** 2 * inverse[a - 1, j]
                running[a, j] += columns[a, t, j]
                mixed[j] = running[a, j] + mix[a, 0, j] * k[j]
            for b in range(1, a):
                for j in range(_W):
                    mixed[j] += mix[a, b, j] * running[b, j]
        for j in range(_W):
            count[j] += seen[t, j]
            defined = 1.0 if information[j] > COLLINEAR * norms[0, j] else 0.0
            score = mixed[j] ** 2 * defined * precision[j] / max(information[j], COLLINEAR)
            summed[j] += score
            share = k[j] * inverse[0, j]
            score *= share * (1 - share) if unweighted else 1.0
            inside = min(count[j], total[j] - count[j]) * n >= trim * total[j]
            largest[j] = max(largest[j], score if inside else 0.0)
    return largest, summed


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
                out[0, b, w, j], out[1, b, w, j] = scores[0][j], scores[1][j]


def _per_cell(recipe: Recipe, phase: Array) -> list[Array]:
    """The arrays that `_resample_tile` takes a slice of."""
    seen = recipe.observed.astype(float)
    counts = np.zeros((phase.max(initial=0) + 1, seen.shape[1]))
    ramp = np.zeros_like(seen)
    if phase.size:
        np.add.at(counts, phase, seen)
    if recipe.statistic.trend:
        ramp = unit_ramp(recipe.statistic.time, recipe.observed, phase)
    return [*recipe.cells, recipe.loadings, seen, ratio(1.0, counts), ramp]


def resample(recipe: Recipe) -> tuple[Array, Array]:
    statistic, (n, p) = recipe.statistic, recipe.observed.shape
    phase = np.zeros(n) if statistic.trend and not recipe.phase.size else recipe.phase
    orders = [window_order(statistic.order, stop - start) for start, stop, _ in recipe.windows]
    draws, slots, phase, windows = (
        np.require(part, np.int32, ["C", "W"])
        for part in (recipe.draws, recipe.slots, phase, np.column_stack([recipe.windows, orders]))
    )
    time, *modes = (
        np.require(part, float, ["C", "W"])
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
