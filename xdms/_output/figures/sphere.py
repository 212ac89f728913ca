"""Lay cells of the sphere flat: about the date line, about a pole, or as pixels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..._shared.types import Array

#: Longitudes are recut only if that narrows the map by this many degrees.
_WORTH_RECUTTING = 30
#: Cells ring a pole if no wedge this wide is empty, and half of them lie beyond this latitude.
_OPEN_WEDGE, _POLAR_LATITUDE = 150, 40
#: How far the corners of a square polar grid may reach into the other hemisphere.
_BEYOND_EQUATOR = 15
#: A step this many times the usual one is a seam, a fold or a filled-in coordinate.
_TEAR = 8
#: Fewer points than this are drawn as points: they do not fill a map, and may be stations.
_FEWEST_IN_MESH = 300
#: The distance to the nearest neighbour over that to the second is 1 in a mesh, and has a median
#: of 0.71 for scattered points.
_MESH_EVENNESS = 0.85
#: A cell of a mesh reaches this share of the way to its fourth neighbour: past its own corners.
_MESH_REACH = 0.75
#: The pixels of a map that is resampled: enough for print, and quick to look up.
_PIXELS = 200_000
#: The least and the most height of a map, over its width.
_PROPORTIONS = (0.22, 1.0)


def recut(longitudes: Array) -> Array:
    """Return longitudes that start after their widest gap, so that neighbours stay together."""
    known = longitudes[np.isfinite(longitudes)]
    if not known.size:
        return longitudes
    ring = np.unique(known % 360)
    gaps = np.diff(ring, append=ring[0] + 360)
    if np.ptp(known) < 360 - gaps.max() + _WORTH_RECUTTING:
        return longitudes
    start = ring[(gaps.argmax() + 1) % ring.size]
    turned = longitudes % 360
    turned = np.where(turned < start, turned + 360, turned)
    return turned - 360 if start >= 180 else turned


def is_untorn(x: Array, y: Array) -> bool:
    """Return whether the neighbours of a grid are all neighbours on the page too."""
    if not np.isfinite(x + y).all():
        return False
    steps = (np.hypot(np.diff(x, axis=axis), np.diff(y, axis=axis)) for axis in (0, 1))
    return all(step.max() <= _TEAR * np.median(step) for step in steps)


def _longitude(degrees: float, _position: Any = None) -> str:
    """Return a tick's label, such as "30°W"."""
    degrees = round((degrees + 180) % 360 - 180, 6)
    if abs(degrees) in (0, 180):
        return f"{abs(degrees):g}°"
    return f"{abs(degrees):g}°{'W' if degrees < 0 else 'E'}"


def _latitude(degrees: float, _position: Any = None) -> str:
    """Return a tick's label, such as "30°S"."""
    if degrees == 0:
        return "0°"
    return f"{abs(degrees):g}°{'S' if degrees < 0 else 'N'}"


class LongitudeLatitude:
    """The page's axes are longitude and latitude."""

    def flatten(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        """Return the page's x and y for places on the sphere."""
        return recut(lon), lat

    def lift(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return the longitude and latitude of places on the page."""
        return x, y

    def bounds(self, x: Array, y: Array, reach: Array) -> tuple[Array, Array]:
        """Return the page's extent along each axis, if cells `reach` this many degrees."""
        south, north = max((y - reach).min(), -90), min((y + reach).max(), 90)
        margin = np.median(reach / np.cos(np.deg2rad(y)))
        margin = min(margin, (360 - np.ptp(x)) / 2)
        return np.array([x.min() - margin, x.max() + margin]), np.array([south, north])

    def trace(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        """Return lines on the page, repeated for all longitudes that it may span."""
        return np.concatenate([lon + turn for turn in (-360, 0, 360, 720)]), np.tile(lat, 4)

    def label(self, ax: Any) -> None:
        """Name the degrees, and give the map its true proportions as far as they stay legible."""
        from matplotlib.ticker import MaxNLocator

        from .longitude_ticks import LongitudeTicks

        (west, east), (south, north) = ax.get_xlim(), sorted(ax.get_ylim())
        ax.set_ylim(south := max(south, -90), north := min(north, 90))
        across = abs(east - west) * max(np.cos(np.deg2rad((south + north) / 2)), 0.3)
        ax.set_box_aspect(np.clip((north - south) / across, *_PROPORTIONS))
        for axis, text, locator in (
            (ax.xaxis, _longitude, LongitudeTicks),
            (ax.yaxis, _latitude, MaxNLocator),
        ):
            steps = [1, 3, 6, 9, 10] if np.ptp(axis.get_view_interval()) > 100 else [1, 2, 5, 10]
            axis.set_major_locator(locator(5, steps=steps))
            axis.set_major_formatter(text)


@dataclass(frozen=True)
class FromAbovePole:
    """Distance from the page's centre is degrees from the pole. `side` is 1 north, -1 south."""

    side: int

    def flatten(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        """Return the page's x and y for places on the sphere."""
        radius, angle = 90 - self.side * lat, np.deg2rad(lon)
        return radius * np.sin(angle), -self.side * radius * np.cos(angle)

    def lift(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return the longitude and latitude of places on the page."""
        return np.rad2deg(np.arctan2(x, -self.side * y)), self.side * (90 - np.hypot(x, y))

    def trace(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        """Return lines of the sphere on the page."""
        return self.flatten(lon, lat)

    def bounds(self, x: Array, y: Array, reach: Array) -> tuple[Array, Array]:
        """Return the page's extent along each axis, if cells `reach` this many degrees."""
        margin = np.median(reach) * np.array([-1, 1])
        return np.array([x.min(), x.max()]) + margin, np.array([y.min(), y.max()]) + margin

    def label(self, ax: Any) -> None:
        """Draw and name parallels and meridians, within the limits that the cells have set."""
        from matplotlib.ticker import MaxNLocator

        (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
        ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
        far = np.hypot(max(-left, right), max(-bottom, top))
        line = {"color": "0.4", "linewidth": 0.4}
        backing = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
        note = {"fontsize": "x-small", "bbox": backing, "clip_on": True}
        for radius in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, far)[1:]:
            lat = self.side * (90 - radius)
            ax.plot(*self.flatten(np.linspace(0, 360, 181), np.array(lat)), **line)
            x, y = self.flatten(np.array(45), np.array(lat))
            if left < x < 0.8 * right and 0.8 * bottom < y < 0.8 * top:
                ax.text(x, y, _latitude(lat), **note)
        ax.axhline(0, **line)
        ax.axvline(0, **line)
        ax.set_xticks([0], ["0°" if self.side > 0 else "180°"])
        ax.set_yticks([0], ["90°W"])


View = LongitudeLatitude | FromAbovePole


def best_view(lon: Array, lat: Array) -> View:
    """Return the view from above a pole if the cells ring one, and else a plain map."""
    known = np.isfinite(lon + lat)
    if known.any():
        side = 1 if np.median(lat[known]) > 0 else -1
        poleward, ring = side * lat[known], np.unique(lon[known] % 360)
        ringed = np.diff(ring, append=ring[0] + 360).max() < _OPEN_WEDGE
        if ringed and np.median(poleward) > _POLAR_LATITUDE and poleward.min() > -_BEYOND_EQUATOR:
            return FromAbovePole(side)
    return LongitudeLatitude()


def _vectors(lon: Array, lat: Array) -> Array:
    """Return places on the unit sphere, with x, y and z on a new last axis."""
    lon, lat = np.deg2rad(lon), np.deg2rad(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _grid_reach(points: Array) -> Array:
    """Return half of each cell's diagonal, by its nearer neighbours. Others may be filled in."""
    sides = []
    for axis in (0, 1):
        steps = np.linalg.norm(np.diff(points, axis=axis), axis=-1)
        edge = np.full_like(steps.take([0], axis), np.nan)
        sides.append(np.fmin(np.append(edge, steps, axis), np.append(steps, edge, axis)))
    lone = np.fmax(*sides)
    # A fifth more, as cells that are skewed or growing would otherwise leave pinholes.
    return 1.2 * np.hypot(*(np.where(np.isnan(side), lone, side) for side in sides)) / 2


def _mesh_reach(points: Array) -> Array | None:
    """Return how far each point of an even mesh reaches, or None for scattered points."""
    known = np.isfinite(points).all(axis=-1)
    if known.sum() < _FEWEST_IN_MESH:
        return None
    distances, _ = KDTree(points[known]).query(points[known], k=[2, 3, 5])  # 1 is the point itself
    to_first, to_second, to_fourth = distances.T
    if np.mean(to_first > _MESH_EVENNESS * to_second) < 0.5:
        return None
    reach = np.full(known.shape, np.nan)
    # Where cells are long and thin, as near a pole, all four lie along one line and fall short.
    reach[known] = _MESH_REACH * np.maximum(to_fourth, np.median(to_fourth))
    return reach


@dataclass(frozen=True)
class Pixels:
    """A fine regular grid on the page. `cell` is the flat index of each pixel's cell, or -1."""

    x: Array
    y: Array
    cell: Array


def as_pixels(lon: Array, lat: Array, filled: Array, view: View) -> Pixels | None:
    """Give each pixel its nearest cell on the sphere, where no seam or fold can mislead.

    Returns None if the cells are scattered, and so cover no area.
    """
    points = _vectors(lon, lat)
    reach = _grid_reach(points) if lon.ndim == 2 else _mesh_reach(points)
    if reach is None or not (usable := np.isfinite(lon + lat) & (reach > 0)).any():
        return None
    reach = reach[usable]
    across, up = view.bounds(*view.flatten(lon[usable], lat[usable]), np.rad2deg(reach))
    size = np.sqrt(np.ptp(across) * np.ptp(up) / _PIXELS)
    edges = (np.linspace(ends[0], ends[1], int(np.ptp(ends) / size) + 3) for ends in (across, up))
    x, y = np.meshgrid(*((edge[1:] + edge[:-1]) / 2 for edge in edges))
    # Ocean grids repeat cells along their seams, at times masked. A fourth axis sets those back.
    setback = np.where(filled[usable], 0, 0.01 * reach)
    tree = KDTree(np.column_stack([points[usable], setback]))
    wanted = np.pad(_vectors(*view.lift(x, y)), [(0, 0), (0, 0), (0, 1)])
    distance, nearest = tree.query(wanted, distance_upper_bound=reach.max())
    nearest = np.minimum(nearest, reach.size - 1)
    return Pixels(x, y, np.where(distance <= reach[nearest], np.flatnonzero(usable)[nearest], -1))
