"""How values were stored, and how far that alone can make a constant vary."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

#: A variable that still has any of these attributes was opened without being unpacked.
ATTRIBUTES = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
#: The key of the encoding that holds all lattices of a variable whose files or steps were packed
#: one by one.
LATTICES = "xdms_lattices"

#: Two neighbouring values of one packing are a step apart, and three span two steps. The half
#: step between allows for later files, packed up to twice as coarsely, whose encoding was lost.
_STEPS_OF_A_CONSTANT = 1.5
#: With no more bits than this, one step is a real difference. It is a judgement.
_FEW_BITS = 8
#: Steps of a whole number of tenths or quarters are those of counts, classes and readings.
_READINGS = (0.1, 0.25)


def unpack(variable: xr.Variable) -> xr.Variable:
    """Return the variable with any packing and fill values that opening left applied, lazily."""
    if not any(key in variable.attrs for key in ATTRIBUTES):
        return variable
    raw = xr.Dataset({"packed values": variable})
    decoded = xr.decode_cf(raw, decode_times=False, decode_timedelta=False, decode_coords=False)
    return decoded.variables["packed values"]


def _number(value: Any) -> float:
    """Return an attribute, which may be an array of one value, as a float."""
    return float(np.asarray(value).item())


@dataclass(frozen=True)
class Packing:
    """How values were stored: a stored number `n` of type `dtype` means ``n * scale + offset``."""

    dtype: np.dtype
    scale: float = 1.0
    offset: float = 0.0

    @classmethod
    def of(cls, variable: xr.Variable) -> Self:
        """Return the packing of a variable that has been unpacked."""
        encoding = variable.encoding
        dtype = np.dtype(encoding.get("dtype", variable.dtype))
        unsigned = str(encoding.get("_Unsigned")).lower()
        if dtype.kind in "iu" and unsigned in ("true", "false"):
            dtype = np.dtype(f"{'u' if unsigned == 'true' else 'i'}{dtype.itemsize}")
        scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
        return cls(dtype.newbyteorder("="), _number(scale), _number(offset))

    @property
    def is_integer(self) -> bool:
        """Say whether the stored numbers are integers."""
        return self.dtype.kind in "iu"

    @property
    def is_scaled(self) -> bool:
        """Say whether the stored numbers differ from what they mean."""
        return (self.scale, self.offset) != (1, 0)

    def meaning(self, stored: float) -> float:
        """Return the value that a stored number means."""
        return stored * self.scale + self.offset

    def span(self) -> list[float]:
        """Return the least and the greatest value that the stored integers can mean."""
        limits = np.iinfo(self.dtype)
        return sorted([self.meaning(limits.min), self.meaning(limits.max)])


def _is_whole(number: float) -> bool:
    """Say whether a number is an integer, but for rounding."""
    return math.isclose(number, round(number), rel_tol=1e-6, abs_tol=1e-9)


@dataclass(frozen=True)
class Lattice:
    """The values that a file can hold: ``origin + n * step`` for integers n of so many `bits`.

    A step of 0 means any value.
    """

    step: float = 0.0
    origin: float = 0.0
    bits: int = 64

    @classmethod
    def of(cls, variable: xr.Variable) -> Self:
        """Return the lattice of an unpacked variable, from its packing or its declared digits."""
        packing = Packing.of(variable)
        if packing.is_integer:
            return cls(abs(packing.scale), packing.offset, 8 * packing.dtype.itemsize)
        digits = variable.encoding.get("least_significant_digit")
        if digits is None:
            return cls()
        # NetCDF rounds to the power of two next below the digit.
        return cls(2.0 ** -math.ceil(_number(digits) * math.log2(10)))

    @property
    def has_meaningful_steps(self) -> bool:
        """Say whether a difference of one step is data, as in a mask or a count."""
        readings = (self.step / unit for unit in _READINGS)
        return self.bits <= _FEW_BITS or any(n > 0.5 and _is_whole(n) for n in readings)

    def matches(self, other: Self) -> bool:
        """Say whether two lattices have the same step, and lie on each other."""
        if not math.isclose(self.step, other.step, rel_tol=1e-6):
            return False
        return not self.step or _is_whole((self.origin - other.origin) / self.step)


def lattices(variable: xr.Variable) -> set[Lattice]:
    """Return all lattices on which a variable's values were stored."""
    return variable.encoding.get(LATTICES) or {Lattice.of(variable)}


def resolution(variable: xr.Variable) -> float:
    """Return the largest range that storage could give a constant cell of an unpacked variable.

    A cell whose values differ by no more than this may be a constant that was rounded.
    """
    coarsest, *others = sorted(lattices(variable), key=lambda lattice: lattice.step, reverse=True)
    rounding_steps = [
        lattice.step for lattice in (coarsest, *others) if not lattice.has_meaningful_steps
    ]
    within_a_lattice = _STEPS_OF_A_CONSTANT * max(rounding_steps, default=0.0)
    # Each lattice moves a value by at most half its step, and two may move it in opposite ways.
    unlike = [lattice.step for lattice in others if not lattice.matches(coarsest)]
    between_lattices = (coarsest.step + unlike[0]) / 2 if unlike else 0.0
    return max(within_a_lattice, between_lattices)
