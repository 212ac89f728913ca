"""Measure a change by medians over the cells that rose, and over those that fell."""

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
    #: Whether each cell belongs to the group.
    cells: xr.DataArray

    @property
    def _cell_dims(self) -> list[Hashable]:
        row_dims = (*reading.batch_dims(self.result), "change")
        return [dim for dim in self.cells.dims if dim not in row_dims]

    @property
    def size(self) -> xr.DataArray:
        """The number of cells in the group, for each entry and change."""
        return self.cells.astype(int).sum(self._cell_dims)

    def median(self, name: str) -> xr.DataArray:
        """Return the median of the map `name` over the group, which is NaN if that is empty."""
        values = reading.cell_map(self.result, name, self.variable).where(self.cells)
        if not (values.size and self._cell_dims):
            return values.sum(self._cell_dims, skipna=False, keep_attrs=True)
        empty = values.isnull().all(self._cell_dims)  # of which NumPy would warn
        return values.where(~empty, 0).median(self._cell_dims, keep_attrs=True).where(~empty)


class Groups(NamedTuple):
    """All cells that were tested, and those that rose and that fell significantly."""

    tested: Group
    rising: Group
    falling: Group


def groups(result: xr.Dataset, variable: str, name: str) -> Groups:
    """Return a variable's cells, with the significant ones split by the sign of the map `name`."""
    qvalues = reading.cell_map(result, "cell_qvalue", variable)
    shifts = reading.cell_map(result, name, variable)
    return Groups(
        tested=Group(result, variable, qvalues.notnull()),
        rising=Group(result, variable, (qvalues <= LEVEL) & (shifts > 0)),
        falling=Group(result, variable, (qvalues <= LEVEL) & (shifts < 0)),
    )


def is_in_timing(change: xr.Dataset, variable: str) -> bool:
    """Return whether a seasonal cycle moved in time more than it grew or shrank.

    A delay alters the values by about 2π × delay / cycle's length × amplitude, and that is compared
    with the change in amplitude.
    """
    if not finding.has_map(change, "timing_shift") or not finding.has_map(change, "overall_mean"):
        return False
    qvalues = reading.cell_map(change, "cell_qvalue", variable)
    changed = qvalues <= LEVEL if (qvalues <= LEVEL).any() else qvalues.notnull()
    if not changed.any():
        return False
    days, growth = (
        float(abs(reading.cell_map(change, name, variable)).where(changed).mean())
        for name in ("timing_shift", finding.step_map(change))
    )
    amplitude = float(reading.cell_map(change, "overall_mean", variable).mean())
    return 2 * np.pi * days / float(change.attrs.get("cycle_days", 365.25)) * amplitude > growth


def leading_map(change: xr.Dataset, variable: str) -> str:
    """Return the name of the map that says best how much changed."""
    if is_in_timing(change, variable):
        return "timing_shift"
    is_gradual = finding.shape_described(change) == ChangeShape.GRADUAL
    if is_gradual and finding.has_map(change, "field_drift"):
        return "field_drift"
    return finding.step_map(change)
