"""What both engines take and return."""

from enum import IntEnum
from typing import NamedTuple, Protocol

from .._shared.types import Array

#: T's leave-out variance spans six steps, so the scan looks five back.
HALO = 5
#: A leave-out sum of squares up to this share of the whole counts as zero.
LEAVE_OUT_FLOOR = 1e-8


class Step(IntEnum):
    """Columns of the table that tells the scan about each time step."""

    NUMBER = 0  # among the steps used; the split before it has this many steps on its left
    SUM = 1  # turns a squared cumulated sum into C² for γ = 0.5
    MAX = 2  # the same for the chosen γ
    INSIDE = 3  # MAX within the boundary, else 0
    JOIN3 = 4  # 1 if the three steps before this one have a neighbour on both sides
    JOIN4 = 5
    COS = 6
    SIN = 7
    LENGTH = 8  # n


class State(IntEnum):
    """Rows of what the scan carries for each cell, in units of the cell's scale."""

    CUSUM = 0
    BEST = 1  # the largest C² so far
    WHERE = 2  # its split,
    SIGNED = 3  # the cumulated sum there,
    JUMP = 4  # and the difference across it
    INSIDE = 5  # the largest C² within the boundary
    SQUARES = 6
    COS = 7
    SIN = 8
    RAMP = 9  # the sum of the cumulated sums, which measures a linear trend


class Scaling(NamedTuple):
    """Standardises each cell as ``(x - origin - mean) * inverse``."""

    origin: Array
    mean: Array
    inverse: Array  # 0 for a cell that is not used
    gain: Array  # multiplies C², for a scale other than the difference-based one
    weights: Array


class StepSums(NamedTuple):
    sums: Array  # for each cell: its count, sum about its first value, and squared differences
    present: Array  # the steps that have a value in an active cell
    huge: bool  # whether an active cell holds a value of at least `VAST` in size


class Engine(Protocol):
    def sum_steps(self, x: Array, active: Array) -> StepSums:
        """The first pass over a (time, cell) block."""

    def sum_about(self, x: Array, origin: Array) -> Array:
        """Each cell's sum of ``x - origin``."""

    def scan_steps(
        self, x: Array, before: Array, scaling: Scaling, steps: Array, state: Array
    ) -> Array:
        """The second pass: update `state` in place and return the block's profiles.

        `before` holds the `HALO` steps that precede `x`. `steps` has a row of `Step` factors for
        each step of `x`, and one more at the end of the record.
        """
