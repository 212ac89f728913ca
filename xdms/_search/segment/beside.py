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

# All of these are judgements.
#: The most resamples of such a window. Its p-value goes on beyond them, as `log_tail` does.
_MOST_RESAMPLES = 99
#: In bins: how near to a neighbour a change is looked for.
_NEAREST = 2
#: In bins: how near to the record's end a step is looked for beside a drift.
_END_OF_DRIFT = 5


def _bins_to_keep(whole: Window, others: list[Move]) -> Array:
    """Return which of the whole record's bins can be used beside the other moves, as (bin,).

    Where bins hold several time steps, a step may cut the bin on either side of its date in two.
    The design could not fit that, so both are left out. A change of slope makes no such jump.
    """
    is_kept = np.ones(whole.n_bins, bool)
    bins_hold_several_steps = whole.n_bins < whole.stop - whole.start
    if bins_hold_several_steps and not whole.record.options.change.kink:
        for other in others:
            if other.start == other.end:
                is_kept[other.start - 1 : other.start + 1] = False
    return is_kept


@dataclass(frozen=True)
class BesideOthers(Window):
    """The whole record, with some changes in its design, and one more looked for in a stretch.

    A few bins may be left out, so this window numbers its bins differently from the whole record's.
    The fields below use the whole record's numbers. `dates` and `shapes` use this window's.
    """

    whole: Window
    #: (bin,): the number that each of this window's bins has in the whole record's.
    bins_in_whole: Array
    #: The changes that are in the design.
    others: tuple[Move, ...]
    #: The stretch in which the change is looked for.
    between: range
    may_be_ramp: bool
    #: The degree of a polynomial in the design for the field's drift, or 0 if it has none.
    drift_degree: int
    #: Whether the change must be more than a drift could explain, even if the design has none.
    must_beat_drift: bool

    @classmethod
    def for_one(cls, whole: Window, moves: list[Move], move: Move, drift_degree: int) -> Self:
        """Return the window that tests one of the sorted `moves` between its neighbours."""
        number = moves.index(move)
        earlier, later = moves[:number], moves[number + 1 :]
        first = earlier[-1].end if earlier else 0
        stop = later[0].start if later else whole.n_bins
        is_ramp = move.end > move.start
        # A lone step is looked for at every date, like a further step, and so is tested like one.
        is_lone_step = len(moves) == 1 and not is_ramp
        return cls._beside(
            whole,
            others=earlier + later,
            between=range(first, stop),
            may_be_ramp=is_ramp,
            drift_degree=drift_degree,
            must_beat_drift=is_lone_step,
        )

    @classmethod
    def for_a_further_step(cls, whole: Window, moves: list[Move], drift_degree: int) -> Self:
        """Return the window that looks for one more step than the `moves`, at any date."""
        return cls._beside(
            whole,
            others=moves,
            between=range(whole.n_bins),
            may_be_ramp=False,
            drift_degree=drift_degree,
            must_beat_drift=True,
        )

    @classmethod
    def _beside(
        cls,
        whole: Window,
        *,
        others: list[Move],
        between: range,
        may_be_ramp: bool,
        drift_degree: int,
        must_beat_drift: bool,
    ) -> Self:
        """Return the window with these fields, less the bins that the `others` may cut in two."""
        is_kept, sizes = _bins_to_keep(whole, others), whole.groups.sizes
        return cls(
            record=whole.record,
            start=whole.start,
            stop=whole.stop,
            rows=whole.rows[np.repeat(is_kept, sizes)],
            groups=Bins(np.append(0, np.cumsum(sizes[is_kept])), None),
            whole=whole,
            bins_in_whole=np.flatnonzero(is_kept),
            others=tuple(others),
            between=between,
            may_be_ramp=may_be_ramp,
            drift_degree=drift_degree,
            must_beat_drift=must_beat_drift,
        )

    @property
    def stretch(self) -> tuple[int, int]:
        """The first time step after the change before, and the first of the change after."""
        bins = self.bins_in_whole
        inside = bins[(self.between.start <= bins) & (bins < self.between.stop)]
        return int(self.whole.edges[inside[0]]), int(self.whole.edges[inside[-1] + 1])

    @property
    def n_resamples(self) -> int:
        """The number of resamples, which is capped because a round has a window for each move."""
        return min(super().n_resamples, _MOST_RESAMPLES)

    @property
    def drift_is_no_change(self) -> bool:
        """Whether the noise that the change is ranked against may drift."""
        return self.must_beat_drift or self.drift_degree > 0 or super().drift_is_no_change

    @property
    def dates(self) -> range:
        """The bins at which the change may start: not too near a neighbour or the record's end."""
        earliest, stop = super().dates.start, super().dates.stop
        if self.drift_degree:  # the steep end of a curve cannot be told from a step
            earliest = max(earliest, _END_OF_DRIFT)
            stop = self.n_bins - earliest + 1
        ends = [self.between.start, self.between.stop]
        earlier_neighbour, later_neighbour = np.searchsorted(self.bins_in_whole, ends)
        if self.between.start > 0:
            earliest = max(earliest, earlier_neighbour + _NEAREST)
        if self.between.stop < self.whole.n_bins:
            stop = min(stop, later_neighbour - _NEAREST + 1)
        return range(earliest, stop)

    @cached_property
    def shapes(self) -> Shapes:
        """The shapes that the change may have: kinks, or steps and perhaps ramps."""
        if self.record.options.change.kink:
            return shapes.of_slope(self.n_bins, self.dates)
        has_ramps = self.may_be_ramp and self.record.options.change.shaped
        forms = (Form.STEP, Form.RAMP) if has_ramps else (Form.STEP,)
        return shapes.of_level(forms, self.n_bins, self.dates, 0, self.record.seeks_step)

    def prior_of_cells(self, n_cells: float) -> Array:
        """Return the shapes' log prior unchanged: `boundary` is for the test of one change."""
        return self.shapes.log_prior

    @cached_property
    def design(self) -> Array:
        """An orthonormal (bin, term) basis of the record's design, any drift and the `others`."""
        terms = [self.whole.design]
        n_drift_terms = self.drift_degree - self.record.tested.degree
        if n_drift_terms > 0:
            terms.append(self.whole.next_terms(n_drift_terms))
        is_kink = self.record.options.change.kink
        terms.append(move_columns(self.others, self.whole.time, is_kink=is_kink))
        return span(np.hstack(terms)[self.bins_in_whole])
