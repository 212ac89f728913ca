"""Draw one value for each cell, on whatever layout the cells have."""

import warnings
from collections.abc import Hashable
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from .._input.geography import find_coordinate
from .._types import Array

_MOST_DOTS_ACROSS = 70
_MOST_NAMES = 30


def _axis(cells: xr.DataArray, dim: Hashable) -> xr.DataArray:
    if cells[dim].dtype.kind in "iuf":
        return cells[dim]
    return xr.DataArray(np.arange(cells.sizes[dim]), dims=[dim], name=dim)


def _names(cells: xr.DataArray, axis: xr.DataArray | None) -> Array | None:
    """Text labels, if few enough to read."""
    if axis is None or axis.name not in cells.indexes or axis.size > _MOST_NAMES:
        return None
    labels = cells[axis.name].values
    return labels.astype(str) if isinstance(labels[0], str | bytes) else None


def _title(coordinate: xr.DataArray) -> str:
    name = str(coordinate.attrs.get("long_name", coordinate.name))
    return f"{name} ({coordinate.attrs['units']})" if "units" in coordinate.attrs else name


def _is_vertical(coordinate: xr.DataArray) -> bool:
    return _points_down(coordinate) or coordinate.attrs.get("positive") == "up"


def _points_down(coordinate: xr.DataArray) -> bool:
    pressure = coordinate.attrs.get("units") in ("Pa", "hPa", "mbar", "millibar", "millibars")
    return pressure or coordinate.attrs.get("positive") == "down"


def _layer_dims(cells: xr.DataArray) -> list[Hashable]:
    """The dimensions, such as levels or members, that a map has no room for."""
    cells = cells.squeeze()
    if cells.ndim <= 2:
        return []
    found = (find_coordinate(cells, name) for name in ("longitude", "latitude"))
    placed = [coordinate.dims for coordinate in found if coordinate is not None]
    mapped = {*chain(*placed)} if len(placed) == 2 else set()
    return (
        [dim for dim in cells.dims if dim not in mapped]
        if 0 < len(mapped) <= 2
        else [*cells.dims[:-2]]
    )


def most_marked_layer(marked: xr.DataArray) -> dict[Hashable, Any]:
    """The selection that leaves the map with the most marked cells. Empty for a plain map."""
    layers = _layer_dims(marked)
    counts = marked.sum([dim for dim in marked.dims if dim not in layers])
    best = np.unravel_index(counts.values.argmax(), counts.shape)
    return dict(zip(counts.dims, best, strict=True))


def _in_order(coordinate: xr.DataArray, circular: bool) -> Array:
    """The order of a grid's rows or columns. Longitudes start after their widest gap."""
    values = np.unwrap(coordinate.values, period=360) if circular else coordinate.values
    steps = np.diff(values.astype(float))
    if (steps > 0).all() or (steps < 0).all():
        return np.arange(values.size)
    if not circular:
        return np.argsort(values)
    order = np.argsort(values % 360)
    gaps = np.diff(values[order] % 360, append=values[order[0]] % 360 + 360)
    return np.roll(order, -1 - gaps.argmax())


class Canvas:
    """Where the cells lie: on a grid (`meshed`), at scattered points, or along one axis."""

    def __init__(self, cells: xr.DataArray) -> None:
        cells = cells.squeeze()
        if layers := _layer_dims(cells):
            raise ValueError(
                f"A map has two dimensions, and the cells have {cells.dims}. Select first, for "
                f"example result.isel({layers[0]}=0)."
            )
        x, y = find_coordinate(cells, "longitude"), find_coordinate(cells, "latitude")
        self.geographic = x is not None and y is not None and {*x.dims, *y.dims} == {*cells.dims}
        if not self.geographic:
            x = _axis(cells, cells.dims[-1]) if cells.ndim else xr.DataArray(0, name="cell")
            y = _axis(cells, cells.dims[0]) if cells.ndim == 2 else None
            if y is not None and _is_vertical(x):
                x, y = y, x
        assert x is not None
        self.downward = y is not None and _points_down(y)
        self.names = [_names(cells, axis) for axis in (x, y)]
        self.order = {}
        if y is not None and cells.ndim == 2 and x.ndim == y.ndim == 1:
            self.order = {
                x.dims[0]: _in_order(x, self.geographic),
                y.dims[0]: _in_order(y, False),
            }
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
            self.x -= 360 * (self.x.max() > 360 and self.x.min() >= 180)
        steps = np.diff(self.x[0]), np.diff(self.y[:, 0])
        if rectilinear and not all((step > 0).all() or (step < 0).all() for step in steps):
            self.meshed = False

    def _values(self, array: xr.DataArray) -> Array:
        ordered = array.squeeze().isel(self.order).transpose(*self.dims)
        return np.atleast_1d(ordered.values).astype(float)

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
            for axis, names, turn in zip((ax.xaxis, ax.yaxis), self.names, (45, 0), strict=True):
                if names is not None:
                    axis.set_ticks(range(names.size), names, rotation=turn, ha="right")
        y = values if self.y is None else self.y
        chosen = np.zeros(values.shape, bool) if marked is None else self._values(marked) > 0
        if fade:
            style = {"alpha": np.where(chosen | np.isnan(values), 1, 0.2)} | style
        size = float(np.clip(3e4 / values.size, 2, 70))
        if self.meshed:
            if not where:  # cartopy needs empty cells to stay transparent
                style["cmap"] = plt.get_cmap(style["cmap"]).with_extremes(bad="0.8")
            drawn = self._mesh(ax, values, **where | style)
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
        if self.downward:
            ax.yaxis.set_inverted(True)
        return drawn

    def shade(self, ax: Any, cells: xr.DataArray) -> None:
        """Whiten the `cells` of a mesh that were tested but have no colour."""
        if self.meshed and not hasattr(ax, "projection"):
            from matplotlib.colors import ListedColormap

            blank = np.where(self._values(cells) > 0, 0.0, np.nan)
            self._mesh(ax, blank, cmap=ListedColormap(["white"]))

    def _mesh(self, ax: Any, values: Array, **style: Any) -> Any:
        with warnings.catch_warnings():
            # Curvilinear grids are not monotonic. The midpoints still make fair edges.
            warnings.filterwarnings("ignore", "The input coordinates to pcolormesh")
            return ax.pcolormesh(self.x, self.y, values, **{"rasterized": True} | style)
