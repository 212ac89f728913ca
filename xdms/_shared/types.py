"""Plain values that all methods share.

A *partial sum* is what a pass over the data finds for some of the cells or steps. Its `merge`
returns the same for those of two partial sums together, and must be associative. An *entry* is one
of the separate tests that a call makes, and the *batch* is all of them.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import reduce
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

#: Evidence within this relative distance is a tie, whatever the rounding. The earliest split wins.
#: The number is a judgement.
TIE = 1e-10
#: The sets of cells whose mean over time a result holds.
GROUPS = ("rising", "falling", "overall")
#: The error for an input that gave other values when it was read again.
CHANGED = (
    "The data changed between two passes over it. If it comes from unseeded random numbers, from "
    "files that are being written or from a server that fails at times, save or persist it first."
)


def series_names(further: tuple[str, ...] = ()) -> tuple[str, ...]:
    """Return names such as "rising_mean" and "rising_fit", for `GROUPS` and any `further` ones."""
    return tuple(f"{group}_{ending}" for group in GROUPS + further for ending in ("mean", "fit"))


PartialSum = TypeVar("PartialSum")


def merge(*sums: Any) -> Any:
    """Return partial sums merged in order. None stands for cells that had nothing to add."""
    given = [partial_sum for partial_sum in sums if partial_sum is not None]
    return reduce(lambda left, right: left.merge(right), given) if given else None


def first_peak(values: Array) -> Array:
    """Return the first position along axis 0 at which non-negative values reach their maximum."""
    return (values >= values.max(axis=0) * (1 - TIE)).argmax(axis=0)


@dataclass(frozen=True)
class Clock:
    """The sorted time axis, in numbers."""

    time: Array
    #: The length of the year (or day) in units of `time`, if the record resolves that cycle.
    period: float | None = None
    #: The season, from 0, that each step belongs to, if seasons are to be removed.
    phase: Array | None = None
    #: The time in years and in days, if harmonics of those are to be removed instead.
    years: Array | None = None
    days: Array | None = None
    #: Whether the seasons were to be removed, and the record is too short to show them.
    within_a_year: bool = False
    #: The time in cycles, whichever way they are removed, and the days that one lasts.
    cycles: Array | None = None
    cycle_days: float = 365.25

    def select(self, steps: Array | slice) -> Self:
        """Return the clock of some of the steps, with the seasons that remain numbered from 0."""
        phase = None if self.phase is None else np.unique(self.phase[steps], return_inverse=True)[1]
        return replace(
            self,
            time=self.time[steps],
            phase=phase,
            years=None if self.years is None else self.years[steps],
            days=None if self.days is None else self.days[steps],
            cycles=None if self.cycles is None else self.cycles[steps],
        )

    def harmonics(self) -> Array:
        """Return the cycle's cosine and sine as an array (2, time), or zeros without a cycle."""
        if self.period is None:
            return np.zeros((2, self.time.size))
        angle = 2 * np.pi * self.time / self.period
        return np.array([np.cos(angle), np.sin(angle)])


class Store(Protocol):
    """Where a pass leaves arrays for later passes over the same block. It is only a cache."""

    def put(self, key: str, arrays: Mapping[str, Array]) -> None:
        """Keep the arrays if there is room, in place of any that `key` had.

        They are not copied, and become read-only. The key must name all that they depend on,
        apart from the block.
        """

    def get(self, key: str, names: Iterable[str]) -> dict[str, Array] | None:
        """Return the named arrays of `key`, read-only, or None if they must be computed again."""


class Block(NamedTuple):
    """Consecutive time steps of some cells, for one entry of the batch."""

    values: Array  # (time, cell), float32 or float64
    weights: Array  # (cell,)
    position: Array  # each cell's position among all cells of all variables
    #: For each cell, the largest range that packing alone could give it. By default 0 for all.
    resolution: Array = np.zeros(())
    #: The position of the first cell of the variable that these cells belong to.
    variable: int = 0
    #: Where to leave arrays for later passes. Only passes over whole series have one, and only if
    #: they run in the caller's process.
    store: Store | None = None

    def cut(self, cells: Array | slice) -> Self:
        """Return some of the cells, without the store."""
        return type(self)(
            values=self.values[:, cells],
            weights=self.weights[cells],
            position=self.position[cells],
            resolution=np.broadcast_to(self.resolution, self.weights.shape)[cells],
            variable=self.variable,
        )


@dataclass(frozen=True)
class Additive:
    """The base of records whose fields are all sums over cells, and so merge by adding."""

    def merge(self, other: Self) -> Self:
        names = [field.name for field in fields(self)]
        return type(self)(*(getattr(self, name) + getattr(other, name) for name in names))


@dataclass(frozen=True)
class ForEach(Generic[PartialSum]):
    """One partial sum for each of several things, such as windows, from one pass over the data."""

    items: list[PartialSum]

    def merge(self, other: Self) -> Self:
        return type(self)(list(map(merge, self.items, other.items)))


@dataclass(frozen=True)
class CellMaps:
    """Named arrays for some cells, in pieces. The last axis of each array is the cell."""

    positions: tuple[Array, ...]
    pieces: tuple[dict[str, Array], ...]

    @classmethod
    def of(cls, position: Array, arrays: dict[str, Array]) -> Self:
        """Return the maps of one piece, whose cells are at `position` among all cells."""
        return cls((position,), (arrays,))

    def merge(self, other: Self) -> Self:
        return type(self)(self.positions + other.positions, self.pieces + other.pieces)

    @property
    def position(self) -> Array:
        """The position of each cell among all cells of the input, piece after piece."""
        return np.concatenate(self.positions)

    def joined(self) -> dict[str, Array]:
        """Return each array whole, with its cells in the order of `position`."""
        return {
            name: np.concatenate([piece[name] for piece in self.pieces], axis=-1)
            for name in self.pieces[0]
        }

    def on_grid(self, n_cells: int) -> dict[str, Array]:
        """Return each array for all cells of the input, with NaN for those that were left out."""
        position, grids = self.position, {}
        for name, values in self.joined().items():
            grids[name] = np.full((*values.shape[:-1], n_cells), np.nan)
            grids[name][..., position] = values
        return grids


class Outcome(NamedTuple):
    """The result variables of one batch entry, or the reason why it could not be tested."""

    values: dict[str, Any]
    fault: str | None = None


class Spec(NamedTuple):
    """The type and shape of a result variable for one entry, and its `fill` if that has none."""

    dtype: Any = float
    shape: tuple[int, ...] = ()
    fill: Any = np.nan


@dataclass(frozen=True)
class Frame:
    """The input's axes, on which a method's results for sorted steps and used cells are put."""

    clock: Clock
    #: The position on the input's time axis of each step of the sorted one.
    order: Array
    n_cells: int
    #: The flags that the input's labels alone have set.
    flags: int = 0
    #: The position of each variable's first cell, among all cells of all variables.
    starts: tuple[int, ...] = (0,)
