"""What every panel of a figure needs."""

import textwrap
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from .._shared.extras import require
from .text import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


#: In inches. At a journal's column width, such a figure's text is still 7 points high.
WIDTH = 5.0
#: The heights of a panel of data and of one of evidence, of a line of text, and of axis labels.
SERIES, EVIDENCE, _LINE, _LABELS = 1.4, 0.85, 0.19, 0.4
#: What a map's labels and colour bar take of its column's width.
_BESIDE = 1.45
#: The characters that fit above one of two maps, and along the y axis of a panel of data.
_NARROW_TITLE, AXIS_TITLE = 38, 19
#: The proportions of a panel over cells that has none of its own.
_FREE = 0.55


def pyplot() -> ModuleType:
    return require("matplotlib.pyplot", "plot", "Plotting")


def given_or_new(ax: "Axes | None") -> "Axes":
    return pyplot().subplots(figsize=(WIDTH, 3.2), layout="constrained")[1] if ax is None else ax


def colour_bar(ax: "Axes", drawn: Any, label: str, extend: str = "neither") -> Any:
    """About as high as the map, whatever its proportions."""
    room = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    is_free = ax.get_aspect() == "auto" and not ax.get_box_aspect()
    shrink = (
        1.0 if is_free else float(np.clip(0.8 * proportions(ax) * room.width / room.height, 0.4, 1))
    )
    slim = max(30 * proportions(ax), 10)
    return ax.figure.colorbar(
        drawn, ax=ax, label=label, pad=0.02, extend=extend, shrink=shrink, aspect=slim
    )


def wrapped(text: str, width: int) -> str:
    """A long name is broken at its underscores."""
    lines = (
        textwrap.wrap(line.replace("_", "_\v"), width, replace_whitespace=False)
        for line in text.splitlines()
    )
    return "\n".join(part for own in lines for part in own).replace("\v", "")


def proportions(ax: "Axes") -> float:
    """A map's height over its width."""
    if ax.get_aspect() != "auto":
        return float(np.clip(ax.get_data_ratio(), 0.2, 1))
    return ax.get_box_aspect() or _FREE


def title(ax: "Axes", *lines: str) -> None:
    text = literal("\n".join(filter(None, lines)))
    ax.set_title(text, loc="left", fontsize="medium", wrap=True)


class Sheet:
    """A figure with panels over time, one above the other, and then maps."""

    def __init__(self, heights: list[float], n_maps: int, columns: int) -> None:
        self._heights, self._columns = heights, columns
        self._width, rows = WIDTH * (1 + 0.6 * (columns - 1)), -(-n_maps // columns)
        self.figure = pyplot().figure(figsize=(self._width, 1), layout="constrained")
        self._grid = self.figure.add_gridspec(len(heights) + rows, columns)
        self._lines: list[Axes] = []
        self._maps: list[Axes] = []

    def over_time(self) -> "Axes":
        self._lines.append(self.figure.add_subplot(self._grid[len(self._lines), :]))
        return self._lines[-1]

    def map(self, projection: Any) -> "Axes":
        row, column = divmod(len(self._maps), self._columns)
        place = self._grid[len(self._heights) + row, column]
        self._maps.append(self.figure.add_subplot(place, projection=projection))
        return self._maps[-1]

    def finish(self, footnote: str = "") -> "Figure":
        """Give each row the height that its panels need."""
        for ax in self._lines[:-1]:
            ax.set_xlabel("")
            ax.tick_params(labelbottom=False)
        for ax in self._maps if self._columns > 1 else ():
            title(ax, wrapped(ax.get_title("left").replace(r"\$", "$"), _NARROW_TITLE))
        if footnote:
            self.figure.supxlabel(footnote, fontsize="small", wrap=True)
        rows = [self._maps[i : i + self._columns] for i in range(0, len(self._maps), self._columns)]
        across = self._width / self._columns - _BESIDE
        heights = self._heights + [across * max(map(proportions, row)) for row in rows]
        self._grid.set_height_ratios(heights)
        titles = [row[0].get_title("left") for row in [*([own] for own in self._lines), *rows]]
        texts = [*titles, self.figure.get_suptitle(), footnote]
        lines = sum(
            1 + len(line) // (13 * self._width) for own in texts for line in own.splitlines()
        )
        labels = _LABELS * (bool(self._lines) + len(rows)) + 0.1 * len(heights)
        for row in rows:  # names are set at an angle
            labels += 0.055 * max(
                [0, *(len(own.get_text()) - 6 for own in row[0].get_xticklabels())]
            )
        self.figure.set_figheight(sum(heights) + _LINE * lines + labels)
        self.figure.align_ylabels(self._lines)
        if self._columns > 1:  # maps keep their proportions, so one round leaves labels touching
            self.figure.draw_without_rendering()
        return self.figure
