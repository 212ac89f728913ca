"""Where the field changed: rank its clusters of high scores among those of its resamples."""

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
from ..._shared.ranks import rank_pvalue
from ..._shared.scatter import Scatter
from ..._shared.types import Array, Frame, Outcome
from . import describe, scoring
from .scoring import Neighbours, Scored
from .search import DatedRegion, RegionSearch

#: Resamples under more memory, which is only asked about at the 5% level.
_CHECKS = 99
#: A date with no more steps than this on one side may be set by an outlier.
_AT_THE_EDGE = 2
#: The regions whose steps are taken out before the permutation's assumptions are checked.
_MOST_REMOVED = 4


class RegionRequest(NamedTuple):
    alpha: float
    neighbours: Neighbours
    threads: int
    say: Callable[[str], None]


class Found(NamedTuple):
    position: Array  # of the cells that were searched
    weights: Array
    regions: list[DatedRegion]
    pvalues: list[float]
    memory_sensitive: list[bool]
    #: The p-value and the split of the heaviest cluster, significant or not.
    pvalue_any: float
    split: int


def _numbered(regions: list[DatedRegion], position: Array, frame: Frame) -> Array:
    region_id = np.zeros(frame.n_cells, np.int32)
    for number, region in enumerate(regions, start=1):
        region_id[position[region.cells]] = number
    return region_id


def _means(run: Immediate, record: Record, region_id: Array) -> list[describe.Means]:
    if not (count := int(region_id.max())):
        return []
    return describe.means(run.reduce("means", describe.add_up, record, region_id, count=count))


def _find(
    run: Immediate, window: Window, view: View | None, frame: Frame, request: RegionRequest
) -> Found:
    """`view` has the fitted noise, unless the steps are independent."""
    record, count = window.record, window.record.options.n_resamples
    classes = view and np.exp(view.posterior_if_changed)
    request.say("scoring the cells")
    scored = Scored(
        run.gather("scores", scoring.gather, window, classes), window, request.neighbours
    )

    def report(done: int) -> None:
        request.say(f"resample {done:,} of {count:,}")

    report(0)
    draws = (
        scored.shuffled() if view is None else scored.simulated(view, np.exp(view.posterior), count)
    )
    search = RegionSearch(
        scored, scored.resampled_masses(draws, count, request.threads, report), request.alpha
    )
    request.say("outlining the regions")
    heaviest = search.heaviest()
    regions = search.regions()
    if len(regions) > len({region.sign for region in regions}):
        means = _means(run, record, _numbered(regions, scored.position, frame))
        drifts = [
            describe.change(*pair, window).gradual for pair in zip(means, regions, strict=True)
        ]
        regions = search.join_drifts(regions, drifts)

    sensitive = [False] * len(regions)
    if regions and view is not None:
        request.say("checking under more memory")
        draws = scored.simulated(view, np.exp(much_memory(view)), _CHECKS)
        masses = scored.resampled_masses(draws, _CHECKS, request.threads, lambda _: None)
        level = max(request.alpha, LEVEL)
        sensitive = [bool(rank_pvalue(np.array(own.mass), masses) > level) for own in regions]
    return Found(
        scored.position,
        scored.terrain.weights,
        regions,
        [search.pvalue(region.mass) for region in regions],
        sensitive,
        search.pvalue(heaviest.mass) if heaviest else 1.0,
        search.date(heaviest.cells, heaviest.sign) if heaviest else window.n_bins // 2,
    )


def _mean(values: Array, weights: Array) -> float:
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


def _describe(
    run: Immediate, field: Survey, window: Window, whole: Judged | None, frame: Frame, found: Found
) -> dict[str, Any]:
    """Return the result variables. `whole` is the bootstrap's test of the whole record."""
    assert field.patterns is not None
    record, degree = field.record, field.patterns.curve.degree
    regions, region_id = found.regions, _numbered(found.regions, found.position, frame)
    means = _means(run, record, region_id)
    changes = [describe.change(*pair, window) for pair in zip(means, regions, strict=True)]
    splits = [change.split for change in changes]
    dates = np.array([splits[0] if splits else window.edges[found.split], *splits])
    bent = sizes.with_curve(record, degree)
    sizing = whole and _sizing(field, whole, [])
    measured = run.reduce("shifts", describe.shifts, bent, region_id, dates, sizing=sizing)
    values: dict[str, Any] = trends.with_qvalues(measured.maps.on_grid(frame.n_cells))
    values |= groups.on_time(
        measured.totals, partial(sizes.fitted, record=bent, changes=[]), bent, frame
    )
    if whole and whole.short_ranking:
        values |= _sizes_of_regions(field, whole, means, changes)
        values["pvalue_record"] = whole.ranking.pvalue
        values["pvalue_short_memory"] = whole.short_ranking.pvalue

    flags = Flag.MEMORY_SENSITIVE if any(found.memory_sensitive) else Flag(0)
    if any(min(split, record.n - split) <= _AT_THE_EDGE for split in splits):
        flags |= Flag.DATE_AT_EDGE
    on_time = Scatter(frame.order[record.present], frame.order.size)
    series, fits = [], []
    for mean, change in zip(means, changes, strict=True):
        flags |= outcome.shape_flags(change.shape, record)
        design = sizes.with_curve(record, degree, change.shape == ChangeShape.BOTH)
        fit = sizes.fitted(mean.data, mean.observed, design, [change])
        series.append(on_time(np.where(mean.observed, mean.data, np.nan)))
        fits.append(on_time(np.where(mean.observed, fit, np.nan)))
    shift = values["cell_shift"][found.position]
    return (
        values
        | outcome.times(changes, record, frame)
        | {
            "n_regions": len(regions),
            "pvalue_any": found.pvalue_any,
            "pvalue": found.pvalues,
            "memory_sensitive": found.memory_sensitive,
            "change_shape": [change.shape for change in changes],
            "n_cells": [region.cells.size for region in regions],
            "shift": [
                _mean(shift[region.cells], found.weights[region.cells]) for region in regions
            ],
            "region_mean": series,
            "region_fit": fits,
            "region_id": region_id,
            "flags": flags,
            "splits": splits,
        }
    )


def regions(
    run: Immediate, frame: Frame, context: Context, options: Options, request: RegionRequest
) -> Outcome:
    """Find the regions of one field that changed."""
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
    found = _find(run, windows[0], whole and whole.cells, frame, request)

    request.say("averaging the regions")
    values = _describe(run, field, windows[0], whole, frame, found)
    splits = tuple(sorted(set(values.pop("splits")[:_MOST_REMOVED])))
    if whole:
        described = outcome.describe(field, whole.cells, frame)
    else:  # the steps would pass for memory
        rest = run.reduce("survey", diagnose, record, splits=splits) if splits else None
        described = permutation.describe(record, field.diagnostics, frame, rest)
    return Outcome(described | values | {"flags": described["flags"] | values["flags"]})
