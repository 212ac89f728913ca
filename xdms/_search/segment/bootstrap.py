"""Several changes by the model: propose their dates, and then test each beside all the others.

1. The test of the whole record says whether anything changed, which keeps the promise of `alpha`.
2. `proposals` takes a set of changes from a few series that speak for the field. It also lets a
   shift pass step 1 that is too brief for that test.
3. `confirming` tests each change between its neighbours, and adds any step that is left.
4. This file dates the changes that stand, and reports those that are not too close together.

A change's p-value is that of step 3, and never smaller than that of step 1.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..._execute import Immediate
from ..._model import dating, outcome, projection
from ..._model import method as model
from ..._model.dating import Change
from ..._model.evidence import View
from ..._model.judging import Judged
from ..._series.diagnostics import diagnose
from ..._shared.flags import ChangeShape, Flag
from ..._shared.types import Array, Frame
from .beside import BesideOthers
from .confirming import TestedMove, confirm
from .proposals import propose
from .segmentation import ChangeProfiles, Segmentation, join_profiles
from .whole_record import WholeRecordTest


class _DatedChange(NamedTuple):
    """A change that stands, with its dates in time steps, and the test that confirmed it."""

    change: Change
    judged: Judged
    pvalue: float


def search(
    run: Immediate, whole: WholeRecordTest, frame: Frame, least_gap: int, say: Callable[[str], None]
) -> Segmentation:
    """Return the changes of one field, and what is known of its record as a whole.

    Changes that are under `least_gap` bins apart are reported as one. `say` is given a line of
    progress.
    """
    proposals = propose(whole)
    has_changed = proposals.pvalue_of_any <= whole.alpha
    confirmed = confirm(run, whole, proposals, say) if has_changed else []
    say(f"dating {len(confirmed)} change(s)")
    dated = _date(run, whole, confirmed, proposals.drifts)
    reported = _without_close_followers(dated, whole, least_gap)

    noise = _noise_net_of_changes(whole, reported)
    values = _diagnostics(run, whole, reported, noise, frame) | _record_values(whole, reported)
    values["flags"] |= _flags(whole, reported, some_are_merged=len(reported) < len(dated))
    return Segmentation(
        changes=[one.change for one in reported],
        pvalues=[max(one.pvalue, proposals.pvalue_of_any) for one in reported],
        maps=[one.judged.cell_maps() for one in reported],
        profiles=_profiles(whole, reported),
        values=values,
        class_posterior=noise.posterior_if_changed,
    )


def _rough_change(judged: Judged, on_drift: bool) -> Change:
    """Return the likeliest change in the window of one move, dated to the nearest bin."""
    assert isinstance(judged.window, BesideOthers)
    first, stop = judged.window.stretch
    # The level would choose between two memories, and such a window is ranked under one only.
    change = judged.locate(level=1)._replace(first=first, stop=stop)
    if on_drift and not change.gradual:
        return change._replace(shape=ChangeShape.BOTH)
    return change


def _date(
    run: Immediate, whole: WholeRecordTest, confirmed: list[TestedMove], drifts: bool
) -> list[_DatedChange]:
    """Return the confirmed changes with their dates and intervals.

    Each is placed among the bins by its own test. One pass then projects the field on each change,
    which gives a series that dates it to the time step.
    """
    if not confirmed:
        return []
    if confirmed[0].judged is whole.judged:  # the lone change of `test`, which is dated already
        return [_DatedChange(whole.finding.change, whole.judged, whole.pvalue)]
    # A drift is part of a change's shape only if `test` would look for gradual changes too.
    on_drift = drifts and bool(whole.window.shapes.gradual.any())
    rough = []
    for tested in confirmed:
        assert tested.judged is not None
        change = _rough_change(tested.judged, on_drift)
        rough.append(_DatedChange(change, tested.judged, tested.pvalue))

    changes = [one.change for one in rough]
    sums = run.reduce("project", model.project, whole.survey, changes)
    dated = []
    for one, along in zip(rough, projection.of_changes(sums, whole.record, changes), strict=True):
        stretch = whole.window.part(one.change.first, one.change.stop)
        exact = dating.with_exact_dates(one.change, stretch, along.series)
        dated.append(one._replace(change=exact))
    return dated


def _without_close_followers(
    dated: list[_DatedChange], whole: WholeRecordTest, least_gap: int
) -> list[_DatedChange]:
    """Return the changes in order of time, less any too close behind one that is kept."""
    # Dates are in time steps, so a gap counts as the nearest whole number of bins.
    least_steps = (least_gap - 0.5) * whole.record.n / whole.window.n_bins
    kept: list[_DatedChange] = []
    for one in sorted(dated, key=lambda one: one.change.split):
        if not kept or one.change.split - kept[-1].change.split >= least_steps:
            kept.append(one)
    return kept


def _noise_net_of_changes(whole: WholeRecordTest, reported: list[_DatedChange]) -> View:
    """Return the fit to the cells that has the least memory, among those of the changes' tests.

    In the whole record's fit, several changes would pass for memory.
    """
    fits = (one.judged.cells for one in reported)
    return min(fits, key=lambda fit: fit.sums.log_persistence, default=whole.judged.cells)


def _profiles(whole: WholeRecordTest, reported: list[_DatedChange]) -> Array:
    """Return the evidence for a change at each time step, as (max² or sum, step)."""
    if not reported:
        return whole.judged.profiles()
    by_change = [
        ChangeProfiles(one.change.split, start=0, profiles=one.judged.profiles())
        for one in reported
    ]
    return join_profiles(whole.record.n, by_change)


def _diagnostics(
    run: Immediate, whole: WholeRecordTest, reported: list[_DatedChange], noise: View, frame: Frame
) -> dict[str, Any]:
    """Return the result variables that say what was tested, and what the changes leave of it."""
    splits = tuple(one.change.split for one in reported)
    rest = run.reduce("survey", diagnose, whole.record, splits=splits) if splits else None
    return outcome.describe(whole.survey, noise, frame, rest)


def _record_values(whole: WholeRecordTest, reported: list[_DatedChange]) -> dict[str, Any]:
    """Return the result variables that come from the test of the whole record."""
    judged, fitted_shape = whole.judged, whole.finding.change.shape
    if whole.pvalue <= whole.flag_level:
        shape = fitted_shape
    elif reported:  # a brief shift, which that test cannot see
        shape = ChangeShape.STEP
    else:
        shape = ChangeShape.NONE
    return outcome.detectable(whole.survey, judged, whole.finding, whole.flag_level) | {
        "pvalue_record": whole.pvalue,
        "pvalue_short_memory": judged.short_ranking.pvalue if judged.short_ranking else None,
        "pvalue_gradual": outcome.gradual_pvalue(judged.ranking),
        "change_shape": shape,
        "fitted_shape": fitted_shape,
    }


def _flags(whole: WholeRecordTest, reported: list[_DatedChange], some_are_merged: bool) -> Flag:
    """Return the flags about the changes: their shape, their need of short memory, their length."""
    flags = Flag(0)
    if whole.pvalue <= whole.flag_level:
        flags |= outcome.shape_flags(whole.finding.change.shape, whole.record)
    if any(one.judged.rests_on_memory(whole.flag_level) for one in reported):
        flags |= Flag.MEMORY_SENSITIVE
    is_unseen_by_test = len(reported) == 1 and whole.pvalue > whole.alpha
    if some_are_merged or is_unseen_by_test:
        flags |= Flag.BRIEF_CHANGE
    return flags
