"""One test, from labelled input to labelled result."""

import xarray as xr

from ._execute import Deferred
from ._input.field import Field
from ._judge import REVIEW
from ._null import method as null
from ._options import Options
from ._output import schema
from ._output.result import dms_settings, label
from ._paper import method as paper


def run(field: Field, options: Options) -> xr.Dataset:
    runner, method = Deferred(field.layout), null if options.resampled else paper
    names = (*schema.TEST, *(schema.NOISE if options.resampled else ()))
    specs = {name: schema.spec(name, field) for name in names}
    if options.resampled:  # a map of NaN would be drawn in place of `cell_shift`
        del specs["field_shift"]
    arrays = runner.collect(method.test(runner, field.frame, options), specs, field.lazy, REVIEW)
    arrays["change_time"] = arrays["change_index"]
    arrays = {name: arrays[name] for name in schema.LONG_NAMES if name in arrays}
    return label(arrays, field, dms_settings(options, field, "test"))
