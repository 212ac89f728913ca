"""Draw resamples and score them, fused. `engine_numpy` and `scores` are the plain versions.

Cells are taken `_W` at a time, and every inner loop runs across them. A loop that wrote one row
of an array and read another would not be vectorised, hence the separate scratch arrays.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._engines.jit import finite
from .._series.regression import COLLINEAR, ratio, unit_ramp
from .._series.series import LANES as _W
from .._types import Array
from .scores import Design
from .types import LEAST_INFORMATION, Filter, Question, Recipe, Setting, Tally

_PHI, _SCALE = int(Filter.PHI), int(Filter.SCALE)
#: Cell statistics that are kept until they are counted.
_MOST_KEPT = 2**19


class _Tile(NamedTuple):
    """`_W` cells. The questions' rows lie end to end."""

    innovations: Array
    filters: Array
    loadings: Array
    seen: Array
    largest_phi: Array
    weights: Array
    share: Array  # (season, cell): one over the number of values
    ramp: Array
    mix: Array  # (question, term, term, cell)
    information: Array
    gain: Array  # of a score in the max test; 0 outside the boundary


class _Shared(NamedTuple):
    orders: Array
    slots: Array
    signs: Array
    level: Array
    paths: Array
    poles: Array
    phase: Array


class _Asked(NamedTuple):
    #: For each question: start, stop, first row, terms, fixed terms, first total, kink, lagged.
    table: Array
    lean: Array
    basis: Array  # (term, row)
    driver: Array
    totals: Array
    #: For each row, where its signed scores are kept, or -1.
    kept: Array


@finite
def _shuffle(values: Array, seen: Array, draw: Array, slots: Array, own: bool, out: Array) -> None:
    n = len(slots)
    if not own:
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
            out[slots[i], j] = queue[k]
            k += int(seen[slots[i], j])


@finite
def _colour(
    earlier: Array,
    current: Array,
    seen: Array,
    count: Array,
    filters: Array,
    shared: _Shared,
    gaps: bool,
    out: Array,
) -> None:
    n, signs = len(out), shared.signs
    a, b, c = shared.poles[0], shared.poles[1], shared.poles[2]
    state, offset, none = np.zeros(4 * _W), np.zeros(_W), np.zeros(_W)
    for i in range(len(signs)):
        for j in range(_W):
            offset[j] += signs[i] * earlier[2 * i + 1, j] * seen[2 * i + 1, j]
    for j in range(_W):
        offset[j] *= n / max(count[j], 1.0)
    f = filters.ravel()
    for step in range(-len(signs), n):
        t = step if step >= 0 else 2 * (step + len(signs)) + 1
        source, mean, target = (
            (current[t], offset, out[t]) if step >= 0 else (earlier[t], none, out[0])
        )
        if gaps:
            for j in range(_W):
                x, use = source[j] + mean[j], seen[t, j]
                s0, s1, s2, last = state[j], state[_W + j], state[2 * _W + j], state[3 * _W + j]
                y = x + f[j] * s0 + f[_W + j] * s1 + f[2 * _W + j] * s2 + f[_PHI * _W + j] * last
                state[j] = s0 + use * ((a - 1) * s0 + x)
                state[_W + j] = s1 + use * ((b - 1) * s1 + x)
                state[2 * _W + j] = s2 + use * ((c - 1) * s2 + x)
                state[3 * _W + j] = last + use * (y - last)
                target[j] = y * f[_SCALE * _W + j]
        else:
            for j in range(_W):
                x = source[j] + mean[j]
                s0, s1, s2, last = state[j], state[_W + j], state[2 * _W + j], state[3 * _W + j]
                y = x + f[j] * s0 + f[_W + j] * s1 + f[2 * _W + j] * s2 + f[_PHI * _W + j] * last
                state[j], state[_W + j], state[2 * _W + j] = a * s0 + x, b * s1 + x, c * s2 + x
                state[3 * _W + j], target[j] = y, y * f[_SCALE * _W + j]


@finite
def _adjust(y: Array, seen: Array, phase: Array, share: Array, ramp: Array) -> None:
    """`regression.standardise`, given 1/count of each season and the unit ramp."""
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
def _dot(left: Array, right: Array, out: Array) -> None:
    n = len(left)
    out[:] = 0.0
    for t in range(0, n - 3, 4):
        for j in range(_W):
            first = left[t, j] * right[t, j] + left[t + 1, j] * right[t + 1, j]
            out[j] += first + left[t + 2, j] * right[t + 2, j] + left[t + 3, j] * right[t + 3, j]
    for t in range(n - n % 4, n):
        for j in range(_W):
            out[j] += left[t, j] * right[t, j]


@finite
def _project(values: Array, basis: Array, first: int, mix: Array, raw: Array, out: Array) -> None:
    """The coordinates of `values` along each cell's orthonormal terms."""
    n = len(values)
    out[:] = 0.0
    for k in range(len(out)):
        raw[:], term = 0.0, basis[k, first:]
        for t in range(0, n - 3, 4):
            a, b, c, d = term[t], term[t + 1], term[t + 2], term[t + 3]
            for j in range(_W):
                head = a * values[t, j] + b * values[t + 1, j]
                raw[j] += head + c * values[t + 2, j] + d * values[t + 3, j]
        for t in range(n - n % 4, n):
            for j in range(_W):
                raw[j] += term[t] * values[t, j]
        for later in range(k, len(out)):
            for j in range(_W):
                out[later, j] += mix[k, later, j] * raw[j]


@finite
def _less_fixed(
    values: Array, coordinates: Array, basis: Array, first: int, mix: Array, seen: Array, gaps: bool
) -> None:
    """In place, given the coordinates along the fixed terms."""
    slope = np.empty(_W)
    for k in range(len(coordinates)):
        slope[:] = 0.0
        for later in range(k, len(coordinates)):
            for j in range(_W):
                slope[j] += mix[k, later, j] * coordinates[later, j]
        for t in range(len(values)):
            term = basis[k, first + t]
            if gaps:
                for j in range(_W):
                    values[t, j] -= term * slope[j] * seen[t, j]
            else:
                for j in range(_W):
                    values[t, j] -= term * slope[j]


@finite
def _previous(rest: Array, seen: Array, gaps: bool, lag: Array) -> None:
    if not gaps:
        for t in range(len(rest)):
            earlier = rest[max(t - 1, 0)]
            for j in range(_W):
                lag[t, j] = earlier[j]
        return
    last, begun = np.zeros(_W), np.zeros(_W)
    for t in range(len(rest)):
        for j in range(_W):
            value = last[j] if begun[j] > 0 else rest[t, j]
            lag[t, j] = value * seen[t, j]
            last[j] += seen[t, j] * (rest[t, j] - last[j])
            begun[j] += seen[t, j]


@finite
def _inverse(value: float, floor: float) -> float:
    return 1 / max(value, floor) if value > floor else 0.0


@finite
def _score(
    y: Array,
    tile: _Tile,
    asked: _Asked,
    q: int,
    gaps: bool,
    count: Array,
    rest: Array,
    lag: Array,
    totals: Array,
    largest: Array,
    gradual: Array,
    signed: Array,
) -> None:
    """`scores.score_cells`, with its sums over cells."""
    row = asked.table[q]
    start, stop, first, size, fixed, total = row[0], row[1], row[2], row[3], row[4], row[5]
    m, seen, mix, basis = stop - start, tile.seen[start:stop], tile.mix[q], asked.basis
    rest, lag, weights = rest[:m], lag[:m], tile.weights
    own, past, work = np.empty((size, _W)), np.zeros((size, _W)), np.empty((3, _W))
    squares, cross, lag_squares = work[0], work[1], work[2]
    for t in range(m):
        for j in range(_W):
            rest[t, j] = y[start + t, j]
    _project(rest, basis, first, mix, squares, own)
    _less_fixed(rest, own[:fixed], basis, first, mix, seen, gaps)
    _previous(rest, seen, gaps, lag)
    if row[7]:
        _project(lag, basis, first, mix, squares, past)
        _less_fixed(lag, past[:fixed], basis, first, mix, seen, gaps)
    _dot(rest, rest, squares)
    _dot(rest, lag, cross)
    _dot(lag, lag, lag_squares)
    whole, curves = np.empty(_W), np.empty((3, _W))
    _dot(own, own, whole)
    _dot(own[fixed:], own[fixed:], curves[0])
    _dot(own[fixed:], past[fixed:], curves[1])
    _dot(past[fixed:], past[fixed:], curves[2])

    phi, inverse, precision, lean = np.zeros(_W), np.zeros(_W), np.empty(_W), asked.lean[q]
    for j in range(_W):
        floor = COLLINEAR * (squares[j] + whole[j]) + COLLINEAR**2
        if row[7]:
            inverse[j] = _inverse(lag_squares[j], floor)
            beyond = _inverse(lag_squares[j] - curves[2, j], floor)
            f = (1 - lean) * cross[j] * inverse[j] + lean * (cross[j] - curves[1, j]) * beyond
            f = phi[j] = min(f, tile.largest_phi[j])
            left = squares[j] - f * (2 * cross[j] - f * lag_squares[j])
            precision[j] = count[j] * _inverse(left, floor)
            explained = curves[0, j] - f * (2 * curves[1, j] - f * curves[2, j])
            explained += (curves[1, j] - f * curves[2, j]) ** 2 * beyond
        else:
            differences = squares[j] - 2 * cross[j] + lag_squares[j]
            precision[j], explained = (
                2 * (count[j] - 1) * _inverse(differences, floor),
                curves[0, j],
            )
        gradual[j] = explained * precision[j]
        totals[total] += gradual[j] * weights[j]

    onset, echo, best = np.zeros(_W), np.zeros(_W), np.zeros(_W)
    running, running_echo = np.zeros(_W), np.zeros(_W)
    information, gain = tile.information[first:], tile.gain[first:]
    for t in range(1, m):
        factor, driven, echoed = asked.driver[first + t - 1], rest[t - 1], lag[t - 1]
        if row[6]:  # a kink is the running sum of a step
            for j in range(_W):
                running[j] += driven[j]
                running_echo[j] += echoed[j]
            factor, driven, echoed = asked.driver[first + t] - factor, running, running_echo
        added = 0.0
        for j in range(_W):
            o, e = onset[j] + factor * driven[j], echo[j] + factor * echoed[j]
            onset[j], echo[j], known = o, e, information[t, j]
            unexplained = max(known - e * e * inverse[j], LEAST_INFORMATION * known)
            score = (o - phi[j] * e) ** 2 * precision[j] / unexplained
            added += score * weights[j]
            best[j] = max(best[j], score * gain[t, j])
        if asked.kept[first + t] >= 0:
            sign, kept = 1.0 if row[6] else -1.0, signed[asked.kept[first + t]]
            for j in range(_W):
                known = information[t, j]
                unexplained = max(known - echo[j] ** 2 * inverse[j], LEAST_INFORMATION * known)
                kept[j] = sign * (onset[j] - phi[j] * echo[j]) * np.sqrt(precision[j] / unexplained)
        if asked.totals[first + t] > 0:
            totals[total + asked.totals[first + t]] += added
    for j in range(_W):
        largest[j] = best[j]


@finite
def _resample_tile(
    tile: _Tile,
    shared: _Shared,
    asked: _Asked,
    gaps: bool,
    own: bool,
    totals: Array,
    out: Array,
    signed: Array,
) -> None:
    seen, orders, n = tile.seen, shared.orders, len(tile.seen)
    earlier, current, y = np.zeros((n, _W)), np.zeros((n, _W)), np.zeros((n, _W))
    rest, lag, counts = np.zeros((n, _W)), np.zeros((n, _W)), np.zeros((len(asked.table) + 1, _W))
    _dot(seen, seen, counts[-1])
    for q in range(len(asked.table)):
        window = seen[asked.table[q, 0] : asked.table[q, 1]]
        _dot(window, window, counts[q])
    _shuffle(tile.innovations, seen, orders[0], shared.slots, own, current)
    for b in range(len(orders) - 1):
        earlier, current = current, earlier
        _shuffle(tile.innovations, seen, orders[b + 1], shared.slots, own, current)
        if len(tile.filters):
            filters = tile.filters[shared.level[b]]
            _colour(earlier, current, seen, counts[-1], filters, shared, gaps, y)
        else:
            y = current
        for mode in range(len(tile.loadings)):
            for t in range(n):
                value = shared.paths[b, t, mode]
                for j in range(_W):
                    y[t, j] += value * tile.loadings[mode, j]
        for t in range(n if gaps else 0):
            for j in range(_W):
                y[t, j] *= seen[t, j]
        if len(shared.phase):
            _adjust(y, seen, shared.phase, tile.share, tile.ramp)
        for q in range(len(asked.table)):
            _score(
                y,
                tile,
                asked,
                q,
                gaps,
                counts[q],
                rest,
                lag,
                totals[b],
                out[0, b, q],
                out[1, b, q],
                signed[b],
            )


def _plain(array: Array, dtype: type = float) -> Array:
    """Arrays that crossed a network arrive read-only, which numba would compile anew for."""
    return np.require(array, dtype, ["C", "W"])


def _pack(questions: list[Question]) -> _Asked:
    table, first, total = [], 0, 0
    lengths, size = [len(q.basis) for q in questions], max(q.basis.shape[1] for q in questions)
    basis = np.zeros((size, sum(lengths)))
    for q, m in zip(questions, lengths, strict=True):
        table.append([q.start, q.stop, first, q.basis.shape[1], q.fixed, total, q.kink, q.lagged])
        basis[: q.basis.shape[1], first : first + m] = q.basis.T
        first, total = first + m, total + q.n_totals
    return _Asked(
        np.array(table, np.int64),
        np.array([q.lean for q in questions], float),
        basis,
        np.concatenate([q.driver for q in questions]),
        np.concatenate([q.totals for q in questions]).astype(np.int64),
        np.full(sum(lengths), -1, np.int64),
    )


def _tile(recipe: Recipe, setting: Setting, designs: list[Design], cells: slice) -> _Tile:
    width = recipe.weights[cells].size

    def padded(array: Array, fill: float = 0.0) -> Array:
        full = np.full((*array.shape[:-1], _W), fill)
        full[..., :width] = array if array.shape[-1] == 1 else array[..., cells]
        return full

    seen, size = padded(recipe.observed), max(len(plan.mix) for plan in designs)
    counts, ramp = np.zeros((1, _W)), np.zeros(seen.shape)
    if setting.phase is not None:
        counts = np.zeros((setting.phase.max() + 1, _W))
        np.add.at(counts, setting.phase, seen)
        ramp = ramp if setting.ramp is None else unit_ramp(setting.ramp, seen, setting.phase)
    mix = np.zeros((len(designs), size, size, _W))
    for own, plan in zip(mix, designs, strict=True):
        own[: len(plan.mix), : len(plan.mix)] = padded(plan.mix)
    return _Tile(
        padded(recipe.innovations),
        padded(recipe.filters),
        padded(recipe.loadings),
        seen,
        padded(recipe.largest_phi),
        padded(recipe.weights),
        ratio(1.0, counts),
        _plain(ramp),
        mix,
        np.concatenate([padded(plan.information, 1.0) for plan in designs]),
        np.concatenate([padded(plan.weight * plan.inside) for plan in designs]),
    )


def _share(setting: Setting, resamples: slice) -> _Shared:
    draws = setting.draws.cut(resamples.start, resamples.stop)
    return _Shared(
        _plain(draws.orders, np.int32),
        _plain(draws.slots, np.int32),
        _plain(draws.signs),
        _plain(draws.level, np.int32),
        _plain(draws.paths),
        _plain(setting.poles),
        _plain(np.empty(0) if setting.phase is None else setting.phase, np.int32),
    )


def _run(
    recipe: Recipe, setting: Setting, asked: _Asked, designs: list[Design], totals: Array
) -> Iterator[tuple[slice, slice, Array, Array]]:
    """Add to `totals`, and yield resamples, cells, their statistics and their signed scores."""
    n_kept = asked.kept.max() + 1
    batch = max(1, _MOST_KEPT // (_W * (len(designs) + n_kept)))
    batches = [slice(start, start + batch) for start in range(0, len(totals), batch)]
    shares = [_share(setting, own) for own in batches]
    for first in range(0, recipe.weights.size, _W):
        cells = slice(first, first + _W)
        tile, observed = _tile(recipe, setting, designs, cells), recipe.observed[:, cells]
        gaps, width = not observed.all(), observed.shape[1]
        for own, shared in zip(batches, shares, strict=True):
            scores = np.empty((2, len(shared.level), len(designs), _W))
            signed = np.zeros((len(shared.level), n_kept, _W))
            masked = gaps and not setting.borrowed
            _resample_tile(tile, shared, asked, gaps, masked, totals[own], scores, signed)
            yield own, cells, scores[..., :width], signed[..., :width]


def resample(
    recipe: Recipe, setting: Setting, questions: list[Question], designs: list[Design], out: Tally
) -> None:
    """Add these cells' scores in each resample to `out`."""
    for own, _, scores, _ in _run(recipe, setting, _pack(questions), designs, out.totals):
        np.maximum(out.maxima[:, own], scores.max(axis=-1), out=out.maxima[:, own])
        for number in range(len(out.counts)):
            out.classify(number, scores[0, :, number])


def signed_scores(
    recipe: Recipe, setting: Setting, question: Question, plan: Design, splits: Array
) -> Array:
    """`CellScores.signed` for each resample. The splits must differ."""
    asked, count = _pack([question]), len(setting.draws.level)
    asked.kept[splits] = np.arange(len(splits))
    out, totals = (
        np.empty((count, len(splits), recipe.weights.size)),
        np.zeros((count, question.n_totals)),
    )
    for own, cells, _, signed in _run(recipe, setting, asked, [plan], totals):
        out[own, :, cells] = signed
    return out
