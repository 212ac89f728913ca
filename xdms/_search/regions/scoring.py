"""Signed scores at a few candidate dates: the data's, and the heaviest cluster of each resample.

A cluster can span any chunks, so the cells' recipes are gathered first. The resamples are then
drawn for all cells, a few at a time.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse, special

from ... import _engines
from ..._null.noise import Noise
from ..._null.recipes import CellFitter
from ..._null.scores import Design, design, score_cells
from ..._null.types import Question, Recipe, Setting
from ..._series.record import Record
from ..._series.series import usable
from ..._shared import progress
from ..._shared.types import Array, Block
from .clusters import Terrain

#: Between candidates, in the logit of time. A step midway loses 6% of its score.
_SPACING = 0.25
_MOST_CANDIDATES = 24
#: Scores that a thread holds at once, unless that would be fewer resamples than repay a call.
_HELD, _FEWEST_RESAMPLES = 2**21, 16
#: Scores that are clustered at once, which with their temporaries fit the cache.
_CLUSTERED = 2**19
#: Steps of noise from which the coherence of neighbours is judged.
_COHERENCE_STEPS = 128

#: Given the positions of the cells that are used, which of them touch.
Neighbours = Callable[[Array], sparse.csr_array]
#: Leaves a recipe with the filters of one setting.
Pick = Callable[[Recipe], Recipe]


class Tile(NamedTuple):
    position: Array
    recipe: Recipe
    plan: Design
    scores: Array  # the data's, as (cell, split)


@dataclass(frozen=True)
class Tiles:
    tiles: tuple[Tile, ...]

    def merge(self, other: Self) -> Self:
        return type(self)(self.tiles + other.tiles)


def gather(block: Block, record: Record, noise: Noise, question: Question, rungs: Array) -> Tiles:
    tiles, fit = [], None
    for series in usable(block, record):
        fit = fit or CellFitter(record, noise, rungs)
        own = series.binned(record)
        recipe, largest_variance = fit(series, own)
        plan = design(question, own.observed)
        found = score_cells(
            own.values[:, None], question, plan, recipe.largest_phi, largest_variance
        )
        scores = found.signed(question, np.arange(question.stop))[0].T
        tiles.append(Tile(series.position, recipe, plan, scores.astype(np.float32)))
        progress.advance(series.weights.size / block.weights.size)
    return Tiles(tuple(tiles))


def candidates(question: Question) -> Array:
    """Splits within the boundary. They crowd towards the ends, where scores change faster."""
    n = question.stop
    reach = special.logit(1 - question.trim / n)
    count = min(2 * int(np.ceil(reach / _SPACING)) + 1, _MOST_CANDIDATES)
    return np.unique(np.rint(n * special.expit(np.linspace(-reach, reach, count))).astype(int))


def _rows(position: Array, own: Array) -> Array | slice:
    """Where some sorted positions lie among all. A slice is much quicker to write to."""
    rows = np.searchsorted(position, own)
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] == rows.size - 1 else rows


class Scored:
    """All usable cells, in the order of their positions, whatever the chunks."""

    def __init__(self, gathered: Tiles, question: Question, neighbours: Neighbours) -> None:
        self._tiles, self.question, self.splits = gathered.tiles, question, candidates(question)
        self.position = np.sort(np.concatenate([tile.position for tile in self._tiles]))
        self._rows = [_rows(self.position, tile.position) for tile in self._tiles]
        self.scores = self._joined(lambda tile: tile.scores)
        #: (cell, candidate): what the boundary and γ leave of a score in the search.
        self.gain = self._joined(self._gain)
        #: Whether each cell may be close to a random walk, at the last rung.
        self.may_walk = self._joined(lambda tile: tile.recipe.may_walk[-1:].sum(axis=0) > 0)
        weights = self._joined(lambda tile: tile.recipe.weights)
        self.terrain = Terrain(neighbours(self.position), weights, self._joined(self._noise))

    def _joined(self, part: Callable[[Tile], Array]) -> Array:
        first = part(self._tiles[0])
        whole = np.empty((self.position.size, *first.shape[1:]), first.dtype)
        for tile, rows in zip(self._tiles, self._rows, strict=True):
            whole[rows] = part(tile)
        return whole

    def _gain(self, tile: Tile) -> Array:
        weight = tile.plan.weight[self.splits] * (4 if self.question.unweighted else 1)
        return (np.sqrt(weight) * tile.plan.inside[self.splits]).T.astype(np.float32)

    @staticmethod
    def _noise(tile: Tile) -> Array:
        innovations = tile.recipe.innovations
        return innovations[:: -(-len(innovations) // _COHERENCE_STEPS)].T.astype(np.float32)

    def _largest_masses(self, setting: Setting, pick: Pick, engine: str | None) -> Array:
        score = _engines.load("xdms._null", engine).signed_scores
        count, few = len(setting.draws.level), max(1, _CLUSTERED // self.gain.size)
        groups = [slice(first, min(first + few, count)) for first in range(0, count, few)]
        sizes = [(len(self.gain), own.stop - own.start, self.splits.size) for own in groups]
        held = [np.empty(size, np.float32) for size in sizes]
        for tile, rows in zip(self._tiles, self._rows, strict=True):
            scores = score(pick(tile.recipe), setting, self.question, tile.plan, self.splits)
            scores = np.multiply(scores, self.gain[rows].T, dtype=np.float32)
            for maps, own in zip(held, groups, strict=True):
                maps[rows] = scores[own].transpose(2, 0, 1)
        smoothed = (self.terrain.smooth(maps.reshape(len(maps), -1)) for maps in held)
        masses = [self.terrain.largest_masses(maps, engine) for maps in smoothed]
        return np.concatenate(masses).reshape(count, -1).max(axis=1)

    def resampled_masses(
        self,
        setting: Setting,
        pick: Pick,
        engine: str | None,
        threads: int,
        report: Callable[[int], None],
    ) -> Array:
        """Each resample's heaviest cluster at any date."""
        count = len(setting.draws.level)
        few = max(_FEWEST_RESAMPLES, min(_HELD // self.gain.size, -(-count // threads)))

        def run(first: int) -> Array:
            own = setting._replace(draws=setting.draws.cut(first, first + few))
            return self._largest_masses(own, pick, engine)

        masses: list[float] = []
        with ThreadPoolExecutor(threads) as pool:
            for part in pool.map(run, range(0, count, few)):
                masses.extend(part)
                report(len(masses))
        return np.array(masses)
