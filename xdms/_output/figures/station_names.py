"""Write the names of stations beside their markers on a map, as far as there is room.

Lengths are in typographic points, from the panel's lower left corner. A *box* is the array (left,
bottom, right, top) of the room that a marker or a text takes.
"""

from typing import Any

import numpy as np

from ..._shared.types import Array
from . import panels

#: The height of the letters. This and the next two were chosen by eye.
_FONT_SIZE = 6
#: The width of a letter over its height.
_LETTER_WIDTH = 0.68
#: The width and the height of a parallel's name, such as "60°N".
_SIZE_OF_PARALLEL = _FONT_SIZE * np.array([4, 1.3])


def _overlaps(box: Array, others: Array) -> bool:
    """Return whether a box overlaps any of the `others`, which are over (box, side)."""
    return bool(((others[:, :2] < box[2:]) & (box[:2] < others[:, 2:])).all(axis=1).any())


def _annotate(ax: Any, name: str, place: Array, offset: float) -> None:
    """Write a name `offset` to the right of a place on the map, or to its left if negative."""
    ax.annotate(
        name,
        tuple(place),
        xytext=(offset, 0),
        textcoords="offset points",
        ha="left" if offset > 0 else "right",
        va="center",
        fontsize=_FONT_SIZE,
        bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.3},
    ).set_in_layout(False)


def write(
    ax: Any, names: list[str], places: Array, values: Array, *, radius: float, width: float
) -> None:
    """Name each station on its right, or else on its left. Those with larger values go first.

    The `places` are over (station, x or y), in the units of the axes. `radius` is that of a marker,
    and `width` that of the panel.
    """
    panel_size = width * np.array([1, panels.proportions(ax)])
    centres = ax.transLimits.transform(places) * panel_size
    drawn = np.flatnonzero(np.isfinite(centres.sum(axis=1) + values))
    taken = np.hstack([centres[drawn] - radius, centres[drawn] + radius])
    for parallel in ax.texts:
        corner = ax.transLimits.transform(parallel.get_position()) * panel_size
        taken = np.vstack([taken, [*corner, *(corner + _SIZE_OF_PARALLEL)]])

    for station in drawn[np.argsort(-abs(values[drawn]), kind="stable")]:
        x, y = centres[station]
        length = _LETTER_WIDTH * _FONT_SIZE * len(names[station])
        for side in (1, -1):
            left, right = sorted(x + side * np.array([radius + 1, radius + 1 + length]))
            box = np.array([left, y - _FONT_SIZE / 2, right, y + _FONT_SIZE / 2])
            if left >= 0 and right <= width and not _overlaps(box, taken):
                taken = np.vstack([taken, box])
                _annotate(ax, names[station], places[station], side * (radius + 1))
                break
