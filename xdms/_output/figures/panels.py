"""What all panels share: titles, letters, legends, colour bars, and their places on the page."""

import math
import textwrap
from string import ascii_lowercase
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._shared.extras import require
from ..text import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.text import Text


#: In inches. At a journal's column width, such a figure's text is still 7 points high.
WIDTH = 5.0
#: The heights in inches of a panel of data, and of one of evidence.
SERIES_HEIGHT, EVIDENCE_HEIGHT = 1.6, 1.15
#: The heights in inches of a line of a title, and of an x axis's labels.
_LINE, _LABELS = 0.19, 0.4
#: The inches that a map's labels and colour bar take of its column's width.
_BESIDE = 1.8
#: The characters that fit above one of two maps, and along the y axis of a panel of data.
_NARROW_TITLE, AXIS_TITLE = 38, 19
#: The characters of a title that fit in an inch.
_CHARACTERS_AN_INCH = 12
#: The height over the width of a panel over cells that has no proportions of its own.
_FREE_PROPORTIONS = 0.55
#: The share of a panel's range that is added on top for each row of its legend.
_LEGEND_ROW = 0.2
#: An axis whose largest number lies between these is written without exponents.
_PLAIN_NUMBERS = (1e-3, 1e8)
#: From this size, the digits of a tick are grouped in threes.
_GROUPED_FROM = 1e5


def pyplot() -> ModuleType:
    """Return matplotlib's pyplot, or raise an error that says how to install it."""
    return require("matplotlib.pyplot", "plot", "Plotting")


def given_or_new(ax: "Axes | None") -> "Axes":
    """Return `ax`, or else the axes of a new figure."""
    if ax is not None:
        return ax
    _, new = pyplot().subplots(figsize=(WIDTH, 3.2), layout="constrained")
    return new


def plain_numbers(axis: Any) -> None:
    """Write each tick's whole number, so that no offset or factor stands at the axis's end."""
    from matplotlib.ticker import ScalarFormatter

    if not isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
        return  # the user chose another scale
    largest = float(np.abs(axis.get_view_interval()).max())
    if _GROUPED_FROM <= largest < _PLAIN_NUMBERS[1]:
        axis.set_major_formatter("{x:,.12g}")
        return
    if _PLAIN_NUMBERS[0] <= largest < _PLAIN_NUMBERS[1]:
        formatter.set_useOffset(False)
        formatter.set_scientific(False)
        return

    def with_exponent(value: float, _position: int) -> str:
        if abs(value) <= 1e-12 * largest:
            return "0"
        return np.format_float_scientific(value, 9, trim="-", exp_digits=1).replace("e+", "e")

    axis.set_major_formatter(with_exponent)


def legend(ax: "Axes") -> None:
    """Add a legend of two columns at the top, and make room for it above what is drawn."""
    _, labels = ax.get_legend_handles_labels()
    rows = math.ceil(len(labels) / 2)
    low, high = ax.get_ylim()
    share = _LEGEND_ROW * (1.5 if low == 0 else 1)  # a panel of evidence is the lower one
    ax.set_ylim(low, high + share * rows * (high - low))
    spacing = {"borderaxespad": 0.1, "borderpad": 0.2, "handlelength": 1.3, "columnspacing": 1.0}
    spacing |= {"labelspacing": 0.2, "handletextpad": 0.5}
    box = ax.legend(loc="upper left", ncols=2, fontsize="small", edgecolor="none", **spacing)
    box.get_frame().set_alpha(1)  # or a date's line would run through the words
    box.set_in_layout(False)  # or a wide one would narrow all panels


def colour_bar(ax: "Axes", drawn: Any, label: str, extend: str = "neither") -> Any:
    """Add a colour bar that is about as high as the map, whatever its proportions."""
    room = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    shrink = 1.0
    if ax.get_aspect() != "auto" or ax.get_box_aspect():
        shrink = float(np.clip(0.8 * proportions(ax) * room.width / room.height, 0.4, 0.9))
    slimness = max(30 * proportions(ax), 10)
    bar = ax.figure.colorbar(
        drawn, ax=ax, label=label, pad=0.02, extend=extend, shrink=shrink, aspect=slimness
    )
    plain_numbers(bar.ax.yaxis)
    return bar


def wrapped(text: str, width: int) -> str:
    """Return the text in lines of at most `width`. A long name is broken at its underscores."""
    lines = []
    for line in text.splitlines():
        lines += textwrap.wrap(line.replace("_", "_\v"), width, replace_whitespace=False)
    return "\n".join(lines).replace("\v", "")


def proportions(ax: "Axes") -> float:
    """Return a map's height over its width."""
    if ax.get_aspect() != "auto":
        return float(np.clip(ax.get_data_ratio(), 0.2, 1))
    return ax.get_box_aspect() or _FREE_PROPORTIONS


def title(ax: "Axes", *lines: str) -> "Text":
    """Set the lines that are not empty as a title on the left."""
    text = literal("\n".join(filter(None, lines)))
    return ax.set_title(text, loc="left", fontsize="medium", wrap=True)


def _title_as_given(ax: "Axes") -> str:
    """Return a panel's title without the escapes that `title` has added."""
    return ax.get_title("left").replace(r"\$", "$")


def _add_letter(ax: "Axes", letter: str) -> None:
    """Put a panel's letter to the left of its title's first line."""
    heading = title(ax, _title_as_given(ax) or " ")
    ax.annotate(
        f"({letter})",
        xy=(0, 1),
        xycoords=heading,
        xytext=(-5, 0),
        textcoords="offset points",
        ha="right",
        va="top",
        fontweight="bold",
        annotation_clip=False,
    ).set_in_layout(False)


class Sheet:
    """A figure with panels over time, one above the other, and then maps in `columns`.

    `heights` are those of the panels over time, in inches.
    """

    def __init__(self, heights: list[float], n_maps: int, columns: int) -> None:
        self._heights, self._columns = heights, columns
        self._width = WIDTH * (1 + 0.6 * (columns - 1))
        n_rows_of_maps = math.ceil(n_maps / columns)
        self.figure = pyplot().figure(figsize=(self._width, 1), layout="constrained")
        self._grid = self.figure.add_gridspec(len(heights) + n_rows_of_maps, columns)
        self._timelines: list[Axes] = []
        self._maps: list[Axes] = []

    def over_time(self) -> "Axes":
        """Return the axes for the next panel over time."""
        self._timelines.append(self.figure.add_subplot(self._grid[len(self._timelines), :]))
        return self._timelines[-1]

    def map(self, projection: Any) -> "Axes":
        """Return the axes for the next map."""
        row, column = divmod(len(self._maps), self._columns)
        place = self._grid[len(self._heights) + row, column]
        self._maps.append(self.figure.add_subplot(place, projection=projection))
        return self._maps[-1]

    def finish(self, footnote: str = "") -> "Figure":
        """Letter the panels, give each row the height that it needs, and return the figure."""
        for ax in self._timelines[:-1]:
            ax.set_xlabel("")
            ax.tick_params(labelbottom=False)
        if self._columns > 1:
            for ax in self._maps:
                title(ax, wrapped(_title_as_given(ax), _NARROW_TITLE))
        if len(panels := self._timelines + self._maps) > 1:
            for ax, letter in zip(panels, ascii_lowercase, strict=False):
                _add_letter(ax, letter)
        if footnote:
            self.figure.supxlabel(footnote, fontsize="small", wrap=True)
        self._set_heights(footnote)
        self.figure.align_ylabels(self._timelines)
        if len(self._maps) > 1:  # maps keep their proportions, so one round leaves labels touching
            self.figure.draw_without_rendering()
        return self.figure

    def _set_heights(self, footnote: str) -> None:
        """Give each row its height, and make the figure tall enough for them and for all text."""
        starts = range(0, len(self._maps), self._columns)
        rows_of_maps = [self._maps[start : start + self._columns] for start in starts]
        map_width = self._width / self._columns - _BESIDE
        heights = self._heights + [map_width * max(map(proportions, row)) for row in rows_of_maps]
        self._grid.set_height_ratios(heights)

        leftmost = self._timelines + [row[0] for row in rows_of_maps]
        texts = [*(ax.get_title("left") for ax in leftmost), self.figure.get_suptitle(), footnote]
        lines = [line for text in texts for line in text.splitlines()]
        n_lines = sum(1 + len(line) // (_CHARACTERS_AN_INCH * self._width) for line in lines)
        labels = _LABELS * (bool(self._timelines) + len(rows_of_maps)) + 0.1 * len(heights)
        for row in rows_of_maps:  # names are set at an angle, so long ones take more height
            turned = [name.get_text() for name in row[0].get_xticklabels() if name.get_rotation()]
            longest = max(map(len, turned), default=0)
            labels += 0.055 * max(longest - 6, 0)
        self.figure.set_figheight(sum(heights) + _LINE * n_lines + labels)
