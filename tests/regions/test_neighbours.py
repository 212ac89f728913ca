"""Which cells touch."""

import numpy as np
import pytest
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from xdms._calls.call import read_call
from xdms._input.neighbours import read_neighbours


def cells(dims, shape, **coords):
    return xr.DataArray(np.zeros((10, *shape)), coords, ["time", *dims])


def touching(data, given=None, used=None):
    field = read_call(data, "time", None).field
    used = np.arange(field.layout.n_cells) if used is None else used
    return read_neighbours(field, given)(used).toarray() > 0


def lattice(rows, columns, wraps=False):
    """Cells one step apart, found by comparing all pairs."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    across = abs(column[:, None] - column)
    across = np.minimum(across, columns - across) if wraps else across
    return abs(row[:, None] - row) + across == 1


@pytest.mark.parametrize(
    ("lon", "wraps"),
    [
        (np.arange(0, 360, 45), True),
        (np.arange(-180, 180, 45)[::-1], True),
        (np.arange(0, 320, 40), False),
        (np.arange(-20, 20, 5) % 360, False),
    ],
)
def test_longitude_wraps_only_around_the_whole_globe(lon, wraps):
    data = cells(["lat", "lon"], (3, 8), lat=[0, 10, 20], lon=lon)
    assert (touching(data) == lattice(3, 8, wraps)).all()


def test_unsorted_coordinates_are_followed():
    found = touching(cells(["depth"], (4,), depth=[0.0, 30, 10, 20]))
    assert np.argwhere(np.triu(found)).tolist() == [[0, 2], [1, 3], [2, 3]]


@pytest.mark.parametrize(("span", "wraps"), [(360, True), (200, False)])
def test_a_curvilinear_grid_is_joined_at_its_seam(span, wraps):
    lon, lat = np.meshgrid(np.arange(24) * span / 24, np.arange(4) * 10.0)
    places = {"nav_lon": (("a", "b"), lon + lat / 4), "nav_lat": (("a", "b"), lat)}
    assert (touching(cells("ab", (4, 24), **places)) == lattice(4, 24, wraps)).all()


def test_points_in_any_order_give_their_grid_back():
    order = np.random.default_rng(1).permutation(30)
    y, x = np.divmod(order, 6)
    data = cells(["point"], (30,), east=("point", x), north=("point", y))
    expected = lattice(5, 6)[order][:, order]
    assert (touching(data, ["east", "north"]) == expected).all()
    assert (touching(data.rename(east="x", north="y")) == expected).all()


def test_stations_join_across_the_date_line_and_past_empty_ones_but_not_across_oceans():
    rng = np.random.default_rng(2)
    lon = np.append((rng.uniform(170, 190, 60) + 180) % 360 - 180, rng.uniform(0, 20, 60))
    data = cells(["site"], (120,), lon=("site", lon), lat=("site", rng.uniform(0, 20, 120)))
    groups = connected_components(touching(data, used=np.arange(0, 120, 2)))[1]
    assert groups.tolist() == [0] * 30 + [1] * 30


def test_stations_in_one_place_touch():
    data = cells(["site"], (3,), lon=("site", [5, 5, 6]), lat=("site", [1, 1, 1]))
    assert touching(data)[0].tolist() == [False, True, True]


def test_levels_touch_and_members_do_not():
    levels = cells(["lev", "lat"], (2, 3), lev=[850, 500], lat=[0, 10, 20])
    assert (touching(levels) == lattice(2, 3)).all()
    assert connected_components(touching(levels.rename(lev="member")))[0] == 2


def test_a_stacked_grid_keeps_its_neighbours():
    data = cells(["lat", "lon"], (3, 4), lat=[0, 2, 4], lon=[0, 2, 4, 6])
    assert (touching(data.stack(cell=["lat", "lon"])) == lattice(3, 4)).all()


def test_neighbours_can_be_given():
    data = cells(["station"], (6,), station=np.arange(6))
    with pytest.raises(ValueError, match=r"Nothing tells which cells.*pass neighbours="):
        touching(data)
    assert (touching(data, "grid") == lattice(1, 6)).all()
    assert (touching(data, sparse.csr_array(np.triu(lattice(2, 3)))) == lattice(2, 3)).all()


@pytest.mark.parametrize(
    ("given", "message"),
    [("height", "no numeric coordinate"), (np.eye(3), "6 cells"), (4, "cannot be this int")],
)
def test_wrong_neighbours_are_refused(given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        touching(cells("yx", (2, 3)), given)
