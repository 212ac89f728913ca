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
from .tiles import ScoredTile, join

# All of these are judgements.
#: Between candidate dates, in the logit of time. A step midway loses 6% of its score.
_SPACING = 0.25
#: The time of a search grows with its candidate dates, so they are no more than this.
_MOST_CANDIDATES = 24
#: Scores that are clustered at once, which with their temporaries fit the cache.
_CLUSTERED = 2**19
#: The noise's pattern is taken from this share of the cosines, the slowest, within these limits.
_SLOW_SHARE, _FEWEST_TERMS, _MOST_TERMS = 0.5, 8, 128
#: Series of fitted noise that the resamples of a memory class draw their Z from.
_POOL = 512

#: Given the positions of the cells that are used, which of them touch.
FindNeighbours = Callable[[Array], sparse.csr_array]
#: Given a slice of the resamples, their Z as (resample, term, candidate).
Draws = Callable[[slice], Array]


def unit_changes(window: Window) -> Array:
    """Return what a change adds, net of the design and at unit length, as (bin, date)."""
    shapes, changes = window.shapes, np.zeros((window.n_bins, window.n_bins))
    changes[:, shapes.start[shapes.dated]] = window.columns[:, np.flatnonzero(shapes.dated)]
    changes -= changes.mean(axis=0) + window.design @ (window.design.T @ changes)
    return changes * np.sqrt(ratio(1.0, dot(changes, changes), 1e-9))


def _unit(terms: Array) -> Array:
    """Return each column scaled to unit length, or 0 if it has none."""
    return terms * np.sqrt(ratio(1.0, dot(terms, terms), 1e-12))


def _noise(series: Binned, may_have_step: bool) -> Array:
    """Return e as (term, cell): the slow cosines of each series, less its step and AR(1) memory."""
    values, observed = series.values, series.observed
    if may_have_step:
        after = np.arange(len(values))[:, None] >= best_split(values, observed)
        late = centre(values * after, observed & after, None)
        values = late + centre(values * ~after, observed & ~after, None)
    last = previous(values, observed)
    terms = cosines(values - last * ratio(dot(values, last), dot(values, values)))
    n_terms = min(max(int(_SLOW_SHARE * len(values)), _FEWEST_TERMS), _MOST_TERMS)
    return _unit(terms[:n_terms])


def _by_the_model(examine: Examiner, cells: Cells, classes: Array) -> tuple[Array, Array]:
    """Return the scores as (cell, bin) and the noise as (cell, term), under the bootstrap.

    The scores of the memory classes are averaged, with the chances in `classes`.
    """
    tested, quiet, control = examine.select(cells)
    shapes, scores = examine.window.shapes, np.zeros(tested.values.T.shape)
    dated = np.flatnonzero(shapes.dated)
    for numbers, (fit,) in examine.fits([cells], tested, control, signed=True):
        assert fit.signed is not None
        scores[numbers[:, None], shapes.start[dated]] = np.tensordot(classes, fit.signed, 1)
    return scores, _noise(quiet, may_have_step=quiet is tested).T


def _by_least_squares(window: Window, series: Binned) -> tuple[Array, Array]:
    """Return the scores and the noise like `_by_the_model`, for independent steps."""
    values, observed, _ = window.select(series)
    noise, changes = _unit(residuals(values, observed, None, window.design)), unit_changes(window)
    count = observed.sum(axis=0)
    information = (changes**2).T @ observed - ratio((changes.T @ observed) ** 2, count)
    return (changes.T @ noise * np.sqrt(ratio(count, information, 1e-6))).T, noise.T


def score_block(block: Block, window: Window, classes: Array | None) -> list[ScoredTile]:
    """Return the scores and the noise of a block's usable cells.

    `classes` holds the chance of each memory class, or is None if the steps are independent.
    """
    tiles, record, examine = [], window.record, Examiner(window)
    for series in usable(block, record):
        if classes is None:
            binned = Binned.of(*record.bins.average(series.values, series.known))
            scores, noise = _by_least_squares(window, binned)
        else:
            scores, noise = _by_the_model(examine, Cells.of(series, record), classes)
        scores, noise = (np.array(values, np.float32, order="C") for values in (scores, noise))
        tiles.append(ScoredTile(series.position, series.weights, scores, noise))
        progress.advance(series.weights.size / block.weights.size)
    return tiles


def _candidate_splits(window: Window) -> Array:
    """Return the dates to search, in bins and within the boundary.

    They crowd towards the ends, where scores change faster.
    """
    n, m = window.record.n, window.n_bins
    trim = max(2, min(round(window.record.options.trim(n) * m / n), (m - 1) // 2))
    reach = special.logit(1 - trim / m)
    count = min(2 * int(np.ceil(reach / _SPACING)) + 1, _MOST_CANDIDATES)
    return np.unique(np.rint(m * special.expit(np.linspace(-reach, reach, count))).astype(int))


class ScoredCells:
    """The scores of all usable cells, in the order of their positions whatever the chunks.

    `scores` is (cell, bin), and `splits` holds the candidate dates, at which clusters are sought.
    """

    def __init__(self, tiles: list[ScoredTile], window: Window, neighbours: FindNeighbours) -> None:
        """Empty the list of `tiles` into whole arrays, so that no cell is held twice."""
        self.window, self.splits = window, _candidate_splits(window)
        cells = join(tiles)
        self.position, self.scores, self._noise = cells.position, cells.scores, cells.noise
        share = self.splits / window.n_bins
        #: What γ leaves of a score at each candidate.
        self.gain = np.float32(
            1 if window.record.options.gamma else 2 * np.sqrt(share * (1 - share))
        )
        self.terrain = Terrain(neighbours(self.position), cells.weights, self._noise)
        self.terrain.smooth_in_place(self._noise)  # it is linear, so once serves all maps

    def shuffled(self) -> Draws:
        """Return the draws of the permutation."""
        window, phase = self.window, self.window.record.bins.phase
        drawn = shuffling.draw(
            window.record, phase if phase is None else phase[window.rows], window.n_bins
        )
        changes = unit_changes(window)[drawn.slots][:, self.splits] * np.sqrt(window.n_bins)
        return lambda batch: changes[np.argsort(drawn.orders[batch], axis=1)]

    def simulated(self, view: View, chances: Array, count: int) -> Draws:
        """Return `count` draws of the model's noise, with these `chances` of each class.

        Each resample has one memory class, and picks its Z from a pool of that class's simulated
        scores.
        """
        window, classes = self.window, np.exp(view.posterior_if_changed)
        rng = np.random.default_rng([window.record.options.seed, count])
        drawn = stratified(chances, count, rng)
        sizes = np.where(np.bincount(drawn, minlength=chances.size) > 0, _POOL, 0)
        fits = Simulator(window, view.sums.memory, rng).fits(view, sizes, signed=True)
        columns = np.flatnonzero(np.isin(window.shapes.start[window.shapes.dated], self.splits))
        pool = np.hstack([np.asarray(fit.signed)[..., columns] for fit in fits])
        pool = np.tensordot(classes, pool, 1)
        picks = rng.integers(_POOL, size=(count, self._noise.shape[1]), dtype=np.int32)
        picks += (np.cumsum(sizes) - sizes)[drawn, None]
        return lambda batch: pool[picks[batch]]

    def resampled_masses(
        self,
        draws: Draws,
        count: int,
        threads: int,
        report: Callable[[int], None],
    ) -> Array:
        """Return the mass of each resample's heaviest cluster at any date.

        `report` is told how many resamples are done.
        """
        batch_size = max(1, _CLUSTERED // (self.position.size * self.splits.size))

        def weigh_batch(first: int) -> Array:
            drawn = (
                (draws(slice(first, first + batch_size)) * self.gain)
                .astype(np.float32)
                .swapaxes(0, 1)
            )
            maps = self._noise @ drawn.reshape(len(drawn), -1)
            masses = self.terrain.largest_masses(maps, self.window.record.options.engine)
            return masses.reshape(-1, self.splits.size).max(axis=1)

        masses: list[float] = []
        with ThreadPoolExecutor(threads) as pool:
            for batch in pool.map(weigh_batch, range(0, count, batch_size)):
                masses.extend(batch)
                report(len(masses))
        return np.array(masses)
