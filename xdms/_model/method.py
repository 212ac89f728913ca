"""The bootstrap test, from top to bottom.

`run.reduce` is a pass over all cells, and `run.each` a small step between two passes.
"""

import numpy as np

from .._engines import Kernels, Workload
from .._execute import Handle, Runner
from .._series.first_pass import find_record
from .._series.record import MOST_BINS, Context
from .._shared.flags import LEVEL, ChangeShape
from .._shared.options import Options
from .._shared.types import Array, Block, Frame
from . import dating, projection, sizes
from .dating import Change
from .judging import Judged, Purpose, judge
from .outcome import Finding, conclude
from .projection import ProjectionSums
from .survey import Survey, survey
from .trends import Sizing

#: What the NumPy engine takes for one bin of one series, and the series of one resample.
_NUMPY_SECONDS, _SERIES_EACH = 1e-6, 12


def job(papers: Workload, n_steps: int, n_cells: int, options: Options) -> Workload:
    """Return the work of the test, given that of the paper's, by which to choose an engine."""
    series = 2 * n_cells + min(n_cells, _SERIES_EACH) * options.n_resamples
    seconds = papers.numpy_seconds + _NUMPY_SECONDS * min(n_steps, MOST_BINS) * series
    return Workload(frozenset({Kernels(__package__)}), seconds, papers.lazy)


def test(run: Runner, frame: Frame, context: Context, options: Options) -> Handle:
    """Test one field for a change, and return its `Outcome`."""
    surveyed = survey(run, find_record(run, frame, context, options))
    judged = judge(run, surveyed, run.each("window", Survey.whole_record, surveyed), Purpose.TEST)
    finding = date(run, surveyed, judged)
    maps = run.each("cells", _cell_maps, judged)
    request = run.each("request", _what_to_measure, surveyed, judged, finding, maps)
    measured = run.reduce("shifts", sizes.of_block, request)
    return run.each(
        "pvalues", conclude, surveyed, judged, finding, maps, request, measured, frame=frame
    )


def date(run: Runner, surveyed: Handle, judged: Handle, level: float = LEVEL) -> Handle:
    """Return the `Finding` of the whole record, whose `Judged` comes in a list of one."""
    changes = run.each("locate", _locate, judged, level=level)
    sums = run.reduce("project", project, surveyed, changes)
    return run.each("date", _sharpen, sums, surveyed, judged, changes, level=level)


def _locate(judged: list[Judged | None], level: float) -> list[Change]:
    """Return the change to project the field on. One that is not significant has no shape.

    Along a pattern that was fitted to noise, the noise would look like a change.
    """
    if not judged or judged[0] is None:
        return []
    change = judged[0].locate(level)
    return [change if judged[0].significant(level) else change._replace(shape=ChangeShape.NONE)]


def project(block: Block, surveyed: Survey, changes: list[Change]) -> ProjectionSums | None:
    """Return a block's sums for the field's series along each of the changes."""
    return projection.add_up(block, surveyed.record, changes, surveyed.n_cells)


def _sharpen(
    sums: ProjectionSums | None,
    surveyed: Survey,
    judged: list[Judged | None],
    changes: list[Change],
    level: float,
) -> Finding | None:
    if sums is None or (whole := judged[0]) is None:
        return None
    (projected,) = projection.of_changes(sums, surveyed.record, changes)
    if not whole.significant(level):
        return Finding(whole.locate(level), projected, is_significant=False)
    change = dating.sharpen(changes[0], whole.window, projected.series)
    return Finding(change, projected, is_significant=True)


def _cell_maps(judged: list[Judged | None]) -> dict[str, Array] | None:
    return judged[0].cell_maps() if judged and judged[0] else None


def _what_to_measure(
    surveyed: Survey,
    judged: list[Judged | None],
    finding: Finding | None,
    maps: dict[str, Array] | None,
) -> sizes.OneChange | None:
    if finding is None or maps is None or surveyed.patterns is None or judged[0] is None:
        return None
    record, change, degree = surveyed.record, finding.change, surveyed.patterns.curve.degree
    sizing = Sizing.of(
        judged[0].window,
        surveyed.patterns,
        judged[0].cells.posterior_if_changed,
        sizes.with_curve(record, degree, change.shape == ChangeShape.BOTH),
        [sizes.onset(record, change)],
    )
    changed = maps["position"][np.flatnonzero(maps["cell_qvalue"] <= LEVEL)]
    return sizes.OneChange(record, change, changed, degree, sizing)
