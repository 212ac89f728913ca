"""The window in which one change is tested, while the others are part of the design."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..._model import shapes
from ..._model.several import Move, move_columns
from ..._model.shapes import Form, Shapes
from ..._model.window import Window
from ..._series.bins import Bins
from ..._series.regression import span
from ..._shared.types import Array

#: The most resamples of such a window. Its p-value goes on beyond them, as `log_tail` does.
_MOST_RESAMPLES = 99
#: In bins: how near to a neighbour a change is looked for.
_NEAREST = 2
#: In bins: how near to the record's end a step is looked for beside a drift.
_END_OF_DRIFT = 5


@dataclass(frozen=True)
class BesideOthers(Window):
    """The whole record, with a change looked for between two of its bins only.

    Where bins hold several steps, those on both sides of another step are left out, since it may
    cut either in two.
    """

    whole: Window
    #: The numbers that this window's bins have in the whole record's.
    kept: Array
    #: In the whole record's bins: the other changes, and the stretch in which this one lies.
    others: tuple[Move, ...]
    between: range
    may_be_ramp: bool
    #: The degree of a polynomial for the field's drift beside the change, or 0 if it has none.
    drift_degree: int

    @classmethod
    def _of(
        cls, whole: Window, others: list[Move], between: range, may_be_ramp: bool, drift_degree: int
    ) -> Self:
        is_kept = np.ones(whole.n_bins, bool)
        if whole.n_bins < whole.stop - whole.start and not whole.record.options.change.kink:
            for other in others:
                if other.start == other.end:
                    is_kept[other.start - 1 : other.start + 1] = False
        sizes = whole.groups.sizes
        groups = Bins(np.append(0, np.cumsum(sizes[is_kept])), None)
        rows = whole.rows[np.repeat(is_kept, sizes)]
        place = (whole.record, whole.start, whole.stop, rows, groups)
        return cls(
            *place,
            whole,
            np.flatnonzero(is_kept),
            tuple(others),
            between,
            may_be_ramp,
            drift_degree,
        )

    @classmethod
    def for_one(cls, whole: Window, moves: list[Move], move: Move, drift_degree: int) -> Self:
        """Return the window for one of the sorted `moves`."""
        number = moves.index(move)
        first = moves[number - 1].end if number else 0
        stop = moves[number + 1].start if number + 1 < len(moves) else whole.n_bins
        others = moves[:number] + moves[number + 1 :]
        return cls._of(whole, others, range(first, stop), move.end > move.start, drift_degree)

    @classmethod
    def for_the_rest(cls, whole: Window, moves: list[Move], drift_degree: int) -> Self:
        """Return the window for a further step at any date, which no drift could explain."""
        return cls._of(
            whole, moves, range(whole.n_bins), may_be_ramp=False, drift_degree=drift_degree
        )

    def in_whole_record(self, bins: Array) -> Array:
        return np.asarray(self.kept[bins])

    @property
    def stretch(self) -> tuple[int, int]:
        """The first time step after the change before, and the first of the change after."""
        inside = np.flatnonzero((self.between.start <= self.kept) & (self.kept < self.between.stop))
        first, last = self.kept[inside[[0, -1]]]
        return int(self.whole.edges[first]), int(self.whole.edges[last + 1])

    @property
    def n_resamples(self) -> int:
        return min(super().n_resamples, _MOST_RESAMPLES)

    @property
    def drift_is_no_change(self) -> bool:
        is_for_the_rest = len(self.between) == self.whole.n_bins and not self.may_be_ramp
        return is_for_the_rest or self.drift_degree > 0 or super().drift_is_no_change

    @property
    def dates(self) -> range:
        first, stop = np.searchsorted(self.kept, [self.between.start, self.between.stop])
        anywhere = super().dates
        if self.drift_degree:  # the steep end of a curve cannot be told from a step
            margin = max(anywhere.start, _END_OF_DRIFT)
            anywhere = range(margin, self.n_bins - margin + 1)
        earliest = anywhere.start if self.between.start == 0 else first + _NEAREST
        latest = anywhere.stop if self.between.stop == self.whole.n_bins else stop - _NEAREST + 1
        return range(max(earliest, anywhere.start), min(latest, anywhere.stop))

    @cached_property
    def shapes(self) -> Shapes:
        if self.record.options.change.kink:
            return shapes.of_slope(self.n_bins, self.dates)
        has_ramps = self.may_be_ramp and self.record.options.change.shaped
        forms = (Form.STEP, Form.RAMP) if has_ramps else (Form.STEP,)
        return shapes.of_level(forms, self.n_bins, self.dates, 0, self.record.seeks_step)

    def prior_of_cells(self, n_cells: float) -> Array:
        """Return the shapes' own prior: `boundary` is for the ends of one test's record."""
        return self.shapes.log_prior

    @cached_property
    def design(self) -> Array:
        others = move_columns(self.others, self.whole.time, is_kink=self.record.options.change.kink)
        n_further_terms = self.drift_degree - self.record.tested.degree
        curve = self.whole.next_terms(n_further_terms) if n_further_terms > 0 else others[:, :0]
        return span(np.hstack([self.whole.design, curve, others])[self.kept])
