"""The numba engine's arguments, as plain arrays of one type and layout each.

Anything else, such as an array that crossed a network and is read-only, would be compiled anew.
"""

from typing import NamedTuple

import numpy as np

from .._series.regression import unit_ramp
from .._shared.types import Array
from .scores import Design
from .types import Question, Recipe, Setting

_CACHE_LINE = 64


class Tiles(NamedTuple):
    """Cells in groups, as (tile, row, lane). The questions' rows lie end to end."""

    innovations: Array
    filters: Array
    loadings: Array
    seen: Array
    ramp: Array
    largest_phi: Array
    weights: Array
    gaps: Array  # for each tile, whether it has any
    # Without any gaps, these three have one tile for all.
    mix: Array
    information: Array
    gain: Array  # of a score in the max test; 0 outside the boundary


class Shared(NamedTuple):
    orders: Array
    slots: Array
    signs: Array
    level: Array
    paths: Array
    poles: Array
    echo: float
    spread: Array
    by_season: Array  # the steps in order of season,
    seasons: Array  # and where each season starts among them
    borrowed: bool


class Asked(NamedTuple):
    #: For each question: its start and length, its first row, its number of terms and of fixed
    #: ones, its first row of `mix`, its first total, and whether it is of a kink and lagged.
    table: Array
    lean: Array
    basis: Array  # (term, row)
    driver: Array
    totals: Array
    #: For each row, where its signed scores are kept, or -1.
    kept: Array


def _plain(array: Array, dtype: type = float) -> Array:
    return np.require(array, dtype, ["C", "W"])


def pack_draws(setting: Setting, resamples: slice) -> Shared:
    draws = setting.draws.cut(resamples.start, resamples.stop)
    phase = np.empty(0, int) if setting.phase is None else setting.phase
    return Shared(
        _plain(draws.orders, np.int32),
        _plain(draws.slots, np.int32),
        _plain(draws.signs),
        _plain(draws.level, np.int32),
        _plain(draws.paths),
        _plain(setting.poles),
        float(setting.echo),
        _plain(setting.spread),
        _plain(np.argsort(phase, kind="stable"), np.int32),
        _plain(np.append(0, np.cumsum(np.bincount(phase))), np.int32),
        bool(setting.borrowed),
    )


def pack_questions(questions: list[Question]) -> Asked:
    table, first, mix, total = [], 0, 0, 0
    rows = sum(len(q.basis) for q in questions)
    basis = np.zeros((max(q.basis.shape[1] for q in questions), rows))
    for q in questions:
        m, size = q.basis.shape
        table.append([q.start, m, first, size, q.fixed, mix, total, q.kink, q.lagged])
        basis[:size, first : first + m] = q.basis.T
        first, mix, total = first + m, mix + size * size, total + q.n_totals
    return Asked(
        np.array(table, np.int64),
        np.array([q.lean for q in questions], float),
        basis,
        np.concatenate([q.driver for q in questions]),
        np.concatenate([q.totals for q in questions]).astype(np.int64),
        np.full(rows, -1, np.int64),
    )


def _tiled(values: Array, width: int, fill: float = 0.0) -> Array:
    """From (..., cell) to (tile, row, lane), starting on a cache line."""
    rows = values.reshape(-1, values.shape[-1])
    whole, left = divmod(rows.shape[1], width)
    shape = (whole + bool(left), len(rows), width)
    spare = np.empty(np.prod(shape) + _CACHE_LINE // 8)
    tiles = spare[-spare.ctypes.data % _CACHE_LINE // 8 :][: np.prod(shape)].reshape(shape)
    tiles[:whole] = rows[:, : whole * width].reshape(len(rows), whole, width).swapaxes(0, 1)
    if left:
        tiles[-1, :, :left], tiles[-1, :, left:] = rows[:, -left:], fill
    return tiles


def pack_tiles(recipe: Recipe, setting: Setting, designs: list[Design], width: int) -> Tiles:
    observed = recipe.observed
    cells = width if observed.all() else observed.shape[1]

    def joined(parts: list[Array], fill: float = 0.0) -> Array:
        rows = [part.reshape(-1, part.shape[-1]) for part in parts]
        return _tiled(
            np.vstack([np.broadcast_to(own, (len(own), cells)) for own in rows]), width, fill
        )

    ramp = np.zeros((0 if setting.phase is None else len(observed), observed.shape[1]))
    if setting.ramp is not None:
        ramp = unit_ramp(setting.ramp, observed, setting.phase)
    seen = _tiled(observed, width, 1.0)
    return Tiles(
        _tiled(recipe.innovations, width),
        _tiled(recipe.filters, width),
        _tiled(recipe.loadings, width),
        seen,
        _tiled(ramp, width),
        _tiled(recipe.largest_phi, width),
        _tiled(recipe.weights, width),
        seen.min(axis=(1, 2)) == 0,
        joined([plan.mix for plan in designs]),
        joined([plan.information for plan in designs], 1.0),
        joined([plan.weight * plan.inside for plan in designs]),
    )
