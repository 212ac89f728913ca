"""Where the field changed: rank its clusters of high scores among those of its resamples.

`regions`, at the end, is the method. It tests the whole record, which fits the noise. `_find` then
gives the regions, and `_describe` their dates, sizes and flags. Under the permutation there is no
fitted noise, so every `view` and `whole` below is None.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._execute import Immediate
from ..._model import groups, outcome, sizes, trends
from ..._model.dating import Change
from ..._model.evidence import View
from ..._model.judging import Judged, Purpose, judge
from ..._model.ranking import much_memory
from ..._model.survey import Survey, survey
from ..._model.trends import Sizing
from ..._model.window import Window
from ..._permutation import method as permutation
from ..._series.diagnostics import diagnose
from ..._series.first_pass import find_record
from ..._series.record import Context, Record
from ..._shared.flags import LEVEL, ChangeShape, Flag
from ..._shared.options import Options
from ..._shared.outcome import EDGE_STEPS
from ..._shared.ranks import rank_pvalue
from ..._shared.scatter import Scatter
from ..._shared.types import Array, Frame, Outcome
from . import describe, resamples, scoring
from .cells import FindNeighbours, ScoredCells
from .search import DatedRegion, RegionSearch

#: Resamples under more memory. A judgement: few will do, as only the 5% level is asked about.
_CHECKS = 99
#: The regions whose steps are taken out before the permutation's assumptions are checked.
#: A judgement.
_MOST_REMOVED = 4


class RegionRequest(NamedTuple):
    """What the caller asks of a search, beside the options of the test."""

    alpha: float
    neighbours: FindNeighbours
    threads: int
    say: Callable[[str], None]  # is given a line of progress


class RegionFindings(NamedTuple):
    """The significant regions, heaviest first."""

    position: Array  # (cell,): of the cells that were searched
    weights: Array  # (cell,)
    regions: list[DatedRegion]
    pvalues: list[float]
    memory_sensitive: list[bool]
    #: The p-value and the split, in bins, of the heaviest cluster, significant or not.
    pvalue_any: float
    split: int


def _region_ids(regions: list[DatedRegion], position: Array, frame: Frame) -> Array:
    """Return the number of each input cell's region, from 1, and 0 for a cell in none."""
    region_id = np.zeros(frame.n_cells, np.int32)
    for number, region in enumerate(regions, start=1):
        region_id[position[region.cells]] = number
    return region_id


def _means(run: Immediate, record: Record, region_id: Array) -> list[describe.Means]:
    """Return the mean series of each region, from one pass over the data."""
    if not (count := int(region_id.max())):
        return []
    return describe.means(run.reduce("means", describe.add_up, record, region_id, count=count))


def _search(scored: ScoredCells, view: View | None, request: RegionRequest) -> RegionSearch:
    """Return a search that ranks the data's clusters among those of the resamples."""
    count = scored.window.record.options.n_resamples

    def report(done: int) -> None:
        request.say(f"resample {done:,} of {count:,}")

    report(0)
    if view is None:
        draws = resamples.by_shuffling(scored)
    else:
        draws = resamples.by_simulating(scored, view, np.exp(view.posterior), count)
    masses = resamples.heaviest_masses(scored, draws, request.threads, report)
    return RegionSearch(scored, masses, request.alpha)


def _memory_sensitive(
    regions: list[DatedRegion], scored: ScoredCells, view: View | None, request: RegionRequest
) -> list[bool]:
    """Return whether each region would lose its significance if the noise had more memory."""
    if not regions or view is None:
        return [False] * len(regions)
    request.say("checking under more memory")
    draws = resamples.by_simulating(scored, view, np.exp(much_memory(view)), _CHECKS)
    masses = resamples.heaviest_masses(scored, draws, request.threads, lambda _: None)
    level = max(request.alpha, LEVEL)
    return [bool(rank_pvalue(np.array(region.mass), masses) > level) for region in regions]


def _find(
    run: Immediate, window: Window, view: View | None, frame: Frame, request: RegionRequest
) -> RegionFindings:
    """Return the regions. `view` has the fitted noise, or is None if the steps are independent."""
    record = window.record
    class_chances = None if view is None else np.exp(view.posterior_if_changed)
    request.say("scoring the cells")
    tiles = run.gather("scores", scoring.score_block, window, class_chances)
    scored = ScoredCells.of(tiles, window, request.neighbours)
    search = _search(scored, view, request)

    request.say("outlining the regions")
    heaviest = search.heaviest()
    regions = search.regions()
    some_share_a_sign = len(regions) > len({region.sign for region in regions})
    if some_share_a_sign:  # they may be one drift, which the search has cut up by chance dates
        means = _means(run, record, _region_ids(regions, scored.position, frame))
        drifts = [change.gradual for change in describe.changes(means, regions, window)]
        regions = search.join_drifts(regions, drifts)
    return RegionFindings(
        position=scored.position,
        weights=scored.terrain.weights,
        regions=regions,
        pvalues=[search.pvalue(region.mass) for region in regions],
        memory_sensitive=_memory_sensitive(regions, scored, view, request),
        pvalue_any=search.pvalue(heaviest.mass) if heaviest else 1.0,
        split=search.date(heaviest.cells, heaviest.sign) if heaviest else window.n_bins // 2,
    )


def _weighted_mean(values: Array, weights: Array) -> float:
    """Return the weighted mean of the finite values, or NaN if there are none."""
    known = np.isfinite(values)
    return float(np.average(values[known], weights=weights[known])) if known.any() else np.nan


def _sizing(field: Survey, whole: Judged, changes: list[Change]) -> Sizing:
    """Return what gives the errors of a trend, and of any of the `changes`."""
    assert field.patterns is not None
    beside_drift = any(change.shape == ChangeShape.BOTH for change in changes)
    bent = sizes.with_curve(field.record, field.patterns.curve.degree, beside_drift)
    onsets = [sizes.onset(field.record, change) for change in changes]
    posterior = whole.cells.posterior_if_changed
    return Sizing.of(whole.window, field.patterns, posterior, bent, onsets)


def _sizes_of_regions(
    field: Survey, whole: Judged, means: list[describe.Means], changes: list[Change]
) -> dict[str, list[float]]:
    """Return the trend and the change of each region's mean, with their intervals."""
    by_name: dict[str, list[float]] = {}
    for series, change in zip(means, changes, strict=True):
        values = np.where(series.observed, series.data, np.nan)[None]
        for name, size in _sizing(field, whole, [change]).of_means(values).items():
            by_name.setdefault(name, []).append(float(size[0, 0]))
    return by_name


def _cell_values(
    run: Immediate,
    field: Survey,
    whole: Judged | None,
    frame: Frame,
    region_id: Array,
    splits: Array,
) -> dict[str, Any]:
    """Return the maps of shifts and trends, and the mean series of all cells.

    `splits` holds the date of the cells in no region, and then that of each region.
    """
    assert field.patterns is not None
    bent = sizes.with_curve(field.record, field.patterns.curve.degree)
    sizing = None if whole is None else _sizing(field, whole, [])
    measured = run.reduce("shifts", describe.shifts, bent, region_id, splits, sizing=sizing)
    fit = partial(sizes.fitted, record=bent, changes=[])
    maps = trends.with_qvalues(measured.maps.on_grid(frame.n_cells))
    return maps | groups.on_time(measured.totals, fit, bent, frame)


def _series_values(
    field: Survey, frame: Frame, means: list[describe.Means], changes: list[Change]
) -> dict[str, list[Array]]:
    """Return each region's mean series and its fit, on the input's time axis."""
    assert field.patterns is not None
    record, degree = field.record, field.patterns.curve.degree
    on_time = Scatter(frame.order[record.present], frame.order.size)
    series, fits = [], []
    for mean, change in zip(means, changes, strict=True):
        design = sizes.with_curve(record, degree, change.shape == ChangeShape.BOTH)
        fit = sizes.fitted(mean.data, mean.observed, design, [change])
        series.append(on_time(np.where(mean.observed, mean.data, np.nan)))
        fits.append(on_time(np.where(mean.observed, fit, np.nan)))
    return {"region_mean": series, "region_fit": fits}


def _region_flags(findings: RegionFindings, changes: list[Change], record: Record) -> Flag:
    """Return the flags that any one of the regions sets."""
    flags = Flag.MEMORY_SENSITIVE if any(findings.memory_sensitive) else Flag(0)
    for change in changes:
        flags |= outcome.shape_flags(change.shape, record)
        if min(change.split, record.n - change.split) <= EDGE_STEPS:
            flags |= Flag.DATE_AT_EDGE
    return flags


def _diagnose(
    run: Immediate, field: Survey, whole: Judged | None, frame: Frame, changes: list[Change]
) -> dict[str, Any]:
    """Return the result variables that say what was tested and what to distrust."""
    if whole:
        return outcome.describe(field, whole.cells, frame)
    # The regions' steps would pass for memory.
    splits = tuple(sorted({change.split for change in changes[:_MOST_REMOVED]}))
    rest = run.reduce("survey", diagnose, field.record, splits=splits) if splits else None
    return permutation.describe(field.record, field.diagnostics, frame, rest)


def _describe(
    run: Immediate,
    field: Survey,
    window: Window,
    whole: Judged | None,
    frame: Frame,
    findings: RegionFindings,
) -> dict[str, Any]:
    """Return the result variables. `whole` is the bootstrap's test of the whole record."""
    record, regions = field.record, findings.regions
    region_id = _region_ids(regions, findings.position, frame)
    means = _means(run, record, region_id)
    changes = describe.changes(means, regions, window)
    split_elsewhere = changes[0].split if changes else window.edges[findings.split]
    splits = np.array([split_elsewhere, *(change.split for change in changes)])

    values = _cell_values(run, field, whole, frame, region_id, splits)
    if whole and whole.short_ranking:
        values |= _sizes_of_regions(field, whole, means, changes)
        values["pvalue_record"] = whole.ranking.pvalue
        values["pvalue_short_memory"] = whole.short_ranking.pvalue
    values |= outcome.times(changes, record, frame) | _series_values(field, frame, means, changes)
    shift, weights = values["cell_shift"][findings.position], findings.weights
    diagnosed = _diagnose(run, field, whole, frame, changes)
    return {
        **diagnosed,
        **values,
        "n_regions": len(regions),
        "pvalue_any": findings.pvalue_any,
        "pvalue": findings.pvalues,
        "memory_sensitive": findings.memory_sensitive,
        "change_shape": [change.shape for change in changes],
        "n_cells": [region.cells.size for region in regions],
        "shift": [_weighted_mean(shift[region.cells], weights[region.cells]) for region in regions],
        "region_id": region_id,
        "flags": diagnosed["flags"] | _region_flags(findings, changes, record),
    }


def regions(
    run: Immediate, frame: Frame, context: Context, options: Options, request: RegionRequest
) -> Outcome:
    """Return the regions of one field that changed."""
    bootstrap = options.calibration == "bootstrap"
    if bootstrap:
        record = find_record(run, frame, context, options)
    else:  # every cell's series is held, so a long record is binned here too
        record = permutation.in_bins(permutation.fit(run, frame, context, options).record)
    field = survey(run, record)
    windows = field.whole_record()
    judged = judge(run, field, windows, Purpose.WHOLE_RECORD) if bootstrap else []
    if failed := outcome.untestable(field, judged if bootstrap else windows):
        return failed
    whole = judged[0] if judged else None
    findings = _find(run, windows[0], whole.cells if whole else None, frame, request)
    request.say("averaging the regions")
    return Outcome(_describe(run, field, windows[0], whole, frame, findings))
