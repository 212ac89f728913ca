"""Dates that are spread over several coordinates, as after stacking years and months."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from .._shared.types import Array
from .cf import clocks

#: The names that a coordinate may have, for each component of a date.
_SPELLINGS = {
    "year": ("year", "years", "yr"),
    "month": ("month", "months", "mon"),
    "quarter": ("quarter",),
    "day": ("day", "days"),
    "dayofyear": ("dayofyear", "day_of_year", "doy"),
    "hour": ("hour", "hours"),
}
_COMPONENT_NAMED = {name: component for component, names in _SPELLINGS.items() for name in names}
#: The sets of components that make a date.
_DATES = (
    {"year", "month"},
    {"year", "quarter"},
    {"year", "month", "day"},
    {"year", "month", "day", "hour"},
    {"year", "dayofyear"},
    {"year", "dayofyear", "hour"},
)


def _assemble(numbers: dict[str, Array]) -> Array | None:
    """Return the dates that have these components, or None if one of them does not exist."""
    years = (numbers["year"] - 1970).astype("M8[Y]")
    month = 3 * numbers["quarter"] - 2 if "quarter" in numbers else numbers.get("month", 1)
    months = years + np.asarray(month - 1, "m8[M]")
    days = months + np.asarray(numbers.get("day", numbers.get("dayofyear", 1)) - 1, "m8[D]")
    if (days.astype("M8[Y]") != years).any():
        return None
    if "day" in numbers and (days.astype("M8[M]") != months).any():
        return None
    return (days + np.asarray(numbers.get("hour", 0), "m8[h]")).astype("M8[s]")


def _dates_from(dataset: xr.Dataset, names: list[Hashable]) -> Array | None:
    """Return the dates that these coordinates spell together, if no two steps get the same."""
    columns = {
        _COMPONENT_NAMED.get(str(name).lower(), ""): dataset.variables[name] for name in names
    }
    if set(columns) not in _DATES or any(
        column.dtype.kind not in "iuf" for column in columns.values()
    ):
        return None
    numbers = {component: column.values for component, column in columns.items()}
    if any((values != np.rint(values)).any() for values in numbers.values()):
        return None
    dates = _assemble({component: values.astype(np.int64) for component, values in numbers.items()})
    return dates if dates is not None and np.unique(dates).size == dates.size else None


def with_dates(dataset: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """Return the Dataset with dates along `dim`, if it has only their components.

    Those may be the levels of an index, or coordinates along a dimension that has no labels.
    """
    index = dataset.indexes.get(dim)
    if index is not None and index.nlevels > 1:
        names = list(index.names)
    elif dim not in dataset.variables and not clocks.auxiliary_names(dataset, dim):
        along = [name for name in dataset.coords if dataset.variables[name].dims == (dim,)]
        names = [name for name in along if str(name).lower() in _COMPONENT_NAMED]
    else:
        return dataset
    dates = _dates_from(dataset, names)
    if dates is None:
        return dataset
    unstacked = dataset if index is None else dataset.reset_index(dim)
    return unstacked.assign_coords({dim: dates})
