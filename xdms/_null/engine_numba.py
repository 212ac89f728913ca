"""Draw resamples and score them, fused. `engine_numpy` and `scores` are the plain versions.

Every value here is `Lanes`: that of `WIDTH` cells side by side.
"""

from collections.abc import Iterator

import numpy as np

from .._engines.jit import aligned, finite
from .._engines.lanes import WIDTH, Lanes, full, load, root, store, total, where_above
from .._series.regression import COLLINEAR
from .._shared.types import Array
from .packing import Asked, Shared, Tiles, pack_draws, pack_questions, pack_tiles
from .scores import Design
from .types import LEAST_INFORMATION, Filter, Question, Recipe, Setting, Tally

_PHI, _SCALE, _N_FILTERS = int(Filter.PHI), int(Filter.SCALE), int(Filter.SCALE) + 1
#: Cell statistics that are kept until they are counted.
_MOST_KEPT = 2**18


@finite
def _larger(a: Lanes, b: Lanes) -> Lanes:
    return where_above(a, b, a, b)


@finite
def _inverse(value: Lanes, floor: Lanes) -> Lanes:
    return where_above(value, floor, 1.0 / _larger(value, floor), 0.0)


@finite
def _shuffle_own(values: Array, seen: Array, draw: Array, slots: Array, out: Array) -> None:
    """Each cell's own values go to its own slots."""
    n = len(slots)
    queue = np.zeros(n + 1)
    for j in range(WIDTH):
        k = 0
        for i in range(n):
            queue[k] = values[draw[i], j]
            k += int(seen[draw[i], j])
        k = 0
        for i in range(n):
            out[slots[i], j] = queue[k] * seen[slots[i], j]
            k += int(seen[slots[i], j])


@finite
def _colour(
    earlier: Array,
    current: Array,
    seen: Array,
    filters: Array,
    first: int,
    poles: Array,
    echo: float,
    signs: Array,
    gaps: bool,
    out: Array,
) -> None:
    n, a, b, c = len(out), poles[0], poles[1], poles[2]
    w0, w1, w2 = load(filters, first), load(filters, first + 1), load(filters, first + 2)
    phi, scale = load(filters, first + _PHI), load(filters, first + _SCALE)
    s0 = s1 = s2 = last = pending = offset = count = full(0.0)
    if not gaps:
        for i in range(len(signs)):
            new = load(earlier, 2 * i + 1)
            x, pending = new + echo * pending, new
            last = (x + w0 * s0 + w1 * s1 + w2 * s2) + phi * last
            s0, s1, s2, offset = a * s0 + x, b * s1 + x, c * s2 + x, offset + signs[i] * new
        for t in range(n):
            new = load(current, t) + offset
            x, pending = new + echo * pending, new
            last = (x + w0 * s0 + w1 * s1 + w2 * s2) + phi * last
            s0, s1, s2 = a * s0 + x, b * s1 + x, c * s2 + x
            store(out, t, last * scale)
        return
    for t in range(n):
        count += load(seen, t)
    for i in range(len(signs)):
        offset += signs[i] * load(earlier, 2 * i + 1) * load(seen, 2 * i + 1)
    offset *= n / _larger(count, full(1.0))
    for step in range(-len(signs), n):
        t = step if step >= 0 else 2 * (step + len(signs)) + 1
        new, use = load(current, t) + offset if step >= 0 else load(earlier, t), load(seen, t)
        x, pending = new + echo * pending, where_above(use, 0.0, new, pending)
        last = where_above(use, 0.0, (x + w0 * s0 + w1 * s1 + w2 * s2) + phi * last, last)
        s0 = where_above(use, 0.0, a * s0 + x, s0)
        s1 = where_above(use, 0.0, b * s1 + x, s1)
        s2 = where_above(use, 0.0, c * s2 + x, s2)
        store(out, t, last * scale * use)


@finite
def _adjust(y: Array, seen: Array, ramp: Array, by_season: Array, seasons: Array) -> None:
    """`regression.standardise`, given the steps in order of season and where each season starts."""
    for season in range(len(seasons) - 1):
        count = mean = slope = squares = full(0.0)
        for i in range(seasons[season], seasons[season + 1]):
            t = by_season[i]
            count, mean = count + load(seen, t), mean + load(y, t)
            slope += load(y, t) * load(ramp, t)
        share = _inverse(count, full(0.5))
        mean, slope = mean * share, slope * share
        for i in range(seasons[season], seasons[season + 1]):
            t = by_season[i]
            value = (load(y, t) - mean) * load(seen, t) - slope * load(ramp, t)
            squares += value * value
            store(y, t, value)
        scale = _inverse(root(squares * share), full(COLLINEAR))
        for i in range(seasons[season], seasons[season + 1]):
            store(y, by_season[i], load(y, by_season[i]) * scale)


@finite
def _project(
    values: Array,
    start: int,
    m: int,
    term: Array,
    first: int,
    size: int,
    mix: Array,
    at: int,
    out: Array,
) -> None:
    """The coordinates of `m` values along each cell's orthonormal terms."""
    for k in range(size):
        store(out, k, 0.0)
    for k in range(size):
        even = odd = full(0.0)
        for t in range(0, m - 1, 2):
            even += term[k, first + t] * load(values, start + t)
            odd += term[k, first + t + 1] * load(values, start + t + 1)
        if m % 2:
            even += term[k, first + m - 1] * load(values, start + m - 1)
        for later in range(k, size):
            store(out, later, load(out, later) + load(mix, at + k * size + later) * (even + odd))


@finite
def _slope(coordinates: Array, mix: Array, at: int, size: int, fixed: int, k: int) -> Lanes:
    """The coefficient of fixed term `k`."""
    slope = full(0.0)
    for later in range(k, fixed):
        slope += load(mix, at + k * size + later) * load(coordinates, later)
    return slope


@finite
def _score(
    y: Array,
    seen: Array,
    gaps: bool,
    mix: Array,
    information: Array,
    gain: Array,
    largest_phi: Lanes,
    weights: Lanes,
    asked: Asked,
    q: int,
    rest: Array,
    lag: Array,
    own: Array,
    past: Array,
    totals: Array,
    signed: Array,
    first_signed: int,
) -> tuple[Lanes, Lanes]:
    """`scores.score_cells`: adds to `totals`, and returns the largest score and the gradual one."""
    table, term = asked.table, asked.basis
    start, m, first, size, fixed = table[q, 0], table[q, 1], table[q, 2], table[q, 3], table[q, 4]
    at, first_total, kink, lagged = table[q, 5], table[q, 6], table[q, 7], table[q, 8]

    # The constant, which is term 0, is taken out last, in the loop that finds the lag.
    _project(y, start, m, term, first, size, mix, at, own)
    source, origin = y, start
    for k in range(1, fixed):
        slope = _slope(own, mix, at, size, fixed, k)
        for t in range(m):
            store(rest, t, load(source, origin + t) - term[k, first + t] * slope)
        source, origin = rest, 0
    level, count = _slope(own, mix, at, size, fixed, 0) * term[0, first], full(m)
    last = load(source, origin) - level
    squares = cross = lag_squares = full(0.0)
    if gaps:
        count = full(0.0)
        for t in range(m):
            use = load(seen, start + t)
            value = (load(source, origin + t) - level) * use
            earlier = where_above(count, 0.0, last, value) * use
            store(rest, t, value)
            store(lag, t, earlier)
            last, count = where_above(use, 0.0, value, last), count + use
            squares, cross = squares + value * value, cross + value * earlier
            lag_squares += earlier * earlier
    else:
        for t in range(m):
            value = load(source, origin + t) - level
            store(rest, t, value)
            store(lag, t, last)
            squares, cross = squares + value * value, cross + value * last
            lag_squares, last = lag_squares + last * last, value

    whole = curve = both = lag_curve = phi = inverse = lag_level = full(0.0)
    for k in range(size):
        whole += load(own, k) * load(own, k)
    for k in range(fixed, size):
        curve += load(own, k) * load(own, k)
    floor = COLLINEAR * (squares + whole) + COLLINEAR**2
    if lagged:
        _project(lag, 0, m, term, first, size, mix, at, past)
        for k in range(fixed):
            lag_squares -= load(past, k) * load(past, k)
        for k in range(fixed, size):
            both += load(own, k) * load(past, k)
            lag_curve += load(past, k) * load(past, k)
        for k in range(1, fixed):
            slope = _slope(past, mix, at, size, fixed, k)
            for t in range(m):
                store(lag, t, load(lag, t) - term[k, first + t] * slope)
        lag_level = _slope(past, mix, at, size, fixed, 0) * term[0, first]
        inverse, beyond = _inverse(lag_squares, floor), _inverse(lag_squares - lag_curve, floor)
        phi = (1 - asked.lean[q]) * cross * inverse + asked.lean[q] * (cross - both) * beyond
        phi = where_above(phi, largest_phi, largest_phi, phi)
        precision = count * _inverse(squares - phi * (2.0 * cross - phi * lag_squares), floor)
        overlap = both - phi * lag_curve
        curve += overlap * overlap * beyond - phi * (both + overlap)
    else:
        precision = 2.0 * (count - 1.0) * _inverse(squares - 2.0 * cross + lag_squares, floor)
    totals[first_total] += total(curve * precision * weights)

    onset = echo = running = running_echo = best = added = full(0.0)
    weighted, driver, places, kept = precision * weights, asked.driver, asked.totals, asked.kept
    for t in range(1, m):
        echoed = load(lag, t - 1) - lag_level
        echoed = echoed * load(seen, start + t - 1) if gaps else echoed
        driven, factor = load(rest, t - 1) - phi * echoed, driver[first + t - 1]
        if kink:  # the running sum of a step
            running, running_echo = running + driven, running_echo + echoed
            driven, echoed, factor = running, running_echo, driver[first + t] - factor
        onset, echo, known = (
            onset + factor * driven,
            echo + factor * echoed,
            load(information, first + t),
        )
        unexplained = _larger(known - echo * echo * inverse, LEAST_INFORMATION * known)
        score = onset * onset / unexplained
        best = _larger(best, score * load(gain, first + t))
        if places[first + t] == 1:
            added += score
        elif places[first + t] > 1:
            totals[first_total + places[first + t]] += total(score * weighted)
        if kept[first + t] >= 0:
            rise = onset * root(precision / unexplained) * (1.0 if kink else -1.0)
            store(signed, first_signed + kept[first + t], rise)
    totals[first_total + 1] += total(added * weighted)
    return best * precision, curve * precision


@finite
def _resample(
    tiles: Tiles, shared: Shared, asked: Asked, totals: Array, out: Array, signed: Array
) -> None:
    """`out` is (tile, abrupt or gradual, resample, question, lane)."""
    orders, slots, paths = shared.orders, shared.slots, shared.paths
    n, count, questions, size = len(slots), len(orders) - 1, len(asked.table), len(asked.basis)
    work = aligned((5 * n + 2 * size) * WIDTH).reshape(-1, WIDTH)
    earlier, current, noise = work[:n], work[n : 2 * n], work[2 * n : 3 * n]
    rest, lag = work[3 * n : 4 * n], work[4 * n : 5 * n]
    own, past = work[5 * n : 5 * n + size], work[5 * n + size :]
    for tile in range(len(out)):
        innovations, filters, loadings = (
            tiles.innovations[tile],
            tiles.filters[tile],
            tiles.loadings[tile],
        )
        seen, ramp, mix = tiles.seen[tile], tiles.ramp[tile], tiles.mix[tile % len(tiles.mix)]
        information, gain = (
            tiles.information[tile % len(tiles.mix)],
            tiles.gain[tile % len(tiles.mix)],
        )
        largest_phi, weights = load(tiles.largest_phi, tile), load(tiles.weights, tile)
        gaps, results, signs = tiles.gaps[tile], out[tile], signed[tile]
        for b in range(-1, count):
            earlier, current = current, earlier
            if gaps and not shared.borrowed:
                _shuffle_own(innovations, seen, orders[b + 1], slots, current)
            else:
                for i in range(n):
                    store(current, slots[i], load(innovations, orders[b + 1, i]))
            if b < 0:
                continue
            y = current
            if len(filters):
                y, first = noise, shared.level[b] * _N_FILTERS
                _colour(
                    earlier,
                    current,
                    seen,
                    filters,
                    first,
                    shared.poles,
                    shared.echo,
                    shared.signs,
                    gaps,
                    y,
                )
            for mode in range(len(loadings)):
                loading = load(loadings, mode)
                for t in range(n):
                    store(y, t, load(y, t) + paths[b, t, mode] * loading * load(seen, t))
            for t in range(len(shared.spread)):
                store(y, t, load(y, t) * shared.spread[t])
            _adjust(y, seen, ramp, shared.by_season, shared.seasons)
            sums = totals[b]
            for q in range(questions):
                abrupt, gradual = _score(
                    y, seen, gaps, mix, information, gain, largest_phi, weights, asked, q,
                    rest, lag, own, past, sums, signs, b * signs.shape[1],
                )  # fmt: skip
                store(results, b * questions + q, abrupt)
                store(results, (count + b) * questions + q, gradual)


def _by_cell(values: Array, n_cells: int) -> Array:
    """From (tile, ..., lane) to (..., cell)."""
    return np.moveaxis(values, 0, -2).reshape(*values.shape[1:-1], -1)[..., :n_cells]


def _run(
    recipe: Recipe, setting: Setting, asked: Asked, designs: list[Design], totals: Array
) -> Iterator[tuple[slice, Array, Array]]:
    """Add to `totals`, and yield some resamples, their cells' statistics and the signed scores."""
    tiles, n_kept = pack_tiles(recipe, setting, designs, WIDTH), asked.kept.max() + 1
    n_tiles = len(tiles.seen)
    batch = max(32, _MOST_KEPT // (n_tiles * WIDTH * (len(designs) + n_kept)))
    for start in range(0, len(totals), batch):
        own = slice(start, start + batch)
        scores = np.empty((n_tiles, 2, len(totals[own]), len(designs), WIDTH))
        signed = np.zeros((n_tiles, len(totals[own]), n_kept, WIDTH))
        _resample(tiles, pack_draws(setting, own), asked, totals[own], scores, signed)
        yield own, scores, signed


def resample(
    recipe: Recipe, setting: Setting, questions: list[Question], designs: list[Design], out: Tally
) -> None:
    """Add these cells' scores in each resample to `out`."""
    for own, scores, _ in _run(recipe, setting, pack_questions(questions), designs, out.totals):
        # Lanes without a cell score 0.
        np.maximum(out.maxima[:, own], scores.max(axis=0).max(axis=-1), out=out.maxima[:, own])
        for number in range(len(out.counts)):
            out.classify(number, _by_cell(scores[:, 0, :, number], recipe.weights.size))


def signed_scores(
    recipe: Recipe, setting: Setting, question: Question, plan: Design, splits: Array
) -> Array:
    """`CellScores.signed` for each resample. The splits must differ."""
    asked, totals = (
        pack_questions([question]),
        np.zeros((len(setting.draws.level), question.n_totals)),
    )
    asked.kept[splits] = np.arange(len(splits))
    batches = _run(recipe, setting, asked, [plan], totals)
    return np.concatenate([_by_cell(signed, recipe.weights.size) for _, _, signed in batches])
