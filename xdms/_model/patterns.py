"""The field's leading patterns, and each cell's residual on them.

    y(t) = Σₖ loadingₖ · patternₖ(t) + residual(t)

A faint change that many cells share stands out in a pattern's series or in the field's mean. A
local one stands out in the residuals, once the variability that its neighbours share is gone (Leek
and Storey, PNAS 105, 2008). The patterns are the principal components of the differences D in time,
which a change hardly moves. With the cells' weights W and D W Dᵀ = U Λ Uᵀ,

    patterns = Y W Dᵀ U Λ^(−½),    loadings = Dᵀ U Λ^(−½)

so nothing larger than time × time is ever formed.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from .._shared.types import Array, Sums, first_peak
from . import bad_values
from .cells import Binned, Series, tamed
from .design import SMOOTH_DEGREE, Record
from .regression import COLLINEAR, centre, dot, polynomials, ratio, span, steps_at

#: There is a pattern for every so many bins and cells, up to the most. Two are the fewest.
BINS_EACH, CELLS_EACH, _MOST = 8, 4, 32
#: Of a polynomial that follows the field's drift.
_DEGREES = (3, 4, 6, 8, 12, 16)
#: Patterns come from the cells that have this share of the bins, in the bins that have this share
#: of those. Else a network that changes would move them.
COMPLETE = 0.7
#: The same share, of their mean over a tenth of the record.
STEADY = 0.95
#: The prior weight of the field's mean among the patterns.
MEAN_SHARE = 0.5


class Cells(NamedTuple):
    """Binned series, and their runs of noise."""

    own: Binned
    runs: tuple[Binned, ...] = ()
    #: Whether the runs have the series' spectrum. Residuals do not: the patterns were fitted to
    #: the series' own fast noise, and so leave it with more memory than they leave the runs.
    alike: bool = True

    @classmethod
    def of(cls, series: Series, record: Record) -> tuple[Self, Array]:
        """With the departures that `bad_values.wrong_maps` asks for."""
        own, departures = series.binned(record)
        runs = tuple(run.binned(record.control or record)[0] for run in series.runs)
        return cls(own, runs), departures

    @property
    def differences(self) -> Array:
        paired = self.own.observed[1:] & self.own.observed[:-1]
        return np.diff(self.own.values, axis=0) * paired

    def trusted(self, at_most: Array | float) -> Self:
        """A series that is made from others is trusted no more than they are."""
        trust = np.minimum(self.own.trust, at_most)
        return self._replace(own=self.own._replace(trust=trust))

    def end_to_end(self) -> Binned:
        if not self.runs:
            return self.own
        return Binned.of(
            *map(np.vstack, zip(*(own[:2] for own in (self.own, *self.runs)), strict=True))
        )

    @classmethod
    def split(cls, values: Array, observed: Array, n: int, runs: int) -> Self:
        """The reverse of `end_to_end`."""
        parts = (np.split(own[n:], runs) if runs else [] for own in (values, observed))
        rest = tuple(tamed(*run)[0] for run in zip(*parts, strict=True))
        return cls(tamed(values[:n], observed[:n])[0], rest)


def rescaling(before: Array, after: Binned) -> Array:
    """The factor by which `tamed` has stretched each series."""
    before = centre(before, after.observed, None)
    return ratio(dot(after.values, before), dot(before, before))


def unit_step(series: Series, cells: Cells, record: Record) -> Array:
    """What a step of one standard deviation becomes in each of the `cells`."""
    stretch = rescaling(record.bins.average(series.values, series.known)[0], cells.own)
    return stretch * (1 if series.members is None else ratio(series.spread(), series.scale))


def products(series: Series, cells: Cells, departures: Array, step: Array) -> Sums:
    """The weighted sums over cells that `find` takes."""
    w = series.weights
    (values, observed, _), differences = cells.end_to_end(), cells.differences
    complete = w * (cells.own.observed.mean(axis=0) >= COMPLETE)
    weighted = (differences * complete).T
    return Sums(
        (
            differences @ weighted,
            values @ weighted,
            np.array([values @ complete, observed @ complete]),
            np.array([departures @ w, cells.own.observed @ w]),
            np.array([np.count_nonzero(complete), complete.sum(), cells.own.trust @ complete]),
            np.append(step @ complete, step @ weighted),
        )
    )


@dataclass(frozen=True)
class Patterns:
    #: Over (bin of the field and then of any runs of noise, pattern), and the field's mean.
    series: Array
    mean: Array
    covered: Array
    #: Turns a cell's differences into its loadings.
    axes: Array
    #: The mean of the cells' trust.
    trust: float
    #: The bins in which any cell has a value, and those whose whole map is wrong.
    seen: Array
    wrong: Array
    #: Of a polynomial that follows the field's drift, and the field's best step and kink.
    degree: int
    split: int
    knot: int
    runs: int
    #: The `unit_step` in the mean, and then in each pattern.
    step: Array

    @property
    def count(self) -> int:
        return self.series.shape[1]

    @property
    def usable(self) -> Array:
        return self.seen & ~self.wrong

    @property
    def shares(self) -> Array:
        """The prior weights of the mean and of the patterns in the max."""
        return np.append(MEAN_SHARE, np.full(self.count, (1 - MEAN_SHARE) / max(self.count, 1)))

    def as_cells(self) -> Cells:
        """The field's mean, and then the patterns."""
        values = np.column_stack([self.mean, self.series]) * self.covered[:, None]
        covered = np.repeat(self.covered[:, None], self.count + 1, 1)
        return Cells.split(values, covered, self.wrong.size, self.runs).trusted(self.trust)

    def residuals(self, cells: Cells) -> Cells:
        (values, observed, _), differences = cells.end_to_end(), cells.differences
        loadings = self.axes.T @ differences
        observed = observed & self.covered[:, None]
        rest = Cells.split(
            (values - self.series @ loadings) * observed, observed, self.wrong.size, self.runs
        )
        return rest.trusted(cells.own.trust)._replace(alike=False)


def _curve(gram: Array, time: Array, cells: float) -> tuple[int, int, int]:
    """The degree of the polynomial that fits the field best, and the best step and kink beside it.

    `gram` is Y W Yᵀ, and the field is worth that many independent `cells`.
    """
    n = len(gram)
    steps, hinges = steps_at(range(n), n), np.maximum(time[:, None] - time, 0)

    def best(choices: Array, *fixed: Array) -> tuple[float, int]:
        """The sum of squares that is left, and the choice."""
        basis = np.hstack([np.full((n, 1), n**-0.5), span(np.hstack(fixed))])
        rest = choices - basis @ (basis.T @ choices)
        gains = np.maximum(ratio(dot(gram @ rest, rest), dot(rest, rest), 1e-6), 0)
        left = np.trace(gram) - dot(gram @ basis, basis).sum() - gains.max()
        return max(left, COLLINEAR), int(first_peak(gains))

    degrees = [own for own in _DEGREES if own <= n // 8] or [n // 8]
    fits = [best(steps, polynomials(time, own)) for own in degrees]
    costs = n * np.log([left for left, _ in fits]) + (2 + 2 * np.log(n) / cells**0.5) * np.array(
        degrees
    )
    chosen = int(costs.argmin())
    split = fits[chosen][1]
    return degrees[chosen], split, best(hinges, polynomials(time, SMOOTH_DEGREE))[1]


def find(sums: Sums | None, record: Record) -> Patterns | None:
    if sums is None:
        return None
    gram, cross, (total, coverage), (departures, seen), (count, weight, trust), step = sums.arrays
    weight = weight or 1.0
    n, share = len(departures), coverage / weight
    usual = np.median(share[:n])
    strengths, axes = np.linalg.eigh(gram / weight)
    k = min(n // BINS_EACH, int(count) // CELLS_EACH, _MOST) * (count >= 2 * CELLS_EACH)
    kept = np.flatnonzero(strengths > COLLINEAR * strengths[-1])[::-1][:k]
    axes = axes[:, kept] / np.sqrt(strengths[kept])

    levels = np.pad(np.cumsum(cross[:n] / weight, axis=1), ((0, 0), (1, 0)))
    levels -= levels.mean(axis=1, keepdims=True)
    cells = float(ratio(strengths.sum() ** 2, (strengths**2).sum())) or 1.0
    degree, split, knot = _curve(levels, record.bins.mean(record.time), cells)
    return Patterns(
        ratio(cross @ axes / weight, share[:, None]),
        ratio(total, coverage),
        (share >= COMPLETE * usual)
        & (ndimage.uniform_filter1d(share, n // 10 + 1) >= STEADY * usual),
        axes,
        trust / weight,
        seen > 0,
        bad_values.wrong_maps(ratio(departures, seen), cells),
        degree,
        int(record.bins.edges[split]),
        int(record.bins.edges[knot : knot + 2].mean() - 0.5),
        int(record.control is not None) if record.members is None else len(record.members),
        np.append(step[0], step[1:] @ axes) / weight,
    )
