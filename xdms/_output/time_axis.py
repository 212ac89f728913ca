"""Draw any kind of time label on a numeric axis."""

from typing import Any

import numpy as np

from .._types import Array
from .reading import time_text
from .text import literal


def _as_years(label: Any) -> float:
    if isinstance(label, np.datetime64):
        year = label.astype("M8[Y]")
        length = (year + np.timedelta64(1, "Y")).astype("M8[s]") - year.astype("M8[s]")
        return 1970 + year.astype(int) + (label - year) / length
    start = label.replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    return label.year + (label - start) / (start.replace(year=label.year + 1 or 1) - start)


class TimeScale:
    """Dates of any calendar become decimal years, numbers stay, and other labels are counted."""

    def __init__(self, labels: Array) -> None:
        self.labels = labels
        self.dates = labels.dtype.kind == "M" or hasattr(labels[0], "calendar")
        self.numeric = labels.dtype.kind in "iuf"
        if self.dates:
            self.values = np.array([_as_years(label) for label in labels])
        else:
            self.values = np.array(labels if self.numeric else np.arange(labels.size), float)

    def __call__(self, label: Any) -> float:
        if self.dates or self.numeric:  # the label may lie outside a result that was cropped
            return float(_as_years(np.asarray(label)[()]) if self.dates else label)
        return float(self.values[np.flatnonzero(self.labels == label)[0]])

    def mark(self, axis: Any, low: float, high: float) -> None:
        """Put readable ticks between `low` and `high` on a matplotlib axis."""
        from matplotlib.ticker import MaxNLocator, StrMethodFormatter

        if self.numeric or (self.dates and high - low >= 4):
            axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
            axis.set_major_formatter(StrMethodFormatter("{x:.10g}"))
            return
        count = 5 if len(time_text(self.labels[0], self.labels)) <= 10 else 3
        places = np.linspace(low, high, count)
        ticks = np.unique([np.abs(self.values - at).argmin() for at in places])
        axis.set_ticks(
            self.values[ticks], [literal(time_text(self.labels[i], self.labels)) for i in ticks]
        )
