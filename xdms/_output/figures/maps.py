"""Draw one value for each cell, on whatever layout the cells have."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..._input.touching import LARGEST_LATITUDE, LARGEST_LONGITUDE
from ..._shared.types import Array
from . import cell_axes, coasts, panels, sphere, station_names
from .page import Page, on_sphere, unwrapped_longitudes

#: The least height and width of a panel over cells, in points.
_LEAST_HEIGHT, _LEAST_WIDTH = 100, 220
#: Up to this many names along the x axis are slanted. More stand upright.
_MOST_SLANTED = 20
#: The opacity of cells that are faded.
_FADED = 0.2


def marker_area(n_cells: int) -> float:
    """Return the area in square points of the marker for each of so many scattered cells."""
    return float(np.clip(3e4 / n_cells, 2, 70))


def _is_cartopy(ax: Any) -> bool:
    return hasattr(ax, "projection")


def _colour_patches(ax: Any, page: Page, values: Array, style: dict[str, Any]) -> Any:
    """Fill each cell's area with its colour, and that of an empty cell with grey."""
    if not _is_cartopy(ax):  # cartopy needs empty cells to stay transparent
        style["cmap"] = panels.pyplot().get_cmap(style["cmap"]).with_extremes(bad="0.8")
    if np.ndim(style.get("alpha", 1)):
        style["alpha"] = page.spread(style["alpha"], outside=1)
    return page.fill(ax, values, **style)


def _colour_points(ax: Any, x: Array, y: Array, values: Array, style: dict[str, Any]) -> Any:
    """Draw a coloured marker for each cell, above any coasts."""
    area = marker_area(values.size)
    marker = {"s": area, "edgecolors": "0.4", "linewidths": 0.4 if area > 15 else 0.0}
    drawn = ax.scatter(x, y, c=values, **marker | style)
    drawn.set_zorder(2.5)
    return drawn


def _contrasting_ink(colours: Array) -> Array:
    """Return white for each dark colour and black for the rest, as (cell, red green blue)."""
    brightness = colours[:, :3] @ [0.3, 0.6, 0.1]
    return np.where(brightness[:, None] < 0.35, np.ones(3), np.zeros(3))


class _MapAxes(NamedTuple):
    """The coordinates that run across and up a panel over cells."""

    x: xr.DataArray
    #: None if the cells lie along one axis, and their values are drawn as heights.
    y: xr.DataArray | None
    #: Whether they are longitude and latitude.
    geographic: bool = False


def _choose_axes(cells: xr.DataArray) -> _MapAxes:
    """Return longitude and latitude if those place the cells, and else the cells' dimensions."""
    lon = cell_axes.positions_in_degrees(cells, "longitude", LARGEST_LONGITUDE)
    lat = cell_axes.positions_in_degrees(cells, "latitude", LARGEST_LATITUDE)
    if lon is not None and lat is not None and {*lon.dims, *lat.dims} == {*cells.dims}:
        return _MapAxes(lon, lat, geographic=True)
    if not cells.ndim:
        return _MapAxes(xr.DataArray(0, name="cell"), None)
    x = cell_axes.places_along(cells, cells.dims[-1])
    if cells.ndim != 2:
        return _MapAxes(x, None)
    y = cell_axes.places_along(cells, cells.dims[0])
    # Height runs up the page, and failing that north does.
    if not cell_axes.is_vertical(y) and (cell_axes.is_vertical(x) or cell_axes.is_northward(x)):
        return _MapAxes(x=y, y=x)
    return _MapAxes(x, y)


def _name_columns(ax: Any, names: list[str]) -> None:
    """Write names along the x axis: level if they fit, or else slanted or upright."""
    size = float(np.clip(0.9 * _LEAST_WIDTH / len(names), 4, 9))
    turn = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    if len(names) > _MOST_SLANTED:
        turn = {"rotation": 90}
    elif 0.7 * size * len(names) * max(map(len, names)) < _LEAST_WIDTH:
        turn = {}
    ax.set_xticks(range(len(names)), names, fontsize=size, **turn)


class Canvas:
    """Draws maps of some cells, which lie on a grid or a mesh, at points, or along one axis.

    `x` and `y` hold each cell's coordinates. `page` turns those into places in one panel.
    """

    def __init__(self, cells: xr.DataArray) -> None:
        cells = cells.squeeze()
        if layers := cell_axes.layer_dims(cells):
            raise ValueError(
                f"A map has two dimensions, and the cells have {cells.dims}. Select first, for "
                f"example result.isel({layers[0]}=0)."
            )
        axes = _choose_axes(cells)
        x, y, self.geographic = axes.x, axes.y, axes.geographic
        self._projected = not self.geographic and cell_axes.is_projected(x)
        self._x_wraps = self.geographic or x.attrs.get("standard_name") == "grid_longitude"
        self._rectilinear = y is not None and cells.ndim == 2 and x.ndim == y.ndim == 1
        self._projection = None
        if self._projected and y is not None:
            self._projection = coasts.projection(x, y, cells)

        # How the axes are labelled.
        self._x_names, self._y_names = (cell_axes.tick_names(cells, axis) for axis in (x, y))
        self._x_title = cell_axes.axis_title(x)
        self._y_title = None if y is None else cell_axes.axis_title(y)
        self._downward = y is not None and cell_axes.points_down(y)

        # How `values` sorts and transposes an array, so that its rows run along x.
        self._order = {}
        if self._rectilinear and y is not None:
            self._order = {
                x.dims[0]: cell_axes.drawing_order(x, self._x_wraps),
                y.dims[0]: cell_axes.drawing_order(y, False),
            }
        self._dims = cells.dims
        if cells.ndim == 2 and x.dims == cells.dims[:1]:
            self._dims = cells.dims[::-1]

        self.x = self.values(x.broadcast_like(cells))
        self.y = None if y is None else self.values(y.broadcast_like(cells))
        self._has_value = np.isfinite(self.values(cells))
        self._pages: dict[bool, Page] = {}

    def values(self, array: xr.DataArray) -> Array:
        """Return the values of an array over the cells, in the order of `x` and `y`."""
        ordered = array.squeeze().isel(self._order).transpose(*self._dims)
        return np.atleast_1d(ordered.values).astype(float)

    def page(self, ax: Any) -> Page:
        """Return where the cells are drawn on `ax`. Cartopy axes get longitude and latitude."""
        may_turn = not _is_cartopy(ax)  # to look down on a pole, which cartopy would do itself
        if may_turn not in self._pages:
            self._pages[may_turn] = self._lay_out(may_turn)
        return self._pages[may_turn]

    def _lay_out(self, may_turn: bool) -> Page:
        """Work out the cells' places in a panel, and whether they can be drawn as a mesh."""
        x, y = self.x, self.y
        if y is not None and self.geographic and not self._rectilinear:
            return on_sphere(x, y, self._has_value, may_turn)
        view = sphere.LongitudeLatitude() if self.geographic else None
        if y is None or not np.isfinite(x + y).all():
            return Page(x, y, view=view)
        x = unwrapped_longitudes(x) if self._x_wraps else x
        steps = np.diff(x[0]), np.diff(y[:, 0])
        ordered = all((step > 0).all() or (step < 0).all() for step in steps)
        return Page(x, y, meshed=ordered, view=view)

    def transform(self, ax: Any, given: Any = None) -> dict[str, Any]:
        """Return the keyword that places a page on cartopy axes. It is empty for other axes."""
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
        """Colour the cells, stipple those `marked`, and return what a colour bar needs.

        With `fade`, the cells that are not marked are drawn pale.
        """
        coastlines = style.pop("coastlines", True)
        page, values = self.page(ax), self.values(cells)
        transform = self.transform(ax, style.pop("transform", None)) if _is_cartopy(ax) else {}
        y = values if page.y is None else page.y
        dotted = np.zeros(values.shape, bool) if marked is None else self.values(marked) > 0
        if fade:
            style = {"alpha": np.where(dotted | np.isnan(values), 1, _FADED)} | style
        dotted &= np.isfinite(page.x + y)

        if page.filled:
            drawn = _colour_patches(ax, page, values, transform | style)
            dotted = page.thinned(dotted)
            cells_across = max(values.shape) if values.ndim == 2 else np.sqrt(2 * values.size)
            dot_area = float(np.clip(80 / cells_across, 1.2, 8))
        else:
            drawn = _colour_points(ax, page.x, y, values, transform | style)
            dot_area = marker_area(values.size) / 9
        ink = _contrasting_ink(drawn.to_rgba(values[dotted]))
        ax.scatter(
            page.x[dotted], y[dotted], s=dot_area, c=ink, linewidths=0, zorder=2.6, **transform
        )

        if not _is_cartopy(ax):
            self._label(ax, page)
            if page.view is not None and values.ndim == 1 and not page.filled:
                self._name_stations(ax, page, values)
        if coastlines and (page.view or self._projection or (transform and page.y is not None)):
            self._draw_coasts(ax, page)
        return drawn

    def draw_bars(self, ax: Any, cells: xr.DataArray, margins: xr.DataArray) -> None:
        """Draw a bar of ± `margins` about each value, where the cells lie along one axis."""
        values, reach = self.values(cells), self.values(margins)
        ax.vlines(self.x, values - reach, values + reach, color="0.4", linewidth=0.8, zorder=2)

    def _name_stations(self, ax: Any, page: Page, values: Array) -> None:
        """Write the stations' names on a map, if they have any."""
        if self._x_names is None or page.y is None:
            return
        places, radius = np.column_stack([page.x, page.y]), np.sqrt(marker_area(values.size)) / 2
        # The layout is not yet settled, and the panel may still shrink. An inch has 72 points.
        width = min(_LEAST_WIDTH, 0.8 * 72 * ax.bbox.width / ax.figure.dpi)
        station_names.write(ax, self._x_names, places, values, radius=radius, width=width)

    def _draw_coasts(self, ax: Any, page: Page) -> None:
        """Draw the coasts that lie within the limits that the cells have set."""
        limits = np.array([ax.get_xlim(), ax.get_ylim()])
        width, transform = np.abs(np.diff(limits)).max(), {}
        if _is_cartopy(ax):
            from cartopy.crs import PlateCarree

            width = np.abs(np.diff(ax.get_extent(PlateCarree()))[::2]).max()
            (x, y), transform = coasts.shores(width), {"transform": PlateCarree()}
        elif page.view is not None:
            x, y = coasts.within(*page.view.trace(*coasts.shores(width)), *limits)
        else:
            assert self._projection is not None
            degrees = self._projection.degrees_in_unit
            x, y = self._projection.to_grid(*coasts.shores(width * degrees))
            if degrees == 1:  # a rotated grid, whose longitudes repeat
                x, y = sphere.LongitudeLatitude().trace(x, y)
            x, y = coasts.within(x, y, *limits)
        if x.size:
            line = {"color": "0.15", "linewidth": 0.5, "label": "_coastlines"}
            ax.plot(x, y, scalex=False, scaley=False, **line | transform)
            ax.set(xlim=limits[0], ylim=limits[1])

    def _label(self, ax: Any, page: Page) -> None:
        """Label both axes, with degrees, names or numbers."""
        if page.view is not None:
            page.view.label(ax)
            return
        ax.set(xlabel=self._x_title, ylabel=self._y_title)
        if self._projection:
            ax.set_aspect("equal")
        if self._x_names is None:
            self._number(ax.xaxis, self.x)
        else:
            _name_columns(ax, self._x_names)
            if self.y is None:
                ax.set_xlim(-0.5, len(self._x_names) - 0.5)
        if self._y_names is not None:
            size = float(np.clip(_LEAST_HEIGHT / len(self._y_names), 5, 10))
            ax.set_yticks(range(len(self._y_names)), self._y_names, fontsize=size)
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
