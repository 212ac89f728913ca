"""Signed scores for each cell and date: the data's, and the heaviest cluster of each resample.

A cell's score is the model's z = ±√(2 ℓ(date)). With eⱼ the cell's standardised noise, of unit
length, a resampled map is

    zⱼ*(date) = Σᵢ eⱼᵢ · Zᵢ(date)

where the Zᵢ are the scores of independent series of the fitted noise. So each cell's scores vary as
the model's do, and neighbours are as alike as their noise. Under the permutation, e is the cell's
series and Z the step at each date, shuffled in time.

A cluster can span any chunks, so z and e of all cells are gathered first.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ..._model.evidence import View
from ..._model.examiner import Examiner
from ..._model.patterns import Cells
from ..._model.resampling import Simulator, stratified
from ..._model.whitening import cosines
from ..._model.window import Window
from ..._permutation import shuffling
from ..._series.blocks import usable
from ..._series.regression import best_split, centre, dot, previous, ratio, residuals
from ..._series.robust import Binned
from ..._shared import progress
from ..._shared.types import Array, Block
from .clusters import Terrain

#: Between candidates, in the logit of time. A step midway loses 6% of its score.
_SPACING = 0.25
_MOST_CANDIDATES = 24
#: Scores that are clustered at once, which with their temporaries fit the cache.
_CLUSTERED = 2**19
#: The noise's pattern is taken from this share of the cosines, the slowest.
_SLOW_SHARE = 0.5
#: Series of fitted noise that the resamples of a memory class draw their Z from.
_POOL = 512

#: Given the positions of the cells that are used, which of them touch.
Neighbours = Callable[[Array], sparse.csr_array]


class Tile(NamedTuple):
    position: Array
    weights: Array
    scores: Array  # (cell, bin)
    noise: Array  # (cell, term)


def unit_changes(window: Window) -> Array:
    """(bin, date): what a change at each date adds, net of the design, at unit length."""
    shapes, found = window.shapes, np.zeros((window.n_bins, window.n_bins))
    found[:, shapes.start[shapes.dated]] = window.columns[:, np.flatnonzero(shapes.dated)]
    found -= found.mean(axis=0) + window.design @ (window.design.T @ found)
    return found * np.sqrt(ratio(1.0, dot(found, found), 1e-9))


def _unit(terms: Array) -> Array:
    return terms * np.sqrt(ratio(1.0, dot(terms, terms), 1e-12))


def _noise(series: Binned, stepped: bool) -> Array:
    """Less its best step if it may have one, and less its AR(1) memory."""
    values, observed, _ = series
    if stepped:
        after = np.arange(len(values))[:, None] >= best_split(values, observed)
        values = centre(values * after, observed & after, None) + centre(
            values * ~after, observed & ~after, None
        )
    last = previous(values, observed)
    terms = cosines(values - last * ratio(dot(values, last), dot(values, values)))
    return _unit(terms[: min(max(int(_SLOW_SHARE * len(values)), 8), 128)])


def _by_the_model(examine: Examiner, cells: Cells, classes: Array) -> tuple[Array, Array]:
    own, quiet, control = examine.select(cells)
    shapes, scores = examine.window.shapes, np.zeros(own.values.T.shape)
    dated = np.flatnonzero(shapes.dated)
    for numbers, (fit,) in examine.fits([cells], own, control, signed=True):
        assert fit.signed is not None
        scores[numbers[:, None], shapes.start[dated]] = np.tensordot(classes, fit.signed, 1)
    return scores, _noise(quiet, quiet is own).T


def _by_least_squares(window: Window, series: Binned) -> tuple[Array, Array]:
    values, observed, _ = window.select(series)
    noise, changes = _unit(residuals(values, observed, None, window.design)), unit_changes(window)
    count = observed.sum(axis=0)
    information = (changes**2).T @ observed - ratio((changes.T @ observed) ** 2, count)
    return (changes.T @ noise * np.sqrt(ratio(count, information, 1e-6))).T, noise.T


def gather(block: Block, window: Window, classes: Array | None) -> list[Tile]:
    """`classes` holds the chance of each memory class, unless the steps are independent."""
    tiles, record, examine = [], window.record, Examiner(window)
    for series in usable(block, record):
        if classes is None:
            found = _by_least_squares(
                window, Binned.of(*record.bins.average(series.values, series.known))
            )
        else:
            found = _by_the_model(examine, Cells.of(series, record), classes)
        scores, noise = (np.array(own, np.float32, order="C") for own in found)
        tiles.append(Tile(series.position, series.weights, scores, noise))
        progress.advance(series.weights.size / block.weights.size)
    return tiles


def _candidates(window: Window) -> Array:
    """Dates within the boundary. They crowd towards the ends, where scores change faster."""
    n, m = window.record.n, window.n_bins
    trim = max(2, min(round(window.record.options.trim(n) * m / n), (m - 1) // 2))
    reach = special.logit(1 - trim / m)
    count = min(2 * int(np.ceil(reach / _SPACING)) + 1, _MOST_CANDIDATES)
    return np.unique(np.rint(m * special.expit(np.linspace(-reach, reach, count))).astype(int))


class Scored:
    """All usable cells, in the order of their positions, whatever the chunks."""

    def __init__(self, tiles: list[Tile], window: Window, neighbours: Neighbours) -> None:
        """The tiles are used up, so that no cell is held twice."""
        self.window, self.splits = window, _candidates(window)
        self.position = np.sort(np.concatenate([tile.position for tile in tiles]))
        weights, self.scores, self._noise = (
            np.empty((self.position.size, *own.shape[1:]), own.dtype) for own in tiles[0][1:]
        )
        while tiles:
            position, *parts = tiles.pop()
            rows = np.searchsorted(self.position, position)
            weights[rows], self.scores[rows], self._noise[rows] = parts
        share = self.splits / window.n_bins
        #: What γ leaves of a score at each candidate.
        self.gain = np.float32(
            1 if window.record.options.gamma else 2 * np.sqrt(share * (1 - share))
        )
        self.terrain = Terrain(neighbours(self.position), weights, self._noise)
        self.terrain.smooth_in_place(self._noise)  # it is linear, so once serves all maps

    def shuffled(self) -> Callable[[slice], Array]:
        """Gives the Z of some resamples, as (resample, term, candidate)."""
        window, phase = self.window, self.window.record.bins.phase
        drawn = shuffling.draw(
            window.record, phase if phase is None else phase[window.rows], window.n_bins
        )
        changes = unit_changes(window)[drawn.slots][:, self.splits] * np.sqrt(window.n_bins)
        return lambda own: changes[np.argsort(drawn.orders[own], axis=1)]

    def simulated(self, view: View, chances: Array, count: int) -> Callable[[slice], Array]:
        """The same for the model's noise, with the given chance of each memory class."""
        window, classes = self.window, np.exp(view.posterior_if_changed)
        rng = np.random.default_rng([window.record.options.seed, count])
        drawn = stratified(chances, count, rng)
        sizes = _POOL * (np.bincount(drawn, minlength=chances.size) > 0)
        fits = Simulator(window, view.sums.memory, rng).fits(view, sizes, signed=True)
        columns = np.flatnonzero(np.isin(window.shapes.start[window.shapes.dated], self.splits))
        pool = np.hstack([np.asarray(fit.signed)[..., columns] for fit in fits])
        pool = np.tensordot(classes, pool, 1)
        picks = rng.integers(_POOL, size=(count, self._noise.shape[1]), dtype=np.int32)
        picks += (np.cumsum(sizes) - sizes)[drawn, None]
        return lambda own: pool[picks[own]]

    def resampled_masses(
        self,
        draws: Callable[[slice], Array],
        count: int,
        threads: int,
        report: Callable[[int], None],
    ) -> Array:
        """Each resample's heaviest cluster at any date."""
        few = max(1, _CLUSTERED // (self.position.size * self.splits.size))

        def run(first: int) -> Array:
            own = (draws(slice(first, first + few)) * self.gain).astype(np.float32).swapaxes(0, 1)
            maps = self._noise @ own.reshape(len(own), -1)
            masses = self.terrain.largest_masses(maps, self.window.record.options.engine)
            return masses.reshape(-1, self.splits.size).max(axis=1)

        masses: list[float] = []
        with ThreadPoolExecutor(threads) as pool:
            for part in pool.map(run, range(0, count, few)):
                masses.extend(part)
                report(len(masses))
        return np.array(masses)
