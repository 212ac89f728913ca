"""Under the bootstrap, `segment` finds all of several changes, and no others."""

import numpy as np
import pytest
import xarray as xr

from tests.helpers import AUTO, flags, red_noise, stepped

QUICK = AUTO | {"n_resamples": 39}
DATES = [30, 60, 90]


def alternating(n, dates):
    """Return a (time, 1) level that goes from 0 to 1 and back at the dates."""
    return (np.searchsorted(dates, np.arange(n), side="right") % 2)[:, None]


def record(seed=0, cells=4, size=5):
    return red_noise(120, cells, seed, phi=0.3) + size * alternating(120, DATES)


def assert_dates(result, dates, within=0):
    assert result.change_index.values.tolist() == pytest.approx(list(dates), abs=within)


@pytest.mark.parametrize(("n", "dates"), [(220, range(20, 220, 20)), (500, range(45, 500, 46))])
def test_ten_large_steps_are_found_and_are_a_change_to_test(n, dates):
    data = red_noise(n, 1, 0).drop_vars("time") + 8 * alternating(n, dates)
    assert_dates(data.dms.segment(**AUTO), dates)
    result = data.dms.test(**AUTO)
    assert min(result.pvalue, result.pvalue_short_memory) <= 0.05
    assert "several_changes" in flags(result)
    assert int(result.change_index) in dates


def check_length(n, cells):
    data, at = stepped(red_noise(n, cells, n), 12, 2 * n // 3), 2 * n // 3
    try:
        result = data.dms.segment(**QUICK)
    except ValueError as error:
        assert n < 20
        assert "time steps" in str(error)
    else:
        assert at in result.change_index
        assert result.n_changes <= 2  # `alpha` allows a false change now and then


@pytest.mark.parametrize("n", [8, 11, 20, 28, 36, 39])
def test_a_short_record_gives_its_step_or_a_refusal_that_names_the_cause(n):
    check_length(n, 1)


@pytest.mark.slow
@pytest.mark.parametrize("n", range(8, 61))
def test_every_length_gives_its_step_or_a_refusal_that_names_the_cause(n):
    check_length(n, 9 if n % 2 else 1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("cells", "size"), [(1, 3.5), (9, 1)])
def test_segment_and_test_agree_on_the_date_of_one_change(cells, size, seed):
    data = stepped(red_noise(80, cells, seed, phi=0.3), size, 33)
    one, several = data.dms.test(**AUTO), data.dms.segment(**AUTO)
    assert one.pvalue <= 0.05
    assert_dates(several, [int(one.change_index)])


@pytest.mark.parametrize("size", [8, 100])
@pytest.mark.parametrize("drift", ["line", "cubic", "arch"])
def test_a_drift_is_not_cut_into_steps(drift, size):
    t = np.linspace(0, 1, 120)[:, None]
    data = (
        red_noise(120, 4, 0) + size * {"line": t, "cubic": t**3, "arch": np.sin(np.pi * t)}[drift]
    )
    result = data.dms.segment(**QUICK)
    assert result.pvalue_record <= 0.05
    assert (result.change_end > result.change_start).all()


def test_with_seasons():
    data = record().assign_coords(time=xr.date_range("1990", periods=120, freq="MS"))
    assert_dates((data + 10 * np.cos(data.time.dt.month)).dms.segment(**QUICK), DATES)


def test_with_gaps():
    data = record().where(np.random.default_rng(0).random((120, 4)) > 0.15)
    assert_dates(data.dms.segment(**QUICK), DATES)


@pytest.mark.parametrize("trend", [True, "smooth"])
def test_on_a_trend(trend):
    data = record() + np.arange(120)[:, None] / 8
    assert_dates(data.dms.segment(trend=trend, **QUICK), DATES)


def test_beside_a_covariate():
    driver = red_noise(120, 1, 7, phi=0.6).squeeze("cell")
    assert_dates((record() + 6 * driver).dms.segment(covariates=driver, **QUICK), DATES)


def test_with_a_control_run():
    assert_dates(record().dms.segment(control=red_noise(300, 4, 7, phi=0.3), **QUICK), DATES)


def test_in_an_ensemble_without_the_step_of_one_member():
    members = [record(0), record(1), record(2), stepped(record(3), 6, 45)]
    assert_dates(xr.concat(members, "member").dms.segment(member_dim="member", **QUICK), DATES)


def changed_twice(kind):
    """Return a record that changes in a kind at a third and two thirds of its time, and options."""
    n = 360 if kind == "season" else 180
    time = xr.date_range("1900", periods=n, freq="MS" if kind == "season" else "YS")
    noise, shared = red_noise(time, 8, 0), red_noise(time, 1, 1).squeeze("cell")
    middle = alternating(n, [n // 3, 2 * n // 3])
    records = {
        "variance": noise * (1 + 3 * middle),
        "slope": noise + 0.5 * middle.cumsum(axis=0),
        "coefficient": noise + 3 * middle * shared.values[:, None],
        "season": noise + (5 + 4 * middle) * np.sin(np.pi * np.arange(n) / 6)[:, None],
    }
    return records[kind], {"covariates": shared} if kind == "coefficient" else {}


@pytest.mark.parametrize("kind", ["variance", "slope", "coefficient", "season"])
def test_two_changes_of_each_kind(kind):
    data, options = changed_twice(kind)
    result = data.dms.segment(kind=kind, **options, **AUTO)
    assert_dates(result, [len(data) // 3, 2 * len(data) // 3], within=len(data) // 30)


def test_a_change_of_covariance_is_refused_by_name():
    with pytest.raises(ValueError, match="kind='covariance' does not go with segment"):
        record(cells=8).dms.segment(kind="covariance", **QUICK)


def test_a_ramp_between_two_steps_is_one_change():
    ramp = np.clip((np.arange(160) - 69) / 20, 0, 1)[:, None]
    data = red_noise(160, 4, 0) + 10 * ramp - 6 * alternating(160, [30, 130])
    result = data.assign_coords(time=np.arange(160)).dms.segment(**QUICK)
    assert result.change_start.values.tolist() == pytest.approx([30, 70, 130], abs=2)
    assert result.change_end.values.tolist() == pytest.approx([30, 89, 130], abs=2)


def test_steps_in_daily_data_keep_their_days():
    days, dates = xr.date_range("2000", "2009-12-31"), [700, 1711, 2903]
    cycle = 5 * np.cos(2 * np.pi * days.day_of_year.values / 365.25)[:, None]
    data = red_noise(days, 2, 0) + cycle + 5 * alternating(days.size, dates)
    assert_dates(data.dms.segment(**QUICK), dates, within=1)


@pytest.mark.parametrize("cells", [1, 9])
def test_steps_without_noise(cells):
    result = (0 * record(cells=cells) + 5 * alternating(120, DATES)).dms.segment(**QUICK)
    assert_dates(result, DATES)
    np.testing.assert_allclose(result.mean_change, [5, -5, 5])
