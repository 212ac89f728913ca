"""One test, from labelled input to labelled result."""

import xarray as xr

from ._execute import outputs, passes, resampling
from ._execute.bands import Bands
from ._execute.tasks import Graph
from ._inference import outcome
from ._input.field import Field
from ._options import Options
from ._output import schema
from ._output.result import dms_settings, label


def run(field: Field, options: Options) -> xr.Dataset:
    graph, frame, names = Graph(), field.frame, list(schema.TEST)
    if options.resampled:
        bands = Bands(graph, field.layout)
        sums = resampling.test(bands, frame.clock, options)
        outcomes = bands.each("pvalues", outcome.resampled, *sums, frame=frame, options=options)
        names += schema.NOISE
    else:
        outcomes = [
            graph.each("pvalues", outcome.asymptotic, evidence, frame=frame, options=options)
            for evidence in passes.evidence(graph, field.layout, frame.clock, options)
        ]
    specs = {name: schema.spec(name, field) for name in names}
    arrays = outputs.collect(graph, field.layout, outcomes, specs, field.lazy)
    arrays["change_time"] = arrays["change_index"]
    arrays = {name: arrays[name] for name in schema.LONG_NAMES if name in arrays}
    return label(arrays, field, dms_settings(options, field, "test"))
