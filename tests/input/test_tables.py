"""Tables and labels as pandas gives them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.helpers import red_noise, stepped
from xdms._calls.call import read_call

MONTHS = pd.date_range("1981", periods=96, freq="MS", name="time")
DATA = stepped(red_noise(MONTHS, 8, 0), 3, 40)


def matched(field_time, own_time, dim="time"):
    """The position in a covariate of each of the field's steps."""
    data = DATA[: len(field_time)].assign_coords(time=field_time)
    counter = xr.DataArray(np.arange(len(own_time)), {dim: own_time}, dim)
    call = read_call(data, None, None, calibration="auto", covariates=counter, season=None)
    return call.context.covariates[:, 0].tolist()


@pytest.mark.parametrize("zone", ["Pacific/Auckland", "America/Denver"])
def test_zoned_months_keep_their_month(zone):
    zoned = MONTHS.tz_localize(zone)
    assert DATA.assign_coords(time=zoned).dms.test().change_time == MONTHS[40]
    assert matched(zoned, pd.date_range("1980", periods=200, freq="MS")) == [*range(12, 108)]


def test_zoned_hours_survive_the_end_of_summer_time():
    hours = pd.date_range("2021-10-30", periods=96, freq="h", tz="Europe/Paris")
    assert DATA.assign_coords(time=hours).dms.test().change_index == 40


@pytest.mark.parametrize("form", ["%b %Y", "%Y-%B", "%m/%Y", "%d %b %Y"])
def test_dates_as_text_in_alphabetical_order(form):
    result = DATA.assign_coords(time=list(MONTHS.strftime(form))).sortby("time").dms.test()
    assert result.change_time == MONTHS[40].strftime(form)


@pytest.mark.parametrize(
    "labels",
    [
        [f"step{i}" for i in range(96)],
        [f"{1950 + i // 4} {('DJF', 'MAM', 'JJA', 'SON')[i % 4]}" for i in range(96)],
        [f"Q{i % 4 + 1} {1950 + i // 4}" for i in range(96)],
    ],
)
def test_other_text_is_taken_as_given_unless_that_is_alphabetical(labels):
    data = DATA.assign_coords(time=labels)
    assert data.dms.test().change_time == labels[40]
    with pytest.raises(ValueError, match="alphabetical order"):
        data.sortby("time").dms.test()


def test_winters_stamped_in_december_are_not_matched_to_bare_years():
    with pytest.raises(ValueError, match="which years"):
        matched(pd.date_range("1960-12", periods=40, freq="YS-DEC"), np.arange(1950, 2010), "year")


def test_quarters_of_two_calendars_meet():
    own = xr.date_range("1991", periods=40, freq="QE", calendar="360_day", use_cftime=True)
    assert matched(own, pd.date_range("1990", periods=50, freq="QE")) == [*range(4, 44)]


def test_the_columns_of_a_station_table():
    def table(cell):
        values = DATA.values[:, cell]
        counts = pd.array(np.rint(10 * values), "Int64")
        counts[5] = pd.NA
        columns = {"year": MONTHS.year, "month": MONTHS.month, "frost": counts}
        return pd.DataFrame(columns | {"spell": pd.to_timedelta(values, "D")}, MONTHS)

    one = table(0).to_xarray()
    both = pd.concat({"a": table(0), "b": table(1)}, names=["station"]).to_xarray()
    for data, cells in ((one, 2), (both, 4)):
        result = data.dms.test(calibration="permutation", gaps="keep", n_resamples=19, rng=0)
        assert result.n_features == cells
        assert abs(result.change_index - 40) <= 1
        assert result.spell_field_shift.units == "days"
        np.testing.assert_allclose(
            result.frost_field_shift, 10 * result.spell_field_shift, atol=0.5
        )
