"""What one test's p-values say of the whole record, and which cells show it."""

from enum import Enum
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._shared.flags import LEVEL, ChangeShape, Flag
from ..results import reading


class Verdict(Enum):
    """The three things that a result can say of a record."""

    #: `pvalue` is small: the change is more than natural variability explains.
    CHANGE = "change"
    #: Only `pvalue_short_memory` is small. Year-to-year noise cannot explain the change, but slow
    #: natural swings could.
    CHANGE_OR_SLOW_SWING = "change or slow swing"
    NO_CHANGE = "no change found"


#: What a table says in place of a verdict, for an entry of a batch without usable data.
NOT_TESTED = "not tested"


def level(result: xr.Dataset) -> float:
    """Return the level at which the whole record is judged."""
    return float(max(LEVEL, result.attrs.get("alpha", 0)))


def record_pvalue_name(result: xr.Dataset) -> str:
    """Return the name of the variable that holds the p-value of the whole record."""
    return "pvalue_record" if "pvalue_record" in result else "pvalue"


def _shows_a_change(result: xr.Dataset) -> xr.DataArray:
    """Return whether the whole record's p-value is small, or else that of each change or region."""
    return result[record_pvalue_name(result)] <= level(result)


def _exceeds_short_memory(result: xr.Dataset) -> xr.DataArray:
    """Return whether only slow noise of unknown strength could explain the record.

    A control run or an ensemble shows the slow noise, so those leave only two verdicts.
    """
    noise_is_known = "control_steps" in result.attrs or "n_members" in result.attrs
    if noise_is_known or "pvalue_short_memory" not in result:
        return xr.DataArray(False)
    return result["pvalue_short_memory"] <= level(result)


def of_record(result: xr.Dataset) -> Verdict:
    """Return the verdict of one entry of a result, on the record as a whole."""
    if _shows_a_change(result).any():
        return Verdict.CHANGE
    return Verdict.CHANGE_OR_SLOW_SWING if _exceeds_short_memory(result) else Verdict.NO_CHANGE


def of_entries(result: xr.Dataset) -> xr.DataArray:
    """Return the verdict of every entry of a batch, as text."""
    flags, changed = result["flags"].variable, _shows_a_change(result).variable
    changed = changed.any([dim for dim in changed.dims if dim not in flags.dims])
    conditions = {
        NOT_TESTED: (flags.astype(int) & int(Flag.NO_USABLE_DATA)) > 0,
        Verdict.CHANGE.value: changed,
        Verdict.CHANGE_OR_SLOW_SWING.value: _exceeds_short_memory(result).variable,
    }
    holds = [condition.set_dims(dict(flags.sizes)).values for condition in conditions.values()]
    words = np.select(holds, list(conditions), Verdict.NO_CHANGE.value)
    return xr.DataArray(words.astype(object), dims=flags.dims)


def fitted_shape(result: xr.Dataset) -> ChangeShape:
    """Return the shape that the sizes are for, whatever the verdict. A step is the default."""
    shape = result.get("fitted_shape", result.get("change_shape", ChangeShape.STEP))
    return ChangeShape(int(shape) or ChangeShape.STEP)


class Marked(NamedTuple):
    """The cells of one variable that count as changed."""

    cells: xr.DataArray
    #: The name of the map of q-values that they come from.
    source: str


def marked_cells(change: xr.Dataset, variable: str) -> Marked:
    """Return the cells that show a test's change, or one change of `segment`.

    A cell can be tested in two ways: for the change that was fitted to the field
    (`field_change_qvalue`), or alone, for a change at any date (`cell_qvalue`). The way that marks
    more cells is used, which for a widespread change is the first. For a step beside a drift it is
    always the first, since a cell's own test does not say whether it took part in the step.
    """
    by_cell_date = reading.cell_map(change, "cell_qvalue", variable) <= LEVEL
    if "field_change_qvalue" in change or f"{variable}_field_change_qvalue" in change:
        by_field = reading.cell_map(change, "field_change_qvalue", variable) <= LEVEL
        beside_drift = int(change.get("change_shapes", fitted_shape(change))) == ChangeShape.BOTH
        if beside_drift or by_field.sum() >= by_cell_date.sum():
            return Marked(by_field, "field_change_qvalue")
    return Marked(by_cell_date, "cell_qvalue")
