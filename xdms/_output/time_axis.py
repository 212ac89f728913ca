"""Draw any kind of time label on a numeric axis."""

from typing import Any

import numpy as np
import xarray as xr

from . import reading
from .text import literal


def _as_years(label: Any) -> float:
    if isinstance(label, np.datetime64):
        year = label.astype("M8[Y]")
        length = (year + np.timedelta64(1, "Y")).astype("M8[s]") - year.astype("M8[s]")
        return 1970 + year.astype(int) + (label - year) / length
    start = label.replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    return label.year + (label - start) / (start.replace(year=label.year + 1 or 1) - start)


class TimeScale:
    """Dates of any calendar become decimal years, numbers stay, and other labels are counted.

    `values` are the places of a result's steps, and `order` sorts them from earliest to latest.
    """

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result
        self.labels, places = reading.time_labels(result), reading.period_labels(result)
        self.dates = places.dtype.kind == "M" or hasattr(places[0], "calendar")
        self.numeric = places.dtype.kind in "iuf"
        if self.dates:
            self.values = np.array([_as_years(place) for place in places])
        else:
            self.values = np.array(places if self.numeric else np.arange(places.size), float)
        self.order = np.argsort(-self.values if reading.runs_backwards(result) else self.values)
        coordinate = result[result.attrs["time_dim"]]
        name = coordinate.attrs.get("units", coordinate.name)
        self.title = "Time" if self.dates else literal("Time" if name == "time" else name)

    def __call__(self, label: Any) -> float:
        label = np.asarray(label)[()]
        if (steps := np.flatnonzero(self.labels == label)).size:
            return float(self.values[steps[0]])
        # The label lies outside a result that was cropped.
        return float(_as_years(label) if self.dates else label if self.numeric else np.nan)

    def frame(self, ax: Any) -> None:
        """Make this the x axis, with the past on the left."""
        ax.set(xlabel=self.title, xlim=self.values[self.order[[0, -1]]])
        ax.spines[["top", "right"]].set_visible(False)
        self.mark(ax.xaxis, self.values.min(), self.values.max())

    def mark(self, axis: Any, low: float, high: float) -> None:
        """Put readable ticks between `low` and `high` on a matplotlib axis."""
        from matplotlib.ticker import MaxNLocator, StrMethodFormatter

        if self.numeric or (self.dates and high - low >= 4):
            axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
            axis.set_major_formatter(StrMethodFormatter("{x:.10g}"))
            return
        places = np.linspace(low, high, 5 if len(self._name(0)) <= 10 else 3)
        ticks = np.unique([np.abs(self.values - at).argmin() for at in places])
        axis.set_ticks(self.values[ticks], [self._name(step) for step in ticks])

    def _name(self, step: int) -> str:
        return literal(reading.when(self._result, self.labels[step]))
