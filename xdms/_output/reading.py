"""Read a result, fresh or reopened from a file."""

import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from .._types import Array
from .schema import FORMAT_VERSION


def is_result(dataset: xr.Dataset) -> bool:
    return "xdms_format" in dataset.attrs and "pvalue" in dataset


def checked(obj: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """The result, in memory."""
    if not isinstance(obj, xr.Dataset) or not is_result(obj):
        raise ValueError(
            "This is not a result of xdms. Call this on the whole Dataset that obj.dms.test() or "
            "obj.dms.segment() returns, with its attrs."
        )
    if obj.attrs["xdms_format"] > FORMAT_VERSION:
        raise ValueError(
            f"This result is from xdms {obj.attrs['xdms_version']}. Upgrade to read it."
        )
    return obj.compute()


def names(result: xr.Dataset, key: str) -> list[str]:
    return json.loads(result.attrs[key])


def batch_dims(result: xr.Dataset) -> tuple[Hashable, ...]:
    return result["flags"].dims


def is_segmentation(result: xr.Dataset) -> bool:
    return result.attrs["method"] == "segment"


def changes(result: xr.Dataset) -> list[xr.Dataset]:
    """The result at each of its changes. A test has one, significant or not."""
    if "change" not in result.dims:
        return [result] if "change_time" in result and result["pvalue"].notnull() else []
    return [result.isel(change=i) for i in np.flatnonzero(result["pvalue"].notnull())]


def cell_map(result: xr.Dataset, name: str, variable: str) -> xr.DataArray:
    return result[name] if name in result else result[f"{variable}_{name}"]


def time_labels(result: xr.Dataset) -> Array:
    return result[result.attrs["time_dim"]].values


def time_text(label: Any, labels: Array) -> str:
    """A time label, no finer than the record's steps."""
    label = np.asarray(label)[()]
    if isinstance(label, np.datetime64):
        texts = np.datetime_as_string(np.append(labels, label), "s")
    elif hasattr(label, "calendar"):
        texts = np.array([date.isoformat() for date in (*labels, label)])
    elif isinstance(label, np.timedelta64):
        return f"{label / np.timedelta64(1, 'D'):g} days"
    else:
        return f"{label:.10g}" if isinstance(label, np.floating) else str(label)
    for cut in (15, 12, 9, 3):  # down to the year, month, day or minute
        if len({text[:-cut] for text in texts[:-1]}) == len(labels):
            return str(texts[-1][:-cut]).replace("T", " ")
    return str(texts[-1]).replace("T", " ")


def pvalue_text(result: xr.Dataset) -> str:
    pvalue = float(result["pvalue"])
    if "n_resamples" in result.attrs and pvalue * (result.attrs["n_resamples"] + 1) < 1.5:
        return f"p ≤ {pvalue:.2g}"
    return f"p = {pvalue:.2g}" if pvalue > 1e-300 else "p < 1e-300"
