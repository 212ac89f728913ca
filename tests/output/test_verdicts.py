"""Summaries, tables and JSON give the size of a change, and one of three verdicts."""

import json
import re

import numpy as np
import pytest
import xarray as xr

from xdms._cli import reports
from xdms._output.words.estimates import Estimate
from xdms._shared.flags import ChangeShape, Flag

AUTO = {"calibration": "auto", "n_resamples": 39, "rng": 0, "engine": "numpy"}
NOISE = xr.DataArray(
    np.random.default_rng(0).standard_normal((48, 4, 3)),
    {
        "time": xr.date_range("1960", periods=48, freq="YS"),
        "lat": [0, 20, 40, 60],
        "lon": [0, 5, 10],
    },
    name="tas",
    attrs={"units": "K"},
)
YEAR = xr.DataArray(np.arange(48), {"time": NOISE.time})


def with_signal(signal):
    return NOISE.copy(data=(NOISE + signal).values)


STEP, LINE = with_signal(5 * (YEAR >= 30)), with_signal(YEAR / 5)
SWING = {"pvalue_short_memory": 0.025}


@pytest.fixture(scope="module")
def step():
    return STEP.dms.test(**AUTO)


@pytest.fixture(scope="module")
def quiet():
    return NOISE.dms.test(**AUTO).assign(pvalue=0.7, pvalue_short_memory=0.6)


def numbers(line):
    return [float(text) for text in re.findall(r"[-+]?\d+\.\d+", line)]


def area_mean(data):
    return data.weighted(np.cos(np.radians(data.lat))).mean(["lat", "lon"])


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        (Estimate(0.6712, 0.4567, 0.8857, "K"), "rose by 0.67 K (95% interval 0.46 to 0.89)"),
        (Estimate(-90.2, -190.4, 10, "DU"), "fell by 90 DU (95% interval -10 to 190)"),
        (Estimate(2512, 1490, 3534), "rose by 2,500 (95% interval 1,500 to 3,500)"),
        (Estimate(0.2, -0.001, 0.401), "rose by 0.20 (95% interval 0.00 to 0.40)"),
        (Estimate(2e-6, 1.5e-6, 2.5e-6), "rose by 2.00e-6 (95% interval 1.50e-6 to 2.50e-6)"),
        (Estimate(3, 3 - 1e-13, 3 + 1e-13), "rose by 3.0000 (95% interval 3.0000 to 3.0000)"),
        (Estimate(3.14159, np.nan, np.nan), "rose by 3.14"),
    ],
)
def test_a_size_and_its_interval_are_rounded_alike(estimate, text):
    assert estimate.as_movement() == text


def test_a_step_leads_with_the_difference_of_the_means(step):
    size, judged, cells, *rest = step.dms.summary().splitlines()
    mean = area_mean(STEP)
    assert re.fullmatch(r"tas rose by \S+ K \(95% interval \S+ to \S+\), averaged by area\.", size)
    assert numbers(size)[0] == pytest.approx(float(mean[30:].mean() - mean[:30].mean()), abs=0.01)
    assert judged.startswith("The rise is more than natural variability explains")
    assert cells == "It rose significantly in all 12 cells."
    assert "cells weighted by area" in rest[0]


@pytest.mark.parametrize(
    ("time", "per", "steps"),
    [
        (NOISE.time.values, "K a decade", 10),
        (np.arange(1960, 2008), "K a decade", 10),
        (np.arange(48), "K per step", 1),
    ],
)
def test_a_line_is_given_as_a_rate(time, per, steps):
    series = LINE[:, 0, 0].assign_coords(time=time)
    first = series.dms.test(**AUTO).dms.summary().splitlines()[0]
    rate = float(re.search(rf"or (\S+) {per}", first)[1])
    assert rate == pytest.approx(steps * np.polyfit(YEAR, series, 1)[0], rel=0.01)


def test_a_short_record_has_no_decades_and_no_yearly_noise():
    months = LINE[:, 0, 0].assign_coords(time=xr.date_range("1960", periods=48, freq="MS"))
    summary = months.dms.test(**AUTO).assign(pvalue=0.2, **SWING).dms.summary()
    assert " K a year" in summary
    assert "Step-to-step noise cannot explain" in summary


@pytest.mark.parametrize("method", ["test", "segment", "regions"])
def test_the_middle_verdict_is_neither_a_finding_nor_none(method):
    result = getattr((STEP if method == "test" else NOISE).dms, method)(**AUTO)
    result = result.assign(SWING | {"pvalue" if method == "test" else "pvalue_record": 0.2})
    summary = result.dms.summary()
    assert "Year-to-year noise cannot explain" in summary
    assert "but slow natural swings could (p = 0.2)" in summary
    for words in ("No change found", "more than natural variability", "would show"):
        assert words not in summary
    assert json.loads(reports.as_json(result))["verdict"] == "change or slow swing"
    assert "slow natural swings" not in result.assign_attrs(control_steps=500).dms.summary()


def test_a_kind_without_sizes_has_the_middle_verdict_too():
    result = (NOISE * (1 + 4 * (YEAR >= 24))).dms.test(kind="variance", **AUTO)
    summary = result.assign(pvalue=0.2, **SWING).dms.summary()
    assert summary.startswith("Variability may have changed")
    assert "A control run can tell the two apart." in summary
    assert "That is the median of those cells." in summary


def test_no_finding_still_gives_the_trend(quiet):
    first = quiet.dms.summary().splitlines()[0]
    assert first.startswith("No change found at the 5% level (p = 0.7). The trend of tas is")
    slope = np.polyfit(YEAR, area_mean(NOISE), 1)[0]
    assert numbers(first)[1] == pytest.approx(10 * slope, abs=0.001)


@pytest.mark.parametrize(
    "level", [YEAR / 10, 4.0 * (abs(YEAR - 24) < 6), 2.0 * (YEAR > 43) - 2.0 * (YEAR < 4)]
)
@pytest.mark.parametrize("is_old", [False, True])
def test_a_level_that_moves_gets_no_reassurance(quiet, level, is_old):
    result = quiet.assign(detectable_shift=3.0)
    if is_old:
        result = result.drop_vars(["pvalue_short_memory", "mean_trend", "fitted_shape"])
    assert "would show a step of 3.0" in result.dms.summary()
    summary = result.assign(overall_mean=result.overall_mean + level).dms.summary()
    assert "would show a step" not in summary
    assert "the level moves by about" in summary


def test_a_change_of_both_signs_is_not_hidden_by_its_mean():
    signs = xr.DataArray([1, -1, 0], {"lon": NOISE.lon})
    result = with_signal(5 * (YEAR >= 30) * signs).dms.test(**AUTO)
    summary = result.assign(mean_change_lower=-1, mean_change_upper=1).dms.summary()
    assert summary.startswith("tas rose in some cells and fell in others, with no clear change")
    assert re.search(
        r"significantly in \d of 12 cells \(by a median of \S+ K in those\), and", summary
    )
    assert "% of the area" in summary


def test_one_of_several_steps_is_not_passed_off_as_the_whole_change(step):
    summary = step.assign(flags=int(Flag.SEVERAL_CHANGES)).dms.summary()
    assert "in one of several changes" in summary.splitlines()[0]
    assert "It changed significantly in all 12 cells." in summary


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_fading_step_says_when_half_had_gone(calendar):
    data = with_signal(20 * (YEAR >= 15) * 0.5 ** ((YEAR - 15) / 4.5)).convert_calendar(calendar)
    summary = data.dms.test(**AUTO).dms.summary()
    assert " at first" in summary
    assert re.search(r"starts at 1975 .* Half of it had gone by 19(79|80|81)\.", summary)


def test_the_table_and_json_hold_the_sizes_and_verdicts():
    runs = xr.concat([STEP, STEP, NOISE, NOISE * np.nan], "run")
    result = runs.dms.test("time", ["lat", "lon"], **AUTO).assign(
        pvalue=("run", [0.025, 0.2, 0.7, np.nan]),
        pvalue_short_memory=("run", [0.025, 0.025, 0.6, np.nan]),
    )
    verdicts = ["change", "change or slow swing", "no change found", "not tested"]
    table, values = result.dms.to_dataframe(), json.loads(reports.as_json(result))
    assert table.verdict.tolist() == values["verdict"] == verdicts
    for name in ("mean_trend", "mean_change_lower", "pvalue_short_memory", "change_recovery"):
        np.testing.assert_array_equal(table[name], result[name])
        assert len(values[name]) == 4
    assert table.n_marked[0] == 12
    assert "In 1 of the others, year-to-year noise cannot explain" in result.dms.summary()


def test_seasons_are_not_claimed_without_harmonics(step):
    harmonic = step.assign_attrs(season="harmonic", chosen=json.dumps({"season": "harmonic"}))
    assert "season='harmonic'" in harmonic.assign_attrs(harmonics="year").dms.summary()
    assert "season" not in harmonic.assign_attrs(harmonics="none").dms.summary()


def test_nanosecond_dates_may_span_more_than_292_years():
    time = np.arange("1700", "2180", 10, dtype="M8[Y]").astype("M8[ns]")
    series = LINE[:, 0, 0].assign_coords(time=time)
    trend = series.dms.test(**AUTO).mean_trend
    assert trend == pytest.approx(np.polyfit(10 * YEAR, series, 1)[0], rel=1e-3)


def test_a_change_without_a_shape_does_not_take_that_of_the_record():
    result = STEP.dms.segment(**AUTO).drop_vars("change_shapes")
    lines = result.assign(fitted_shape=np.int8(ChangeShape.BOTH)).dms.summary().splitlines()
    assert lines[1].startswith("From 1990")
    assert "drift" not in lines[1]


@pytest.mark.parametrize("use_cftime", [False, True])
@pytest.mark.parametrize("steps", [3, [3]])
def test_a_result_cut_to_one_step_still_names_its_date(use_cftime, steps):
    months = xr.date_range("1960", periods=48, freq="MS", use_cftime=use_cftime)
    result = STEP.assign_coords(time=months).dms.test()
    assert "starts at 1962-07-01." in result.isel(time=steps).dms.summary()


def test_a_mean_stamped_at_its_end_is_named_by_its_period_in_a_result_of_one_step():
    edges = xr.date_range("1960", periods=49, freq="MS").values
    result = STEP.assign_coords(time=edges[1:]).dms.test()
    result = result.assign_coords(period_start=("time", edges[:-1]), period_end=("time", edges[1:]))
    assert "starts at 1962-07." in result.isel(time=11).dms.summary()


def test_a_drifting_region_cut_to_one_step_is_given_no_size():
    result = STEP.dms.regions(**AUTO | {"calibration": "permutation"})
    result["change_shape"][:] = ChangeShape.GRADUAL
    assert "only the whole time axis shows" in result.isel(time=3).dms.summary()


NOTE = "leaves out zero, but it takes the {} as real"


def test_an_interval_without_zero_is_explained_under_the_middle_verdict(step):
    swing = step.assign(pvalue=0.2, **SWING)
    assert NOTE.format("change") in swing.dms.summary()
    assert "leaves out zero" not in swing.assign(mean_change_lower=-1.0).dms.summary()
    assert "leaves out zero" not in step.dms.summary()


def test_an_interval_without_zero_is_explained_under_no_change(quiet):
    rising = quiet.assign(mean_trend=2.0, mean_trend_lower=1.0, mean_trend_upper=3.0)
    assert NOTE.format("trend") in rising.dms.summary()
    assert "leaves out zero" not in rising.assign(mean_trend_lower=-1.0).dms.summary()
    on_trend = rising.assign(mean_change=2.0, mean_change_lower=1.0, mean_change_upper=3.0)
    summary = on_trend.assign_attrs(trend=1).dms.summary()
    assert NOTE.format("change") in summary
    assert NOTE.format("trend") not in summary


def test_a_trend_without_zero_is_explained_in_a_segmentation():
    result = NOISE.dms.segment(**AUTO).assign(mean_trend_lower=1.0, mean_trend_upper=3.0)
    assert NOTE.format("trend") in result.assign(pvalue_record=0.2, **SWING).dms.summary()
    assert "leaves out zero" not in result.assign(pvalue_record=0.025).dms.summary()
