"""The field's leading patterns, and each cell's residual on them.

    y(t) = Σₖ loadingₖ · patternₖ(t) + residual(t)

A faint change that many cells share stands out in a pattern's series or in the field's mean. A
local one stands out in the residuals, once the variability that its neighbours share is gone (Leek
and Storey, PNAS 105, 2008). The patterns are the principal components of the differences Δ in time,
which a change hardly moves. With the cells' weights W and Δ W Δᵀ = U Λ Uᵀ,

    patterns = Y W Δᵀ U Λ^(−½),    loadings = Δᵀ U Λ^(−½)

so nothing larger than time × time is ever formed.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from .._series import robust
from .._series.cells import CellSeries
from .._series.coverage import COMPLETE, STEADY
from .._series.record import Record
from .._series.regression import COLLINEAR, centre, dot, masked, narrow, ratio
from .._series.robust import Binned, Tamed, tamed
from .._shared.types import Additive, Array, Block
from . import curve
from .curve import Curve

#: There is a pattern for every so many bins and cells, up to the most. Two are the fewest.
BINS_EACH, CELLS_EACH, _MOST = 8, 4, 32
#: The prior weight of the field's mean among the patterns.
MEAN_SHARE = 0.5
#: The principal components of the levels that are kept, in which to look for several changes.
_LEVEL_COMPONENTS = 3
#: Each has this many times the variance of a later one.
_OUTSTANDING = 2.0


def in_bins(series: CellSeries, record: Record) -> Tamed:
    """Average the tested series over the record's bins, and tame them."""
    bins, confirmed = record.bins, None
    values, observed = bins.average(series.values, series.known)
    if not bins.are_steps and record.options.change.plain:
        width = float(bins.sizes.mean())
        confirmed = robust.confirmed_ends(series.values, series.known, values, observed, width)
    return tamed(
        values, observed, bins.phase, confirmed, as_given=(series.centred, series.observed)
    )


class Cells(NamedTuple):
    """Binned series, and their runs of noise: a control run, or the departures of members."""

    series: Binned
    runs: tuple[Binned, ...] = ()
    #: Whether the runs have the series' spectrum. Residuals do not: the patterns were fitted to
    #: the series' own fast noise, and so leave it with more memory than they leave the runs.
    runs_are_alike: bool = True

    @classmethod
    def of(cls, series: CellSeries, record: Record, binned: Tamed | None = None) -> Self:
        """`binned` is what `in_bins` gives for the series, if that is at hand."""
        binned = binned or in_bins(series, record)
        runs = tuple(in_bins(run, record.control or record).series for run in series.runs)
        if record.has_episodes:
            return cls(binned.series._replace(trust=binned.trust_amid_episodes), runs)
        return cls(binned.series, runs)

    @property
    def differences(self) -> Array:
        values, observed, _ = self.series
        return masked(np.diff(values, axis=0), narrow(observed[1:] & observed[:-1]))

    def trusted(self, at_most: Array | float) -> Self:
        """Limit the trust, since a series that is made from others is no better than they are."""
        trust = np.minimum(self.series.trust, at_most)
        return self._replace(series=self.series._replace(trust=trust))

    def end_to_end(self) -> Binned:
        """Return each series followed in time by its runs."""
        if not self.runs:
            return self.series
        stretches = (self.series, *self.runs)
        values = np.vstack([stretch.values for stretch in stretches])
        return Binned.of(values, np.vstack([stretch.observed for stretch in stretches]))

    @classmethod
    def split(
        cls, values: Array, observed: Array, n_bins: int, n_runs: int, made_of_episodes: bool
    ) -> Self:
        """Undo `end_to_end`, and tame the series and each run."""
        edges = np.linspace(n_bins, len(values), n_runs + 1).astype(int)[:-1]
        stretches = zip(np.split(values, edges), np.split(observed, edges), strict=True)
        series, *runs = (
            tamed(stretch, seen, made_of_episodes=made_of_episodes).series
            for stretch, seen in stretches
        )
        return cls(series, tuple(runs))


def _key(series: CellSeries, record: Record) -> str:
    return f"binned from {series.position[0]}, {record.width} wide"


def keep(block: Block, series: CellSeries, record: Record, binned: Tamed) -> None:
    """Leave what `in_bins` gave for some of a block's series, for later passes."""
    if block.store:
        arrays = binned.series._asdict() | {"amid_episodes": binned.trust_amid_episodes}
        block.store.put(_key(series, record), arrays)


def cells_of(block: Block, series: CellSeries, record: Record) -> Cells:
    """Return `Cells.of` some of a block's series, from the store if they were kept."""
    names = (*Binned._fields, "amid_episodes")
    kept = block.store.get(_key(series, record), names) if block.store and not series.runs else None
    if kept is None:
        return Cells.of(series, record)
    trust = kept["amid_episodes" if record.has_episodes else "trust"]
    return Cells(Binned(kept["values"], kept["observed"], trust))


def rescaling(before: Array, after: Binned) -> Array:
    """Return the factor by which `tamed` has stretched each series."""
    before = centre(before, narrow(after.observed), None)
    return ratio(dot(after.values, before), dot(before, before))


def unit_step(series: CellSeries, cells: Cells, record: Record) -> Array:
    """Return what a step of one standard deviation becomes in each of the `cells`."""
    stretch = rescaling(record.bins.average(series.values, series.known)[0], cells.series)
    return stretch if series.members is None else stretch * ratio(series.spread(), series.scale)


@dataclass(frozen=True)
class Products(Additive):
    """The weighted sums over cells from which the patterns are found.

    All but the last four are over the cells that are nearly complete. "Bins" are those of the
    field, followed by those of any runs of noise.
    """

    n_cells: int
    weight: float
    #: Δ W Δᵀ and Y W Δᵀ.
    gram: Array
    cross: Array
    #: (bin): of the values, and of having one.
    total: Array
    coverage: Array
    #: Of the cells' trust, and of their trust if the field has episodes.
    trust: float
    trust_amid_episodes: float
    #: Of each cell's `unit_step`, and of that times its differences.
    step: float
    step_differences: Array
    #: (bin of the field): of the squared departures from the neighbouring bins, and of having one.
    departures: Array
    seen: Array
    #: The numbers of cells that rest, and of those that have episodes.
    n_resting: int
    n_with_episodes: int

    @classmethod
    def of(cls, cells: Cells, binned: Tamed, weights: Array, step: Array) -> Self:
        (values, observed, _), differences = cells.end_to_end(), cells.differences
        if_complete = np.where(cells.series.observed.mean(axis=0) >= COMPLETE, weights, 0)
        weighted = (differences * if_complete).T
        cross = values @ weighted
        complete = cells.series.observed.all()
        return cls(
            n_cells=int(np.count_nonzero(if_complete)),
            weight=if_complete.sum(),
            gram=np.diff(cross[: len(differences) + 1], axis=0)
            if complete
            else differences @ weighted,
            cross=cross,
            total=values @ if_complete,
            coverage=observed @ if_complete,
            trust=float(binned.series.trust @ if_complete),
            trust_amid_episodes=float(binned.trust_amid_episodes @ if_complete),
            step=float(step @ if_complete),
            step_differences=step @ weighted,
            departures=binned.departures @ weights,
            seen=cells.series.observed @ weights,
            n_resting=int(binned.rests.sum()),
            n_with_episodes=int(binned.has_episodes.sum()),
        )

    @property
    def field_has_episodes(self) -> bool:
        return 2 * self.n_with_episodes >= self.n_resting > 0


@dataclass(frozen=True)
class Patterns:
    """The field's mean and its leading patterns, as series over the bins."""

    #: (bin of the field and then of any runs of noise, pattern), and the same for the mean.
    series: Array
    mean: Array
    #: The bins in which enough cells have data to give those series.
    covered: Array
    n_runs: int
    #: Turns a cell's differences into its loadings.
    axes: Array
    #: The mean of the cells' trust, and whether the field's resting cells come and go in episodes.
    trust: float
    has_episodes: bool
    #: The bins in which any cell has a value, and those whose whole map is wrong.
    seen: Array
    wrong: Array
    curve: Curve
    #: (bin, component): the principal components of the levels, which large changes dominate.
    of_levels: Array
    #: The `unit_step` in the mean, and then in each pattern.
    step: Array

    @property
    def count(self) -> int:
        return self.series.shape[1]

    @property
    def n_bins(self) -> int:
        return self.wrong.size

    @property
    def usable(self) -> Array:
        return self.seen & ~self.wrong

    @property
    def max_weights(self) -> Array:
        """The prior weights of the mean and of the patterns in the max."""
        return np.append(MEAN_SHARE, np.full(self.count, (1 - MEAN_SHARE) / max(self.count, 1)))

    def _as_cells(self, series: Array, n_runs: int) -> Cells:
        covered = np.broadcast_to(self.covered[: len(series), None], series.shape)
        return Cells.split(
            series * covered, covered, self.n_bins, n_runs, self.has_episodes
        ).trusted(self.trust)

    def as_cells(self) -> Cells:
        """Return the field's mean, and then the patterns."""
        return self._as_cells(np.column_stack([self.mean, self.series]), self.n_runs)

    def levels_as_cells(self) -> Cells:
        return self._as_cells(self.of_levels, 0)

    def residuals(self, cells: Cells) -> Cells:
        """Return what is left of some cells once the patterns are taken out."""
        values, observed, _ = cells.end_to_end()
        observed = observed & self.covered[:, None]
        rest = masked(values - self.series @ (self.axes.T @ cells.differences), narrow(observed))
        tamed_rest = Cells.split(rest, observed, self.n_bins, self.n_runs, self.has_episodes)
        return tamed_rest.trusted(cells.series.trust)._replace(runs_are_alike=False)


def _leading(gram: Array, most: int) -> tuple[Array, Array]:
    """Return the largest eigenvalues of a Gram matrix, and their vectors as columns."""
    strengths, axes = np.linalg.eigh(gram)
    kept = np.flatnonzero(strengths > COLLINEAR * max(strengths[-1], COLLINEAR))[::-1][:most]
    return strengths[kept], axes[:, kept]


def _outstanding_components(gram: Array) -> Array:
    """Return the few principal components that stand out from the next ones.

    The others are merely the slowest of the noise, and so would look like changes.
    """
    strengths, components = _leading(gram, _LEVEL_COMPONENTS + 2)
    if strengths.size < _LEVEL_COMPONENTS + 2:
        return components[:, :_LEVEL_COMPONENTS]
    return components[:, strengths > _OUTSTANDING * strengths[-1]][:, :_LEVEL_COMPONENTS]


def find(sums: Products, record: Record) -> Patterns:
    """Return the patterns of the field whose cells gave the `sums`."""
    n_bins, weight = len(sums.departures), sums.weight or 1.0
    gram = sums.gram / weight
    n_independent = float(ratio(np.trace(gram) ** 2, (gram**2).sum())) or 1.0
    axes = np.empty((n_bins - 1, 0))
    if sums.n_cells >= 2 * CELLS_EACH:
        most = min(n_bins // BINS_EACH, int(sums.n_cells) // CELLS_EACH, _MOST)
        strengths, axes = _leading(gram, most)
        axes = axes / np.sqrt(strengths)

    of_levels = np.pad(np.cumsum(sums.cross[:n_bins] / weight, axis=1), ((0, 0), (1, 0)))
    of_levels -= of_levels.mean(axis=1, keepdims=True)
    components = np.empty((n_bins, 0))
    if sums.n_cells > 1:
        components = _outstanding_components((of_levels + of_levels.T) / 2)

    share = sums.coverage / weight
    usual = np.median(share[:n_bins])
    steady = ndimage.uniform_filter1d(share, n_bins // 10 + 1) >= STEADY * usual
    return Patterns(
        series=ratio(sums.cross @ axes / weight, share[:, None]),
        mean=ratio(sums.total, sums.coverage),
        covered=steady & (share >= COMPLETE * usual),
        n_runs=int(record.control is not None) if record.members is None else len(record.members),
        axes=axes,
        trust=(sums.trust_amid_episodes if sums.field_has_episodes else sums.trust) / weight,
        has_episodes=sums.field_has_episodes,
        seen=sums.seen > 0,
        wrong=robust.wrong_maps(ratio(sums.departures, sums.seen), n_independent),
        curve=curve.find(of_levels, record, n_independent),
        of_levels=components,
        step=np.append(sums.step, sums.step_differences @ axes) / weight,
    )
