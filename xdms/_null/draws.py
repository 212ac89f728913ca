"""All that is random in the resamples, drawn once for all cells."""

import numpy as np

from .._series.record import Record
from .._shared.types import Array
from .colouring import colour, shuffle
from .memory import MUCH_MEMORY, PHI, RUNGS, Whittle, ladder, rung_prior, slow_spectra
from .noise import FINE, Noise, source_columns, whiten
from .spread import evened
from .types import Draws, Setting

_LEVELS = 32  # quantiles of the shared rung that the resamples are spread over
#: The chance that a mode's memory has nothing to do with that of the cells.
_OWN_MEMORY = 0.4


def _orders(record: Record, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """A step stays within its season, which keeps each season's distribution."""
    n, orders = record.n, np.empty((count, record.n), np.int32)
    if record.control is not None:
        for order in orders:
            order[:] = rng.permutation(record.control.n)[:n]
        return orders, np.arange(n)
    phase = np.zeros(n, int) if record.clock.phase is None else record.clock.phase
    for order in orders:
        shuffled = rng.permutation(n)
        order[:] = shuffled[np.argsort(phase[shuffled], kind="stable")]
    return orders, np.argsort(phase, kind="stable")


def _quantiles(mass: Array, strength: Array, shares: Array) -> Array:
    """The positions at which given shares of the mass are reached, in order of `strength`."""
    order = np.argsort(strength, kind="stable")
    reached = np.searchsorted(np.cumsum(mass[order]) / mass.sum(), shares)
    return order[np.minimum(reached, order.size - 1)]


def _slowness(n: int) -> Array:
    """How much each rung raises the power of the longest cosine over that of a middling one."""
    longest, middling = slow_spectra(n, np.pi * np.array([1 / n, 0.25])).T
    return np.log(longest / middling)


def _mode_filters(record: Record, noise: Noise, shares: Array) -> Array:
    """(`Filter`, resample, mode), at the given (resample, mode) quantiles of each one's memory."""
    n = record.binned.n
    likelihood = Whittle(n, source_columns(record, noise.shape), noise.echo)(noise.modes)
    near = np.maximum(1 - np.abs(FINE - RUNGS[:, None]) / (RUNGS[1] - RUNGS[0]), 0)
    own = rung_prior(RUNGS) / rung_prior(RUNGS).sum()
    prior = (1 - _OWN_MEMORY) * near @ noise.posterior + _OWN_MEMORY * own
    strength = _slowness(n)[:, None] - np.log(1 + PHI**2 - 2 * PHI * np.cos(np.pi / n))
    filters = []
    for mode, quantiles in enumerate(shares.T):
        log = likelihood.log[..., mode]
        mass = np.exp(log - log.max()) * prior[:, None]
        chosen = _quantiles(mass.ravel(), strength.ravel(), quantiles)
        rung, phi = np.unravel_index(chosen, mass.shape)
        scale = np.sqrt(likelihood.variance[rung, phi, mode])
        filters.append([*ladder(n).weights[rung].T, PHI[phi], scale])
    return np.moveaxis(np.array(filters), 0, -1)


def draw(
    record: Record, noise: Noise, count: int | None = None, much_memory: bool = False
) -> Setting:
    """By default, the resamples that the options ask for."""
    count, binned = count or record.options.n_resamples, record.binned
    n, rng = binned.n, np.random.default_rng([record.options.seed, 0])
    orders, slots = _orders(binned, count + 1, rng)
    none, paths = np.empty(0), np.empty((count, n, 0))
    draws, poles = Draws(orders, slots, none, none, np.zeros(count, int), paths), none
    if noise.posterior.size:
        rng, poles = np.random.default_rng([record.options.seed, 1]), ladder(n).poles
        # Shuffled innovations always have the same mean, which real ones have not.
        missing = 1 if binned.control is None else min(n / binned.control.n, 1)
        signs = rng.choice([-1.0, 1.0], n // 2) * np.sqrt(missing / (n * max(n // 2, 1)))
        levels = 1 if much_memory else min(_LEVELS, count)
        shares = np.array([MUCH_MEMORY]) if much_memory else (np.arange(levels) + 0.5) / levels
        rungs = FINE[_quantiles(noise.posterior, np.interp(FINE, RUNGS, _slowness(n)), shares)]
        level = rng.permutation(((np.arange(count) + 0.5) * levels / count).astype(int))
        if noise.modes.size:
            shares = rng.random((count, noise.modes.shape[1]))
            shares = np.full_like(shares, MUCH_MEMORY) if much_memory else shares
            everywhere = np.ones((len(noise.modes), 1), bool)
            innovations = whiten(evened(noise.modes, noise.spread), everywhere).innovations
            shuffled = shuffle(innovations, None, orders, slots)
            filters = _mode_filters(record, noise, shares)
            paths = colour(shuffled, filters, np.ones((n, 1), bool), poles, noise.echo, signs)
            paths = paths.swapaxes(0, 1)
        draws = Draws(orders, slots, signs, rungs, level, np.ascontiguousarray(paths))
    phase = binned.clock.phase
    ramp = None if phase is None else binned.ramp
    return Setting(draws, poles, noise.echo, noise.spread, phase, ramp, binned.control is not None)
