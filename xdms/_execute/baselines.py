"""The passes of the comparison tests that resample."""

from .._kernels import multiplier, series
from .._options import Options
from .._types import Clock
from .bands import Bands
from .resampling import Refs, find_record


def yc(bands: Bands, clock: Clock, options: Options) -> tuple[Refs, Refs]:
    """The `Evidence` and `Peaks` of each chunk of the batch."""
    record = find_record(bands, clock, options)
    draws = bands.each("draw", multiplier.multipliers, record)
    return bands.reduce("survey", series.survey, record), bands.reduce(
        "yc", multiplier.yc, record, draws
    )


def lzzl(bands: Bands, clock: Clock, options: Options) -> tuple[Refs, Refs]:
    """The `Evidence` and the norms of each chunk of the batch. One task sees all cells."""
    record = find_record(bands, clock, options)
    field = bands.reduce("gather", multiplier.gather, record)
    return bands.reduce("survey", series.survey, record), bands.each(
        "lzzl", multiplier.lzzl, field, record
    )
