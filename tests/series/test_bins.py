"""Averaging long records."""

import numpy as np
import pytest

from xdms._series.bins import make_bins
from xdms._series.regression import product, span


@pytest.mark.parametrize(
    ("n", "period", "size", "seasons"),
    [(200, 12, 1, 12), (832, 12, 4, 3), (3600, 12, 24, 0), (7300, 365, 30, 12), (1001, 0, 4, 0)],
)
def test_bins_are_even_and_follow_the_year(n, period, size, seasons):
    phase = (np.arange(n) + 5) % period if period else None
    bins = make_bins(n, phase, n / 256)
    assert (bins.edges[0], bins.edges[-1], np.median(bins.sizes)) == (0, n, size)
    assert size / 2 <= bins.sizes.min() <= bins.sizes.max() <= 1.5 * size + 1
    assert (0 if bins.phase is None else np.unique(bins.phase).size) == seasons


def test_means_of_few_values_vary_no_more_than_the_others():
    rng = np.random.default_rng(0)
    observed = rng.random((60, 4000)) < np.linspace(0.4, 1, 60)[:, None]
    values = rng.standard_normal(observed.shape) * observed
    means, seen = make_bins(60, None, 10).average(values, observed)
    np.testing.assert_allclose((means**2).sum(axis=1) / seen.sum(axis=1), 0.1, rtol=0.1)


@pytest.mark.parametrize("shape", [(3, 5, 4), (257, 301, 130), (4, 300, 5000), (70, 9000, 70)])
def test_products_in_pieces(shape):
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal(shape[:2]), rng.standard_normal(shape[1:])
    np.testing.assert_allclose(product(a, b), a @ b, atol=1e-10)


def test_needless_regressors_become_zero_and_keep_their_place():
    x, y = np.random.default_rng(0).standard_normal((2, 9))
    basis = span(np.column_stack([x, 3 * x + 1, 0 * x, y]))
    np.testing.assert_allclose(basis.T @ basis, np.diag([1, 1, 0, 0, 1]), atol=1e-12)
    np.testing.assert_allclose(basis @ (basis.T @ y), y)
