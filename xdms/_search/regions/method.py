"""Where the field changed: rank its clusters of high scores among those of its resamples."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..._execute import Immediate
from ..._null import method as null
from ..._null.draws import draw
from ..._null.modes import outline, sketch
from ..._null.outcome import Fitted, describe_fit, untestable
from ..._null.ranks import rank_pvalue
from ..._null.types import Recipe, Setting
from ..._null.verdict import LEVEL, main_question, seeks_step
from ..._paper.outcome import Scatter
from ..._series.record import FINEST_BINS, MOST_BINS, Context, Record
from ..._series.survey import survey
from ..._shared.flags import Flag
from ..._shared.options import Options
from ..._shared.types import Array, Frame, Outcome
from . import describe
from .scoring import Neighbours, Scored, gather
from .search import Region, Search

#: Resamples under more memory, which is only asked about at the 5% level.
_CHECKS = 99
#: A date with no more steps than this on one side may be set by an outlier.
_AT_THE_EDGE = 2
#: The regions whose steps may be taken out before the noise is fitted or diagnosed.
_MOST_REMOVED = 4


class Request(NamedTuple):
    alpha: float
    neighbours: Neighbours
    threads: int
    say: Callable[[str], None]


class Prepared(NamedTuple):
    scored: Scored
    usual: Setting
    slower: Setting  # under more memory


class Found(NamedTuple):
    position: Array  # of the cells that were searched
    weights: Array
    regions: list[Region]
    pvalues: list[float]
    memory_sensitive: list[bool]
    #: The p-value and the split of the heaviest cluster, significant or not.
    pvalue_any: float
    split: int


def _binned(record: Record) -> Record:
    """Every cell's series is held, so a long record is binned under any calibration."""
    most = FINEST_BINS if record.options.change.driven else MOST_BINS
    return replace(record, width=max(record.width, record.n / most))


def _score(run: Immediate, fitted: Fitted, request: Request) -> Prepared:
    record, _, noise = fitted
    question = main_question(record, noise)[0]
    usual, slower = draw(record, noise), draw(record, noise, _CHECKS, much_memory=True)
    rungs = np.append(usual.draws.rungs, slower.draws.rungs)
    request.say("scoring the cells")
    tiles = run.reduce("recipes", gather, record, noise, question=question, rungs=rungs)
    return Prepared(Scored(tiles, question, request.neighbours), usual, slower)


def _numbered(regions: list[Region], position: Array, frame: Frame) -> Array:
    region_id = np.zeros(frame.n_cells, np.int32)
    for number, region in enumerate(regions, start=1):
        region_id[position[region.cells]] = number
    return region_id


def _means(run: Immediate, record: Record, region_id: Array) -> list[describe.Means]:
    if not (count := int(region_id.max())):
        return []
    return describe.means(run.reduce("means", describe.add_up, record, region_id, count=count))


def _clear_steps(run: Immediate, fitted: Fitted, frame: Frame, scored: Scored) -> tuple[int, ...]:
    """The field's leading patterns blend patches of different dates, and can hide their steps.

    Those would be resampled as slow modes, so the likeliest regions are looked at one by one.
    """
    record, known = fitted.record, fitted.noise.shape.splits
    if fitted.noise.modes.size and record.control is None:
        regions = Search(scored, np.empty(0), 0).likeliest(_MOST_REMOVED)
        means = _means(run, record, _numbered(regions, scored.position, frame))
        for series, region in zip(means, regions, strict=True):
            known = tuple(sorted({*known, *describe.clear_steps(series, region, record, known)}))
    return known


def _refit(run: Immediate, fitted: Fitted, known: tuple[int, ...]) -> Fitted:
    record = fitted.record
    model = outline(run.reduce("sketch", sketch, record), record, known)
    return fitted._replace(noise=null.add_memory(run, record, model))


def _rest_on_memory(
    regions: list[Region], prepared: Prepared, options: Options, request: Request
) -> list[bool]:
    """Cells that may be random walks count as such only against a region that has some."""
    scored, _, slower = prepared

    @cache
    def masses(walks: bool) -> Array:
        def pick(recipe: Recipe) -> Recipe:
            last = recipe.at(slice(-1, None))
            return last.as_walks() if walks else last

        return scored.resampled_masses(
            slower, pick, options.engine, request.threads, lambda _: None
        )

    walking = [scored.may_walk[region.cells].any() for region in regions]
    return [
        bool(rank_pvalue(np.array(region.mass), masses(walks)) > max(request.alpha, LEVEL))
        for region, walks in zip(regions, walking, strict=True)
    ]


def _find(
    run: Immediate, record: Record, frame: Frame, prepared: Prepared, request: Request
) -> Found:
    scored, usual, _ = prepared
    options, pick = record.options, partial(Recipe.at, levels=slice(usual.draws.rungs.size))

    def report(done: int) -> None:
        request.say(f"resample {done:,} of {options.n_resamples:,}")

    report(0)
    masses = scored.resampled_masses(usual, pick, options.engine, request.threads, report)
    request.say("outlining the regions")
    search = Search(scored, masses, request.alpha)
    heaviest = search.heaviest()
    regions = search.regions()
    if len(regions) > len({region.sign for region in regions}):
        means = _means(run, record, _numbered(regions, scored.position, frame))
        drifts = [describe.drifts(*pair, record) for pair in zip(means, regions, strict=True)]
        regions = search.join_drifts(regions, drifts)

    sensitive = [False] * len(regions)
    if regions and options.calibration == "bootstrap":
        request.say("checking under more memory")
        sensitive = _rest_on_memory(regions, prepared, options, request)
    return Found(
        scored.position,
        scored.terrain.weights,
        regions,
        [search.pvalue(region.mass) for region in regions],
        sensitive,
        search.pvalue(heaviest.mass) if heaviest else 1.0,
        search.date(heaviest.cells, heaviest.sign) if heaviest else scored.question.stop // 2,
    )


def _mean(values: Array, weights: Array) -> float:
    known = np.isfinite(values)
    return float(np.average(values[known], weights=weights[known])) if known.any() else np.nan


def _describe(run: Immediate, record: Record, frame: Frame, found: Found) -> dict[str, Any]:
    regions, region_id = found.regions, _numbered(found.regions, found.position, frame)
    means = _means(run, record, region_id)
    splits = [describe.exact_date(*pair, record) for pair in zip(means, regions, strict=True)]
    evidence = [describe.weigh_shapes(*pair, record) for pair in zip(means, splits, strict=True)]
    outside = splits[0] if splits else int(record.bins.edges[found.split])
    maps = run.reduce("shifts", describe.shifts, record, region_id, np.array([outside, *splits]))
    shift = Scatter(np.concatenate(maps.positions), frame.n_cells)(np.concatenate(maps.values))

    steps = frame.order[record.present]
    on_time = Scatter(steps, frame.order.size)
    flags = Flag.MEMORY_SENSITIVE * any(found.memory_sensitive)
    flags |= Flag.DATE_AT_EDGE * any(min(k, record.n - k) <= _AT_THE_EDGE for k in splits)
    if any(own.curve for own in evidence) and record.options.change.plain:
        flags |= Flag.CURVED_TREND if seeks_step(record) else Flag.TREND
    return {
        "n_regions": len(regions),
        "pvalue_any": found.pvalue_any,
        "pvalue": found.pvalues,
        "memory_sensitive": found.memory_sensitive,
        "change_index": steps[splits],
        "change_time": steps[splits],
        "change_shape": [own.shape for own in evidence],
        "n_cells": [region.cells.size for region in regions],
        "shift": [_mean(shift[found.position[r.cells]], found.weights[r.cells]) for r in regions],
        "region_mean": [on_time(np.where(own.seen, own.data, np.nan)) for own in means],
        "region_fit": [
            on_time(describe.fit(series, split, own.shape, record))
            for series, split, own in zip(means, splits, evidence, strict=True)
        ],
        "region_id": region_id,
        "cell_shift": shift,
        "flags": flags,
        "splits": splits,
    }


def regions(
    run: Immediate, frame: Frame, context: Context, options: Options, request: Request
) -> Outcome:
    record = _binned(null.find_record(run, frame, context, options))
    fitted = Fitted(*null.fit(run, record, options))
    record, noise = fitted.record, fitted.noise
    if failed := untestable(record, fitted.survey):
        return failed
    prepared = _score(run, fitted, request)
    if (known := _clear_steps(run, fitted, frame, prepared.scored)) != noise.shape.splits:
        del prepared  # or the cells would be held twice
        fitted = _refit(run, fitted, known)
        prepared = _score(run, fitted, request)
    found = _find(run, fitted.record, frame, prepared, request)

    request.say("averaging the regions")
    values, rest = _describe(run, record, frame, found), None
    splits = tuple(sorted(set(values.pop("splits")[:_MOST_REMOVED])))
    if splits and options.calibration == "permutation":  # or the steps would pass for memory
        rest = run.reduce("survey", survey, record, splits=splits)
    described = describe_fit(fitted, frame, rest)
    return Outcome(described | values | {"flags": described["flags"] | values["flags"]})
