"""A result as text, as CSV and as JSON."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr

from .._output.results import contents, reading
from .._output.text import as_written, printable
from .._output.words import verdict
from .._shared.flags import Flag, meaning

#: A spreadsheet runs a cell that begins with one of these as a formula.
_FORMULA = ("=", "+", "-", "@")


def as_text(result: xr.Dataset, methods: bool) -> str:
    """Return the summary, and with `methods` also the paragraph for a paper."""
    return result.dms.summary() + (f"\n\n{result.dms.methods()}" if methods else "")


def _inert(value: Any) -> Any:
    """Return text in a form that a spreadsheet will not run. Numbers stay as they are."""
    if not isinstance(value, str):
        return value
    return ("'" if value.lstrip().startswith(_FORMULA) else "") + printable(value)


def as_csv(result: xr.Dataset) -> str:
    """Return the result's table as CSV."""
    table = result.dms.to_dataframe()
    # Mapping a column of numbers would widen it, and write 30.1 as 30.100000381469727.
    texts = {name: column.map(_inert) for name, column in table.items() if column.dtype.kind == "O"}
    return table.assign(**texts).rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def _json_value(value: Any) -> Any:
    """Return an array or a scalar in JSON's types, with None for what is missing or infinite."""
    if isinstance(value, np.ndarray):
        return [_json_value(item) for item in value] if value.ndim else _json_value(value[()])
    if isinstance(value, np.datetime64 | np.timedelta64):
        return None if np.isnat(value) else str(value.astype(f"{value.dtype.kind}8[s]"))
    value = as_written(value)
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.isoformat() if hasattr(value, "isoformat") else value


def as_json(result: xr.Dataset, methods: bool = False) -> str:
    """Return all of the result but its profiles and maps, as JSON."""
    result = reading.checked(result)
    batch = reading.batch_dims(result)
    values = {
        str(name): _json_value(variable.values)
        for name, variable in result.data_vars.items()
        if set(variable.dims) <= {*batch, "change", "segment", "region"}
    }
    values["verdict"] = verdict.of_entries(result).values.tolist()
    flags = Flag(int(np.bitwise_or.reduce(result["flags"].values.ravel())))
    values["flag_meanings"] = [meaning(flag) for flag in flags]
    if "change_shape" in values:
        shape = result["change_shape"]
        words = dict(zip(shape.flag_values, shape.flag_meanings.split(), strict=True))
        values["change_shape_meaning"] = np.vectorize(words.get, "O")(shape.values).tolist()
    values["batch"] = {str(dim): _json_value(result[dim].values) for dim in batch}
    values["settings"] = {
        key: _json_value(value) for key, value in result.attrs.items() if key != contents.ATTRIBUTE
    }
    if methods:
        values["methods"] = result.dms.methods()
    return json.dumps(values, indent=2, allow_nan=False, default=str)
