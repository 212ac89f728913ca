"""Values that CF counts as missing and xarray does not: invalid ones, and unwritten records."""

import math
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from ..._shared.types import Array
from . import nodata
from .packing import Packing

ATTRIBUTES = ("valid_range", "valid_min", "valid_max", *nodata.ATTRIBUTES)
#: What NetCDF holds where nothing was written. It does not assume one for bytes.
FLOAT_FILL = 15 * 2.0**119
_INTEGER_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
}
#: The sizes of the usual stand-ins for a missing value. Anything from `_VAST` up is one too.
_MARKERS = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 32767, 32768, 65535)
_VAST = 9e19
#: Unpacking multiplies and adds, and each may round.
_ROUNDINGS = 4


@dataclass(frozen=True)
class Validity:
    """Which values of a variable are data."""

    low: float
    high: float
    #: The unpacked value of an unwritten record, or NaN.
    fill: float
    #: None for values that do not come straight from a file.
    packing: Packing | None

    def _rounding(self, values: Array) -> Array:
        offset = 0.0 if self.packing is None else abs(self.packing.offset)
        return _ROUNDINGS * np.finfo(values.dtype).eps * (np.abs(values) + offset)

    def _is_covered(self, values: Array) -> Array:
        """Which of these values outside the range are ones that the range speaks of."""
        if self.packing is None:
            # Attributes outlive arithmetic, so anomalies may carry the range of the raw values.
            size = np.abs(values)
            return np.isin(size, np.array(_MARKERS, values.dtype)) | (size >= _VAST)
        if not (self.packing.whole and self.packing.scaled):
            return np.ones(values.shape, bool)
        # Joined files keep the first one's packing, which says nothing of the others' values.
        limits = np.iinfo(self.packing.dtype)
        stored = np.rint((values.astype(float) - self.packing.offset) / self.packing.scale)
        nearest = np.clip(stored, limits.min, limits.max) * self.packing.scale + self.packing.offset
        return np.abs(nearest - values) <= self._rounding(values)

    def _is_fill(self, values: Array) -> Array:
        fill = np.array(self.fill, values.dtype)
        if not np.isfinite(fill) or not (self.packing and self.packing.scaled):
            return values == fill
        reach = self._rounding(fill)
        if self.packing.whole:
            reach = np.minimum(reach, abs(self.packing.scale) / 2)
        return (values >= fill - reach) & (values <= fill + reach)

    def mask(self, block: Array) -> Array:
        """The block as floats, with NaN for all that is not data."""
        values: Array = np.ma.filled(block.astype(_float_type(block.dtype), copy=False), np.nan)
        with np.errstate(over="ignore", invalid="ignore"):
            invalid = np.asarray((values < self.low) | (values > self.high))
            invalid[invalid] = self._is_covered(values[invalid])
            invalid |= self._is_fill(values)
        return np.where(invalid, np.nan, values) if invalid.any() else values


def _float_type(dtype: np.dtype) -> type:
    return np.float32 if np.can_cast(dtype, np.float32) else np.float64


def _numbers(value: Any) -> Array:
    """An attribute as numbers. Text that spells none gives none."""
    if isinstance(value, str):
        try:
            return np.array(value.replace(",", " ").split(), float)
        except ValueError:
            return np.empty(0)
    numbers = np.atleast_1d(value)
    return numbers if numbers.dtype.kind in "iuf" else np.empty(0)


def _is_unpacked(limits: Array, packing: Packing) -> bool:
    """CF gives the range in the stored type. A range of floats for integers is in data units."""
    if not packing.whole or limits.dtype.kind != "f":
        return False
    least, greatest = packing.span()
    margin = (greatest - least) / 2
    beyond = (limits < least - margin) | (limits > greatest + margin)
    stored = np.iinfo(packing.dtype)
    storable = (limits == np.rint(limits)) & (limits >= stored.min) & (limits <= stored.max)
    return not (beyond.any() and storable.all())


def _declared(attrs: dict[Any, Any]) -> dict[str, Array]:
    """The "low" and "high" limits that are given, each as an array of one number."""
    if (both := _numbers(attrs.get("valid_range", ""))).size == 2:
        return {"low": both[:1], "high": both[1:]}
    ends = {
        "low": _numbers(attrs.get("valid_min", "")),
        "high": _numbers(attrs.get("valid_max", "")),
    }
    return {end: limit for end, limit in ends.items() if limit.size == 1}


def _valid_range(attrs: dict[Any, Any], packing: Packing | None) -> list[float]:
    limits = {"low": -math.inf, "high": math.inf}
    declared = _declared(attrs)
    for end, limit in declared.items():
        if (
            packing
            and packing.dtype.kind == "u"
            and limit.dtype.str[1:] == f"i{packing.dtype.itemsize}"
        ):
            limit = limit.astype(packing.dtype)  # NetCDF-3 has only signed types
        limits[end] = float(limit[0])
    if not declared or not limits["low"] < limits["high"]:
        return [-math.inf, math.inf]
    ends = list(limits.values())
    if packing is None or not packing.scaled:
        return ends
    if not _is_unpacked(np.concatenate(list(declared.values())), packing):
        ends = sorted(map(packing.meaning, ends))
    if packing.whole:
        slack = [abs(packing.scale) / 2] * 2
    else:
        slack = [_ROUNDINGS * float(np.finfo(packing.dtype).eps) * abs(end) for end in ends]
    return [ends[0] - slack[0], ends[1] + slack[1]]


def _unwritten(variable: xr.Variable, packing: Packing | None) -> float:
    if packing is None:
        return math.nan
    if not packing.whole:  # the kernels know the fill of floats that were not scaled
        return packing.meaning(FLOAT_FILL) if packing.scaled else math.nan
    fill = _INTEGER_FILLS.get(np.dtype(variable.encoding.get("dtype", "u1")).str[1:])
    if fill is None or variable.encoding.get("_FillValue") is not None:
        return math.nan
    return packing.meaning(
        fill % 256**packing.dtype.itemsize if packing.dtype.kind == "u" else fill
    )


def masked(data: Any, variable: xr.Variable, band: xr.Variable | None = None) -> Any:
    """Return the values `data` of an unpacked variable, with NaN for what is not data.

    `band` is the coordinate that numbers a raster's bands, if there is one.
    """
    # Arithmetic would have turned narrow integers into another type, so they are as stored.
    stored = "dtype" in variable.encoding or (data.dtype.kind in "iu" and data.dtype.itemsize <= 2)
    packing = Packing.of(variable) if stored else None
    low, high = _valid_range(variable.attrs, packing)
    validity = Validity(low, high, _unwritten(variable, packing), packing)
    data = nodata.masked(data, variable, band)
    if math.isinf(low) and math.isinf(high) and math.isnan(validity.fill):
        return data
    if isinstance(data, da.Array):
        meta = np.empty((0,) * data.ndim, _float_type(data.dtype))
        return data.map_blocks(validity.mask, meta=meta, token="dms-valid")
    return validity.mask(data)
