"""What a record without a finding could have shown, unless saying so would reassure falsely."""

import numpy as np
import xarray as xr

from ..._shared.types import Array
from ..results import reading
from ..results.time_places import time_places
from ..text import quantity
from . import finding

#: The ends of a record differ beyond plain noise if they are this many standard errors apart.
#: The number is a judgement.
_BEYOND_NOISE = 2.0
_NO_ALL_CLEAR = "This does not show that nothing changed:"


def _movement(time: Array, level: Array) -> float:
    """Return how far a series moves, as the largest of three measures.

    They are the rise of its least-squares line, the range of the means of its fifths, and the
    difference between its first and its last tenth if that is beyond plain noise.
    """
    if level.size < 10:
        return 0.0
    slope, _ = np.polyfit((time - time[0]) / np.ptp(time), level, 1)
    rise = abs(slope)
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
    places = time_places(result)
    level = mean.values[places.order].astype(float)
    known = np.isfinite(level)
    return _movement(places.values[places.order][known], level[known])


def _in_a_typical_cell(result: xr.Dataset, variable: str) -> float:
    """Return `detectable_shift` in the units of a variable, or NaN if its spread is not known."""
    if not finding.has_map(result, "cell_std"):
        return np.nan
    spread = reading.cell_map(result, "cell_std", variable)
    return float(result["detectable_shift"] * spread.median()) if spread.count() else np.nan


def _amount(size: float, result: xr.Dataset, variable: str) -> str:
    """Return a size in the variable's units, to two digits."""
    return quantity(size, finding.units(reading.cell_map(result, "cell_std", variable)), ".2g")


def _larger_movement(result: xr.Dataset) -> str | None:
    """Return words for a level that moves by more than the step that the record would show."""
    variables = reading.names(result, "variables")
    for variable in variables:
        if (movement := _movement_of(result, variable)) > _in_a_typical_cell(result, variable):
            level = f"the level of {variable}" if len(variables) > 1 else "the level"
            return f"{level} moves by about {_amount(movement, result, variable)}"
    return None


def _step(result: xr.Dataset) -> str:
    """Return words such as "a step of 0.8 standard deviations in all cells"."""
    size, variables = float(result["detectable_shift"]), reading.names(result, "variables")
    is_field = result["n_features"] > 1
    digits = f"{size:#.2g}".rstrip(".") if size < 99 else quantity(size, "", ".2g")
    step = f"a step of {digits} standard deviations{' in all cells' if is_field else ''}"
    if len(variables) == 1 and np.isfinite(typical := _in_a_typical_cell(result, variables[0])):
        where = " in a typical cell" if is_field else ""
        step += f" ({_amount(typical, result, variables[0])}{where})"
    return step


def in_words(result: xr.Dataset) -> list[str]:
    """Return the line that follows "No change found", if there is one."""
    if "detectable_shift" not in result:
        if result.attrs["calibration"] == "bootstrap" or reading.is_comparison_test(result):
            return []
        return ["To learn how large a step the record could show, use calibration='auto'."]
    if not np.isfinite(float(result["detectable_shift"])):
        return [
            f"{_NO_ALL_CLEAR} the record is too short, or its level wanders too much, to say how "
            "large a step it would show."
        ]
    if movement := _larger_movement(result):
        return [f"{_NO_ALL_CLEAR} {movement} within the record."]
    who = "test() on this record" if reading.is_segmentation(result) else "This record"
    return [f"{who} would show {_step(result)} 4 times in 5. A smaller one may have been missed."]
