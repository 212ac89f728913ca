"""Large, smooth transitions that only some cells make."""

import dask
import numpy as np
import pytest
from scipy import special

from tests.helpers import AS_IF_LARGE, assert_same
from xdms.datasets import add_gaps, field

BOOTSTRAP = {"calibration": "bootstrap", "n_resamples": 99, "rng": 0}
TIME = np.arange(120)
RISES = {"tipping": special.expit((TIME - 47) / 2.3), "ramp": np.clip((TIME - 62) / 17, 0, 1)}


def with_rise(name, size, seed=0):
    data = field(120, 12, 1, 0.3, rng=seed)
    data[:, :2, :2] += size * RISES[name][:, None, None]
    return data


@pytest.mark.parametrize("name", RISES)
@pytest.mark.parametrize("size", [5, 15, 40, 150])
def test_a_larger_rise_in_a_few_cells_is_still_found(name, size):
    assert with_rise(name, size).dms.test(**BOOTSTRAP).pvalue <= 0.05


@pytest.mark.parametrize("options", [{}, {"gaps": "keep", "season": 4, "trend": True}])
def test_chunks_and_engines_agree(options):
    data = add_gaps(with_rise("tipping", 60), 0.1 * bool(options), rng=0)
    result = data.dms.test(engine="numba", **BOOTSTRAP, **options)
    with dask.config.set(AS_IF_LARGE):
        chunked = data.chunk(y=1, x=6).dms.test(engine="numpy", **BOOTSTRAP, **options).compute()
    assert result.pvalue <= 0.05
    assert_same(chunked, result, rtol=1e-7)
