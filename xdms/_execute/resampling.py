"""The passes of the resampling calibrations."""

from dask.task_spec import TaskRef

from .._inference.diagnostics import effective_features
from .._kernels import modes, noise, resample, series
from .._kernels.series import Record
from .._options import Options
from .._types import Array, Block, Clock, Evidence, Noise, Profile, Sums, first_peak
from .bands import Bands

Refs = list[TaskRef]


def find_record(bands: Bands, clock: Clock, options: Options) -> Refs:
    census = bands.reduce("census", series.find_steps)
    return bands.each("record", series.make_record, census, clock=clock, options=options)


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


def fit_noise(bands: Bands, record: Refs, evidence: Refs, model: Refs) -> Refs:
    """Add the shared modes to `model`, then the AR order, which their steps would inflate."""
    sketch = bands.reduce("sketch", modes.sketch_modes, record, model)
    model = bands.each("modes", _with_modes, model, sketch, record)
    sums = bands.reduce("partials", noise.sum_partials, record, model)
    return bands.each("order", _with_order, model, sums, record, evidence)


def score(bands: Bands, record: Refs, model: Refs, windows: Array | None, maps: bool) -> Refs:
    draws = bands.each("draw", resample.draw, record)
    return bands.reduce(
        "resample", resample.score, record, draws, model, windows=windows, maps=maps
    )


def _survey_rest(block: Block, record: Record, model: Noise) -> Evidence:
    return series.survey(block, record, model.splits)


def test(bands: Bands, clock: Clock, options: Options) -> tuple[Refs, Refs, Refs, Refs]:
    """Each chunk of the batch's `Evidence`, that to diagnose from, `Noise` and `Scores`."""
    record = find_record(bands, clock, options)
    rest = evidence = bands.reduce("survey", series.survey, record)
    model = bands.each("suspect", suspect_step, evidence)
    if options.calibration == "bootstrap":
        model = fit_noise(bands, record, evidence, model)
    elif options.trend or options.season is not None:
        # Removing those smears a step over the record, where it would pass for memory.
        rest = bands.reduce("survey", _survey_rest, record, model)
    return evidence, rest, model, score(bands, record, model, None, maps=True)
