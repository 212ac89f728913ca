"""Work out which cells touch, from their dimensions and coordinates.

Start at `read_neighbours`. This file decides which rule holds along which dimensions, and
`touching.py` has the rules. Pairs of touching cells are an array of positions over (2, pair).
"""

import math
import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from .._shared.types import Array
from . import touching
from .field import Field
from .geography import find_coordinate, in_degrees

#: The value of ``neighbours=`` by which cells touch if they follow each other in any dimension.
GRID = "grid"
#: Dimensions whose order means something even without a coordinate.
_AXES = re.compile(
    r"n?[xyzijk]|[xyz][_chqt]\w*|[nr]?l(at|on)\w*|p?lev\w*|depth\w*|height|rows?|col(umn)?s?"
    r"|(south_north|west_east|bottom_top|eta_|xi_)\w*"
)
#: The usual names of a projection's coordinates, each with its CF standard name.
_PROJECTED = {"x": "projection_x_coordinate", "y": "projection_y_coordinate"}

_REMEDY = (
    "Give the cells longitude and latitude coordinates, or pass neighbours=: the names of "
    "coordinates that place them, such as ['x', 'y']; 'grid', if cells that follow each other "
    "touch; or a sparse matrix that is not zero for each pair that touches."
)


class _Links(NamedTuple):
    """One rule for which cells touch, along some of a variable's dimensions.

    A *place* is a position in those dimensions, flattened, such as a station whatever its depth.
    """

    dims: tuple[Hashable, ...]
    #: Returns the pairs of places, given which places have data. It is a function because the
    #: neighbours of a station depend on which others were tested.
    pairs: Callable[[Array], Array]
    #: How the pairs were chosen, for the result's description.
    text: str


class _Broadcast(NamedTuple):
    """Coordinates that have been given the same dimensions."""

    dims: tuple[Hashable, ...]
    values: list[Array]


def _scattered_links(
    dims: tuple[Hashable, ...], points: Array, names: Sequence[Hashable]
) -> _Links:
    """Return the links between nearby points, such as stations, given over (`dims`…, axis)."""
    points = points.reshape(-1, points.shape[-1])
    placed = np.isfinite(points).all(axis=1)
    listed = " and ".join(map(str, names))
    if len(points) > 1 and not (placed.any() and np.ptp(points[placed], axis=0).any()):
        raise ValueError(f"The coordinates {listed} are missing, or all the same. {_REMEDY}")

    def pairs(used: Array) -> Array:
        cells = np.flatnonzero(used & placed)
        places, first_at_place, place_of_cell = np.unique(
            points[cells], return_index=True, return_inverse=True, axis=0
        )
        # Of the cells at one place, the first stands for the others, which touch only it.
        leaders = cells[first_at_place]
        return np.hstack(
            [leaders[touching.among_points(places)], [cells, leaders[place_of_cell.ravel()]]]
        )

    return _Links(dims, pairs, f"nearest by {listed}")


def _fixed_links(dims: tuple[Hashable, ...], pairs: Array, text: str) -> _Links:
    """Return links that do not depend on which cells have data."""
    return _Links(dims, lambda _: pairs, text)


def _is_axis(cells: xr.DataArray, dim: Hashable) -> bool:
    """Say whether a dimension measures something, unlike the numbers of stations or members."""
    coordinate = cells[dim]
    if coordinate.dtype.kind not in "iuf":
        return False
    unit = str(coordinate.attrs.get("units", "1")) not in ("", "1")
    marked = (
        unit or "positive" in coordinate.attrs or coordinate.attrs.get("axis") in ("X", "Y", "Z")
    )
    fractional = bool((coordinate.values % 1).any())
    return marked or fractional or bool(_AXES.fullmatch(str(dim).lower()))


def _links_along(dim: Hashable, coordinate: xr.DataArray, ring: bool = False) -> _Links:
    """Return the links between cells that follow each other in the order of a coordinate.

    With `ring`, it holds longitudes, whose last may touch the first.
    """
    values = coordinate.values
    if ring and np.isfinite(values).all():
        pairs = touching.around_the_globe(values.astype(float))
        closed = pairs.shape[1] == values.size
        return _fixed_links((dim,), pairs, f"along {dim} (wraps)" if closed else f"along {dim}")
    numeric = values.dtype.kind in "iuf"
    order = np.argsort(values, kind="stable") if numeric else np.arange(values.size)
    return _fixed_links((dim,), touching.in_a_row(order), f"along {dim}")


def _broadcast(cells: xr.DataArray, coordinates: Sequence[xr.DataArray]) -> _Broadcast:
    """Return the coordinates as floats, over all the dimensions that any of them spans."""
    spanned = {dim for coordinate in coordinates for dim in coordinate.dims}
    sizes = {dim: size for dim, size in cells.sizes.items() if dim in spanned}
    values = [place.variable.set_dims(sizes).values.astype(float) for place in coordinates]
    return _Broadcast(tuple(sizes), values)


def _named_links(cells: xr.DataArray, names: Sequence[Hashable]) -> _Links:
    """Return the links between the cells that are nearest by the coordinates `names`."""
    for name in names:
        if name not in cells.coords or not cells[name].ndim or cells[name].dtype.kind not in "iuf":
            known = [key for key, coordinate in cells.coords.items() if coordinate.ndim]
            raise ValueError(
                f"neighbours names {name!r}, which is no numeric coordinate over the cells. They "
                f"have {known}. Choose among those, or pass neighbours={GRID!r}."
            )
    lon, lat = (find_coordinate(cells, name) for name in ("longitude", "latitude"))
    if lon is not None and lat is not None and {lon.name, lat.name} == set(names):
        angles = _broadcast(cells, [in_degrees(lon), in_degrees(lat)])
        return _scattered_links(angles.dims, touching.on_sphere(*angles.values), names)
    axes = _broadcast(cells, [cells[name] for name in names])
    return _scattered_links(axes.dims, np.stack(axes.values, axis=-1), names)


def _projected_names(cells: xr.DataArray) -> list[Hashable]:
    """Return the names of x and y if they place points along one dimension, and else none."""
    names = []
    for usual_name, standard_name in _PROJECTED.items():
        marked = [n for n in cells.coords if cells[n].attrs.get("standard_name") == standard_name]
        names.append(marked[0] if marked else usual_name)
    if not all(name in cells.coords for name in names):
        return []
    x, y = (cells[name] for name in names)
    return names if x.ndim == 1 and x.dims == y.dims else []


def _degrees(cells: xr.DataArray, standard_name: str) -> xr.DataArray | None:
    """Return the cells' "longitude" or "latitude" in degrees, if they have one."""
    coordinate = find_coordinate(cells, standard_name)
    return None if coordinate is None else in_degrees(coordinate)


def _along_axes(
    cells: xr.DataArray,
    *,
    grid_dims: Sequence[Hashable] = (),
    skipped: Sequence[Hashable] = (),
    lon: xr.DataArray | None = None,
    lat: xr.DataArray | None = None,
) -> list[_Links]:
    """Return the links along each dimension that is an axis, but for those `skipped`.

    The `grid_dims` count as axes whatever their labels. `lon` and `lat` order their dimensions.
    """
    links = []
    for dim in cells.dims:
        if dim in skipped:
            continue
        rotated = cells[dim].attrs.get("standard_name") == "grid_longitude"
        if lon is not None and lon.dims == (dim,):
            links.append(_links_along(dim, lon, ring=True))
        elif lat is not None and lat.dims == (dim,):
            links.append(_links_along(dim, lat, ring=rotated))
        elif dim in grid_dims or _is_axis(cells, dim):
            links.append(_links_along(dim, cells[dim], ring=rotated))
    return links


def _from_positions(
    cells: xr.DataArray, lon: xr.DataArray, lat: xr.DataArray, every_dim: bool
) -> list[_Links]:
    """Return the links of a curvilinear grid, a mesh or stations, from each cell's position."""
    angles = _broadcast(cells, [lon, lat])
    points = touching.on_sphere(*angles.values)
    if len(angles.dims) == 2:  # a curvilinear grid
        links = _along_axes(cells, grid_dims=cells.dims if every_dim else angles.dims)
        if (seams := touching.across_seams(points)).size:
            return [_fixed_links(angles.dims, seams, "across the grid's seams"), *links]
        return links
    if every_dim:
        return _along_axes(cells, grid_dims=cells.dims)
    nearest = _scattered_links(angles.dims, points, [lon.name, lat.name])
    return [nearest, *_along_axes(cells, skipped=nearest.dims)]


def _from_coordinates(cells: xr.DataArray, every_dim: bool) -> list[_Links]:
    """Return the links that the coordinates imply. With `every_dim`, all dimensions are axes."""
    lon, lat = _degrees(cells, "longitude"), _degrees(cells, "latitude")
    if lon is not None and lat is not None and set(lon.dims) & set(lat.dims):
        return _from_positions(cells, lon, lat, every_dim)
    if every_dim:
        return _along_axes(cells, grid_dims=cells.dims, lon=lon, lat=lat)
    if names := _projected_names(cells):  # stations that have an x and a y
        nearest = _named_links(cells, names)
        return [nearest, *_along_axes(cells, skipped=nearest.dims, lon=lon, lat=lat)]
    return _along_axes(cells, lon=lon, lat=lat)


def _from_matrix(cells: xr.DataArray, matrix: Any) -> _Links:
    """Return the links that a matrix over (cell, cell) marks with anything but zero."""
    if matrix.shape != (cells.size, cells.size):
        raise ValueError(
            f"The neighbours matrix has the shape {matrix.shape}, and there are {cells.size:,} "
            f"cells. Give it a row and a column for each, flattened in the order {cells.dims}."
        )
    return _fixed_links(cells.dims, np.array(matrix.nonzero()), "as given")


def _read_links(cells: xr.DataArray, given: Any) -> list[_Links]:
    """Return the links among one variable's cells. `given` is the argument ``neighbours``."""
    if sparse.issparse(given) or (isinstance(given, np.ndarray) and given.ndim == 2):
        return [_from_matrix(cells, given)]
    if given is None or (isinstance(given, str) and given == GRID):
        links = _from_coordinates(cells, every_dim=given is not None)
    elif isinstance(given, str | list | tuple) and given and all(np.isscalar(n) for n in given):
        named = _named_links(cells, [given] if isinstance(given, str) else given)
        others = [dim for dim in cells.dims if dim not in named.dims and _is_axis(cells, dim)]
        links = [named, *(_links_along(dim, cells[dim]) for dim in others)]
    else:
        raise TypeError(f"neighbours cannot be this {type(given).__name__}. {_REMEDY}")
    links = [link for link in links if math.prod(cells.sizes[dim] for dim in link.dims) > 1]
    if cells.size == 1:
        raise ValueError(
            "Regions are made of cells, and there is only one. Check feature_dim, or use test()."
        )
    if not links:
        raise ValueError(f"Nothing tells which cells along {cells.dims} touch. {_REMEDY}")
    return links


class _VariableLinks(NamedTuple):
    """All links among the cells of one variable, whose dimensions have these `sizes`."""

    sizes: dict[Hashable, int]
    links: list[_Links]

    def pairs(self, used: Array) -> Array:
        """Return all pairs that touch. `used` marks, over (cell), the cells that have data.

        Each set of links is repeated along the dimensions that it does not span.
        """
        index = np.arange(used.size).reshape(*self.sizes.values())
        pairs = []
        for link in self.links:
            axes = [list(self.sizes).index(dim) for dim in link.dims]
            cells = np.moveaxis(index, axes, range(len(axes)))
            cells = cells.reshape(math.prod(cells.shape[: len(axes)]), -1)  # (place, repeat)
            linked_places = link.pairs(np.asarray(used[cells].any(axis=1)))
            pairs.append(cells[linked_places].reshape(2, -1))
        return np.hstack(pairs)


@dataclass(frozen=True)
class Neighbours:
    """Which cells of a field touch. Those of different variables never do."""

    variables: tuple[_VariableLinks, ...]

    @property
    def description(self) -> str:
        """Return in words how the neighbours were chosen."""
        return ", ".join(
            dict.fromkeys(link.text for variable in self.variables for link in variable.links)
        )

    def __call__(self, position: Array) -> sparse.csr_array:
        """Return which of the tested cells touch, as a symmetric matrix of ones.

        `position` lists those cells in rising order, among the cells of all variables end to end.
        The matrix has a row and a column for each.
        """
        ends = np.cumsum([math.prod(variable.sizes.values()) for variable in self.variables])
        row = np.full(ends[-1], -1)  # each cell's row of the matrix, or -1 if it has none
        row[position] = np.arange(position.size)
        rows_by_variable = np.split(row, ends[:-1])
        pairs = np.hstack(
            [
                rows[variable.pairs(rows >= 0)]
                for variable, rows in zip(self.variables, rows_by_variable, strict=True)
            ]
        )
        pairs = pairs[:, (pairs >= 0).all(axis=0) & (pairs[0] != pairs[1])]
        first, second = np.hstack([pairs, pairs[::-1]]).astype(np.int32)
        shape = (position.size, position.size)
        matrix = sparse.csr_array((np.ones(first.size), (first, second)), shape=shape)
        matrix.data[:] = 1  # a pair that was listed twice has been summed
        return matrix


def _cells_of(data: xr.DataArray, dims: tuple[Hashable, ...]) -> xr.DataArray:
    """Return a blank array over the cells of `data`, with their coordinates and no MultiIndex."""
    blank = np.broadcast_to(False, tuple(data.sizes[dim] for dim in dims))
    cells = xr.DataArray(blank, dims=dims, attrs=data.attrs)
    cells.encoding = data.encoding
    stacked = [dim for dim in dims if dim in data.indexes and data.indexes[dim].nlevels > 1]
    coords = {}
    for name, coordinate in data.coords.items():
        if set(coordinate.dims) <= set(dims) and name not in stacked:
            coords[name] = xr.Variable(
                coordinate.dims, coordinate.data, coordinate.attrs, coordinate.encoding
            )
    return cells.assign_coords(coords)


def read_neighbours(field: Field, given: Any) -> Neighbours:
    """Return which cells of the field touch. `given` is the argument ``neighbours``."""
    variables = []
    for name, dims in field.selection.features.items():
        cells = _cells_of(field.dataset[name], dims)
        variables.append(_VariableLinks(dict(cells.sizes), _read_links(cells, given)))
    return Neighbours(tuple(variables))
