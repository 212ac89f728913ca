"""A result as a table, with a row for each change, region or batch entry."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..._shared.flags import LEVEL, ChangeShape, Flag, meaning
from ..results import netcdf3, reading
from ..results.schema import DETAILS, LONG_NAMES, PER_VARIABLE, TIMES
from . import cell_groups, finding, verdict

if TYPE_CHECKING:
    import pandas as pd

_COPIED = ("pvalue", *TIMES[:5], "change_index")
_BESIDE_VERDICT = ("pvalue_record", "pvalue_short_memory", "change_recovery")
_COPIED_LAST = ("memory_sensitive", "detectable_shift", "n_times", "n_features")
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


def _words(values: xr.DataArray, word: Any) -> xr.DataArray:
    found, where = np.unique(values.fillna(0).values, return_inverse=True)
    words = np.array([word(int(own)) for own in found], object)
    return values.copy(data=words[where.ravel()].reshape(values.shape))


def _shapes(result: xr.Dataset) -> dict[str, xr.DataArray]:
    name = "change_shapes" if reading.is_segmentation(result) else "change_shape"
    sources = {"change_shape": name, "fitted_shape": "fitted_shape"}
    if reading.is_segmentation(result):  # where it is the shape of the whole record
        del sources["fitted_shape"]
    return {
        column: _words(result[source], lambda shape: ChangeShape(shape).name.lower())
        for column, source in sources.items()
        if source in result
    }


def _of_mean(result: xr.Dataset, variable: str) -> dict[str, xr.DataArray]:
    """The trend and the change of the mean with their intervals, if the result has them."""
    names = (name for name in PER_VARIABLE if finding.has_map(result, name))
    return {name: reading.cell_map(result, name, variable) for name in names}


def _n_marked(result: xr.Dataset, variable: str) -> dict[str, xr.DataArray]:
    """The number of cells that `verdict.marked_cells` chooses, in every row at once."""
    if not finding.has_map(result, "field_change_qvalue"):
        return {}
    by_own_date, by_field = (
        cell_groups.Group(result, variable, reading.cell_map(result, name, variable) <= LEVEL).size
        for name in ("cell_qvalue", "field_change_qvalue")
    )
    return {"n_marked": by_field.where(by_field >= by_own_date, by_own_date)}


def _of_cells(result: xr.Dataset, variable: str) -> dict[str, Any]:
    """`shift` and its like are medians over the larger group that changed, or else over all."""
    step = finding.step_map(result)
    groups = cell_groups.groups(result, variable, step)
    tested, rising, falling = groups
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
    names = result.get("region_variable", xr.DataArray(variables[0])).astype(str)
    units = {own: finding.units(reading.cell_map(result, "cell_shift", own)) for own in variables}
    own = np.array([units.get(name, "") for name in names.values.ravel()], object)
    return {
        "variable": names,
        "shift": result["shift"],
        "units": names.copy(data=own.reshape(names.shape)),
        "n_cells": result["n_cells"],
        **_of_mean(result, variables[0]),
    }


def _sizes(result: xr.Dataset) -> dict[str, Any]:
    variables = reading.names(result, "variables")
    if reading.is_regions(result):
        return _of_regions(result, variables)
    if not finding.has_map(result, "cell_qvalue"):
        return {}
    if len(variables) == 1:
        return {"variable": variables[0]} | _of_cells(result, variables[0])
    return {
        f"{variable}_{name}": own
        for variable in variables
        for name, own in _of_cells(result, variable).items()
    }


def _labels(result: xr.Dataset, rows: xr.DataArray) -> dict[str, Any]:
    """What names a row: its dimensions, and any other coordinates of the batch."""
    names = [*rows.dims, *(name for name, own in rows.coords.items() if own.dims)]
    return {str(name): result[name] for name in names}


def foreign_columns(header: list[str], labels: Collection[str]) -> list[str]:
    """Return the columns that no table of a result has, if its input has these `labels`."""
    first, last = header.index("pvalue"), header.index("flags")
    row_names = {"change", "region", *labels, *(f"input_{name}" for name in labels)}
    prefixes = {"", *(name.removesuffix("n_rising") for name in header if "_n_rising" in name)}
    measures = {prefix + name for prefix in prefixes for name in (*LONG_NAMES, *_DERIVED)}
    return [
        *(name for name in header[:first] if name not in row_names),
        *(name for name in header[first:last] if name not in measures),
        *header[last + 1 :],
    ]


def to_dataframe(obj: xr.Dataset | xr.DataArray) -> "pd.DataFrame":
    import pandas as pd  # which xarray requires

    result = netcdf3.restored(reading.checked(obj))
    rows = result["pvalue"]
    columns = {name: result[name] for name in _COPIED if name in result}
    columns |= _shapes(result) | _sizes(result)
    if "trend_per" in result.attrs:
        columns["trend_per"] = result.attrs["trend_per"]
    columns["verdict"] = verdict.of_entries(result)
    columns |= {name: result[name] for name in _BESIDE_VERDICT if name in result}
    columns |= {name: result[name] for name in _COPIED_LAST if name in result}
    columns["flags"] = _words(result["flags"], lambda own: " ".join(map(meaning, Flag(own))))
    labels = _labels(result, rows)
    columns = {f"input_{k}" if k in columns else k: own for k, own in labels.items()} | columns
    table = pd.DataFrame(
        {
            name: xr.DataArray(own).variable.set_dims(dict(rows.sizes)).values.ravel()
            for name, own in columns.items()
        }
    )
    found = table["pvalue"].notna()
    if reading.is_segmentation(result) or reading.is_regions(result):
        return table[found].reset_index(drop=True)
    # Dates of some calendars have no missing value, and hold a stand-in.
    return table.assign(**{name: table[name].where(found) for name in TIMES if name in table})
