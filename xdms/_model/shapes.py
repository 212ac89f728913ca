"""The shapes that a change may have.

    step              [t ≥ τ]
    fading step       [t ≥ τ] · exp(−(t − τ) / T)
    ramp              clip((t − start) / (end − start), 0, 1)
    hinge             a ramp that is still under way at the end of the record
    line              a ramp over the whole record
    step on a trend   a step, and a line of another size
    drift             any smooth curve: see `noise`

Each form has a prior weight, which its shapes share evenly. Positions here are bins.

A new form needs its weight and its shapes here, and a place in `Window.shapes`. The compiled engine
does not read `Shapes.columns`. Unless the form is a ramp, which `tables` can list with the others,
it also needs its own running sum in `engine_numba._try_shapes`.
"""

from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._shared.types import Array


class Form(IntEnum):
    """Shapes are listed in this order. Those before STEP_ON_TREND are one column each."""

    STEP = 0
    FADING = 1
    RAMP = 2
    HINGE = 3
    LINE = 4
    STEP_ON_TREND = 5
    DRIFT = 6


#: The prior weight of each form. More for lines and fading steps raises the false alarms in real
#: control runs, and less loses warming and fires: see `tests/studies/real.py`.
PRIOR = {
    Form.STEP: 0.42,
    Form.FADING: 0.16,
    Form.RAMP: 0.04,
    Form.HINGE: 0.09,
    Form.LINE: 0.20,
    Form.STEP_ON_TREND: 0.05,
    Form.DRIFT: 0.04,
}
#: A ramp lasts a sixteenth of the record, or an eighth, and so on.
RAMP_PARTS = (16, 8, 4, 2)
#: The T of a fading step, as a part of the record. Steps that fade a few times faster or slower
#: are found by it too, and `dating` then fits their own T.
FADING_TIME = 1 / 8
#: The shortest ramp, in bins. A shorter one is hardly different from a step.
_SHORTEST_RAMP = 3


class Shapes(NamedTuple):
    """A list of shapes. Each array has one value for each of them."""

    form: Array
    #: The first and the last bin in which the level moves. For any step, both are its date.
    start: Array
    end: Array
    log_prior: Array
    #: Whether the shape is one that the p-value is for. Others describe a change, or rival it.
    tested: Array
    #: Whether it is one of those that give the date: a step, or the hinge of a change in slope.
    dated: Array

    @property
    def count(self) -> int:  # type: ignore[override]
        return self.form.size

    @property
    def gradual(self) -> Array:
        return self.have_form(Form.RAMP, Form.HINGE, Form.LINE, Form.DRIFT)

    @property
    def n_columns(self) -> int:
        """The number of shapes that are one column each. They come first."""
        return int(np.count_nonzero(self.form < Form.STEP_ON_TREND))

    def have_form(self, *forms: Form) -> Array:
        is_wanted = np.zeros(len(Form), bool)
        is_wanted[list(forms)] = True
        return is_wanted[self.form]

    def columns(self, time: Array) -> Array:
        """Return the shapes that are one column each, as (bin, shape), given each bin's time."""
        count = self.n_columns
        start, end = self.start[:count], self.end[:count]
        before = time[start - 1]
        columns = np.clip((time[:, None] - before) / (time[end] - before), 0, 1)
        fading = np.flatnonzero(self.form == Form.FADING)
        elapsed = np.maximum(time[:, None] - time[start[fading]], 0) / np.ptp(time)
        columns[:, fading] *= np.exp(-elapsed / FADING_TIME)
        return columns


class _Shape(NamedTuple):
    start: int
    end: int


def _shapes_of(form: Form, n_bins: int, dates: range, n_drifts: int) -> list[_Shape]:
    last = n_bins - 1
    if form == Form.RAMP:
        lengths = sorted({n_bins // parts for parts in RAMP_PARTS})
        return [
            _Shape(start, start + length - 1)
            for length in lengths
            if length >= _SHORTEST_RAMP
            for start in range(dates.start - 1 or 1, dates.stop - length + 1, max(1, length // 3))
        ]
    if form == Form.HINGE:
        stride = max(1, n_bins // 12)
        return [_Shape(start, last) for start in range(1 + stride, 3 * n_bins // 4 + 1, stride)]
    if form == Form.LINE:
        return [_Shape(1, last)]
    if form == Form.DRIFT:
        return [_Shape(0, last)] * n_drifts
    return [_Shape(date, date) for date in dates]


def _listed(by_form: dict[Form, list[_Shape]], dated_form: Form, only_dated: bool) -> Shapes:
    forms = sorted(form for form in by_form if by_form[form])
    form = np.array([name for name in forms for _ in by_form[name]])
    start, end = map(
        np.array, zip(*(shape for name in forms for shape in by_form[name]), strict=True)
    )
    dated = form == dated_form
    tested = dated if only_dated else np.ones(form.size, bool)
    prior = np.array([PRIOR[name] for name in Form])[form] / np.bincount(form)[form]
    log_prior = np.log(prior / prior[tested].sum())
    return Shapes(form, start, end, log_prior, tested, dated)


@lru_cache(maxsize=64)
def of_level(
    forms: tuple[Form, ...], n_bins: int, dates: range, n_drifts: int, only_steps_tested: bool
) -> Shapes:
    """List the shapes of some forms, in a record of `n_bins`, with steps at the `dates`."""
    by_form = {form: _shapes_of(form, n_bins, dates, n_drifts) for form in forms}
    return _listed(by_form, Form.STEP, only_steps_tested)


@lru_cache(maxsize=64)
def of_slope(n_bins: int, dates: range) -> Shapes:
    """List a hinge at each date, which is a change in slope, and a step there as its rival."""
    by_form = {
        Form.STEP: [_Shape(date, date) for date in dates],
        Form.HINGE: [_Shape(date, n_bins - 1) for date in dates],
    }
    return _listed(by_form, Form.HINGE, only_dated=True)
