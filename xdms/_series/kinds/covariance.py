"""A change in how the cells vary together.

    jumpⱼ(t) = Σₖ loadingⱼₖ · uₖ(t) + residualⱼ(t)

The uₖ are the leading patterns of the cells' standardised jumps from step to step, which carry
hardly any of a change in the mean. The covariance that they span changes if and only if the mean of
some product does. So the p-value is the model's, for the few series

    uₖ(t) · uₗ(t) / r²(t),    k ≤ l

where r² is the cells' mean squared jump, which cancels a change in the whole field's spread (as in
Tyler, Ann. Stat. 15, 1987). Each cell's series is jumpⱼ · uₖ / r², for the pattern k whose products
change most. The patterns come from a matrix of time × time, as in `patterns`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._execute import Handle, Runner
from ..._shared.types import Array, Block, Sums, first_peak, merge
from ..cells import Series, usable
from ..coverage import COMPLETE, STEADY
from ..record import Record
from ..regression import COLLINEAR, centre, dot, polynomials, ratio, residuals, step_gains
from ..robust import Binned, tamed
from . import mean

#: There is a pattern for every so many steps, up to the most.
_STEPS_EACH, _MOST = 12, 4
#: The jumps, evenly spaced, from which the patterns are found.
_SAMPLED = 256
#: A figure shows the correlation in so many periods.
_PERIODS = 24


class Learned(NamedTuple):
    #: The pattern concerned: its jumps over r², and its anomalies.
    jumps: Array
    anomalies: Array
    products: Array
    known: Array


def _jumps(values: Array, known: Array) -> tuple[Array, Array]:
    """At unit variance. The first step has none."""
    paired = np.concatenate([np.zeros_like(known[:1]), known[1:] & known[:-1]])
    jumps = np.diff(values, axis=0, prepend=0) * paired
    return jumps * np.sqrt(ratio(paired.sum(axis=0), dot(jumps, jumps))), paired


def _plain(record: Record) -> Record:
    return replace(record, options=replace(record.options, kind="mean"))


def _sampled(series: Series) -> tuple[Array, Array, Array, Array]:
    jumps, paired = _jumps(series.values, series.known)
    steps = np.unique(np.linspace(1, len(jumps) - 1, _SAMPLED).astype(int))
    return jumps, paired, jumps[steps], series.weights * (series.known.mean(axis=0) >= COMPLETE)


def _gram(block: Block, record: Record) -> Sums | None:
    parts = (_sampled(series)[2:] for series in usable(block, _plain(record)))
    return merge(*(Sums((own * w @ own.T, np.array(np.count_nonzero(w)))) for own, w in parts))


def _axes(gram: Sums | None, record: Record) -> Array | None:
    if gram is None or gram.arrays[1] < 2:
        return None
    # Each step counts alike, or the patterns would fit the noise of the widest ones.
    unit = np.sqrt(ratio(1.0, np.diag(gram.arrays[0])))[:, None]
    strengths, axes = np.linalg.eigh(unit * gram.arrays[0] * unit.T)
    kept = np.flatnonzero(strengths > COLLINEAR * strengths[-1])[::-1]
    kept = kept[: np.clip(record.n // _STEPS_EACH, 2, _MOST)]
    axes = unit * axes[:, kept] / strengths[kept]
    return axes if kept.size > 1 else None


def _project(block: Block, record: Record, axes: Array | None) -> Sums | None:
    total = None
    for series in usable(block, _plain(record)) if axes is not None else ():
        jumps, paired, sampled, w = _sampled(series)
        loadings = (sampled * w).T @ axes
        sums = (
            jumps @ loadings,
            series.values @ loadings,
            jumps**2 @ w,
            paired @ w,
            loadings.sum(0),
        )
        total = merge(total, Sums(sums))
    return total


def _learned(sums: Sums | None, record: Record) -> Record:
    if sums is None:
        return record
    jumps, anomalies, squares, coverage, balance = sums.arrays
    sign = np.where(balance < 0, -1, 1)  # a pattern rises with most of its cells
    usual = np.median(coverage)
    steady = ndimage.uniform_filter1d(coverage[1:], record.n // 10 + 1) >= STEADY * usual
    known = ((coverage > COMPLETE / 2 * usual) & np.append(False, steady))[:, None]
    scaled = ratio(jumps * sign, squares[:, None]) * known
    first, second = np.triu_indices(jumps.shape[1])
    products = scaled[:, first] * (jumps * sign)[:, second]
    own = centre(products, known, None)
    gains = ratio(step_gains(own, known).max(axis=0), dot(own, own))
    k = first[first_peak(gains)]
    concerned = ratio(scaled[:, [k]], scaled[:, k].std()), anomalies[:, [k]] * sign[k]
    return replace(record, learned=Learned(*concerned, ratio(own, own.std(axis=0)), known))


def _correlation(values: Array, observed: Array, pattern: Array, time: Array) -> Array:
    line = polynomials(time, 1)
    x, u = (residuals(own * observed, observed, None, line) for own in (values, pattern))
    size = np.sqrt(dot(x, x) * dot(u, u))
    return dot(x, u) / np.where((observed.sum(axis=0) > 3) & (size > 0), size, np.nan)


class Arithmetic(mean.Arithmetic):
    def learn(self, run: Runner, record: Handle) -> Handle:
        axes = run.each("axes", _axes, run.reduce("covariance", _gram, record), record)
        return run.each("products", _learned, run.reduce("series", _project, record, axes), record)

    def derive(
        self, values: Array, known: Array, centred: Array, record: Record
    ) -> tuple[Array, Array]:
        jumps, paired = _jumps(values, known)
        if record.learned is None:
            return 0 * jumps, paired
        return jumps * record.learned.jumps, paired & record.learned.known

    def tested(self, record: Record) -> Binned:
        *_, products, known = record.learned
        known = np.broadcast_to(known, products.shape)
        return tamed(*record.bins.average(products, known), record.bins.phase).series

    def measure(self, cells: mean.Measured, record: Record) -> mean.Measured:
        """A series whose mean is the cell's correlation with the pattern."""
        observed, given = cells.observed, np.hstack([record.columns(), record.cycle])
        rest = residuals(cells.centred, observed, record.clock.phase, given)
        slow = polynomials(record.time, min(3, record.n // 16))
        x, u = (
            residuals(own * observed, observed, None, slow) for own in (rest, record.learned[1])
        )
        products = x * u * ratio(observed.sum(axis=0), np.sqrt(dot(x, x) * dot(u, u)))
        level = ratio(products.sum(axis=0), observed.sum(axis=0))
        return mean.Measured(level, centre(products, observed, None), observed, rest)

    def further_series(
        self, cells: mean.Measured, record: Record, changed: Array
    ) -> tuple[mean.Measured, Array]:
        """One whose mean is the correlation's size."""
        sign = np.sign(cells.mean)
        return mean.Measured(cells.mean * sign, cells.centred * sign, cells.observed), sign * sign

    def periods(self, record: Record) -> Array:
        return np.unique(np.linspace(0, record.n, _PERIODS + 1).astype(int))

    def levels(self, cells: mean.Measured, record: Record, splits: Array) -> Array:
        assert cells.source is not None
        whole = (cells.source, cells.observed, record.learned.anomalies, record.time)
        parts = zip(*(np.split(own, splits) for own in whole), strict=True)
        return np.array([_correlation(*own) for own in parts])

    def shifts(self, cells: mean.Measured, record: Record, splits: Array) -> Array:
        return np.diff(self.levels(cells, record, splits), axis=0)

    def details(self, cells: mean.Measured, record: Record, splits: Array) -> list[Array]:
        levels = self.levels(cells, record, splits)
        return [levels[:-1], levels[1:]]
