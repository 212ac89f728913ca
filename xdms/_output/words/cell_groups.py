"""How large a change is: medians over the cells that rose, and over those that fell."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._shared.flags import LEVEL, ChangeShape
from ..results import reading
from . import finding


class Group(NamedTuple):
    """Some of one variable's cells, in each entry of a result."""

    result: xr.Dataset
    variable: str
    cells: xr.DataArray

    @property
    def _dims(self) -> list[Hashable]:
        other = (*reading.batch_dims(self.result), "change")
        return [dim for dim in self.cells.dims if dim not in other]

    @property
    def size(self) -> xr.DataArray:
        return self.cells.astype(int).sum(self._dims)

    def median(self, name: str) -> xr.DataArray:
        values = reading.cell_map(self.result, name, self.variable).where(self.cells)
        if not (values.size and self._dims):
            return values.sum(self._dims, skipna=False, keep_attrs=True)
        empty = values.isnull().all(self._dims)  # of which NumPy would warn
        return values.where(~empty, 0).median(self._dims, keep_attrs=True).where(~empty)


class Groups(NamedTuple):
    tested: Group
    rising: Group
    falling: Group


def groups(result: xr.Dataset, variable: str, name: str) -> Groups:
    """By the sign of the map `name`, in the cells whose q-value is at most 5%."""
    rates, values = (reading.cell_map(result, own, variable) for own in ("cell_qvalue", name))
    chosen = (rates.notnull(), (rates <= LEVEL) & (values > 0), (rates <= LEVEL) & (values < 0))
    return Groups(*(Group(result, variable, own) for own in chosen))


def is_in_timing(change: xr.Dataset, variable: str) -> bool:
    """Whether a seasonal cycle moved more than it grew: in radians, against in proportion."""
    if not finding.has_map(change, "timing_shift") or not finding.has_map(change, "overall_mean"):
        return False
    rates = reading.cell_map(change, "cell_qvalue", variable)
    changed = rates <= LEVEL if (rates <= LEVEL).any() else rates.notnull()
    if not changed.any():
        return False
    days, growth = (
        float(abs(reading.cell_map(change, name, variable)).where(changed).mean())
        for name in ("timing_shift", finding.step_map(change))
    )
    amplitude = float(reading.cell_map(change, "overall_mean", variable).mean())
    return 2 * np.pi * days / float(change.attrs.get("cycle_days", 365.25)) * amplitude > growth


def leading_map(change: xr.Dataset, variable: str) -> str:
    """The per-cell variable that says best how much changed."""
    if is_in_timing(change, variable):
        return "timing_shift"
    gradual = finding.shape_described(change) == ChangeShape.GRADUAL
    return (
        "field_drift"
        if gradual and finding.has_map(change, "field_drift")
        else finding.step_map(change)
    )
