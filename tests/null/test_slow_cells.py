"""A few cells close to a random walk, in a field that is otherwise fast."""

import dask
import pytest

from tests.helpers import AS_IF_LARGE, assert_same, flags
from tests.studies.calibration import slow_corner

BOOTSTRAP = {"calibration": "bootstrap", "n_resamples": 99, "rng": 0}


def found(result):
    return bool(result.n_regions if "n_regions" in result else result.pvalue <= 0.05)


@pytest.mark.parametrize("method", ["test", "regions"])
def test_their_false_alarms_are_flagged(method):
    results = [getattr(slow_corner(0.98, seed).dms, method)(**BOOTSTRAP) for seed in range(20)]
    flagged = ["memory_sensitive" in flags(result) for result in results if found(result)]
    assert flagged.count(False) <= 2  # of 20, where 1 is due
    assert flagged.count(True) >= 2


@pytest.mark.parametrize("seed", range(3))
def test_they_cast_no_doubt_on_a_change_elsewhere(seed):
    data = slow_corner(0.98, seed)
    data[60:, 12:, 12:] += 2
    assert "memory_sensitive" not in flags(data.dms.test(**BOOTSTRAP))
    regions = data.dms.regions(**BOOTSTRAP)
    assert not regions.memory_sensitive.sel(region=int(regions.region_id[16, 16]))


def test_their_flag_is_the_same_for_every_chunking_and_engine():
    fields = (slow_corner(0.98, seed) for seed in range(20))
    data = next(own for own in fields if "memory_sensitive" in flags(own.dms.test(**BOOTSTRAP)))
    with dask.config.set(AS_IF_LARGE):
        chunked = data.chunk(y=4, x=10).dms.test(engine="numba", **BOOTSTRAP).compute()
    assert_same(chunked, data.dms.test(engine="numpy", **BOOTSTRAP))
