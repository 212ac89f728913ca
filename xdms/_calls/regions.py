"""One search for regions, from labelled input to labelled result."""

import json
import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from .._execute import Immediate, warn_caller
from .._execute.blas import one_thread
from .._execute.resources import local_threads
from .._input.field import Field
from .._input.neighbours import read_neighbours
from .._output.results import schema
from .._output.results.building import label
from .._search.regions.method import Request, regions
from .._shared.options import AUTO
from .._shared.progress import progress_line
from .._shared.types import Array
from .call import Call
from .findings import check_level, gather, most_of
from .judge import judge

#: A search is about this many times the work of one test.
EFFORT = 2
_ALONG = (
    "pvalue",
    *schema.DATES,
    "change_shape",
    "n_cells",
    "shift",
    "memory_sensitive",
    "region_mean",
    "region_fit",
)
#: Those that only the bootstrap gives.
_SIZES = (*schema.MEAN_TREND, *schema.MEAN_CHANGE, "change_recovery")
_ONCE = ("n_regions", "pvalue_any", "region_id", "cell_shift", *schema.COUNTS, *schema.NOISE)
_DIAGNOSTICS = ("lag1_autocorrelation", "effective_features", "bin_steps")


def with_calibration(options: dict[str, Any]) -> dict[str, Any]:
    calibration = options.get("calibration", AUTO)
    if isinstance(calibration, str) and calibration == "asymptotic":
        raise ValueError(
            "calibration='asymptotic' has no law for regions. Use 'auto', which is the default "
            "here, or 'bootstrap' or 'permutation'."
        )
    return options | {"calibration": calibration}


def _variable_names(region_id: Array, count: int, field: Field) -> Array:
    """The variable that each region lies in."""
    sizes = [math.prod(shape) for shape in field.layout.cell_shapes]
    source = np.repeat(np.arange(1, len(sizes) + 1), sizes)
    found = np.zeros((*region_id.shape[:-1], count + 1), int)
    np.put_along_axis(found, region_id, source, axis=-1)
    return np.array(["", *map(str, field.selection.features)])[found[..., 1:]]


def _with_units(result: xr.Dataset, call: Call) -> xr.Dataset:
    """Regions of several variables have units only if those agree."""
    field, quantity = call.field, call.quantity
    series = quantity.of_series
    given = [field.dataset.variables[name].attrs.get("units") for name in field.selection.features]
    units = ["" if own is None else series.units(str(own)) for own in given]
    if units[0] and len(set(units)) == 1:
        result["shift"].attrs["units"] = quantity.units(str(given[0]))
        for name in set(map(str, result)) & set(schema.PER_VARIABLE):
            result[name].attrs["units"] = quantity.units_of(name, str(given[0]))
        result["region_mean"].attrs["units"] = result["region_fit"].attrs["units"] = units[0]
    result.attrs["series_units"] = json.dumps(units)
    return result


def run(call: Call, alpha: float, neighbours: Any, progress: bool | None) -> xr.Dataset:
    field, options = call.field, call.options
    check_level(alpha, options)
    touching, outcomes = read_neighbours(field, neighbours), []
    with progress_line(progress) as say, one_thread():
        request = Request(float(alpha), touching, local_threads(), say)
        say("reading the field")
        for runner in Immediate.of_batch(call.layout):
            outcomes.append(regions(runner, field.frame, call.context, options, request))
    warn_caller(judge(outcomes))

    names = [*_ALONG, *_ONCE, *_DIAGNOSTICS, *call.details, "overall_mean", "overall_fit"]
    if options.calibration == "bootstrap":
        names += ["long_memory", "n_bad_values", *schema.SCREENING]
        names += ["pvalue_record", "pvalue_short_memory"]
        if options.change.sized:
            names += [*schema.OF_TREND, *schema.MEAN_CHANGE]
        if options.change.shaped:
            names.append("change_recovery")
    if not options.change.shaped:
        names.remove("change_shape")
    count = most_of(outcomes, "n_regions")
    along = dict.fromkeys((*_ALONG, *_SIZES, "region_variable"), "region")
    arrays = {
        name: gather(outcomes, name, field, count if name in along else None, of_regions=True)
        for name in names
    }
    if field.prefixed:
        arrays["region_variable"] = _variable_names(arrays["region_id"], count, field)
    # A coordinate of that name, as stations often have, would clash with the new dimension.
    if "region" in field.dataset.coords and "region" not in field.dataset.dims:
        field = replace(field, dataset=field.dataset.rename_vars(region="input_region"))
    attrs = call.attrs("regions") | {"alpha": float(alpha), "neighbours": touching.description}
    result = label(arrays, replace(field, lazy=False), attrs, along, call.quantity)
    return _with_units(result.assign_coords(region=np.arange(1, count + 1, dtype=np.int32)), call)
