"""The resampled test: fit a model of the noise, and rank the data among its resamples."""

from .._execute import Handle, Runner
from .._options import Options
from .._paper.diagnostics import effective_features
from .._paper.types import Evidence, Profile
from .._types import Array, Block, Clock, Frame, first_peak
from . import modes, noise, resample, series
from .outcome import resampled
from .series import Record
from .types import Noise, Sums


def find_record(run: Runner, clock: Clock, options: Options) -> Handle:
    census = run.reduce("census", series.find_steps)
    return run.each("record", series.make_record, census, clock=clock, options=options)


def suspect_step(evidence: Evidence) -> Noise:
    """A model of independent steps, which knows where the field is most likely to have changed."""
    if not evidence.census.used:
        return Noise()
    return Noise(splits=(int(first_peak(evidence.profiles[Profile.SUM])),))


def _with_order(model: Noise, sums: Sums | None, record: Record, evidence: Evidence) -> Noise:
    if sums is None:
        return model
    return noise.choose_order(sums, record, model, effective_features(evidence))


def _with_modes(model: Noise, sketch: Sums | None, record: Record) -> Noise:
    return model if sketch is None else modes.choose_modes(sketch, record, model)


def fit_noise(run: Runner, record: Handle, evidence: Handle, model: Handle) -> Handle:
    """Add the shared modes to `model`, then the AR order, which their steps would inflate."""
    sketch = run.reduce("sketch", modes.sketch_modes, record, model)
    model = run.each("modes", _with_modes, model, sketch, record)
    sums = run.reduce("partials", noise.sum_partials, record, model)
    return run.each("order", _with_order, model, sums, record, evidence)


def score(run: Runner, record: Handle, model: Handle, windows: Array | None, maps: bool) -> Handle:
    draws = run.each("draw", resample.draw, record)
    return run.reduce("resample", resample.score, record, draws, model, windows=windows, maps=maps)


def _survey_rest(block: Block, record: Record, model: Noise) -> Evidence:
    return series.survey(block, record, model.splits)


def test(run: Runner, frame: Frame, options: Options) -> Handle:
    record = find_record(run, frame.clock, options)
    rest = evidence = run.reduce("survey", series.survey, record)
    model = run.each("suspect", suspect_step, evidence)
    if options.calibration == "bootstrap":
        model = fit_noise(run, record, evidence, model)
    elif options.trend or options.season is not None:
        # Removing those smears a step over the record, where it would pass for memory.
        rest = run.reduce("survey", _survey_rest, record, model)
    scores = score(run, record, model, None, maps=True)
    return run.each(
        "pvalues", resampled, evidence, rest, model, scores, frame=frame, options=options
    )
