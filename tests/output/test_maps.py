"""Cells are drawn where they lie, whatever the grid."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from tests.helpers import sample_file
from xdms._output.figures.maps import Canvas


def located(lon, lat):
    """Cells whose value is a smooth function of their place."""
    dims = ["y", "x"] if np.ndim(lon) == 2 else ["cell"]
    return xr.DataArray(pattern(lon, lat), {"lon": (dims, lon), "lat": (dims, lat)}, dims)


def pattern(lon, lat):
    return np.sin(np.deg2rad(lon - 20)) * np.cos(np.deg2rad(lat)) + lat / 90


def draw(cells, ax=None, **style):
    ax = ax or plt.subplots()[1]
    Canvas(cells).draw(ax, cells, cells > 0.5, False, cmap="gray", vmin=-2, vmax=2, **style)
    return ax


def seen(ax, x, y):
    """The value that the rendered picture shows at a place on the page."""
    ax.collections[1].set_visible(False)
    for line in (*ax.lines, *ax.texts):
        line.set_visible(False)
    ax.figure.canvas.draw()
    picture = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    column, row = ax.transData.transform(np.column_stack([x, y])).astype(int).T
    return picture[row, column, 0] / 255 * 4 - 2


def tripolar():
    with xr.open_dataset(sample_file("orca2_votemper.nc"), decode_times=False) as ocean:
        return ocean.nav_lon.values, ocean.nav_lat.values


def with_land_filled_in():
    lon, lat = tripolar()
    lon, lat = lon.copy(), lat.copy()
    lon[100:110, 90:100], lat[100:110, 90:100] = -1, -1
    lon[30:40, 10:20] = np.nan
    return lon, lat


def spiral_mesh():
    number = np.arange(4000)
    return number * 137.50776 % 360 - 180, np.rad2deg(np.arcsin(1 - (number + 0.5) / 2000))


@pytest.mark.parametrize("grid", [tripolar, with_land_filled_in, spiral_mesh])
def test_global_grids_have_no_streaks_or_holes(grid):
    ax = draw(located(*grid()))
    lon = np.r_[np.linspace(-175, 175, 36), np.linspace(-175, 175, 36), [-170] * 15]
    lat = np.r_[[83] * 36, [-65] * 36, np.linspace(-70, 70, 15)]
    np.testing.assert_allclose(seen(ax, lon, lat), pattern(lon, lat), atol=0.08)
    assert np.ptp(ax.get_xlim()) <= 361


@pytest.mark.parametrize("side", [1, -1])
def test_a_grid_about_a_pole_is_seen_from_above(side):
    a, b = np.meshgrid(*[np.linspace(-30, 30, 41)] * 2)
    ax = draw(located(np.rad2deg(np.arctan2(b, a)), side * (90 - np.hypot(a, b))))
    # 90°E is to the right. Greenwich is down in the north, and up in the south.
    found = seen(ax, [20, 0, -20], [0, -20 * side, 0])
    np.testing.assert_allclose(found, pattern(np.array([90, 0, -90]), side * 70), atol=0.04)


@pytest.mark.parametrize(
    ("given", "drawn"),
    [
        ([170, 179, -178, -165], [170, 179, 182, 195]),
        ([350, 358, 3, 20], [-10, -2, 3, 20]),
        ([-120, -30, 60, 150], [-120, -30, 60, 150]),
        ([200, 210, 220, 230], [200, 210, 220, 230]),
    ],
)
def test_stations_stay_together(given, drawn):
    ax = draw(located(np.array(given, float), np.arange(4.0)))
    assert ax.collections[0].get_offsets()[:, 0].tolist() == drawn


def test_many_scattered_stations_stay_points():
    lon, lat = np.random.default_rng(0).uniform(0, 40, (2, 2000))
    assert len(draw(located(lon, lat)).collections[0].get_offsets()) == 2000


def test_a_rotated_grid_is_upright_and_is_never_taken_for_true_positions():
    import cartopy.crs as ccrs

    with xr.open_dataset(sample_file("rotated_pole.nc")) as file:
        cells = file.air_pressure_at_sea_level.load().T
    assert draw(cells).get_xlabel() == "grid_longitude (degrees)"
    ax = plt.subplots(subplot_kw={"projection": ccrs.PlateCarree()})[1]
    with pytest.raises(ValueError, match="transform="):
        draw(cells, ax)
    draw(cells, ax, transform=ccrs.RotatedPole(177.5, 37.5))
    assert ax.get_ylim()[0] > 0  # the North Atlantic, not the rotated equator


def test_positions_that_are_all_fill_values_are_not_used():
    cells = located(*np.meshgrid(np.arange(3.0), np.arange(4.0)))
    ax = draw(cells.assign_coords(lon=cells.lon * 0 + 9.97e36))
    assert (ax.get_xlabel(), ax.collections[0].get_array().shape) == ("x", (4, 3))


def test_radians_are_drawn_as_degrees():
    cells = located(np.array([-1.0, 0.5]), np.array([0.25, 1.5]))
    cells.lon.attrs["units"] = cells.lat.attrs["units"] = "radian"
    drawn = draw(cells).collections[0].get_offsets()
    np.testing.assert_allclose(drawn, np.rad2deg([[-1, 0.25], [0.5, 1.5]]))
