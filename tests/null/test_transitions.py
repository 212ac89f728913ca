"""Large, smooth transitions that only some cells make."""

import dask
import numpy as np
import pytest
from scipy import signal, special

from tests.helpers import AS_IF_LARGE, assert_same
from xdms._null.transitions import less_transitions
from xdms._series.regression import polynomials, residuals
from xdms.datasets import add_gaps, field

BOOTSTRAP = {"calibration": "bootstrap", "n_resamples": 99, "rng": 0}
TIME = np.arange(120)
RISES = {"tipping": special.expit((TIME - 47) / 2.3), "ramp": np.clip((TIME - 62) / 17, 0, 1)}


def with_rise(name, size, seed=0):
    data = field(120, 12, 1, 0.3, rng=seed)
    data[:, :2, :2] += size * RISES[name][:, None, None]
    return data


def cleaned(values, observed):
    """The values less a cubic, before and after."""
    columns = polynomials(TIME, 3)
    rest = residuals(values * observed, observed, None, columns)
    return rest, less_transitions(rest, observed, columns, swift=False)


@pytest.mark.parametrize("name", RISES)
@pytest.mark.parametrize("size", [5, 15, 40, 150])
def test_a_larger_rise_in_a_few_cells_is_still_found(name, size):
    assert with_rise(name, size).dms.test(**BOOTSTRAP).pvalue <= 0.05


@pytest.mark.parametrize("missing", [0, 0.15])
def test_what_is_left_is_the_noise(missing):
    rng = np.random.default_rng(0)
    noise, observed = rng.standard_normal((120, 20)), rng.random((120, 20)) >= missing
    left = cleaned(noise + 60 * RISES["tipping"][:, None], observed)[1]
    assert not left[~observed].any()
    assert np.corrcoef(left[observed], noise[observed])[0, 1] > 0.8


@pytest.mark.parametrize("poles", [[0.9], [1.0], [0.9, 0.9]])
def test_slow_noise_is_left_alone(poles):
    shocks = np.random.default_rng(0).standard_normal((220, 500))
    noise = signal.lfilter([1], np.poly(poles), shocks, axis=0)[100:]
    np.testing.assert_array_equal(*cleaned(noise, np.ones(noise.shape, bool)))


def test_the_one_episode_of_a_still_cell_is_left_alone():
    episodes = np.zeros((120, 50))
    episodes[50:70] = np.hanning(20)[:, None] * np.random.default_rng(0).uniform(8, 12, (20, 50))
    np.testing.assert_array_equal(*cleaned(episodes, np.ones(episodes.shape, bool)))


@pytest.mark.parametrize("options", [{}, {"gaps": "keep", "season": 4, "trend": True}])
def test_chunks_and_engines_agree(options):
    data = add_gaps(with_rise("tipping", 60), 0.1 * bool(options), rng=0)
    result = data.dms.test(engine="numba", **BOOTSTRAP, **options)
    with dask.config.set(AS_IF_LARGE):
        chunked = data.chunk(y=1, x=6).dms.test(engine="numpy", **BOOTSTRAP, **options).compute()
    assert result.pvalue <= 0.05
    assert_same(chunked, result, rtol=1e-7)
