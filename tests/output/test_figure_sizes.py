"""Figures show sizes with their intervals, tell the verdicts apart, and are fit to print."""

import re
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from tests.helpers import grid
from tests.output.test_figures import dots, maps

pytestmark = pytest.mark.filterwarnings("ignore::xdms.AssumptionWarning")

AUTO = {"calibration": "auto", "n_resamples": 39, "rng": 0}
STEPS = np.arange(48)
NOISE = grid().copy(data=np.random.default_rng(3).normal(size=(48, 6, 6)))
DATES = xr.date_range("1960", periods=48, freq="YS")


def along_time(values):
    return xr.DataArray(values, dims="time")


def with_signal(values):
    return NOISE.copy(data=NOISE + along_time(values)).assign_coords(time=DATES)


@pytest.fixture(scope="module")
def warming():
    return with_signal(0.2 * STEPS).dms.test(**AUTO)


@pytest.fixture(scope="module")
def step():
    return with_signal(6.0 * (STEPS >= 30)).dms.test(**AUTO)


def as_not_found(result):
    """Return the result as the bootstrap gives it when neither p-value is small."""
    line = np.polyval(np.polyfit(STEPS, result.overall_mean, 1), STEPS)
    return result.assign(
        pvalue=0.6,
        flags=0,
        pvalue_short_memory=0.4,
        change_shape=np.int8(0),
        overall_fit=result.overall_fit.copy(data=line),
    )


def band(ax, number=0):
    """Return the lower and the upper edge of a band about the fit."""
    corners = ax.patches[number].get_xy()[:, 1]
    size = corners.size // 2
    return corners[:size], corners[size : 2 * size][::-1]


def half_width(ax):
    lower, upper = band(ax)
    return (upper - lower) / 2


def test_the_band_of_a_step_spans_the_interval_of_its_size(step):
    ax = step.dms.plot().axes[0]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), step.overall_mean)
    lower, upper = band(ax)
    np.testing.assert_allclose(upper[-1] - lower[0], step.mean_change_upper)
    np.testing.assert_allclose(lower[-1] - upper[0], step.mean_change_lower)


def test_the_band_of_a_fading_step_halves_by_its_recovery(step):
    ax = step.assign(change_recovery=DATES[34].to_datetime64()).dms.plot.series()
    assert "from 1990, half gone by 1994" in ax.get_title("left")
    shape = (STEPS >= 30) * 0.5 ** ((STEPS - 30) / 4)
    margin = float(step.mean_change_upper - step.mean_change)
    np.testing.assert_allclose(half_width(ax), margin * abs(shape - shape.mean()))


@pytest.mark.parametrize(
    "time",
    [
        DATES,
        1960 + STEPS,
        ("time", 365 * STEPS, {"units": "days since 1960-01-01", "calendar": "noleap"}),
        ("time", 4700 - 100 * STEPS, {"units": "years BP"}),
        ("time", 0.5 * STEPS, {"units": "m"}),
    ],
    ids=["dates", "years", "undecoded", "ages", "no calendar"],
)
def test_without_a_finding_the_band_spans_the_interval_of_the_trend(time):
    result = with_signal(0.2 * STEPS)[:, 0, 0].assign_coords(time=time).dms.test(**AUTO)
    ax = as_not_found(result).dms.plot.series()
    assert ax.get_title("left").startswith("No change found (p = 0.6)\nTrend: +")
    lower, upper = band(ax)
    steepest = (upper[-1] - lower[0]) / np.ptp(ax.lines[1].get_ydata())
    np.testing.assert_allclose(steepest, result.mean_trend_upper / result.mean_trend, rtol=1e-3)


def test_each_change_of_a_segmentation_has_its_band_and_map():
    result = with_signal(6.0 * (STEPS >= 15) - 9.0 * (STEPS >= 32)).dms.segment(**AUTO)
    ax = result.dms.plot.series(cells="overall")
    for number in range(2):
        lower, upper = band(ax, number)
        sizes = sorted([upper[-1] - lower[0], lower[-1] - upper[0]])
        change = result.isel(change=number)
        np.testing.assert_allclose(sizes, [change.mean_change_lower, change.mean_change_upper])
    titles = [ax.get_title("left").splitlines()[0] for ax in maps(result.dms.plot())]
    assert titles == ["tas: trend from 1960 to 2007", "tas: change at 1975", "tas: change at 1992"]


def test_a_flat_fit_is_never_drawn_through_a_rising_record():
    result = with_signal(0.2 * STEPS).dms.test()
    flat = xr.full_like(result.overall_fit, float(result.overall_mean.mean()))
    ax = result.assign(pvalue=0.5, overall_fit=flat).dms.plot.series()
    assert np.ptp(ax.lines[1].get_ydata()) == pytest.approx(0.2 * 47, rel=0.05)
    assert ax.lines[1].get_label() == "linear trend"


def test_the_three_verdicts_have_three_titles(step):
    def title(result):
        return result.dms.plot.series().get_title("left")

    middle = step.assign(pvalue=0.14, pvalue_short_memory=0.04, change_shape=np.int8(0))
    assert title(step).startswith("Change from 1990 (p ≤ 0.025)\n")
    assert title(as_not_found(step)).startswith("No change found")
    assert title(middle).startswith(
        "Change from 1990, or a slow swing\nYear-to-year noise cannot explain that (p = 0.04),\n"
        "but slow natural swings could (p = 0.14)\n"
    )
    assert "Change: +" in title(middle)
    assert title(middle.assign_attrs(control_steps=500)).startswith("No change found")


@pytest.mark.parametrize("method", ["segment", "regions"])
def test_the_middle_verdict_is_given_for_the_whole_record(method):
    result = getattr(NOISE.dms, method)(**AUTO).assign(pvalue_record=0.3, pvalue_short_memory=0.04)
    figure = result.dms.plot()
    words = figure.get_suptitle() + figure.axes[0].get_title("left")
    assert "cannot explain that (p = 0.04),\nbut slow natural swings could (p = 0.3)" in words


def test_a_drift_is_mapped_per_decade_and_over_its_period(warming):
    rates = xr.ones_like(warming.field_trend_qvalue)
    rates[0, :2] = 0.01
    figure = warming.assign(field_trend_qvalue=rates).dms.plot()
    trend, change = maps(figure)
    np.testing.assert_allclose(trend.collections[0].get_array(), 10 * warming.field_trend)
    assert trend.collections[0].colorbar.ax.get_ylabel() == "Trend (K per decade)"
    assert dots(trend) == [(lon, NOISE.lat[0]) for lon in NOISE.lon.values[:2]]
    np.testing.assert_allclose(change.collections[0].get_array(), warming.field_change)
    assert change.get_title("left").startswith("tas: change from 1960 to 2007\n")
    assert len(dots(change)) == 36
    assert [text.get_text() for ax in figure.axes for text in ax.texts] == [
        f"({letter})" for letter in "abcd"
    ]


def levels(result):
    lines = result.dms.plot.evidence().lines
    return [line.get_ydata()[0] for line in lines if line.get_label().startswith("5% level")]


def test_the_evidence_is_drawn_with_the_level_that_it_had_to_reach(step):
    assert levels(step.assign(evidence_threshold=3.7)) == [3.7]
    assert levels(step.assign(evidence_threshold=np.nan)) == []
    paper = with_signal(1.5 * (STEPS >= 30)).dms.test()
    (level,) = levels(paper)
    assert 0 < (paper.cell_pvalue <= 0.05).sum() < 36
    np.testing.assert_array_equal(paper.cell_statistic >= level, paper.cell_pvalue <= 0.05)


def test_a_finding_below_the_level_of_one_cell_is_explained(step):
    def caption(result):
        return result.dms.plot.evidence().get_title("left")

    below = step.assign(evidence_threshold=step.max_statistic + 1)
    assert "None reaches" in caption(below)
    assert "None reaches" not in caption(step)
    assert "None reaches" not in caption(as_not_found(below))


def test_the_bootstraps_level_is_called_rough_and_no_line_crosses_the_legend(step):
    legend = step.dms.plot.evidence().get_legend()
    assert legend.get_texts()[-1].get_text() == "5% level for one cell, roughly"
    assert legend.get_frame().get_alpha() == 1


def test_the_evidence_does_not_plunge_at_dates_that_were_not_scored(step):
    drawn = step.dms.plot.evidence().lines[0].get_ydata()
    assert step.max_profile[-1] == 0
    np.testing.assert_array_equal(drawn, step.max_profile[step.max_profile > 0])


def test_stations_are_named_and_need_no_colour_bar():
    names = ["Oslo", "Bergen", "Bodø", "Alta", "Røros", "Vardø"]
    sites = with_signal(9.0 * (STEPS >= 30))[:, 0].drop_vars(["lat", "lon"]).rename(lon="site")
    result = sites.assign_coords(site=100 * np.arange(6), name=("site", names)).dms.test()
    ax = result.dms.plot.shift()
    assert [label.get_text() for label in ax.get_xticklabels()] == names
    assert ax.figure.axes == [ax]
    placed = result.assign_coords(
        lon=("site", [5.0, 8, 12, 20, 25, 30]), lat=("site", 58 + 2.0 * STEPS[:6])
    )
    assert {text.get_text() for text in placed.dms.plot.shift().texts} == set(names)


@pytest.mark.parametrize("scale", [1e-9, 1e7, 1e12])
def test_no_axis_has_an_offset(scale):
    figure = ((with_signal(6.0 * (STEPS >= 30)) + 1e4) * scale).dms.test().dms.plot()
    figure.draw_without_rendering()
    for ax in figure.axes:
        assert not ax.yaxis.get_offset_text().get_text()
        labels = [label.get_text() for label in ax.get_yticklabels()]
        assert len(set(labels)) == len(labels)


@pytest.mark.parametrize("frequency", ["h", "D", "MS", "YS"])
def test_dates_do_not_overlap_on_narrow_axes(frequency):
    times = xr.date_range("2001", periods=48, freq=frequency)
    ax = plt.subplots(figsize=(3, 2))[1]
    NOISE[:, 0, 0].assign_coords(time=times).dms.test().dms.plot.series(ax=ax)
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) > 1
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))


@pytest.fixture(scope="module")
def both_ways():
    sizes = np.linspace(-3, 3, 36).reshape(6, 6)
    return NOISE.copy(data=NOISE.values + sizes * (STEPS >= 24)[:, None, None]).dms.test(**AUTO)


def falling_panel(result):
    """Return the title and the legend's first entry, of the panel of the cells that fell."""
    ax = result.dms.plot.series(cells="falling")
    return ax.get_title("left"), ax.get_legend().get_texts()[0].get_text()


def test_a_panel_says_why_it_counts_fewer_cells_than_the_summary(both_ways):
    alone = int(((both_ways.cell_qvalue <= 0.05) & (both_ways.field_shift < 0)).sum())
    counted = int(((both_ways.field_change_qvalue <= 0.05) & (both_ways.field_change < 0)).sum())
    assert 1 < alone < counted
    assert re.search(rf"fell (significantly )?in {counted} ", both_ways.dms.summary())
    title, legend = falling_panel(both_ways)
    assert legend == f"mean of {alone} cells that fell"
    assert f"{alone} cells that fell, each by its own test" in title
    assert f"as in the summary, {counted} fell" in title


def test_a_panel_speaks_of_the_summary_only_if_their_counts_differ(both_ways):
    assert "summary" not in falling_panel(as_not_found(both_ways))[0]
    by_own_tests = both_ways.assign(field_change_qvalue=xr.ones_like(both_ways.cell_qvalue))
    assert "summary" not in falling_panel(by_own_tests)[0]
    all_rose = by_own_tests.assign(cell_shift=abs(both_ways.cell_shift))
    assert "At their own dates, as in the summary, 0 fell" in falling_panel(all_rose)[0]


def test_a_fading_rise_in_variance_is_not_drawn_as_a_fall():
    years = np.arange(200)[:, None]
    pulse = (years >= 70) * np.exp(-(years - 70).clip(0) / 25) * np.repeat([2.5, -2.5], 6)
    values = np.random.default_rng(0).standard_normal((200, 12)) * np.exp(pulse)
    result = xr.DataArray(values, dims=("time", "cell")).dms.test(kind="variance", **AUTO)
    assert result.change_recovery.notnull()
    assert "rose in 1 of 12 cells" in result.dms.summary()
    assert result.dms.plot.series().get_legend().get_texts()[0].get_text() == "1 cell that rose"
    assert result.falling_mean.isnull().all()
