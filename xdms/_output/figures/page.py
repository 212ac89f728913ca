"""Where each cell is drawn on the page, and whether as an area or as a point."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._shared.types import Array
from . import sphere

#: More dots than this across a map would hide its colours.
_MOST_DOTS_ACROSS = 70


@dataclass(frozen=True)
class Page:
    """Where each cell's centre is drawn, and whether as a mesh, as `pixels` or as a point."""

    x: Array
    y: Array | None
    meshed: bool = False
    pixels: sphere.Pixels | None = None
    view: sphere.View | None = None

    @property
    def filled(self) -> bool:
        """Whether the cells are drawn as areas, and not as points."""
        return self.meshed or self.pixels is not None

    def spread(self, values: Array, outside: float = np.nan) -> Array:
        """Return one value for each patch that is drawn, given one for each cell."""
        if self.pixels is None:
            return values
        return np.where(self.pixels.cell < 0, outside, values.ravel()[self.pixels.cell])

    def fill(self, ax: Any, values: Array, **style: Any) -> Any:
        """Colour the area of each cell, and return matplotlib's mesh."""
        grid = self.pixels or self
        with warnings.catch_warnings():
            # Curvilinear grids are not monotonic. The midpoints still make fair edges.
            warnings.filterwarnings("ignore", "The input coordinates to pcolormesh")
            style = {"rasterized": True} | style
            return ax.pcolormesh(grid.x, grid.y, self.spread(values), **style)

    def thinned(self, marked: Array) -> Array:
        """Return one of the `marked` cells in each patch, since more dots would hide the map."""
        assert self.y is not None
        if self.pixels is None:
            patches = np.argwhere(marked) // math.ceil(max(marked.shape) / _MOST_DOTS_ACROSS)
        else:
            size = max(np.ptp(self.pixels.x), np.ptp(self.pixels.y)) / _MOST_DOTS_ACROSS
            patches = np.column_stack([self.x[marked], self.y[marked]]) // size
        _, first_in_patch = np.unique(patches, axis=0, return_index=True)
        kept = np.flatnonzero(marked)[first_in_patch]
        return np.isin(np.arange(marked.size), kept).reshape(marked.shape)


def on_sphere(lon: Array, lat: Array, filled: Array, may_turn: bool) -> Page:
    """Return the page for cells that are not in rows of latitude and columns of longitude.

    `filled` marks the cells that have a value. With `may_turn`, the view may be from above a pole.
    """
    if lon.ndim == 2:
        unwrapped = unwrapped_longitudes(lon)
        if sphere.is_untorn(unwrapped, lat):
            return Page(unwrapped, lat, meshed=True, view=sphere.LongitudeLatitude())
    view = sphere.best_view(lon, lat) if may_turn else sphere.LongitudeLatitude()
    x, y = view.flatten(lon, lat)
    if lon.ndim == 2 and sphere.is_untorn(x, y):
        return Page(x, y, meshed=True, view=view)
    pixels = sphere.as_pixels(lon, lat, filled, view)
    if pixels is not None and isinstance(view, sphere.LongitudeLatitude):
        west = (pixels.x.min() + pixels.x.max()) / 2 - 180
        x = (x - west) % 360 + west
    return Page(x, y, pixels=pixels, view=view)


def unwrapped_longitudes(lon: Array) -> Array:
    """Return a grid's longitudes without jumps of 360° between neighbours."""
    lon = np.unwrap(np.unwrap(lon, period=360, axis=1), period=360, axis=0)
    return lon - 360 if lon.max() > 360 and lon.min() >= 180 else lon
