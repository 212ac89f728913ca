"""Seasons, days and uneven sampling must neither make a change nor hide one."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers import AUTO, count_alarms, flags, red_noise, stepped


def cycle(data, size=5, daily=0):
    time = data.time.dt
    return data + size * np.cos(time.dayofyear / 58.1) + daily * np.sin(time.hour / 3.82)


DAYS = pd.date_range("1995", "2010-12-31")
SAMPLINGS = {
    "fifteen months of days": DAYS[:460],
    "hours": pd.date_range("2011-05", periods=1000, freq="h"),
    "a rate that changes": DAYS[:700].append(pd.date_range(DAYS[700], periods=2000, freq="8h")),
    "uneven dates": DAYS[np.random.default_rng(0).random(DAYS.size) < 0.04],
}


@pytest.mark.parametrize("name", SAMPLINGS)
def test_a_cycle_is_no_change_and_hides_none(name):
    time = SAMPLINGS[name]

    def draw(seed):
        return cycle(red_noise(time, 6, seed), 5 * (name != "hours"), daily=8)

    assert count_alarms(draw, 6) <= 1
    at = 2 * len(time) // 5
    result = stepped(draw(0), 2, at).dms.test(**AUTO)
    assert (result.pvalue, result.change_index) == (0.01, at)
    np.testing.assert_allclose(result.field_shift, 2, atol=0.5)


def test_winters_that_differ_at_random_are_no_step():
    days = DAYS[DAYS.month.isin([1, 2, 3])]

    def draw(seed):
        return red_noise(days, 4, seed) + red_noise(16, 4, seed + 99).values[days.year - 1995]

    assert count_alarms(draw, 6) <= 1


def test_the_march_of_the_seasons_within_a_year_is_named():
    result = cycle(red_noise(DAYS[30:150], 4, 0), 10).dms.test(**AUTO)
    assert result.pvalue <= 0.05
    assert "seasonal_cycle" in flags(result)


def test_a_large_step_does_not_leak_into_the_cycle():
    data = stepped(cycle(red_noise(DAYS[:1100], 4, 0)), 20, 617)
    result = data.dms.segment(**AUTO)
    assert result.change_index.values.tolist() == [617]
    np.testing.assert_allclose(np.diff(result.segment_mean, axis=0), 20, atol=0.3)
