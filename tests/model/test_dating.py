"""One evidence gives the date, its interval and the shape, in every call."""

import numpy as np
import pytest

from tests.helpers import AUTO, red_noise, stepped
from xdms.datasets import field

DATES = ["change_time", "change_time_lower", "change_time_upper", "change_start", "change_end"]
STEPS = np.arange(150)[:, None, None]


def test_the_three_calls_agree_on_one_change():
    data = field(150, 10, 1, 0.3, rng=0)
    data[85:, 2:8, 2:8] += 3
    one, several, region = (
        getattr(data.dms, own)(**AUTO) for own in ("test", "segment", "regions")
    )
    for result in (one, several, region):
        assert [result[name].item() for name in DATES] == [85] * 5
    assert one.change_shape == several.change_shapes.item() == region.change_shape.item() == 1


def test_segment_gives_the_whole_record_the_pvalue_of_test():
    data = red_noise(60, 2, 1)
    one, several = data.dms.test(**AUTO), data.dms.segment(**AUTO)
    assert one.pvalue > 0.05  # at their floor, any two p-values would agree
    assert one.pvalue == several.pvalue_record


def test_a_ramp_is_one_change_with_a_start_and_an_end():
    data = field(150, 12, 2, 0.3, rng=0) + 4 * np.clip((STEPS - 59) / 30, 0, 1)
    one, several = data.dms.test(**AUTO), data.dms.segment(**AUTO)
    assert one.change_shape == several.change_shapes.item() == 2
    for result in (one, several):
        np.testing.assert_allclose(
            [result.change_start.item(), result.change_end.item()], [60, 89], atol=5
        )
        assert (
            f"from {result.change_start.item()} to {result.change_end.item()}"
            in result.dms.summary()
        )


def test_a_change_that_is_under_way_ends_with_the_record():
    result = (field(150, 8, 1, 0.3, rng=0) + np.maximum(STEPS - 90, 0) / 12).dms.test(**AUTO)
    assert (result.change_shape, result.change_end) == (2, 149)
    assert abs(result.change_start - 90) <= 5


def test_a_fall_that_then_recovers_is_a_step_on_a_trend():
    data = red_noise(150, 1, 0, 0.3) - (STEPS[:, 0] >= 40) * (5 - (STEPS[:, 0] - 40) / 18)
    result = data.dms.test(**AUTO)
    assert (result.pvalue, result.change_index, result.change_shape) == (0.01, 40, 3)


@pytest.mark.simulation
def test_intervals_hold_the_date_of_a_weak_step():
    results = [field(100, 8, 1, 0.3, shift=0.7, rng=seed).dms.test(**AUTO) for seed in range(15)]
    assert sum(own.change_time_lower <= 50 <= own.change_time_upper for own in results) >= 13
    assert np.median([own.change_time_upper - own.change_time_lower for own in results]) <= 15


def test_a_pvalue_does_not_depend_on_alpha():
    data = stepped(red_noise(60, 2, 1), 2.2, 25)
    strict, loose = (data.dms.segment(alpha=alpha, **AUTO) for alpha in (0.05, 0.25))
    assert strict.pvalue.item() == loose.pvalue.item()


def test_a_patch_shows_once_the_shared_variability_is_gone():
    shared = field(80, 1, 0, 0.6, rng=1).values
    data = 0.2 * field(80, 8, rng=0) + shared
    data[50:, 0, :2] += 0.7
    result = data.dms.test(**AUTO)
    assert result.pvalue == 0.01
    assert abs(result.change_index - 50) <= 1
    assert data[:, 0, :2].dms.test(**AUTO).pvalue > 0.05


def test_combine_is_said_to_have_no_effect():
    with pytest.warns(UserWarning, match="combine='min' has no effect"):
        red_noise(30, 2, 0).dms.test(combine="min", **AUTO)
