"""Each cell's shift at the field's date, which is known only after both passes.

The first pass gave each stretch of time its total. So only the stretch that holds the date is
looked at again, and only on its shorter side.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .. import _engines
from .._shared.options import Options
from .._shared.outcome import untestable
from .._shared.scatter import Scatter
from .._shared.types import Array, Block, CellMaps, Frame, Outcome
from .interface import Engine
from .moments import Moments
from .outcome import judge_field
from .types import PaperEvidence


class Date(NamedTuple):
    """The date of the field's change."""

    step: int  # the first after the change, on the sorted time axis
    present: Array  # (step,): whether the field has data


@dataclass(frozen=True)
class Sides:
    """Each cell's sums about `origin`: over a stretch of time, and over its part before the date.

    They mean nothing for cells that were left out.
    """

    origin: Array  # (cell,), as are the sums
    n: int  # steps with data
    total: Array
    n_early: int = 0  # those of them before the date
    early: Array | float = 0.0

    def merge(self, later: Self) -> Self:
        """Return the sums of this stretch followed by a `later` one."""
        if not (self.n and later.n):
            return self if self.n else later
        offset = np.subtract(later.origin, self.origin, dtype=float)
        total = self.total + later.total + later.n * offset
        early = self.early + later.early + later.n_early * offset
        return type(self)(self.origin, self.n + later.n, total, self.n_early + later.n_early, early)


def find_date(evidence: PaperEvidence, options: Options) -> Date | None:
    """Return the field's date, or None if the field cannot be tested."""
    if untestable(evidence.census, options):
        return None
    present = evidence.census.present
    return Date(int(np.flatnonzero(present)[judge_field(evidence, options).split]), present)


def sides_of(moments: Moments) -> Sides:
    """Return what is kept of a stretch's first pass, with nothing yet before the date."""
    return Sides(moments.head[0] if moments.n else np.empty(0), moments.n, moments.total)


def divide(
    date: Date | None,
    sides: Sides,
    read: Callable[[], Block],
    steps: range,
    stretch: range,
    options: Options,
) -> Sides:
    """Return `sides` with the early sums corrected for some `steps` of the `stretch`.

    If the date is nearer the stretch's start, the steps before it are added to nothing. If it is
    nearer the end, the steps after it are taken from the total. `read` is called only for such
    steps.
    """
    if date is None or not sides.n:
        return sides
    split = min(max(date.step, stretch.start), stretch.stop)
    from_end = stretch.stop - split < split - stretch.start
    if from_end and steps.start == stretch.start:
        sides = replace(sides, n_early=sides.n, early=sides.total)
    if from_end:
        start, stop, sign = max(steps.start, split), steps.stop, -1
    else:
        start, stop, sign = steps.start, min(steps.stop, split), 1
    present = date.present[start:stop]
    if not present.any():
        return sides
    block = read()
    x = block.values[start - steps.start : stop - steps.start]
    x = x if present.all() else x[present]
    engine: Engine = _engines.load(__package__, options.engine)
    with np.errstate(invalid="ignore", over="ignore"):  # a cell of weight 0 may hold anything
        early = sides.early + sign * engine.sum_about(x, sides.origin.astype(float))
    return replace(sides, n_early=sides.n_early + sign * len(x), early=early)


def shifts(sides: Sides, cells: Block) -> CellMaps:
    """Return each cell's mean after the date, less its mean before."""
    n_late = sides.n - sides.n_early
    if sides.n_early <= 0 or n_late <= 0:
        return CellMaps.of(cells.position, {"shift": np.full(cells.position.size, np.nan)})
    shift = (sides.total - sides.early) / n_late - sides.early / sides.n_early
    return CellMaps.of(cells.position, {"shift": shift})


def on_grid(maps: CellMaps, outcome: Outcome, frame: Frame) -> Outcome:
    """Return the result variable `field_shift`, which is NaN for cells that were left out."""
    if outcome.fault:
        return outcome
    shift = Scatter(maps.position, frame.n_cells)(maps.joined()["shift"])
    shift[np.isnan(outcome.values["cell_statistic"])] = np.nan
    return Outcome({"field_shift": shift})
