"""Draw any kind of time label on a numeric axis."""

from typing import Any

import numpy as np
import xarray as xr

from ..._input.cf.calendar import usual_step
from ..._input.cf.dates import time_unit
from ..._input.steps import read_steps, step_in_years
from ..results import reading
from ..results.time_places import as_years, time_places
from ..text import literal

#: The points that a character of a tick's label takes along an axis, with its share of the gap.
_CHARACTER_WIDTH = 7.5
#: Dates that span fewer years than this are written out, and not as whole years.
_FEWEST_YEARS = 4


class TimeScale:
    """Dates of any calendar become decimal years, numbers stay, and other labels are counted.

    `values` are the places of a result's steps, and `order` sorts them from earliest to latest.
    """

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result
        self.labels, places = reading.time_labels(result), time_places(result)
        self.values, self.order = places.values, places.order
        self.dates, self.numeric = places.are_dates, places.are_numbers
        #: -1 if larger places are earlier, as ages are, and else 1.
        self.direction = places.direction
        coordinate = result[result.attrs["time_dim"]]
        name = coordinate.attrs.get("units", coordinate.name)
        self.title = "Time" if self.dates else literal("Time" if name == "time" else name)

    def __call__(self, label: Any) -> float:
        """Return the place of a time label on the axis."""
        label = np.asarray(label)[()]
        if (steps := np.flatnonzero(self.labels == label)).size:
            return float(self.values[steps[0]])
        # The label lies outside a result that was cropped.
        return float(as_years(label) if self.dates else label if self.numeric else np.nan)

    def nearest_step(self, place: float) -> int:
        """Return the position of the step that is nearest to a place on the axis."""
        return int(np.abs(self.values - place).argmin())

    def name(self, step: int) -> str:
        """Return the label of the step at a position, as text."""
        return reading.when(self._result, self.labels[step])

    def recovery_of(self, change: xr.Dataset) -> float:
        """Return the place by which half of a change has gone, or NaN if it lasts."""
        if "change_recovery" not in change or change["change_recovery"].isnull():
            return np.nan
        recovery = change["change_recovery"].values
        if self.dates and recovery.dtype.kind == "f":  # cftime's are stored as decimal years
            return float(recovery)
        if self.labels.dtype.kind not in "mMiuf" and not self.dates:  # it is a position
            return float(recovery)
        return self(recovery)

    @property
    def trend_units_per_place(self) -> float:
        """How many of the time units of a trend make one unit of this axis. NaN if unknown."""
        per = self._result.attrs.get("trend_per")
        if per != "year":
            return 1.0 if not self.dates and (self.numeric or per == "step") else np.nan
        dim = self._result.attrs["time_dim"]
        if self.dates or (self.numeric and time_unit(self._result[dim].attrs) == "year"):
            return 1.0
        step = step_in_years(read_steps(self._result, dim))
        return step / usual_step(np.sort(self.values)) if step else np.nan

    def frame(self, ax: Any) -> None:
        """Make this the x axis, with the past on the left."""
        ax.set(xlabel=self.title, xlim=self.values[self.order[[0, -1]]])
        ax.spines[["top", "right"]].set_visible(False)
        self.mark(ax.xaxis, self.values.min(), self.values.max())

    def mark(self, axis: Any, low: float, high: float) -> None:
        """Put readable ticks between `low` and `high` on a matplotlib axis."""
        from matplotlib.ticker import MaxNLocator, StrMethodFormatter

        if self.numeric or (self.dates and high - low >= _FEWEST_YEARS):
            longest = max(len(f"{end:.0f}") for end in (low, high))
            gaps = int(np.clip(_labels_that_fit(axis, longest + 1), 2, 8))
            axis.set_major_locator(MaxNLocator(gaps, steps=[1, 2, 5, 10], integer=True))
            axis.set_major_formatter(StrMethodFormatter("{x:.10g}"))
            return
        n_ticks = int(np.clip(_labels_that_fit(axis, len(self.name(0))), 2, 5))
        steps = np.unique([self.nearest_step(place) for place in np.linspace(low, high, n_ticks)])
        # Beside a gap in the record, the steps nearest to two places may be close together.
        spacing = 0.75 * (high - low) / (n_ticks - 1)
        ticks: list[int] = []
        for step in steps[np.argsort(self.values[steps])]:
            if not ticks or self.values[step] - self.values[ticks[-1]] >= spacing:
                ticks.append(step)
        axis.set_ticks(self.values[ticks], [literal(self.name(step)) for step in ticks])


def _labels_that_fit(axis: Any, n_characters: int) -> float:
    """Return how many labels of a length fit side by side along a matplotlib axis."""
    if axis.axis_name == "y":
        return 5
    points = 72 * axis.axes.bbox.width / axis.axes.figure.dpi
    return float(points / (_CHARACTER_WIDTH * n_characters))
