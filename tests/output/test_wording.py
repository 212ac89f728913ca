"""A summary and its figure say the same thing, and neither claims more than was found."""

from itertools import pairwise

import numpy as np
import pytest
import xarray as xr

from xdms._shared.flags import ChangeShape, Flag

plt = pytest.importorskip("matplotlib.pyplot")

AUTO = {"calibration": "auto", "n_resamples": 39, "rng": 0, "engine": "numpy"}
NOISE = xr.DataArray(
    np.random.default_rng(0).standard_normal((90, 3, 4)),
    {"time": np.arange(1900, 1990), "lat": [20, 40, 60], "lon": [-170, -150, -130, -110]},
)
STEP = 6 * (NOISE.time >= 1915)
RAMP = 0.4 * (NOISE.time - 1945).clip(0, 25)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def step():
    return (NOISE + STEP).assign_attrs(units="10⁸ m³").dms.test(**AUTO)


@pytest.fixture(scope="module")
def several():
    """Two changes, of which the second is marked as a ramp from 1950 to 1970."""
    result = (NOISE - STEP + 6 * (NOISE.time >= 1960)).dms.segment(**AUTO)
    result["change_shapes"][1] = ChangeShape.GRADUAL
    result["change_start"][1], result["change_end"][1] = 1950, 1970
    return result


def words_of(result):
    texts = result.dms.plot().findobj(plt.Text)
    return " ".join(text.get_text() for text in texts).replace("\n", " ")


def test_cells_are_no_finding_under_the_middle_verdict(step):
    summary = step.assign(pvalue=0.2, pvalue_short_memory=0.025).dms.summary()
    assert "If the change is real, they rose in all 12 cells." in summary
    assert "significantly" not in summary


def test_units_that_begin_with_a_digit_stand_apart_in_a_title(step):
    assert "(10⁸ m³) (95%)" in words_of(step)


def test_a_ramp_among_several_changes_is_named_by_its_period(several):
    first, second, *_ = several.dms.summary().splitlines()
    assert first.endswith("from 1915 and from 1950 to 1970.")
    assert ": the values fell" in second
    assert "Changes from 1915, 1950 to 1970" in words_of(several)


def test_no_cells_are_drawn_as_falling_if_the_summary_has_none():
    result = (NOISE + STEP).dms.segment(**AUTO)
    reversed_by_drift = result.assign(
        cell_shift=-result.cell_shift,
        falling_mean=result.rising_mean,
        falling_fit=result.rising_fit,
        mean_change_lower=-result.mean_change_lower,
    )
    assert "fell" not in reversed_by_drift.dms.summary()
    assert "fell" not in words_of(reversed_by_drift)


def test_a_region_has_one_period_in_summary_and_figure():
    result = (NOISE + RAMP).dms.regions(**AUTO)
    period = f"from {int(result.change_start[0])} to {int(result.change_end[0])}"
    assert period in result.dms.summary()
    assert period in words_of(result)


def test_a_line_starts_at_the_first_step_with_data():
    data = (NOISE + 0.1 * NOISE.time).where(NOISE.time > 1900)
    assert "Gradual change from 1901 to 1989" in words_of(data.dms.test(**AUTO))


def test_a_batch_of_drifts_is_not_warned_that_it_drifts():
    result = (NOISE + 0.1 * NOISE.time)[:, 0, :2].dms.test("time", [], **AUTO)
    result = result.assign(flags=result["flags"] | int(Flag.TREND))
    assert "seems to drift" not in result.dms.summary()
    result["change_shape"][0] = ChangeShape.STEP
    assert "seems to drift" in result.dms.summary()


@pytest.mark.parametrize("inches", [1.5, 2, 4])
def test_longitudes_do_not_collide(step, inches):
    figure = plt.figure(figsize=(inches, 4))
    ax = figure.add_axes((0, 0.1, 1, 0.8))
    step.dms.plot.shift(ax=ax)
    figure.draw_without_rendering()
    west, east = ax.get_xlim()
    shown = [label for label in ax.get_xticklabels() if west <= label.get_position()[0] <= east]
    boxes = [label.get_window_extent() for label in shown]
    assert len(boxes) > 1
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))
