"""The change's shape and date, from the posterior P(s) ∝ prior(s) · exp evidence(s) of the shapes.

The shape is the kind that holds most of P. The date is the likeliest step's, and its 95% interval
holds the dates that a likelihood ratio test would keep (Siegmund, Int. Stat. Rev. 56, 1988):

    2 · (log P(best date) − log P(date)) ≤ 7.35

Shapes lie on a grid of bins. `sharpen` then places the chosen one between the grid's points, by
least squares in the field's series along its pattern of change.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._shared.flags import ChangeShape
from .._shared.options import MIN_STEPS
from .._shared.types import Array, first_peak
from .bad_values import tame
from .cells import Binned
from .design import SMOOTH_DEGREE, Record
from .evidence import Examiner, log_sum
from .patterns import Cells
from .regression import (
    COLLINEAR,
    centre,
    long_run_variance,
    ratio,
    residuals,
    step_gains,
    steps_at,
)
from .shapes import Form, Window

#: The 95% point of twice the log likelihood ratio of a change's date.
LIKELIHOOD_95 = 7.35
#: The share of the posterior that it takes to name a shape.
SURE = 0.6
#: Bins on each side of a date whose steps give the levels there.
_MARGIN = 6
#: The log odds above which a step is reported beside another change, and below which it is not.
_SECOND_STEP, _NO_STEP = 5.0, 1.0


class Change(NamedTuple):
    """Positions are steps of the record."""

    shape: ChangeShape
    split: int  # the first step of the new regime
    lower: int
    upper: int
    start: int  # the first and the last step of the change
    end: int
    #: The window that it was found in, and whether it shows best in single cells.
    first: int
    stop: int
    sparse: bool = False

    @classmethod
    def step(cls, split: int, n: int) -> "Change":
        return cls(ChangeShape.STEP, split, split, split, split, split, 0, n)

    @property
    def gradual(self) -> bool:
        return self.shape == ChangeShape.GRADUAL

    def column(self, record: Record) -> Array:
        """From 0 before the change to 1 after it, at each step of the record."""
        origin, end = record.time[self.start - 1], record.time[self.end]
        return np.clip((record.time - origin) / (end - origin), 0, 1)[:, None]


def _shape(window: Window, posterior: Array) -> ChangeShape:
    if window.record.options.change.kink:
        return ChangeShape.STEP
    chances = np.bincount(window.shapes.form, np.exp(posterior), len(Form))
    step, both = chances[Form.STEP], chances[Form.STEP_ON_TREND]
    on_trend = both > 1 - step - both  # or else gradual, if it is no plain step
    if step < 1 - SURE:
        return ChangeShape.BOTH if on_trend else ChangeShape.GRADUAL
    return ChangeShape.STEP if step > SURE or on_trend else ChangeShape.UNDECIDED


def locate(window: Window, posterior: Array, sparse: bool = False) -> Change:
    """From the log posterior of the window's shapes."""
    shapes, edges, shape = window.shapes, window.edges, _shape(window, posterior)
    logs, dates = posterior[shapes.dated], shapes.start[shapes.dated]
    if shape != ChangeShape.GRADUAL and (on_trend := shapes.form == Form.STEP_ON_TREND).any():
        logs = np.logaddexp(logs, posterior[on_trend])
    best = dates[first_peak(np.exp(logs - logs.max()))]
    lower, upper = dates[2 * (logs.max() - logs) <= LIKELIHOOD_95][[0, -1]]
    start = end = int(edges[best])
    if shape == ChangeShape.GRADUAL:
        ramps = np.flatnonzero(np.isin(shapes.form, (Form.RAMP, Form.HINGE)))
        ramp = ramps[first_peak(np.exp(posterior[ramps] - posterior[ramps].max()))]
        start, end = int(edges[shapes.start[ramp]]), int(edges[shapes.end[ramp] + 1] - 1)
    elif window.record.options.change.kink:  # a hinge leaves its line at the bin before
        start, end = (edges[best - 1] + edges[best]) // 2, window.stop - 1
    split = edges[best] if shape == ChangeShape.GRADUAL else start
    # A change within a bin, or just after a wrong map, shows at the next edge.
    earliest, latest = edges[lower - 1] + 1, edges[upper + 1] - 1
    places = (split, min(earliest, split), latest, start, end, window.start, window.stop)
    return Change._make((shape, *map(int, places), sparse))


def _within_the_bins(change: Change, window: Window, series: Array, seen: Array) -> Change:
    at, edges = int(np.searchsorted(window.edges, change.split)), window.edges
    steps = np.arange(edges[max(at - _MARGIN, 0)], edges[min(at + _MARGIN, window.m)])
    known = seen[steps, None]
    values = centre(series[steps, None] * known, known, None)
    near = (edges[at - 1] < steps) & (steps < edges[at + 1]) & known[:, 0]
    gains = step_gains(values, known)[:, 0] * near
    if not gains.any():
        return change
    split = int(steps[first_peak(gains)])
    change = change._replace(split=split, start=split, end=split)
    if change.lower < edges[max(at - 2, 0)] or change.upper > edges[min(at + 2, window.m)]:
        return change
    rest = residuals(values, known, None, steps_at([split - steps[0]], steps.size))
    kept = near & (gains.max() - gains <= LIKELIHOOD_95 * long_run_variance(rest, known)[0])
    lower, upper = steps[kept][[0, -1]]
    # An end that the steps leave open stays where the bins put it.
    lower = min(lower, change.lower) if lower == steps[near][0] else lower
    upper = max(upper, change.upper) if upper == steps[near][-1] else upper
    return change._replace(lower=int(lower), upper=int(upper))


def _ends_of_the_ramp(change: Change, window: Window, series: Array, seen: Array) -> Change:
    """Any ramp is the difference of two hinges. One that may still be under way is said to be."""
    binned = window.record.bins.average(series[:, None], seen[:, None])
    values, known, _ = window.select(Binned.of(*binned))
    hinges = np.maximum(window.time[:, None] - window.time, 0)
    hinges = residuals(hinges, np.repeat(known, window.m, axis=1), None, window.design)
    scores, gram = hinges.T @ values[:, 0], hinges.T @ hinges
    sizes = np.diag(gram)[:, None] + np.diag(gram) - 2 * gram
    gains = np.triu(ratio((scores[:, None] - scores) ** 2, sizes, COLLINEAR), 2)
    if not gains.any():
        return change
    origin, end = divmod(int(first_peak(gains.ravel())), window.m)
    ramp = hinges[:, [origin]] - hinges[:, [end]]
    rest = residuals(values, known, None, np.hstack([window.design, ramp]))
    if gains.max() - gains[:, -1].max() <= LIKELIHOOD_95 * long_run_variance(rest, known)[0]:
        origin, end = int(first_peak(gains[:, -1])), window.m - 1
    start, last = int(window.edges[origin + 1]), int(window.edges[end + 1] - 1)
    split = change.split if start <= change.split <= last else (start + last) // 2
    return change._replace(split=split, lower=start, upper=last, start=start, end=last)


def _beside_a_drift(change: Change, window: Window, series: Array, seen: Array) -> Change:
    """A change is both gradual and a step only if the step stands beside any smooth curve."""
    record = window.record
    options = replace(record.options, trend="smooth", kind="mean")
    smooth = replace(
        window, record=replace(record.tested.alone, options=options, degree=SMOOTH_DEGREE)
    )
    if (logs := _evidence(smooth, series, seen)) is None:
        return change
    if change.gradual and log_sum(logs) > _SECOND_STEP:
        step = locate(smooth, logs - log_sum(logs), change.sparse)
        return step._replace(shape=ChangeShape.BOTH)
    return change._replace(shape=ChangeShape.GRADUAL) if log_sum(logs) < _NO_STEP else change


def sharpen(change: Change, window: Window, series: Array, seen: Array) -> Change:
    """`series` is the field along the change, and is 0 where it is not `seen`."""
    if change.shape in (ChangeShape.GRADUAL, ChangeShape.BOTH):
        change = _beside_a_drift(change, window, series, seen)
    if change.gradual:
        return _ends_of_the_ramp(change, window, series, seen)
    if window.m == window.stop - window.start or window.record.options.change.kink:
        return change
    return _within_the_bins(change, window, series, seen)


def _evidence(window: Window, series: Array, seen: Array) -> Array | None:
    """prior(s) · exp evidence(s) of one series, as a log."""
    values, known = window.record.bins.average(series[:, None], seen[:, None])
    values = tame(values, known)[0]
    own = Binned.of(ratio(values, values.std()), known)
    (view,), _ = Examiner(window)([Cells(own)], np.ones(1))
    return None if view is None else view.max_profile(view.posterior) + window.shapes.log_prior


def of_series(window: Window, series: Array, seen: Array) -> Change | None:
    """The change in one series, such as a region's mean."""
    if (logs := _evidence(window, series, seen)) is None:
        return None
    return sharpen(locate(window, logs - log_sum(logs)), window, series, seen)


def has_second_step(change: Change, window: Window, series: Array, seen: Array) -> bool:
    """Whether the series steps again, before the change or after it."""
    edges = window.record.bins.edges
    at = int(np.searchsorted(edges, change.split, "right")) - 1
    for start, stop in (
        (window.start, edges[at]),
        (edges[at + (edges[at] < change.split)], window.stop),
    ):
        side = window.part(int(start), int(stop))
        if side.m >= MIN_STEPS and (logs := _evidence(side, series, seen)) is not None:
            abrupt = log_sum(logs[~side.shapes.gradual])
            if abrupt > max(_SECOND_STEP, log_sum(logs) + np.log(SURE)):
                return True
    return False
