"""Where the field changed: rank its clusters of high scores among those of its resamples."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._execute import Immediate
from ..._model import groups, outcome, sizes
from ..._model import method as model
from ..._model.cells import find_record
from ..._model.design import Context, Record
from ..._model.diagnostics import diagnose
from ..._model.evidence import View
from ..._model.outcome import Field
from ..._model.resampling import much_memory, rank_pvalue
from ..._model.shapes import Window
from ..._paper.outcome import Scatter
from ..._permutation import method as permutation
from ..._shared.flags import LEVEL, Flag
from ..._shared.options import Options
from ..._shared.types import Array, Frame, Outcome
from . import describe, scoring
from .scoring import Neighbours, Scored
from .search import Region, Search

#: Resamples under more memory, which is only asked about at the 5% level.
_CHECKS = 99
#: A date with no more steps than this on one side may be set by an outlier.
_AT_THE_EDGE = 2
#: The regions whose steps are taken out before the permutation's assumptions are checked.
_MOST_REMOVED = 4


class Request(NamedTuple):
    alpha: float
    neighbours: Neighbours
    threads: int
    say: Callable[[str], None]


class Found(NamedTuple):
    position: Array  # of the cells that were searched
    weights: Array
    regions: list[Region]
    pvalues: list[float]
    memory_sensitive: list[bool]
    #: The p-value and the split of the heaviest cluster, significant or not.
    pvalue_any: float
    split: int


def _numbered(regions: list[Region], position: Array, frame: Frame) -> Array:
    region_id = np.zeros(frame.n_cells, np.int32)
    for number, region in enumerate(regions, start=1):
        region_id[position[region.cells]] = number
    return region_id


def _means(run: Immediate, record: Record, region_id: Array) -> list[describe.Means]:
    if not (count := int(region_id.max())):
        return []
    return describe.means(run.reduce("means", describe.add_up, record, region_id, count=count))


def _find(
    run: Immediate, window: Window, view: View | None, frame: Frame, request: Request
) -> Found:
    """`view` has the fitted noise, unless the steps are independent."""
    record, count = window.record, window.record.options.n_resamples
    classes = view and np.exp(view.free_posterior)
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
    search = Search(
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
        search.date(heaviest.cells, heaviest.sign) if heaviest else window.m // 2,
    )


def _mean(values: Array, weights: Array) -> float:
    known = np.isfinite(values)
    return float(np.average(values[known], weights=weights[known])) if known.any() else np.nan


def _describe(
    run: Immediate, field: Field, window: Window, frame: Frame, found: Found
) -> dict[str, Any]:
    assert field.patterns is not None
    record, degree = field.record, field.patterns.degree
    regions, region_id = found.regions, _numbered(found.regions, found.position, frame)
    means = _means(run, record, region_id)
    changes = [describe.change(*pair, window) for pair in zip(means, regions, strict=True)]
    splits = [change.split for change in changes]
    dates = np.array([splits[0] if splits else window.edges[found.split], *splits])
    bent = sizes.with_curve(record, degree)
    cells, sums = run.reduce("shifts", describe.shifts, bent, region_id, dates).parts
    shift, *details = sizes.on_grid(cells, frame.n_cells)
    whole = groups.on_time(
        sums, lambda x, seen: sizes.least_squares(x, seen, bent, [])[0], bent, frame
    )

    on_time = Scatter(frame.order[record.present], frame.order.size)
    flags = Flag.MEMORY_SENSITIVE * any(found.memory_sensitive)
    flags |= Flag.DATE_AT_EDGE * any(min(k, record.n - k) <= _AT_THE_EDGE for k in splits)
    for change in changes:
        flags |= outcome.shape_flags(change.shape, record)
    fits = [
        sizes.fitted(*own[:2], bent, change, degree)
        for own, change in zip(means, changes, strict=True)
    ]
    return outcome.times(changes, record, frame) | {
        "n_regions": len(regions),
        "pvalue_any": found.pvalue_any,
        "pvalue": found.pvalues,
        "memory_sensitive": found.memory_sensitive,
        "change_shape": [change.shape for change in changes],
        "n_cells": [region.cells.size for region in regions],
        "shift": [_mean(shift[found.position[r.cells]], found.weights[r.cells]) for r in regions],
        "region_mean": [on_time(np.where(own.observed, own.data, np.nan)) for own in means],
        "region_fit": [
            on_time(np.where(own.observed, fit, np.nan))
            for own, fit in zip(means, fits, strict=True)
        ],
        "region_id": region_id,
        "cell_shift": shift,
        **dict(zip(record.details, details, strict=True)),
        **whole,
        "flags": flags,
        "splits": splits,
    }


def regions(
    run: Immediate, frame: Frame, context: Context, options: Options, request: Request
) -> Outcome:
    bootstrap = options.calibration == "bootstrap"
    if bootstrap:
        record = find_record(run, frame, context, options)
    else:  # every cell's series is held, so a long record is binned here too
        record = permutation.in_bins(permutation.fit(run, frame, context, options).record)
    field = model.survey(run, record)
    windows = model.whole_record(field)
    view = run.reduce("noise", scoring.survey, windows[0]) if windows and bootstrap else None
    if failed := outcome.untestable(field, [view] if bootstrap else windows):
        return failed
    found = _find(run, windows[0], view, frame, request)

    request.say("averaging the regions")
    values = _describe(run, field, windows[0], frame, found)
    splits = tuple(sorted(set(values.pop("splits")[:_MOST_REMOVED])))
    if view is not None:
        described = outcome.describe(field, view, frame)
    else:  # the steps would pass for memory
        rest = run.reduce("survey", diagnose, record, splits=splits) if splits else None
        described = permutation.describe(record, field.diagnostics, frame, rest)
    return Outcome(described | values | {"flags": described["flags"] | values["flags"]})
