"""What both engines take, and the sums over cells that they return."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._paper.types import Cells, pool
from .._shared.types import Array
from .memory import MUCH_MEMORY, PHI

#: Resampled cell statistics are counted in classes of this width.
CLASS_WIDTH, N_CLASSES = 0.01, 2000
#: Stands for the information of a split that cannot be tested, which makes its score vanish.
UNTESTABLE = 1e100
#: A cell's own past may explain no more of a change than all but this share. The past of a
#: large step is itself a step, one later, and would draw the date there.
LEAST_INFORMATION = 0.3


def class_of(statistic: Array) -> Array:
    """The nudge keeps round values, which discrete data gives, off the edges of the classes."""
    return np.minimum(statistic / CLASS_WIDTH + 1e-6, N_CLASSES - 1).astype(np.intp)


class Question(NamedTuple):
    """One regression, to be run on each cell of the data and of every resample."""

    start: int
    stop: int
    trim: int  # the boundary of the max test
    #: Orthonormal (step, term). The first `fixed` are no change, and the rest a gradual one.
    basis: Array
    fixed: int
    #: What starts at a change: 1 for a step, or the covariate. For a kink, the time.
    driver: Array
    kink: bool
    #: Where each split's score is added up over cells, or -1. The sum test takes the largest total.
    totals: Array
    #: Whether the cell's last value is a regressor. If not, the scale comes from differences.
    lagged: bool
    #: How far the last value's coefficient is moved towards that under a gradual change.
    lean: float
    unweighted: bool  # γ = 0

    @property
    def n_totals(self) -> int:
        """With the first, which is that of the gradual change."""
        return int(self.totals.max()) + 1


class Draws(NamedTuple):
    """What is random in the resamples. It is the same for all cells."""

    #: Resample `b` puts step ``orders[b + 1, i]`` at ``slots[i]``, and warms up on ``orders[b]``.
    orders: Array
    slots: Array
    #: Weights of the warm-up's innovations, whose sum gives the resample's innovations a mean.
    signs: Array
    #: The rungs of memory that are drawn, and which of them each resample has.
    rungs: Array
    level: Array
    #: The shared modes' series, as (resample, step, mode).
    paths: Array

    def cut(self, start: int, stop: int) -> Self:
        own = slice(start, stop)
        return self._replace(
            orders=self.orders[start : stop + 1], level=self.level[own], paths=self.paths[own]
        )


class Filter(IntEnum):
    """Rows of what turns innovations into noise. The first three weigh the running means."""

    PHI = 3
    SCALE = 4


class Recipe(NamedTuple):
    """How to draw resamples of some cells. Cells are the last axis throughout."""

    innovations: Array  # (step of the field or of its control, cell), 0 where not observed
    #: (level, `Filter`, cell). Without any, the innovations are only shuffled.
    filters: Array
    #: (level, cell): the probability that the cell is close to a random walk.
    walk: Array
    loadings: Array  # (mode, cell)
    observed: Array  # (step, cell), bool
    #: The most that a cell's last value may explain. Beyond it, a large change would hide itself.
    largest_phi: Array
    weights: Array

    def at(self, levels: slice) -> Self:
        return self._replace(filters=self.filters[levels], walk=self.walk[levels])

    @property
    def may_walk(self) -> Array:
        return self.walk > 1 - MUCH_MEMORY

    def as_walks(self) -> Self:
        """With every cell as close to a random walk as it may be."""
        filters = self.filters.copy()
        filters[:, Filter.PHI][self.may_walk] = PHI[-1]
        return self._replace(filters=filters)


class Setting(NamedTuple):
    """What the resamples of all cells have in common."""

    draws: Draws
    poles: Array
    echo: float
    spread: Array  # multiplies each step, unless it is empty
    phase: Array | None
    ramp: Array | None  # the time, if each season has a trend of its own
    #: Whether the innovations are a control run's, which do not share the field's gaps.
    borrowed: bool


class Test(IntEnum):
    """Rows of `Scores.statistics`."""

    MAX = 0
    SUM = 1
    GRADUAL_MAX = 2
    GRADUAL_SUM = 3


class Tally(NamedTuple):
    """Scores gathered over cells."""

    maxima: Array  # (abrupt or gradual, resample, question)
    totals: Array  # (resample, the questions' totals end to end)
    counts: Array  # (question, class) of the cells' statistics; empty without maps

    @classmethod
    def blank(cls, resamples: int, questions: list[Question], maps: bool) -> Self:
        return cls(
            np.zeros((2, resamples, len(questions))),
            np.zeros((resamples, sum(question.n_totals for question in questions))),
            np.zeros((len(questions) * maps, N_CLASSES), np.int64),
        )

    def classify(self, question: int, largest: Array) -> None:
        if self.counts.size:
            classes = class_of(np.sqrt(largest)).ravel()
            self.counts[question] += np.bincount(classes, minlength=N_CLASSES)


@dataclass(frozen=True)
class Scores:
    """The answers to some questions, for the data and then for each resample."""

    tally: Tally
    starts: Array  # of each question's totals
    profiles: Array  # the data's, as (max² or sum, the questions' steps end to end)
    cells: tuple[tuple[Cells, ...], ...]  # for each question; empty without maps

    def merge(self, other: Self) -> Self:
        own, theirs = self.tally, other.tally
        maxima = np.maximum(own.maxima, theirs.maxima)
        return type(self)(
            Tally(maxima, own.totals + theirs.totals, own.counts + theirs.counts),
            self.starts,
            pool(self.profiles, other.profiles),
            tuple(a + b for a, b in zip(self.cells, other.cells, strict=True)),
        )

    @cached_property
    def statistics(self) -> Array:
        """(`Test`, data then resamples, question)."""
        totals = np.split(self.tally.totals, self.starts[1:], axis=1)
        abrupt = np.column_stack([own[:, 1:].max(axis=1) for own in totals])
        gradual = self.tally.totals[:, self.starts]
        return np.array([self.tally.maxima[0], abrupt, self.tally.maxima[1], gradual])


@dataclass(frozen=True)
class Sums:
    """Arrays that add up over cells."""

    arrays: tuple[Array, ...]

    def merge(self, other: Self) -> Self:
        return type(self)(tuple(a + b for a, b in zip(self.arrays, other.arrays, strict=True)))
