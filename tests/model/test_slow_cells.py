"""A few cells close to a random walk, in a field that is otherwise fast."""

import dask
import pytest

from tests.helpers import AS_IF_LARGE, assert_same, flags
from tests.studies.calibration import slow_corner
from xdms.datasets import field

BOOTSTRAP = {"calibration": "bootstrap", "n_resamples": 99, "rng": 0}


def found(result):
    return bool(result.n_regions if "n_regions" in result else result.pvalue <= 0.05)


@pytest.mark.parametrize("method", ["test", "regions"])
@pytest.mark.simulation
def test_they_rarely_raise_a_false_alarm(method):
    results = [getattr(slow_corner(0.98, seed).dms, method)(**BOOTSTRAP) for seed in range(20)]
    assert sum(map(found, results)) <= 2  # of 20, where 1 is due


@pytest.mark.parametrize("seed", range(3))
def test_they_cast_no_doubt_on_a_change_elsewhere(seed):
    data = slow_corner(0.98, seed)
    data[60:, 12:, 12:] += 2
    result = data.dms.test(**BOOTSTRAP)
    assert result.pvalue <= 0.05  # only a finding can be flagged
    assert "memory_sensitive" not in flags(result)
    regions = data.dms.regions(**BOOTSTRAP)
    assert not regions.memory_sensitive.sel(region=int(regions.region_id[16, 16]))


def test_the_flag_for_memory_is_the_same_for_every_chunking_and_engine():
    fields = (field(100, 2, 1, 0.3, shift=1.5, rng=seed) for seed in range(20))
    data = next(own for own in fields if "memory_sensitive" in flags(own.dms.test(**BOOTSTRAP)))
    with dask.config.set(AS_IF_LARGE):
        chunked = data.chunk(y=1, x=2).dms.test(engine="numba", **BOOTSTRAP).compute()
    assert_same(chunked, data.dms.test(engine="numpy", **BOOTSTRAP))
