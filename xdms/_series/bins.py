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

#: Parts of a cycle with at least this many seasons are alike enough, even if they differ by one.
#: A judgement.
_NEARLY_EVEN = 8
#: Two steps have a break between them if they are over this many usual steps apart. A judgement.
_BREAK = 2.5


class Bins(NamedTuple):
    """A division of the record's steps into consecutive runs."""

    #: The first step of each bin, and then the number of steps.
    edges: Array
    #: The season of each bin, if bins are shorter than the cycle.
    phase: Array | None

    @property
    def sizes(self) -> Array:
        """The number of steps in each bin."""
        return self.edges[1:] - self.edges[:-1]

    @property
    def are_steps(self) -> bool:
        """Whether each bin is a single step, so that nothing is averaged."""
        return bool(self.edges.size == self.edges[-1] + 1)

    def mean(self, values: Array) -> Array:
        """Return the (bin, …) means of (step, …) values that have no gaps."""
        return (np.add.reduceat(values, self.edges[:-1]).T / self.sizes).T

    def average(self, values: Array, observed: Array) -> tuple[Array, Array]:
        """Return the (bin, cell) means of series with gaps, and a mask of the bins with data."""
        if self.are_steps:
            return values, observed
        bin_of_step = np.repeat(np.arange(self.sizes.size), self.sizes)
        counts = group_sums(narrow(observed), bin_of_step)
        means = ratio(group_sums(values, bin_of_step), counts)
        return means, np.broadcast_to(counts > 0, means.shape).copy()

    def nearest(self, steps: Array | int) -> Array:
        """Return the number of the edge that is nearest to each step."""
        return np.rint(np.interp(steps, self.edges, np.arange(self.edges.size))).astype(int)


def _edges(starts: Array, n_steps: int) -> Array:
    """Return the edges of bins with these starts. One under half the usual size is joined on."""
    sizes = np.diff(starts, append=n_steps)
    kept = starts[2 * sizes >= np.median(sizes)]
    return np.concatenate([[0], kept[1:], [n_steps]])


def _starts_of_runs(labels: Array) -> Array:
    """Return the first step of each run of equal labels. Labels are not negative."""
    return np.flatnonzero(np.diff(labels, prepend=-1))


def _parts_of_cycles(phase: Array, n_parts: int, width: float) -> Bins:
    """Return bins that cut each cycle into `n_parts`, and a part further if it is long enough."""
    part_of_step = phase * n_parts // (phase.max() + 1)
    runs = _starts_of_runs(part_of_step)
    starts = []
    for start, length in zip(runs, np.diff(runs, append=phase.size), strict=True):
        n_bins = max(1, int(length / width))
        starts += [start + i * length // n_bins for i in range(n_bins)]
    edges = _edges(np.array(starts), phase.size)
    middles = (edges[:-1] + edges[1:]) // 2
    _, phase_of_bins = np.unique(part_of_step[middles], return_inverse=True)
    return Bins(edges, phase_of_bins)


def whole_cycles(cycles: Array, count: int) -> Bins:
    """Return bins of `count` cycles each, given each step's time in cycles."""
    half_a_step = np.median(np.diff(cycles)) / 2
    bin_of_step = (cycles - cycles[0] + half_a_step) // count
    return Bins(_edges(_starts_of_runs(bin_of_step), cycles.size), phase=None)


def _whole_stretches(time: Array, width: float) -> Bins | None:
    """Return bins of whole stretches if a record is mostly breaks, as one of summers is."""
    spacing = np.diff(time)
    breaks = np.flatnonzero(spacing > _BREAK * np.median(spacing))
    if breaks.size < MIN_STEPS or spacing[breaks].sum() <= spacing.sum() / 2:
        return None
    starts = np.append(0, breaks + 1)
    # One long stretch among many short ones is a change in the rate of sampling.
    if np.diff(starts, append=time.size).max() >= time.size / 4:
        return None
    stretches_in_a_bin = math.ceil(width * starts.size / time.size)
    edges = _edges(starts[::stretches_in_a_bin], time.size)
    return Bins(edges, phase=None) if edges.size > MIN_STEPS else None


def _even_bins(size: int, n_steps: int) -> Bins:
    return Bins(_edges(np.arange(0, n_steps, size), n_steps), phase=None)


def _seasonal_bins(phase: Array, width: float) -> Bins:
    """Return the shortest bins that are even parts of a cycle, or else whole cycles."""
    n_seasons, cycle_ends = int(phase.max()) + 1, np.flatnonzero(np.diff(phase) < 0)
    cycle_steps = int(np.median(np.diff(cycle_ends))) if cycle_ends.size > 1 else phase.size
    for n_parts in range(min(int(cycle_steps / width), n_seasons), 1, -1):
        if n_seasons % n_parts == 0 or n_seasons // n_parts >= _NEARLY_EVEN:
            return _parts_of_cycles(phase, n_parts, width)
    return _even_bins(cycle_steps * math.ceil(width / cycle_steps), phase.size)


def make_bins(clock: Clock, width: float) -> Bins:
    """Return bins of at least `width` steps. With seasons, they are cycles or even parts of one.

    A stretch between long breaks is never divided, since the noise jumps across each break. If
    `width` is 0, each step is a bin in any case.
    """
    n_steps = clock.time.size
    if width and (bins := _whole_stretches(clock.time, width)) is not None:
        return bins
    if width <= 1:
        return Bins(np.arange(n_steps + 1), clock.phase)
    if clock.phase is not None:
        return _seasonal_bins(clock.phase, width)
    return _even_bins(math.ceil(width), n_steps)
