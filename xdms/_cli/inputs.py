"""Open the files named on the command line, and choose the data and the weights among them."""

import warnings
from contextlib import ExitStack

import numpy as np
import xarray as xr

from .._input.dimensions import time_candidates
from .._input.geography import find_coordinate, in_degrees, with_geography
from .._output.results.reading import is_result
from .formats import open_source
from .joining import OpenFile, join, metadata_variables
from .sources import PathOrUrl


def _decoded(dataset: xr.Dataset, times: bool) -> xr.Dataset:
    """Return a dataset fully decoded, but for its time labels unless `times` is true."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)
        return xr.decode_cf(dataset, decode_times=times, decode_timedelta=False)


def _decode_time(datasets: list[xr.Dataset]) -> list[xr.Dataset]:
    """Return the datasets with their times decoded, or all with raw times if any cannot be."""
    try:
        return [_decoded(dataset, times=True) for dataset in datasets]
    except (ValueError, OverflowError, ImportError):
        units = {
            str(coordinate.attrs["units"])
            for dataset in datasets
            for coordinate in dataset.coords.values()
            if " since " in str(coordinate.attrs.get("units"))
        }
    if len(datasets) > 1 and len(units) > 1:
        raise ValueError(
            f"The files' times cannot be decoded, and their units differ: {sorted(units)}. "
            "Give them the same time units."
        )
    warnings.warn(
        f"Time cannot be decoded, so its raw values are used ({', '.join(units)}).", stacklevel=1
    )
    return [_decoded(dataset, times=False) for dataset in datasets]


def _check_is_data(file: OpenFile) -> None:
    """Refuse a file that is empty, or is a result."""
    if is_result(file.data):
        raise ValueError(f"{file.origin} is a result of xdms, not data. Leave it out.")
    if not file.data.variables:
        raise ValueError(
            f"{file.origin} has no variables. If they are in a group, add --group NAME."
        )


def open_inputs(
    sources: list[PathOrUrl],
    group: str | None,
    time_dim: str | None,
    keep: list[str] | None,
    stack: ExitStack,
) -> xr.Dataset:
    """Return all sources as one lazy Dataset, which stays open until `stack` closes.

    If there are several, variables that are not in `keep` need not match.
    """
    files = [
        OpenFile(str(source), data)
        for source in sources
        for data in open_source(source, group, stack)
    ]
    for file in files:
        _check_is_data(file)
    decoded = _decode_time([file.data for file in files])
    files = [
        OpenFile(file.origin, with_geography(data))
        for file, data in zip(files, decoded, strict=True)
    ]
    return join(files, time_dim, keep) if len(files) > 1 else files[0].data


def choose_variables(
    dataset: xr.Dataset, names: list[str] | None, weights: str | None = None
) -> xr.Dataset:
    """Return the variables `names`, with all that describes them, or else all but the weights."""
    for name in names or ():
        if name not in dataset.data_vars:
            raise ValueError(
                f"--var {name}: no such variable. Choose from {list(dataset.data_vars)}."
            )
    if not names:
        return dataset.drop_vars([weights] if weights in dataset.data_vars else [])
    dims = {dim for name in names for dim in dataset[name].dims}
    described = [
        name
        for name in sorted(metadata_variables(dataset), key=str)
        if set(dataset[name].dims[:1]) <= dims
    ]
    return dataset[list(dict.fromkeys([*names, *described]))]


def _loaded(weights: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    """Return the weights in memory, unless they have a time dimension and so may be large."""
    return weights if set(weights.dims) & set(time_candidates(dataset)) else weights.compute()


def choose_weights(dataset: xr.Dataset, name: str | None) -> xr.DataArray | None:
    """Return the weights that --weights names: a variable, the cosine of latitude, or None."""
    if name is None:
        return None
    if name in dataset.variables:
        return _loaded(dataset[name], dataset)
    latitude = find_coordinate(dataset, "latitude")
    if name == "coslat" and latitude is not None:
        radians = in_degrees(latitude).astype(float) * (np.pi / 180)
        return _loaded(xr.apply_ufunc(np.cos, radians, dask="allowed", keep_attrs=False), dataset)
    raise ValueError(
        f"--weights {name}: use 'coslat' (with a latitude) or one of {list(dataset.variables)}."
    )
