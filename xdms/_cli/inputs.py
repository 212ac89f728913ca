"""Open the files named on the command line, and choose the data and the weights among them."""

import warnings
from contextlib import ExitStack

import numpy as np
import xarray as xr

from .._input.dimensions import time_candidates
from .._input.geography import find_coordinate, in_degrees, with_geography
from .._output.results.reading import is_result
from .formats import open_source
from .joining import Part, describers, join
from .sources import Source


def _decoded(part: xr.Dataset, times: bool) -> xr.Dataset:
    """Finish the decoding that opening began."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)
        return xr.decode_cf(part, decode_times=times, decode_timedelta=False)


def _decode_time(parts: list[xr.Dataset]) -> list[xr.Dataset]:
    try:
        return [_decoded(part, times=True) for part in parts]
    except (ValueError, OverflowError, ImportError):
        units = {
            str(own.attrs["units"])
            for part in parts
            for own in part.coords.values()
            if " since " in str(own.attrs.get("units"))
        }
    if len(parts) > 1 and len(units) > 1:
        raise ValueError(
            f"The files' times cannot be decoded, and their units differ: {sorted(units)}. "
            "Give them the same time units."
        )
    warnings.warn(
        f"Time cannot be decoded, so its raw values are used ({', '.join(units)}).", stacklevel=1
    )
    return [_decoded(part, times=False) for part in parts]


def open_inputs(
    sources: list[Source],
    group: str | None,
    time_dim: str | None,
    keep: list[str] | None,
    stack: ExitStack,
) -> xr.Dataset:
    """One dataset of all sources. If there are several, variables not in `keep` need not match."""
    opened = [Part(str(own), data) for own in sources for data in open_source(own, group, stack)]
    for origin, data in opened:
        if is_result(data):
            raise ValueError(f"{origin} is a result of xdms, not data. Leave it out.")
        if not data.variables:
            raise ValueError(
                f"{origin} has no variables. If they are in a group, add --group NAME."
            )
    decoded = map(with_geography, _decode_time([part.data for part in opened]))
    parts = [Part(part.origin, data) for part, data in zip(opened, decoded, strict=True)]
    return join(parts, time_dim, keep) if parts[1:] else parts[0].data


def choose_variables(
    dataset: xr.Dataset, names: list[str] | None, weights: str | None = None
) -> xr.Dataset:
    """The variables asked for, with all that describes them. By default all but the weights."""
    for name in names or ():
        if name not in dataset.data_vars:
            raise ValueError(
                f"--var {name}: no such variable. Choose from {list(dataset.data_vars)}."
            )
    if not names:
        return dataset.drop_vars([weights] if weights in dataset.data_vars else [])
    dims = {dim for name in names for dim in dataset[name].dims}
    described = [
        name for name in sorted(describers(dataset), key=str) if set(dataset[name].dims[:1]) <= dims
    ]
    return dataset[list(dict.fromkeys([*names, *described]))]


def _loaded(weights: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    return weights if set(weights.dims) & set(time_candidates(dataset)) else weights.compute()


def choose_weights(dataset: xr.Dataset, name: str | None) -> xr.DataArray | None:
    """The weights, in memory unless they are repeated at each time step."""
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
