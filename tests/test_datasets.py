"""The generators have the properties that they state."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy import linalg, stats

from xdms import datasets


@pytest.mark.parametrize(
    "make",
    [
        partial(datasets.scenario, "II", 20, 7),
        partial(datasets.field, 20, 4, 1, (0.3, 0.2)),
        partial(datasets.slow_mode_field, 20, 4),
        partial(datasets.rainfall, 20, 4),
        partial(datasets.add_gaps, datasets.field(20, 4, rng=0), 0.2),
    ],
)
def test_seeded(make):
    xr.testing.assert_identical(make(rng=1), make(rng=1))
    assert not make(rng=1).equals(make(rng=2))


def test_scenario_covariances():
    blocks = linalg.block_diag(*[np.full((5, 5), 0.5) + np.eye(5) / 2] * 2, np.eye(2))
    for name, expected in (("I", linalg.toeplitz(0.5 ** np.arange(12))), ("II", blocks)):
        values = datasets.scenario(name, 100_000, 12, rng=0).values
        np.testing.assert_allclose(np.cov(values.T), expected, atol=0.04)
        assert (stats.kurtosis(values[:, -1]) > 2) == (name == "II")


def test_the_scenarios_change():
    change = datasets.scenario("I", signal=2, changed=8, tau=50, rng=0) - datasets.scenario(
        "I", rng=0
    )
    expected = np.zeros((200, 200))
    expected[50:, :8] = 0.5
    np.testing.assert_allclose(change, expected, atol=1e-12)


def test_field_correlations():
    data = datasets.field(2000, 24, 2, 0.6, rng=0)
    assert abs((data * data.shift(time=1)).mean() - 0.6) < 0.02
    assert abs((data * data.roll(x=4)).mean() - np.exp(-1)) < 0.02


def test_gaps_and_rain():
    missing = datasets.add_gaps(datasets.field(600, 20, rng=0), 0.2, run=12, rng=0).isnull().values
    assert abs(missing.mean() - 0.2) < 0.01
    assert missing[1:][missing[:-1]].mean() > 0.9
    assert abs((datasets.rainfall(600, 20, rng=0) == 0).mean() - 0.6) < 0.02


def test_bad_arguments():
    with pytest.raises(ValueError, match="not stationary"):
        datasets.field(50, 5, 0, (0.6, 0.5))
    with pytest.raises(ValueError, match="only 10 cells"):
        datasets.scenario("I", 50, 10, signal=1, changed=11)


@pytest.mark.parametrize("cells", [-3, 0.5, np.ones((2, 2), bool), [4]])
def test_cells_that_cannot_be_changed(cells):
    with pytest.raises(ValueError, match="cells"):
        datasets.add_step(datasets.field(8, 2), 1, cells=cells)
