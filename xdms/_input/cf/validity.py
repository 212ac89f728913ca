"""Values that CF counts as missing and xarray does not: invalid ones, and unwritten records."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from ..._shared.types import Array
from . import nodata
from .packing import Packing

#: The attributes by which a variable declares which of its values are not data.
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
#: The error allowed for unpacking, in units of the floats' precision. It multiplies and adds, and
#: each may round. The margin is a judgement.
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
        """Return how far unpacking may have moved each value."""
        offset = 0.0 if self.packing is None else abs(self.packing.offset)
        return _ROUNDINGS * np.finfo(values.dtype).eps * (np.abs(values) + offset)

    def _is_surely_invalid(self, values: Array) -> Array:
        """Return which of these values, all outside the valid range, are to be masked.

        The range may be stale. So it rules out only a value that the file could have stored, or,
        for data that did not come straight from a file, a usual code for missing values.
        """
        if self.packing is None:
            # Attributes outlive arithmetic, so anomalies may carry the range of the raw values.
            size = np.abs(values)
            return np.isin(size, np.array(_MARKERS, values.dtype)) | (size >= _VAST)
        if not (self.packing.is_integer and self.packing.is_scaled):
            return np.ones(values.shape, bool)
        # Joined files keep the first one's packing, which says nothing of the others' values.
        limits = np.iinfo(self.packing.dtype)
        stored = np.rint((values.astype(float) - self.packing.offset) / self.packing.scale)
        nearest = np.clip(stored, limits.min, limits.max) * self.packing.scale + self.packing.offset
        return np.abs(nearest - values) <= self._rounding(values)

    def _is_fill(self, values: Array) -> Array:
        """Return which values are that of an unwritten record."""
        fill = np.array(self.fill, values.dtype)
        if not np.isfinite(fill) or not (self.packing and self.packing.is_scaled):
            return values == fill
        reach = self._rounding(fill)
        if self.packing.is_integer:
            reach = np.minimum(reach, abs(self.packing.scale) / 2)
        return (values >= fill - reach) & (values <= fill + reach)

    def mask(self, block: Array) -> Array:
        """Return the block as floats, with NaN for all that is not data."""
        values: Array = np.ma.filled(block.astype(_float_type(block.dtype), copy=False), np.nan)
        with np.errstate(over="ignore", invalid="ignore"):
            invalid = np.asarray((values < self.low) | (values > self.high))
            invalid[invalid] = self._is_surely_invalid(values[invalid])
            invalid |= self._is_fill(values)
        return np.where(invalid, np.nan, values) if invalid.any() else values


class _ValidRange(NamedTuple):
    """The least and the greatest valid value, in the data's units."""

    low: float = -math.inf
    high: float = math.inf


def _float_type(dtype: np.dtype) -> type:
    """Return float32 if it holds all values of this type, and else float64."""
    return np.float32 if np.can_cast(dtype, np.float32) else np.float64


def _numbers(value: Any) -> Array:
    """Return an attribute as an array of numbers, which is empty if it spells none."""
    if isinstance(value, str):
        try:
            return np.array(value.replace(",", " ").split(), float)
        except ValueError:
            return np.empty(0)
    numbers = np.atleast_1d(value)
    return numbers if numbers.dtype.kind in "iuf" else np.empty(0)


def _is_unpacked(limits: Array, packing: Packing) -> bool:
    """Say whether the limits of a valid range are in the data's units.

    CF gives them in the stored type. But a range of floats for stored integers is in the data's
    units, unless it makes sense only as stored numbers.
    """
    if not packing.is_integer or limits.dtype.kind != "f":
        return False
    least, greatest = packing.span()
    margin = (greatest - least) / 2
    beyond = (limits < least - margin) | (limits > greatest + margin)
    stored = np.iinfo(packing.dtype)
    storable = (limits == np.rint(limits)) & (limits >= stored.min) & (limits <= stored.max)
    return not (beyond.any() and storable.all())


def _declared(attrs: dict[Any, Any]) -> dict[str, Array]:
    """Return the "low" and "high" limits that are given, each as an array of one number."""
    if (both := _numbers(attrs.get("valid_range", ""))).size == 2:
        return {"low": both[:1], "high": both[1:]}
    ends = {
        "low": _numbers(attrs.get("valid_min", "")),
        "high": _numbers(attrs.get("valid_max", "")),
    }
    return {end: limit for end, limit in ends.items() if limit.size == 1}


def _as_stored(limit: Array, packing: Packing | None) -> float:
    """Return a limit as a float. NetCDF-3 has only signed types, even for unsigned data."""
    is_unsigned = packing is not None and packing.dtype.kind == "u"
    if packing and is_unsigned and limit.dtype.str[1:] == f"i{packing.dtype.itemsize}":
        limit = limit.astype(packing.dtype)
    return float(limit[0])


def _valid_range(attrs: dict[Any, Any], packing: Packing | None) -> _ValidRange:
    """Return the range that the attributes declare, widened by the error of unpacking."""
    declared = _declared(attrs)
    low, high = _ValidRange(**{end: _as_stored(limit, packing) for end, limit in declared.items()})
    if not declared or not low < high:
        return _ValidRange()
    if packing is None or not packing.is_scaled:
        return _ValidRange(low, high)
    if not _is_unpacked(np.concatenate(list(declared.values())), packing):
        low, high = sorted([packing.meaning(low), packing.meaning(high)])
    if packing.is_integer:
        half_step = abs(packing.scale) / 2
        return _ValidRange(low - half_step, high + half_step)
    rounding = _ROUNDINGS * float(np.finfo(packing.dtype).eps)
    return _ValidRange(low - rounding * abs(low), high + rounding * abs(high))


def _unwritten(variable: xr.Variable, packing: Packing | None) -> float:
    """Return the unpacked value of an unwritten record, or NaN if none needs masking."""
    if packing is None:
        return math.nan
    if not packing.is_integer:  # the kernels know the fill of floats that were not scaled
        return packing.meaning(FLOAT_FILL) if packing.is_scaled else math.nan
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
