"""Turn the data's significant clusters into regions, each with one date and a sharp edge.

One patch shows at many dates, and touching patches show as one. So the heaviest cluster is taken,
divided if two sides of it changed at different dates, and given its edge. Its cells then leave the
search, until no cluster is left that the resamples could not have made.
"""

from typing import NamedTuple

import numpy as np

from ..._paper.outcome import peak_split
from ..._series.regression import dot
from ..._shared.ranks import rank_pvalue
from ..._shared.types import Array
from .cells import ScoredCells
from .clusters import Cluster
from .scoring import unit_changes

# All of these are judgements.
#: Changes whose scores are correlated by more than this count as one date.
_SAME_DATE = 0.95
#: The chance of trying to divide a cluster that has one date. A cluster counts as no less than
#: this share of the field, so its rival must be heavier than most resamples' heaviest.
_RIVAL_LEVEL, _LEAST_SHARE = 0.05, 0.1
#: A rival is sought up to this many cells beyond the cluster.
_RIVAL_REACH = 4
#: Rounds of dating cells, and of choosing cells by their date.
_ROUNDS = 3
#: A blurred edge lies where the score is half of that on the plateau, this many cells away.
_EDGE_SHARE, _BLUR = 0.5, 2
#: Beside a cluster, a cell needs less evidence than it takes to start one.
_EDGE_THRESHOLD = 1.5


class DatedRegion(NamedTuple):
    """Cells that changed together."""

    cells: Array  # rows of `ScoredCells`
    split: int  # in bins
    sign: int  # 1 for a rise, and -1 for a fall
    mass: float  # of the cluster that it was made from


class RegionSearch:
    """The search of one field. Its method `regions` takes cells as it goes, so it runs only once.

    `resampled` holds the mass of each resample's heaviest cluster. A cell is free until a region
    takes it. Sets of cells are (cell,) masks, except in a `DatedRegion`, which lists their rows.
    """

    def __init__(self, scored: ScoredCells, resampled: Array, alpha: float) -> None:
        self._scored, self._terrain = scored, scored.terrain
        self._resampled, self._alpha = resampled, alpha
        self._free = np.ones(scored.position.size, bool)
        self._unit_changes = unit_changes(scored.window)
        self._at_candidates = scored.scores[:, scored.splits] * scored.date_weights

    def pvalue(self, mass: float) -> float:
        """Return the p-value of a cluster, which allows for all places and dates."""
        return float(rank_pvalue(np.array(mass), self._resampled))

    def _is_significant(self, cluster: Cluster | None) -> bool:
        """Return whether there is a cluster, and it passes the level."""
        return cluster is not None and self.pvalue(cluster.mass) <= self._alpha

    def _smooth(self, scores: Array, among: Array) -> Array:
        """Return smoothed (cell, map) scores, as if they were 0 outside `among`."""
        inside = among[:, None]
        return np.where(inside, self._terrain.smooth(np.where(inside, scores, 0)), 0)

    def _scores_at(self, split: int, sign: int, among: Array) -> Array:
        """Return `sign` times the lightly smoothed (cell,) scores at a date, `among` some cells."""
        scores = np.where(among, sign * self._scored.scores[:, split], 0)
        return np.where(among, self._terrain.smooth_lightly(scores), 0)

    def heaviest(self) -> Cluster | None:
        """Return the heaviest cluster among the free cells."""
        return self._terrain.heaviest(self._smooth(self._at_candidates, self._free))

    def _profile(self, cells: Array, sign: int) -> Array:
        """Return the cells' weighted sum of scores at each date, times `sign`."""
        return sign * dot(self._scored.scores[cells], self._terrain.weights[cells, None])

    def date(self, cells: Array, sign: int) -> int:
        """Return the split, in bins, at which the cells together changed most towards `sign`."""
        return peak_split(np.maximum(self._profile(cells, sign), 0))

    def _dates_differ(self, one: Array, other: Array, sign: int) -> bool:
        """Return whether two sets of cells changed at different dates.

        Each set's score must fall, at the other's date, at least half as far as a step's would.
        That of a drift hardly falls, so its dates are chance.
        """
        first, second = self.date(one, sign), self.date(other, sign)
        if (likeness := self._likeness(first, second)) > _SAME_DATE:
            return False
        # A step keeps the share `likeness` of its score at the other date, and a drift all of it.
        halfway = (1 + likeness) / 2
        of_one, of_other = self._profile(one, sign), self._profile(other, sign)
        one_falls = of_one[second] < halfway * of_one[first]
        other_falls = of_other[first] < halfway * of_other[second]
        return bool(one_falls and other_falls)

    def _likeness(self, split: int, others: Array | int) -> Array:
        """Return the correlation of the scores at one date with those at `others`."""
        return self._unit_changes[:, split] @ self._unit_changes[:, others]

    def _rival(self, cluster: Cluster, split: int) -> Cluster | None:
        """Return the heaviest cluster nearby that another date explains better.

        Its scores are what is left after the change at `split` has had its share. With r the
        likeness of the two dates, they are (z(date) − r · z(split)) / √(1 − r²).
        """
        splits, among = self._scored.splits, cluster.cells
        for _ in range(_RIVAL_REACH):  # at this date, only a part of them made the cluster
            among = self._terrain.highest_around(among) & self._free
        likeness = self._likeness(split, splits)
        at_split = cluster.sign * self._smooth(self._scored.scores[:, [split]], among)
        others = cluster.sign * self._smooth(self._scored.scores[:, splits], among)
        unexplained = (others - likeness * at_split) / np.sqrt(np.maximum(1 - likeness**2, 1e-9))
        better = (others > np.maximum(at_split, 0)) & (np.abs(likeness) < _SAME_DATE)
        return self._terrain.heaviest(np.where(better, unexplained, 0))

    def _side_of_rival(self, cluster: Cluster, split: int, rival: Cluster) -> Array | None:
        """Return the cluster's cells that changed at the rival's date and not at `split`, or None.

        The rival's cells are a first guess. In each round both sides are dated, and each cell goes
        to the side at whose date it scores higher.
        """
        cells, sign = cluster.cells, cluster.sign
        side = rival.cells & cells
        for _ in range(_ROUNDS):
            if not 0 < side.sum() < cells.sum():
                return None
            date_of_side, date_of_rest = self.date(side, sign), self.date(cells & ~side, sign)
            with_side = self._scores_at(date_of_side, sign, cells)
            with_rest = self._scores_at(date_of_rest, sign, cells)
            side = cells & (with_side > with_rest)
        # A rival that lies beside the cluster leaves it to be divided by noise.
        both_dates = np.array([split, self._scored.splits[rival.map]])
        like_cluster, like_rival = self._likeness(date_of_side, both_dates)
        if like_cluster > like_rival or not self._dates_differ(side, cells & ~side, sign):
            return None
        return side

    def _divide(self, cluster: Cluster) -> Cluster | None:
        """Return the heavier significant side of a cluster with two dates, or None."""
        cells, sign = cluster.cells, cluster.sign
        split = self.date(cells, sign)
        rival = self._rival(cluster, split)
        # The resamples' clusters had the whole field to arise in, and a rival only this share.
        share = max(self._terrain.weights[cells].sum() / cells.size, _LEAST_SHARE)
        if rival is None or self.pvalue(rival.mass) * share > _RIVAL_LEVEL:
            return None
        side = self._side_of_rival(cluster, split, rival)
        if side is None:
            return None
        scores = np.maximum(sign * self._smooth(self._at_candidates, self._free), 0)
        significant = []
        for among in (side, cells & ~side):
            heaviest = self._terrain.heaviest(np.where(among[:, None], scores, 0))
            if heaviest and self._is_significant(heaviest):
                significant.append(heaviest._replace(sign=sign))
        return max(significant, key=lambda one_side: one_side.mass, default=None)

    def _outline(self, cluster: Cluster, among: Array) -> DatedRegion:
        """Return the region of a cluster, with its edge redrawn within `among`.

        Smoothing spreads a strong patch, and the threshold shrinks a weak one. This undoes both.
        """
        cells, sign = cluster.cells, cluster.sign
        near = self._terrain.highest_around(cells)
        for _ in range(_ROUNDS):
            scores = np.where(near, self._scores_at(self.date(cells, sign), sign, among), 0)
            plateau = scores
            for _ in range(_BLUR):
                plateau = self._terrain.highest_around(plateau)
            # Noise raises the highest score nearby by about one standard deviation.
            inside = scores > np.maximum(_EDGE_SHARE * (plateau - 1), 0)
            core = self._terrain.heaviest(np.where(inside, scores, 0)[:, None], _EDGE_THRESHOLD)
            if core is None or not (core.cells & cluster.cells).any():
                break
            cells = core.cells
        return DatedRegion(np.flatnonzero(cells), self.date(cells, sign), sign, cluster.mass)

    def _with_region(
        self, regions: list[DatedRegion], new: DatedRegion, dated: bool = True
    ) -> list[DatedRegion]:
        """Return the regions with a `new` one, joined to like ones that it touches.

        Regions are alike if they have the same sign and, if `dated`, the same date.
        """
        near = np.zeros_like(self._free)
        near[new.cells] = True
        near = self._terrain.highest_around(near)
        apart, alike = list[DatedRegion](), [new]
        for old in regions:
            together = not dated or self._likeness(old.split, new.split) > _SAME_DATE
            if together and old.sign == new.sign and near[old.cells].any():
                alike.append(old)
            else:
                apart.append(old)
        cells = np.sort(np.concatenate([region.cells for region in alike]))
        mass = max(region.mass for region in alike)
        return [*apart, DatedRegion(cells, self.date(cells, new.sign), new.sign, mass)]

    def join_drifts(self, regions: list[DatedRegion], drifts: list[bool]) -> list[DatedRegion]:
        """Return the regions with those joined that touch and drift the same way.

        They have no dates to keep them apart.
        """
        dated, joined = list[DatedRegion](), list[DatedRegion]()
        for region, drifting in zip(regions, drifts, strict=True):
            if drifting:
                joined = self._with_region(joined, region, dated=False)
            else:
                dated.append(region)
        return sorted(dated + joined, key=lambda region: -region.mass)

    def regions(self) -> list[DatedRegion]:
        """Return the significant regions, heaviest first."""
        regions: list[DatedRegion] = []
        while (whole := self.heaviest()) and self._is_significant(whole):
            cluster = whole
            while one_side := self._divide(cluster):
                cluster = one_side
            other_sides = whole.cells & ~cluster.cells  # these are left for later regions
            region = self._outline(cluster, self._free & ~other_sides)
            self._free[region.cells] = False
            regions = self._with_region(regions, region)
        return sorted(regions, key=lambda region: -region.mass)
