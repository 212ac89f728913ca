"""The trend and the change of a field's mean with their intervals, rounded for a reader."""

import math
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from ..._shared.kinds import KINDS
from ..results import reading
from ..text import with_units
from . import finding

#: A record of this many years has its trends given per decade.
_DECADE = 10
# How sizes are rounded. All four are judgements.
#: A size is given as finely as this many digits of its interval's half width.
_DIGITS_OF_MARGIN = 2
#: A size without an interval has this many digits.
_DIGITS_ALONE = 3
#: No size has more digits than this, however narrow its interval.
_MOST_DIGITS = 5
#: Sizes outside this range are written with a power of ten.
_PLAIN_RANGE = (1e-4, 1e9)


def _power_of_ten(number: float) -> int:
    """Return the place of a positive number's first digit: 2 for 150, and -1 for 0.3."""
    return math.floor(math.log10(number)) if number else 0


class Estimate(NamedTuple):
    """A size with its 95% interval, whose ends are NaN if the record cannot give them."""

    value: float
    lower: float
    upper: float
    units: str = ""
    #: What follows the units of a rate, such as " a decade".
    per: str = ""

    @property
    def may_be_zero(self) -> bool:
        """Whether there is an interval, and zero lies in it."""
        return self.lower <= 0 <= self.upper

    @property
    def has_interval(self) -> bool:
        """Whether the record could give both ends of the interval."""
        return math.isfinite(self.upper - self.lower)

    def times(self, factor: float) -> Self:
        """Return the size and its interval multiplied by a factor, which may be negative."""
        lower, upper = sorted([self.lower * factor, self.upper * factor])
        return self._replace(value=self.value * factor, lower=lower, upper=upper)

    def _rounded(self, number: float, sign: str = "") -> str:
        """Write the value or an end of the interval, all to the same decimal place."""
        margin = (self.upper - self.lower) / 2 if self.has_interval else 0
        largest = abs(self.value) + margin
        first_place = _power_of_ten(largest)
        last_place = first_place + 1 - _DIGITS_ALONE
        if margin:
            last_place = max(
                _power_of_ten(margin) + 1 - _DIGITS_OF_MARGIN, first_place + 1 - _MOST_DIGITS
            )
        if largest and not _PLAIN_RANGE[0] <= largest < _PLAIN_RANGE[1]:
            return f"{number / 10.0**first_place:{sign}z.{first_place - last_place}f}e{first_place}"
        return f"{round(number, -last_place):{sign}z,.{max(-last_place, 0)}f}"

    def text(self, signed: bool = True, interval: bool = True) -> str:
        """Return words such as "+0.17 K a decade (95% interval 0.12 to 0.22)"."""
        size = with_units(self._rounded(self.value, "+" if signed else ""), self.units) + self.per
        if not (interval and self.has_interval):
            return size
        return f"{size} (95% interval {self._rounded(self.lower)} to {self._rounded(self.upper)})"

    def as_movement(self) -> str:
        """Return words such as "fell by 90 DU (95% interval -10 to 190)"."""
        if self.value < 0:
            return f"fell by {self.times(-1).text(signed=False)}"
        return f"rose by {self.text(signed=False)}"


def are_given(result: xr.Dataset) -> bool:
    """Return whether the result has sizes. Only the bootstrap of a mean or a slope gives them."""
    return finding.has_map(result, "mean_trend")


def _units_of_data(result: xr.Dataset, variable: str) -> str:
    """Return the units of a tested variable, as those of its trend show them."""
    # The sizes of regions may be of several variables, so only the maps have their units.
    name = "field_trend" if reading.is_regions(result) else "mean_trend"
    units, per = finding.units(reading.cell_map(result, name, variable)), result.attrs["trend_per"]
    units = units.removesuffix(f" / {per}").removesuffix(f" / ({per})")
    return "" if units == "1" else units


def _read(result: xr.Dataset, name: str, variable: str) -> Estimate:
    """Return "mean_trend" or "mean_change" with its interval, in the units of the data."""
    value, lower, upper = (
        float(reading.cell_map(result, name + end, variable)) for end in ("", "_lower", "_upper")
    )
    return Estimate(value, lower, upper, _units_of_data(result, variable))


def _as_rate(estimate: Estimate, result: xr.Dataset) -> Estimate:
    """Return a trend with its unit of time, which is the decade in a long record."""
    per = result.attrs["trend_per"]
    if per != "year":
        return estimate._replace(per=f" per {per}")
    if reading.years(result).in_record >= _DECADE:
        return estimate.times(_DECADE)._replace(per=" a decade")
    return estimate._replace(per=" a year")


def trend(result: xr.Dataset, variable: str) -> Estimate | None:
    """Return the trend of a variable's mean, or None if it could not be measured."""
    estimate = _as_rate(_read(result, "mean_trend", variable), result)
    return estimate if np.isfinite(estimate.value) else None


def in_terms_of_change(estimate: Estimate, result: xr.Dataset) -> Estimate:
    """Return a change of slope as a rate, and any other change as it is."""
    return _as_rate(estimate, result) if KINDS[finding.kind(result)].kink else estimate


def change(result: xr.Dataset, variable: str) -> Estimate | None:
    """Return the fitted change of a variable's mean, or None if it could not be measured."""
    estimate = in_terms_of_change(_read(result, "mean_change", variable), result)
    return estimate if np.isfinite(estimate.value) else None


def in_cells(size: float, result: xr.Dataset, variable: str) -> str:
    """Return the size of a change in some cells, without its sign, in the terms of the mean's."""
    estimate = Estimate(abs(size), np.nan, np.nan, _units_of_data(result, variable))
    return in_terms_of_change(estimate, result).text(signed=False)
