"""Average a long record over short runs of steps, called bins.

A change in the mean shows in the slow part of a record, and so does the noise that could be taken
for one. Bins keep that part. They spare the bootstrap a model of the weather, and most of its work.
"""

import math
from typing import NamedTuple

import numpy as np

from .._shared.types import Array
from .regression import narrow, ratio

#: Groups of at least this many steps are alike enough even if they differ by one.
_NEARLY_EVEN = 8


class Bins(NamedTuple):
    edges: Array  # the first step of each bin, then the number of steps
    phase: Array | None  # the season of each bin, if bins are shorter than the cycle

    @property
    def sizes(self) -> Array:
        return np.diff(self.edges)

    @property
    def are_steps(self) -> bool:
        return bool(self.edges.size == self.edges[-1] + 1)

    def mean(self, values: Array) -> Array:
        """Of complete values, along the first axis."""
        return (np.add.reduceat(values, self.edges[:-1]).T / self.sizes).T

    def average(self, values: Array, observed: Array) -> tuple[Array, Array]:
        """The means of centred series, and which bins have one.

        A mean of few values is noisier, so it is shrunk until it varies as much as the others.
        """
        counts = np.add.reduceat(narrow(observed), self.edges[:-1], dtype=float)
        sums = np.add.reduceat(values, self.edges[:-1])
        means = ratio(sums, np.sqrt(counts * self.sizes[:, None]))
        return means, np.broadcast_to(counts > 0, means.shape)

    def nearest(self, steps: Array | int) -> Array:
        """The edge that is nearest to each step."""
        return np.rint(np.interp(steps, self.edges, np.arange(self.edges.size))).astype(int)


def _without_stubs(starts: Array, n: int) -> Array:
    """Join bins of under half the usual size to a neighbour."""
    sizes = np.diff(starts, append=n)
    kept = starts[2 * sizes >= np.median(sizes)]
    return np.concatenate([[0], kept[1:], [n]])


def _by_season(phase: Array, groups: int, width: float) -> Bins:
    group = phase * groups // (phase.max() + 1)
    runs = np.flatnonzero(np.diff(group, prepend=-1))
    starts = []
    for start, length in zip(runs, np.diff(runs, append=phase.size), strict=True):
        pieces = max(1, int(length / width))
        starts += [start + i * length // pieces for i in range(pieces)]
    edges = _without_stubs(np.array(starts), phase.size)
    middles = (edges[:-1] + edges[1:]) // 2
    return Bins(edges, np.unique(group[middles], return_inverse=True)[1])


def make_bins(n: int, phase: Array | None, width: float) -> Bins:
    """Bins of at least `width` steps, which are whole cycles or even parts of one."""
    if width <= 1:
        return Bins(np.arange(n + 1), phase)
    steps = math.ceil(width)
    if phase is not None:
        period, new_cycles = int(phase.max()) + 1, np.flatnonzero(np.diff(phase) < 0)
        cycle = int(np.median(np.diff(new_cycles))) if new_cycles.size > 1 else n
        for groups in range(min(int(cycle / width), period), 1, -1):
            if period % groups == 0 or period // groups >= _NEARLY_EVEN:
                return _by_season(phase, groups, width)
        steps = cycle * math.ceil(width / cycle)
    return Bins(_without_stubs(np.arange(0, n, steps), n), None)
