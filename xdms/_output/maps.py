"""Draw one value for each cell, on whatever layout the cells have."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from .._input.geography import find_coordinate
from .._types import Array

_MOST_DOTS_ACROSS = 70


def _axis(cells: xr.DataArray, dim: Hashable) -> xr.DataArray:
    if cells[dim].dtype.kind in "iuf":
        return cells[dim]
    return xr.DataArray(np.arange(cells.sizes[dim]), dims=[dim], name=dim)


def _title(coordinate: xr.DataArray) -> str:
    name = str(coordinate.attrs.get("long_name", coordinate.name))
    return f"{name} ({coordinate.attrs['units']})" if "units" in coordinate.attrs else name


class Canvas:
    """Where the cells lie: on a grid (`meshed`), at scattered points, or along one axis."""

    def __init__(self, cells: xr.DataArray) -> None:
        cells = cells.squeeze()
        if cells.ndim > 2:
            raise ValueError(
                f"A map has two dimensions, and the cells have {cells.dims}. Select first, for "
                f"example result.isel({cells.dims[0]}=0)."
            )
        x, y = find_coordinate(cells, "longitude"), find_coordinate(cells, "latitude")
        self.geographic = x is not None and y is not None and {*x.dims, *y.dims} == {*cells.dims}
        if not self.geographic:
            x = _axis(cells, cells.dims[-1]) if cells.ndim else xr.DataArray(0, name="cell")
            y = _axis(cells, cells.dims[0]) if cells.ndim == 2 else None
        assert x is not None
        self.titles = [_title(x), None if y is None else _title(y)]
        if self.geographic:
            self.titles = ["Longitude (°E)", "Latitude (°N)"]
        self.dims, self.meshed = cells.dims, cells.ndim == 2
        if self.meshed and x.dims == cells.dims[:1]:
            self.dims = cells.dims[::-1]
        self.x = self._values(x.broadcast_like(cells))
        self.y = None if y is None else self._values(y.broadcast_like(cells))
        if self.meshed:
            self._mend_mesh(rectilinear=x.ndim == 1)

    def _mend_mesh(self, rectilinear: bool) -> None:
        assert self.y is not None
        if not np.isfinite(self.x + self.y).all():
            self.meshed = False
            return
        if self.geographic:
            self.x = np.unwrap(np.unwrap(self.x, period=360, axis=1), period=360, axis=0)
        steps = np.diff(self.x[0]), np.diff(self.y[:, 0])
        if rectilinear and not all((step > 0).all() or (step < 0).all() for step in steps):
            self.meshed = False

    def _values(self, array: xr.DataArray) -> Array:
        return np.atleast_1d(array.squeeze().transpose(*self.dims).values).astype(float)

    def draw(
        self, ax: Any, cells: xr.DataArray, marked: xr.DataArray | None, fade: bool, **style: Any
    ) -> Any:
        """Colour the cells, stipple those `marked`, and perhaps fade the rest."""
        import matplotlib.pyplot as plt

        values, where = self._values(cells), {}
        if hasattr(ax, "projection"):  # cartopy
            from cartopy.crs import PlateCarree

            where["transform"] = style.pop("transform", PlateCarree())
        else:
            ax.set(xlabel=self.titles[0], ylabel=self.titles[1])
        y = values if self.y is None else self.y
        chosen = np.zeros(values.shape, bool) if marked is None else self._values(marked) > 0
        if fade:
            style = {"alpha": np.where(chosen | np.isnan(values), 1, 0.2)} | style
        size = float(np.clip(3e4 / values.size, 2, 70))
        if self.meshed:
            if not where:  # cartopy needs empty cells to stay transparent
                style["cmap"] = plt.get_cmap(style["cmap"]).with_extremes(bad="0.8")
            with warnings.catch_warnings():
                # Curvilinear grids are not monotonic. The midpoints still make fair edges.
                warnings.filterwarnings("ignore", "The input coordinates to pcolormesh")
                drawn = ax.pcolormesh(self.x, y, values, **{"rasterized": True} | where | style)
            # On a fine grid, a dot on every cell would hide the map. Keep one in each patch.
            stride = -(-max(values.shape) // _MOST_DOTS_ACROSS)
            patch = np.argwhere(chosen) // stride @ [values.shape[1], 1]
            kept = np.flatnonzero(chosen)[np.unique(patch, return_index=True)[1]]
            chosen = np.isin(np.arange(chosen.size), kept).reshape(chosen.shape)
            dot = float(np.clip(80 / max(values.shape), 1.2, 8))
        else:
            edge = {"s": size, "edgecolors": "0.4", "linewidths": 0.4 * (size > 15)}
            drawn, dot = ax.scatter(self.x, y, c=values, **edge | where | style), size / 9
        brightness = drawn.to_rgba(values[chosen])[:, :3] @ [0.3, 0.6, 0.1]
        ink = np.repeat(brightness[:, None] < 0.35, 3, axis=1).astype(float)  # white on dark cells
        ax.scatter(self.x[chosen], y[chosen], s=dot, c=ink, linewidths=0, **where)
        return drawn
