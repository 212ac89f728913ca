"""Which cells touch, from their dimensions and coordinates."""

import math
import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.spatial import KDTree

from .._shared.types import Array
from .field import Field
from .geography import find_coordinate, in_degrees

GRID = "grid"
#: Dimensions whose order means something even without a coordinate.
_AXES = re.compile(
    r"n?[xyzijk]|[xyz][_chqt]\w*|[nr]?l(at|on)\w*|p?lev\w*|depth\w*|height|rows?|col(umn)?s?"
    r"|(south_north|west_east|bottom_top|eta_|xi_)\w*"
)
_PROJECTED = {"x": "projection_x_coordinate", "y": "projection_y_coordinate"}
#: A step in longitude this many times those beside it is the outside of a regional grid.
_BREAK = 1.75
#: The nearest points among which a point's neighbours are sought.
_NEAREST = 16
#: Points do not touch beyond this many times the distance from either to its third nearest.
_REACH, _THIRD = 3.0, 3
_POINTS_AT_ONCE = 2**13

_REMEDY = (
    "Give the cells longitude and latitude coordinates, or pass neighbours=: the names of "
    "coordinates that place them, such as ['x', 'y']; 'grid', if cells that follow each other "
    "touch; or a sparse matrix that is not zero for each pair that touches."
)


class _Links(NamedTuple):
    """Pairs of touching cells, counted over some of a variable's dimensions."""

    dims: tuple[Hashable, ...]
    #: From a mask of the cells that have data, to (2, pair) positions.
    pairs: Callable[[Array], Array]
    text: str


def _chain(order: Array) -> Array:
    return np.array([order[:-1], order[1:]])


def _ring(longitudes: Array) -> Array:
    """Around the globe, but for any stretch that the grid leaves out."""
    order = np.argsort(longitudes % 360, kind="stable")
    gaps = np.diff(longitudes[order] % 360, append=longitudes[order[0]] % 360 + 360)
    beside = np.maximum(np.roll(gaps, 1), np.roll(gaps, -1))
    return np.array([order, np.roll(order, -1)])[:, gaps <= _BREAK * beside]


def _on_sphere(lon: Array, lat: Array) -> Array:
    """Unit vectors, which are NaN for fill values."""
    valid = (np.abs(lon) <= 720) & (np.abs(lat) <= 91)
    lon, lat = (np.radians(np.where(valid, angle, np.nan)) for angle in (lon, lat))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _seams(points: Array) -> Array:
    """Join the sides of a curvilinear grid wherever one more step outwards lands on a cell."""
    index = np.arange(math.prod(points.shape[:2])).reshape(points.shape[:2])
    points = points.reshape(index.size, -1)
    placed = np.flatnonzero(np.isfinite(points).all(axis=1))
    sides = [own[[0, 1]] for own in (index, index[::-1], index.T, index.T[::-1]) if len(own) > 2]
    if not sides or not placed.size:
        return np.empty((2, 0), int)
    outer, inner = np.hstack(sides)
    step = points[outer] - points[inner]
    outer, step = outer[np.isfinite(step).all(axis=1)], step[np.isfinite(step).all(axis=1)]
    distance, nearest = KDTree(points[placed]).query(points[outer] + step)
    return np.array([outer, placed[nearest]])[:, distance < np.linalg.norm(step, axis=1) / 2]


def _nearby(points: Array) -> Array:
    """Pairs of distinct points with no other in the circle between them (Gabriel's graph)."""
    if len(points) < 2:
        return np.empty((2, 0), int)
    count = min(_NEAREST, len(points) - 1)
    distance, nearest = KDTree(points).query(points, range(2, count + 2))
    spacing, pairs = distance[:, min(_THIRD, count) - 1], []
    for first in range(0, len(points), _POINTS_AT_ONCE):
        own = slice(first, first + _POINTS_AT_ONCE)
        arms = points[nearest[own]] - points[own, None]
        # The point k lies within the circle on the arm to j if the angle at k is not acute.
        inside = arms @ arms.swapaxes(1, 2) >= distance[own, None, :] ** 2 * (1 - 1e-6)
        inside[:, np.arange(count), np.arange(count)] = False
        reach = _REACH * np.minimum(spacing[own, None], spacing[nearest[own]])
        point, rank = np.nonzero(~inside.any(axis=2) & (distance[own] <= reach))
        pairs.append([first + point, nearest[first + point, rank]])
    return np.hstack(pairs)


def _scattered(dims: tuple[Hashable, ...], points: Array, names: Sequence[Hashable]) -> _Links:
    points = points.reshape(-1, points.shape[-1])
    placed = np.isfinite(points).all(axis=1)
    listed = " and ".join(map(str, names))
    if len(points) > 1 and not (placed.any() and np.ptp(points[placed], axis=0).any()):
        raise ValueError(f"The coordinates {listed} are missing, or all the same. {_REMEDY}")

    def pairs(used: Array) -> Array:
        cells = np.flatnonzero(used & placed)
        places, first, place = np.unique(points[cells], True, True, axis=0)
        return np.hstack([cells[first][_nearby(places)], [cells, cells[first][place.ravel()]]])

    return _Links(dims, pairs, f"nearest by {listed}")


def _fixed(dims: tuple[Hashable, ...], pairs: Array, text: str) -> _Links:
    return _Links(dims, lambda _: pairs, text)


def _is_axis(cells: xr.DataArray, dim: Hashable) -> bool:
    """Whether a dimension measures something, unlike the numbers of stations or members."""
    own = cells[dim]
    if own.dtype.kind not in "iuf":
        return False
    unit = str(own.attrs.get("units", "1")) not in ("", "1")
    marked = unit or "positive" in own.attrs or own.attrs.get("axis") in ("X", "Y", "Z")
    fractional = bool((own.values % 1).any())
    return marked or fractional or bool(_AXES.fullmatch(str(dim).lower()))


def _along(cells: xr.DataArray, dim: Hashable, place: xr.DataArray | None, ring: bool) -> _Links:
    values = (cells[dim] if place is None else place).values
    if ring and np.isfinite(values).all():
        pairs = _ring(values.astype(float))
        return _fixed((dim,), pairs, f"along {dim}" + " (wraps)" * (len(pairs.T) == values.size))
    order = np.argsort(values, kind="stable") if values.dtype.kind in "iuf" else None
    return _fixed(
        (dim,), _chain(np.arange(values.size) if order is None else order), f"along {dim}"
    )


def _stacked(cells: xr.DataArray, places: Sequence[xr.DataArray]) -> tuple[Any, list[Array]]:
    """The dimensions that the coordinates span, and their values over those."""
    sizes = {dim: n for dim, n in cells.sizes.items() if any(dim in own.dims for own in places)}
    return tuple(sizes), [own.variable.set_dims(sizes).values.astype(float) for own in places]


def _named(cells: xr.DataArray, names: Sequence[Hashable]) -> _Links:
    for name in names:
        if name not in cells.coords or not cells[name].ndim or cells[name].dtype.kind not in "iuf":
            known = [key for key, own in cells.coords.items() if own.ndim]
            raise ValueError(
                f"neighbours names {name!r}, which is no numeric coordinate over the cells. They "
                f"have {known}. Choose among those, or pass neighbours={GRID!r}."
            )
    lon, lat = (find_coordinate(cells, name) for name in ("longitude", "latitude"))
    if lon is not None and lat is not None and {lon.name, lat.name} == set(names):
        dims, angles = _stacked(cells, [in_degrees(lon), in_degrees(lat)])
        return _scattered(dims, _on_sphere(*angles), names)
    dims, values = _stacked(cells, [cells[name] for name in names])
    return _scattered(dims, np.stack(values, axis=-1), names)


def _projected(cells: xr.DataArray) -> list[Hashable]:
    """The names of x and y, if they place points along one dimension."""
    names = [
        next((k for k, own in cells.coords.items() if own.attrs.get("standard_name") == mark), name)
        for name, mark in _PROJECTED.items()
    ]
    found = [cells[name] for name in names if name in cells.coords]
    shared = len(found) == 2 and found[0].ndim == 1 and found[0].dims == found[1].dims
    return names if shared else []


def _from_coordinates(cells: xr.DataArray, every_dim: bool) -> list[_Links]:
    lon, lat = (find_coordinate(cells, name) for name in ("longitude", "latitude"))
    lon, lat = (None if own is None else in_degrees(own) for own in (lon, lat))
    links: list[_Links] = []
    grid: tuple[Hashable, ...] = cells.dims if every_dim else ()
    if lon is not None and lat is not None and {*lon.dims} & {*lat.dims}:
        dims, angles = _stacked(cells, [lon, lat])
        if len(dims) == 2:
            grid, seams = grid + dims, _seams(_on_sphere(*angles))
            links += [_fixed(dims, seams, "across the grid's seams")] if seams.size else []
        elif not every_dim:
            links.append(_scattered(dims, _on_sphere(*angles), [lon.name, lat.name]))
        lon = lat = None
    elif not every_dim and (names := _projected(cells)):
        links.append(_named(cells, names))
    taken = {dim for own in links for dim in own.dims} - {*grid}
    for dim in cells.dims:
        place = next((own for own in (lon, lat) if own is not None and own.dims == (dim,)), None)
        if dim not in taken and (place is not None or dim in grid or _is_axis(cells, dim)):
            turns = cells[dim].attrs.get("standard_name") == "grid_longitude"
            links.append(_along(cells, dim, place, turns or (place is not None and place is lon)))
    return links


def _from_matrix(cells: xr.DataArray, matrix: Any) -> _Links:
    if matrix.shape != (cells.size, cells.size):
        raise ValueError(
            f"The neighbours matrix has the shape {matrix.shape}, and there are {cells.size:,} "
            f"cells. Give it a row and a column for each, flattened in the order {cells.dims}."
        )
    return _fixed(cells.dims, np.array(matrix.nonzero()), "as given")


def _read_links(cells: xr.DataArray, given: Any) -> list[_Links]:
    if sparse.issparse(given) or (isinstance(given, np.ndarray) and given.ndim == 2):
        return [_from_matrix(cells, given)]
    if given is None or (isinstance(given, str) and given == GRID):
        links = _from_coordinates(cells, every_dim=given is not None)
    elif isinstance(given, str | list | tuple) and given and all(np.isscalar(n) for n in given):
        named = _named(cells, [given] if isinstance(given, str) else given)
        others = [dim for dim in cells.dims if dim not in named.dims and _is_axis(cells, dim)]
        links = [named, *(_along(cells, dim, None, False) for dim in others)]
    else:
        raise TypeError(f"neighbours cannot be this {type(given).__name__}. {_REMEDY}")
    links = [own for own in links if math.prod(cells.sizes[dim] for dim in own.dims) > 1]
    if cells.size == 1:
        raise ValueError(
            "Regions are made of cells, and there is only one. Check feature_dim, or use test()."
        )
    if not links:
        raise ValueError(f"Nothing tells which cells along {cells.dims} touch. {_REMEDY}")
    return links


class _Grid(NamedTuple):
    sizes: dict[Hashable, int]
    links: list[_Links]

    def pairs(self, used: Array) -> Array:
        """Each set of links, repeated along the dimensions that it does not span."""
        index, pairs = np.arange(used.size).reshape(*self.sizes.values()), []
        for own in self.links:
            axes = [list(self.sizes).index(dim) for dim in own.dims]
            rows = np.moveaxis(index, axes, range(len(axes)))
            rows = rows.reshape(math.prod(rows.shape[: len(axes)]), -1)
            pairs.append(rows[own.pairs(np.asarray(used[rows].any(axis=1)))].reshape(2, -1))
        return np.hstack(pairs)


@dataclass(frozen=True)
class Neighbours:
    """Of each variable's cells. Those of different variables never touch."""

    grids: tuple[_Grid, ...]

    @property
    def description(self) -> str:
        return ", ".join(dict.fromkeys(own.text for grid in self.grids for own in grid.links))

    def __call__(self, position: Array) -> sparse.csr_array:
        """Which of the cells at these sorted positions touch, as a symmetric matrix of ones."""
        edges = np.cumsum([0, *(math.prod(grid.sizes.values()) for grid in self.grids)])
        row = np.full(edges[-1], -1)
        row[position] = np.arange(position.size)
        parts = np.split(row, edges[1:-1])
        pairs = np.hstack(
            [own[grid.pairs(own >= 0)] for grid, own in zip(self.grids, parts, strict=True)]
        )
        pairs = pairs[:, (pairs >= 0).all(axis=0) & (pairs[0] != pairs[1])]
        ends = tuple(np.hstack([pairs, pairs[::-1]]).astype(np.int32))
        matrix = sparse.csr_array((np.ones(ends[0].size), ends), shape=(position.size,) * 2)
        matrix.data[:] = 1
        return matrix


def read_neighbours(field: Field, given: Any) -> Neighbours:
    grids = []
    for name, dims in field.selection.features.items():
        data = field.dataset[name]
        coords = {key: own.variable for key, own in data.coords.items() if {*own.dims} <= {*dims}}
        sizes = {dim: data.sizes[dim] for dim in dims}
        blank = np.broadcast_to(False, tuple(sizes.values()))
        cells = xr.DataArray(blank, dims=dims, attrs=data.attrs)
        cells.encoding = data.encoding
        stacked = [dim for dim in dims if dim in data.indexes and data.indexes[dim].nlevels > 1]
        plain = {
            key: xr.Variable(own.dims, own.data, own.attrs, own.encoding)
            for key, own in coords.items()
            if key not in stacked
        }
        grids.append(_Grid(sizes, _read_links(cells.assign_coords(plain), given)))
    return Neighbours(tuple(grids))
