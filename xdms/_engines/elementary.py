"""exp, log and max as plain arithmetic, which the compiler can vectorise within a loop.

numba calls the C library for `np.exp` and `np.log`, one value at a time, which takes several times
as long. These agree with them to a few units in the last place. They exist only in compiled code.
"""

import math
from typing import Any

import numba
from numba.extending import intrinsic

from .._shared.types import Array

#: Adding this rounds a float to a whole number, which its last bits then hold as an integer.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = 0x4338000000000000
#: A float has this many bits after its exponent, and this is added to its exponent.
_FRACTION_BITS, _BIAS = 52, 1023
_ROOT_OF_HALF_BITS = 0x3FE6A09E667F3BCD
#: log 2 in two parts. The first is short enough that its multiples are exact.
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
#: The Taylor coefficients of exp r, and of artanh(s) / s in s², from the highest down.
_OF_EXP = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_OF_ARTANH = tuple(1 / (2 * power + 1) for power in range(9, -1, -1))


def _reinterpret(source: Any, target: Any) -> Any:
    """Return a compiled function that reads the bits of one type as another."""

    @intrinsic
    def convert(_typing: Any, _value: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return convert


_bits_of = _reinterpret(numba.float64, numba.int64)
_float_of = _reinterpret(numba.int64, numba.float64)
# Reordering the sums would undo the rounding, so only fused multiply-adds are allowed.
_exactly = numba.njit(fastmath={"contract", "nnan", "ninf"}, error_model="numpy", forceinline=True)


@_exactly
def exp(x: float) -> float:
    """Return eˣ = 2ᵏ · exp(x − k log 2), for x up to 700. Below −700 it stays at e⁻⁷⁰⁰."""
    x = x if x > -700.0 else -700.0
    k_bits = _bits_of(x * (1 / math.log(2)) + _ROUNDER) - _ROUNDER_BITS
    k = _float_of(k_bits + _ROUNDER_BITS) - _ROUNDER
    remainder = x - k * _LOG_2_HIGH - k * _LOG_2_LOW
    series = 0.0
    for coefficient in _OF_EXP:
        series = series * remainder + coefficient
    return float(series * _float_of((k_bits + _BIAS) << _FRACTION_BITS))


@_exactly
def log(x: float) -> float:
    """Return log x = k log 2 + 2 artanh((m − 1)/(m + 1)), where x = 2ᵏ m and √½ ≤ m < √2.

    x must be positive. At 0 the result is about −709.
    """
    bits = _bits_of(x)
    k_bits = (bits - _ROOT_OF_HALF_BITS) >> _FRACTION_BITS
    mantissa = _float_of(bits - (k_bits << _FRACTION_BITS))
    k = _float_of(k_bits + _ROUNDER_BITS) - _ROUNDER
    s = (mantissa - 1) / (mantissa + 1)
    series = 0.0
    for coefficient in _OF_ARTANH:
        series = series * (s * s) + coefficient
    return float(k * math.log(2) + 2 * s * series)


@_exactly
def largest(values: Array, floor: float) -> float:
    """Return the largest of some values, to rounding, or else the `floor` if that is larger.

    Positive floats are ordered as their bits are, and only a search among integers is vectorised.
    """
    most_bits = 0
    for i in range(values.size):
        most_bits = max(most_bits, _bits_of(max(values[i] - floor, 0.0)))
    return float(_float_of(most_bits) + floor)
