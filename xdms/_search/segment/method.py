"""Several changes: search the windows, and describe the changes and the segments between them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._execute import Immediate
from ..._model import diagnostics, groups, kinds, outcome, sizes
from ..._model import method as model
from ..._model.cells import find_record, usable
from ..._model.design import FINEST_BINS, Context, Record
from ..._model.regression import polynomials
from ..._paper.outcome import Scatter, on_time
from ..._permutation import method as permutation
from ..._shared.flags import LEVEL, ChangeShape
from ..._shared.options import Options, is_count
from ..._shared.types import Array, Block, Frame, Maps, Outcome, Together, merge
from . import bootstrap, paper
from .windows import Segmentation

#: By default, no window has fewer steps than this, or is a smaller part of the record.
_SHORTEST_WINDOW, _MOST_PARTS = 20, 64
#: The fewest bins in which the model can tell noise from change.
_BINS_PER_WINDOW = 8


def _shortest(record: Record, min_window: int | None) -> int:
    options = record.options
    shortest = max(_SHORTEST_WINDOW, record.n // _MOST_PARTS) if min_window is None else min_window
    if options.gamma and is_count(options.boundary, 1):
        shortest = max(shortest, 2 * int(options.boundary) + 1)
    return max(shortest, _BINS_PER_WINDOW * int(np.median(record.bins.sizes)))


def _segments(block: Block, record: Record, splits: Array, first: Array) -> Together | None:
    """Each cell's mean in each segment, then its shift and its details at each change.

    It counts as rising or falling by the `first` change that it takes part in, which is else -1.
    """
    kind, total = kinds.of(record), None
    for series in usable(block, record):
        cells = sizes.measured(series, record)
        shifts = kind.shifts(cells, record, splits)
        rows = [kind.levels(cells, record, splits), shifts]
        rows += sizes.details(series, cells, record, splits)
        rows += [series.spread()] * record.options.change.plain
        own = np.arange(splits.size)[:, None] == first[series.position]
        signs = np.sign(np.where(own, shifts, 0).sum(axis=0))
        sums = groups.add_up(cells, series.weights, signs, record, splits, block.variable)
        total = merge(total, Together((Maps((series.position,), (np.vstack(rows),)), sums)))
    return total


def _fit(series: Array, seen: Array, record: Record, found: Segmentation, degree: int) -> Array:
    if found.changes or found.values.get("change_shape") != ChangeShape.GRADUAL:
        return sizes.least_squares(
            series, seen, record, [sizes.onset(record, own) for own in found.changes]
        )[0]
    return sizes.least_squares(series, seen, record, [polynomials(record.time, degree)])[0]


def _describe(
    run: Immediate, record: Record, frame: Frame, found: Segmentation, degree: int
) -> dict[str, Any]:
    splits = np.array([change.split for change in found.changes], int)
    steps = frame.order[record.present]
    maps: dict[str, Any] = {
        name: [Scatter(own["position"], frame.n_cells)(own[name]) for own in found.maps]
        for name in ("cell_pvalue", "cell_qvalue")
    }
    first = np.full(frame.n_cells, -1, np.int16)
    for number, rates in reversed(list(enumerate(maps["cell_qvalue"]))):
        first[rates <= LEVEL] = number
    cells, sums = run.reduce("means", _segments, record, splits=splits, first=first).parts
    rows = sizes.on_grid(cells, frame.n_cells)
    for i, name in enumerate(("cell_shift", *record.details), start=1):
        maps[name] = rows[i * splits.size + 1 :][: splits.size]
    maps |= {"cell_std": rows[-1]} if record.options.change.plain else {}
    fit = partial(_fit, record=record, found=found, degree=degree)
    maps |= groups.on_time(sums, fit, record, frame)
    return (
        found.values
        | maps
        | outcome.times(found.changes, record, frame)
        | {
            "n_changes": splits.size,
            "pvalue": found.pvalues,
            "change_shapes": [change.shape for change in found.changes],
            "segment_start": steps[np.append(0, splits)],
            "segment_end": steps[np.append(splits - 1, -1)],
            "segment_mean": rows[: splits.size + 1],
        }
    )


def segment(
    run: Immediate,
    frame: Frame,
    context: Context,
    options: Options,
    alpha: float,
    min_window: int | None,
    say: Callable[[str], None],
) -> Outcome:
    search: bootstrap.Search | paper.Search
    if options.calibration == "bootstrap":
        record = find_record(run, frame, context, options)
        if min_window is not None:
            finer = max(min_window / _BINS_PER_WINDOW, record.n / FINEST_BINS)
            record = record.in_bins(min(record.width, finer))
        field = model.survey(run, record)
        search, sums = bootstrap.Search(run, field, alpha, say), field.diagnostics
        say("testing the whole record")
        whole = search.judge([(0, record.n)], maps=True) if field.patterns else []
        if failed := outcome.untestable(field, whole):
            return failed
        assert field.patterns is not None
        degree = field.patterns.degree
        bent = sizes.with_curve(record, degree)
    else:
        fitted = permutation.fit(run, frame, context, options)
        bent = record = fitted.record
        degree = 0
        sums = run.reduce("survey", diagnostics.diagnose, record)
        if failed := diagnostics.untestable(record, sums):
            return failed
        search = paper.Search(run, fitted, sums, alpha, say)
    found = search(_shortest(record, min_window), frame)
    say("averaging the segments")
    return Outcome(
        _describe(run, bent, frame, found, degree) | on_time(found.profiles, sums.evidence, frame)
    )
