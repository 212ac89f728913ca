"""Average a long record over short runs of steps, called bins.

A change in the mean shows in the slow part of a record, and so does the noise that could be taken
for one. Bins keep that part. They spare the bootstrap a model of the weather, and most of its work.
"""

import math
from typing import NamedTuple

import numpy as np

from .._shared.options import MIN_STEPS
from .._shared.types import Array, Clock
from .regression import group_sums, narrow, ratio

#: Groups of at least this many steps are alike enough even if they differ by one.
_NEARLY_EVEN = 8
#: In usual steps.
_BREAK = 2.5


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
        """The means of series with gaps, and which bins have one."""
        if self.are_steps:
            return values, observed
        numbers = np.repeat(np.arange(self.sizes.size), self.sizes)
        counts = group_sums(narrow(observed), numbers)
        means = ratio(group_sums(values, numbers), counts)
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


def whole_cycles(cycles: Array, count: int) -> Bins:
    """Bins of `count` cycles each, given each step's time in cycles."""
    number = (cycles - cycles[0] + np.median(np.diff(cycles)) / 2) // count
    return Bins(_without_stubs(np.flatnonzero(np.diff(number, prepend=-1)), cycles.size), None)


def _stretches(time: Array) -> Array | None:
    """The first steps of a record's stretches, if it is mostly long breaks, as summers are."""
    spacing = np.diff(time)
    breaks = np.flatnonzero(spacing > _BREAK * np.median(spacing))
    if breaks.size < MIN_STEPS or spacing[breaks].sum() <= spacing.sum() / 2:
        return None
    starts = np.append(0, breaks + 1)
    # One long stretch among many short ones is a change in the rate of sampling.
    return starts if np.diff(starts, append=time.size).max() < time.size / 4 else None


def make_bins(clock: Clock, width: float) -> Bins:
    """Bins of at least `width` steps, which are whole cycles or even parts of one.

    A stretch between long breaks is never divided: the noise jumps across each break.
    """
    n, phase = clock.time.size, clock.phase
    if width and (starts := _stretches(clock.time)) is not None:
        edges = _without_stubs(starts[:: math.ceil(width * starts.size / n)], n)
        if edges.size > MIN_STEPS:
            return Bins(edges, None)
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
