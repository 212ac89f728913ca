"""One test, from labelled input to labelled result."""

import xarray as xr

from .._execute import Deferred
from .._model import method as model
from .._output.results import schema
from .._output.results.building import label
from .._paper import method as paper
from .._permutation import method as permutation
from .._shared.progress import progress_line
from .._shared.types import series_names
from .call import Call
from .judge import REVIEW


def run(call: Call, progress: bool | None) -> xr.Dataset:
    field, options, runner = call.field, call.options, Deferred(call.layout)
    if options.resampled:
        method = model if options.calibration == "bootstrap" else permutation
        outcomes = method.test(runner, field.frame, call.context, options)
    else:
        outcomes = paper.test(runner, field.frame, options)
    names = (*schema.of_test(options), *call.details)
    names += series_names(options.change.series) if options.resampled or runner.is_small else ()
    specs = {name: schema.spec(name, field) for name in names}
    with progress_line(progress):
        arrays = runner.collect(outcomes, specs, field.lazy, REVIEW)
    arrays["change_time"] = arrays["change_index"]
    arrays = {name: arrays[name] for name in schema.LONG_NAMES if name in arrays}
    return label(arrays, field, call.attrs("test"), quantity=call.quantity)
