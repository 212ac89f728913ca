"""Summaries and figures say what was found: its shape, its kind, and on top of what."""

import io
import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from tests.helpers import grid, without_series
from tests.output.test_figures import maps

DATA = grid()
SHAPES = ["none", "step", "gradual", "both", "undecided"]
TEST, SEGMENTS, NO_SEGMENTS = DATA.dms.test(), DATA.dms.segment(), DATA[:30].dms.segment()
TREND = 512


def found(shape, flags=0, **attrs):
    """A result of the given shape, whose maps and series can be told from one another."""
    years = np.arange(48)
    fit = (years >= 30) * 3.0 * (shape != "gradual") + (years / 24) ** 2 * (shape in SHAPES[2:4])
    shift = DATA[30:].mean("time") - DATA[:30].mean("time")
    return (
        without_series(TEST)
        .assign(
            pvalue=0.4 if shape == "none" else 0.002,
            flags=flags,
            change_shape=np.int8(SHAPES.index(shape)),
            field_shift=shift.assign_attrs(units="K"),
            field_drift=xr.full_like(shift, 7).assign_attrs(units="K"),
            field_series=("time", fit + np.random.default_rng(0).normal(size=48)),
            field_fit=("time", fit),
        )
        .assign_attrs(calibration="bootstrap", n_resamples=499, **attrs)
    )


def words(figure):
    return "\n".join(ax.get_title("left") + " " + ax.get_ylabel() for ax in figure.axes)


def date_lines(figure):
    lines = (line.get_xdata() for ax in figure.axes for line in ax.lines)
    return [x[0] for x in lines if len(x) == 2]


def mapped(ax):
    return ax.collections[0].get_array()


def test_a_step_is_mapped_at_the_fields_date():
    result = found("step")
    figure = result.dms.plot()
    np.testing.assert_array_equal(mapped(maps(figure)[0]), result.field_shift)
    assert maps(figure)[0].collections[0].get_alpha() is None
    assert date_lines(figure) == [1990, 1990]
    series, fit = (line.get_ydata() for line in figure.axes[0].lines[:2])
    np.testing.assert_array_equal([series, fit], [result.field_series, result.field_fit])
    own = result.dms.plot.shift(show="cell_shift")
    np.testing.assert_array_equal(mapped(own), result.cell_shift)
    assert "faded" in own.get_title("left")


def test_a_gradual_change_has_no_date():
    result = found("gradual", flags=TREND | 4096)
    summary, figure = result.dms.summary(), result.dms.plot()
    assert summary.startswith("The mean changed gradually (p ≤ 0.002).")
    assert "by 7 K over the record" in summary
    assert "trend='smooth'" in summary
    assert "Gradual change" in words(figure)
    for text in (summary, words(figure)):
        assert "1990" not in text
        assert "Caution" not in text
    assert not date_lines(figure)
    assert (mapped(maps(figure)[0]) == 7).all()


def test_a_step_and_a_drift_are_both_shown():
    result = found("both")
    summary, figure = result.dms.summary(), result.dms.plot()
    for part in ("both gradually and in a step", "starts at 1990", "step and +7 K from the drift"):
        assert part in summary
    np.testing.assert_array_equal(mapped(maps(figure)[0]), result.field_shift)
    np.testing.assert_array_equal(mapped(maps(figure)[1]), result.field_drift)


def test_an_undecided_change_gives_its_date_only_with_an_if():
    result = found("undecided")
    for text in (result.dms.summary(), words(result.dms.plot())):
        assert "cannot tell a step from a drift" in text
        dated = [line for line in text.lower().splitlines() if "1990" in line]
        assert dated
        assert all("if it was a step" in line for line in dated)


@pytest.mark.parametrize(
    ("attrs", "something", "nothing"),
    [
        ({}, "The mean changed (", "No change found at"),
        ({"trend": 1}, "The mean stepped on top of linear", "No step found on top of linear"),
        (
            {"trend": "smooth", "covariates": '["ENSO"]'},
            "The mean stepped on top of smooth trends and ENSO (",
            "No step found on top of smooth trends and ENSO at",
        ),
        ({"kind": "variance"}, "Variability changed (", "No change in variability found"),
        ({"kind": "slope"}, "The trend's slope changed (", "No change in the trend's slope"),
        (
            {"kind": "coefficient", "covariates": '["ENSO"]'},
            "The link to ENSO changed (",
            "No change in the link to ENSO found",
        ),
    ],
)
def test_the_first_line_answers_the_question_asked(attrs, something, nothing):
    assert found("step", **attrs).dms.summary().startswith(something)
    assert found("none", **attrs).dms.summary().startswith(nothing)


def test_other_kinds_are_drawn_in_their_own_terms():
    result = found("step", kind="variance").drop_vars(["change_shape", "field_series", "field_fit"])
    result.field_shift.attrs = {"long_name": "change in variance", "units": "K2"}
    text = words(result.dms.plot())
    assert "Change in variability from 1990" in text
    assert "Change in variance\n(K2)" in text
    assert " K2." in result.dms.summary()
    assert "mean" not in text + result.dms.summary()
    with pytest.raises(ValueError, match="no series"):
        result.dms.plot.series()
    with pytest.raises(ValueError, match="'cell_shift'"):
        SEGMENTS.dms.plot.shift(show="field_drift")


def test_the_summary_says_how_it_was_tested():
    chosen = json.dumps({"season": "month", "gaps": "keep"})
    result = found("step", flags=1024, chosen=chosen, control_steps=4800).assign(bin_steps=12)
    for part in (
        "with season='month' and gaps='keep'",
        "control run of 4,800 steps",
        "means of about 12 steps",
        "if the p-value holds",
    ):
        assert part in result.dms.summary()


@pytest.mark.parametrize(
    ("segments", "shape", "reason"),
    [
        (NO_SEGMENTS, "gradual", "changed gradually"),
        (NO_SEGMENTS, "both", "the mean drifts"),
        (NO_SEGMENTS, "step", "is too weak to date"),
        (NO_SEGMENTS, "undecided", "may be gradual"),
        (SEGMENTS, "none", "brief, or that reverts"),
        (SEGMENTS, "gradual", "slices of the drift"),
        (SEGMENTS, "both", "slices of the drift"),
        (SEGMENTS, "step", None),
        (NO_SEGMENTS, "none", None),
    ],
)
def test_segment_says_why_it_differs_from_test(segments, shape, reason):
    record = 0.4 if shape == "none" else 0.01
    result = segments.assign(pvalue_record=record, change_shape=SHAPES.index(shape))
    summary = result.dms.summary()
    if reason:
        assert f"as a whole (p = {record})" in summary
        assert reason in summary
    else:
        assert "as a whole" not in summary
    assert ("drifts" in result.dms.plot.evidence().get_title("left")) == (shape in SHAPES[2:4])


def test_dollars_stay_text():
    odd = "$ per % of $"
    sites = DATA[:, 0].drop_vars(["lat", "lon"]).rename(lon="site").rename(odd)
    sites = sites.assign_coords(site=[f"{odd}{i}" for i in range(6)]).assign_attrs(units=odd)
    sites = sites.assign_coords(time=("time", np.arange(48), {"units": odd}))
    figure = sites.dms.test().assign_attrs(covariates=json.dumps([odd])).dms.plot()
    picture = io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(picture, format="svg")
    for text in (f">{odd}5<", f">Shift ({odd})<", f">{odd}<", f"on top of {odd} from"):
        assert text in picture.getvalue()


def test_many_variables_stay_short():
    values = np.random.default_rng(0).normal(size=(100, 48, 2))
    values[77, 30:] += 5
    result = xr.Dataset({f"v{i}": (("time", "x"), v) for i, v in enumerate(values)}).dms.test()
    summary, figure = result.dms.summary(), result.dms.plot()
    assert len(summary) < 1000
    assert ": v77" in summary
    assert len(maps(figure)) == 6
    assert maps(figure)[0].get_title("left").startswith("v77: ")


def test_ages_run_from_old_to_young():
    ages = DATA.assign_coords(time=("time", np.arange(4800, 0, -100), {"units": "years BP"}))
    ax = ages.dms.test().dms.plot.evidence()
    assert ax.get_xlim() == (4800, 100)
    assert "from 1800 years BP" in ax.get_title("left")


@pytest.mark.parametrize("method", ["test", "segment"])
def test_a_mean_stamped_at_its_end_is_named_by_its_period(method):
    edges = xr.date_range("1960", periods=49, freq="YS")
    data = DATA.assign_coords(time=("time", edges[1:], {"bounds": "ends"})).to_dataset()
    data["ends"] = ("time", "side"), np.c_[edges[:-1], edges[1:]]
    result = getattr(data.dms, method)()
    figure = result.dms.plot()
    assert date_lines(figure) == [1990, 1990]
    for text in (result.dms.summary(), words(figure)):
        assert "1990" in text
        assert "1991" not in text
