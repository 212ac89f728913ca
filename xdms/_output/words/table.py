"""A result as a table, with a row for each change, region or batch entry."""

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..._shared.flags import LEVEL, ChangeShape, Flag, meaning
from ..results import reading
from ..results.schema import DATE_RANGES, DETAILS, MEAN_CHANGE, MEAN_TREND, TIMES, VARIABLES
from . import cell_groups, finding, verdict

if TYPE_CHECKING:
    import pandas as pd

#: The result variables that are columns as they stand, before the sizes and after the verdict.
_COPIED_FIRST = ("pvalue", "change_time", *DATE_RANGES, "change_index")
_COPIED_LAST = (
    "pvalue_record",
    "pvalue_short_memory",
    "change_recovery",
    "memory_sensitive",
    "detectable_shift",
    "n_times",
    "n_features",
)
#: The columns that are no result variable. With several variables, each has its own.
_DERIVED = (
    "variable",
    "units",
    "drift",
    "n_rising",
    "n_falling",
    "rising_shift",
    "falling_shift",
    "n_marked",
    "verdict",
    "trend_per",
)


def _words(codes: xr.DataArray, word_for: Callable[[int], str]) -> xr.DataArray:
    """Return an array with the word for each of its codes. A missing code counts as 0."""
    distinct, which = np.unique(codes.fillna(0).values, return_inverse=True)
    words = np.array([word_for(int(code)) for code in distinct], object)
    return codes.copy(data=words[which.ravel()].reshape(codes.shape))


def _shapes(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the columns that name the shape of each row's change."""
    sources = {"change_shape": "change_shape", "fitted_shape": "fitted_shape"}
    if reading.is_segmentation(result):  # where those two are the shapes of the whole record
        sources = {"change_shape": "change_shapes"}
    return {
        column: _words(result[source], lambda shape: ChangeShape(shape).name.lower())
        for column, source in sources.items()
        if source in result
    }


def _of_mean(result: xr.Dataset, variable: str) -> dict[str, xr.DataArray]:
    """Return the trend and the change of the mean with their intervals, if the result has them."""
    names = (name for name in MEAN_TREND + MEAN_CHANGE if finding.has_map(result, name))
    return {name: reading.cell_map(result, name, variable) for name in names}


def _n_marked(result: xr.Dataset, variable: str) -> dict[str, xr.DataArray]:
    """Return the number of cells that `verdict.marked_cells` chooses, in every row at once."""
    if not finding.has_map(result, "field_change_qvalue"):
        return {}
    by_cell_date, by_field = (
        cell_groups.Group(result, variable, reading.cell_map(result, name, variable) <= LEVEL).size
        for name in ("cell_qvalue", "field_change_qvalue")
    )
    return {"n_marked": by_field.where(by_field >= by_cell_date, by_cell_date)}


def _of_cells(result: xr.Dataset, variable: str) -> dict[str, Any]:
    """Return the columns of sizes and counts for one tested variable.

    `shift`, `drift` and the details are medians over the larger group of cells that changed, or
    over all cells if none did.
    """
    step = finding.step_map(result)
    groups = cell_groups.groups(result, variable, step)
    tested, rising, falling = groups.tested, groups.rising, groups.falling
    larger = xr.where(rising.size >= falling.size, rising.cells, falling.cells)
    main = tested._replace(cells=xr.where(rising.size + falling.size > 0, larger, tested.cells))
    columns = {"shift": main.median(step)}
    if finding.has_map(result, "field_drift"):
        columns["drift"] = main.median("field_drift")
    units = finding.units(reading.cell_map(result, step, variable))
    counts = {"n_rising": rising.size, "n_falling": falling.size}
    shifts = {"rising_shift": rising.median(step), "falling_shift": falling.median(step)}
    details = {name: main.median(name) for name in DETAILS if finding.has_map(result, name)}
    of_field = _of_mean(result, variable) | _n_marked(result, variable)
    return columns | {"units": units} | counts | shifts | details | of_field


def _of_regions(result: xr.Dataset, variables: list[str]) -> dict[str, Any]:
    """Return the columns of sizes for a result of `regions`."""
    names = result.get("region_variable", xr.DataArray(variables[0])).astype(str)
    units_of = {
        name: finding.units(reading.cell_map(result, "cell_shift", name)) for name in variables
    }
    units = np.array([units_of.get(name, "") for name in names.values.ravel()], object)
    return {
        "variable": names,
        "shift": result["shift"],
        "units": names.copy(data=units.reshape(names.shape)),
        "n_cells": result["n_cells"],
        **_of_mean(result, variables[0]),
    }


def _sizes(result: xr.Dataset) -> dict[str, Any]:
    """Return the columns of sizes. With several variables, each has a set under its name."""
    variables = reading.names(result, "variables")
    if reading.is_regions(result):
        return _of_regions(result, variables)
    if not finding.has_map(result, "cell_qvalue"):
        return {}
    if len(variables) == 1:
        return {"variable": variables[0]} | _of_cells(result, variables[0])
    return {
        f"{variable}_{name}": column
        for variable in variables
        for name, column in _of_cells(result, variable).items()
    }


def _labels(result: xr.Dataset, rows: xr.DataArray) -> dict[str, Any]:
    """Return the columns that name a row: its dimensions, and the batch's other coordinates."""
    names = [*rows.dims, *(name for name, coordinate in rows.coords.items() if coordinate.dims)]
    return {str(name): result[name] for name in names}


def foreign_columns(header: list[str], labels: Collection[str]) -> list[str]:
    """Return the columns that no table of a result has, if its input has these `labels`."""
    first, last = header.index("pvalue"), header.index("flags")
    row_names = {"change", "region", *labels, *(f"input_{name}" for name in labels)}
    prefixes = {"", *(name.removesuffix("n_rising") for name in header if "_n_rising" in name)}
    measures = {prefix + name for prefix in prefixes for name in (*VARIABLES, *_DERIVED)}
    return [
        *(name for name in header[:first] if name not in row_names),
        *(name for name in header[first:last] if name not in measures),
        *header[last + 1 :],
    ]


def _columns(result: xr.Dataset) -> dict[str, Any]:
    """Return all columns in their order. One that is the same in many rows may lack their axes."""
    columns: dict[str, Any] = {name: result[name] for name in _COPIED_FIRST if name in result}
    columns |= _shapes(result) | _sizes(result)
    if "trend_per" in result.attrs:
        columns["trend_per"] = result.attrs["trend_per"]
    columns["verdict"] = verdict.of_entries(result)
    columns |= {name: result[name] for name in _COPIED_LAST if name in result}
    columns["flags"] = _words(result["flags"], lambda bits: " ".join(map(meaning, Flag(bits))))
    labels = {
        f"input_{name}" if name in columns else name: column
        for name, column in _labels(result, result["pvalue"]).items()
    }
    return labels | columns


def to_dataframe(obj: xr.Dataset | xr.DataArray) -> "pd.DataFrame":
    """Return the table of ``result.dms.to_dataframe()``, with a row for each p-value."""
    import pandas as pd  # which xarray requires

    result = reading.checked(obj)
    row_axes = dict(result["pvalue"].sizes)
    table = pd.DataFrame(
        {
            name: xr.DataArray(column).variable.set_dims(row_axes).values.ravel()
            for name, column in _columns(result).items()
        }
    )
    has_pvalue = table["pvalue"].notna()
    if reading.is_segmentation(result) or reading.is_regions(result):
        return table[has_pvalue].reset_index(drop=True)  # the other rows are padding
    # Dates of some calendars have no missing value, and hold a stand-in.
    return table.assign(**{name: table[name].where(has_pvalue) for name in TIMES if name in table})
