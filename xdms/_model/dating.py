"""The change's shape and date, from the posterior P(s) ∝ prior(s) · exp evidence(s) of the shapes.

The shape is the kind that holds most of P. The date is the likeliest step's, and its 95% interval
holds the dates that a likelihood ratio test would keep (Siegmund, Int. Stat. Rev. 56, 1988):

    2 · (log P(best date) − log P(date)) ≤ 7.35

Shapes lie on a grid of bins. `sharpen` then places the chosen one between the grid's points, by
least squares in the field's series along its pattern of change.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from .._series.record import SMOOTH_DEGREE, Record
from .._series.regression import (
    COLLINEAR,
    centre,
    dot,
    long_run_variance,
    ratio,
    residuals,
    step_gains,
    steps_at,
)
from .._series.robust import Binned, without_lone_values
from .._shared.flags import ChangeShape
from .._shared.options import MIN_STEPS
from .._shared.types import Array, first_peak
from .evidence import log_normalised, log_sum
from .examiner import Examiner
from .patterns import Cells
from .shapes import FADING_TIME, Form
from .window import Window

#: The 95% point of twice the log likelihood ratio of a change's date.
LIKELIHOOD_95 = 7.35
#: The share of the posterior that it takes to name a shape.
SURE = 0.6
#: Bins on each side of a date whose steps give the levels there.
_MARGIN = 6
#: The log odds above which a step is reported beside a drift, and below which it is not.
_STEP_BESIDE_DRIFT, _NO_STEP = 5.0, 1.0
#: The fading times that `sharpen` tries, as parts of the record.
_FADING_TIMES = np.geomspace(1 / 128, 1, 43)


class Change(NamedTuple):
    """One change. Positions are steps of the record."""

    shape: ChangeShape
    #: The first step of the new regime, and the ends of its 95% interval.
    split: int
    lower: int
    upper: int
    #: The first and the last step in which the level moves.
    start: int
    end: int
    #: The first step of the stretch that it was found in, and the one after the last.
    first: int
    stop: int
    #: Whether it shows best in single cells.
    sparse: bool = False
    #: The T of a step that fades as exp(−t / T), as a part of the record.
    fading_time: float = np.inf

    @classmethod
    def step(cls, split: int, n_steps: int) -> Self:
        return cls(ChangeShape.STEP, split, split, split, split, split, 0, n_steps)

    @property
    def gradual(self) -> bool:
        return self.shape == ChangeShape.GRADUAL

    def column(self, record: Record) -> Array:
        """Return the shape as (step, 1). It is 0 before the change, and 1 at its height."""
        time = record.time[:, None]
        origin, end = time[self.start - 1], time[self.end]
        fading = np.exp(-np.maximum(time - end, 0) / self.fading_time)
        return np.asarray(np.clip((time - origin) / (end - origin), 0, 1) * fading)

    def recovery(self, record: Record) -> int | None:
        """Return the first step by which half of the change has gone, if the record has one."""
        step = np.searchsorted(record.time, record.time[self.end] + self.fading_time * np.log(2))
        return int(step) if step < record.n else None


class OneSeries(NamedTuple):
    """One series at the record's steps. It is 0 where it is not `seen`."""

    values: Array
    seen: Array

    def in_bins(self, record: Record) -> Binned:
        return Binned.of(*record.bins.average(self.values[:, None], self.seen[:, None]))


def _shape(window: Window, chances: Array) -> ChangeShape:
    """`chances` holds the probability of each `Form`."""
    if window.record.options.change.kink:
        return ChangeShape.STEP
    step, both = chances[Form.STEP] + chances[Form.FADING], chances[Form.STEP_ON_TREND]
    on_trend = both > 1 - step - both  # or else gradual, if it is no plain step
    if step < 1 - SURE:
        return ChangeShape.BOTH if on_trend else ChangeShape.GRADUAL
    return ChangeShape.STEP if step > SURE or on_trend else ChangeShape.UNDECIDED


def _likeliest(posterior: Array, among: Array) -> int:
    """Return the number of the likeliest of the shapes that a mask selects."""
    numbers = np.flatnonzero(among)
    return int(numbers[first_peak(np.exp(posterior[numbers] - posterior[numbers].max()))])


def locate(window: Window, posterior: Array, sparse: bool = False) -> Change:
    """Return the change that the log posterior of the window's shapes points to."""
    shapes, edges = window.shapes, window.edges
    chances = np.bincount(shapes.form, np.exp(posterior), len(Form))
    shape = _shape(window, chances)

    giving_the_date = shapes.dated
    if shape != ChangeShape.GRADUAL:
        giving_the_date = giving_the_date | shapes.have_form(Form.FADING, Form.STEP_ON_TREND)
    relative = np.exp(posterior[giving_the_date] - posterior[giving_the_date].max())
    by_date = np.bincount(shapes.start[giving_the_date], relative)
    best = int(first_peak(by_date))
    lower, upper = np.flatnonzero(by_date >= by_date[best] * np.exp(-LIKELIHOOD_95 / 2))[[0, -1]]

    split = start = end = int(edges[best])
    if shape == ChangeShape.GRADUAL:
        ramp = _likeliest(posterior, shapes.have_form(Form.RAMP, Form.HINGE, Form.LINE))
        start, end = int(edges[shapes.start[ramp]]), int(edges[shapes.end[ramp] + 1] - 1)
        start = window.start + 1 if shapes.form[ramp] == Form.LINE else start
    elif window.record.options.change.kink:  # a hinge leaves its line at the bin before
        split = start = int(edges[best - 1] + edges[best]) // 2
        end = window.stop - 1
    # A change within a bin, or just after a wrong map, shows at the next edge.
    earliest, latest = min(int(edges[lower - 1]) + 1, split), int(edges[upper + 1]) - 1
    change = Change(shape, split, earliest, latest, start, end, window.start, window.stop, sparse)
    return change._replace(fading_time=FADING_TIME) if chances[Form.FADING] > SURE else change


def _within_the_bins(change: Change, window: Window, series: OneSeries) -> Change:
    """Move a step from a bin's edge to the time step that fits best, and narrow its interval."""
    edges, n_bins = window.edges, window.n_bins
    at = int(np.clip(np.searchsorted(edges, change.split), 1, n_bins - 1))
    steps = np.arange(edges[max(at - _MARGIN, 0)], edges[min(at + _MARGIN, n_bins)])
    known = series.seen[steps, None]
    values = centre(series.values[steps, None] * known, known, None)
    near = (edges[at - 1] < steps) & (steps < edges[at + 1]) & known[:, 0]
    gains = step_gains(values, known)[:, 0] * near
    if not gains.any():
        return change
    split = int(steps[first_peak(gains)])
    change = change._replace(split=split, start=split, end=split)
    if change.lower < edges[max(at - 2, 0)] or change.upper > edges[min(at + 2, n_bins)]:
        return change
    rest = residuals(values, known, None, steps_at([split - steps[0]], steps.size))
    kept = near & (gains.max() - gains <= LIKELIHOOD_95 * long_run_variance(rest, known)[0])
    kept[split - steps[0]] = True
    lower, upper = steps[kept][[0, -1]]
    # An end that the steps leave open stays where the bins put it.
    lower = min(lower, change.lower) if lower == steps[near][0] else lower
    upper = max(upper, change.upper) if upper == steps[near][-1] else upper
    return change._replace(lower=int(lower), upper=int(upper))


def _ends_of_the_ramp(change: Change, window: Window, series: OneSeries) -> Change:
    """Fit the best ramp. One that may span the record, or still be under way, is said to."""
    values, known, _ = window.select(series.in_bins(window.record))
    n_bins = window.n_bins
    # Any ramp is the difference of two hinges.
    hinges = np.maximum(window.time[:, None] - window.time, 0)
    hinges = residuals(hinges, np.repeat(known, n_bins, axis=1), None, window.design)
    scores, gram = hinges.T @ values[:, 0], hinges.T @ hinges
    lengths = np.diag(gram)[:, None] + np.diag(gram) - 2 * gram
    gains = np.triu(ratio((scores[:, None] - scores) ** 2, lengths, COLLINEAR), 2)
    if not gains.any():
        return change
    origin, end = divmod(int(first_peak(gains.ravel())), n_bins)
    ramp = hinges[:, [origin]] - hinges[:, [end]]
    rest = residuals(values, known, None, np.hstack([window.design, ramp]))
    as_good = gains.max() * (1 - 1e-9) - LIKELIHOOD_95 * long_run_variance(rest, known)[0]
    if gains[0, -1] >= as_good:
        origin, end = 0, n_bins - 1
    elif gains[:, -1].max() >= as_good:
        origin, end = int(first_peak(gains[:, -1])), n_bins - 1
    start = int(window.edges[origin + 1]) if origin else window.start + 1
    last = int(window.edges[end + 1] - 1)
    split = change.split if start <= change.split <= last else (start + last) // 2
    return change._replace(split=split, lower=start, upper=last, start=start, end=last)


def _with_any_fading(change: Change, window: Window, series: OneSeries) -> Change:
    """Fit the time in which a step fades, if it does.

    It does if the posterior says so, or if that fits clearly better than a lasting step, with or
    without a line. One that is not half gone by the record's end lasts.
    """
    record, by_posterior = window.record, np.isfinite(change.fading_time)
    change = change._replace(fading_time=np.inf)
    values, known, _ = window.select(series.in_bins(record))

    def left_by(columns: list[Array]) -> Array:
        return residuals(values, known, None, np.hstack([window.design, *columns]))

    choices = [change._replace(fading_time=float(time)) for time in _FADING_TIMES]
    columns = window.mean(np.hstack([choice.column(record) for choice in choices]))
    net = residuals(columns, known, None, window.design)
    number = int(first_peak(ratio((values[:, 0] @ net) ** 2, dot(net, net), COLLINEAR)))
    step = window.mean(change.column(record))
    fading, lasting, on_line = map(left_by, ([columns[:, [number]]], [step], [step, window.trend]))
    margin = LIKELIHOOD_95 * long_run_variance(fading, known)
    fades = dot(fading, fading) < np.minimum(dot(lasting, lasting) - margin, dot(on_line, on_line))
    if not (by_posterior or fades[0]) or choices[number].recovery(record) is None:
        return change
    return choices[number]._replace(shape=ChangeShape.STEP)


def _evidence(window: Window, series: OneSeries) -> Array | None:
    """Return log prior(s) + evidence(s) of one series, unless it has too few values."""
    if window.n_bins < MIN_STEPS - 1:
        return None
    values, known, _ = series.in_bins(window.record)
    values = without_lone_values(values, known).values
    view = Examiner(window).of_series(Cells(Binned.of(ratio(values, values.std()), known)))
    return None if view is None else view.max_profile(view.posterior) + window.shapes.log_prior


def _beside_a_drift(change: Change, window: Window, series: OneSeries) -> Change:
    """Call a change both gradual and a step only if the step stands beside any smooth curve."""
    record = window.record
    options = replace(record.options, trend="smooth", kind="mean")
    curved = replace(record.tested.alone, options=options, degree=SMOOTH_DEGREE)
    smooth = replace(window, record=curved)
    if (logs := _evidence(smooth, series)) is None:
        return change
    if change.gradual and log_sum(logs) > _STEP_BESIDE_DRIFT:
        step = locate(smooth, log_normalised(logs), change.sparse)
        return step._replace(shape=ChangeShape.BOTH)
    return change._replace(shape=ChangeShape.GRADUAL) if log_sum(logs) < _NO_STEP else change


def sharpen(change: Change, window: Window, series: OneSeries) -> Change:
    """Place a change between the points of its grid. `series` is the field along the change."""
    if change.shape in (ChangeShape.GRADUAL, ChangeShape.BOTH):
        change = _beside_a_drift(change, window, series)
    change = with_exact_dates(change, window, series)
    may_fade = not change.gradual and window.record.options.change.shaped
    return _with_any_fading(change, window, series) if may_fade else change


def with_exact_dates(change: Change, window: Window, series: OneSeries) -> Change:
    """Place a step within its bin, or the ends of a ramp."""
    if change.gradual:
        return _ends_of_the_ramp(change, window, series)
    if window.record.options.change.kink or window.n_bins == window.stop - window.start:
        return change
    return _within_the_bins(change, window, series)


def of_series(window: Window, series: OneSeries) -> Change | None:
    """Return the change in one series, such as a region's mean."""
    if (logs := _evidence(window, series)) is None:
        return None
    return sharpen(locate(window, log_normalised(logs)), window, series)
