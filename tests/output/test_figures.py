"""Figures show what the result holds."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from tests.helpers import grid
from tests.input.test_inputs import LAYOUTS
from xdms.datasets import add_step, field

DATA = grid()


def maps(figure):
    return [ax for ax in figure.axes if ax.collections and ax.get_label() != "<colorbar>"]


@pytest.mark.parametrize("method", ["test", "segment"])
@pytest.mark.parametrize(
    "name",
    [
        "time last",
        "stacked",
        "curvilinear",
        "stations",
        "length-1 dimension",
        "no coordinates",
        "360-day",
        "undecoded",
    ],
)
def test_figures_show_the_results_own_numbers(name, method):
    result = getattr(LAYOUTS[name].dms, method)()
    figure = result.dms.plot()
    figure.canvas.draw()
    series, evidence, shifts = figure.axes[:3]
    np.testing.assert_allclose(series.lines[0].get_ydata(), result.rising_mean)
    np.testing.assert_allclose(series.lines[1].get_ydata(), result.rising_fit)
    np.testing.assert_allclose(evidence.lines[0].get_ydata(), result.max_profile[1:])
    assert evidence.lines[2].get_xdata()[0] == evidence.lines[0].get_xdata()[29]
    colours, dots = shifts.collections[:2]
    shift = result.get("field_shift", result.cell_shift)
    np.testing.assert_allclose(np.sort(colours.get_array(), None), np.sort(shift, None))
    assert colours.norm.vmin == -colours.norm.vmax
    assert len(dots.get_offsets()) == (result.cell_qvalue <= 0.05).sum()
    assert result.dms.plot.change_date().collections[0].get_array().count() == len(
        dots.get_offsets()
    )


def test_dots_lie_on_the_changed_cells():
    ax = DATA.transpose("lon", "lat", "time").dms.test().dms.plot.shift(level=0.01)
    expected = [(lon, lat) for lat in DATA.lat.values for lon in DATA.lon.values][:9]
    assert sorted(map(tuple, ax.collections[1].get_offsets())) == sorted(expected)
    assert ax.figure.axes[1].get_ylabel() == "Shift (K)"


def test_cartopy_axes():
    import cartopy.crs as ccrs

    _, ax = plt.subplots(subplot_kw={"projection": ccrs.Robinson()})
    assert DATA.dms.test().dms.plot.shift(ax=ax) is ax
    ax.figure.canvas.draw()
    assert np.ptp(ax.get_xlim()) > 1e6  # metres, not degrees


def test_figures_without_a_map():
    for result in (DATA[:, 0, 0].dms.test(), DATA[:30].dms.segment()):
        labels = [ax.get_ylabel() for ax in result.dms.plot().axes]
        assert labels == ["tas (K)", "Evidence\n(CUSUM)"]


def test_what_cannot_be_plotted_says_what_to_select():
    with pytest.raises(ValueError, match=r"isel\(lat=0\)"):
        DATA.dms.test("time", "lon").dms.plot()
    with pytest.raises(ValueError, match=r"isel\(level=0\)"):
        field(20, 3, rng=0).expand_dims(level=2).dms.test().dms.plot.shift()
    with pytest.raises(ValueError, match="'tas'"):
        DATA.dms.test().dms.plot(variable="pr")


def dots(ax):
    return sorted(map(tuple, ax.collections[1].get_offsets().tolist()))


def test_a_grid_across_greenwich_is_a_mesh():
    result = DATA.assign_coords(lon=[0, 10, 20, 330, 340, 350]).dms.test()
    ax = result.dms.plot.shift(level=0.01)
    assert ax.collections[0].get_array().shape == (6, 6)
    assert [lon for lon, lat in dots(ax) if lat == -30] == [0, 10, 20]
    assert ax.get_xlim() == (-35, 25)


def test_pressure_runs_down_and_stations_keep_their_names():
    levels = "plev", np.linspace(1000, 500, 6), {"units": "hPa"}
    ax = DATA.rename(lon="plev").assign_coords(plev=levels).dms.test().dms.plot.shift()
    assert (ax.get_ylabel(), ax.get_ylim()) == ("plev (hPa)", (1050, 450))
    named = DATA[:, 0].drop_vars("lat").rename(lon="site").assign_coords(site=list("ABCDEF"))
    assert [t.get_text() for t in named.dms.test().dms.plot.shift().get_xticklabels()] == [
        *"ABCDEF"
    ]


def test_the_whole_figure_picks_the_level_that_changed():
    levels = xr.concat([DATA.copy(data=field(48, 6, rng=1)), DATA], "level")
    figure = levels.assign_coords(level=[850, 500]).transpose(..., "level").dms.test().dms.plot()
    assert "level = 500" in maps(figure)[0].get_title("left")
    assert len(dots(maps(figure)[0])) >= 9


def test_the_changes_of_a_segmentation_share_a_scale():
    figure = add_step(DATA, -8, at=12).dms.segment().dms.plot()
    first, second = (ax.collections[0].get_clim() for ax in maps(figure))
    assert first == second


@pytest.mark.parametrize("steps", [slice(5, None), slice(20), slice(None, None, -1)])
def test_a_cropped_result_never_gives_wrong_dates(steps):
    cropped = DATA.dms.test().isel(time=steps)
    assert cropped.dms.plot.evidence().lines[2].get_xdata()[0] == 1990
    with pytest.raises(ValueError, match="whole result"):
        cropped.dms.plot.change_date()
    ax = DATA.dms.segment().isel(time=steps).dms.plot.change_date()
    assert set(ax.collections[0].get_array().compressed()) == {1990}
