"""The bootstrap's null model: slow modes that the cells share, and each cell's own noise.

The cells share one rung of memory, which no record pins down exactly. So each resample draws one.
With a control run, all of this is fitted to that run.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import interpolate, special

from .._series.record import Record
from .._series.regression import (
    COLLINEAR,
    centre,
    dot,
    narrow,
    previous,
    ratio,
    residuals,
)
from .._series.series import Binned, Series, usable
from .._shared.types import Array, Block, merge
from .memory import ECHOES, PHI, RUNGS, SHORT, Fitter, rung_prior
from .shapes import Shape
from .transitions import less_transitions
from .types import Sums

#: The odds that a field has no slow noise at all. One series can never show that, and gets none.
_SHORT_MEMORY = 1.0
_SLOW_SHARE = 3.0  # what each unit of the rung adds to `Noise.memory`, roughly
#: One series cannot tell φ = 0.9 from a random walk, and is fitted with the lower value. Many can.
_PERSISTENT, _WALK = 0.9, float(PHI[-1])
#: Each echo that is tried, with the usual values of φ that are. Plain noise comes first.
_VARIANTS = {echo: (0.0,) if echo else (0.0, _PERSISTENT, _WALK) for echo in ECHOES}
#: The log odds that any other must have: it takes the place of some long memory, so doubt counts.
_VARIANT_COST = 4.0
#: The rungs between which the shared one is chosen.
FINE = np.arange(-240, 241) / 400


@dataclass(frozen=True)
class Noise:
    """What the cells' null models have in common. Steps are bins."""

    shape: Shape = field(default_factory=Shape)
    #: Follows the field's gradual change closely.
    curve: Shape = field(default_factory=Shape)
    #: The number of independent cells that the innovations are worth.
    effective_cells: float = 1.0
    #: Slow series that many cells share, as (step, mode).
    modes: Array = field(default_factory=lambda: np.empty((0, 0)))
    #: The relative spread at each step. Empty if it is constant.
    spread: Array = field(default_factory=lambda: np.empty(0))
    echo: float = 0.0  # one of `ECHOES`
    usual_phi: float = 0.0  # that most cells are near, or 0 if each is on its own
    #: The probability of each of the `FINE` rungs. Empty for independent steps.
    posterior: Array = field(default_factory=lambda: np.empty(0))
    #: Steps that are worth one independent step: in the typical cell, or in a mode if more.
    memory: float = 1.0

    @property
    def long_memory(self) -> float:
        """How far the shared rung is expected to lie from that without slow noise."""
        return float(self.posterior @ np.abs(FINE)) if self.posterior.size else 0.0


def source_columns(record: Record, shape: Shape) -> Array:
    """What is taken out of the series that the noise is fitted to."""
    binned = record.binned
    return shape.columns(binned) if binned.control is None else binned.control.columns()


def source_of(series: Series, record: Record, columns: Array, own: Binned | None = None) -> Binned:
    """The series that the noise is fitted to: the control run's, or else the cells' own."""
    if series.control is not None and record.control is not None:
        own = series.control.binned(record.control)
    values, observed = own or series.binned(record)
    rest, options = residuals(values, observed, None, columns), record.options
    if record.control is None and options.change.level:
        swift = bool(options.trend or record.covariates.size)
        rest = less_transitions(rest, observed, columns, swift)
    return Binned(rest * (dot(rest, rest) > COLLINEAR**2), observed)  # rounding is no noise


class Whitened(NamedTuple):
    innovations: Array  # of unit variance
    phi: Array
    variance: Array  # before they were scaled


def whiten(values: Array, observed: Array) -> Whitened:
    """Take an AR(1) out. Its innovations stand for the noise's distribution and patterns."""
    observed = narrow(observed)
    lag, count = previous(values, observed), observed.sum(axis=0)
    first = observed.argmax(axis=0) + np.zeros(values.shape[1], int), np.arange(values.shape[1])
    lag[first] = 0
    phi = ratio(dot(values, lag), dot(values, values), COLLINEAR**2)
    innovations = values - phi * lag
    innovations[first] *= np.sqrt(np.maximum(1 - phi**2, 0))
    innovations = centre(innovations, observed, None)
    variance = ratio(dot(innovations, innovations), count)
    return Whitened(innovations * np.sqrt(ratio(1.0, variance, COLLINEAR**2)), phi, variance)


def less_modes(source: Binned, modes: Array, columns: Array) -> tuple[Array, Array]:
    """Each cell's own noise, and its loadings on the modes."""
    values, observed = source.values, narrow(source.observed)
    loadings = np.zeros((modes.shape[1], values.shape[1]))
    for number, mode in enumerate(modes.T):
        seen = residuals(mode[:, None] * observed, observed, None, columns)
        loadings[number] = ratio(dot(seen, values), dot(seen, seen), np.sqrt(COLLINEAR))
        values = values - seen * loadings[number]
        # A resample spreads the mode's variance evenly over time, also where the cell has no data.
        loadings[number] *= np.sqrt(dot(seen, seen) / observed.sum(axis=0))
    return values * (dot(values, values) > COLLINEAR**2), loadings


def pool_memory(block: Block, record: Record, noise: Noise) -> Sums | None:
    """Weighted sums over cells of 1 and, for each variant, of `Fitter.weigh`."""
    total, fitters = None, list[Fitter]()
    for series in usable(block, record):
        columns = source_columns(record, noise.shape)
        fitters = fitters or [Fitter(record.binned.n, columns, echo) for echo in ECHOES]
        source = source_of(series, record, columns)
        values = less_modes(source, noise.modes, columns)[0]
        weights = series.weights * values.any(axis=0)
        pairs = zip(fitters, _VARIANTS.values(), strict=True)
        rows = np.vstack([fit.weigh(values, source.observed, phis) for fit, phis in pairs])
        rows[:, 1:] -= rows[0, 1 + SHORT].copy()
        total = merge(total, Sums((weights.sum(), np.einsum("erc,c->er", rows, weights))))
    return total


def with_memory(noise: Noise, sums: Sums | None, record: Record) -> Noise:
    """The shared rung's posterior, with the cells counted by their effective number."""
    if sums is None:
        return noise
    means = ratio(sums.arrays[1], sums.arrays[0])
    log = means[:, 1:] * noise.effective_cells
    below = interpolate.CubicSpline(RUNGS[: SHORT + 1], log[:, : SHORT + 1], axis=1)
    above = interpolate.CubicSpline(RUNGS[SHORT:], log[:, SHORT:], axis=1)
    log = np.hstack([below(FINE[FINE < 0]), above(FINE[FINE >= 0])])
    prior = rung_prior(FINE)
    prior[FINE == 0] += _SHORT_MEMORY * (1 - 1 / noise.effective_cells) * prior.sum()
    evidence = special.logsumexp(log, axis=1, b=prior) - _VARIANT_COST * (np.arange(len(log)) > 0)
    variants = [(echo, phi) for echo, phis in _VARIANTS.items() for phi in phis]
    persistent, walk = (variants.index((0, phi)) for phi in (_PERSISTENT, _WALK))
    # The first is only there for the second to beat, without the slow part that would mimic it.
    beaten = means[persistent, 1 + SHORT] > means[walk, 1 + SHORT]
    evidence[[persistent, walk] if beaten else persistent] = -np.inf
    chosen = int(evidence.argmax())
    posterior = np.exp(log[chosen] - log[chosen].max()) * prior
    echo, usual = variants[chosen]
    phi = means[chosen if usual else 0, 0]
    if noise.modes.size:
        fit = Fitter(record.binned.n, source_columns(record, noise.shape))
        phi = max(phi, fit(noise.modes, np.ones(noise.modes.shape, bool)).phi[SHORT].max())
    noise = replace(noise, echo=echo, usual_phi=usual, posterior=posterior / posterior.sum())
    # Near a random walk φ comes out too low, and the slow part makes up for it.
    memory = (1 + phi) / (1 - phi) * (1 + _SLOW_SHARE * noise.long_memory)
    return replace(noise, memory=float(memory * record.n / record.binned.n))
