"""Only unevenness that can matter is flagged."""

import numpy as np
import pytest
import xarray as xr

from tests.helpers import flags, table

MONTHS = xr.date_range("1979", periods=540, freq="MS")
DATA = table(np.random.default_rng(0).standard_normal((540, 4))).assign_coords(time=MONTHS)


def uneven(data, **options):
    return "uneven_time_steps" in flags(data.dms.test(**options))


@pytest.mark.parametrize(
    ("missing", "flagged"),
    [
        ([107, 108], False),
        ([5, 90, 200, 333, 500], False),
        (range(100, 106), True),
        (range(10, 540, 40), True),
        (range(401, 540, 2), True),
    ],
)
def test_holes(missing, flagged):
    assert uneven(DATA.drop_isel(time=list(missing))) == flagged
    assert uneven(DATA.where(~DATA.time.isin(MONTHS[list(missing)]))) == flagged


def test_a_few_steps_at_a_faster_rate():
    assert uneven(DATA.assign_coords(time=np.r_[0:537, 536.25, 536.5, 536.75]))


def test_an_absent_step_shifts_seasons_that_are_counted():
    options = {"calibration": "permutation", "n_resamples": 19, "rng": 0}
    assert uneven(DATA.drop_isel(time=[107]), season=12, **options)
    assert not uneven(DATA.drop_isel(time=[107]), season="month", **options)
    assert not uneven(DATA.where(DATA.time != MONTHS[107]), season=12, **options)


def caution(data, **options):
    lines = data.dms.test(**options).dms.summary().splitlines()
    return next(line for line in lines if "taken as consecutive" in line)


def test_the_advice_cures_a_record_that_was_resampled_already():
    visits = DATA[np.random.default_rng(1).random(540) < 0.7]
    months = visits.resample(time="MS").mean()
    advice = caution(months)
    assert "steps that have data are unevenly spaced" in advice
    assert "even steps, long enough that none is empty" in advice
    assert not uneven(months.resample(time="YS").mean())


def test_the_advice_names_the_permutation_only_where_it_can_be_used():
    holed, few = DATA[:60].drop_isel(time=range(20, 30)), {"n_resamples": 19, "rng": 0}
    assert "'permutation'" in caution(holed)
    members = holed.rename({holed.dims[1]: "member"})
    assert "'permutation'" not in caution(members, member_dim="member", calibration="auto", **few)
    assert "every step needs a row" in caution(holed, season=12, calibration="permutation", **few)
