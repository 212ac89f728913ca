"""The paper's test: scale each cell, scan its CUSUMs, and look up the limit laws."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._engines import Kernels, Workload
from .._execute import Deferred, Fold, Handle, Pass, Revisit, Runner
from .._shared.options import Options
from .._shared.types import Clock, Frame, series_names
from . import groups, moments, scan, shift
from .outcome import by_limit_laws

#: Roughly the seconds that the NumPy engine takes for each value, on one core.
_NUMPY_SECONDS = 3e-8


def job(arrays: Sequence[Any], lazy: bool) -> Workload:
    """Return the work of the test on these variables, by which to choose an engine."""
    kernels = frozenset(Kernels(__package__, np.can_cast(a.dtype, np.float32)) for a in arrays)
    return Workload(kernels, _NUMPY_SECONDS * sum(array.size for array in arrays), lazy)


def _passes(clock: Clock, options: Options) -> Fold:
    """Return the two passes over time: one to scale the cells, and one to scan them."""
    return Fold(
        first=Pass("moments", partial(moments.extend, options=options, n_total=clock.time.size)),
        plan=partial(scan.make_plan, clock=clock, options=options),
        second=Pass("scan", partial(scan.advance, options=options)),
        finish=scan.conclude,
    )


def gather_evidence(run: Runner, clock: Clock, options: Options) -> Handle:
    """Return a handle to the `PaperEvidence` of all cells."""
    return run.fold("examine", _passes(clock, options))


def test(run: Deferred, frame: Frame, options: Options) -> Handle:
    """Return a handle to the test's `Outcome`, and supply what needs a further read of the data."""
    trail = run.trail(shift.sides_of)
    evidence = run.fold("examine", _passes(frame.clock, options), trail)
    outcome = run.each("pvalues", by_limit_laws, evidence, frame=frame, options=options)

    date = run.each("date", shift.find_date, evidence, options=options)
    about_date = Revisit(partial(shift.divide, options=options), shift.shifts)
    maps = run.revisit("shift", trail, about_date, date)
    shifts = run.each("shift-map", shift.on_grid, maps, outcome, frame=frame)
    run.supply(["field_shift"], shifts)
    if run.is_small:  # else the series would cost a third read
        members = run.each("groups", groups.find_members, date, outcome, shifts)
        totals = run.revisit("series", trail, Revisit(groups.add, groups.finish), members)
        run.supply(series_names(), run.each("means", groups.on_time, totals, members, frame=frame))
    return outcome
