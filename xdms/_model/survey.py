"""The first look at all cells: their diagnostics, their patterns, and a few of them to keep."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from .._execute import Handle, Runner
from .._series import diagnostics
from .._series.blocks import prepared
from .._series.cells import CellSeries, Cleaning
from .._series.diagnostics import Diagnostics
from .._series.record import Record
from .._shared.census import Census
from .._shared.options import MIN_STEPS
from .._shared.types import Block, merge
from . import patterns
from .patterns import Cells, Patterns, Products
from .power import Sample
from .window import Window
from .witnesses import SharpestCells, Witnesses


class Survey(NamedTuple):
    """All that is known of the field before any window is tested."""

    record: Record
    diagnostics: Diagnostics
    #: These three are None if no cell can be tested.
    patterns: Patterns | None = None
    sample: Sample | None = None
    witnesses: Witnesses | None = None

    @property
    def n_cells(self) -> int:
        return self.diagnostics.noise.census.used

    def whole_record(self) -> list[Window]:
        """Return the window of the whole record in a list, which is empty if it is too short."""
        if self.patterns is None:
            return []
        window = Window.of(self.record, self.patterns.usable)
        return [window] if window.n_bins >= MIN_STEPS - 1 else []


@dataclass(frozen=True)
class _Sums:
    diagnostics: Diagnostics
    products: Products | None = None
    sample: Sample | None = None
    sharpest: SharpestCells | None = None

    def merge(self, other: Self) -> Self:
        return type(self)(
            self.diagnostics.merge(other.diagnostics),
            merge(self.products, other.products),
            merge(self.sample, other.sample),
            merge(self.sharpest, other.sharpest),
        )


def _of_tile(
    block: Block, series: CellSeries, census: Census, cleaning: Cleaning, record: Record
) -> _Sums:
    diagnosed = diagnostics.of_tile(series, census, cleaning, record)
    if not census.used:
        return _Sums(diagnosed)
    binned = patterns.in_bins(series, record)
    patterns.keep(block, series, record, binned)
    cells = Cells.of(series, record, binned)
    step = patterns.unit_step(series, cells, record)
    return _Sums(
        diagnosed,
        Products.of(cells, binned, series.weights, step),
        Sample.of(series.weights, cells, step),
        SharpestCells.of(binned),
    )


def _of_block(block: Block, record: Record) -> _Sums:
    total = _Sums(Diagnostics.blank(record))
    for series, census, cleaning in prepared(block, record):
        total = total.merge(_of_tile(block, series, census, cleaning, record))
    return total


def _conclude(sums: _Sums, record: Record) -> Survey:
    if sums.products is None or sums.sharpest is None:
        return Survey(record, sums.diagnostics)
    leading = patterns.find(sums.products, record)
    record = replace(record, has_episodes=sums.products.field_has_episodes)
    record = replace(
        record, further_degrees=leading.curve.further_degrees, knots=leading.curve.knots
    )
    sharpest = sums.sharpest.series(record.has_episodes)
    witnesses = Witnesses.of(leading, sharpest, sums.diagnostics.noise.census.used)
    return Survey(record, sums.diagnostics, leading, sums.sample, witnesses)


def survey(run: Runner, record: Handle) -> Handle:
    """Go over all cells once, and return the `Survey`."""
    return run.each("patterns", _conclude, run.reduce("survey", _of_block, record), record)
