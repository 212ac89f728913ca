"""Averaging long records."""

import numpy as np
import pytest

from xdms._series.bins import make_bins
from xdms._series.regression import span
from xdms._shared.types import Clock


@pytest.mark.parametrize(
    ("n", "period", "size", "seasons"),
    [(200, 12, 1, 12), (832, 12, 4, 3), (3600, 12, 24, 0), (7300, 365, 30, 12), (1001, 0, 4, 0)],
)
def test_bins_are_even_and_follow_the_year(n, period, size, seasons):
    phase = (np.arange(n) + 5) % period if period else None
    bins = make_bins(Clock(np.arange(float(n)), phase=phase), n / 256)
    assert (bins.edges[0], bins.edges[-1], np.median(bins.sizes)) == (0, n, size)
    assert size / 2 <= bins.sizes.min() <= bins.sizes.max() <= 1.5 * size + 1
    assert (0 if bins.phase is None else np.unique(bins.phase).size) == seasons


def test_a_bin_is_the_mean_of_the_values_that_it_has():
    values = np.random.default_rng(0).standard_normal((60, 40))
    values[np.random.default_rng(1).random(values.shape) < 0.4] = np.nan
    bins = make_bins(Clock(np.arange(60.0)), 10)
    means = bins.average(np.nan_to_num(values), ~np.isnan(values))[0]
    np.testing.assert_allclose(means, np.nanmean(values.reshape(6, 10, 40), axis=1))


def test_a_summer_is_never_divided():
    days = (365 * np.arange(20)[:, None] + np.arange(92.0)).ravel()
    assert make_bins(Clock(days), days.size / 256).sizes.tolist() == [92] * 20


def test_needless_regressors_add_nothing_to_a_basis():
    x, y = np.random.default_rng(0).standard_normal((2, 9))
    basis = span(np.column_stack([x, 3 * x + 1, 0 * x, y]))
    np.testing.assert_allclose(basis.T @ basis, np.eye(2), atol=1e-12)
    np.testing.assert_allclose(basis @ (basis.T @ y), y - y.mean())
