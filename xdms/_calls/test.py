"""One test, from labelled input to labelled result."""

import xarray as xr

from .._execute import Deferred
from .._model import method as model
from .._output.results import schema
from .._output.results.building import build_result
from .._paper import method as paper
from .._permutation import method as permutation
from .._shared.progress import progress_line
from .._shared.remedies import Settings
from . import attributes, variables
from .call import Call
from .review import review


def run(call: Call, progress: bool | None) -> xr.Dataset:
    """Return the result of `test`, by the method that the calibration names."""
    field, options, runner = call.field, call.options, Deferred(call.layout)
    if options.calibration == "bootstrap":
        outcomes = model.test(runner, field.frame, call.context, options)
    elif options.calibration == "permutation":
        outcomes = permutation.test(runner, field.frame, call.context, options)
    else:
        outcomes = paper.test(runner, field.frame, options)
    # The paper's test leaves out the series of a large input.
    names = variables.of_test(call, with_series=options.resampled or runner.is_small)
    specs = {name: schema.spec(name, field) for name in names}
    attrs = attributes.of_call(call, "test")
    with progress_line(progress):
        arrays = runner.collect(outcomes, specs, field.lazy, review(Settings.of(attrs)))
    arrays["change_time"] = arrays["change_index"]  # `build_result` looks up its label
    in_order = {name: arrays[name] for name in schema.VARIABLES if name in arrays}
    return build_result(in_order, field, attrs, quantity=call.quantity)
