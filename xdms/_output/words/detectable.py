"""What a record without a finding could have shown, unless saying so would reassure falsely."""

import numpy as np
import xarray as xr

from ..._shared.types import Array
from ..figures.time_axis import TimeScale
from ..methods import BASELINES
from ..results import reading
from ..text import quantity
from . import finding

#: The ends of a record differ beyond plain noise if they are this many standard errors apart.
_BEYOND_NOISE = 2.0
_NO_ALL_CLEAR = "This does not show that nothing changed:"


def _movement(time: Array, level: Array) -> float:
    """Return the most of a line's rise, the range of the fifths, and the ends' clear difference."""
    if level.size < 10:
        return 0.0
    rise = abs(np.polyfit((time - time[0]) / np.ptp(time), level, 1)[0])
    of_fifths = np.ptp([fifth.mean() for fifth in np.array_split(level, 5)])
    tenth = level.size // 10
    of_ends = abs(level[-tenth:].mean() - level[:tenth].mean())
    is_clear = of_ends > _BEYOND_NOISE * np.diff(level).std() / np.sqrt(tenth)
    return float(max(rise, of_fifths, of_ends if is_clear else 0))


def _movement_of(result: xr.Dataset, variable: str) -> float:
    """Return how far a variable's mean moves, beyond any trends and covariates that were fitted."""
    if not finding.has_map(result, "overall_mean") or not reading.time_labels(result).ndim:
        return 0.0
    mean = reading.cell_map(result, "overall_mean", variable)
    if finding.on_top(result):
        mean = mean - reading.cell_map(result, "overall_fit", variable)
    scale = TimeScale(result)
    level = mean.values[scale.order].astype(float)
    known = np.isfinite(level)
    return _movement(scale.values[scale.order][known], level[known])


def _in_a_typical_cell(result: xr.Dataset, variable: str) -> float:
    """Return `detectable_shift` in the units of a variable, or NaN if its spread is not known."""
    if not finding.has_map(result, "cell_std"):
        return np.nan
    spread = reading.cell_map(result, "cell_std", variable)
    return float(result["detectable_shift"] * spread.median()) if spread.count() else np.nan


def _amount(size: float, result: xr.Dataset, variable: str) -> str:
    return quantity(size, finding.units(reading.cell_map(result, "cell_std", variable)), ".2g")


def in_words(result: xr.Dataset) -> list[str]:
    """Return the line that follows "No change found", if there is one."""
    if "detectable_shift" not in result:
        if result.attrs["calibration"] == "bootstrap" or result.attrs["method"] in BASELINES:
            return []
        return ["To learn how large a step the record could show, use calibration='auto'."]
    if not np.isfinite(size := float(result["detectable_shift"])):
        return [
            f"{_NO_ALL_CLEAR} the record is too short, or its level wanders too much, to say how "
            "large a step it would show."
        ]
    variables = reading.names(result, "variables")
    for variable in variables:
        if (moves := _movement_of(result, variable)) > _in_a_typical_cell(result, variable):
            level = f"the level of {variable}" if len(variables) > 1 else "the level"
            amount = _amount(moves, result, variable)
            return [f"{_NO_ALL_CLEAR} {level} moves by about {amount} within the record."]
    is_field = result["n_features"] > 1
    digits = f"{size:#.2g}".rstrip(".") if size < 99 else quantity(size, "", ".2g")
    step = f"a step of {digits} standard deviations{' in all cells' if is_field else ''}"
    if len(variables) == 1 and np.isfinite(typical := _in_a_typical_cell(result, variables[0])):
        where = " in a typical cell" if is_field else ""
        step += f" ({_amount(typical, result, variables[0])}{where})"
    who = "test() on this record" if reading.is_segmentation(result) else "This record"
    return [f"{who} would show {step} 4 times in 5. A smaller one may have been missed."]
