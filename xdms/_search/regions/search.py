"""Turn the data's significant clusters into regions, each with one date and a sharp edge.

One patch shows at many dates, and touching patches show as one. So the heaviest cluster is taken,
divided if its parts changed at different dates, and given its edge. Its cells then leave the
search, until no cluster is left that the resamples could not have made.
"""

from typing import NamedTuple

import numpy as np

from ..._series.regression import dot
from ..._shared.ranks import rank_pvalue
from ..._shared.types import Array, first_peak
from .clusters import Cluster
from .scoring import Scored, unit_changes

#: Changes whose scores are correlated by more than this count as one date.
_SAME_DATE = 0.95
#: The chance of trying to divide a cluster that has one date. A cluster counts as no less than
#: this share of the field, so its rival must be heavier than most resamples' heaviest.
_RIVAL_LEVEL, _LEAST_SHARE = 0.05, 0.1
_RIVAL_REACH = 4  # cells
#: Rounds of dating cells, and of choosing cells by their date.
_ROUNDS = 3
#: A blurred edge lies where the score is half of that on the plateau, this many cells away.
_EDGE_SHARE, _BLUR = 0.5, 2
#: Beside a cluster, a cell needs less evidence than it takes to start one.
_EDGE_THRESHOLD = 1.5


class DatedRegion(NamedTuple):
    cells: Array  # rows of `Scored`
    split: int  # in bins
    sign: int
    mass: float  # of the cluster that it was made from


class RegionSearch:
    def __init__(self, scored: Scored, resampled: Array, alpha: float) -> None:
        self._scored, self._terrain = scored, scored.terrain
        self._resampled, self._alpha = resampled, alpha
        self._free = np.ones(scored.position.size, bool)
        self._shapes = unit_changes(scored.window)
        self._at_candidates = scored.scores[:, scored.splits] * scored.gain

    def pvalue(self, mass: float) -> float:
        return float(rank_pvalue(np.array(mass), self._resampled))

    def _holds(self, cluster: Cluster | None) -> bool:
        return cluster is not None and self.pvalue(cluster.mass) <= self._alpha

    def _smooth(self, scores: Array, among: Array) -> Array:
        """As if there were nothing to see outside the cells `among`."""
        return self._terrain.smooth(scores * among[:, None]) * among[:, None]

    def _map(self, split: int, sign: int, among: Array) -> Array:
        scores = sign * self._scored.scores[:, split] * among
        return self._terrain.smooth_lightly(scores) * among

    def heaviest(self) -> Cluster | None:
        """Among the cells that are in no region yet."""
        return self._terrain.heaviest(self._smooth(self._at_candidates, self._free))

    def _profile(self, cells: Array, sign: int) -> Array:
        return sign * dot(self._scored.scores[cells], self._terrain.weights[cells, None])

    def date(self, cells: Array, sign: int) -> int:
        return 1 + int(first_peak(np.maximum(self._profile(cells, sign)[1:], 0)))

    def _differ(self, one: Array, other: Array, sign: int) -> bool:
        """Whether each part's score falls, at the other's date, at least half as far as a step's.

        That of a drift hardly falls, so its dates are chance.
        """
        first, second = self.date(one, sign), self.date(other, sign)
        if (likeness := self._likeness(first, second)) > _SAME_DATE:
            return False
        kept = (1 + likeness) / 2
        own, theirs = self._profile(one, sign), self._profile(other, sign)
        return bool(own[second] < kept * own[first] and theirs[first] < kept * theirs[second])

    def _likeness(self, split: int, others: Array | int) -> Array:
        return self._shapes[:, split] @ self._shapes[:, others]

    def _rival(self, cluster: Cluster, split: int) -> Cluster | None:
        """Cells that another date explains better, even after this one has had its share."""
        splits, among = self._scored.splits, cluster.cells
        for _ in range(_RIVAL_REACH):  # at this date, only a part of them made the cluster
            among = self._terrain.highest_around(among) & self._free
        likeness = self._likeness(split, splits)
        own = cluster.sign * self._smooth(self._scored.scores[:, [split]], among)
        others = cluster.sign * self._smooth(self._scored.scores[:, splits], among)
        rest = (others - likeness * own) / np.sqrt(np.maximum(1 - likeness**2, 1e-9))
        better = (others > np.maximum(own, 0)) & (np.abs(likeness) < _SAME_DATE)
        return self._terrain.heaviest(rest * better)

    def _divide(self, cluster: Cluster) -> Cluster | None:
        """The heavier part of a cluster that has two dates."""
        whole, sign = cluster.cells, cluster.sign
        split = self.date(whole, sign)
        rival = self._rival(cluster, split)
        # The resamples' clusters had the whole field to arise in, and a rival only this share.
        share = max(self._terrain.weights[whole].sum() / whole.size, _LEAST_SHARE)
        if rival is None or self.pvalue(rival.mass) * share > _RIVAL_LEVEL:
            return None
        side = rival.cells & whole
        for _ in range(_ROUNDS):
            if not 0 < side.sum() < whole.sum():
                return None
            first, second = self.date(side, sign), self.date(whole & ~side, sign)
            side = whole & (self._map(first, sign, whole) > self._map(second, sign, whole))
        # A rival that lies beside the cluster leaves it to be divided by noise.
        to_own, to_rival = self._likeness(first, np.array([split, self._scored.splits[rival.map]]))
        if to_own > to_rival or not self._differ(side, whole & ~side, sign):
            return None
        scores = np.maximum(sign * self._smooth(self._at_candidates, self._free), 0)
        parts = [self._terrain.heaviest(scores * own[:, None]) for own in (side, whole & ~side)]
        held = [part._replace(sign=sign) for part in parts if part and self._holds(part)]
        return max(held, key=lambda part: part.mass, default=None)

    def _outline(self, cluster: Cluster, among: Array) -> DatedRegion:
        """Smoothing spreads a strong patch, and the threshold shrinks a weak one. Undo both."""
        cells, sign = cluster.cells, cluster.sign
        near = self._terrain.highest_around(cells)
        for _ in range(_ROUNDS):
            scores = self._map(self.date(cells, sign), sign, among) * near
            plateau = scores
            for _ in range(_BLUR):
                plateau = self._terrain.highest_around(plateau)
            # Noise raises the highest score nearby by about one standard deviation.
            inside = scores > np.maximum(_EDGE_SHARE * (plateau - 1), 0)
            core = self._terrain.heaviest((scores * inside)[:, None], _EDGE_THRESHOLD)
            if core is None or not (core.cells & cluster.cells).any():
                break
            cells = core.cells
        return DatedRegion(np.flatnonzero(cells), self.date(cells, sign), sign, cluster.mass)

    def _add(
        self, regions: list[DatedRegion], new: DatedRegion, dated: bool = True
    ) -> list[DatedRegion]:
        """A region joins any that it touches, if they changed alike."""
        near = np.zeros_like(self._free)
        near[new.cells] = True
        near = self._terrain.highest_around(near)
        apart, alike = list[DatedRegion](), [new]
        for old in regions:
            together = not dated or self._likeness(old.split, new.split) > _SAME_DATE
            same = together and old.sign == new.sign
            (alike if same and near[old.cells].any() else apart).append(old)
        cells = np.sort(np.concatenate([region.cells for region in alike]))
        mass = max(region.mass for region in alike)
        return [*apart, DatedRegion(cells, self.date(cells, new.sign), new.sign, mass)]

    def join_drifts(self, regions: list[DatedRegion], drifts: list[bool]) -> list[DatedRegion]:
        """Regions that drift have no dates to keep them apart."""
        dated, joined = list[DatedRegion](), list[DatedRegion]()
        for region, drifting in zip(regions, drifts, strict=True):
            if drifting:
                joined = self._add(joined, region, dated=False)
            else:
                dated.append(region)
        return sorted(dated + joined, key=lambda region: -region.mass)

    def regions(self) -> list[DatedRegion]:
        """The heaviest first."""
        regions: list[DatedRegion] = []
        while (whole := self.heaviest()) and self._holds(whole):
            cluster = whole
            while part := self._divide(cluster):
                cluster = part
            region = self._outline(cluster, self._free & (cluster.cells | ~whole.cells))
            self._free[region.cells] = False
            regions = self._add(regions, region)
        return sorted(regions, key=lambda region: -region.mass)
