"""The comparison tests. Their reference values are in `test_reference.py`."""

from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

from tests import literal
from tests.helpers import AS_IF_LARGE, assert_same, grid, table
from xdms import baselines
from xdms.datasets import scenario

TESTS = [baselines.wzwy, partial(baselines.yc, rng=0), partial(baselines.lzzl, rng=0)]


@pytest.mark.parametrize("test", TESTS)
def test_they_share_the_input_handling(test):
    clean = grid()[:30]
    masked = clean.pad(lon=1).assign_coords(lon=range(8))[::-1].transpose()
    members = xr.concat([masked, masked * np.nan], "member").to_dataset()
    with dask.config.set(AS_IF_LARGE):
        result = test(members.chunk(time=7, lon=3), "time", ["lat", "lon"]).compute()
    assert_same(result.isel(member=0), test(clean))
    assert np.isnan(result.pvalue[1])
    with pytest.raises(ValueError, match="complete series"):
        test(clean, gaps="keep")


def test_yc_and_lzzl_against_literal_versions():
    n, trim = 24, 4
    x = np.random.default_rng(1).standard_normal((n, 7)) * np.arange(1, 8)
    splits = np.arange(trim, n - trim + 1)
    draws = np.random.default_rng(0).standard_normal((59, n))
    observed = literal.cusum(x, 0.5, 1)[splits - 1]
    cusums = np.abs([observed, *(literal.multiplier_cusums(x, e, trim) for e in draws)])
    options = {"boundary": trim, "n_resamples": 59, "rng": 0}

    largest = cusums.max(axis=(1, 2))
    assert baselines.yc(table(x), **options).pvalue == np.mean(largest >= largest[0])

    pooled = np.array([(k * x[:k].var(axis=0) + (n - k) * x[k:].var(axis=0)) / n for k in splits])
    top = np.sort(cusums * np.sqrt((splits * (n - splits))[:, None] / n**2 / pooled))[..., -3:]
    norms = np.array([np.linalg.norm(top, q, axis=2).max(axis=1) for q in (1, 2, 3, 4, 5, np.inf)])
    smallest = (norms[:, None] >= norms[:, :, None]).mean(axis=2).min(axis=0)
    assert baselines.lzzl(table(x), **options).pvalue == np.mean(smallest <= smallest[0])


def test_wzwy_is_enhanced_beyond_its_threshold():
    data = scenario("I", signal=1.5, rng=0)
    plain = data.dms.test()
    assert plain.max_statistic**2 > (2 * np.log(200 * 200)) ** 1.1
    spread = (plain.sum_statistic - 202 * 200) / plain.z_sum
    np.testing.assert_allclose(baselines.wzwy(data).statistic, plain.z_sum + 100 * spread)


def test_lzzl_refuses_a_large_field():
    with pytest.raises(ValueError, match="limit of 256"):
        baselines.lzzl(table(da.zeros((10_000, 1_000_000))))
