"""The panel of the evidence for a change at each date, with the level that it had to reach."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ..._shared.flags import LEVEL
from ..._shared.types import Array
from ..results import reading, schema
from ..words import finding
from . import panels, timelines
from .time_axis import TimeScale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STRONGEST_COLOUR, _ALL_COLOUR = "#D55E00", "#0072B2"
#: A level is read between two cells' scores only if they differ by under this share.
_WIDEST_BRACKET = 0.05
#: P-values this near to 0 or 1 have lost their digits.
_ROUNDING = 1e-9


def _of_all_cells(result: xr.Dataset, name: str) -> Array:
    """Return the map `name` of all tested variables, as one array over (cell)."""
    variables = reading.names(result, "variables")
    return np.concatenate([reading.cell_map(result, name, v).values.ravel() for v in variables])


def _level_by_gumbel_law(scores: Array, pvalues: Array) -> float | None:
    """Return the score with p = 5%, if −log(−log(1 − p)) is a straight line in the scores."""
    usable = (pvalues > _ROUNDING) & (pvalues < 1 - _ROUNDING)
    if np.unique(pvalues[usable]).size < 3:
        return None
    reduced = -np.log(-np.log1p(-pvalues[usable]))
    line = np.polynomial.Polynomial.fit(reduced, scores[usable], 1)
    if not np.allclose(line(reduced), scores[usable], rtol=1e-4):
        return None
    return float(line(-np.log(-np.log1p(-LEVEL))))


def _level_between_cells(scores: Array, pvalues: Array) -> float | None:
    """Return the score that parts the significant cells from the rest, if it does so closely."""
    passed, failed = scores[pvalues <= LEVEL], scores[pvalues > LEVEL]
    if not passed.size or not failed.size:
        return None
    if not 0 <= passed.min() - failed.max() <= _WIDEST_BRACKET * passed.min():
        return None
    return float(passed.min() + failed.max()) / 2


def threshold(result: xr.Dataset) -> float | None:
    """Return the score that the strongest cell had to reach at the 5% level, if it is known."""
    if "evidence_threshold" in result:
        stored = float(result["evidence_threshold"])
        return stored if np.isfinite(stored) else None
    if not finding.has_map(result, "cell_statistic"):
        return None
    scores, pvalues = _of_all_cells(result, "cell_statistic"), _of_all_cells(result, "cell_pvalue")
    return _level_by_gumbel_law(scores, pvalues) or _level_between_cells(scores, pvalues)


def _stays_below_its_level(result: xr.Dataset) -> bool:
    """Return whether a test found a change although no cell's score reaches the 5% level."""
    level = threshold(result)
    if level is None or reading.is_segmentation(result):
        return False
    return bool(result["pvalue"] <= LEVEL and result["max_profile"].max() < level)


def caption(result: xr.Dataset) -> str:
    """Return the lines that say what the curves are evidence of, and what else a p-value weighs."""
    what = "a step" if finding.kind(result) == "mean" else "a change"
    besides = []
    if result["n_features"] > 1:
        besides.append("the sum over cells")
    if "pvalue_gradual" in result and result["pvalue_gradual"].notnull():
        besides.append("gradual shapes")
    if not besides:
        return f"Evidence for {what} at each date"
    if _stays_below_its_level(result):
        return (
            f"For {what} at each date. None reaches the\n5% level, but the p-value also weighs\n"
            + " and ".join(besides)
        )
    return f"For {what} at each date. The p-value also\nweighs {' and '.join(besides)}"


def _scored_steps(result: xr.Dataset, time: TimeScale) -> Array:
    """Return the positions of the steps to draw, in order.

    The bootstrap stores 0 for the dates at either end that it did not score.
    """
    scores = result["max_profile"].values[time.order]
    if result.attrs["calibration"] == "bootstrap" and (scored := np.flatnonzero(scores > 0)).size:
        return time.order[scored[0] : scored[-1] + 1]
    return time.order[np.isfinite(scores).argmax() :]


def draw(ax: "Axes", result: xr.Dataset, time: TimeScale) -> None:
    """Draw the score of the strongest cell and of all cells at each date, and the 5% level."""
    steps = _scored_steps(result, time)
    places, strongest = time.values[steps], result["max_profile"].values[steps]
    is_field = bool(result["n_features"] > 1)
    label = "strongest cell" if is_field else "score at each date"
    ax.plot(places, strongest, color=_STRONGEST_COLOUR, linewidth=1.4, label=label)
    highest = np.nanmax(strongest, initial=0)
    if is_field:
        typical = np.sqrt(result["sum_profile"].values[steps] / int(result["n_features"]))
        label = "all cells (RMS)"
        ax.plot(places, typical, color=_ALL_COLOUR, linewidth=1.4, label=label)
        highest = np.nanmax(typical, initial=highest)
    timelines.mark_changes(ax, result, time)
    if (level := threshold(result)) is not None:
        label = "5% level for the strongest" if is_field else "5% level"
        if "evidence_threshold" in result:  # which is worked out for a step at mid-record
            label = "5% level for one cell, roughly" if is_field else "5% level, roughly"
        style = {"color": _STRONGEST_COLOUR, "linewidth": 0.9, "linestyle": (0, (4, 2))}
        ax.plot(places, np.full(places.size, level), label=label, **style)  # type: ignore[arg-type]
        highest = max(highest, level)

    score = schema.score_name(result.attrs["calibration"], finding.kind(result))
    ax.set_ylabel(f"Evidence\n({score.split()[-1]})")  # there is room for its last word only
    ax.set_ylim(0, 1.05 * highest or 1)
    panels.plain_numbers(ax.yaxis)
    if is_field or level is not None:
        panels.legend(ax)
    time.frame(ax)
