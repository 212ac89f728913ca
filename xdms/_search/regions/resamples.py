"""Maps of scores that hold only noise, and the heaviest cluster of each.

With eⱼ the noise of cell j, which `scoring` gives at unit length, a resampled map is

    zⱼ*(date) = Σᵢ eⱼᵢ · Zᵢ(date)

where i runs over the terms of e, and Z is drawn anew for each resample. Under the bootstrap the Zᵢ
are the scores of independent series of the fitted noise. So each cell's scores vary as the model's
do, and neighbours are as alike as their noise. Under the permutation, e is the cell's series and Z
is the change at each date, shuffled in time.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ..._model.evidence import View
from ..._model.resampling import Simulator, stratified
from ..._permutation import shuffling
from ..._shared.types import Array
from .cells import ScoredCells
from .scoring import unit_changes

# Both of these are judgements.
#: Scores that are clustered at once, which with their temporaries fit the cache.
_SCORES_AT_ONCE = 2**19
#: The simulated series of each memory class, from whose scores the resamples pick their Z.
_POOL = 512


class Draws(NamedTuple):
    """The Z of some resamples, as picks from a pool, which takes less memory than all Z would."""

    pool: Array  # (row, candidate)
    picks: Array  # (resample, term): rows of the pool


def by_shuffling(scored: ScoredCells) -> Draws:
    """Return the permutation's draws. Where there are seasons, a bin stays within its own."""
    window, phase = scored.window, scored.window.record.bins.phase
    if phase is not None:
        phase = phase[window.rows]
    shuffles = shuffling.draw(window.record, phase, window.n_bins)
    changes = unit_changes(window)[shuffles.slots][:, scored.splits] * np.sqrt(window.n_bins)
    # To shuffle the series is to put the changes in the inverse order.
    return Draws(pool=changes, picks=np.argsort(shuffles.orders, axis=1))


def by_simulating(scored: ScoredCells, view: View, noise_chances: Array, count: int) -> Draws:
    """Return `count` draws of the noise that `view` has fitted to the cells.

    Each resample's noise is of one memory class, drawn with the `noise_chances`. Whatever its
    class, it is scored as the data were: by the average over the classes that the data suggest.
    """
    window = scored.window
    rng = np.random.default_rng([window.record.options.seed, count])
    class_of_resample = stratified(noise_chances, count, rng)
    is_drawn = np.bincount(class_of_resample, minlength=noise_chances.size) > 0
    rows_by_class = np.where(is_drawn, _POOL, 0)

    fits = Simulator(window, view.sums.memory, rng).fits(view, rows_by_class, signed=True)
    candidates = np.flatnonzero(np.isin(window.shapes.start[window.shapes.dated], scored.splits))
    # (class that scores, row, candidate)
    scores = np.hstack([np.asarray(fit.signed)[..., candidates] for fit in fits])
    pool = np.tensordot(np.exp(view.posterior_if_changed), scores, 1)

    first_row_of_class = np.cumsum(rows_by_class) - rows_by_class
    picks = rng.integers(_POOL, size=(count, scored.smoothed_noise.shape[1]), dtype=np.int32)
    picks += first_row_of_class[class_of_resample, None]
    return Draws(pool, picks)


def heaviest_masses(
    scored: ScoredCells, draws: Draws, threads: int, report: Callable[[int], None]
) -> Array:
    """Return the mass of each resample's heaviest cluster at any candidate date, as (resample,).

    `report` is told how many resamples are done.
    """
    n_resamples, n_terms = draws.picks.shape
    n_candidates, engine = scored.splits.size, scored.window.record.options.engine
    batch_size = max(1, _SCORES_AT_ONCE // (scored.position.size * n_candidates))
    weighted_pool = (draws.pool * scored.date_weights).astype(np.float32)

    def weigh_batch(first: int) -> Array:
        drawn = weighted_pool[draws.picks[first : first + batch_size].T]
        # From (term, resample, candidate) to (cell, map), with a map for each of the last two.
        maps = scored.smoothed_noise @ drawn.reshape(n_terms, -1)
        return scored.terrain.largest_masses(maps, engine).reshape(-1, n_candidates).max(axis=1)

    masses: list[float] = []
    with ThreadPoolExecutor(threads) as executor:
        for batch in executor.map(weigh_batch, range(0, n_resamples, batch_size)):
            masses.extend(batch)
            report(len(masses))
    return np.array(masses)
