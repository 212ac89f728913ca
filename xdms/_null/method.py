"""The resampled test: fit a model of the noise, and rank the data among its resamples.

`run.reduce` is a pass over all cells, and `run.each` a small step between two passes.
"""

from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Self

from .._engines import Job, Kernels
from .._execute import Handle, Immediate, Runner
from .._paper.types import Census, Profile
from .._series import series
from .._series.record import MOST_BINS, Context, Record, make_record
from .._series.survey import Survey, survey
from .._shared.options import Options
from .._shared.types import Block, Frame, first_peak, merge
from . import explain, modes, noise, resample, verdict
from .draws import draw
from .noise import Noise
from .outcome import Fitted, conclude
from .types import Setting, Sums


def job(papers: Job, n_steps: int, options: Options) -> Job:
    """The work of the test, given that of the paper's, by which to choose an engine."""
    binned = min(MOST_BINS / n_steps, 1) if options.calibration == "bootstrap" else 1
    # With NumPy, a resample takes about as long as the paper's test. That sees float64 here.
    kernels = frozenset({Kernels(__package__), Kernels("xdms._paper")})
    return Job(kernels, papers.numpy_seconds * (1 + binned * options.n_resamples), papers.lazy)


def find_record(run: Runner, frame: Frame, context: Context, options: Options) -> Handle:
    """Which steps hold data, and how they are binned."""
    census = run.reduce("census", series.find_steps)
    return run.each("record", _record, census, frame=frame, context=context, options=options)


def fit(run: Runner, record: Handle, options: Options) -> tuple[Handle, Handle, Handle]:
    """The record, now with any smooth trend, its survey, and the null model."""
    if options.calibration != "bootstrap" and options.trend != "smooth" and options.change.plain:
        model = run.each("noise", _independent, record)
    else:
        sketch = run.reduce("sketch", modes.sketch, record)
        model = run.each("outline", modes.outline, sketch, record)
        record = run.each("trend", _with_trend, record, model)
    if options.calibration != "bootstrap":
        return record, run.reduce("survey", survey, record), model
    both = run.reduce("memory", _survey_and_memory, record, model)
    model = run.each("posterior", _with_memory, model, both, record)
    return record, run.each("survey", attrgetter("survey"), both), model


def add_memory(run: Immediate, record: Record, model: Noise) -> Noise:
    """Complete an outline of the null model."""
    return noise.with_memory(model, run.reduce("memory", noise.pool_memory, record, model), record)


def test(run: Runner, frame: Frame, context: Context, options: Options) -> Handle:
    record, sums, model = fit(run, find_record(run, frame, context, options), options)
    return test_fitted(run, record, sums, model, frame, options)


def test_fitted(
    run: Runner, record: Handle, sums: Handle, model: Handle, frame: Frame, options: Options
) -> Handle:
    setting = run.each("draw", _draw_if_testable, record, model)
    questions = run.each("ask", verdict.main_question, record, model)
    scores = run.reduce("resample", resample.score, record, model, setting, questions, maps=True)
    decided = run.each("verdict", verdict.decide, record, sums, scores)

    plan = run.each("follow-up", explain.follow_up, record, model, decided)
    details = run.reduce("explain", explain.explain, record, model, plan)
    rest = sums
    if options.calibration == "permutation" and (options.trend or options.season is not None):
        # Removing those smears a step over the record, where it would pass for memory.
        rest = run.reduce("survey", _survey_less_step, record, sums)
    fitted = run.each("fitted", Fitted, record, sums, model)
    return run.each("pvalues", conclude, fitted, rest, scores, decided, plan, details, frame=frame)


@dataclass(frozen=True)
class _OneRead:
    """Two sums that share a pass."""

    survey: Survey
    memory: Sums | None

    def merge(self, other: Self) -> Self:
        return type(self)(self.survey.merge(other.survey), merge(self.memory, other.memory))


def _survey_and_memory(block: Block, record: Record, model: Noise) -> _OneRead:
    return _OneRead(survey(block, record), noise.pool_memory(block, record, model))


def _with_memory(model: Noise, both: _OneRead, record: Record) -> Noise:
    return noise.with_memory(model, both.memory, record)


def _record(census: Census, frame: Frame, context: Context, options: Options) -> Record:
    return make_record(census.present, frame.clock, context, options)


def _draw_if_testable(record: Record, model: Noise) -> Setting | None:
    return draw(record, model) if series.is_testable(record) else None


def _independent(_record: Record) -> Noise:
    return Noise()


def _with_trend(record: Record, model: Noise) -> Record:
    smooth = record.options.trend == "smooth" and not record.options.change.derived
    return (
        replace(record, degree=model.curve.degree or 1, knots=model.curve.knots)
        if smooth
        else record
    )


def _survey_less_step(block: Block, record: Record, sums: Survey) -> Survey:
    evidence = sums.evidence
    splits = (int(first_peak(evidence.profiles[Profile.SUM])),) if evidence.census.used else ()
    return survey(block, record, splits)
