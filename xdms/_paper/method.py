"""The paper's test: scale each cell, scan its CUSUMs, and look up the limit laws."""

from functools import partial

from .._execute import Fold, Handle, Pass, Runner
from .._options import Options
from .._types import Clock, Frame
from . import moments, scan
from .outcome import asymptotic


def gather_evidence(run: Runner, clock: Clock, options: Options) -> Handle:
    """The `Evidence` of all cells."""
    fold = Fold(
        first=Pass("moments", partial(moments.extend, options=options, n_total=clock.time.size)),
        plan=partial(scan.make_plan, clock=clock, options=options),
        second=Pass("scan", partial(scan.advance, options=options)),
        finish=scan.conclude,
    )
    return run.fold("examine", fold)


def test(run: Runner, frame: Frame, options: Options) -> Handle:
    evidence = gather_evidence(run, frame.clock, options)
    return run.each("pvalues", asymptotic, evidence, frame=frame, options=options)
