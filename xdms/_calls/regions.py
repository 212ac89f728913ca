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
from .._output.results.building import build_result
from .._search.regions.method import RegionRequest, regions
from .._shared.options import AUTO
from .._shared.progress import progress_line
from .._shared.remedies import Settings
from .._shared.types import Array, Outcome, Spec
from . import attributes, variables
from .call import Call
from .review import warning_or_error
from .searches import check_level, gather, gather_rows, largest_count

#: A search is about this many times the work of one test. It is a judgement.
EFFORT = 2
#: The other calls have these for each tested variable. A region lies in one, so it has one of each.
_SIZES = (*schema.MEAN_TREND, *schema.MEAN_CHANGE)


def with_calibration(options: dict[str, Any]) -> dict[str, Any]:
    """Return the user's keywords with "auto" as the default calibration. Refuse the limit laws."""
    calibration = options.get("calibration", AUTO)
    if isinstance(calibration, str) and calibration == "asymptotic":
        raise ValueError(
            "calibration='asymptotic' has no law for regions. Use 'auto', which is the default "
            "here, or 'bootstrap' or 'permutation'."
        )
    return options | {"calibration": calibration}


def _variable_names(region_id: Array, n_regions: int, field: Field) -> Array:
    """Return the name of the variable that each region lies in, or "" for a row of padding.

    `region_id` is (*batch, cell), and the names are (*batch, region).
    """
    names = np.array(["", *map(str, field.selection.features)])
    n_cells = [math.prod(shape) for shape in field.layout.cell_shapes]
    variable_of_cell = np.repeat(np.arange(1, names.size), n_cells)
    # Each cell writes its variable at its region's number. Number 0 takes the cells outside all.
    variable_of_region = np.zeros((*region_id.shape[:-1], n_regions + 1), int)
    np.put_along_axis(variable_of_region, region_id, variable_of_cell, axis=-1)
    return names[variable_of_region[..., 1:]]


def _with_units(result: xr.Dataset, call: Call) -> xr.Dataset:
    """Return the result with units for the regions' sizes, if all variables have the same."""
    field, quantity = call.field, call.quantity
    given = [field.dataset.variables[name].attrs.get("units") for name in field.selection.features]
    series_units = [
        "" if units is None else quantity.of_series.units(str(units)) for units in given
    ]
    if series_units[0] and len(set(series_units)) == 1:
        for name in ("shift", *_SIZES):
            if name in result.data_vars:
                result[name].attrs["units"] = quantity.units_of(name, str(given[0]))
        for name in ("region_mean", "region_fit"):
            result[name].attrs["units"] = series_units[0]
    result.attrs["series_units"] = json.dumps(series_units)
    return result


def _of_each_region(outcomes: list[Outcome], call: Call, n_regions: int) -> dict[str, Array]:
    """Return the arrays that have a row for each region."""
    field, arrays = call.field, {}
    for name in variables.along_regions(call):
        spec = Spec() if name in _SIZES else schema.spec(name, field)
        arrays[name] = gather_rows(outcomes, name, field, n_regions, spec)
    if field.prefixed:
        region_id = gather(outcomes, "region_id", field)
        arrays["region_variable"] = _variable_names(region_id, n_regions, field)
    return arrays


def _without_region_coordinate(field: Field) -> Field:
    """Rename a coordinate "region", as stations often have, since the result needs that name."""
    if "region" in field.dataset.coords and "region" not in field.dataset.dims:
        return replace(field, dataset=field.dataset.rename_vars(region="input_region"))
    return field


def run(call: Call, alpha: float, neighbours: Any, progress: bool | None) -> xr.Dataset:
    """Return the result of `regions`, which is computed at once."""
    field, options = call.field, call.options
    check_level(alpha, options)
    touching = read_neighbours(field, neighbours)
    with progress_line(progress) as say, one_thread():
        request = RegionRequest(float(alpha), touching, local_threads(), say)
        say("reading the field")
        outcomes = [
            regions(runner, field.frame, call.context, options, request)
            for runner in Immediate.of_batch(call.layout)
        ]
    attrs = attributes.of_call(call, "regions")
    warn_caller(warning_or_error(outcomes, Settings.of(attrs)))

    n_regions = largest_count(outcomes, "n_regions")
    arrays = _of_each_region(outcomes, call, n_regions)
    along = dict.fromkeys(arrays, "region")
    arrays |= {
        name: gather(outcomes, name, field) for name in variables.of_field_with_regions(call)
    }
    attrs |= {"alpha": float(alpha), "neighbours": touching.description}
    field = replace(_without_region_coordinate(field), lazy=False)
    result = build_result(arrays, field, attrs, along, call.quantity)
    numbers = np.arange(1, n_regions + 1, dtype=np.int32)
    return _with_units(result.assign_coords(region=numbers), call)
