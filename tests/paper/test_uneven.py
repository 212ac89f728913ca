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
