"""The bootstrap test, from top to bottom.

`run.reduce` is a pass over all cells, and `run.each` a small step between two passes.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._engines import Job, Kernels
from .._execute import Handle, Runner
from .._paper.types import pool
from .._shared import progress
from .._shared.flags import LEVEL, ChangeShape
from .._shared.options import MIN_STEPS, Options
from .._shared.types import Array, Block, Frame, Maps, Sums, Together, merge
from . import dating, diagnostics, kinds, patterns, power, resampling, sizes
from .cells import find_record, is_testable, prepare, tiles, usable
from .dating import Change
from .design import MOST_BINS, Context, Record
from .diagnostics import Diagnostics
from .evidence import Examiner
from .outcome import Field, Finding, Judged, conclude
from .patterns import Cells
from .shapes import Window

#: What the NumPy engine takes for one bin of one series, and the series of one resample.
_NUMPY_SECONDS, _SERIES_EACH = 1e-6, 12


def job(papers: Job, n_steps: int, n_cells: int, options: Options) -> Job:
    """The work of the test, given that of the paper's, by which to choose an engine."""
    series = 2 * n_cells + min(n_cells, _SERIES_EACH) * options.n_resamples
    seconds = papers.numpy_seconds + _NUMPY_SECONDS * min(n_steps, MOST_BINS) * series
    return Job(frozenset({Kernels(__package__), Kernels("xdms._paper")}), seconds, papers.lazy)


def test(run: Runner, frame: Frame, context: Context, options: Options) -> Handle:
    field = survey(run, find_record(run, frame, context, options))
    windows = run.each("window", whole_record, field)
    judged = judge(run, field, windows, maps=True)
    finding = run.each("finding", _only, date(run, field, judged))
    maps = run.each("cells", _cell_maps, judged)
    shifts = run.reduce("shifts", _shifts, field, finding, run.each("changed", _changed, maps))
    return run.each("pvalues", conclude, field, judged, finding, maps, shifts, frame=frame)


def survey(run: Runner, record: Handle) -> Handle:
    """The `Field`: its diagnostics and its leading patterns."""
    return run.each("patterns", _field, run.reduce("survey", _survey, record), record)


def _survey(block: Block, record: Record) -> Together:
    total = Together((Diagnostics.blank(record), None, None))
    for tile in tiles(block) if is_testable(record) else ():
        series, census, set_aside = prepare(tile, record)
        products = sample = None
        if census.used:
            cells, departures = Cells.of(series, record)
            step = patterns.unit_step(series, cells, record)
            products = patterns.products(series, cells, departures, step)
            sample = power.Sample.of(series, cells, step)
        found = diagnostics.of_tile(series, census, set_aside, record)
        total = total.merge(Together((found, products, sample)))
    return total


def _field(sums: Together, record: Record) -> Field:
    leading = patterns.find(sums.parts[1], record)
    if leading and record.options.trend == "smooth":
        record = replace(record, knots=(leading.knot,))
    return Field(record, sums.parts[0], leading, sums.parts[2])


def whole_record(field: Field) -> list[Window]:
    if field.patterns is None:
        return []
    window = Window.of(field.record, field.patterns.usable)
    return [window] * (window.m >= MIN_STEPS - 1)


@dataclass(frozen=True)
class _Profiles:
    values: Array

    def merge(self, other: Self) -> Self:
        return type(self)(pool(self.values, other.values))


def _examine(block: Block, field: Field, windows: list[Window], maps: bool) -> Together | None:
    """For each window: the views of the cells and of their residuals, and any maps."""
    record, leading, total = field.record, field.patterns, None
    examiners = [Examiner(window, field.n_cells) for window in windows]
    for series in usable(block, record) if windows else ():
        assert leading is not None
        cells, parts = Cells.of(series, record)[0], []
        views = [cells, leading.residuals(cells)] if leading.count else [cells]
        for examine in examiners:
            seen, own = examine(views, series.weights, maps=maps)
            found: list = [*seen, *[None] * (4 - len(seen))]
            if own is not None:
                rows = [own.statistic]
                if examine.window.stop - examine.window.start == record.n:
                    splits = sizes.own_dates(series, record, examine.window.edges[own.split])
                    bent = sizes.with_curve(record, leading.degree)
                    measured = sizes.measured(series, record)
                    rows += [splits, kinds.of(record).own_shifts(measured, bent, splits)]
                values = np.vstack([own.evidence, *rows])
                found[2:] = Maps((series.position,), (values,)), _Profiles(own.profiles)
            parts.append(Together(tuple(found)))
        total = merge(total, Together(tuple(parts)))
        progress.advance(series.weights.size / block.weights.size)
    return total


def _judge(sums: Together | None, field: Field, windows: list[Window]) -> list[Judged | None]:
    if sums is None or (leading := field.patterns) is None:
        return []
    series, found = leading.as_cells(), list[Judged | None]()
    shares = leading.shares
    for window, own in zip(windows, sums.parts, strict=True):
        cells, rest, maps, profiles = own.parts
        examine, views = Examiner(window), [cells]
        if tested := kinds.of(field.record).tested(field.record):
            views = [*examine([tested], np.ones(tested.own.trust.size))[0]]
        elif cells and leading.count:
            views += [*examine([series], np.ones(shares.size), shares * shares.size)[0], rest]
        if cells is None or views[0] is None:
            found.append(None)
            continue
        verdict = resampling.judge(window, examine.fit.complete, [v for v in views if v])
        found.append(Judged(verdict, cells, maps, profiles and profiles.values))
        progress.advance(0)
    return found


def judge(run: Runner, field: Handle, windows: Handle, maps: bool) -> Handle:
    """For each window, its `Judged`, or None if no cell has enough values there."""
    sums = run.reduce("evidence", _examine, field, windows, maps=maps)
    return run.each("resample", _judge, sums, field, windows)


def locate(judged: Judged, level: float = LEVEL) -> Change:
    verdict = judged.verdict
    change = dating.locate(verdict.window, verdict.posterior, verdict.sparse)
    return change if verdict.pvalue <= level else change._replace(shape=ChangeShape.NONE)


def _locate(judged: list[Judged | None], level: float) -> list[Change]:
    return [locate(own, level) for own in judged if own]


def _project(block: Block, field: Field, changes: list[Change]) -> Sums | None:
    return sizes.project(block, field.record, changes, field.n_cells)


def _sharpen(
    sums: Sums | None, field: Field, judged: list[Judged | None], changes: list[Change]
) -> list[Finding]:
    if sums is None:
        return []
    found, windows = [], [own.verdict.window for own in judged if own]
    projections = sizes.projections(sums, field.record, changes)
    for change, window, own in zip(changes, windows, projections, strict=True):
        if change.shape != ChangeShape.NONE:
            change = dating.sharpen(change, window, own.series, own.seen)
        found.append(Finding(change, own))
    return found


def date(run: Runner, field: Handle, judged: Handle, level: float = LEVEL) -> Handle:
    """The `Finding` of each window that was judged."""
    changes = run.each("locate", _locate, judged, level=level)
    sums = run.reduce("project", _project, field, changes)
    return run.each("date", _sharpen, sums, field, judged, changes)


def _only(findings: list[Finding]) -> Finding | None:
    return findings[0] if findings else None


def _cell_maps(judged: list[Judged | None]) -> dict[str, Array] | None:
    return judged[0].cell_maps() if judged and judged[0] else None


def _changed(maps: dict[str, Array] | None) -> Array:
    return np.empty(0, int) if maps is None else maps["position"][maps["cell_qvalue"] <= LEVEL]


def _shifts(block: Block, field: Field, finding: Finding | None, changed: Array) -> Together | None:
    if finding is None or field.patterns is None:
        return None
    return sizes.shifts(block, field.record, finding.change, field.patterns.degree, changed)
