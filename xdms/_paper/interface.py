"""What both engines take and return."""

from enum import IntEnum
from typing import NamedTuple, Protocol

from .._shared.types import Array

#: T's leave-out variance spans six steps, so the scan looks five back.
HALO = 5


class Step(IntEnum):
    """Columns of the table that tells the scan about each time step."""

    NUMBER = 0  # among the steps used; the split before it has this many steps on its left
    SUM_FACTOR = 1  # turns a squared CUSUM into C² for γ = 0.5
    MAX_FACTOR = 2  # the same for the chosen γ
    INSIDE_FACTOR = 3  # MAX_FACTOR within the boundary, else 0
    JOIN3 = 4  # 1 if the three steps before this one have a neighbour on both sides
    JOIN4 = 5  # the same for four steps
    COS = 6  # the seasonal cycle's cosine and sine, or 0 without a cycle
    SIN = 7
    LENGTH = 8  # n


class State(IntEnum):
    """Rows of what the scan carries for each cell, in units of the cell's scale."""

    CUSUM = 0  # the sum of the values so far
    PEAK = 1  # the largest C² so far
    PEAK_SPLIT = 2  # the split at which it lies
    PEAK_CUSUM = 3  # the CUSUM there
    PEAK_JUMP = 4  # the difference of the two values beside that split
    INSIDE = 5  # the largest C² within the boundary
    SQUARES = 6  # the sum of the squared values
    COS = 7  # the sums of the values times the seasonal cycle's cosine and sine
    SIN = 8
    CUSUM_TOTAL = 9  # the sum of the CUSUMs, which measures a linear trend


class Scaling(NamedTuple):
    """How to standardise each cell, as ``(x - origin - mean) * inverse``. Fields are (cell,)."""

    origin: Array  # the first value
    mean: Array  # about the origin
    inverse: Array  # 1 / σ, with σ from differences; 0 for a cell that is not used
    gain: Array  # multiplies C², for a scale other than the difference-based one
    weights: Array


class StepSums(NamedTuple):
    """What the first pass finds in one block. A cell with a gap has NaN sums."""

    n_values: Array  # (cell,)
    total: Array  # (cell,): the sum about the cell's first value
    differences: Array  # (cell,): the sum of the squared differences of neighbouring steps
    present: Array  # (step,): whether an active cell has a value
    huge: bool  # whether an active cell holds a value of at least `VAST` in size


class Engine(Protocol):
    """The functions of `engine_numpy` and of `engine_numba`. `x` is always (step, cell)."""

    def sum_steps(self, x: Array, active: Array) -> StepSums:
        """Return the first pass's sums. A cell is `active` if it has weight."""

    def sum_about(self, x: Array, origin: Array) -> Array:
        """Return each cell's sum of ``x - origin``."""

    def scan_steps(
        self, x: Array, before: Array, scaling: Scaling, steps: Array, state: Array
    ) -> Array:
        """Run the second pass, and return the block's profiles as (`Profile`, step).

        `state` is (`State`, cell), and is updated in place. `before` holds the `HALO` steps that
        precede `x`. `steps` is (step, `Step`), with one more row at the end of the record.
        """
