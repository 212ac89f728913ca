"""Open GRIB, in which every time step is packed on its own."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import xarray as xr

from .._input.cf.packing import LATTICES, Lattice
from .._shared.extras import require

#: A stored integer n means (reference + n * 2**binary) / 10**decimal.
_PACKING_KEYS = ("binaryScaleFactor", "decimalScaleFactor", "referenceValue", "bitsPerValue")


def _lattice(eccodes: Any, message: Any) -> Lattice:
    """Return the values that one message's packing can hold."""
    defined = all(eccodes.codes_is_defined(message, key) for key in _PACKING_KEYS)
    if not defined or "ieee" in eccodes.codes_get(message, "packingType"):
        return Lattice()
    binary, decimal, reference, bits = (eccodes.codes_get(message, key) for key in _PACKING_KEYS)
    if not bits:  # a field of one value
        return Lattice()
    return Lattice(2.0**binary / 10.0**decimal, reference / 10.0**decimal, bits)


def _lattices(path: Path) -> dict[int, set[Lattice]]:
    """Return the lattices of each parameter. Reading them also finds a file that is cut short."""
    eccodes = require("eccodes", "grib", f"Reading {path}")
    by_parameter = defaultdict(set)
    with path.open("rb") as file:
        while (message := eccodes.codes_grib_new_from_file(file)) is not None:
            try:
                by_parameter[eccodes.codes_get(message, "paramId", int)].add(
                    _lattice(eccodes, message)
                )
            finally:
                eccodes.codes_release(message)
    return by_parameter


def open_all(path: Path, **options: Any) -> list[xr.Dataset]:
    """Return all fields of the file. Those on different kinds of level are different datasets."""
    cfgrib = require("cfgrib", "grib", f"Reading {path}")
    lattices = _lattices(path)
    # By default cfgrib writes an index beside the file, and skips fields that do not fit.
    settings = {"indexpath": "", "errors": "raise"}
    try:
        datasets = [xr.open_dataset(path, engine="cfgrib", backend_kwargs=settings, **options)]
    except cfgrib.DatasetBuildError:
        datasets = cfgrib.open_datasets(str(path), backend_kwargs=settings, **options)
    for dataset in datasets:
        for name in dataset.data_vars:
            variable = dataset.variables[name]
            variable.encoding[LATTICES] = lattices.get(variable.attrs["GRIB_paramId"], set())
    return datasets
