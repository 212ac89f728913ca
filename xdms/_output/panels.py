"""What every panel of a figure needs."""

from types import ModuleType
from typing import TYPE_CHECKING

from .._shared.extras import require
from .text import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def pyplot() -> ModuleType:
    return require("matplotlib.pyplot", "plot", "Plotting")


def given_or_new(ax: "Axes | None") -> "Axes":
    return pyplot().subplots(figsize=(7, 3.6), layout="constrained")[1] if ax is None else ax


def title(ax: "Axes", *lines: str) -> None:
    text = literal("\n".join(filter(None, lines)))
    ax.set_title(text, loc="left", fontsize="medium", wrap=True)
