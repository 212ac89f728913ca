"""Draw one value for each cell, on whatever layout the cells have."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from .._input.geography import find_coordinate, in_degrees
from .._shared.types import Array
from . import coasts, panels, sphere
from .text import literal

#: More dots than this across a map would hide its colours.
_MOST_DOTS_ACROSS = 70
#: More names than this cannot be read along an axis, nor found on a map.
_MOST_NAMES = 70
#: The least height and width of a panel over cells, in points.
_LEAST_HEIGHT, _LEAST_WIDTH = 100, 220
#: Up to this many names along the x axis are slanted. More stand upright.
_MOST_SLANTED = 20
#: The size of a station's name on a map, in points.
_NAME_SIZE = 6
#: The opacity of cells that are faded.
_FADED = 0.2
#: The CF standard names of the axes of rotated and projected grids.
_EASTWARD = ("grid_longitude", "projection_x_coordinate")
_NORTHWARD = ("grid_latitude", "projection_y_coordinate")


def _positions(cells: xr.DataArray, name: str, largest: float) -> xr.DataArray | None:
    """Longitudes or latitudes, without fill values. None if that leaves nothing."""
    found = find_coordinate(cells, name)
    if found is None or found.dtype.kind not in "iuf":
        return None
    found = in_degrees(found)
    found = found.where(abs(found) <= largest)
    return found if found.count() else None


def _axis(cells: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Return the places along a dimension: its numbers, or a count if it has names or none."""
    is_numbered = cells[dim].dtype.kind in "iuf"
    is_named_station = cells.ndim == 1 and _names(cells, cells[dim]) is not None
    if is_numbered and not is_named_station:
        return cells[dim]
    return xr.DataArray(np.arange(cells.sizes[dim]), dims=[dim], name=dim)


def cell_names(cells: xr.DataArray, dim: Hashable) -> list[str] | None:
    """Return the names along a dimension: its labels, or another text that tells all apart."""
    along = [coordinate for coordinate in cells.coords.values() if coordinate.dims == (dim,)]
    for coordinate in sorted(along, key=lambda coordinate: coordinate.name != dim):
        labels = coordinate.values.tolist()
        if all(isinstance(label, str) for label in labels) and len({*labels}) == len(labels):
            return [label.strip() for label in labels]
    return None


def _names(cells: xr.DataArray, axis: xr.DataArray | None) -> list[str] | None:
    """Return the names along an axis as matplotlib takes them, if they are few enough to read."""
    if axis is None or axis.ndim != 1 or axis.size > _MOST_NAMES:
        return None
    names = cell_names(cells, axis.dims[0])
    return names and [literal(name) for name in names]


def _title(coordinate: xr.DataArray) -> str:
    name = str(coordinate.attrs.get("long_name", coordinate.name))
    return literal(f"{name} ({coordinate.attrs['units']})" if "units" in coordinate.attrs else name)


def _is_vertical(coordinate: xr.DataArray) -> bool:
    return _points_down(coordinate) or coordinate.attrs.get("positive") == "up"


def _is_northward(coordinate: xr.DataArray) -> bool:
    attrs = coordinate.attrs
    return attrs.get("axis") == "Y" or attrs.get("standard_name") in _NORTHWARD


def _is_projected(coordinate: xr.DataArray) -> bool:
    """Whether it is known not to be true longitude or latitude."""
    return (
        coordinate.attrs.get("standard_name") in _EASTWARD + _NORTHWARD
        or coordinate.name in ("rlon", "rlat")
        or coasts.metres_in(str(coordinate.attrs.get("units"))) is not None
        or bool(abs(coordinate).max() > 720)
    )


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
        return self.meshed or self.pixels is not None

    def spread(self, values: Array, outside: float = np.nan) -> Array:
        """One value for each patch that is drawn, from one for each cell."""
        if self.pixels is None:
            return values
        return np.where(self.pixels.cell < 0, outside, values.ravel()[self.pixels.cell])

    def fill(self, ax: Any, values: Array, **style: Any) -> Any:
        grid = self.pixels or self
        with warnings.catch_warnings():
            # Curvilinear grids are not monotonic. The midpoints still make fair edges.
            warnings.filterwarnings("ignore", "The input coordinates to pcolormesh")
            style = {"rasterized": True} | style
            return ax.pcolormesh(grid.x, grid.y, self.spread(values), **style)

    def thinned(self, chosen: Array) -> Array:
        """On a fine grid, a dot on every cell would hide the map. Keep one in each patch."""
        assert self.y is not None
        if self.pixels is None:
            patches = np.argwhere(chosen) // -(-max(chosen.shape) // _MOST_DOTS_ACROSS)
        else:
            size = max(np.ptp(self.pixels.x), np.ptp(self.pixels.y)) / _MOST_DOTS_ACROSS
            patches = np.column_stack([self.x[chosen], self.y[chosen]]) // size
        kept = np.flatnonzero(chosen)[np.unique(patches, axis=0, return_index=True)[1]]
        return np.isin(np.arange(chosen.size), kept).reshape(chosen.shape)


def _on_sphere(lon: Array, lat: Array, filled: Array, may_turn: bool) -> Page:
    """The page for cells that are not in rows of latitude and columns of longitude."""
    if lon.ndim == 2:
        unwrapped = _unwrapped(lon)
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


def _unwrapped(lon: Array) -> Array:
    lon = np.unwrap(np.unwrap(lon, period=360, axis=1), period=360, axis=0)
    return lon - 360 * (lon.max() > 360 and lon.min() >= 180)


def marker_area(n_cells: int) -> float:
    """Return the area in square points of the marker for each of so many scattered cells."""
    return float(np.clip(3e4 / n_cells, 2, 70))


def _is_cartopy(ax: Any) -> bool:
    return hasattr(ax, "projection")


class Canvas:
    """Where the cells lie: on a grid, on a mesh, at scattered points, or along one axis."""

    def __init__(self, cells: xr.DataArray) -> None:
        cells = cells.squeeze()
        if layers := _layer_dims(cells):
            raise ValueError(
                f"A map has two dimensions, and the cells have {cells.dims}. Select first, for "
                f"example result.isel({layers[0]}=0)."
            )
        x, y = _positions(cells, "longitude", 720), _positions(cells, "latitude", 91)
        self.geographic = x is not None and y is not None and {*x.dims, *y.dims} == {*cells.dims}
        if not self.geographic:
            x = _axis(cells, cells.dims[-1]) if cells.ndim else xr.DataArray(0, name="cell")
            y = _axis(cells, cells.dims[0]) if cells.ndim == 2 else None
            if y is not None and not _is_vertical(y) and (_is_vertical(x) or _is_northward(x)):
                x, y = y, x
        assert x is not None
        self._projected = not self.geographic and _is_projected(x)
        self._circular = self.geographic or x.attrs.get("standard_name") == "grid_longitude"
        self._downward = y is not None and _points_down(y)
        self._names = [_names(cells, axis) for axis in (x, y)]
        self._titles = [_title(x), None if y is None else _title(y)]
        self._rectilinear = y is not None and cells.ndim == 2 and x.ndim == y.ndim == 1
        self._order = {}
        if self._rectilinear and y is not None:
            self._order = {x.dims[0]: _in_order(x, self._circular), y.dims[0]: _in_order(y, False)}
        self._dims = cells.dims
        if cells.ndim == 2 and x.dims == cells.dims[:1]:
            self._dims = cells.dims[::-1]
        self.x = self.values(x.broadcast_like(cells))
        self.y = None if y is None else self.values(y.broadcast_like(cells))
        self._filled = np.isfinite(self.values(cells))
        self._projection = (
            coasts.projection(x, y, cells) if self._projected and y is not None else None
        )
        self._pages: dict[bool, Page] = {}

    def values(self, array: xr.DataArray) -> Array:
        """An array over the cells, in the order of `x` and `y`."""
        ordered = array.squeeze().isel(self._order).transpose(*self._dims)
        return np.atleast_1d(ordered.values).astype(float)

    def page(self, ax: Any) -> Page:
        """Cartopy axes project for themselves, and so always get longitude and latitude."""
        may_turn = not _is_cartopy(ax)
        if may_turn not in self._pages:
            self._pages[may_turn] = self._lay_out(may_turn)
        return self._pages[may_turn]

    def _lay_out(self, may_turn: bool) -> Page:
        x, y = self.x, self.y
        if y is not None and self.geographic and not self._rectilinear:
            return _on_sphere(x, y, self._filled, may_turn)
        view = sphere.LongitudeLatitude() if self.geographic else None
        if y is None or not np.isfinite(x + y).all():
            return Page(x, y, view=view)
        x = _unwrapped(x) if self._circular else x
        steps = np.diff(x[0]), np.diff(y[:, 0])
        ordered = all((step > 0).all() or (step < 0).all() for step in steps)
        return Page(x, y, meshed=ordered, view=view)

    def transform(self, ax: Any, given: Any = None) -> dict[str, Any]:
        """The keyword that places a page on cartopy axes. Empty for other axes."""
        if not _is_cartopy(ax):
            return {}
        from cartopy.crs import PlateCarree

        if given is None and self._projected:
            raise ValueError(
                "These cells have rotated or projected coordinates, and no longitude and latitude. "
                "Name their system: plot.shift(ax=ax, transform=cartopy.crs.RotatedPole(...))."
            )
        return {"transform": PlateCarree() if given is None else given}

    def draw(
        self,
        ax: Any,
        cells: xr.DataArray,
        marked: xr.DataArray | None,
        fade: bool,
        **style: Any,
    ) -> Any:
        """Colour the cells, stipple those `marked`, and perhaps fade the rest."""
        import matplotlib.pyplot as plt

        coastlines = style.pop("coastlines", True)

        page, values = self.page(ax), self.values(cells)
        where = self.transform(ax, style.pop("transform", None)) if _is_cartopy(ax) else {}
        y = values if page.y is None else page.y
        chosen = np.zeros(values.shape, bool) if marked is None else self.values(marked) > 0
        if fade:
            style = {"alpha": np.where(chosen | np.isnan(values), 1, _FADED)} | style
        chosen &= np.isfinite(page.x + y)
        if page.filled:
            if not where:  # cartopy needs empty cells to stay transparent
                style["cmap"] = plt.get_cmap(style["cmap"]).with_extremes(bad="0.8")
            if np.ndim(style.get("alpha", 1)):
                style["alpha"] = page.spread(style["alpha"], outside=1)
            drawn, chosen = page.fill(ax, values, **where | style), page.thinned(chosen)
            across = max(values.shape) if values.ndim == 2 else np.sqrt(2 * values.size)
            dot = float(np.clip(80 / across, 1.2, 8))
        else:
            size = marker_area(values.size)
            edge = {"s": size, "edgecolors": "0.4", "linewidths": 0.4 * (size > 15)}
            drawn, dot = ax.scatter(page.x, y, c=values, **edge | where | style), size / 9
            drawn.set_zorder(2.5)  # above the coasts
        brightness = drawn.to_rgba(values[chosen])[:, :3] @ [0.3, 0.6, 0.1]
        ink = np.repeat(brightness[:, None] < 0.35, 3, axis=1).astype(float)  # white on dark cells
        ax.scatter(page.x[chosen], y[chosen], s=dot, c=ink, linewidths=0, zorder=2.6, **where)
        if not where:
            self._label(ax, page)
        if not where and page.view is not None and values.ndim == 1 and not page.filled:
            self._name_stations(ax, page, values)
        if coastlines and (page.view or self._projection or (where and page.y is not None)):
            self._draw_coasts(ax, page)
        return drawn

    def draw_bars(self, ax: Any, cells: xr.DataArray, margins: xr.DataArray) -> None:
        """Draw a bar of ± `margins` about each value, where the cells lie along one axis."""
        values, reach = self.values(cells), self.values(margins)
        ax.vlines(self.x, values - reach, values + reach, color="0.4", linewidth=0.8, zorder=2)

    def _name_stations(self, ax: Any, page: Page, values: Array) -> None:
        """Write names beside the stations of a map where there is room, largest values first."""
        names = self._names[0]
        if names is None or page.y is None:
            return
        across = min(_LEAST_WIDTH, 0.8 * 72 * ax.bbox.width / ax.figure.dpi)
        size = across * np.array([1, panels.proportions(ax)])
        points = ax.transLimits.transform(np.column_stack([page.x, page.y])) * size
        drawn = np.flatnonzero(np.isfinite(points.sum(axis=1) + values))
        radius = np.sqrt(marker_area(values.size)) / 2
        # Each box is (left, bottom, right, top), in points from the panel's corner.
        taken = np.hstack([points[drawn] - radius, points[drawn] + radius])
        for text in ax.texts:  # the names of parallels
            corner = ax.transLimits.transform(text.get_position()) * size
            taken = np.vstack([taken, [*corner, *(corner + _NAME_SIZE * np.array([4, 1.3]))]])
        for station in drawn[np.argsort(-abs(values[drawn]), kind="stable")]:
            (x, y), width = points[station], 0.68 * _NAME_SIZE * len(names[station])
            for side, alignment in ((1, "left"), (-1, "right")):
                left, right = sorted(x + side * np.array([radius + 1, radius + 1 + width]))
                box = np.array([left, y - _NAME_SIZE / 2, right, y + _NAME_SIZE / 2])
                overlaps = ((taken[:, :2] < box[2:]) & (box[:2] < taken[:, 2:])).all(axis=1)
                if overlaps.any() or left < 0 or right > size[0]:
                    continue
                taken = np.vstack([taken, box])
                ax.annotate(
                    names[station],
                    (page.x[station], page.y[station]),
                    xytext=(side * (radius + 1), 0),
                    textcoords="offset points",
                    ha=alignment,
                    va="center",
                    fontsize=_NAME_SIZE,
                    bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.3},
                ).set_in_layout(False)
                break

    def _draw_coasts(self, ax: Any, page: Page) -> None:
        limits = np.array([ax.get_xlim(), ax.get_ylim()])
        width, where = np.abs(np.diff(limits)).max(), {}
        if _is_cartopy(ax):
            from cartopy.crs import PlateCarree

            width = np.abs(np.diff(ax.get_extent(PlateCarree()))[::2]).max()
            (x, y), where = coasts.shores(width), {"transform": PlateCarree()}
        elif page.view is not None:
            x, y = coasts.within(*page.view.trace(*coasts.shores(width)), *limits)
        else:
            assert self._projection is not None
            to_grid, degrees = self._projection
            x, y = to_grid(*coasts.shores(width * degrees))
            if degrees == 1:
                x, y = sphere.LongitudeLatitude().trace(x, y)
            x, y = coasts.within(x, y, *limits)
        if x.size:
            line = {"color": "0.15", "linewidth": 0.5, "label": "_coastlines"}
            ax.plot(x, y, scalex=False, scaley=False, **line | where)
            ax.set(xlim=limits[0], ylim=limits[1])

    def _label(self, ax: Any, page: Page) -> None:
        if page.view is not None:
            page.view.label(ax)
            return
        ax.set(xlabel=self._titles[0], ylabel=self._titles[1])
        if self._projection:
            ax.set_aspect("equal")
        columns, rows = self._names
        if columns is None:
            self._number(ax.xaxis, self.x)
        else:
            size = float(np.clip(0.9 * _LEAST_WIDTH / len(columns), 4, 9))
            turn = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
            if len(columns) > _MOST_SLANTED:
                turn = {"rotation": 90}
            elif 0.7 * size * len(columns) * max(map(len, columns)) < _LEAST_WIDTH:
                turn = {}
            ax.set_xticks(range(len(columns)), columns, fontsize=size, **turn)
            if self.y is None:
                ax.set_xlim(-0.5, len(columns) - 0.5)
        if rows is not None:
            size = float(np.clip(_LEAST_HEIGHT / len(rows), 5, 10))
            ax.set_yticks(range(len(rows)), rows, fontsize=size)
        elif self.y is not None:
            self._number(ax.yaxis, self.y)
        if self._downward:
            ax.yaxis.set_inverted(True)

    @staticmethod
    def _number(axis: Any, places: Array) -> None:
        """Put a few plain numbers on an axis, and whole ones if all its `places` are whole."""
        from matplotlib.ticker import MaxNLocator

        is_whole = bool((places == np.round(places)).all())
        n_gaps = 4 if np.nanmax(abs(places), initial=0) >= 1e5 else 6
        axis.set_major_locator(MaxNLocator(n_gaps, steps=[1, 2, 5, 10], integer=is_whole))
        panels.plain_numbers(axis)

    def shade(self, ax: Any, cells: xr.DataArray) -> None:
        """Whiten the `cells` that were tested but have no colour."""
        if not _is_cartopy(ax) and self.page(ax).filled:
            from matplotlib.colors import ListedColormap

            blank = np.where(self.values(cells) > 0, 0.0, np.nan)
            self.page(ax).fill(ax, blank, cmap=ListedColormap(["white"]))
